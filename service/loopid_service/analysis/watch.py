"""What has changed since a subscriber was last told.

Each subscriber looks for itself, at its own pace, so a slow one only skips states.
"""

from collections.abc import AsyncIterator

from loopid.process.findings import report
from loopid.reports.service import LoopSummary, Update
from loopid.state.snapshot import Snapshot
from loopid_service.analysis import analyst, overview
from loopid_service.analysis.summary import summary
from loopid_service.errors import RefusedError
from loopid_service.registry.registry import Registry


class Watch:
    """Full reports on the named loops, or with no names the summaries of all."""

    def __init__(self, loops: list[str]) -> None:
        self._loops = loops
        self._told: dict[str, object] = {}
        self._last_event: dict[str, int] = {}

    async def updates(self, registry: Registry) -> AsyncIterator[Update]:
        if self._loops:
            for loop_id in self._loops:
                member = registry.loops.members.get(loop_id)
                line = member and summary(registry, member)
                if self._is_news(loop_id, line and (line.samples, _verdict(line))):
                    yield await self._full(registry, loop_id)
            return
        page = await overview.listing(registry, None, "", 0, len(registry.loops.members))
        for loop_id in self._told.keys() - {line.id for line in page.loops}:
            del self._told[loop_id]
            yield Update(loop=loop_id)
        for line in page.loops:
            if self._is_news(line.id, _verdict(line)):
                yield Update(loop=line.id, summary=line)

    def _is_news(self, loop_id: str, state: object) -> bool:
        is_news = loop_id not in self._told or self._told[loop_id] != state
        self._told[loop_id] = state
        return is_news

    async def _full(self, registry: Registry, loop_id: str) -> Update:
        try:
            health = await overview.health(registry, loop_id)
            found = await analyst.known(registry, loop_id)
            model = await overview.read(registry.peek(loop_id), Snapshot.model)
            line = summary(registry, registry.member(loop_id))
        except RefusedError:  # deleted meanwhile, or its history cannot be read
            member = registry.loops.members.get(loop_id)
            return Update(loop=loop_id, summary=member and summary(registry, member))
        self._told[loop_id] = health.samples, _verdict(line)
        newest, told = found.events[-1].id if found.events else 0, self._last_event.get(loop_id, 0)
        self._last_event[loop_id] = newest
        events = [event for event in found.events if event.id > told or newest < told]
        return Update(
            loop=loop_id,
            summary=line,
            model=model,
            health=health,
            process=report(found),
            events=events,
        )


def _verdict(line: LoopSummary) -> tuple[object, ...]:
    """The parts of a summary whose change is worth a message."""
    codes = [reason and reason.code for reason in (line.reason, line.doubt)]
    return line.status, line.frozen, line.trusted, line.gain, line.baseline, line.labels, *codes
