"""From an opened store to a ready service, and back."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from loopid.errors import StateError
from loopid_service.analysis import analyst
from loopid_service.errors import StartupError, UnavailableError
from loopid_service.kernels import load_kernels
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_service.storage.sqlite import SqliteStorage

log = logging.getLogger("loopid")


class Service:
    """Starts in the background, so that `/healthz` answers while kernels compile."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.failure: BaseException | None = None
        self.on_failure: Callable[[], None] = lambda: None
        self._registry = Registry(SqliteStorage(settings.data_dir), settings)
        self._ready = False

    @property
    def registry(self) -> Registry:
        if not self._ready:
            why = "has failed" if self.failure else "is compiling kernels and restoring its loops"
            raise UnavailableError(f"The server {why}.")
        return self._registry

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            self._registry.close()
            if not self._ready:
                task.cancel()
            await asyncio.wait([task])
            await self._registry.storage.close()

    async def _run(self) -> None:
        try:
            await load_kernels(lazy=self.settings.lazy_kernels)
            await self._registry.checkpointer.restore()
            gc.freeze()  # or every full collection would stall on the libraries' objects
            self._ready = True
            log.info("ready with %d loops", len(self._registry.loops.members))
            reviews = asyncio.create_task(analyst.run(self._registry))
            try:
                await self._registry.run()
            finally:
                reviews.cancel()
        except UnavailableError as error:
            log.warning("the last checkpoint failed, so the next start will replay: %s", error)
        except StateError as error:
            self._fail(StartupError(f"Cannot restore {self.settings.data_dir}: {error}."))
        except Exception as error:
            # Memory may now differ from the journal, and only a restart makes them agree.
            log.exception("stopping after an internal error")
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.failure, self._ready = error, False
        self.on_failure()
