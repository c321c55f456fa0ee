"""Clients for a loopid server. The names in `__all__` are public; the modules may change.

Start with `Client`, or with `AsyncClient` under asyncio. They take the specs and return the
reports of `loopid`; only `ReadOptions`, `Preview` and `Loaded`, which concern files, are here.
"""

from loopid_client.client import AsyncClient, Client
from loopid_client.errors import ConnectError, ServiceError, Undelivered
from loopid_client.stream import AsyncStream, Stream
from loopid_tags.files.loaded import Loaded
from loopid_tags.files.options import ReadOptions
from loopid_tags.files.preview import Preview

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Client",
    "ConnectError",
    "Loaded",
    "Preview",
    "ReadOptions",
    "ServiceError",
    "Stream",
    "Undelivered",
]
