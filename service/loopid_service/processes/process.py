"""The server's end of one worker process."""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from loopid_service.processes.child import Outcome

R = TypeVar("R")

# Thread pools and allocators reserve address space by the core, which would count against the
# worker's limit. The system's allocator also gives memory back after a large file.
FRUGAL = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# Seconds for a process to load its libraries, which takes about one on an idle machine.
START_SECONDS = 60
# Seconds for which a process with work to do may get no time on a core. Even at a low priority on
# a busy machine it gets some in each second, so it has been stopped, or waits for what never comes.
HUNG_SECONDS = 10
# Looks at it within that time. They are counted, so that a pause of the whole machine is no hang.
LOOKS = 10


class WorkerProcess:
    """Starting, the pipes and reaping all block, so a thread of its own does them, in order.

    It is not `multiprocessing`, which would run the program's main module again in the child, nor
    a subprocess of the event loop, which would stand still while the whole server is forked.
    """

    def __init__(
        self, module: str, niceness: int, memory_bytes: int = 0, seconds: float = 0
    ) -> None:
        """The arguments are those of `child.main`."""
        self._arguments = [module, *map(str, (niceness, memory_bytes, seconds))]
        self._thread = ThreadPoolExecutor(1, "loopid-pipe")
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = threading.Event()

    @property
    def is_alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    async def start(self) -> None:
        """Raises `OSError` or `EOFError` if the process does not become ready."""
        async with asyncio.timeout(START_SECONDS):
            await self._unless_hung(self._thread.submit(self._start))

    async def call(self, *job: Any) -> tuple[Outcome, Any]:
        """Run a function with its arguments. Raises `EOFError` if the process dies or hangs."""
        return await self._unless_hung(self._thread.submit(self._exchange, job))

    def kill(self) -> None:
        """End the process, whatever it is doing, without waiting."""
        self._killed.set()
        if self._process:
            self._process.kill()
        self._thread.submit(self._reap)
        self._thread.shutdown(wait=False)

    async def _unless_hung(self, work: Future[R]) -> R:
        answer, before, still = asyncio.wrap_future(work), None, 0
        try:
            while not (await asyncio.wait([answer], timeout=HUNG_SECONDS / LOOKS))[0]:
                ticks = self._ticks()
                before, still = ticks, still + 1 if ticks and ticks == before else 0
                if still == LOOKS:
                    raise EOFError("the process hangs")
            return answer.result()
        finally:
            answer.cancel()

    def _ticks(self) -> list[str] | None:
        """The user and the system time that it has had, where the system tells."""
        if self._process:
            with suppress(OSError):
                status = Path(f"/proc/{self._process.pid}/stat").read_text()
                return status.rpartition(")")[2].split()[11:13]
        return None

    def _start(self) -> None:
        # The child finds its modules where the server did, and has no use for the server's tokens.
        inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith("LOOPID_")}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "loopid_service.processes.child", *self._arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**inherited, **FRUGAL, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        if not self._killed.is_set():
            self._exchange(None)

    def _exchange(self, job: tuple[Any, ...] | None) -> tuple[Outcome, Any]:
        assert self._process
        assert self._process.stdin
        assert self._process.stdout
        try:
            if job:
                pickle.dump(job, self._process.stdin, pickle.HIGHEST_PROTOCOL)
                self._process.stdin.flush()
            answer: tuple[Outcome, Any] = pickle.load(self._process.stdout)
        except (OSError, pickle.UnpicklingError) as error:
            raise EOFError from error
        return answer

    def _reap(self) -> None:
        if self._process:
            # Leaving the block closes the pipes and waits. A job may be left half written.
            with suppress(OSError), self._process:
                self._process.kill()
            self._process.wait()
