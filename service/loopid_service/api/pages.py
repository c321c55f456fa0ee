"""The dashboard's files, and the little that it needs beside the API."""

import mimetypes
import time
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from loopid.specs.blocks import BLOCKS
from loopid_service.access.tokens import ONLY_READS
from loopid_service.api.dependencies import SiteDep
from loopid_service.dashboard.assets import STATIC, plotly_script

# Nothing may load from another host, and no other site may frame the page. Plotly sets styles.
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
# Python asks the Windows registry, which often has text/plain. Browsers refuse a module sent so.
TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


class _Modules(StaticFiles):
    """A browser must ask for each again, or after an upgrade it would mix old ones with new."""

    def file_response(self, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(*args, **kwargs)
        response.headers["Cache-Control"] = "no-cache"
        return response


def install(app: FastAPI) -> None:
    for suffix, kind in TYPES.items():
        mimetypes.add_type(kind, suffix)

    @app.get("/", include_in_schema=False)
    async def index() -> FileResponse:
        headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"}
        return FileResponse(STATIC / "index.html", headers=headers)

    @app.get("/static/plotly.min.js", include_in_schema=False)
    async def plotly() -> FileResponse:
        return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})

    @app.get("/static/blocks.json", include_in_schema=False)
    async def blocks() -> dict[str, dict[str, Any]]:
        """The control systems' blocks, by the names that the API takes."""
        shown = "title", "names", "units", "y_span"
        return {name: {key: getattr(one, key) for key in shown} for name, one in BLOCKS.items()}

    @app.get("/session", include_in_schema=False)
    async def session(request: Request, _: SiteDep) -> dict[str, bool | float]:
        """What the page's token allows, and the server's clock. Asking shows that it is there."""
        return {"only_reads": request.scope.get(ONLY_READS, False), "now": time.time()}

    app.mount("/static", _Modules(directory=STATIC))
