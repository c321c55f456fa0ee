"""Why a controller's output stands still: in manual, at a limit, or by a habit of its own.

With no mode on record, an output that holds is taken for manual. That is, unless a controller
explains its holds: one that scans slowly, is logged coarsely, has a gap, or switches on and off.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from loopid.arrays import Floats, Mask
from loopid.history.days import SHORTEST_HOLD
from loopid.signals.holds import OVER_ONE_STEP, SAME_LEVEL, TRIM, Holds
from loopid.signals.series import bridge, closed, quantile
from loopid.signals.stretch import Range
from loopid.timeline.limits import ends_of, limit_holds

# The mode is 0 or 1, or in the coarse tier a mean of those. Under this it counts as manual.
AUTO_FROM = 0.5
# An output has stopped if it holds for this many times its usual hold...
UNUSUAL_HOLD = 10
# ...and is stepped if it repeats itself for this share of so many samples. A controller changes its
# output at nearly every scan.
HELD, HELD_WINDOW = 0.7, 64
# With fewer steps than this, an operator's can go with the error by chance.
FEWEST_ANSWERS = 10
# A PI controller made the steps if it leaves under this share of them unexplained, and under this
# share of what the reverse leaves, which is that the steps made the error.
LEFT_BY_CONTROLLER = 0.5
# It was then in manual only where it would have made this many of its usual steps.
MISSED_STEPS = 4
# A relay switches at one error, to within this share of the error's deviation...
RELAY_SCATTER = 0.3
# ...and soon after the error has turned. Under steps by hand, that takes over this share of a hold.
RELAY_WAIT = 0.6
# A controller at its limit is pushed there: the error has one sign for this share of the stay.
ONE_SIDED = 0.7
# An output that stays within this share of its travel from an end, against an error, is at a limit.
END_OF_TRAVEL = 0.005
# A controller's gap is the error that all but this share of its moves answer.
GAP_QUANTILE = 0.1
# It also rests, and has no cause to move, while its error is under this share of its largest.
AT_REST = 1e-3


class Modes(NamedTuple):
    manual: Mask
    limited: Mask
    holds_by_itself: bool  # Whether the output's long holds are a controller's.


def modes(u: Holds, error: Floats, auto: Floats, travel: Range) -> Modes:
    """`error` is NaN where it is unknown, and `auto` is the mode as it was sent."""
    stopped, limited = np.zeros((2, len(error)), bool)
    by_itself = False
    if len(u.values) and u.lengths.max() > 1:
        errors = error[u.slots]
        held = _held(u)
        at_limit = _at_limit(u, errors, held, travel)
        unexplained = held & ~at_limit
        if np.isfinite(errors).any() and unexplained.any():
            unexplained = _unexplained(u, _trimmed(bridge(errors)), unexplained)
            by_itself = 2 * u.lengths[unexplained].sum() < u.lengths[held & ~at_limit].sum()
        limited[u.slots], stopped[u.slots] = u.per_sample(at_limit), u.per_sample(unexplained)
    sent = np.where(auto < 0, np.nan, auto)
    # An operator's move may take a few samples, and a hold may have holes.
    manual = closed(stopped, SHORTEST_HOLD) if np.isnan(sent).all() else bridge(sent) < AUTO_FROM
    return Modes(manual, limited & ~manual, bool(by_itself))


def _held(u: Holds) -> Mask:
    repeats = np.ones(len(u.values))
    repeats[u.starts[1:]] = 0.0
    is_stepped = np.maximum.reduceat(uniform_filter1d(repeats, HELD_WINDOW), u.starts) > HELD
    is_long = u.lengths >= max(SHORTEST_HOLD, UNUSUAL_HOLD * quantile(u.lengths, 0.5))
    return np.asarray(is_long | (is_stepped & (u.lengths > 1)))


def _trimmed(error: Floats) -> Floats:
    return np.clip(error, quantile(error, TRIM), quantile(error, 1 - TRIM))


def _unexplained(u: Holds, error: Floats, held: Mask) -> Mask:
    """Those of the holds that no controller would have kept."""
    size = np.abs(error)
    rest = AT_REST * size.max()
    if len(answered := u.starts[1:][u.lengths[1:] == 1]) >= FEWEST_ANSWERS:
        rest = max(rest, quantile(np.maximum(size[answered], size[answered - 1]), GAP_QUANTILE))
    held = held.copy()
    held &= np.maximum.reduceat(np.minimum(size, np.roll(size, -1)), u.starts) > rest
    # Each hold but the first and the last has a step into it, and one out of it.
    inner = np.flatnonzero(held[1:-1]) + 1
    if len(inner) < FEWEST_ANSWERS:
        return held
    ends = np.append(error[u.starts[1:]], error[-1])
    if _is_relay(u, error, ends, held):
        return np.zeros(len(held), bool)
    terms = np.column_stack([ends - error[u.starts], np.add.reduceat(error, u.starts)])
    into, out = u.jumps[inner - 1], u.jumps[inner]
    by_plant = _regressed(into[:, None], terms[inner, 0])[0]
    # A rounded output steps when the true one is midway between two of its levels.
    fits = (_regressed(terms[inner], moves) for moves in (out, (into + out) / 2) if moves.any())
    left, settings = min(fits, key=lambda fit: fit[0])
    if left >= LEFT_BY_CONTROLLER * by_plant:
        return held
    held &= u.lengths > MISSED_STEPS * quantile(u.lengths[inner], 0.5)
    return np.asarray(held & (np.abs(terms @ settings) > MISSED_STEPS * np.abs(out).mean()))


def _is_relay(u: Holds, error: Floats, ends: Floats, held: Mask) -> bool:
    if quantile(np.abs(u.jumps), 0.5) * OVER_ONE_STEP < u.extent:
        return False
    thresholds = (np.sign(u.jumps) * ends[:-1])[held[:-1]]
    waited = (np.sign(error) == u.per_sample(np.sign(ends)))[u.per_sample(held)]
    is_fixed = thresholds.std() < RELAY_SCATTER * error.std()
    return bool(is_fixed and waited.mean() < RELAY_WAIT)


def _regressed(terms: Floats, target: Floats) -> tuple[float, Floats]:
    """The share of the target's square that the terms leave, and their coefficients."""
    scale = np.abs(terms).max(axis=0) + 1e-300
    found = np.linalg.lstsq(terms / scale, target)[0] / scale
    return float(np.sum((target - terms @ found) ** 2) / (target @ target or 1.0)), found


def _at_limit(u: Holds, error: Floats, held: Mask, travel: Range) -> Mask:
    levels = u.values[u.starts]
    limited = limit_holds(u, fewest_visits=1)
    if np.isnan(error).all():
        return limited
    # A controller moves its output with the error, or against it, and presses it the same way.
    error = bridge(error).copy()  # a missing reading is no zero
    error[np.abs(error) <= AT_REST * np.abs(error).max()] = 0.0
    span = travel[1] - travel[0]
    action = np.sign(np.sign(u.jumps) @ error[u.starts[1:]])
    for extreme, outward in zip(ends_of(u), (-1, 1), strict=True):
        is_end = min(abs(extreme - end) for end in travel) <= END_OF_TRAVEL * span
        slack = END_OF_TRAVEL * min(u.extent, span) * is_end
        there = np.abs(levels - extreme) <= max(SAME_LEVEL * u.tolerance, slack)
        signs = np.sign(error[u.per_sample(there)]) * outward
        ways = [action] if len(u.jumps) >= FEWEST_ANSWERS else [-1, 1]
        is_pushed = any(np.sum(signs == way) >= ONE_SIDED * len(signs) for way in ways)
        limited[there] = is_pushed & (limited[there] | (is_end & held[there]))
    return limited
