"""The FastAPI application."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from loopid import __version__
from loopid_service.api import (
    loops,
    models,
    operations,
    problems,
    process,
    samples,
    schemas,
    stream,
    subscribe,
)
from loopid_service.lifecycle import Service
from loopid_service.settings import Settings

DESCRIPTION = """
Send a control loop's samples; read its model and how far to trust it.

Samples may also stream over the WebSocket `/v1/stream`: send `{"seq": 7, "loop": id, …samples}`
or `{"seq": 8, …scan}` without waiting. Replies come in order, each
`{"ack": 8, "accepted", "duplicates"}` or `{"seq": 7, "error": problem}`. The WebSocket
`/v1/subscribe?loop=id` sends the loop's reports as they change.
"""


def create_app(settings: Settings | None = None) -> FastAPI:
    """An ASGI app that owns its store from now until its lifespan ends."""
    service = Service(settings or Settings())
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
    app.state.service = service
    for module in (samples, stream, subscribe, models, process, loops, operations):
        app.include_router(module.router)
    problems.install(app)
    schemas.install(app)
    return app
