"""Samples over WebSocket: frames in without waiting, replies out in order."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from loopid.errors import InputError, LoopidError
from loopid.samples import T
from loopid_service.analysis import estimates
from loopid_service.errors import RETRY_AFTER, UnavailableError, problem_of
from loopid_service.pacing import READERS, WRITERS, Pace
from loopid_service.registry import feeds, figures
from loopid_service.registry.entries import Feed
from loopid_service.registry.figures import Columns
from loopid_service.registry.jobs import Outcome, Sequence
from loopid_service.site.interface import Site
from loopid_service.web import bodies
from loopid_service.web.sockets import MAX_REASON_LENGTH, TRY_AGAIN_LATER, until_one_ends
from loopid_service.web.traffic import Traffic
from loopid_service.workers import BODIES, WRITING

router = APIRouter()

# The socket is not read while this much awaits its reply, so TCP holds a fast producer back.
WINDOW_BYTES = 8 << 20
# It may go on while all sockets together have less than this: two whole commits of a backfill, so
# that one is parsed while the other is applied.
SHARED_WINDOW_BYTES = 2 * WINDOW_BYTES
# Bytes charged for each frame beside its text, so that tiny frames cannot queue without bound.
FRAME_OVERHEAD = 1024
# A frame that comes within this many seconds of the last was waiting already.
BACK_TO_BACK = 1e-4
# Seconds that a sender has to resend a frame that got 503. Then its socket is closed, so that one
# which never resends starts afresh, and is not refused for ever.
RESEND_SECONDS = 10


class _Question(NamedTuple):
    """A frame's request for θ."""

    loops: list[str]
    is_scan: bool
    is_watched: bool  # just after the frame, rather than when it is answered


_Asked: TypeAlias = _Question | None
# These two are made for every frame, so they are plain tuples. Each begins with the frame's `seq`.
_Frame: TypeAlias = tuple[int | None, Feed | InputError, _Asked]
_Pending: TypeAlias = tuple[_Frame, int, asyncio.Future[Outcome] | InputError, Sequence]


@router.websocket("/v1/stream")
async def stream(socket: WebSocket) -> None:
    await socket.accept()
    try:
        site = socket.app.state.service.site
    except UnavailableError as error:
        await socket.close(TRY_AGAIN_LATER, str(error)[:MAX_REASON_LENGTH])
        return
    await _Conversation(socket, site).run()


class _Conversation:
    def __init__(self, socket: WebSocket, site: Site) -> None:
        self._socket, self._site = socket, site
        self._traffic: Traffic = socket.app.state.traffic
        self._sequence = Sequence()
        self._refused: _Frame | None = None  # the first frame of the sequence that got 503
        self._refused_at = 0.0
        self._pending: deque[_Pending] = deque()
        self._unanswered = 0
        self._arrived, self._room = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        try:
            await until_one_ends(self._listen(), self._reply())
        finally:
            self._traffic.unanswered_bytes -= self._unanswered

    async def _listen(self) -> None:
        pace, since = Pace(WRITERS), 0.0
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            if time.perf_counter() - since > BACK_TO_BACK:
                pace.restart()
            text = message.get("text") or message.get("bytes") or ""
            is_long, size = len(text) > bodies.LONG_BODY, len(text) + FRAME_OVERHEAD
            frame = await _read_long(text) if is_long else _read(text)
            if self._refused and _is_resend(frame, self._refused):
                self._sequence, self._refused = Sequence(), None
            elif self._refused and time.monotonic() > self._refused_at + RESEND_SECONDS:
                reason = f"The frame with seq {self._refused[0]} was not sent again."
                await self._socket.close(TRY_AGAIN_LATER, reason)
                return
            feed = frame[1]
            answer = self._site.submit(feed, self._sequence) if isinstance(feed, Feed) else feed
            self._pending.append((frame, size, answer, self._sequence))
            self._unanswered += size
            self._traffic.unanswered_bytes += size
            self._arrived.set()
            await pace.keep()
            while (
                self._unanswered > WINDOW_BYTES
                and self._traffic.unanswered_bytes > SHARED_WINDOW_BYTES
            ):
                self._room.clear()
                await self._room.wait()
            since = time.perf_counter()

    async def _reply(self) -> None:
        while True:
            if not self._pending:
                self._arrived.clear()
                await self._arrived.wait()
            frame, size, answer, sequence = self._pending.popleft()
            seq, _, wanted = frame
            try:
                if isinstance(answer, LoopidError):
                    raise answer
                accepted, duplicates, told = await answer
                text = f'{{"ack":{seq},"accepted":{accepted},"duplicates":{duplicates}}}'
                if wanted is not None:
                    text = f"{text[:-1]},{await self._theta(wanted, told)}}}"
            except LoopidError as error:
                is_current = sequence is self._sequence and not self._refused
                if is_current and isinstance(error, UnavailableError):
                    self._refused, self._refused_at = frame, time.monotonic()
                problem = problem_of(error)
                self._traffic.refusals[problem.status] += 1
                text = orjson.dumps({"seq": seq, "error": problem.model_dump()}).decode()
            try:
                await self._socket.send_text(text)
            except (WebSocketDisconnect, RuntimeError):  # closed; the sender will resend
                return
            self._unanswered -= size
            self._traffic.unanswered_bytes -= size
            self._room.set()

    async def _theta(self, wanted: _Question, found: Columns | None) -> str:
        """The fields to add. The frame is stored, so a failure here only makes them null."""
        if not wanted.is_watched:
            with contextlib.suppress(LoopidError):
                found = await estimates.acknowledged(self._site, wanted.loops)
        columns = await figures.arranged(found or figures.blank(), wanted.loops, Pace(READERS))
        del columns["loops"]
        fields = columns if wanted.is_scan else {name: one for name, [one] in columns.items()}
        return orjson.dumps(fields)[1:-1].decode()


def _is_resend(frame: _Frame, refused: _Frame) -> bool:
    """By its first sample's time, since a resend may be numbered anew. Without times, by `seq`."""
    (seq, feed, _), (refused_seq, refused_feed, _) = frame, refused
    if not (isinstance(feed, Feed) and isinstance(refused_feed, Feed)):
        return False
    if feed.loops != refused_feed.loops:
        return False
    first, refused_first = (one.samples.table(0, 1)[:, T].tolist() for one in (feed, refused_feed))
    return first == refused_first if feed.samples.is_timed else seq == refused_seq


def _read(
    text: str | bytes, parse: Callable[[str | bytes], dict[str, Any]] = bodies.json_object
) -> _Frame:
    seq = None
    try:
        fields = parse(text)
        if type(fields.get("seq")) is not int:
            raise InputError("seq", "is required, and must be a whole number")
        seq = fields.pop("seq")
        if (asked := fields.pop("theta", False)) is False:
            return seq, _feed(fields), None
        if asked is not True and not (isinstance(asked, str) and asked == "each"):
            raise InputError("theta", 'must be true, false or "each"')
        is_scan, feed = "loops" in fields, _feed(fields)
        estimates.check_repeats(feed.loops)
        feed.is_watched = asked is not True
        return seq, feed, _Question(feed.loops, is_scan, feed.is_watched)
    except InputError as error:
        # Its traceback would keep the parsed frame for as long as the reply waits.
        return seq, InputError(error.field, error.message), None


async def _read_long(text: str | bytes) -> _Frame:
    while True:
        try:
            return await BODIES.run(WRITING, lambda: _read(text, bodies.samples_object))
        except UnavailableError:  # its turn cannot be refused, since its seq is not yet known
            await asyncio.sleep(RETRY_AFTER)


def _feed(fields: dict[str, object]) -> Feed:
    if "loops" in fields:
        return feeds.scan_feed(fields)
    loop = fields.pop("loop", None)
    if not isinstance(loop, str):
        raise InputError("loop", "a frame needs a loop id, or a list of them as loops")
    return feeds.loop_feed(loop, fields)
