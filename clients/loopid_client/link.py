"""Where the server is, how to be let in, and how long to keep trying."""

import ipaddress
import os
import re
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

import httpx
from websockets.asyncio.client import ClientConnection, connect

from loopid import InputError
from loopid_tags.backoff import Backoff
from loopid_tags.tls import trusting

DEFAULT_URL = "http://127.0.0.1:8000"
# Seconds between tries: short at first, as the next server may well answer, and never so long
# that a server which has come back stands idle.
FIRST_PAUSE = 0.05
LONGEST_PAUSE = 1.0
# With another server to turn to: seconds to wait for a connection, or for the answer to a ping.
LIFE_SIGN = 5.0
# Pings within that time, so that a hung server is left only a little later than it.
PINGS_PER_LIFE_SIGN = 6
# Seconds to wait for the closing handshake, which a hung server never answers.
CLOSE_TIMEOUT = 1


def is_loopback(host: str) -> bool:
    """A proxy from the environment cannot reach this machine's loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Link:
    """The settings that a client shares with its streams. `url` is the one of `urls` in use."""

    def __init__(
        self,
        url: str | Sequence[str],
        timeout: float,
        retry_for: float,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self.urls = list(
            dict.fromkeys(map(_checked, url.split(",") if isinstance(url, str) else url))
        )
        if not self.urls:
            raise InputError("url", f"expected at least one, like {DEFAULT_URL}")
        self.url, self.timeout = self.urls[0], timeout
        self.backoff = Backoff(
            first=FIRST_PAUSE,
            longest=LONGEST_PAUSE,
            give_up_after=retry_for,
            min_tries=len(self.urls),
        )
        self._life_sign = min(timeout, LIFE_SIGN) if len(self.urls) > 1 else timeout
        self._headers = _authorization(os.environ.get("LOOPID_TOKEN") if token is None else token)
        ca_file = ca_file or os.environ.get("LOOPID_CA_FILE")
        self._tls = _trusting(ca_file) if any(map(_is_secure, self.urls)) else None

    def fail_over(self, failed: str) -> None:
        """Turn to the next server, unless another call has done so already."""
        if self.url == failed:
            self.url = self.urls[(self.urls.index(failed) + 1) % len(self.urls)]

    @property
    def is_local(self) -> bool:
        return all(is_loopback(urlsplit(url).hostname or "") for url in self.urls)

    def http_options(self) -> dict[str, Any]:
        return {
            "timeout": httpx.Timeout(self.timeout, connect=self._life_sign),
            "trust_env": not self.is_local,
            "headers": self._headers,
            # With no https URL, trusting nobody spares loading the public authorities.
            "verify": self._tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        }

    @asynccontextmanager
    async def socket(self, path: str) -> AsyncIterator[ClientConnection]:
        """Open a WebSocket. If it ends in an error, the link turns to the next server."""
        url = self.url
        try:
            async with connect(
                "ws" + url.removeprefix("http").rstrip("/") + path,
                additional_headers=self._headers,
                ssl=self._tls if _is_secure(url) else None,
                compression=None,
                open_timeout=self._life_sign,
                ping_interval=self._life_sign / PINGS_PER_LIFE_SIGN,
                ping_timeout=self._life_sign,
                close_timeout=CLOSE_TIMEOUT,
                proxy=None if self.is_local else True,
            ) as socket:
                yield socket
        except Exception as error:
            raise_if_untrusted(error)
            self.fail_over(url)
            raise


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url := url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise InputError("url", f"expected one like {DEFAULT_URL}, got {url!r}")


def _is_secure(url: str) -> bool:
    return urlsplit(url).scheme == "https"


def raise_if_untrusted(error: BaseException | None) -> None:
    """Raise if the server's certificate is the cause, which another try will not mend."""
    while error:
        if isinstance(error, ssl.SSLCertVerificationError):
            message = f"the server's certificate is not trusted: {error.verify_message}"
            raise InputError("ca_file", message) from None
        error = error.__cause__ or error.__context__


def _authorization(token: str | None) -> dict[str, str]:
    if token and not re.fullmatch(r"[!-~]+", token):
        raise InputError("token", "must be printable ASCII without spaces")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trusting(ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext:
    try:
        return trusting(ca_file)
    except OSError as error:
        raise InputError("ca_file", f"cannot read certificates from {ca_file}: {error}") from None
