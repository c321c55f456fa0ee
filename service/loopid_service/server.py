"""Running the app under uvicorn."""

import logging
import signal
import socket
import sys
import threading

import uvicorn

from loopid_service.api.app import create_app
from loopid_service.errors import StartupError
from loopid_service.settings import Settings

log = logging.getLogger("loopid")

# How long a thread may keep the interpreter from the event loop, in seconds.
SWITCH_INTERVAL = 0.0005
SHUTDOWN_GRACE = 5


def serve(settings: Settings | None = None) -> None:
    """Serve until SIGINT or SIGTERM. Raises a `LoopidError` if the server cannot start."""
    settings = settings or Settings()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    sys.setswitchinterval(SWITCH_INTERVAL)
    with _listen(settings) as listener:
        app = create_app(settings)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            ws="websockets-sansio",
            ws_max_size=settings.max_body_bytes,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=SHUTDOWN_GRACE,
        )
        server, service = uvicorn.Server(config), app.state.service
        service.on_failure = lambda: setattr(server, "should_exit", True)
        if threading.current_thread() is threading.main_thread():
            # uvicorn raises the signal again once it has stopped; a clean stop should exit 0.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, server.handle_exit)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("listening on http://%s:%d", host, listener.getsockname()[1])
        server.run([listener])
    if service.failure:
        raise service.failure


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        where = f"{settings.host}:{settings.port}"
        raise StartupError(f"Cannot listen on {where}: {error.strerror}.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
