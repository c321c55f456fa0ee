"""InfluxDB's write and ping routes."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from loopid import __version__
from loopid_service.api.dependencies import SiteDep
from loopid_service.line_protocol.protocol import WRITE_PATH
from loopid_service.web import bodies

router = APIRouter(tags=["samples"])

_TEXT = {"content": {"text/plain": {"schema": {"type": "string"}}}}
# What InfluxDB's senders add to a write, in its versions 1 to 3, and to a ping.
_OF_WRITES = "org orgID bucket db rp consistency accept_partial no_sync"
_OF_PINGS = "verbose wait_for_leader"


def _ignoring(names: str) -> dict[str, Any]:
    """A route's `openapi_extra`, for arguments that it takes and has no use for."""
    described = {"in": "query", "description": "Ignored.", "schema": {"type": "string"}}
    return {"parameters": [{"name": name, **described} for name in names.split()]}


@router.post(
    WRITE_PATH, status_code=204, openapi_extra={"requestBody": _TEXT, **_ignoring(_OF_WRITES)}
)
async def write_line_protocol(
    site: SiteDep, request: Request, precision: Literal["ns", "us", "ms", "s"] = "ns"
) -> None:
    """Line protocol, as from Telegraf's `influxdb_v2` output. `org` and `bucket` are ignored.

    Good lines are stored even if others are refused. The error then begins `partial write`.
    """
    await request.app.state.influx.write(site, request.scope, await bodies.read(request), precision)


@router.api_route(
    "/ping", methods=["GET", "HEAD"], include_in_schema=False, openapi_extra=_ignoring(_OF_PINGS)
)
async def ping() -> Response:
    """InfluxDB's clients ask this before they write."""
    headers = {"X-Influxdb-Build": "loopid", "X-Influxdb-Version": __version__}
    return Response(status_code=204, headers=headers)
