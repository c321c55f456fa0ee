"""Streaming samples: batched, pipelined, and sent again after a lost connection."""

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from types import TracebackType
from typing import Any, Literal, Self, TypeVar

import orjson
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException
from websockets.frames import CloseCode

from loopid import Acknowledgement, InputError, LoopidError, Problem, Receipt, ScanAcknowledgement
from loopid.samples import NO_INPUTS, Samples, read_samples, read_scan
from loopid_client import wire
from loopid_client.answers import ask, for_threads
from loopid_client.errors import (
    ConnectError,
    ServiceError,
    Undelivered,
    by_loop_and_reason,
    describe,
    raise_if_refused,
)
from loopid_client.ledger import Ledger, Send
from loopid_client.link import Link

R = TypeVar("R")

# Frames sent but not yet acknowledged: enough that the server never waits for a round trip.
WINDOW = 64
# Samples held before `send` makes its caller wait, which bounds memory during an outage.
HELD_SAMPLES = 131_072
# Seconds between tries to reconnect while no samples wait. An idle stream never gives up.
IDLE_PAUSE = 0.5
UNANSWERED = "not acknowledged, so perhaps not stored. Sending again is safe."
NOT_QUEUED = "not queued, since this call raised. Send again."
OUTSIDE_BLOCK = "A stream works only inside its `with` block."


class AsyncStream:
    """`Stream` for asyncio, made by `AsyncClient.stream`. Use it in an `async with` block.

    Leaving the block waits for every acknowledgement. Samples need their times, by which the
    server knows a resent one. If the server refuses some, the next call raises `ServiceError`,
    which names them; the stream stays usable.

    Example:
        >>> import asyncio
        >>> from loopid_client import AsyncClient
        >>> async def main():
        ...     async with AsyncClient("http://127.0.0.1:8000") as client:
        ...         async with client.stream() as stream:
        ...             for t in range(10):
        ...                 await stream.send("PIC-401", t=t, u=40.0, y=2.5)
        ...     return stream.receipt.accepted
        >>> asyncio.run(main())
        10
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._ledger = Ledger()
        self._pauses = link.backoff.pauses()
        self._sendable, self._progress = asyncio.Event(), asyncio.Event()
        self._refusals: list[ServiceError] = []  # of which the caller has not been told
        self._failure: Exception | None = None  # why the stream has ended
        self._task: asyncio.Task[None] | None = None

    @property
    def receipt(self) -> Receipt:
        """What has been acknowledged so far. A duplicate was resent, late, or shared a stamp."""
        return self._ledger.receipt

    async def send(
        self,
        loop: str,
        *,
        t: Any = None,
        u: Any = NO_INPUTS,
        y: Any,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
        theta: bool | Literal["each"] = False,
    ) -> asyncio.Future[Acknowledgement] | None:
        """Queue samples of one loop: one as scalars, or many as arrays of equal length.

        It returns at once, unless 131,072 samples already await their acknowledgement. Values
        are in engineering units, and None or NaN is a missing one.

        Args:
            loop: The loop's id.
            t: Seconds, ISO 8601, datetimes or timedeltas; by default the signals' time index.
            u: The input, usually the controller's output. With several, a dict or a data frame.
            y: The measurement.
            sp: The setpoint, in the units of `y`.
            auto: Whether the controller was in automatic.
            weight: Divides the sample's noise variance; by default 1.
            running: False while the unit is down. No model learns from such samples.
            theta: Ask for θ, the gain and the latest prediction: with "each" as they are just after
                these samples, and with True as they are when the server answers.

        Returns:
            With `theta`, a future of the `Acknowledgement`. It raises if the samples are refused.

        Raises:
            InputError: These samples are malformed, or have no times.
            ServiceError: The server refused earlier samples. These were not queued.
            ConnectError: No server answered for `retry_for` seconds.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        samples = _timed(read_samples(fields))
        if not isinstance(loop, str):
            raise InputError("loop", f"a loop id is text, not {loop!r}")
        question, answer = ask(theta, Acknowledgement)
        await self._queue(Send(loop, samples, question))
        return answer

    async def scan(
        self,
        loops: Sequence[str],
        *,
        t: Any = None,
        u: Any = NO_INPUTS,
        y: Any,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
        theta: bool | Literal["each"] = False,
    ) -> asyncio.Future[ScanAcknowledgement] | None:
        """Queue one sample for each of many loops.

        `u`, `y`, `sp`, `auto`, `weight` and `running` are as in `send`, with one value a loop. So
        are `theta` and the errors.

        Args:
            loops: The loops' ids, in the order of the values.
            t: One time for all the loops, or one for each: seconds, ISO 8601 or datetimes.

        Returns:
            With `theta`, a future of the `ScanAcknowledgement`.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        ids = list(loops)
        samples = _timed(read_scan(fields, ids))
        question, answer = ask(theta, ScanAcknowledgement)
        await self._queue(Send(ids, samples, question))
        return answer

    async def flush(self) -> Receipt:
        """Wait until all that was queued is on the server's disk.

        Returns:
            The counts of accepted and duplicate samples since the stream was opened.

        Raises:
            ServiceError: The server refused the samples that it names. The rest are stored.
            ConnectError: No server answered for `retry_for` seconds.
        """
        await self._settle()
        self._raise_news()
        return self.receipt

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_connected())
        self._task.add_done_callback(self._end)
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        assert self._task
        try:
            # An error in the caller's code is no reason to drop samples, but Ctrl-C must not wait.
            if kind is None or issubclass(kind, Exception):
                await self._settle()
        except asyncio.CancelledError as interruption:
            error = interruption
            raise
        finally:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
            if error is not None and error is not self._failure:
                _attach(error, self._undelivered())
        if kind is None:
            self._raise_news()

    def _end(self, task: asyncio.Task[None]) -> None:
        cause = None if task.cancelled() else task.exception()
        if isinstance(cause, Exception):
            self._failure = cause
            _attach(cause, self._undelivered())
        closed = LoopidError("The stream was closed before these samples were acknowledged.")
        for send in self._ledger.outstanding():
            if send.question:
                send.question.answer(self._failure or closed)
        self._progress.set()

    def _undelivered(self) -> list[Undelivered]:
        found = [one for refusal in self._refusals for one in refusal.undelivered]
        for send in self._ledger.outstanding():
            found += send.undelivered(UNANSWERED)
        return found

    async def _queue(self, send: Send) -> None:
        while self._ledger.held >= HELD_SAMPLES and not self._refusals and await self._progressed():
            pass
        try:
            self._raise_news()
        except (ServiceError, ConnectError) as error:
            _attach(error, list(send.undelivered(NOT_QUEUED)))
            raise
        if self._task is None or self._task.cancelled():
            raise LoopidError(OUTSIDE_BLOCK)
        self._ledger.add(send)
        self._sendable.set()

    async def _settle(self) -> None:
        if self._task is None or self._task.cancelled():
            raise LoopidError(OUTSIDE_BLOCK)
        while not self._ledger.is_settled and await self._progressed():
            pass

    async def _progressed(self) -> bool:
        """Wait for a reply. False if none can come."""
        if self._task is None or self._task.cancelled() or self._failure:
            return False
        self._progress.clear()
        await self._progress.wait()
        return True

    def _raise_news(self) -> None:
        if self._failure:
            raise self._failure
        if refusals := self._refusals:
            self._refusals = []
            named = (one for refusal in refusals for one in refusal.undelivered)
            raise ServiceError(refusals[0].problem, named)

    async def _keep_connected(self) -> None:
        link = self._link
        while True:
            try:
                async with link.socket("/v1/stream") as socket:
                    await self._converse(socket)
            except (OSError, WebSocketException, ServiceError) as error:
                raise_if_refused(error)
                self._ledger.rewind()
                if is_idle := self._ledger.is_settled:
                    self._pauses = self._link.backoff.pauses()
                pause = next(self._pauses, None)
                if pause is None and not is_idle:
                    unsure = f"{self._ledger.held} samples were not acknowledged"
                    raise ConnectError(f"Gave up on {link.url} ({error}); {unsure}.") from error
                await asyncio.sleep(pause if pause and not is_idle else IDLE_PAUSE)

    async def _converse(self, socket: ClientConnection) -> None:
        writer = asyncio.create_task(self._write(socket))
        try:
            while True:
                self._take_reply(orjson.loads(await socket.recv(decode=False)))
        except WebSocketException:
            if socket.close_code == CloseCode.MESSAGE_TOO_BIG:
                raise InputError("samples", "a frame is over the server's max-body-bytes") from None
            raise
        finally:
            writer.cancel()
            await asyncio.gather(writer, return_exceptions=True)

    async def _write(self, socket: ClientConnection) -> None:
        while True:
            self._sendable.clear()
            while len(self._ledger.unanswered) < WINDOW and (frame := self._ledger.next_frame()):
                await socket.send(frame, text=True)
            await self._sendable.wait()

    def _take_reply(self, reply: dict[str, Any]) -> None:
        if "ack" in reply:
            self._ledger.acknowledge(reply)
        else:
            problem = Problem.model_validate(reply["error"])
            if problem.status == 503:
                raise ServiceError(problem)  # reconnect, and resend from this frame on
            if error := self._ledger.refuse(reply["seq"], problem):
                self._refusals.append(error)
        self._pauses = self._link.backoff.pauses()
        self._sendable.set()
        self._progress.set()


class Stream:
    """Sends samples over a WebSocket without waiting for each. Made by `Client.stream`.

    Use it in a `with` block; leaving the block waits for every acknowledgement. A background
    thread batches the samples, reconnects, and resends what was not acknowledged. Samples
    therefore need their times, by which the server knows a resent one. If the server refuses
    some, the next call raises `ServiceError`, which names them; the stream stays usable.

    Example:
        >>> from loopid_client import Client
        >>> with Client("http://127.0.0.1:8000") as client, client.stream() as stream:
        ...     for t, valve, level in [(0, 40.0, 61.2), (1, 45.0, 61.2), (2, 45.0, 61.5)]:
        ...         stream.send("LIC-301", t=t, u=valve, y=level)
        >>> stream.receipt
        Receipt(accepted=3, duplicates=0)
    """

    def __init__(self, link: Link) -> None:
        self._inner = AsyncStream(link)

    @property
    def receipt(self) -> Receipt:
        """What has been acknowledged so far. A duplicate was resent, late, or shared a stamp."""
        return self._inner.receipt

    def send(
        self,
        loop: str,
        *,
        t: Any = None,
        u: Any = NO_INPUTS,
        y: Any,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
        theta: bool | Literal["each"] = False,
    ) -> Future[Acknowledgement] | None:
        """Queue samples of one loop: one as scalars, or many as arrays of equal length.

        It returns at once, unless 131,072 samples already await their acknowledgement. Values
        are in engineering units, and None or NaN is a missing one.

        Args:
            loop: The loop's id.
            t: Seconds, ISO 8601, datetimes or timedeltas; by default the signals' time index.
            u: The input, usually the controller's output. With several, a dict or a data frame.
            y: The measurement.
            sp: The setpoint, in the units of `y`.
            auto: Whether the controller was in automatic.
            weight: Divides the sample's noise variance; by default 1.
            running: False while the unit is down. No model learns from such samples.
            theta: Ask for θ, the gain and the latest prediction: with "each" as they are just after
                these samples, and with True as they are when the server answers.

        Returns:
            With `theta`, a future of the `Acknowledgement`. It raises if the samples are refused.

        Raises:
            InputError: These samples are malformed, or have no times.
            ServiceError: The server refused earlier samples. These were not queued.
            ConnectError: No server answered for `retry_for` seconds.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        return for_threads(self._run(self._inner.send(loop, **fields, theta=theta)))

    def scan(
        self,
        loops: Sequence[str],
        *,
        t: Any = None,
        u: Any = NO_INPUTS,
        y: Any,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
        theta: bool | Literal["each"] = False,
    ) -> Future[ScanAcknowledgement] | None:
        """Queue one sample for each of many loops.

        `u`, `y`, `sp`, `auto`, `weight` and `running` are as in `send`, with one value a loop. So
        are `theta` and the errors.

        Args:
            loops: The loops' ids, in the order of the values.
            t: One time for all the loops, or one for each: seconds, ISO 8601 or datetimes.

        Returns:
            With `theta`, a future of the `ScanAcknowledgement`.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        return for_threads(self._run(self._inner.scan(loops, **fields, theta=theta)))

    def flush(self) -> Receipt:
        """Wait until all that was queued is on the server's disk.

        Returns:
            The counts of accepted and duplicate samples since the stream was opened.

        Raises:
            ServiceError: The server refused the samples that it names. The rest are stored.
            ConnectError: No server answered for `retry_for` seconds.
        """
        return self._run(self._inner.flush())

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._inner.__aenter__())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            self._run(self._inner.__aexit__(kind, error, None))
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _run(self, work: Coroutine[Any, Any, R]) -> R:
        if not hasattr(self, "_loop") or self._loop.is_closed():
            work.close()
            raise LoopidError(OUTSIDE_BLOCK)
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


def _attach(error: BaseException, undelivered: list[Undelivered]) -> None:
    """Make the error that the caller will get name these samples."""
    if isinstance(error, ServiceError | ConnectError):
        error.undelivered = by_loop_and_reason([*error.undelivered, *undelivered])
    elif undelivered:
        error.add_note(f"Not delivered to loopid:{describe(by_loop_and_reason(undelivered))}")


def _timed(samples: Samples) -> Samples:
    if not samples.is_timed:
        raise InputError("t", "a stream needs times, to make resending safe")
    return samples
