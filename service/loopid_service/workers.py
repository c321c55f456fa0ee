"""Threads for work that is too long for the event loop, shared out fairly between loops."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar
from weakref import WeakKeyDictionary

from loopid_service.abandonment import check_wanted, unless_abandoned
from loopid_service.errors import UnavailableError
from loopid_service.machine import usable_cores

R = TypeVar("R")


def unwatched(task: asyncio.Future[R]) -> asyncio.Future[R]:
    """Its caller may go, and an error that nobody reads would be logged."""
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return task


@dataclass
class _Turns:
    waiting: dict[object, deque[asyncio.Future[None]]] = field(default_factory=dict)
    working: set[object] = field(default_factory=set)


class Workers:
    """A few threads, at which keys take turns. A key is usually a loop's id.

    A key has one job at work at a time, and then goes to the back. A job whose client goes
    before its turn never starts. A thread that has started runs to its end.
    """

    def __init__(self, name: str, threads: int, most_waiting: int) -> None:
        self._name, self._count, self._most_waiting = name, threads, most_waiting
        self._threads = ThreadPoolExecutor(threads, f"loopid-{name}")
        self._turns = WeakKeyDictionary[asyncio.AbstractEventLoop, _Turns]()

    async def run(self, key: object, work: Callable[[], R]) -> R:
        """Call `work` in a thread, in the key's turn."""
        return await self.in_turn(key, lambda: self.in_thread(work))

    async def in_turn(self, key: object, job: Callable[[], Awaitable[R]]) -> R:
        """For a job that must first fetch its data, which it should not hold while it waits."""
        turns = self._turns.setdefault(asyncio.get_running_loop(), _Turns())
        await self._wait(turns, key)

        async def work() -> R:
            try:
                return await job()
            finally:
                self._end(turns, key)

        # The task gets no name here: through its error's traceback that would make a cycle, which
        # would keep the job's data until the next garbage collection.
        return await asyncio.shield(unwatched(asyncio.ensure_future(work())))

    def in_thread(self, work: Callable[[], R]) -> Awaitable[R]:
        """Only for a job that has its turn."""
        return asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def _wait(self, turns: _Turns, key: object) -> None:
        check_wanted()
        line = turns.waiting.setdefault(key, deque())
        if len(line) >= self._most_waiting:
            raise UnavailableError(f"{len(line)} such {self._name} are waiting already.")
        turn = asyncio.get_running_loop().create_future()
        line.append(turn)
        self._hand_out(turns)
        try:
            await unless_abandoned(turn)
        except BaseException:
            if not turn.cancel() and not turn.cancelled():
                self._end(turns, key)
            elif turn in line:
                line.remove(turn)
            raise

    def _end(self, turns: _Turns, key: object) -> None:
        turns.working.remove(key)
        if key in turns.waiting:
            turns.waiting[key] = turns.waiting.pop(key)
        self._hand_out(turns)

    def _hand_out(self, turns: _Turns) -> None:
        while len(turns.working) < self._count:
            key = next((key for key in turns.waiting if key not in turns.working), None)
            if key is None:
                return
            line = turns.waiting[key]
            if line and not (turn := line.popleft()).cancelled():
                turns.working.add(key)
                turn.set_result(None)
            if not line:
                del turns.waiting[key]


# Each kind of work has threads of its own, so that readers cannot take those that samples need.
# Three for kernels: the slices of two backfills then leave one for a slow kind's single sample.
KERNELS = Workers("updates", threads=3, most_waiting=1)
# Learning a slow kind again from its history may take seconds, which samples must not wait behind.
CORRECTIONS = Workers("corrections", threads=2, most_waiting=1)
# A turn at a fit is mostly spent in a process, of which there is one for each core, up to a number
# beyond which the event loop could not keep them busy.
FITTERS = min(usable_cores(), 8)
FITS = Workers("fits", threads=FITTERS, most_waiting=256)
# The others run Python, and each such thread makes the event loop wait for the interpreter.
REPORTS = Workers("reports", threads=2, most_waiting=1024)
# A comparison of a plant's loops holds them all, so one is made at a time. Its key is its search.
COMPARISONS = Workers("comparisons", threads=1, most_waiting=1024)
# An import checks and writes half a megabyte. Samples would wait for the disk behind several.
IMPORTS = Workers("imports", threads=1, most_waiting=64)
# A job here holds its request's body while it waits, so fewer may. Its key is one of those below.
BODIES = Workers("bodies", threads=2, most_waiting=64)
READING, WRITING = "reading", "writing"
