"""The one middleware: it admits or refuses each request and socket, and counts them."""

import logging
import time
from collections.abc import Awaitable
from http import HTTPMethod, HTTPStatus

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from loopid_service.abandonment import client_gone
from loopid_service.access.origins import Origins
from loopid_service.access.tokens import SUBPROTOCOL, Tokens
from loopid_service.errors import RefusedError, problem_of
from loopid_service.web.dots import unescape_dots
from loopid_service.web.problems import respond
from loopid_service.web.traffic import Traffic

log = logging.getLogger("loopid")


class Gate:
    def __init__(self, app: ASGIApp, origins: Origins, tokens: Tokens, traffic: Traffic) -> None:
        self._app, self._origins, self._tokens, self._traffic = app, origins, tokens, traffic

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            unescape_dots(scope)
            await self._request(scope, receive, send)
        elif scope["type"] == "websocket":
            await self._socket(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _refusal(self, scope: Scope) -> RefusedError | None:
        headers = Headers(scope=scope)
        try:
            self._origins.check(headers)
            self._tokens.check(scope, headers)
        except RefusedError as error:
            return error
        return None

    async def _request(self, scope: Scope, receive: Receive, send: Send) -> None:
        status, began = 500, time.monotonic()

        def noting_status(message: Message) -> Awaitable[None]:
            nonlocal status
            status = message.get("status", status)
            return send(message)

        client_gone.set(None)  # a connection's next request may inherit the context of this one
        if scope["method"] == "GET":
            await self._traffic.door.enter()
        refusal = self._refusal(scope)
        answer = respond(problem_of(refusal)) if refusal else self._app
        try:
            await answer(scope, receive, noting_status)
        finally:
            self._count(scope, status, time.monotonic() - began)

    async def _socket(self, scope: Scope, receive: Receive, send: Send) -> None:
        if refusal := self._refusal(scope):
            self._count(scope, refusal.status, 0.0)
            await WebSocket(scope, receive, send).send_denial_response(respond(problem_of(refusal)))
            return
        if SUBPROTOCOL in scope.get("subprotocols", ()):
            send = _naming_subprotocol(send)
        client_gone.set(None)
        self._traffic.sockets += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._traffic.sockets -= 1

    def _count(self, scope: Scope, status: int, seconds: float) -> None:
        traffic, method = self._traffic, scope.get("method", "GET")
        method = method if method in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "other")
        traffic.requests[method, route, status] += 1
        traffic.seconds[route] = traffic.seconds.get(route, 0.0) + seconds
        if status >= HTTPStatus.BAD_REQUEST:
            traffic.refusals[status] += 1
        if log.isEnabledFor(logging.DEBUG):
            # The query and the headers are not logged: a client may have put a token in them.
            fields = {"method": method, "path": scope["path"][:300], "status": status}
            fields |= {"seconds": round(seconds, 4), "client": (scope.get("client") or [None])[0]}
            log.debug("request", extra={"fields": fields})


def _naming_subprotocol(send: Send) -> Send:
    """A browser that offered subprotocols drops the socket unless one is chosen."""

    def naming(message: Message) -> Awaitable[None]:
        if message["type"] == "websocket.accept":
            message["subprotocol"] = SUBPROTOCOL
        return send(message)

    return naming
