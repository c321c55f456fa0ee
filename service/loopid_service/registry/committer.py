"""The one path by which loops change: check, journal, apply, answer.

Commits of different loops run side by side, so none waits for another's work.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable
from dataclasses import dataclass, field

import numpy as np

from loopid.arrays import Mask
from loopid.errors import LoopidError
from loopid_service.errors import UnavailableError, UnconfirmedError
from loopid_service.pacing import WRITERS, Pace
from loopid_service.registry import figures
from loopid_service.registry.admission import Admission
from loopid_service.registry.applying import SLICE, apply, pay_one_slice
from loopid_service.registry.backfills import Backfills, backfilled
from loopid_service.registry.entries import Entry, Feed, encode
from loopid_service.registry.jobs import Decision, Job, Outcome, Sequence, check_queue
from loopid_service.registry.journal import Journal
from loopid_service.registry.lines import LIGHT_SAMPLES, Batch, Lines, Waiting
from loopid_service.registry.loops import Loops
from loopid_service.settings import Settings
from loopid_service.storage.interface import Storage

log = logging.getLogger("loopid")

# The journal's backlog is counted in bytes, but is meant to bound the time of a replay. So each
# sample and each entry adds as many bytes as would take the same time to replay.
SAMPLE_COST = 16
ENTRY_COST = 4096
# So does each second spent on a commit with slow loops, whose samples take far longer.
SECOND_COST = 4 << 20


def findings_of(loop_id: str) -> str:
    """What a commit holds to change a loop's findings, which need not wait for its samples."""
    return f"{loop_id}/findings"


@dataclass(eq=False)
class Unapplied:
    """A commit that is in the journal, or may be, and is not yet in memory."""

    holds: set[str]
    after: int  # its position is later than this
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Committer:
    def __init__(self, loops: Loops, storage: Storage, settings: Settings) -> None:
        self.journal = Journal(storage)
        self.backlog = 0  # journal written since the last checkpoint began, as bytes
        self.unapplied: set[Unapplied] = set()
        self.committed = asyncio.Event()
        self.totals = {"accepted": 0, "duplicates": 0}
        self.queued = 0  # samples that are not yet answered
        self.busy = 0.0  # seconds spent applying entries
        self.answered = 0  # frames and other changes
        self._loops, self._settings = loops, settings
        self._lines = Lines(loops.slow)
        self._under_way: set[Batch] = set()
        self._changed = asyncio.Event()
        self._closed: str | None = None
        self._is_paying = False

    def submit(self, feed: Feed, sequence: Sequence | None = None) -> asyncio.Future[Outcome]:
        """Queue samples. The future is done once they are durable and applied, or refused."""
        return self._queue(Waiting(Job(feed, sequence), self._loops.distinct(feed.loops)))

    async def decide(self, loop_id: str, decision: Decision, *, findings: bool = False) -> None:
        """Make any other change to a loop, or with `findings` to those alone."""
        holds = [findings_of(loop_id)] if findings else [findings_of(loop_id), loop_id]
        await self._queue(Waiting(Job(decision, None), frozenset(holds)))

    def close(self, why: str) -> None:
        """Take no more work. `run` returns when what is queued is done, backfills aside."""
        self._closed = why
        self._changed.set()

    def check_open(self) -> None:
        if self._closed:
            raise UnavailableError(self._closed)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as commits:
                while self._lines or self._under_way or not self._closed:
                    for batch in self._lines.ready():
                        self._under_way.add(batch)
                        commits.create_task(self._commit(batch))
                    self._changed.clear()
                    await self._changed.wait()
        finally:
            self._closed = self._closed or "The server has failed: see its log."
            for batch in self._under_way:
                for job in batch.jobs:
                    job.refuse(UnconfirmedError(self._closed))
            for job in self._lines.drain():
                job.refuse(UnavailableError(self._closed))

    async def apply(self, entries: list[Entry], position: int, size: int) -> list[Mask]:
        """Apply what is journalled at a position, and return which samples were new."""
        began, pace = time.monotonic(), Pace(WRITERS)
        masks = []
        for entry in entries:
            if (mask := await apply(self._loops, entry, position, pace)) is not None:
                masks.append(mask)
            if isinstance(entry, Feed) and entry.is_watched:
                await self._read_figures(entry, pace)
        self.busy += time.monotonic() - began
        self.backlog += size + ENTRY_COST * len(entries) + SAMPLE_COST * sum(map(len, masks))
        self.committed.set()
        return masks

    async def _pay(self) -> None:
        """Finish what scans have put off, until another waits. Its commit then carries on."""
        self._is_paying, began = True, time.monotonic()
        while self._loops.owing and self.queued <= SLICE:
            await pay_one_slice(self._loops)
        self._is_paying = False
        self.busy += time.monotonic() - began

    def _queue(self, waiting: Waiting) -> asyncio.Future[Outcome]:
        job, holds = waiting
        try:
            self.check_open()
            check_queue(self.queued, job.size, must_wait=lambda: self._lines.is_held(holds))
        except UnavailableError as error:
            job.refuse(error)
        else:
            self.queued += job.size
            self._lines.add(waiting)
            self._changed.set()
        return job.answer

    async def _commit(self, batch: Batch) -> None:
        # A lone backfill does not wait: its thread would be idle for as long as frames are parsed.
        is_alone = batch.is_backfill and len(self._under_way) == 1
        if batch.samples > LIGHT_SAMPLES and len(batch.senders) == 1 and not is_alone:
            await WRITERS.give_way()
        admission = Admission(self._loops, self._settings)
        if isinstance(batch.jobs[0].work, Feed):
            jobs = [job for job in batch.jobs if _is_admitted(job, admission)]
        else:
            jobs = [job for job in batch.jobs if await _is_decided(job, admission)]
        try:
            with admission.promise():
                entries, chosen = admission.entries(), backfilled(batch, self._loops)
                if chosen and jobs:
                    masks = await self._store_backfills(entries, batch.holds, chosen)
                else:
                    masks = await self._store(entries, batch.holds)
                self._answer(jobs, masks)
        except UnavailableError as error:
            for job in jobs:
                job.refuse(error)
        self.queued -= batch.samples + len(batch.jobs)
        self.answered += len(batch.jobs)
        self._under_way.remove(batch)
        self._lines.finish(batch)
        self._changed.set()
        if self._loops.owing and not self._is_paying:
            await self._pay()

    async def _store(self, entries: list[Entry], holds: set[str]) -> list[Mask]:
        if not entries:
            return []
        encoded, commit = (
            [encode(entry) for entry in entries],
            Unapplied(holds, self.journal.position),
        )
        self.unapplied.add(commit)
        try:
            position = await self.journal.append(encoded)
        except UnavailableError:
            self._end(commit)
            raise
        began = time.monotonic()
        masks = await self.apply(entries, position, sum(map(len, encoded)))
        if not self._loops.slow.isdisjoint(holds) and sum(map(len, masks)) > LIGHT_SAMPLES:
            self.backlog += int(SECOND_COST * (time.monotonic() - began))
        self._end(commit)
        return masks

    async def _store_backfills(
        self, entries: list[Entry], holds: set[str], chosen: list[str]
    ) -> list[Mask]:
        backfills, began = Backfills(entries, chosen), time.monotonic()
        await backfills.rehearse(self._loops, self.check_open)
        self.busy += time.monotonic() - began
        masks = backfills.conclude(self._loops, await self._store(backfills.entries, holds))
        if isinstance(last := entries[-1], Feed) and last.is_watched:
            await self._read_figures(last, Pace(WRITERS))
        return masks

    async def _read_figures(self, feed: Feed, pace: Pace) -> None:
        """The frame is stored, so a failure here only leaves them unknown."""
        try:
            feed.figures = await figures.acknowledged(self._loops, feed.loops, pace)
        except UnavailableError:
            pass
        except Exception:
            log.exception("the figures of %r cannot be read", feed.loops[0])

    def _end(self, commit: Unapplied) -> None:
        self.unapplied.remove(commit)
        commit.ended.set()

    def _answer(self, jobs: list[Job[Feed | Decision]], masks: list[Mask]) -> None:
        accepted = np.concatenate(masks) if masks else np.zeros(0, bool)
        is_all_new, start = bool(accepted.all()), 0
        for job in jobs:
            length = job.size - 1
            new = length if is_all_new else int(np.count_nonzero(accepted[start : start + length]))
            start += length
            self.totals["accepted"] += new
            self.totals["duplicates"] += length - new
            told = job.work.figures if isinstance(job.work, Feed) else None
            job.settle(Outcome(new, length - new, told))


def _is_admitted(job: Job[Feed | Decision], admission: Admission) -> bool:
    assert isinstance(job.work, Feed)
    try:
        job.check_order()
        admission.admit(job.work)
    except LoopidError as error:
        job.refuse(error)
        return False
    return True


async def _is_decided(job: Job[Feed | Decision], admission: Admission) -> bool:
    """Nothing has changed yet, so even a fault fails only the request."""
    assert not isinstance(job.work, Feed)
    try:
        decided = job.work()
        if entry := await decided if isinstance(decided, Awaitable) else decided:
            admission.admit_change(entry)
    except Exception as error:
        job.refuse(error)
        return False
    return True
