"""An index of one registry's alerts, so that a list of them reads no loop's findings.

Each opening and clearing gets a *stamp*: the millisecond and then the registry's number, which
orders those of all registries. An alert's id is the stamp of its opening. A reader names a stamp,
and `settle` tells it how far towards that no more can appear. So it can carry on from there.
"""

import asyncio
import contextlib
import logging
import time
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterable, Iterator

from pydantic import BaseModel, TypeAdapter, ValidationError

from loopid.engine.codec import alerts_section
from loopid.reports.alerts import KeptAlert
from loopid_service.errors import UnavailableError
from loopid_service.storage.interface import Storage

log = logging.getLogger("loopid")

# As many as a cluster may have partitions.
STAMPS_A_TICK = 1024
# The bytes that one alert takes in memory, beside its texts.
ALERT_BYTES = 2048
# The note with the alerts that no loop holds.
NOTE = "alerts.json"
# Of those, this many are kept once they have cleared.
UNOWNED_KEPT = 1000
# Seconds for which a reader waits for stamps that are on their way to the journal.
PATIENCE = 0.5


class _Holder(BaseModel):
    """Findings, as far as they concern the index."""

    alerts: list[KeptAlert] = []


class Unowned(BaseModel):
    """An alert of silence, or one whose loop has been deleted or reset."""

    kept: KeptAlert
    areas: list[str] = []
    # For silence: the loops that have yet to come back, each with its count of samples...
    waiting: dict[str, int] = {}
    count: int = 0  # ...of so many in all...
    heard: float = 0.0  # ...and when the last of them was last heard.


_UNOWNED = TypeAdapter(list[Unowned])


def stamp_at(seconds: float) -> int:
    """The last stamp of that millisecond."""
    return (int(1000 * seconds) + 1) * STAMPS_A_TICK - 1


class AlertIndex:
    def __init__(self) -> None:
        self.number = 0  # of the registry's partition
        self.latest = 0  # every new stamp is higher
        self.memory = 0
        self.by_loop: dict[str, list[KeptAlert]] = {}
        self.unowned: dict[int, Unowned] = {}
        self.by_stamp: dict[int, KeptAlert] = {}
        self.unsettled: dict[int, Callable[[], bool]] = {}  # stamps, and whether each still is
        self._stamps: list[int] = []
        self._open: list[int] = []
        self._ended: dict[int, KeptAlert] = {}  # of loops that are gone, until `flush`
        self._turn = asyncio.Lock()

    def stamp(self) -> int:
        tick = max(int(1000 * time.time()), self.latest // STAMPS_A_TICK + 1)
        self.latest = tick * STAMPS_A_TICK + self.number
        return self.latest

    async def settle(self, wanted: int) -> int:
        """The stamp, up to `wanted`, as far as which the index is complete and will stay so."""
        self.latest, deadline = max(self.latest, wanted), time.monotonic() + PATIENCE
        while True:
            self.unsettled = {stamp: check for stamp, check in self.unsettled.items() if check()}
            first = min(self.unsettled, default=wanted + 1)
            if first > wanted or time.monotonic() > deadline:
                return min(first - 1, wanted)
            await asyncio.sleep(PATIENCE / 100)

    def after(self, stamp: int, *, only_open: bool = False) -> Iterator[tuple[int, KeptAlert]]:
        """Later openings and clearings, in order. The index must not change meanwhile."""
        stamps = self._open if only_open else self._stamps
        for place in range(bisect_right(stamps, stamp), len(stamps)):
            yield stamps[place], self.by_stamp[stamps[place]]

    def note(self, loop_id: str, findings: bytes) -> None:
        """Take a loop's alerts from its findings, or from its `section`."""
        with contextlib.suppress(ValidationError):  # those who read the findings are told
            found = _Holder.model_validate_json(findings).alerts
            new = [kept for kept in found if kept.alert.loop == loop_id]
            for kept in new:  # a life may carry on from the one that it replaced
                self._ended.pop(kept.alert.id, None)
            old, numbers = self.by_loop.pop(loop_id, []), {kept.alert.id for kept in new}
            # An open alert that the findings have dropped must still be heard to clear.
            dropped = {k.alert.id: k for k in old if k.is_open and k.alert.id not in numbers}
            self._ended |= dropped
            self._replace([kept for kept in old if kept.alert.id not in dropped], new)
            if new:
                self.by_loop[loop_id] = new

    def section(self, loop_id: str) -> dict[str, bytes]:
        return alerts_section(self.by_loop.get(loop_id, []))

    def end(self, loop_id: str) -> None:
        """The loop's life is over, but a reader may not yet have heard of its alerts."""
        self._ended |= {kept.alert.id: kept for kept in self.by_loop.pop(loop_id, [])}

    async def load(self, storage: Storage) -> None:
        try:
            stored = _UNOWNED.validate_json(await storage.note(NOTE) or b"[]")
        except ValidationError:
            log.error("%s is damaged: alerts of silence and of deleted loops start afresh", NOTE)
            return
        self.unowned = {one.kept.alert.id: one for one in stored}
        self._replace([], [one.kept for one in stored])

    async def flush(self, storage: Storage) -> None:
        """Clear and store the alerts of loops that are gone. Do so before their findings go."""
        if self._ended:
            await self.amend(storage, lambda: [])

    async def amend(self, storage: Storage, change: Callable[[], Iterable[Unowned]]) -> None:
        """Store the unowned alerts that `change` gives, and only then let readers see them."""
        await asyncio.shield(self._amend(storage, change))

    async def _amend(self, storage: Storage, change: Callable[[], Iterable[Unowned]]) -> None:
        async with self._turn:
            before, ended, new = self.latest, dict(self._ended), dict(self.unowned)
            for number, kept in ended.items():
                if number not in new:  # or else a replay has ended it once more
                    new[number] = Unowned(kept=self.cleared(kept, kept.seen))
            new |= {one.kept.alert.id: one for one in change()}
            past = sorted((one.kept.clearing, n) for n, one in new.items() if one.kept.clearing)
            # Those of this change all stay, so that a receiver can hear of each.
            for clearing, number in past[:-UNOWNED_KEPT]:
                if clearing <= before and number not in ended:
                    del new[number]
            if has_stamps := self.latest > before:
                self.unsettled[before + 1] = lambda: True
            try:
                content = await asyncio.to_thread(_UNOWNED.dump_json, list(new.values()))
                await storage.keep_note(NOTE, content)
            finally:
                if has_stamps:
                    del self.unsettled[before + 1]
            changed = [
                one for n, one in new.items() if self.unowned.get(n) is not one or n in ended
            ]
            old = [one.kept for n, one in self.unowned.items() if new.get(n) is not one]
            self._replace(old, [one.kept for one in changed])
            self._ended = {n: kept for n, kept in self._ended.items() if n not in ended}
            self.unowned = new

    def cleared(self, kept: KeptAlert, t: float) -> KeptAlert:
        if not kept.is_open:
            return kept
        return kept.but(cleared=t).model_copy(update={"clearing": self.stamp()})

    def _replace(self, old: list[KeptAlert], new: list[KeptAlert]) -> None:
        for kept in (*old, *new):
            if (held := self.by_stamp.get(kept.alert.id)) is None:
                continue
            self.memory -= _size(held)
            for stamp in _stamps_of(held):
                del self.by_stamp[stamp], self._stamps[bisect_left(self._stamps, stamp)]
            if held.is_open:
                del self._open[bisect_left(self._open, held.alert.id)]
        for kept in new:
            self.memory += _size(kept)
            for stamp in _stamps_of(kept):
                self.by_stamp[stamp], self.latest = kept, max(self.latest, stamp)
                insort(self._stamps, stamp)
            if kept.is_open:
                insort(self._open, kept.alert.id)


async def flush_if_able(index: AlertIndex, storage: Storage) -> None:
    """On a full disk the alerts of a deleted loop stay open, and the others are still served."""
    with contextlib.suppress(UnavailableError):
        await index.flush(storage)


def _stamps_of(kept: KeptAlert) -> set[int]:
    return {kept.alert.id, kept.clearing or kept.alert.id}


def _size(kept: KeptAlert) -> int:
    alert = kept.alert
    return ALERT_BYTES + sum(map(len, (alert.message, alert.note, *alert.loops)))
