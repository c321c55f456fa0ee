"""A sensor that has stopped, as distinct from a plant that has come to rest."""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.history.days import SHORTEST_HOLD
from loopid.signals.holds import TRIM, Holds, is_ramp, mirrors
from loopid.signals.series import ROUNDING, quantile, spread
from loopid.signals.stretch import Range
from loopid.timeline.habits import update_interval
from loopid.timeline.limits import SHORTEST_STAY, limit_holds

# A hold or a jump stands out if it is this many times those around it.
UNUSUAL_RATIO = 5
# Changes before a hold by which the sensor's liveliness is judged: enough to tell noise from a
# response, and still recent.
CONTEXT_JUMPS = 16
# A signal is noisy if this share of its changes reverse direction. Noise turns at two changes in
# three; a noise-free response only when its input does.
NOISY_REVERSALS = 0.3
# An input has moved enough to demand an answer once it has covered this share of its extent.
MOVED_SHARE = 0.3
# Samples to wait for a response, since a dead time looks the same until it is over.
LONGEST_DEAD_TIME = 100
# A converter with fewer steps than this in the signal's extent may hide such a move.
FEWEST_STEPS = 8
# The wait must also be this many times any after which the output did answer.
WAIT_MARGIN = 2
# The changes next to a hold that show how abruptly it began or ended.
NEAREST_JUMPS = 4
# A signal was lively if this quantile of its changes was a clear change: many, not a few spikes.
LIVELY_QUANTILE = 0.6
# Noise stopped dead if each of its last so many changes...
NOISY_JUMPS = 3
# ...was over a clear change divided by this. Any smaller, and the signal was fading out.
FADED_RATIO = 10
# An input must stay away for this share of the time since it left, which a spike does not.
STAYED_AWAY = 0.1


class StaleReadings(NamedTuple):
    """Why an output repeats itself: a slow sensor's interval, and two flags for each hold."""

    interval: float | None
    frozen: Mask
    clipped: Mask


def stale_readings(y: Holds, u: Floats, inputs: list[Holds], ends: Range | None) -> StaleReadings:
    """`ends` are those of the transmitter's range, if they are known."""
    if mirrors(y, inputs):
        none = np.zeros(len(y.starts), bool)
        return StaleReadings(None, none, none)
    # One stay at an extreme may be a frozen sensor; a second shows the end of the range.
    interval, clipped = (
        update_interval(y),
        limit_holds(y, fewest_visits=2) | _dropouts(y, u, inputs),
    )
    if ends:
        levels = y.values[y.starts]
        clipped |= ((levels <= ends[0]) | (levels >= ends[1])) & (y.lengths >= SHORTEST_STAY)
    return StaleReadings(interval, _frozen_holds(y, u, inputs, interval) & ~clipped, clipped)


def _dropouts(y: Holds, u: Floats, inputs: list[Holds]) -> Mask:
    """The holds at exactly zero that y leaps to and from, though no input has moved."""
    at_zero = np.abs(y.values[y.starts]) <= y.tolerance + ROUNDING * np.abs(y.values).max(initial=0)
    others = np.abs(y.jumps[~(at_zero[:-1] | at_zero[1:])])
    found = np.zeros(len(at_zero), bool)
    if at_zero[1:-1].any() and len(others) >= CONTEXT_JUMPS:
        is_leap = np.abs(y.jumps) > UNUSUAL_RATIO * quantile(others, 1 - TRIM)
        found[1:-1] = at_zero[1:-1] & is_leap[:-1] & is_leap[1:]
    for hold in np.flatnonzero(found):
        first = y.slots[y.starts[hold]]
        before = zip(u[max(first - SHORTEST_HOLD, 0) : first + 1].T, inputs, strict=True)
        found[hold] = not any(spread(own) > MOVED_SHARE * whole.extent for own, whole in before)
    return found


def _frozen_holds(y: Holds, u: Floats, inputs: list[Holds], interval: float | None) -> Mask:
    """For each hold of y, whether the sensor was frozen. `interval` is that of a slow sensor.

    It was if a lively signal stopped dead, or if it ignored a move of an input for longer than a
    dead time would explain, and then either leapt to catch up or has not moved since.
    """
    frozen = np.zeros(len(y.starts), bool)
    longest_wait = 0
    for hold in np.flatnonzero(
        y.lengths >= max(SHORTEST_HOLD, UNUSUAL_RATIO * (interval or 1))
    ).tolist():
        wait = _unanswered(y, hold, u, inputs)
        ignored = (
            wait >= max(LONGEST_DEAD_TIME, WAIT_MARGIN * longest_wait)
            and y.extent >= FEWEST_STEPS * y.quantum
        )
        last = hold == len(frozen) - 1
        frozen[hold] = _stops_dead(y, hold, wait > 0) or (
            ignored and (last or _catches_up(y, hold))
        )
        if not frozen[hold]:
            longest_wait = max(longest_wait, wait)
    return frozen


def _stops_dead(y: Holds, hold: int, driven: bool) -> bool:
    """Whether a lively signal stopped at once. A plant slows down first, and noise never stops."""
    before = slice(max(hold - CONTEXT_JUMPS, 0), hold)
    jumps = y.jumps[before]
    if len(jumps) < CONTEXT_JUMPS // 2 or y.lengths[hold] < UNUSUAL_RATIO * y.lengths[before].max():
        return False
    if (
        np.abs(jumps[-NEAREST_JUMPS:]).max() < y.clear_change
        or quantile(np.abs(jumps), LIVELY_QUANTILE) < y.clear_change
    ):
        return False
    if np.mean((jumps[1:] > 0) != (jumps[:-1] > 0)) >= NOISY_REVERSALS:
        return bool(
            np.abs(jumps[-NOISY_JUMPS:]).min() > y.clear_change / FADED_RATIO
            or np.abs(jumps[-1]) > y.clear_change
        )
    return driven and abs(jumps[-1]) > y.clear_change and not is_ramp(y, hold)


def _catches_up(y: Holds, hold: int) -> bool:
    """Whether the hold ends in a leap to where the plant has got to in the meantime."""
    after = np.abs(y.jumps[hold : hold + NEAREST_JUMPS])
    return (
        hold > 0 and len(after) > 1 and after[0] > UNUSUAL_RATIO * max(after[1:].max(), y.quantum)
    )


def _unanswered(y: Holds, hold: int, u: Floats, inputs: list[Holds]) -> int:
    """Samples for which the hold went on after an input had moved."""
    start = y.starts[hold]
    during = u[y.slots[start] : y.slots[start + y.lengths[hold] - 1] + 1]
    wait = 0
    for column, whole in zip(during.T, inputs, strict=True):
        known = column[np.isfinite(column)]
        away = np.abs(known - known[:1]) > max(MOVED_SHARE * whole.extent, whole.tolerance)
        # A spike is not a move: the input must stay away for a good part of the time since.
        if away.any() and away[away.argmax() :].mean() > STAYED_AWAY:
            wait = max(wait, len(away) - int(away.argmax()))
    return wait
