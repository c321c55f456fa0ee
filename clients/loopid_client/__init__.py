"""Clients for a loopid server. The names in `__all__` are public; the modules may change."""

from loopid_client.client import AsyncClient, Client
from loopid_client.errors import ConnectError, ServiceError
from loopid_client.stream import AsyncStream, Stream

__all__ = ["AsyncClient", "AsyncStream", "Client", "ConnectError", "ServiceError", "Stream"]
