"""Giving the alerts in a loop's findings their places among those of all loops."""

import asyncio
from collections.abc import Awaitable, Callable

from loopid.engine.codec import FINDINGS, read_findings
from loopid.reports.alerts import KeptAlert
from loopid.reports.process import Findings
from loopid_service.errors import UnconfirmedError
from loopid_service.registry.alerts import AlertIndex
from loopid_service.registry.committer import Committer
from loopid_service.registry.entries import Command
from loopid_service.registry.groups import LoopEntry


def needs_stamps(found: Findings, loop_id: str) -> bool:
    return any(k.alert.loop != loop_id or not (k.is_open or k.clearing) for k in found.alerts)


def unstamped(attachments: dict[str, bytes]) -> dict[str, bytes]:
    """Those of an import. Its alerts are new to this site, and its first review numbers them."""
    if not (found := read_findings(attachments.get(FINDINGS))).alerts:
        return attachments
    alerts = [kept.but(loop=None).model_copy(update={"clearing": None}) for kept in found.alerts]
    found = found.model_copy(update={"alerts": alerts})
    return attachments | {FINDINGS: found.model_dump_json().encode()}


class Stamper:
    """For one commit of a review. Readers stop short of its stamps until its fate is known."""

    def __init__(self, index: AlertIndex, committer: Committer, loop: LoopEntry) -> None:
        self._index, self._committer, self._loop = index, committer, loop
        self._is_under_way = True
        self._doubted_at: int | None = None

    def stamped(self, found: Findings) -> Findings:
        """With the acknowledgements that have been made since the review began, too."""
        alerts = [self._stamped(kept) for kept in found.alerts]
        return found if alerts == found.alerts else found.model_copy(update={"alerts": alerts})

    async def commit(self, decide: Callable[[], Awaitable[Command | None]]) -> None:
        """The commit goes on even if the request is given up, and so must the wait for it."""
        await asyncio.shield(self._commit(decide))

    async def _commit(self, decide: Callable[[], Awaitable[Command | None]]) -> None:
        try:
            await self._committer.decide(self._loop.id, decide, findings=True)
        except UnconfirmedError:
            self._doubted_at = self._committer.journal.position
            raise
        finally:
            self._is_under_way = False

    def _is_unsettled(self) -> bool:
        """An unconfirmed write may be there at the next start, until a later one has succeeded."""
        return self._is_under_way or self._doubted_at == self._committer.journal.position

    def _stamp(self) -> int:
        stamp = self._index.stamp()
        self._index.unsettled[stamp] = self._is_unsettled
        return stamp

    def _stamped(self, kept: KeptAlert) -> KeptAlert:
        loop, present = self._loop, self._index.by_stamp.get(kept.alert.id)
        kept = kept.but(area=loop.spec.about.area if loop.spec.about else None)
        if kept.alert.loop != loop.id:
            kept = kept.but(id=self._stamp(), loop=loop.id)
            # One that had cleared before it came here is news to nobody, and has a single stamp.
            return kept.model_copy(update={"clearing": None if kept.is_open else kept.alert.id})
        if present and present.alert.code == kept.alert.code:
            now = present.alert
            kept = kept.but(acknowledged=now.acknowledged, until=now.until, note=now.note)
        if kept.is_open or kept.clearing:
            return kept
        return kept.model_copy(update={"clearing": self._stamp()})
