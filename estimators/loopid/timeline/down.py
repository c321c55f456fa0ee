"""Telling a unit that is down from one that is being tested, where no tag says which."""

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.history.days import SHORTEST_HOLD
from loopid.signals.series import bridge, levels, quantile, runs, settling_samples
from loopid.signals.stretch import Doing, Stretch

# An output or a setpoint is off while it is under this share of its working level.
OFF = 0.01
# The measurement has emptied once it is under this share of its own...
EMPTIED = 0.15
# ...or, in a loop that is otherwise in automatic, has collapsed once it is under this share.
COLLAPSED = 0.5
# It has left its working range at this many times the error that the loop seldom exceeds...
FAR_FROM_WORK = 5.0
# ...which is this quantile of it.
SELDOM = 0.8
# It takes this many samples in automatic to know that.
FEWEST_WORKING = 100
# A test that switches on and off visits zero at more than this share of its moves.
RARE = 0.1
# Zero is no working setpoint if there are so many others, all over this share of the highest.
FEWEST_SETPOINTS, LOWEST_SETPOINT = 3, 0.25


def down_samples(whole: Stretch) -> Mask:
    """`whole` has its other flags."""
    down = whole.auto < 0
    if whole.known.any():
        u, y = bridge(whole.op), bridge(whole.y)
        down |= _emptied(u, y) | _abandoned(whole, u, y) | _switched_off(whole.sp, y)
    return np.asarray(down)


def aftermath(y: Floats, upset: Mask) -> Mask:
    """After each upset, twice the time that the output takes to settle at its next level."""
    spans, after = runs(upset), np.zeros(len(y), bool)
    for (start, stop), following in zip(spans, [*spans[1:, 0], len(y)], strict=False):
        if stop < following:
            taken = settling_samples(y[stop:following], stop - start)
            after[stop : min(stop + 2 * taken, following)] = True
    return after


def _emptied(u: Floats, y: Floats) -> Mask:
    """The valve was shut, as it seldom is, and the measurement fell to next to nothing."""
    down, is_shut = np.zeros(len(u), bool), np.abs(u) <= OFF * u[0]
    if not u[0] > 0 or not is_shut.any():
        return down
    spans = runs(is_shut)
    if len(spans) > max(1, RARE * np.count_nonzero(np.diff(levels(u)))):
        return down
    for start, stop in spans:
        working = np.median(y[:start][~is_shut[:start]])
        down[start:stop] = working > 0 and abs(y[stop - 1]) < EMPTIED * min(working, y[start - 1])
    return down


def _abandoned(whole: Stretch, u: Floats, y: Floats) -> Mask:
    """A working loop's valve was shut by hand, or ran to a limit in vain, and y went far away."""
    down, is_working = np.zeros(len(u), bool), whole.known & ~whole.where(~Doing(0))
    if is_working.sum() < FEWEST_WORKING or not whole.where(Doing.MANUAL | Doing.LIMITED).any():
        return down
    usual, level = np.median(u[is_working]), np.median(y[is_working])
    wanted = bridge(whole.sp) if whole.has_setpoint else np.full(len(y), level)
    far = FAR_FROM_WORK * quantile(np.abs(wanted - y)[is_working], SELDOM)
    is_shut = whole.where(Doing.MANUAL | Doing.LIMITED) & (np.abs(u) < OFF * usual)
    # A controller that runs to a limit on a dead reading has a faulty sensor.
    in_vain = whole.where(Doing.LIMITED) & ~whole.where(Doing.FROZEN | Doing.CLIPPED)
    for start, stop in runs(is_shut | in_vain):
        before, reached = max(start - SHORTEST_HOLD, 0), np.median(y[(start + stop) // 2 : stop])
        # After a step of the setpoint, y goes towards it. In manual, it may track y.
        away = abs(reached - wanted[start]) - abs(y[start] - wanted[start])
        by_hand = is_shut[start] and (whole.auto[start] == 0 or u[before] > usual / 2)
        has_collapsed = max(abs(reached), far) < COLLAPSED * min(abs(y[before]), abs(wanted[start]))
        is_far = away > far or (has_collapsed and away > -far)
        down[start:stop] = stop - start >= SHORTEST_HOLD and is_far and (by_hand or has_collapsed)
    return down


def _switched_off(sp: Floats, y: Floats) -> Mask:
    """The setpoint was at zero, far below all its working levels, and y came to rest there."""
    known = sp[np.isfinite(sp)]
    if not len(known) or not abs(known.min()) <= OFF * known.max():
        return np.zeros(len(sp), bool)
    working = np.unique(known[known > OFF * known.max()])
    is_apart = len(working) >= FEWEST_SETPOINTS and working[0] > LOWEST_SETPOINT * working[-1]
    down = is_apart & (bridge(sp) <= OFF * known.max())
    for start, stop in runs(down):
        down[start:stop] = abs(np.median(y[start:stop])) < EMPTIED * working[0]
    return np.asarray(down)
