"""One tag's value at any time."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from loopid.arrays import Floats
from loopid_tags.mapping import TagRule
from loopid_tags.notices import Say
from loopid_tags.series import Polled, Series
from loopid_tags.tag_clock import AGREEMENT, TagClock, say_stray

# Events that are kept from before the next slot, to tell whether the tag comes at every sample.
REGULAR_EVENTS = 20
# Seconds for which a tag may keep its loop waiting for a backlog, and of calm before it may again.
LONGEST_REFILL = 300.0
# Seconds for which a loop waits for the next row of a tag whose rows have come late.
LONGEST_ARREARS = 3600.0


class Timeline:
    """The events that loops may still need. Of two at one time, the later to arrive stands.

    Attributes:
        lost_from: The time from which the tag has no value, until its next event.
        refilled_at: When, on our clock, it last came back from having no value or got a backlog.
        is_polled: Whether its source has always said that it polls the tag. False for good
            once a poll has repeated a stamp, since a steady value then has no new events.
        late_rows: How often a table has given a row of it behind newer rows of other tags.
    """

    def __init__(self, tag: str, rule: TagRule, *, is_output: bool = False) -> None:
        self.tag, self._rule, self.is_output = tag, rule, is_output
        self.interpolates, self.max_age = rule.between == "interpolate", rule.max_age
        self.by_arrival = rule.time == "arrival"
        self.first, self.latest, self.clock = math.inf, -math.inf, TagClock()
        self.lost_from: float | None = None
        self.refilled_at: float | None = None
        self._refilling_since = self._unsettled_at = -math.inf
        self.last_value = math.nan
        self.is_polled: bool | None = None
        self.late_rows = 0
        self._parts: list[tuple[Floats, Floats]] = []
        self._t = self._value = np.empty(0)

    @property
    def is_empty(self) -> bool:
        return self.latest == -math.inf

    def add(self, series: Series) -> None:
        _, t, value, _ = series
        if not (known := np.isfinite(t)).all():
            t, value = t[known], value[known]
        if not len(t):
            return
        value = np.where(np.isfinite(value), value, np.nan)
        earliest, newest = float(t.min()), -1 if t[-1] == t.max() else t.argmax()
        # An event from before the loss says that the value has stood all along.
        if self.lost_from is not None and earliest > self.lost_from:
            self._parts.append((np.array([self.lost_from]), np.array([np.nan])))
        self._parts.append((t, value))
        if t[newest] >= self.latest:
            self.latest, self.last_value = float(t[newest]), float(value[newest])
        self.first, self.lost_from = min(self.first, earliest), None
        if self._rule.between is None:
            self.interpolates = series.interpolate

    def receive(self, series: Series, arrived: float, say: Say) -> None:
        """Add events that have just come, in the order of their coming, and mind their clock."""
        if self.is_polled is not False:
            is_fresh = series.t.max() != self.latest and np.diff(series.t).all()
            self.is_polled = isinstance(series, Polled) and bool(is_fresh)
        if self.is_output:
            series = self.clock.screen(series, arrived, self.latest, say)
        if not len(series.t):
            return
        t, latest = series.t, self.latest
        if not self.is_empty and (math.isnan(self.last_value) or t.min() < latest):
            if arrived - self._unsettled_at > LONGEST_REFILL:
                self._refilling_since = arrived
            if arrived - self._refilling_since <= LONGEST_REFILL:
                self.refilled_at = arrived
            self._unsettled_at = arrived
        self.add(series)
        stamp, limit = float(t.max()), max(float(t[-1]), arrived) + AGREEMENT
        if self.latest > limit:
            # The clock has come back, so what it dated ahead has not happened.
            say_stray(say, self.tag, self.latest - arrived)
            self._retract(limit)
            stamp, latest = float(t[t <= limit].max()), -math.inf
        self.clock.note(stamp, arrived, latest)

    def lose(self, at: float, lasting: float) -> None:
        """The tag cannot be read from `at` on our clock. Its last event is good for `lasting`."""
        if not self.is_empty and self.lost_from is None:
            on_its_clock = at + self.clock.lead if self.clock.is_live else -math.inf
            self.lost_from = max(on_its_clock, self.latest + lasting)

    def _retract(self, after: float) -> None:
        _, t, value, _ = self.events()
        self._t, self._value = t[t <= after], value[t <= after]
        self.latest, self.last_value = float(self._t[-1]), float(self._value[-1])

    def events(self) -> Series:
        if self._parts:
            t, value = map(np.concatenate, zip((self._t, self._value), *self._parts, strict=True))
            order = np.argsort(t, kind="stable")
            order = order[np.append(np.diff(t[order]) > 0, True)]
            self._t, self._value, self._parts = t[order], value[order], []
        return Series(self.tag, self._t, self._value, self.interpolates)

    def at(self, slots: Floats, tolerance: float, *, hold: bool = False) -> Floats:
        """Values at the slots; an event up to `tolerance` late still counts as on its slot."""
        _, t, value, _ = self.events()
        if not len(t):
            return np.full(len(slots), np.nan)
        before = np.searchsorted(t, slots + tolerance, "right") - 1
        found = np.where(before >= 0, value[before], np.nan)
        age = slots - t[before]
        if self.interpolates and not hold:
            # A line is drawn only between two good events; up to a bad one the value is held.
            line = np.interp(slots, t, value)
            found = np.where(np.isnan(line) | np.isnan(found), found, line)
            after = np.minimum(before + 1, len(t) - 1)
            age = np.where((after > before) & (age > tolerance), t[after] - t[before], age)
        if self.late_rows > 1:  # it is the tag's habit, so a long rest may hide a row not yet seen
            rest = np.append(np.diff(t), math.inf)[before]
            found = np.where((rest > LONGEST_ARREARS) & (age > tolerance), np.nan, found)
        if self.lost_from is not None:
            found = np.where(slots + tolerance >= self.lost_from, np.nan, found)
        return found if self.max_age is None else np.where(age > self.max_age, np.nan, found)

    def forget(self, before: float, *, keeps_pace: bool) -> None:
        """Let go of what no slot from then on needs, but perhaps for what shows the tag's pace."""
        start = int(self.events().t.searchsorted(before, "right")) - 1
        if (start := start - (REGULAR_EVENTS + 1) * keeps_pace) > 0:
            self._t, self._value = self._t[start:], self._value[start:]

    def state(self) -> dict[str, Any]:
        """What there is to know besides the events, as JSON."""
        habits = {"is_polled": self.is_polled, "late_rows": self.late_rows}
        return {"lost_from": self.lost_from, "clock": asdict(self.clock), **habits}

    def restore(self, state: dict[str, Any]) -> None:
        self.lost_from, self.clock = state["lost_from"], TagClock(**state["clock"])
        self.is_polled, self.late_rows = state.get("is_polled"), state.get("late_rows", 0)
        self.clock.suspects = [(t, math.nan if v is None else v) for t, v in self.clock.suspects]
