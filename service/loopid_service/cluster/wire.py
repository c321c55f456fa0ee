"""Calls between nodes, of any size and duration, as plain NATS messages."""

import asyncio
import contextlib
import itertools
import logging
import struct
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from nats.aio.msg import Msg

from loopid_service.abandonment import Departure, client_gone, is_abandoned_before
from loopid_service.cluster.connection import CHUNK, Connection, SilenceError
from loopid_service.errors import UnavailableError

log = logging.getLogger("loopid")

# A fit may take long, so a call has no timeout. Instead its node sends a pulse this often, in
# seconds, and the caller gives up after missing several.
PULSE = 1.0
SILENCE = 4.0
# A message's place in its request or answer, and the number of them: none for a pulse.
_PLACE = struct.Struct("<II")
# From a node at work, this is a pulse. To it, it says that the caller's client has gone.
_EMPTY = _PLACE.pack(0, 0)


@dataclass(slots=True)
class _PendingCall:
    heard: asyncio.Timeout
    answer: asyncio.Future[bytes]
    pieces: list[bytes] = field(default_factory=list)


class Wire:
    def __init__(
        self, connection: Connection, node: str, answer: Callable[[bytes], Awaitable[bytes]]
    ) -> None:
        self._connection, self._node, self._answer = connection, node, answer
        self._numbers = itertools.count()
        self._calls: dict[str, _PendingCall] = {}
        self._arriving: dict[str, list[bytes]] = {}
        self._working: dict[str, asyncio.Task[None]] = {}
        self._abandoned: dict[str, asyncio.Event] = {}

    async def listen(self) -> None:
        await self._connection.subscribe(self._subject(self._node), self._on_request)
        await self._connection.subscribe(f"{self._subject(self._node)}.*", self._on_answer)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(PULSE)
            with contextlib.suppress(UnavailableError):
                for caller in list(self._working):
                    await self._connection.publish(caller, _EMPTY)

    async def drain(self) -> None:
        if self._working:
            await asyncio.wait(self._working.values(), timeout=PULSE)

    async def call(self, node: str, request: bytes) -> bytes:
        """Raises `SilenceError` if the node may have had it, and else `UnavailableError`.

        If the request's client goes, the node is told, and stops where it would for one of its own.
        """
        reply = f"{self._subject(self._node)}.{next(self._numbers)}"
        try:
            async with asyncio.timeout(SILENCE) as heard:
                call = self._calls[reply] = _PendingCall(
                    heard, asyncio.get_running_loop().create_future()
                )
                await self._send(self._subject(node), request, reply)
                if await is_abandoned_before(call.answer):
                    with contextlib.suppress(UnavailableError):  # the silence will end the call
                        await self._connection.publish(self._subject(node), _EMPTY, reply)
                return await call.answer
        except TimeoutError:
            raise SilenceError("The node that holds this part of the cluster is silent.") from None
        finally:
            self._calls.pop(reply).answer.cancel()

    def _subject(self, node: str) -> str:
        return f"{self._connection.name}.node.{node}"

    async def _send(self, subject: str, data: bytes, reply: str = "") -> None:
        starts = range(0, len(data), CHUNK)
        for place, start in enumerate(starts):
            piece = _PLACE.pack(place, len(starts)) + data[start : start + CHUNK]
            await self._connection.publish(subject, piece, reply)

    async def _on_request(self, message: Msg) -> None:
        caller = message.reply
        if message.data == _EMPTY:
            if caller in self._abandoned:
                self._abandoned[caller].set()
            return
        pieces = self._arriving.pop(caller, [])
        if (request := _gather(pieces, message.data)) is not None:
            self._abandoned[caller] = asyncio.Event()
            self._working[caller] = asyncio.create_task(self._work(caller, request))
        else:
            self._arriving[caller] = pieces
            asyncio.get_running_loop().call_later(SILENCE, self._arriving.pop, caller, None)

    async def _work(self, caller: str, request: bytes) -> None:
        client_gone.set(Departure(self._abandoned[caller].wait))
        try:
            with contextlib.suppress(UnavailableError):  # the caller will notice the silence
                await self._send(caller, await self._answer(request))
        except Exception:
            log.exception("a call from another node failed")
        finally:
            del self._working[caller]
            self._abandoned.pop(caller).set()  # which ends any watch of it

    async def _on_answer(self, message: Msg) -> None:
        call = self._calls.get(message.subject)
        if call is None or call.answer.done() or call.heard.expired():
            return
        call.heard.reschedule(asyncio.get_running_loop().time() + SILENCE)
        if not message.data:  # NATS says that nobody listens there
            gone = "The node that held this part of the cluster is gone; another will take over."
            call.answer.set_exception(UnavailableError(gone))
        elif (answer := _gather(call.pieces, message.data)) is not None:
            call.answer.set_result(answer)


def _gather(pieces: list[bytes], data: bytes) -> bytes | None:
    """Add a piece, and return the whole message if it is complete. After a lost piece, never."""
    place, count = _PLACE.unpack_from(data)
    if count and place == len(pieces):
        pieces.append(data[_PLACE.size :])
    return b"".join(pieces) if count and len(pieces) == count else None
