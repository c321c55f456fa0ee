"""The samples on which a loop's present state is judged."""

from dataclasses import replace

import numpy as np

from loopid.history.pages import FINE_PAGE_SLOTS, PAGE, PAGE_SLOTS, STRIDE
from loopid.signals.series import bridge, closed, interpolated, runs, tamed
from loopid.signals.stretch import Doing, Stretch, on_one_grid
from loopid.timeline.timeline import Timeline

# The most samples that are judged, which bounds a survey's time. It is all that a server retains.
LONGEST = FINE_PAGE_SLOTS * PAGE
# The slow view reaches back no further than the coarse tier can, and has at most so many means.
LONGEST_SLOW, SLOW_MEANS = PAGE_SLOTS * PAGE * STRIDE, LONGEST // 4
# Holes of up to this many samples are bridged where a method needs unbroken signals.
BRIDGED_HOLE = 8
# A run in automatic is a fragment if the longest is over this many times as long.
FRAGMENT_RATIO = 3
# A measurement this many of its ranges from its neighbours is a glitch, and not the plant's.
GLITCH_RANGES = 1.0


def latest_window(timeline: Timeline) -> Stretch:
    """The last `LONGEST` slots of the time grid, at the full rate."""
    return _with_setpoint_held(on_one_grid(timeline.history, LONGEST))


def slow_window(timeline: Timeline) -> Stretch:
    """All that is retained, as means, for a loop that is too slow for the latest window."""
    whole, reading = on_one_grid(timeline.long_history, LONGEST_SLOW), reading_samples(timeline)
    return _with_setpoint_held(whole.averaged(reading * -(-len(whole) // (reading * SLOW_MEANS))))


def reading_samples(timeline: Timeline) -> int:
    """A slow sensor's steps would pass for a valve's, so each of its readings makes one sample."""
    return round(timeline.habits.sensor_interval or 1)


def in_automatic(window: Stretch) -> Stretch:
    """The latest run in control that is no mere fragment, with its short holes filled."""
    away = Doing.MANUAL | Doing.FROZEN | Doing.DOWN | Doing.RESTARTING
    found = runs(closed(window.known, BRIDGED_HOLE) & ~window.where(away))
    if not len(found):
        return window[:0]
    lengths = found[:, 1] - found[:, 0]
    start, stop = found[FRAGMENT_RATIO * lengths >= lengths.max()][-1]
    y = interpolated(tamed(window.y, GLITCH_RANGES))
    return replace(window, u=interpolated(window.op)[:, None], y=y)[start:stop]


def _with_setpoint_held(window: Stretch) -> Stretch:
    return replace(window, sp=bridge(window.sp)) if np.isfinite(window.sp).any() else window
