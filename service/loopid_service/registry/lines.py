"""Which waiting changes may go ahead together.

Each sender's changes wait in a line of their own, and keep their order. A commit holds its loops
from its checks until it has been applied, so a change waits only for its own sender and its own
loops.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from loopid_service.registry.applying import SLICE
from loopid_service.registry.entries import Feed
from loopid_service.registry.jobs import Decision, Job

# Frames of quick loops are light up to this many samples of one sender. Those of all senders
# share a commit and a kernel call.
LIGHT_SAMPLES = 256
# A commit takes no more frames once it has this many frames or samples, which bounds its time on
# the event loop and the wait for it.
COMMIT_FRAMES = 1024
COMMIT_SAMPLES = 65_536
# A backfill takes more, since it runs in a thread and holds only its own loop. Its kernels rest
# during each commit's write, for about a tenth of the time that they take for this many.
BACKFILL_SAMPLES = 4 * COMMIT_SAMPLES


class Waiting(NamedTuple):
    job: Job[Feed | Decision]
    holds: frozenset[str]


@dataclass(eq=False)
class Batch:
    """The jobs of one commit: a decision, or frames."""

    jobs: list[Job[Feed | Decision]] = field(default_factory=list)
    holds: set[str] = field(default_factory=set)
    # A plant's scans share one set, so that telling a repeat takes no pass over it.
    last_holds: frozenset[str] = frozenset()
    senders: list[object] = field(default_factory=list)
    samples: int = 0
    is_backfill: bool = False  # many samples, all of one loop
    is_watched: bool = False  # some frame's sender is to be told of the loops just after it

    def add(self, waiting: Waiting) -> None:
        self.jobs.append(waiting.job)
        if waiting.holds is not self.last_holds:
            self.holds |= waiting.holds
        self.last_holds = waiting.holds
        self.samples += waiting.job.size - 1

    @property
    def is_full(self) -> bool:
        most = BACKFILL_SAMPLES if self.is_backfill else COMMIT_SAMPLES
        return len(self.jobs) >= COMMIT_FRAMES or self.samples >= most


class Lines:
    def __init__(self, slow: set[str]) -> None:
        """`slow` is kept up to date by its owner, and names the loops of slow kinds."""
        self._slow = slow
        self._lines: dict[object, deque[Waiting]] = {}
        self._held: set[str] = set()
        self._sending: set[object] = set()  # senders with a commit under way
        self._shared: Batch | None = None

    def __bool__(self) -> bool:
        return bool(self._lines)

    def add(self, waiting: Waiting) -> None:
        sender = waiting.job.sequence or waiting.job
        (self._lines.get(sender) or self._lines.setdefault(sender, deque())).append(waiting)

    def is_held(self, loops: frozenset[str]) -> bool:
        return not self._held.isdisjoint(loops)

    def ready(self) -> Iterator[Batch]:
        """Take every batch that can start now. Give each back with `finish`."""
        # Loops that an earlier sender waits for: short frames would otherwise starve a scan.
        reserved: set[str] = set()
        shared = None if self._shared else Batch()
        for sender, line in list(self._lines.items()):
            if sender in self._sending:
                continue
            batch = self._front(line, reserved)
            if batch.jobs and not self._is_light(batch):
                self._start(sender, batch, batch)
                yield batch
            elif batch.jobs and shared and len(shared.jobs) + shared.samples < SLICE:
                self._start(sender, batch, shared)
                shared.jobs += batch.jobs
                shared.holds |= batch.holds
                shared.samples += batch.samples
            else:
                reserved |= line[0].holds
        if shared and shared.jobs:
            self._shared = shared
            yield shared

    def finish(self, batch: Batch) -> None:
        self._held -= batch.holds
        self._sending.difference_update(batch.senders)
        if batch is self._shared:
            self._shared = None

    def drain(self) -> list[Job[Feed | Decision]]:
        lines, self._lines = self._lines, {}
        return [waiting.job for line in lines.values() for waiting in line]

    def _front(self, line: deque[Waiting], reserved: set[str]) -> Batch:
        """As much of a line as could start now, in one commit."""
        batch = Batch()
        for waiting in line:
            job, holds = waiting
            is_same = bool(batch.jobs) and (
                len(holds) == len(batch.holds)
                and (holds is batch.last_holds or holds == batch.holds)
            )
            if not is_same and (self.is_held(holds) or not reserved.isdisjoint(holds)):
                break
            if not isinstance(job.work, Feed):
                if not batch.jobs:
                    batch.add(waiting)
                break
            # A backfill shares its commit only with further frames of its loop.
            is_other = bool(batch.jobs) and not is_same
            if is_other and (batch.is_backfill or self._is_backfill(holds, job.size - 1)):
                break
            # Only a backfill's last state is ever applied, so only its last frame can be watched.
            if batch.is_watched and self._may_rehearse(batch, waiting):
                break
            batch.add(waiting)
            batch.is_watched |= job.work.is_watched
            batch.is_backfill = self._is_backfill(batch.holds, batch.samples)
            if batch.is_full:
                break
        return batch

    def _is_backfill(self, loops: set[str] | frozenset[str], samples: int) -> bool:
        if samples <= LIGHT_SAMPLES or len(loops) != 1:
            return False
        return samples > SLICE or not self._slow.isdisjoint(loops)

    def _may_rehearse(self, batch: Batch, more: Waiting) -> bool:
        samples = batch.samples + more.job.size - 1
        if more.holds == batch.holds and self._is_backfill(more.holds, samples):
            return True
        return samples > LIGHT_SAMPLES and not self._slow.isdisjoint(batch.holds | more.holds)

    def _is_light(self, batch: Batch) -> bool:
        """Reading a watched frame's loops may take a thread, for which others must not wait."""
        is_frames = isinstance(batch.jobs[0].work, Feed) and not batch.is_watched
        return is_frames and batch.samples <= LIGHT_SAMPLES and self._slow.isdisjoint(batch.holds)

    def _start(self, sender: object, front: Batch, commit: Batch) -> None:
        """The sender goes to the back, so that it cannot keep a loop from another."""
        line = self._lines.pop(sender)
        for _ in front.jobs:
            line.popleft()
        if line:
            self._lines[sender] = line
        self._held |= front.holds
        self._sending.add(sender)
        commit.senders.append(sender)
