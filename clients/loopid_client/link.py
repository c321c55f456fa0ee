"""Where the server is, and how long to keep trying."""

import ipaddress
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from websockets.asyncio.client import connect

from loopid import InputError

DEFAULT_URL = "http://127.0.0.1:8000"
FIRST_PAUSE = 0.05
LONGEST_PAUSE = 1.0


@dataclass(frozen=True)
class Link:
    url: str
    timeout: float
    retry_for: float

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError("url", f"expected one like {DEFAULT_URL}, got {self.url!r}")

    @property
    def is_local(self) -> bool:
        """A proxy from the environment cannot reach this machine's loopback."""
        host = urlsplit(self.url).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    def socket(self, path: str) -> connect:
        return connect(
            "ws" + self.url.removeprefix("http").rstrip("/") + path,
            compression=None,
            open_timeout=self.timeout,
            ping_interval=self.timeout / 6,
            ping_timeout=self.timeout,
            close_timeout=1,
            proxy=None if self.is_local else True,
        )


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
