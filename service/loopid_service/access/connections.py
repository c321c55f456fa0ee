"""Limits that hold before the app sees a request: connections, and the request's head."""

import asyncio
from typing import Any

from websockets import http11

from loopid_service.access.upgrades import UpgradeDecliningProtocol
from loopid_service.errors import RefusedError, UnavailableError, problem_of
from loopid_service.settings import Settings
from loopid_service.web.problems import respond
from loopid_service.web.traffic import Traffic

# Room for a subscription to 100 loops, with ids of 200 characters that take 12 bytes each in a URL.
MAX_HEAD_BYTES = 256 << 10
# A connection over the limit gets this long to send its request, so that it can read the refusal.
SURPLUS_SECONDS = 0.5


def limited_protocol(settings: Settings, traffic: Traffic) -> type[asyncio.Protocol]:
    # The head of a WebSocket's request is parsed again by this library, which has its own limit.
    http11.MAX_LINE_LENGTH = MAX_HEAD_BYTES

    class LimitedHttpProtocol(UpgradeDecliningProtocol):
        _head_bytes: int | None = 0  # None while a body is read
        _surplus = False
        _timer: asyncio.TimerHandle

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._surplus = len(self.connections) > settings.max_connections
            wait = SURPLUS_SECONDS if self._surplus else settings.request_timeout
            self._timer = self.loop.call_later(wait, transport.close)

        def connection_lost(self, exc: Exception | None) -> None:
            self._timer.cancel()
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            if self._surplus:
                limit = settings.max_connections
                self._refuse(UnavailableError(f"The limit is {limit} connections."))
                return
            if self._head_bytes is not None:
                if self._head_bytes > MAX_HEAD_BYTES:
                    self._refuse(RefusedError(431, f"The limit is {MAX_HEAD_BYTES} bytes."))
                    return
                self._head_bytes += len(data)
            super().data_received(data)

        def on_headers_complete(self) -> None:
            self._head_bytes = None
            self._timer.cancel()
            super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._head_bytes = 0
            super().on_message_complete()

        def on_response_complete(self) -> None:
            # Also ends a refused body that keeps trickling in.
            self._timer.cancel()
            if not self.pipeline:
                self._timer = self.loop.call_later(settings.request_timeout, self.transport.close)
            super().on_response_complete()

        def handle_websocket_upgrade(self) -> None:
            self.flow.pause_reading()
            self.tasks.add(task := self.loop.create_task(self._upgrade_in_turn()))
            task.add_done_callback(self.tasks.discard)

        async def _upgrade_in_turn(self) -> None:
            await traffic.door.enter()
            if not self.transport.is_closing():
                self.flow.resume_reading()
                super().handle_websocket_upgrade()

        def _refuse(self, error: RefusedError) -> None:
            traffic.refusals[error.status] += 1
            problem = problem_of(error)
            answer = respond(problem)
            lines = [f"HTTP/1.1 {problem.status} {problem.title}".encode(), b"connection: close"]
            lines += [b": ".join(header) for header in answer.raw_headers]
            self.transport.write(b"\r\n".join([*lines, b"", answer.body]))
            self.transport.close()

    return LimitedHttpProtocol
