"""Where the server is, how to be let in, and how long to keep trying."""

import ipaddress
import os
import re
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

import httpx
from websockets.asyncio.client import ClientConnection, connect

from loopid import InputError

DEFAULT_URL = "http://127.0.0.1:8000"
FIRST_PAUSE = 0.05
LONGEST_PAUSE = 1.0
# With another server to turn to: seconds to wait for a connection, or for the answer to a ping.
LIFE_SIGN = 5.0


def is_loopback(host: str) -> bool:
    """A proxy from the environment cannot reach this machine's loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Link:
    """`url` is the server in use, out of `urls`."""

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
        self.url, self.timeout, self.retry_for = self.urls[0], timeout, retry_for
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
            "verify": self._tls or True,
        }

    @asynccontextmanager
    async def socket(self, path: str) -> AsyncIterator[ClientConnection]:
        """If it ends in an error, the next one goes to the next server."""
        url = self.url
        try:
            async with connect(
                "ws" + url.removeprefix("http").rstrip("/") + path,
                additional_headers=self._headers,
                ssl=self._tls if _is_secure(url) else None,
                compression=None,
                open_timeout=self._life_sign,
                ping_interval=self._life_sign / 6,
                ping_timeout=self._life_sign,
                close_timeout=1,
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
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError("ca_file", f"cannot read certificates from {ca_file}: {error}") from None


class Patience:
    """Growing pauses between tries, until time is up and each server has had one."""

    def __init__(self, seconds: float, servers: int = 1) -> None:
        self._seconds, self._servers = seconds, servers
        self.renew()

    def renew(self) -> None:
        self._deadline: float | None = None
        self._pause, self._tries = FIRST_PAUSE / 2, 0

    def next_pause(self) -> float | None:
        """Seconds to wait before the next try, or None to give up."""
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        self._tries += 1
        is_over = time.monotonic() >= self._deadline and self._tries >= self._servers
        return None if is_over else self._pause
