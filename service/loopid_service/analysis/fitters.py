"""Where fits run: in processes of low priority, one for each core, clear of the interpreter lock.

A process takes seconds to start and 200 MB to keep. So a server that has little to fit uses a
thread, and so does one that cannot start a process. A process that dies, hangs, or runs out of
memory or time is ended, and the next fit starts another. A thread can only be left to finish.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from loopid.engine.snapshot import Snapshot
from loopid.history.pages import PAGE_SLOTS
from loopid_service.abandonment import unless_abandoned
from loopid_service.errors import UnavailableError
from loopid_service.machine import memory_headroom
from loopid_service.processes.process import WorkerProcess
from loopid_service.settings import Settings

R = TypeVar("R")
log = logging.getLogger("loopid")

# Seconds of fitting that the thread may do in all: about what starting a process takes.
THREAD_SECONDS = 2.0
# A fit of one input over this many pages of history takes about a tenth of a second. Any larger
# would keep the thread, and slow the event loop, for too long.
SMALL_PAGES = 24
# A process gets a quarter of a core that another program wants, and all of an idle one.
NICENESS = 5
# Seconds after which a process that has had no work is ended.
IDLE_SECONDS = 600
# A process is started only with this many bytes to spare, for itself and its fits and the others.
ROOM = 1 << 30
# Seconds for which a start that failed is not tried again.
RETRY_SECONDS = 60
# Seconds that a fit may go on once its client has gone: to end it costs the start of a process.
GRACE_SECONDS = THREAD_SECONDS


class OutOfTimeError(UnavailableError):
    """A fit has reached the limit on its time."""


class Fitters:
    def __init__(self, seconds: float) -> None:
        """`seconds` is the limit on a fit."""
        self._seconds = seconds
        self._idle: dict[WorkerProcess, asyncio.TimerHandle] = {}
        self._thread_seconds, self._thread = 0.0, ThreadPoolExecutor(1, "loopid-fits")
        self._failed_at = -float("inf")

    async def run(self, job: Callable[..., R], snapshot: Snapshot, *more: Any) -> R:
        """`job(snapshot, *more)`, all of which must pickle. Only in a turn at `FITS`."""
        pages = sum(slot < PAGE_SLOTS for slot in snapshot.pages)  # the others are closed days
        is_small = len(snapshot.spec.inputs) == 1 and pages <= SMALL_PAGES
        return await self.call(job, snapshot, *more, is_small=is_small)

    async def call(self, job: Callable[..., R], *arguments: Any, is_small: bool) -> R:
        """The same for any job. One that `is_small` may be run in the thread."""
        is_thrifty = is_small and not self._idle and self._thread_seconds < THREAD_SECONDS
        if is_thrifty or (process := await self._process()) is None:
            return await self._in_thread(job, *arguments)
        try:
            outcome, value = await self._in_time(process.call(job, *arguments))
            if outcome == "exhausted":  # what it lacks may be its own room, and not the machine's
                raise UnavailableError("There is too little memory for this fit.")
        except BaseException as error:
            process.kill()
            if isinstance(error, EOFError | UnavailableError):
                log.warning("a process that fits models is to be replaced: %r", error)
            if isinstance(error, EOFError):
                raise UnavailableError("The process that fits models has died or hung.") from None
            raise
        self._idle[process] = asyncio.get_running_loop().call_later(
            IDLE_SECONDS, self._end, process
        )
        if outcome == "refused":
            raise value
        if outcome == "failed":
            raise RuntimeError(f"a fit failed in its process:\n{value}")
        return cast(R, value)

    def stop(self) -> None:
        for process in list(self._idle):
            self._end(process)

    async def _in_time(self, fit: Awaitable[R]) -> R:
        try:
            async with asyncio.timeout(self._seconds):
                return await unless_abandoned(asyncio.ensure_future(fit), GRACE_SECONDS)
        except TimeoutError:
            advice = "choose less data or a smaller search, or raise fit-timeout"
            raise OutOfTimeError(f"The fit took over {self._seconds:g} s: {advice}.") from None

    async def _in_thread(self, job: Callable[..., R], *arguments: Any) -> R:
        fit = self._thread.submit(self._timed, job, *arguments)
        try:
            return await self._in_time(asyncio.wrap_future(fit))
        except MemoryError:
            raise UnavailableError("There is too little memory for this fit.") from None
        finally:
            if fit.running():  # so that no other waits behind it
                self._thread_seconds += THREAD_SECONDS

    def _timed(self, job: Callable[..., R], *arguments: Any) -> R:
        began = time.thread_time()
        try:
            return job(*arguments)
        finally:
            self._thread_seconds += time.thread_time() - began

    async def _process(self) -> WorkerProcess | None:
        while self._idle:
            process, timer = self._idle.popitem()
            timer.cancel()
            if process.is_alive:
                return process
            process.kill()
        if time.monotonic() < self._failed_at + RETRY_SECONDS or memory_headroom() < ROOM:
            return None
        process = WorkerProcess("loopid_service.analysis.jobs", NICENESS, seconds=self._seconds)
        try:
            await process.start()
        except BaseException as error:
            process.kill()
            if not isinstance(error, OSError | EOFError):
                raise
            log.warning("fitting in a thread, since a process did not start: %r", error)
            self._failed_at = time.monotonic()
            return None
        return process

    def _end(self, process: WorkerProcess) -> None:
        self._idle.pop(process).cancel()
        process.kill()


_FITTERS = WeakKeyDictionary[asyncio.AbstractEventLoop, Fitters]()


def fitters(settings: Settings) -> Fitters:
    """Those of the server that runs on this event loop."""
    loop = asyncio.get_running_loop()
    return _FITTERS.get(loop) or _FITTERS.setdefault(loop, Fitters(settings.fit_timeout))
