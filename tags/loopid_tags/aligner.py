"""From tag events to loop samples, for every source."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from loopid.errors import InputError
from loopid_tags.loop_slots import TOLERANCE, Evidence, LoopSlots, Progress
from loopid_tags.mapping import LoopTags, Plant
from loopid_tags.notices import Say, span
from loopid_tags.series import Series, Silence
from loopid_tags.tag_clock import ADVICE, AGREEMENT, say_ahead, say_stray
from loopid_tags.timeline import Timeline

__all__ = ["MAX_AHEAD", "TOLERANCE", "Aligned", "Aligner"]

# Seconds. Times further ahead of their arrival are left out, since they would block a loop.
MAX_AHEAD = 3600.0
# Seconds of events kept, beyond the wait for late tags, for a loop that has not begun.
UNUSED_KEPT = 3600
# Seconds that a stalled loop's events wait for a backlog, and a tag in no loop for its fellows.
LONGEST_KEPT = 86_400
# Seconds that events may be on their way without remark: Telegraf sends every ten.
USUAL_DELAY = 15.0
# Outages remembered. Beyond these, the oldest two count as one.
MOST_OUTAGES = 32


class Aligned(NamedTuple):
    """Samples of one loop. `fields` are the keyword arguments of `Loop.update` and `send`."""

    loop: LoopTags
    fields: dict[str, Any]


class Aligner:
    """Slots are multiples of the sample time from `origin`, so a restart finds the same ones.

    A loop's samples depend on its own tags, and on what is known of the source, but on no other
    tag. `resume` gives a loop's latest time so far, or None; only later slots are made. `say` is
    told of whatever is assumed or dropped.
    """

    def __init__(
        self,
        plant: Plant,
        resume: Callable[[str], float | None] = lambda _: None,
        origin: float = 0.0,
        *,
        say: Say = lambda _subject, _text: None,
        max_ahead: float = MAX_AHEAD,
    ) -> None:
        if any(rule.sample_time is None for rule in plant.rules):
            raise InputError("sample_time", "is needed, at the top of the file or for each loop")
        self._plant, self._resume, self._origin = plant, resume, origin
        self._say, self._max_ahead = say, max_ahead
        self.lines: dict[str, Timeline] = {}
        self._shared: set[str] = set()
        self._slots: dict[str, LoopSlots] = {}
        self._has_new_tags = True
        self._progress: dict[str, Progress] = {}
        self._outages: list[tuple[float, float]] = []
        self._heard = -math.inf
        # The time up to which a polled table has been read. It gives no row twice.
        self._table_read: float | None = None

    @property
    def slots(self) -> list[LoopSlots]:
        """One for each loop that the tags seen so far make."""
        if self._has_new_tags:
            self._has_new_tags = False
            for loop in self._plant.resolve(self.lines):
                if loop.id not in self._slots:
                    progress = self._progress.setdefault(loop.id, Progress())
                    self._slots[loop.id] = LoopSlots(
                        loop, self._plant.max_wait, self._origin, progress, self._say
                    )
                slots = self._slots[loop.id]
                slots.lines = {tag: self.lines[tag] for tag in slots.loop.tags if tag in self.lines}
        return list(self._slots.values())

    def add(
        self, events: Iterable[Series], arrived: float | None = None, *, is_history: bool = False
    ) -> None:
        """Tags that the plant file has no use for are ignored.

        `arrived` is the time on our clock at which they came. That of history tells nothing of the
        source's clock, and a file has none.
        """
        for series in events:
            if not (line := self._line(series.tag)):
                continue
            if self._table_read and (series.t < self._table_read - self._slot_of(line.tag)).any():
                line.late_rows += 1
            if arrived is None:
                line.add(series)
            elif is_history:
                line.add(self._not_far_ahead(series, arrived))
            else:
                self._receive(line, series, arrived)
        self._heard = max(self._heard, arrived or -math.inf)

    def lose(self, tags: Mapping[str, str], now: float) -> None:
        """These tags cannot be read, for these causes. Each has no value until its next event."""
        for tag, cause in tags.items():
            self._say(f"lost {tag}", f"tag {tag!r} counts as missing: {cause}")
            if line := self.lines.get(tag):
                line.lose(now, self._slot_of(tag))

    def away(self, since: float, until: float, silence: Silence) -> None:
        """The source was not heard between these times on our clock.

        That is a gap, but for slots at which a backlog has the measurement. Afterwards a
        measurement must be sent anew, while the other tags are taken to be as they were.
        """
        self._outages.append((since, until))
        if len(self._outages) > MOST_OUTAGES:
            self._outages[:2] = [(self._outages[0][0], self._outages[1][1])]
        if silence is not Silence.UNKNOWN:  # else it is never held past its last event anyway
            for line in self.lines.values():
                if line.is_output:
                    line.lose(since, self._slot_of(line.tag))

    def drain(
        self,
        *,
        complete: float | None = None,
        now: float | None = None,
        silence: Silence = Silence.UNCHANGED,
        final: bool = False,
    ) -> Iterator[Aligned]:
        """The samples that can be made by now.

        A slot is made once every tag of its loop has reached it, or once the loop's clock is the
        plant's `max_wait` past it: a tag that is still behind is then taken to be unchanged.

        Args:
            complete: The source has delivered every event up to this time.
            now: The time on our clock at which the source was last known to be there. Without
                it, a loop's clock moves only with its events.
            silence: What it means that a loop has no events.
            final: Nothing more will come, so each loop runs to its last event.
        """
        evidence = Evidence(complete, now, silence, final, self._outages)
        if complete is not None and silence is Silence.UNKNOWN:
            self._table_read = complete
        needed: dict[str, float] = {}
        for slots in self.slots:
            if slots.upcoming == -math.inf and not slots.lacking:
                slots.begin(self._resume(slots.loop.id))
            if slots.upcoming > -math.inf:
                yield from (Aligned(slots.loop, fields) for fields in slots.samples(evidence))
            for tag in slots.lines:
                needed[tag] = min(needed.get(tag, math.inf), slots.upcoming)
        if not final:
            self._forget(needed, complete, silence)

    def state(self) -> dict[str, Any]:
        """All that a new aligner needs to carry on from here, as JSON with NaN for null."""
        events = (line.events() for line in self.lines.values())
        return {
            "tags": {series.tag: [series.t.tolist(), series.value.tolist()] for series in events},
            "clocks": {tag: line.state() for tag, line in self.lines.items()},
            "loops": {loop: asdict(progress) for loop, progress in self._progress.items()},
            "outages": self._outages,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a `state`, of which only the `tags` are required."""
        self.add(Series(tag, *np.array(columns, float)) for tag, columns in state["tags"].items())
        for tag, known in state.get("clocks", {}).items():
            if tag in self.lines:
                self.lines[tag].restore(known)
        self._progress = {loop: Progress(**known) for loop, known in state.get("loops", {}).items()}
        self._outages = [(since, until) for since, until in state.get("outages", [])]

    def _line(self, tag: str) -> Timeline | None:
        if tag not in self.lines and self._plant.wants(tag):
            is_output = self._plant.loop_with_output(tag) is not None
            self.lines[tag] = Timeline(tag, self._plant.rule_for(tag), is_output=is_output)
            self._has_new_tags = True
            if self._plant.may_be_shared(tag):
                self._shared.add(tag)
        return self.lines.get(tag)

    def _slot_of(self, tag: str) -> float:
        """Seconds that take an event of the tag to its own slot, and no further."""
        loop = self._plant.loop_with_output(tag) or self._plant.rules[0]
        return loop.sample_time or 1.0

    def _not_far_ahead(self, series: Series, arrived: float) -> Series:
        tag, t, value, _ = series
        if (is_usable := t <= arrived + self._max_ahead).all():
            return series
        if (t > arrived + self._max_ahead).any():
            say_stray(self._say, tag, float(np.nanmax(t)) - arrived)
        return series._replace(t=t[is_usable], value=value[is_usable])

    def _receive(self, line: Timeline, series: Series, arrived: float) -> None:
        tag, t = series.tag, series.t
        if not len(t):
            return
        if line.by_arrival:  # events that came together keep their spacing
            series = series._replace(t=t + (arrived - t.max()))
        if len((usable := self._not_far_ahead(series, arrived)).t):
            line.receive(usable, arrived, self._say)
        if series.t[-1] > arrived + self._max_ahead:  # the tag has changed, but when is not known
            line.lose(arrived, self._slot_of(tag))
        lead, delay = line.clock.lead, AGREEMENT + max(self._plant.max_wait or 0, USUAL_DELAY)
        if lead > AGREEMENT:
            say_ahead(self._say, tag, lead)
        elif lead < -delay and line.clock.is_steady:
            text = f"tag {tag!r} is stamped {span(-lead)} behind this clock"
            self._say(f"clock {tag}", f"{text}; unless it is so long on its way, {ADVICE}")

    def _forget(self, needed: dict[str, float], complete: float | None, silence: Silence) -> None:
        kept = UNUSED_KEPT + (self._plant.max_wait or 0.0)
        for tag, line in list(self.lines.items()):
            # A loop that is not yet found may still come to need recent events.
            recent = min(line.latest, math.inf if complete is None else complete) - kept
            if line.clock.arrived is not None:  # a stray time must not age the rest
                recent = min(recent, line.clock.arrived - kept)
            upcoming = needed.get(tag, -math.inf)
            before = recent if upcoming == -math.inf else max(upcoming, recent - LONGEST_KEPT)
            keeps_pace = line.is_output or silence is Silence.UNKNOWN
            line.forget(
                min(before, recent) if tag in self._shared else before, keeps_pace=keeps_pace
            )
            heard = max([line.clock.arrived or line.latest, *(t for t, _ in line.clock.suspects)])
            is_old = (complete or self._heard) - heard > LONGEST_KEPT
            if is_old and tag not in needed and tag not in self._plant.named_tags:
                del self.lines[tag]
                if not line.is_empty:
                    self._say(f"orphan {tag}", f"tag {tag!r} is in no whole loop, and is dropped")
