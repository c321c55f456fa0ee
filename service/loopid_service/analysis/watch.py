"""What has changed since a subscriber was last told.

Each subscriber asks at its own pace, so a slow one only skips states. Those who ask at about the
same time share one look at the loops, and one text of each message.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

from loopid.engine.snapshot import Snapshot
from loopid.process import findings
from loopid.reports.health import HealthReport
from loopid.reports.process import Event
from loopid.reports.service import LoopSummary, Update
from loopid_service.analysis import listing, overview, reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.analysis.summary import line_of
from loopid_service.errors import RefusedError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote

V = TypeVar("V")

# Summaries compared between two looks at the clock.
STRIDE = 256


@dataclass
class _Notice:
    """One state of one loop."""

    loop: str
    mark: object  # equal for states that are not worth a second message
    content: Update | LoopSummary
    born: int = 0  # which life of the loop its events are of

    @property
    def events(self) -> list[Event]:
        return self.content.events if isinstance(self.content, Update) else []

    def text_with(self, events: list[Event]) -> str:
        if isinstance(self.content, LoopSummary):
            return Update(loop=self.loop, summary=self.content).model_dump_json()
        return self.content.model_copy(update={"events": events}).model_dump_json()

    @cached_property
    def text(self) -> str:
        return self.text_with([])


class _Look(Generic[V]):
    def __init__(self, first: V) -> None:
        self._seen, self._began, self._turn = first, -float("inf"), asyncio.Lock()

    async def since(self, moment: float, look: Callable[[V], Awaitable[V]]) -> V:
        """What a look saw that began at that moment or later. `look` is given the one before."""
        if self._began < moment:
            async with self._turn:
                if self._began < moment:
                    began = time.monotonic()
                    self._seen, self._began = await look(self._seen), began
        return self._seen


class Board:
    """The looks that a server's subscribers share. Each goes with its last subscriber."""

    def __init__(self) -> None:
        self.looks = WeakValueDictionary[str | None, _Look[dict[str, _Notice]]]()


class Watch:
    """Full reports on the named loops, or with no names the summaries of all."""

    def __init__(self, board: Board, loops: list[str]) -> None:
        names: list[str | None] = [*loops] or [None]
        self._looks = {name: board.looks.setdefault(name, _Look({})) for name in names}
        self._told: dict[str | None, dict[str, _Notice]] = {}
        self._last_event: dict[str, tuple[int, int]] = {}  # the loop's life, and the event's id

    async def messages(self, site: Site, since: float) -> AsyncIterator[str]:
        """Of the loops as they were at the monotonic time `since`, or later."""
        await READERS.give_way()  # subscribers that came together also wake together
        pace = Pace(READERS)
        for name, look in self._looks.items():
            seen = await look.since(since, lambda before: _see(site, name, before))  # noqa: B023
            told, self._told[name] = self._told.get(name, {}), seen
            if seen is told:
                continue
            for count, (loop_id, notice) in enumerate(seen.items()):
                before = told.get(loop_id)
                is_news = before is None or before.mark != notice.mark
                if is_news or count % STRIDE == 0:
                    await pace.keep()
                if is_news:
                    yield self._text(notice)
            for loop_id in told.keys() - seen.keys():
                await pace.keep()
                yield Update(loop=loop_id).model_dump_json()

    def _text(self, notice: _Notice) -> str:
        if not (events := notice.events):
            return notice.text
        born, told = self._last_event.get(notice.loop, (notice.born, 0))
        self._last_event[notice.loop] = notice.born, events[-1].id
        new = [event for event in events if event.id > told or born != notice.born]
        return notice.text_with(new) if new else notice.text


async def _see(site: Site, loop_id: str | None, before: dict[str, _Notice]) -> dict[str, _Notice]:
    await READERS.give_way()
    if loop_id is None:
        return await _summaries(site)
    mark = str(before[loop_id].mark) if before else None
    if (found := await site.call(loop_id, news, (loop_id, mark))) is None:
        return before
    born, steerings, update = found
    mark = _mark(born, steerings, update.summary, update.health)
    return {loop_id: _Notice(loop_id, mark, update, born)}


async def _summaries(site: Site) -> dict[str, _Notice]:
    page, notices = await listing.page(site, listing.Wanted()), {}
    pace = Pace(READERS)
    for line in page.loops:
        notices[line.id] = _Notice(line.id, _verdict(line), line)
        await pace.keep()
    return notices


@remote
async def news(registry: Registry, told: tuple[str, str | None]) -> tuple[int, int, Update] | None:
    """A loop's life, steerings and reports, unless it still has the mark that was last told of."""
    loop_id, mark = told
    loop_entry = registry.loops.by_id.get(loop_id)
    born, steerings = (loop_entry.born, loop_entry.steerings) if loop_entry else (0, 0)
    if _mark(born, steerings, line_of(registry, loop_id)) == mark:
        return None
    surveys = loop_entry and loop_entry.surveys
    try:
        health = await overview.health(registry, loop_id, Freshness.RECENT)
        model = await overview.read(registry, loop_id, Snapshot.model)
        found = await reports.get(registry, loop_id, "process", Freshness.STORED)
        if loop_entry and loop_entry.surveys != surveys:  # health must quote the same faults
            health = await overview.health(registry, loop_id, Freshness.RECENT)
    except RefusedError:  # deleted meanwhile, or its history cannot be read
        return born, steerings, Update(loop=loop_id, summary=line_of(registry, loop_id))
    if loop_entry is None or not registry.holds(loop_entry):  # the reports may be of two lives
        return await news.function(registry, told)
    return (
        born,
        steerings,
        Update(
            loop=loop_id,
            summary=line_of(registry, loop_id),
            model=model,
            health=health,
            process=findings.report(found),
            performance=found.performance,
            events=findings.events(found),
        ),
    )


def _mark(
    born: int, steerings: int, line: LoopSummary | None, health: HealthReport | None = None
) -> str:
    """A mark has the samples that health judged, since others may have come meanwhile."""
    return repr(
        line and (born, steerings, (health or line).samples, line.performance_as_of, _verdict(line))
    )


def _verdict(line: LoopSummary) -> tuple[object, ...]:
    """The parts of a summary whose change is worth a message."""
    codes = [reason and reason.code for reason in (line.reason, line.doubt, line.finding)]
    grades = line.trusted, line.usable, line.verdict, round(line.priority)
    return line.status, line.frozen, *grades, line.gain, line.baseline, line.labels, *codes
