"""Running a remote call in a partition, on this node or on the one that holds it."""

import asyncio
import struct
from collections.abc import Mapping
from typing import Any

from loopid.errors import LoopidError
from loopid.reports.service import Problem
from loopid_service.alerts.listing import own_acknowledging, own_alerts
from loopid_service.alerts.silence import own_silence
from loopid_service.analysis import estimates, listing, matrix, plant, watch
from loopid_service.cluster import intake
from loopid_service.cluster.connection import Connection, SilenceError
from loopid_service.cluster.lease import Lease
from loopid_service.cluster.partition import MOVING, Partition
from loopid_service.cluster.wire import Wire
from loopid_service.errors import UnavailableError, UnconfirmedError, error_of, problem_of
from loopid_service.line_protocol import writer
from loopid_service.registry.registry import Registry
from loopid_service.site.remote_call import A, R, RemoteCall
from loopid_tags.backoff import Backoff

# Seconds between looks at whether a partition has arrived at its new node.
POLL = 0.05
# A call waits out a handover between live nodes. After that it is 503, and the client retries.
HANDOVER_BACKOFF = Backoff(first=POLL, longest=POLL, give_up_after=2.0)
# A request begins with its partition and the name of its remote call.
_HEAD = struct.Struct("<H30s")
# An answer begins with one of these.
ANSWERED, REFUSED, NOT_HERE = b"+", b"-", b"?"

_REMOTE_CALLS: list[RemoteCall[Any, Any]] = [
    intake.take,
    intake.would_take,
    estimates.own_acknowledged,
    estimates.own_columns,
    listing.own_lines,
    listing.own_tally,
    listing.own_triaged_lines,
    matrix.check_served,
    matrix.own_process,
    plant.own_priorities,
    plant.own_reports,
    plant.review_fully,
    own_acknowledging,
    own_alerts,
    own_silence,
    watch.news,
    writer.latest_times,
    writer.create_loop,
]


class Dispatcher:
    def __init__(self, connection: Connection, lease: Lease, held: Mapping[int, Partition]) -> None:
        self.wire = Wire(connection, lease.node, self._answer)
        self.remote_calls = {remote_call.name: remote_call for remote_call in _REMOTE_CALLS}
        self._lease, self._held = lease, held

    def local(self, partition: int) -> Registry | None:
        """Raises `UnavailableError` if the lease has run out, since another may then hold it."""
        self._lease.check()
        held = self._held.get(partition)
        return held.registry if held else None

    async def call(self, partition: int, remote_call: RemoteCall[A, R], argument: A) -> R:
        pauses = HANDOVER_BACKOFF.pauses()
        while not (registry := self.local(partition)):
            owner, trouble = self._lease.roster.owners[partition], self._trouble(partition)
            if owner not in (None, self._lease.node):
                answer = await self._send(owner or "", partition, remote_call, argument)
                if answer.startswith(ANSWERED):
                    return remote_call.result.decode(answer[1:])
                if answer.startswith(REFUSED):
                    raise error_of(Problem.model_validate_json(answer[1:]))
                trouble = answer[1:].decode()
            if (pause := next(pauses, None)) is None:
                raise UnavailableError(trouble)
            await asyncio.sleep(pause)
        return await remote_call.function(registry, argument)

    async def _send(
        self, node: str, partition: int, remote_call: RemoteCall[A, R], argument: A
    ) -> bytes:
        head = _HEAD.pack(partition, remote_call.name.encode())
        request = head + remote_call.argument.encode(argument)
        try:
            return await self.wire.call(node, request)
        except SilenceError as error:
            if remote_call.changes:
                raise UnconfirmedError(str(error)) from None
            raise

    async def _answer(self, request: bytes) -> bytes:
        partition, name = _HEAD.unpack_from(request)
        try:
            if not (registry := self.local(partition)):
                return NOT_HERE + self._trouble(partition).encode()
            if not (remote_call := self.remote_calls.get(name.rstrip(b"\0").decode())):
                raise UnavailableError("The nodes run different versions of loopid.")
            argument = remote_call.argument.decode(request[_HEAD.size :])
            result = await remote_call.function(registry, argument)
            return ANSWERED + remote_call.result.encode(result)
        except LoopidError as error:
            return REFUSED + problem_of(error).model_dump_json().encode()

    def _trouble(self, partition: int) -> str:
        held = self._held.get(partition)
        return (held and held.trouble) or MOVING
