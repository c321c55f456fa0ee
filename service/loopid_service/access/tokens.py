"""Bearer tokens: finding the one a request carries, and what it allows."""

import base64
import hashlib
import hmac
import re

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.types import Scope

from loopid_service.access.read_only import ReadOnlyRoutes
from loopid_service.errors import RefusedError
from loopid_service.settings import Settings

# Telegraf sends "Token".
SCHEMES = ("bearer", "token")
# A browser cannot set a WebSocket's headers, so it offers these two subprotocols instead.
SUBPROTOCOL = "loopid"
CARRIER = "loopid.bearer."
# In the scope of a request whose token was checked: whether that is the read token.
ONLY_READS = "loopid.only_reads"

# Health probes, the dashboard's files and the API's documentation need no token.
_OPEN = re.compile(
    r"/|/healthz|/readyz|/ping|/docs|/openapi\.json|/(static|static-offline-docs)/.*"
)


def is_open(scope: Scope) -> bool:
    """Whether this asks for a probe or a page, which hold no data."""
    return scope.get("method") in ("GET", "HEAD") and bool(_OPEN.fullmatch(scope["path"]))


class Tokens:
    """The token allows everything, and the read token only the requests that change nothing."""

    def __init__(self, settings: Settings, read_only: ReadOnlyRoutes) -> None:
        self._read_only = read_only
        self._writer, self._reader = _digest(settings.token), _digest(settings.read_token)

    def check(self, scope: Scope, headers: Headers) -> None:
        if not self._writer or is_open(scope):
            return
        # Digests are all equally long, so the time taken does not give away the token's length.
        given = hashlib.sha256(_presented(scope, headers)).digest()
        writes = hmac.compare_digest(given, self._writer)
        reads = hmac.compare_digest(given, self._reader)
        if not (writes or reads):
            message = "Send a valid token, as `Authorization: Bearer …`."
            raise RefusedError(401, message, "Authorization")
        scope[ONLY_READS] = not writes
        if not (writes or self._read_only.covers(scope)):
            raise RefusedError(403, "This token may only read.", "Authorization")


def _digest(token: SecretStr | None) -> bytes:
    return hashlib.sha256(token.get_secret_value().encode()).digest() if token else b""


def _presented(scope: Scope, headers: Headers) -> bytes:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() in SCHEMES:
        return token.strip().encode()
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(CARRIER):
            try:
                return base64.urlsafe_b64decode(offer.removeprefix(CARRIER) + "==")
            except ValueError:
                break
    return b""
