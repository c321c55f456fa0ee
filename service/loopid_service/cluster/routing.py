"""Getting samples to their partitions, in the order in which they came.

Each sender has one batch under way to a partition at a time. NATS may drop a message, and a frame
that overtook a lost one would turn it, when resent, into duplicates.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Ints
from loopid.errors import LoopidError
from loopid.samples import Samples
from loopid_service.cluster import intake
from loopid_service.cluster.roster import partition_of
from loopid_service.errors import UnconfirmedError
from loopid_service.registry import figures
from loopid_service.registry.admission import check_id
from loopid_service.registry.entries import Feed
from loopid_service.registry.jobs import QUEUED_SAMPLES, Job, Outcome, Sequence, check_queue
from loopid_service.site.remote_call import RemoteCall

Dispatch = Callable[[int, RemoteCall[Any, Any], Any], Awaitable[Any]]

# A batch takes no more frames once it has this many samples, which bounds the wait for its answer.
BATCH_SAMPLES = 65_536
# Sources send the same list of loops again and again. This many are remembered.
KNOWN_SCANS = 256


class _Part(NamedTuple):
    partition: int
    loops: list[str]
    places: Ints


@dataclass
class _Split:
    """A list of loops by partition, and the checks under way of it, by inputs."""

    loops: list[str]
    parts: list[_Part]
    checks: dict[object, asyncio.Future[Any]] = field(default_factory=dict)


class _Waiting(NamedTuple):
    job: Job[Feed]
    check: asyncio.Future[Any] | None


class Router:
    def __init__(
        self, partitions: int, dispatch: Dispatch, check_lease: Callable[[], None]
    ) -> None:
        self.totals = {"accepted": 0, "duplicates": 0}
        self._dispatch, self._check_lease, self._queued = dispatch, check_lease, 0
        self._partitions = partitions
        self._lanes: dict[tuple[int, object], deque[_Waiting]] = {}  # by partition and sender
        self._carriers: set[asyncio.Task[None]] = set()
        self._splits: dict[tuple[object, ...], _Split] = {}

    def submit(self, feed: Feed, sequence: Sequence | None) -> asyncio.Future[Outcome]:
        job = Job(feed, sequence)
        try:
            self._check_lease()
            check_queue(self._queued, job.size, must_wait=lambda: True)
            job.check_order()
            if not feed.loops:
                job.settle(Outcome(0, 0))
            elif len(feed.loops) == 1:
                self._queue(partition_of(feed.loops[0], self._partitions), _Waiting(job, None))
            else:
                self._scatter(job)
        except LoopidError as error:
            job.refuse(error)
        return job.answer

    def _scatter(self, whole: Job[Feed]) -> None:
        """No partition stores its part of a scan until all have said that they would."""
        samples, split = whole.work.samples, self._split(whole.work.loops)
        check = self._check(split, samples.inputs) if len(split.parts) > 1 else None
        answers = []
        for partition, loops, places in split.parts:
            part = Feed(loops, _taken(samples, places), is_watched=whole.work.is_watched)
            job = Job(part, whole.sequence)
            self._queue(partition, _Waiting(job, check))
            answers.append(job.answer)
        gathered = asyncio.gather(*answers, return_exceptions=True)
        gathered.add_done_callback(lambda done: _conclude(whole, done.result()))

    def _split(self, loops: list[str]) -> _Split:
        key = len(loops), loops[0], loops[-1]
        split = self._splits.get(key)
        if split is None or split.loops != loops:
            count = self._partitions
            homes = np.array([partition_of(check_id(loop, "loops"), count) for loop in loops])
            places = {home: np.flatnonzero(homes == home) for home in np.unique(homes).tolist()}
            parts = [_Part(home, [loops[i] for i in at], at) for home, at in places.items()]
            split = self._splits[key] = _Split(loops, parts)
            while len(self._splits) > KNOWN_SCANS or self._remembered() > QUEUED_SAMPLES:
                del self._splits[next(iter(self._splits))]
        return split

    def _remembered(self) -> int:
        return sum(len(split.loops) for split in self._splits.values())

    def _check(self, split: _Split, inputs: tuple[str, ...] | None) -> asyncio.Future[Any]:
        if inputs not in split.checks:
            calls = [
                self._dispatch(p.partition, intake.would_take, (p.loops, inputs))
                for p in split.parts
            ]
            split.checks[inputs] = asyncio.gather(*calls)
            # If every job is refused first, none reads the outcome, and asyncio would log an error.
            split.checks[inputs].add_done_callback(lambda _: split.checks.pop(inputs).exception())
        return split.checks[inputs]

    def _queue(self, partition: int, waiting: _Waiting) -> None:
        self._queued += waiting.job.size
        key = partition, waiting.job.sequence or waiting.job
        if key not in self._lanes:
            self._lanes[key] = deque()
            carrier = asyncio.create_task(self._carry(key))
            self._carriers.add(carrier)
            carrier.add_done_callback(self._carriers.remove)
        self._lanes[key].append(waiting)

    async def _carry(self, key: tuple[int, object]) -> None:
        lane = self._lanes[key]
        try:
            while lane:
                if check := lane[0].check:
                    await asyncio.wait([check])
                if jobs := self._next_batch(lane):
                    await self._deliver(key[0], jobs)
        finally:
            del self._lanes[key]

    def _next_batch(self, lane: deque[_Waiting]) -> list[Job[Feed]]:
        jobs, size = [], 0
        while lane and size < BATCH_SAMPLES and (not lane[0].check or lane[0].check.done()):
            job, check = lane.popleft()
            self._queued -= job.size
            try:
                job.check_order()
                if check:
                    check.result()
            except LoopidError as error:
                job.refuse(error)
            else:
                jobs.append(job)
                size += job.size
        return jobs

    async def _deliver(self, partition: int, jobs: list[Job[Feed]]) -> None:
        results: list[intake.Result] = [UnconfirmedError("The node has failed.")] * len(jobs)
        try:
            results = await self._dispatch(partition, intake.take, [job.work for job in jobs])
        except LoopidError as error:
            results = [error] * len(jobs)
        finally:
            for job, result in zip(jobs, results, strict=True):
                if isinstance(result, Outcome):
                    self.totals["accepted"] += result.accepted
                    self.totals["duplicates"] += result.duplicates
                    job.settle(result)
                else:
                    job.refuse(result)


def _taken(samples: Samples, places: Ints) -> Samples:
    """A lone sample is held as floats."""
    part = samples.take(places)
    return part._replace(columns=part.table()[0].tolist()) if len(places) == 1 else part


def _joined(parts: list[Outcome], is_watched: bool) -> Outcome:
    accepted, duplicates, told = zip(*parts, strict=True)
    if not is_watched:
        return Outcome(sum(accepted), sum(duplicates))
    found = figures.blank()
    for part in filter(None, told):
        figures.extend(found, part)
    return Outcome(sum(accepted), sum(duplicates), found)


def _conclude(whole: Job[Feed], results: list[Outcome | BaseException]) -> None:
    stored = [result for result in results if isinstance(result, Outcome)]
    errors = [result for result in results if isinstance(result, LoopidError)]
    unsure = [error for error in errors if isinstance(error, UnconfirmedError)]
    if not errors:
        whole.settle(_joined(stored, whole.work.is_watched))
    elif unsure or not stored:
        whole.refuse((unsure or errors)[0])
    else:
        whole.refuse(UnconfirmedError(f"Only part of the scan was stored. {errors[0]}"))
