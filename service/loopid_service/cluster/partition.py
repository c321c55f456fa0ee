"""One partition while this node holds it: restored, served, and let go."""

import asyncio
import logging

from loopid.errors import StateError
from loopid_service.cluster.connection import Connection
from loopid_service.cluster.lease import Lease
from loopid_service.cluster.storage import JetStreamStorage
from loopid_service.cluster.stream import FencedStream
from loopid_service.errors import UnavailableError
from loopid_service.registry.memory import MemoryBudget
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_tags.backoff import Backoff

log = logging.getLogger("loopid")

MOVING = "This part of the cluster is moving to another node."
# While JetStream is away the partition's loops are not served, so the pauses do not grow.
RESTORE_BACKOFF = Backoff(first=0.5, longest=0.5)
# Seconds between tries when the stored data are damaged, which takes an operator to mend.
DAMAGED_PAUSE = 60.0


class Partition:
    """`registry` is None while the partition is being restored, and once it has been let go."""

    def __init__(
        self,
        number: int,
        connection: Connection,
        lease: Lease,
        settings: Settings,
        budget: MemoryBudget,
    ) -> None:
        self.number, self.is_wanted = number, True
        self.registry: Registry | None = None
        self.trouble = ""
        self.is_damaged = False
        self._connection, self._lease, self._settings = connection, lease, settings
        self._budget, self._busy = budget, 0.0
        self.task = asyncio.create_task(self._run())

    @property
    def busy(self) -> float:
        return self._busy + (self.registry.committer.busy if self.registry else 0.0)

    def release(self) -> None:
        """Finish what is queued. The next holder replays the journal, as after a crash."""
        if self.registry:
            self.registry.close(MOVING)
        elif self.is_wanted:
            self.task.cancel()
        self.is_wanted = False
        self._withdraw()

    def abandon(self) -> None:
        self.release()
        self.task.cancel()

    def _withdraw(self) -> None:
        self._busy, self.registry = self.busy, None

    async def _run(self) -> None:
        pauses = RESTORE_BACKOFF.pauses()
        while self.is_wanted:
            stream = FencedStream(self._connection, self.number, self._lease.check)
            storage = JetStreamStorage(stream)
            registry = Registry(storage, self._settings, self._budget)
            registry.loops.alerts.number = self.number
            try:
                is_served = await self._serve(stream, storage, registry)
            finally:
                self._budget.tenants.discard(registry.loops)
            if not is_served:
                await asyncio.sleep(DAMAGED_PAUSE if self.is_damaged else next(pauses))

    async def _serve(
        self, stream: FencedStream, storage: JetStreamStorage, registry: Registry
    ) -> bool:
        """Until the partition is let go or lost. False if it could not be restored."""
        try:
            await storage.open()
            await registry.restore()
        except (UnavailableError, StateError) as error:
            self._complain(stream.name, error)
            return False
        log.info("serving %s, with %d loops", stream.name, len(registry.loops.by_id))
        self.registry, self.trouble, self.is_damaged = registry, "", False
        fenced = asyncio.create_task(self._close_when_lost(stream, registry))
        try:
            await registry.run()
        finally:
            fenced.cancel()
            self._withdraw()
            await storage.close()
        return True

    async def _close_when_lost(self, stream: FencedStream, registry: Registry) -> None:
        await stream.lost.wait()
        log.warning("another node has claimed %s", stream.name)
        registry.close(MOVING)
        self._withdraw()

    def _complain(self, stream: str, error: Exception) -> None:
        trouble = f"The stream {stream} cannot be restored: {str(error).rstrip('.')}."
        self.is_damaged = isinstance(error, StateError)
        if trouble != self.trouble:
            log.log(logging.ERROR if self.is_damaged else logging.WARNING, "%s", trouble)
        self.trouble = trouble
