"""The dashboard's files."""

import mimetypes

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from loopid.specs.blocks import BLOCKS
from loopid_service.dashboard.assets import STATIC, plotly_script

# Nothing may load from another host, and no other site may frame the page. Plotly sets styles.
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
# Python asks the Windows registry, which often has text/plain. Browsers refuse a module sent so.
TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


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
    async def blocks() -> dict[str, str]:
        """The titles of the control systems' blocks, by the names that the API takes."""
        return {name: block.title for name, block in BLOCKS.items()}

    app.mount("/static", StaticFiles(directory=STATIC))
