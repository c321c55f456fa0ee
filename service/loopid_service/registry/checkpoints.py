"""Saving loops a few at a time while samples flow."""

import asyncio
import contextlib
import logging
import time

from loopid.engine import codec
from loopid_service.errors import RETRY_AFTER, UnavailableError
from loopid_service.pacing import SLICE_TIME, WRITERS
from loopid_service.registry.committer import Committer, Unapplied, findings_of
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.kept import KeptEntries
from loopid_service.registry.loops import Loops
from loopid_service.settings import Settings
from loopid_service.storage.interface import Checkpoint, Storage

log = logging.getLogger("loopid")

# Bytes saved in one transaction; an acknowledgement may have to wait behind it.
GENTLE_SLICE = 128 << 10
HURRIED_SLICE = 1 << 20
# A large plant lets the journal reach this share of its state before writing all of that again.
JOURNAL_SHARE = 0.25
# A checkpoint goes gently, resting this many times as long as it works, while at that pace the
# journal would grow by less than this share of its limit before the end.
REST_RATIO = 0.5
GROWTH = 0.5
# The share of that growth by which a burst may get ahead before the checkpoint hurries.
BURST = 1 / 16
# The section that keeps a loop's line in the list, so that a restart need not judge it again.
SUMMARY = "summary"
# The section with the journal position at which the loop's present life began.
BORN = "born"


class Checkpointer:
    def __init__(
        self, loops: Loops, committer: Committer, storage: Storage, settings: Settings
    ) -> None:
        self._loops, self._committer = loops, committer
        self._storage, self._settings = storage, settings
        self.kept = KeptEntries()

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._settings.checkpoint_interval):
                    while self._committer.backlog < self._limit():
                        self._committer.committed.clear()
                        await self._committer.committed.wait()
            try:
                await self.save_all(gentle=True)
            except UnavailableError as error:
                log.warning("checkpoint failed: %s", error)
                await asyncio.sleep(RETRY_AFTER)

    async def save_all(self, *, gentle: bool = False) -> None:
        """Save every loop that has changed, then trim the journal to where that began."""
        committer, loops = self._committer, self._loops
        if not (backlog := committer.backlog):
            return
        position = min((c.after for c in committer.unapplied), default=committer.journal.position)
        waiting = [*loops.by_id, *(name for name in loops.deleted if name not in loops.by_id)]
        set_aside = set(loops.set_aside)
        allowed, behind, total = GROWTH * self._limit(), 0.0, len(waiting)
        while waiting:
            began, journal, left = time.monotonic(), committer.backlog, len(waiting)
            if gentle and behind < BURST * allowed:
                await self._save_slice(waiting, GENTLE_SLICE)
                await asyncio.sleep(REST_RATIO * (time.monotonic() - began))
            else:
                await self._save_slice(waiting, HURRIED_SLICE)
            behind += committer.backlog - journal - allowed * (left - len(waiting)) / total
            behind = min(max(behind, 0.0), 2 * BURST * allowed)
        await self.kept.save(self._storage, set_aside)
        await self._storage.trim(position)
        committer.backlog -= backlog

    def _limit(self) -> float:
        return max(self._settings.checkpoint_bytes, JOURNAL_SHARE * self._loops.state_bytes)

    async def _save_slice(self, waiting: list[str], most_bytes: int) -> None:
        loops, size = self._loops, 0
        taken: list[tuple[LoopEntry, Checkpoint]] = []
        deleted = []
        while commit := self._unapplied(waiting[-1]):
            await commit.ended.wait()
        end = time.monotonic() + 2 * SLICE_TIME
        while waiting and size < most_bytes and not self._unapplied(waiting[-1]):
            loop_id = waiting.pop()
            if loop_id in loops.deleted:
                loops.deleted.remove(loop_id)
                deleted.append(loop_id)
            loop_entry = loops.by_id.get(loop_id)
            if loop_entry and loops.index["dirty"][loop_entry.handle]:
                loops.index["dirty"][loop_entry.handle] = False
                saved = _checkpoint(loop_entry, self._committer.journal.position)
                taken.append((loop_entry, saved))
                size += len(saved.state) + sum(map(len, saved.attachments.values()))
            if time.monotonic() > end:
                break
        if not (taken or deleted):
            await WRITERS.give_way()
            return
        try:
            await self._storage.checkpoint([saved for _, saved in taken], deleted)
        except BaseException:
            loops.deleted.update(deleted)
            loops.index["dirty"][[loop_entry.handle for loop_entry, _ in taken]] = True
            raise
        for loop_entry, saved in taken:
            loop_entry.stored = True
            for name, content in saved.attachments.items():
                if loop_entry.unsaved.get(name) is content:
                    del loop_entry.unsaved[name]
            if saved.attachments:
                loops.count_fits(loop_entry)

    def _unapplied(self, loop_id: str) -> Unapplied | None:
        """A commit that the loop's state lacks, or has only in part."""
        names = loop_id, findings_of(loop_id)
        return next((c for c in self._committer.unapplied if not c.holds.isdisjoint(names)), None)


def _checkpoint(loop_entry: LoopEntry, position: int) -> Checkpoint:
    sections = {BORN: b"%d" % loop_entry.born}
    if loop_entry.summary:
        sections[SUMMARY] = loop_entry.summary.model_dump_json().encode()
    state = codec.encode(loop_entry.spec, loop_entry.copy(), sections)
    return Checkpoint(loop_entry.id, position, state, {**loop_entry.unsaved})
