"""From an opened store to a ready service, and back."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from loopid_service.alerts import duties
from loopid_service.analysis import background
from loopid_service.analysis.fitters import fitters
from loopid_service.errors import StartupError, UnavailableError
from loopid_service.kernels import load_kernels
from loopid_service.settings import Settings
from loopid_service.site.interface import Site
from loopid_service.site.standalone import Standalone

log = logging.getLogger("loopid")


class Service:
    """Starts in the background, so that `/healthz` answers while kernels compile."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.failure: BaseException | None = None
        self.on_failure: Callable[[], None] = lambda: None
        self.unchecked = _node(settings) if settings.nats else Standalone(settings)
        self._ready = False

    @property
    def site(self) -> Site:
        if not self._ready:
            why = "has failed" if self.failure else "is compiling kernels and restoring its loops"
            raise UnavailableError(f"The server {why}.")
        self.unchecked.check_ready()
        return self.unchecked

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run(self.unchecked))
        try:
            yield
        finally:
            self.unchecked.stop()
            if not self._ready:
                task.cancel()
            await asyncio.wait([task])
            fitters(self.settings).stop()
            await self.unchecked.close()

    async def _run(self, site: Site) -> None:
        try:
            await load_kernels(lazy=self.settings.lazy_kernels)
            # Frozen objects are left out of garbage collections, which keeps those short. A lone
            # server freezes its restored loops too; a node's come and go, and must be collected.
            gc.freeze()
            await site.open()
            if not self.settings.nats:
                gc.freeze()
            self._ready = True
            log.info("ready with %d loops", sum(len(r.loops.by_id) for r in site.registries()))
            reviews = asyncio.create_task(background.run(site))
            alerts = asyncio.create_task(duties.run(site))
            try:
                await site.run()
            finally:
                reviews.cancel()
                alerts.cancel()
        except StartupError as error:
            self._fail(error)
        except Exception as error:
            # Memory may now differ from the journal, and only a restart makes them agree.
            log.exception("stopping after an internal error")
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.failure, self._ready = error, False
        self.on_failure()


def _node(settings: Settings) -> Site:
    try:
        from loopid_service.cluster.node import Node
    except ModuleNotFoundError as error:
        raise StartupError("--nats needs an extra: pip install 'loopid[cluster]'.") from error
    return Node(settings)
