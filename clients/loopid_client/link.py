"""Where the server is, how to be let in, and how long to keep trying."""

import ipaddress
import os
import re
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect

from loopid import InputError

DEFAULT_URL = "http://127.0.0.1:8000"
FIRST_PAUSE = 0.05
LONGEST_PAUSE = 1.0


def is_loopback(host: str) -> bool:
    """A proxy from the environment cannot reach this machine's loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Link:
    def __init__(
        self,
        url: str,
        timeout: float,
        retry_for: float,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self.url, self.timeout, self.retry_for = url, timeout, retry_for
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError("url", f"expected one like {DEFAULT_URL}, got {self.url!r}")
        self._headers = _authorization(os.environ.get("LOOPID_TOKEN") if token is None else token)
        ca_file = ca_file or os.environ.get("LOOPID_CA_FILE")
        self._tls = _trusting(ca_file) if parts.scheme == "https" else None

    @property
    def is_local(self) -> bool:
        return is_loopback(urlsplit(self.url).hostname or "")

    def http_options(self) -> dict[str, Any]:
        return {
            "timeout": self.timeout,
            "trust_env": not self.is_local,
            "headers": self._headers,
            "verify": self._tls or True,
        }

    @asynccontextmanager
    async def socket(self, path: str) -> AsyncIterator[ClientConnection]:
        try:
            async with connect(
                "ws" + self.url.removeprefix("http").rstrip("/") + path,
                additional_headers=self._headers,
                ssl=self._tls,
                compression=None,
                open_timeout=self.timeout,
                ping_interval=self.timeout / 6,
                ping_timeout=self.timeout,
                close_timeout=1,
                proxy=None if self.is_local else True,
            ) as socket:
                yield socket
        except ssl.SSLError as error:
            raise_if_untrusted(error)
            raise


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
    """Growing pauses between tries, until they have gone on for too long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.renew()

    def renew(self) -> None:
        self._deadline: float | None = None
        self._pause = FIRST_PAUSE / 2

    def next_pause(self) -> float | None:
        """Seconds to wait before the next try, or None to give up."""
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return self._pause if time.monotonic() < self._deadline else None
