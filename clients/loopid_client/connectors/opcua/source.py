"""History first, then live changes."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

from asyncua import Client, Node, ua

from loopid import InputError
from loopid_client.connectors.interface import Batch, OutageError
from loopid_client.connectors.opcua.archive import Archive
from loopid_client.connectors.opcua.changes import NO_ROOM, Changes
from loopid_client.connectors.opcua.config import SourceConfig
from loopid_client.connectors.opcua.history import History
from loopid_client.connectors.opcua.limits import read_limits
from loopid_client.connectors.opcua.nodes import find_nodes
from loopid_client.connectors.opcua.session import session
from loopid_client.connectors.opcua.values import as_series, seconds
from loopid_tags.mapping import Plant
from loopid_tags.series import Silence

log = logging.getLogger("loopid")

# Seconds between batches of live changes.
TICK = 0.5
# Connections in a row that history may end by not answering, before the next goes without it.
HISTORY_TRIES = 3


class Source:
    def __init__(self, config: SourceConfig, plant: Plant) -> None:
        self._config, self._plant = config, plant
        # History is kept by the source's clock, so it does not fit values dated by another.
        self.has_history = config.history and config.time == "source"
        self._has_found_tags = False
        self._history_timeouts = 0

    async def check(self) -> dict[str, str | None]:
        async with session(self._config) as client:
            _, nodes, faults = await self._subscribe(client)
        return {**dict.fromkeys(nodes), **faults}

    async def batches(self, since: float) -> AsyncIterator[Batch]:
        config = self._config
        async with session(config) as client:
            # Subscribing comes first, so that no change falls between history and live values.
            changes, nodes, faults = await self._subscribe(client)
            self._require_tags(nodes, faults)
            log.info("subscribed to %d tags of %s", len(nodes), config.url)
            if config.history and not self.has_history:
                log.info('with time = "%s", no history is read', config.time)
            await changes.await_first_values()
            is_given_up = self._history_timeouts >= HISTORY_TRIES
            if is_given_up:
                log.warning("live values only, as history does not answer in time; raise timeout")
            if self.has_history and not is_given_up:
                archive = Archive(client, nodes, config, self._plant)
                history = History(archive, list(nodes), self._plant, changes.sample_time)
                end = max(await _clock(client, "CurrentTime") or 0.0, time.time())
                started = await _clock(client, "StartTime")
                try:
                    async for batch in history.batches(since, end, started):
                        yield batch._replace(missing=faults)
                        faults = {}
                    first = await history.join(changes.take(), end)
                except TimeoutError:
                    self._history_timeouts += 1
                    raise OutageError(f"{config.url}: its history does not answer") from None
            else:
                first = changes.take()
            self._history_timeouts = 0
            yield Batch(as_series(first), missing=faults, silence=Silence.PROVISIONAL)
            async for batch in self._live(client, changes):
                yield batch

    async def _subscribe(self, client: Client) -> tuple[Changes, dict[str, Node], dict[str, str]]:
        """The changes, the nodes that they cover, and the fault of each other tag."""
        limits = await read_limits(client)
        nodes, faults = await find_nodes(client, self._plant, self._config.root, limits)
        changes = Changes(client, nodes, self._config, self._plant)
        faults |= await changes.subscribe(limits.monitor)
        return changes, {tag: node for tag, node in nodes.items() if tag not in faults}, faults

    def _require_tags(self, nodes: dict[str, Node], faults: dict[str, str]) -> None:
        example = next((f"; {tag}: {fault}" for tag, fault in faults.items()), "")
        if not nodes and self._has_found_tags:  # as while a restarted server loads its nodes
            raise OutageError(f"{self._config.url} has lost the plant's tags{example}")
        if not nodes and any(NO_ROOM in fault for fault in faults.values()):
            raise OutageError(f"{self._config.url} has no room for more monitored items")
        if not nodes:
            raise InputError("loops", f"{self._config.url} gives none of these tags{example}")
        self._has_found_tags = True

    async def _live(self, client: Client, changes: Changes) -> AsyncIterator[Batch]:
        """Silence means unchanged only while the server runs and every subscription publishes."""
        state = client.get_node(ua.ObjectIds.Server_ServerStatus_State)
        while True:
            await asyncio.sleep(TICK)
            try:
                if await state.read_value() != ua.ServerState.Running:
                    raise OutageError(f"{self._config.url} is not in the running state")
                await changes.ask_again()
                silence = Silence.UNCHANGED if changes.are_alive() else Silence.PROVISIONAL
            except (OutageError, ua.UaError, OSError):
                yield Batch(as_series(changes.take()), silence=Silence.PROVISIONAL)
                raise
            yield Batch(as_series(changes.take()), silence=silence)


async def _clock(client: Client, name: str) -> float | None:
    """One of the times of the server's status."""
    node = client.get_node(getattr(ua.ObjectIds, f"Server_ServerStatus_{name}"))
    (data,) = await client.read_attributes([node])
    return seconds(data.Value and data.Value.Value)
