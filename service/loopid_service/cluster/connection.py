"""A node's connection to NATS, with its failures in the service's terms."""

import asyncio
import logging
import ssl
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar
from urllib.parse import unquote

import nats.errors
import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg

from loopid_service.errors import StartupError, UnavailableError
from loopid_service.settings import Settings
from loopid_tags.tls import trusting

R = TypeVar("R")
log = logging.getLogger("loopid")

# The first version of NATS with atomic batches, on which the journal relies.
OLDEST_SERVER = (2, 12)
# NATS's default limit on a message, and what is left of it beside subject and headers.
MAX_PAYLOAD = 1 << 20
CHUNK = MAX_PAYLOAD - 4096
# Seconds to wait for JetStream. An election takes longer, and is answered with 503.
TIMEOUT = 3.0
# Pings go every second, so a hung NATS server is left for another within a lease's term.
MISSED_PINGS = 3
# Bytes that may wait to be sent: room for a large request, which goes as many full messages.
SEND_BUFFER = 64 * MAX_PAYLOAD


class SilenceError(UnavailableError):
    """A request went out and no answer came, so it may have been carried out."""


class ApiError(UnavailableError):
    """JetStream has refused a request."""

    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(f"JetStream refuses: {error.get('description')}.")
        self.code: int = error.get("err_code", 0)


class Connection:
    def __init__(self, settings: Settings) -> None:
        self.name = settings.cluster_name
        self._settings, self._tls, self._client = settings, _tls(settings), Client()
        self._was_open, self._complaint = False, ""
        if settings.nats_credentials:
            _check_credentials(settings)

    async def open(self) -> None:
        """Waits for as long as no server answers. Raises `StartupError` if one refuses us."""
        assert self._settings.nats
        credentials = self._settings.nats_credentials
        urls, login = _addresses(self._settings.nats.get_secret_value())
        await self._client.connect(
            urls,
            name=self.name,
            tls=self._tls,
            user_credentials=str(credentials) if credentials else None,
            error_cb=self._on_error,
            max_reconnect_attempts=-1,
            reconnect_time_wait=1,
            ping_interval=1,
            max_outstanding_pings=MISSED_PINGS,
            pending_size=SEND_BUFFER,
            **login,
        )
        self._was_open, version = True, self._client.connected_server_version
        if (version.major, version.minor) < OLDEST_SERVER:
            raise StartupError(f"NATS is {version.major}.{version.minor}: a cluster needs 2.12.")
        if self._client.max_payload < MAX_PAYLOAD:
            raise StartupError("NATS needs a max_payload of at least its default, 1MB.")

    def check_open(self) -> None:
        """The library reconnects by itself, unless a server has thrown it out."""
        if self._client.is_closed:
            raise StartupError(f"NATS has closed the connection: {self._client.last_error}.")

    async def close(self) -> None:
        if self._was_open:
            await self._client.close()

    async def subscribe(self, subject: str, handle: Callable[[Msg], Awaitable[None]]) -> None:
        await self._client.subscribe(subject, cb=handle)

    async def publish(
        self, subject: str, data: bytes, reply: str = "", headers: dict[str, str] | None = None
    ) -> None:
        await self._sent(lambda: self._client.publish(subject, data, reply, headers))

    async def request(
        self, subject: str, data: bytes, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        """JetStream's answer. Raises `ApiError`, `SilenceError` or else `UnavailableError`."""
        message = await self._sent(
            lambda: self._client.request(subject, data, TIMEOUT, headers=headers)
        )
        answer: dict[str, Any] = orjson.loads(message.data)
        if "error" in answer:
            raise ApiError(answer["error"])
        return answer

    async def api(self, call: str, **fields: object) -> dict[str, Any]:
        return await self.request(f"$JS.API.{call}", orjson.dumps(fields))

    async def _sent(self, send: Callable[[], Awaitable[R]]) -> R:
        if not self._client.is_connected:  # else nats-py would queue it, to send who knows when
            raise UnavailableError("This node cannot reach NATS.")
        task = asyncio.current_task()
        cancellations = task.cancelling() if task else 0
        try:
            return await send()
        except nats.errors.NoRespondersError:
            raise UnavailableError("JetStream has no leader: is a majority of it up?") from None
        except nats.errors.Error as error:
            raise SilenceError(f"JetStream has not answered ({error}).") from error
        finally:
            if task and task.cancelling() > cancellations:  # nats-py may swallow a cancellation
                raise asyncio.CancelledError

    async def _on_error(self, error: Exception) -> None:
        text = str(error) or type(error).__name__
        is_refusal = isinstance(error, ssl.SSLError) or any(
            word in text.lower() for word in ("authorization", "secure connection", "permissions")
        )
        if is_refusal and not self._was_open:
            raise StartupError(f"Cannot use NATS ({text}): check its credentials and certificates.")
        if text != self._complaint:
            self._complaint = text
            log.warning("trouble with NATS, still trying: %s", text)


def _addresses(text: str) -> tuple[list[str], dict[str, Any]]:
    """The URLs, and their login if it is percent-encoded, which nats-py does not undo."""
    urls = [url.strip() for url in text.split(",")]
    logins = {url.split("://")[-1].rpartition("@")[0] for url in urls} - {""}
    if all(unquote(login) == login for login in logins):
        return urls, {}
    if len(logins) > 1:
        raise StartupError("A percent-encoded login must be the same in each URL of --nats.")
    user, has_password, password = map(unquote, logins.pop().partition(":"))
    return urls, {"user": user, "password": password} if has_password else {"token": user}


def _tls(settings: Settings) -> ssl.SSLContext | None:
    if settings.nats_key and not settings.nats_cert:
        raise StartupError("--nats-key needs --nats-cert.")
    if not (settings.nats_ca or settings.nats_cert):
        return None
    try:
        context = trusting(settings.nats_ca)
        if settings.nats_cert:
            context.load_cert_chain(settings.nats_cert, settings.nats_key, password="")
    except OSError as error:
        flags = "--nats-ca, --nats-cert and --nats-key"
        raise StartupError(f"{flags} must name unencrypted PEM files: {error}.") from error
    return context


def _check_credentials(settings: Settings) -> None:
    assert settings.nats_credentials
    try:
        text = settings.nats_credentials.read_bytes()
    except OSError as error:
        raise StartupError(f"Cannot read {settings.nats_credentials}: {error.strerror}.") from error
    if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
        raise StartupError(f"{settings.nats_credentials} is not a NATS .creds file.")
