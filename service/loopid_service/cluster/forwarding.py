"""Running each request about one loop on the node that holds that loop."""

import re
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, cast

import orjson
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from loopid.errors import LoopidError
from loopid_service.access.read_only import ReadOnlyRoutes
from loopid_service.cluster.node import REGISTRY, Node
from loopid_service.errors import problem_of
from loopid_service.line_protocol.protocol import WRITE_PATH
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import Codec, RemoteCall
from loopid_service.storage.framing import pack, unpack
from loopid_service.web import bodies
from loopid_service.web.problems import respond

# Requests about one loop, but for its samples: those go through `routing`, which keeps their order.
_ONE_LOOP = re.compile(r"/v1/loops/([^/]+)(?!/samples$)(?:/.*)?", re.DOTALL)


@dataclass(frozen=True)
class ForwardedMessage:
    """A request or a response. Tokens were checked where it came in, and do not travel."""

    head: dict[str, Any]
    body: bytes


def _decode(data: bytes) -> ForwardedMessage:
    head, body = unpack(data, "a call")
    return ForwardedMessage(orjson.loads(head), body)


_MESSAGE_CODEC = Codec[ForwardedMessage](
    lambda message: pack([orjson.dumps(message.head), message.body]), _decode
)


class Forwarder:
    def __init__(self, app: ASGIApp, site: Site, read_only: ReadOnlyRoutes) -> None:
        self._app, self._node, self._read_only = app, cast(Node, site), read_only
        self._fastapi: Any = None
        self._read = RemoteCall(self._serve_request, _MESSAGE_CODEC, _MESSAGE_CODEC)
        self._change = replace(self._read, changes=True)
        self._node.dispatcher.remote_calls[self._read.name] = self._read

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._fastapi = scope["app"]  # set by the lifespan, before any request
        if scope["type"] != "http" or (home := self._home(scope["path"])) is None:
            await self._app(scope, receive, send)
            return
        try:
            self._fastapi.state.service.site.check_ready()
            partition = self._node.partition_of(home)
            registry = self._node.dispatcher.local(partition)
            answer = None if registry else await self._forward(partition, scope, receive)
        except LoopidError as error:
            await respond(problem_of(error))(scope, receive, send)
            return
        if answer is None:
            scope[REGISTRY] = registry
            await self._app(scope, receive, send)
            return
        if answer.head["route"]:
            scope["route"] = SimpleNamespace(path=answer.head["route"])
        headers = [(name.encode(), value.encode()) for name, value in answer.head["headers"]]
        await send(
            {"type": "http.response.start", "status": answer.head["status"], "headers": headers}
        )
        await send({"type": "http.response.body", "body": answer.body})

    def _home(self, path: str) -> str | None:
        """The id of the loop whose node must serve this path, or None if any node may.

        Line protocol that is aligned by a plant file must all reach one node, since a loop's tags
        may come in different requests. That is the node where a loop with the empty id would be.
        """
        if path == WRITE_PATH and self._node.settings.plant_file:
            return ""
        found = _ONE_LOOP.fullmatch(path)
        return found and found[1]

    async def _forward(self, partition: int, scope: Scope, receive: Receive) -> ForwardedMessage:
        method, query = scope["method"], scope["query_string"].decode("latin-1")
        head = {"method": method, "path": scope["path"], "query": query}
        request = ForwardedMessage(head, await bodies.read(Request(scope, receive)))
        remote_call = self._read if self._read_only.covers(scope) else self._change
        return await self._node.dispatcher.call(partition, remote_call, request)

    async def _serve_request(
        self, registry: Registry, request: ForwardedMessage
    ) -> ForwardedMessage:
        scope = {
            "type": "http",
            "app": self._fastapi,
            "method": request.head["method"],
            "path": request.head["path"],
            "query_string": request.head["query"].encode("latin-1"),
            "headers": [],
            REGISTRY: registry,
        }
        sent: list[Message] = []

        async def send(message: Message) -> None:
            sent.append(message)

        await self._app(scope, bodies.replaying(request.body), send)
        head = {
            "status": sent[0]["status"],
            "headers": [(name.decode(), value.decode()) for name, value in sent[0]["headers"]],
            "route": getattr(scope.get("route"), "path", None),
        }
        return ForwardedMessage(head, b"".join(message.get("body", b"") for message in sent))
