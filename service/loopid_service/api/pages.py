"""The dashboard's files, and the little that it needs beside the API."""

import asyncio
import time
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response

from loopid.specs.blocks import BLOCKS
from loopid_service.access.tokens import ONLY_READS
from loopid_service.api.dependencies import SiteDep
from loopid_service.dashboard.assets import assets

# Nothing may load from another host, and no other site may frame the page. Plotly sets styles.
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)


async def _asset(request: Request, name: str, **headers: str) -> Response:
    """A browser must ask for each again, or after an upgrade it would mix old modules with new."""
    files = assets() if assets.cache_info().currsize else await asyncio.to_thread(assets)
    if (asset := files.get(name)) is None:
        raise HTTPException(404)
    headers |= {"Cache-Control": "no-cache", "ETag": asset.etag}
    if asset.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(asset.content, headers=headers, media_type=asset.media_type)


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def index(request: Request) -> Response:
        return await _asset(request, "index.html", **{"Content-Security-Policy": POLICY})

    @app.get("/static/blocks.json", include_in_schema=False)
    async def blocks() -> dict[str, dict[str, Any]]:
        """The control systems' blocks, by the names that the API takes."""
        shown = "title", "names", "units", "y_span"
        return {name: {key: getattr(one, key) for key in shown} for name, one in BLOCKS.items()}

    @app.get("/session", include_in_schema=False)
    async def session(request: Request, _: SiteDep) -> dict[str, bool | float]:
        """What the page's token allows, and the server's clock. Asking shows that it is there."""
        return {"only_reads": request.scope.get(ONLY_READS, False), "now": time.time()}

    @app.api_route("/static/{name:path}", methods=["GET", "HEAD"], include_in_schema=False)
    async def static(request: Request, name: str) -> Response:
        return await _asset(request, name)
