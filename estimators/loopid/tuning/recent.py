"""The latest stretches in which a loop ran in automatic, for a replay."""

import math
from dataclasses import replace

import numpy as np

from loopid.process.data.ranges import cleaned, upsets
from loopid.signals.series import bridge, closed, runs
from loopid.signals.stretch import Doing, Stretch, latest, within
from loopid.specs.selection import Selection
from loopid.timeline.habits import Habits

# The latest samples that are looked at: about what a loop retains, but for a slow loop as many of
# the shortest stretches as the second number, up to the third, which bounds the time taken.
USUAL_SAMPLES = 16_384
STRETCHES = 10
MOST_SAMPLES = 100_000
# A hole is bridged if it is no longer than this share of the shortest stretch, which is about
# half of the loop's response time. The controller has then missed little.
HOLE_SHARE = 1 / 16


def in_automatic(
    history: list[Stretch],
    selection: Selection,
    changed_at: float | None,
    shortest: int,
) -> list[Stretch]:
    """Stretches of at least `shortest` samples of the plant that the model describes.

    Each starts at a complete sample. Only y has missing values, where there was no fresh reading.
    """
    start = selection.start if selection.has_range else changed_at
    end = math.inf if selection.end is None else selection.end
    history = within(history, -math.inf if start is None else start, end, selection.exclude)
    history = latest(history, min(max(USUAL_SAMPLES, STRETCHES * shortest), MOST_SAMPLES))
    found = upsets(history)
    left_out = [*found.shutdowns, *found.excursions, *found.re_rangings]
    kept, hole = [], int(HOLE_SHARE * shortest)
    for recorded in cleaned(within(history, -math.inf, math.inf, left_out)):
        # Many sources send a setpoint only when it changes.
        has_setpoint = np.logical_or.accumulate(np.isfinite(recorded.sp))
        stretch = replace(recorded, sp=bridge(recorded.sp))
        complete = has_setpoint & np.isfinite(stretch.y + stretch.u[:, 0])
        wanted = closed(complete, hole) & ~stretch.where(Doing.MANUAL)
        for first, stop in runs(wanted):
            part = stretch[first + int(complete[first:stop].argmax()) : stop]
            if len(part) >= shortest and complete[first:stop].any():
                kept.append(replace(part, u=bridge(part.u)))
    return kept


def limits(stretches: list[Stretch], habits: Habits, *, in_per_cent: bool) -> tuple[float, float]:
    """The stops that the output was seen to run into, or else 0 and 100 % or none."""
    u = np.concatenate([stretch.u[:, 0] for stretch in stretches])
    least, most = float(u.min()), float(u.max())
    low, high = (
        (0.0, 100.0) if in_per_cent and least >= 0 and most <= 100 else (-math.inf, math.inf)
    )
    return low if habits.low is None else habits.low, high if habits.high is None else habits.high
