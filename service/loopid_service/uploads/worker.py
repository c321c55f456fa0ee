"""The queue of uploads, and the limits under which each is read."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, TypeVar, cast

from loopid.errors import InputError
from loopid_service.errors import UnavailableError
from loopid_service.processes.process import WorkerProcess
from loopid_service.settings import Settings
from loopid_service.web.traffic import BODIES_AT_ONCE

log = logging.getLogger("loopid")

Q = TypeVar("Q")
R = TypeVar("R")

# The worker gets about a tenth of a core that the server also wants. With less it would run out of
# time on a busy machine.
NICENESS = 10
# Files in hand, the one being read included: enough for a script that sends a folder at once.
MAX_FILES = 32
# The worker stays warm while a user goes from a preview to the upload, and then frees its memory.
IDLE_SECONDS = 300

_BUSY = "Too many files are waiting to be read."
_ADVICE = "export fewer tags or a shorter period, or send it with `loopid replay`"


class Worker:
    """Reads one file at a time in a child process, which is started when it is first needed."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._turn = asyncio.Lock()
        self._sizes: list[int] = []
        self._process: WorkerProcess | None = None
        self._idle: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[bytes, Q], R], data: bytes, query: Q) -> R:
        """`job(data, query)`, in the child. Cancelling this drops the job, queued or begun.

        Raises `InputError` if the job does, or if it crashes or runs out of memory or time, and
        `UnavailableError` if the queue is full or its turn does not come in time.
        """
        async with self._in_turn(len(data)):
            try:
                refusal, value = await self._attempt(job, data, query)
            except BaseException:
                self.stop()  # It may still be at work, and its answer must not reach the next.
                raise
            self._idle = asyncio.get_running_loop().call_later(IDLE_SECONDS, self.stop)
        if refusal:
            raise value
        return cast(R, value)

    def stop(self) -> None:
        """End the child. The next job starts another."""
        if self._process:
            self._process.kill()
            self._process = None

    @asynccontextmanager
    async def _in_turn(self, size: int) -> AsyncIterator[None]:
        most_bytes = BODIES_AT_ONCE * self._settings.max_body_bytes
        if len(self._sizes) >= MAX_FILES or sum(self._sizes) + size > most_bytes:
            raise UnavailableError(_BUSY)
        self._sizes.append(size)
        try:
            try:
                async with asyncio.timeout(self._settings.file_timeout):
                    await self._turn.acquire()
            except TimeoutError:
                raise UnavailableError(_BUSY) from None
            try:
                if self._idle:
                    self._idle.cancel()
                yield
            finally:
                self._turn.release()
        finally:
            self._sizes.remove(size)

    async def _attempt(self, *job: Any) -> tuple[bool, Any]:
        """Whether the job refused its file, and its error or its result. Raises if it broke."""
        process, seconds = await self._ready(), self._settings.file_timeout
        memory = f"{self._settings.file_memory_bytes >> 20} MiB (--file-memory-bytes)"
        try:
            async with asyncio.timeout(seconds):
                outcome, value = await process.call(*job)
        except TimeoutError:
            cause = f"took over {seconds:g} s to read (--file-timeout)"
            raise InputError("file", f"{cause}: {_ADVICE}") from None
        except EOFError:
            log.warning("the process that reads files died on one")
            cause = f"stopped its reader, so it is damaged or needs over {memory}"
            raise InputError("file", f"{cause}: {_ADVICE}") from None
        if outcome == "exhausted":
            raise InputError("file", f"needs over {memory} to read: {_ADVICE}")
        if outcome == "failed":
            log.error("the reader failed on a file:\n%s", value)
            raise InputError("file", "made the reader fail; the server's log has the cause")
        return outcome == "refused", value

    async def _ready(self) -> WorkerProcess:
        if self._process and self._process.is_alive:
            return self._process
        self.stop()
        settings = self._settings
        process = self._process = WorkerProcess(
            "loopid_tags.files.reader", NICENESS, settings.file_memory_bytes, settings.file_timeout
        )
        try:
            await process.start()
        except (OSError, EOFError) as error:
            log.error("the process that reads files did not start: %r", error)
            raise UnavailableError("The process that reads files did not start.") from None
        return process
