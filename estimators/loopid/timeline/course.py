"""The timeline's flags over all of a loop's life, also where its samples are no longer retained."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats, Structs
from loopid.history import days
from loopid.reports.timeline import Episode, EpisodeKind
from loopid.signals.series import runs
from loopid.signals.stretch import Doing, Stretch, within
from loopid.timeline.down import OFF
from loopid.timeline.frozen import UNUSUAL_RATIO
from loopid.timeline.habits import Habits

# The flags of a time of which nothing is on record.
FORGOTTEN = -1
# An episode's kind is that of the first of these that it has.
KINDS: dict[Doing, EpisodeKind] = {
    Doing.GAP: "gap",
    Doing.DOWN: "down",
    Doing.FROZEN | Doing.CLIPPED: "sensor",
    Doing.TEST: "test",
    Doing.MANUAL: "manual",
    Doing.LIMITED: "limited",
}


class _Span(NamedTuple):
    start: float
    end: float
    flags: int


@dataclass(frozen=True)
class Course:
    """`flags[i]` holds from `edges[i]` until `edges[i + 1]`."""

    edges: Floats
    flags: NDArray[np.int16]

    @classmethod
    def of(cls, history: list[Stretch], records: Structs, habits: Habits) -> "Course":
        """From the days' spells, over which the retained samples say what they know better."""
        step, now = history[-1].step, history[-1].t[-1] + history[-1].step
        base = [_Span(records["day"]["first"].min(), now, 0)] if len(records) else []
        spells = [_judged(*spell, history, habits) for spell in _spells(records, step)]
        seen = [span for stretch in history for span in _spans(stretch)]
        times = [time for span in (*base, *spells, *seen) for time in span[:2]]
        edges = np.unique(np.minimum(times, now))
        flags = np.full(len(edges) - 1, FORGOTTEN, np.int16)
        for spans, adds in ((base, False), (spells, True), (seen, False)):
            places = np.searchsorted(edges, [span[:2] for span in spans]).tolist()
            for (first, stop), span in zip(places, spans, strict=True):
                flags[first:stop] = span.flags | adds * np.maximum(flags[first:stop], 0)
        return cls(edges, flags)

    def at(self, t: Floats) -> NDArray[np.uint8]:
        places = np.clip(np.searchsorted(self.edges, t, "right") - 1, 0, len(self.flags) - 1)
        return np.maximum(self.flags[places], 0).astype(np.uint8)

    def seconds(self, start: float, end: float, flags: Doing, unless: Doing = Doing.GAP) -> float:
        """For how long, between two times, the loop had one of `flags` and none of `unless`."""
        known = np.maximum(self.flags, 0)
        counts = (known & int(flags) > 0) & (known & int(unless) == 0)
        return float(np.diff(np.clip(self.edges, start, end)) @ counts)

    def last(self, flags: Doing) -> float:
        """When the loop last had one of these flags; −∞ if never."""
        had = np.flatnonzero(np.maximum(self.flags, 0) & int(flags))
        return float(self.edges[had[-1] + 1]) if len(had) else -np.inf

    def episodes(self, step: float) -> list[Episode]:
        """A touch of a limit is no episode, and a moment off it does not end one."""
        found: list[Episode] = []
        brief, edges = days.SHORTEST_HOLD * step, self.edges.tolist()
        for start, end, flags in zip(edges, edges[1:], self.flags.tolist(), strict=False):
            kind = next((kind for own, kind in KINDS.items() if flags & own), "regulating")
            if flags == FORGOTTEN:
                continue
            if found and start - found[-1].end < step:
                last = found[-1]
                is_flicker = end - start < brief and {kind, last.kind} == {"limited", "regulating"}
                # Pages and days tell the same moment a little differently.
                if kind == last.kind or is_flicker or (end - start < 2 * step and end < edges[-1]):
                    kind, start = last.kind, found.pop().start
            found.append(Episode(kind=kind, start=start, end=end))
        return found


def _spans(stretch: Stretch) -> list[_Span]:
    flags = np.zeros(len(stretch), int) if stretch.doing is None else stretch.doing.astype(int)
    for start, stop in runs(np.isnan(stretch.op) & np.isnan(stretch.y)):
        if stop - start >= days.SHORTEST_HOLD:
            flags[start:stop] = Doing.GAP
    starts = np.flatnonzero(np.diff(flags, prepend=-1))
    times = [*stretch.t[starts].tolist(), stretch.t[-1] + stretch.step]
    return list(map(_Span, times, times[1:], flags[starts].tolist()))


def _spells(records: Structs, step: float) -> list[tuple[int, float, float, float, bool]]:
    """Each one's kind, times and level, and whether a mode was sent. Midnight divides none."""
    found: list[tuple[int, float, float, float, bool]] = []
    every = [
        (kind, float(day["first"]) + start, float(day["first"]) + end, level, bool(day["has_mode"]))
        for day, spells in records
        for start, end, level, kind in spells.tolist()
        if kind
    ]
    for kind, start, end, level, has_mode in sorted(every):
        if found and found[-1][0] == kind and step / 2 < start - found[-1][2] < 2 * step:
            _, start, _, before, _ = found.pop()
            level += before * (kind == days.SENSOR_HELD)
        found.append((kind, start, end, level, has_mode))
    return found


def _judged(
    kind: int,
    start: float,
    end: float,
    level: float,
    has_mode: bool,
    history: list[Stretch],
    habits: Habits,
) -> _Span:
    """What a spell was, by the habits of the signals and by any of its samples that remain."""
    step = history[-1].step
    if kind == days.NO_SAMPLES:
        return _Span(start + step, end, Doing.GAP)
    if kind in (days.MANUAL, days.NOT_RUNNING):
        return _Span(start, end, Doing.MANUAL if kind == days.MANUAL else Doing.DOWN)
    own = Doing.FROZEN if kind == days.SENSOR_HELD else Doing.MANUAL | Doing.LIMITED | Doing.DOWN
    if seen := within(history, start + step, end - step):
        flags = Stretch.joined(seen).doing
        assert flags is not None
        return _Span(start, end, int(np.bincount(flags & int(own)).argmax()))
    if kind == days.SENSOR_HELD:
        is_unusual = end - start > UNUSUAL_RATIO * habits.longest_reading * step
        return _Span(start, end, Doing.FROZEN * (level > 0 and is_unusual))
    if habits.is_limit(level):
        return _Span(start, end, Doing.LIMITED)
    if abs(level) <= OFF * habits.usual_output:
        return _Span(start, end, Doing.DOWN)
    return _Span(start, end, Doing.MANUAL * (not (has_mode or habits.holds_by_itself)))
