"""The times that a fit may use: those that the user chose, less what is not the plant at work."""

from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.faults.compression import MOST_REPEATS, held_repeats
from loopid.signals.holds import find_holds, mirrors
from loopid.signals.series import bridge, levels, runs, tamed
from loopid.signals.stretch import Doing, Range, Stretch
from loopid.timeline.down import aftermath
from loopid.timeline.habits import repeats, update_interval
from loopid.timeline.re_ranging import re_rangings

# A value this many ranges from its neighbours' median is wild, even with screening off. An input
# may pulse, so it must be further out.
WILD_RANGES = 3.0
WILD_INPUT_RANGES = 30.0
# The usual range of an input is that of all but this share of its levels at either end...
UNUSUAL_SHARE = 0.1
FEWEST_LEVELS = 6
# ...and an excursion lies this many such ranges beyond it.
EXCURSION_RANGES = 3.0
# A level is only passed through if it is held for under this share of the mean hold.
PASSING = 0.25


@dataclass(frozen=True)
class Upsets:
    """Times at which the signals do not show the plant at work."""

    shutdowns: list[Range]  # Never a test.
    excursions: list[Range]  # Markers, a trip, or one large move.
    re_rangings: list[Range]  # The samples at which the output got other units.


def cleaned(history: list[Stretch]) -> list[Stretch]:
    """Without wild values, and without outputs that are frozen, held or clipped."""
    if not history:
        return []
    whole = Stretch.joined(history)
    y = tamed(np.concatenate([fresh_output(stretch) for stretch in history]), WILD_RANGES)
    u = np.column_stack([tamed(column, WILD_INPUT_RANGES) for column in whole.u.T])
    return replace(whole, u=u, y=y).split_like(history)


def fresh_output(stretch: Stretch) -> Floats:
    """A copy of y, with NaN for repeats of a held reading, and for frozen and clipped spans."""
    y, frozen = find_holds(stretch.y), stretch.where(Doing.FROZEN)
    # A freeze begins with a real reading.
    stale = stretch.where(Doing.CLIPPED) | frozen & np.append(True, frozen[:-1])
    if y.repeat_share > MOST_REPEATS and not mirrors(y, list(map(find_holds, stretch.u.T))):
        stale[y.slots] |= (
            repeats(y, interval) if (interval := update_interval(y)) else held_repeats(y)
        )
    return np.where(stale, np.nan, stretch.y)


def upsets(history: list[Stretch]) -> Upsets:
    """Times at which the unit was down, or an input far from where it is worked, and after them."""
    if not history:
        return Upsets([], [], [])
    whole = Stretch.joined(history)
    down = whole.where(Doing.DOWN | Doing.RESTARTING)
    far = np.any([_far_out(column) for column in bridge(whole.u).T], axis=0)
    # A controller's answer to its setpoint is a test, however far it goes.
    setpoint = levels(whole.sp)
    for start, stop in runs(far):
        far[start:stop] = not np.ptp(setpoint[max(2 * start - stop - 2, 0) : stop])
    far &= ~down
    far |= aftermath(bridge(whole.y), far)
    re_ranged = [(time, time) for time in re_rangings(history)]
    return Upsets(ranges_of(whole, down), ranges_of(whole, far), re_ranged)


def ranges_of(whole: Stretch, mask: Mask) -> list[Range]:
    return [(float(whole.t[start]), float(whole.t[stop - 1])) for start, stop in runs(mask)]


def _far_out(u: Floats) -> Mask:
    held = levels(u)
    arrivals = np.flatnonzero(np.diff(held, prepend=np.nan) != 0)
    # The levels that a ramp or a response only passes through are not where the plant is worked.
    turns = np.diff(np.diff(held[arrivals]) > 0) if len(arrivals) > 1 else np.empty(0, bool)
    holds = np.diff(arrivals, append=len(u))
    stays = holds > PASSING * holds.mean()
    stays[1:-1] |= turns
    taken = np.sort(held[arrivals[stays]])
    if len(taken) < FEWEST_LEVELS:
        return np.zeros(len(u), bool)
    unusual = max(int(UNUSUAL_SHARE * len(taken)), 1)
    low, high = taken[unusual], taken[-1 - unusual]
    reach = EXCURSION_RANGES * (high - low)
    return np.asarray((u < low - reach) | (u > high + reach))
