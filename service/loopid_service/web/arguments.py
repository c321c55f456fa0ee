"""Refusing the arguments that a route would ignore, such as a misspelt one."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, get_args, get_origin
from urllib.parse import parse_qsl, urlencode

from fastapi import Request, WebSocket
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute, APIWebSocketRoute
from pydantic import BaseModel
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Receive, Scope, Send

from loopid.errors import LONGEST_FIELD, InputError, LoopidError
from loopid_service.errors import problem_of
from loopid_service.web import bodies
from loopid_service.web.problems import respond

# What jQuery and its like add to a query to get past a cache.
CACHE_BUSTER = "_"
# What some HTTP libraries send when they are given no body.
BLANK_BODIES = b"", b"{}", b"null"


class _Signature(NamedTuple):
    route: APIRoute | APIWebSocketRoute
    query: dict[str, bool]  # whether each argument may be repeated
    has_body: bool


class KnownArguments:
    """Middleware that holds each request to what its route declares, in code or to OpenAPI."""

    def __init__(self, app: ASGIApp, routes: Iterable[BaseRoute]) -> None:
        """`routes` have their full paths, and are in the order in which the app tries them."""
        self._app = app
        self._signatures = [
            _signature(route) for route in routes if isinstance(route, APIRoute | APIWebSocketRoute)
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_http = scope["type"] == "http"
        has_body = is_http and any(map(_announces_body, scope["headers"]))
        is_plain = not (has_body or scope.get("query_string"))
        if is_http and not has_body:
            bodies.watch_client(receive)
        if not is_plain and (signature := self._signature_of(scope)):
            try:
                if scope["query_string"]:
                    scope["query_string"] = _checked(scope["query_string"], signature.query)
                if has_body and not signature.has_body:
                    _check_blank(await bodies.read(Request(scope, receive)))
                    receive = bodies.replaying(b"")
                    scope["headers"] = [h for h in scope["headers"] if h[0] != b"content-encoding"]
            except LoopidError as error:
                scope["route"], refusal = signature.route, respond(problem_of(error))
                if is_http:
                    return await refusal(scope, receive, send)
                return await WebSocket(scope, receive, send).send_denial_response(refusal)
        return await self._app(scope, receive, send)

    def _signature_of(self, scope: Scope) -> _Signature | None:
        return next((s for s in self._signatures if s.route.matches(scope)[0] is Match.FULL), None)


def _announces_body(header: tuple[bytes, bytes]) -> bool:
    name, value = header
    return name == b"transfer-encoding" or (name == b"content-length" and value != b"0")


def _checked(query: bytes, known: dict[str, bool]) -> bytes:
    """The query without any cache-buster. Raises `InputError`."""
    pairs, first = parse_qsl(query.decode("latin-1"), keep_blank_values=True), dict[str, str]()
    kept = [pair for pair in pairs if pair[0] != CACHE_BUSTER]
    for name, value in kept:
        if name not in known:
            taken = ", ".join(known) or "none"
            raise InputError(name[:LONGEST_FIELD], f"unknown argument; this route takes {taken}")
        if not known[name] and first.setdefault(name, value) != value:
            raise InputError(name, "takes one value, and was given several")
    return query if len(kept) == len(pairs) else urlencode(kept).encode()


def _check_blank(body: bytes) -> None:
    if body.strip() not in BLANK_BODIES:
        start = body[:60].decode(errors="replace")
        raise InputError("body", f"this route takes none, and was sent {start}")


def _signature(route: APIRoute | APIWebSocketRoute) -> _Signature:
    extra = getattr(route, "openapi_extra", None) or {}
    query = {name: _is_list(kind) for name, kind in _arguments(route.dependant)}
    query |= {parameter["name"]: False for parameter in extra.get("parameters", ())}
    return _Signature(route, query, "requestBody" in extra or bool(route.dependant.body_params))


def _arguments(dependant: Dependant) -> Iterator[tuple[str, Any]]:
    """Those of the query, with their types."""
    for argument in dependant.query_params:
        kind = argument.field_info.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from ((name, field.annotation) for name, field in kind.model_fields.items())
        else:
            yield argument.alias, kind
    for dependency in dependant.dependencies:
        yield from _arguments(dependency)


def _is_list(kind: Any) -> bool:
    return get_origin(kind) in (list, tuple) or any(map(_is_list, get_args(kind)))
