"""Running the app under uvicorn."""

import asyncio
import gc
import ipaddress
import logging
import signal
import socket
import ssl
import sys
import threading
from typing import Any

import uvicorn

from loopid_service import logs
from loopid_service.access.connections import limited_protocol
from loopid_service.access.frames import limited_frames
from loopid_service.api.app import create_app
from loopid_service.errors import StartupError
from loopid_service.settings import Settings

log = logging.getLogger("loopid")

# How long a thread may keep the interpreter from the event loop, in seconds. An acknowledgement
# lets go of the interpreter about twenty times, and waits this long each time if a fit is running.
SWITCH_INTERVAL = 0.0002
# A garbage collection stops every thread, for about 0.4 ms a thousand objects. With these, one of
# the young generations takes a few milliseconds, and a full one follows a million new objects.
GC_THRESHOLDS = 4000, 2, 60
# Seconds for open requests to finish on a stop; Docker kills a container after ten.
SHUTDOWN_GRACE = 5
# Open files besides the connections: the store, libraries, and connections being turned away.
SPARE_FILES = 1024
# Connections that may wait to be accepted, as when all clients return at once: uvicorn's default.
LISTEN_BACKLOG = 2048


class LastingServer(uvicorn.Server):
    """Listens again if its socket gets closed.

    On Windows asyncio closes it when a client resets a connection that is being accepted:
    https://github.com/python/cpython/issues/93821
    """

    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self._listener, self._address = listener, listener.getsockname()

    async def on_tick(self, counter: int) -> bool:
        if self._listener.fileno() < 0:
            log.warning("the listening socket was closed, and is opened again")
            self._listener = _bind(self._address, self._listener.family)
            protocol: Any = self.config.http_protocol_class
            shared = {"server_state": self.server_state, "app_state": self.lifespan.state}
            self.servers[0] = await asyncio.get_running_loop().create_server(
                lambda: protocol(config=self.config, **shared),
                sock=self._listener,
                ssl=self.config.ssl,
                backlog=LISTEN_BACKLOG,
            )
        return await super().on_tick(counter)


def serve(settings: Settings | None = None) -> None:
    """Serve until SIGINT or SIGTERM. Raises a `LoopidError` if the server cannot start."""
    settings = settings or Settings()
    logs.configure(settings)
    _check_tls(settings)
    _allow_files(settings.max_connections + SPARE_FILES)
    sys.setswitchinterval(SWITCH_INTERVAL)
    gc.set_threshold(*GC_THRESHOLDS)
    with _listen(settings) as listener:
        app = create_app(settings)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            http=limited_protocol(settings, app.state.traffic),
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
            ws=limited_frames(settings, app.state.traffic),
            ws_max_size=settings.max_body_bytes,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=SHUTDOWN_GRACE,
        )
        server, service = LastingServer(config, listener), app.state.service
        service.on_failure = lambda: setattr(server, "should_exit", True)
        if threading.current_thread() is threading.main_thread():
            # uvicorn raises the signal again once it has stopped; a clean stop should exit 0.
            for number in uvicorn.server.HANDLED_SIGNALS:  # On Windows, Ctrl+Break too.
                signal.signal(number, server.handle_exit)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        scheme = "https" if settings.tls_cert else "http"
        log.info("listening on %s://%s:%d", scheme, host, listener.getsockname()[1])
        server.run([listener])
    if service.failure:
        raise service.failure


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        address = socket.getaddrinfo(
            settings.host or None, settings.port, family, flags=socket.AI_PASSIVE
        )[0][4]
        _check_exposure(settings, str(address[0]))
        return _bind(address, family)
    except OSError as error:
        where = f"{settings.host}:{settings.port}"
        raise StartupError(f"Cannot listen on {where}: {error.strerror}.") from error


def _bind(address: Any, family: socket.AddressFamily) -> socket.socket:
    listener = socket.create_server(address, family=family, backlog=LISTEN_BACKLOG)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_exposure(settings: Settings, address: str) -> None:
    if ipaddress.ip_address(address).is_loopback:
        return
    if not (settings.token or settings.allow_anonymous):
        raise StartupError(
            f"Other machines can reach {address}, so it needs a token: set LOOPID_TOKEN, "
            "or pass --allow-anonymous to let them all read and write."
        )
    if not settings.token:
        log.warning("anyone who can reach %s may read and write", address)
    elif not settings.tls_cert:
        log.warning("tokens travel in the clear: set --tls-cert, or put a TLS proxy in front")


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is None:
        if settings.tls_key:
            raise StartupError("--tls-key needs --tls-cert.")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        needed = "a PEM certificate and its unencrypted key"
        raise StartupError(f"--tls-cert and --tls-key must name {needed}: {error}.") from error


def _allow_files(count: int) -> None:
    """The usual soft limit of 1,024 would let connections keep the store from opening a file."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if 0 <= hard < count else count, hard))
