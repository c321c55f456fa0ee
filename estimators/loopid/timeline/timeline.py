"""The one account of what a loop was doing, which every report reads.

It follows from the loop's state alone, and so not from the size of the batches that the samples
came in, nor from when somebody asked.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from loopid.arrays import Structs
from loopid.engine.snapshot import Snapshot
from loopid.history.record import read_days
from loopid.reports.process import Event
from loopid.reports.timeline import Mark, TimelineReport
from loopid.signals.holds import find_holds
from loopid.signals.series import bridge
from loopid.signals.stretch import Doing, Stretch
from loopid.specs.about import About
from loopid.specs.loop import PER_CENT, about_of
from loopid.timeline.course import Course
from loopid.timeline.down import aftermath, down_samples
from loopid.timeline.frozen import stale_readings
from loopid.timeline.habits import Habits
from loopid.timeline.modes import modes
from loopid.timeline.moves import with_tests

MARKED_EVENTS = ("plant_changed", "retuned")


class Timeline:
    """A snapshot's history, with the flags of what the loop was doing at each sample."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    @property
    def history(self) -> list[Stretch]:
        return self._flagged[0]

    @property
    def habits(self) -> Habits:
        return self._flagged[1]

    @cached_property
    def long_history(self) -> list[Stretch]:
        """`history`, with its holes filled as far as the coarse tier's means reach."""
        if self.snapshot.long_history is self.snapshot.history:
            return self.history
        stretches = (self.habits.within_limits(stretch) for stretch in self.snapshot.long_history)
        return [replace(one, doing=self.course.at(one.t + one.step / 2)) for one in stretches]

    @cached_property
    def days(self) -> Structs:
        """The days' records, without any that a stray time opened."""
        records = read_days(self.snapshot.row, self.snapshot.pages)
        return records[records["day"]["first"] <= (self.snapshot.as_of or 0.0)]

    @cached_property
    def course(self) -> Course:
        """There must be some history."""
        with np.errstate(all="ignore"):
            return Course.of(with_tests(self.history), self.days, self.habits)

    @property
    def doing_now(self) -> int:
        doing = self.history[-1].doing if self.history else None
        return 0 if doing is None else int(doing[-1])

    def report(self, events: list[Event], start: float | None, end: float | None) -> TimelineReport:
        """The episodes that reach into a span of time, whole, and the marks within it."""
        first, last = -math.inf if start is None else start, math.inf if end is None else end
        step = self.snapshot.sample_time or 1.0
        episodes = self.course.episodes(step) if self.history else []
        marks = [
            Mark(code=event.code, t=event.t, message=event.message)
            for event in events
            if event.code in MARKED_EVENTS and event.t is not None and first <= event.t <= last
        ]
        return TimelineReport(
            episodes=[one for one in episodes if one.end > first and one.start <= last],
            marks=sorted(marks, key=lambda mark: mark.t),
            habits=self.habits.report(step),
            as_of=self.snapshot.as_of,
        )

    @cached_property
    def _flagged(self) -> tuple[list[Stretch], Habits]:
        history, model = self.snapshot.history, self.snapshot.spec.model
        if not history or not (model.is_dynamic and model.has_inputs):  # It has no controller.
            doing = [(Doing.DOWN * (one.auto < 0)).astype(np.uint8) for one in history]
            return [
                replace(one, doing=own) for one, own in zip(history, doing, strict=True)
            ], Habits()
        with np.errstate(all="ignore"):
            whole, habits = flagged(Stretch.joined(history), about_of(self.snapshot.spec))
        return whole.split_like(history), habits


def flagged(whole: Stretch, about: About) -> tuple[Stretch, Habits]:
    """The same samples with their flags, and the habits that they show."""
    inputs, y = [find_holds(column) for column in whole.u.T], find_holds(whole.y)
    sp = bridge(whole.sp) if whole.has_setpoint else whole.sp
    output = modes(inputs[0], sp - whole.y, whole.auto, about.u_range or PER_CENT)
    sensor = stale_readings(y, whole.u, inputs, about.y_range)
    doing = Doing.MANUAL * output.manual + Doing.LIMITED * output.limited
    doing[y.slots] += y.per_sample(Doing.FROZEN * sensor.frozen + Doing.CLIPPED * sensor.clipped)
    down = down_samples(replace(whole, doing=doing.astype(np.uint8)))
    if down.any():  # A unit that stands has no faults.
        doing[down] = (doing[down] & int(Doing.MANUAL)) + Doing.DOWN
        doing += Doing.RESTARTING * aftermath(bridge(whole.y), down)
    whole = replace(whole, doing=doing.astype(np.uint8))
    habits = Habits.of(whole, inputs[0], y, sensor.interval, output.holds_by_itself)
    return habits.within_limits(whole), habits
