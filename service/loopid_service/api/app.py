"""The FastAPI application."""

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from loopid import __version__
from loopid_service.access.gate import Gate
from loopid_service.access.origins import Origins
from loopid_service.access.read_only import ReadOnlyRoutes
from loopid_service.access.tokens import Tokens
from loopid_service.analysis.watch import Board
from loopid_service.api import (
    batch,
    estimates,
    files,
    fits,
    influx,
    loops,
    matrix,
    models,
    operations,
    pages,
    performance,
    process,
    samples,
    schemas,
    stream,
    subscribe,
    tuning,
)
from loopid_service.lifecycle import Service
from loopid_service.line_protocol.errors import InfluxErrors
from loopid_service.line_protocol.writer import Writer
from loopid_service.settings import Settings
from loopid_service.web import problems
from loopid_service.web.arguments import KnownArguments
from loopid_service.web.traffic import Traffic

DESCRIPTION = """
Send a control loop's samples; read its model and how far to trust it.

Samples may also stream over the WebSocket `/v1/stream`: send `{"seq": 7, "loop": id, …samples}`
or `{"seq": 8, …scan}` without waiting. Replies come in order, each
`{"ack": 8, "accepted", "duplicates"}` or `{"seq": 7, "error": problem}`. A frame with
`"theta": true` gets `theta` and `p_diagonal` in its acknowledgement. The WebSocket
`/v1/subscribe?loop=id` sends the loop's reports as they change.
"""

# In the order in which they are tried; the busiest come first.
ROUTERS = [
    samples.router,
    models.router,
    influx.router,
    files.router,
    stream.router,
    subscribe.router,
    estimates.router,
    process.router,
    performance.router,
    tuning.router,
    fits.router,
    matrix.router,
    batch.router,
    loops.router,
    operations.router,
]


def create_app(settings: Settings | None = None) -> FastAPI:
    """An ASGI app that owns its store from now until its lifespan ends."""
    settings = settings or Settings()
    writer = Writer(settings)
    service = Service(settings)
    app: FastAPI = FastAPIOffline(
        title="loopid",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,
        lifespan=lambda _: service.running(),
        responses=problems.documented("4XX", 503),
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service, app.state.influx, app.state.board = service, writer, Board()
    for router in ROUTERS:
        app.include_router(router)
    routes = [route for router in ROUTERS for route in router.routes]
    read_only = ReadOnlyRoutes(routes)
    pages.install(app)
    problems.install(app)
    schemas.install(app, needs_token=service.settings.token is not None)
    if settings.nats:
        from loopid_service.cluster.forwarding import Forwarder

        app.add_middleware(Forwarder, service.unchecked, read_only)
    app.add_middleware(KnownArguments, routes)
    _guard(app, service.settings, read_only)
    app.add_middleware(InfluxErrors)
    _build_routes(app)
    return app


def _build_routes(app: FastAPI) -> None:
    """FastAPI does so when a request first tries them, which holds the event loop for 0.1 s."""
    for route in app.routes:
        route.matches({"type": "http", "method": "GET", "path": "", "headers": []})


def _guard(app: FastAPI, settings: Settings, read_only: ReadOnlyRoutes) -> None:
    origins = Origins(settings)
    app.state.traffic = Traffic()
    app.add_middleware(Gate, origins, Tokens(settings, read_only), app.state.traffic)
    if origins.allowed:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins.allowed,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Retry-After"],
        )
