"""Sending each opening and clearing to the operator's receiver, at least once and in order.

Ids and signatures follow Standard Webhooks 1.0 (standardwebhooks.com). There is no queue: what is
to be sent is read from the alerts, after a stored mark of how far the receiver has got.
"""

import asyncio
import base64
import contextlib
import hmac
import logging
import time
from datetime import UTC, datetime
from weakref import WeakKeyDictionary

import httpx
import orjson
from pydantic import BaseModel, ValidationError

from loopid import __version__
from loopid.reports.alerts import Alert
from loopid_service.alerts.listing import Wanted, changes
from loopid_service.errors import UnavailableError
from loopid_service.registry.alerts import STAMPS_A_TICK
from loopid_service.registry.registry import Registry
from loopid_service.settings import signing_key
from loopid_service.site.interface import Site
from loopid_tags.backoff import Backoff
from loopid_tags.tls import trusting

log = logging.getLogger("loopid")

NOTE = "webhook.json"
# Seconds for one try, from connecting to the answer's head.
TIMEOUT = 15.0
BACKOFF = Backoff(first=0.25, longest=30.0, jitter=0.2)
# Seconds between looks for news, and how much of it is read at a time.
POLL = 0.25
BATCH = 100

# For each site whose receiver is failing, the monotonic time since when.
failing_since = WeakKeyDictionary[Site, float]()


class _Mark(BaseModel):
    delivered: int = 0  # the stamp up to which all has been
    begun: int  # Alerts that had cleared by this stamp are from before there was a receiver.


def signature(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Webhook:
    def __init__(self, site: Site, registry: Registry) -> None:
        url, secret = site.settings.webhook, site.settings.webhook_secret
        assert url
        self._site, self._storage = site, registry.storage
        self._url, self._key = httpx.URL(url.get_secret_value()), secret and signing_key(secret)

    async def run(self) -> None:
        # A bare transport follows no redirect, takes no proxy, and logs no URL, as a client would.
        authorities = await asyncio.to_thread(trusting, None)
        async with httpx.AsyncHTTPTransport(verify=authorities) as transport:
            try:
                while True:
                    try:
                        await self._follow(transport, await self._mark())
                    except UnavailableError:  # of the store, or of another partition
                        await asyncio.sleep(POLL)
            finally:
                failing_since.pop(self._site, None)

    async def _mark(self) -> _Mark:
        try:
            return _Mark.model_validate_json(await self._storage.note(NOTE) or b"")
        except ValidationError:
            mark = _Mark(begun=int(1000 * time.time()) * STAMPS_A_TICK)
        await self._storage.keep_note(NOTE, mark.model_dump_json().encode())
        return mark

    async def _follow(self, transport: httpx.AsyncHTTPTransport, mark: _Mark) -> None:
        while True:
            try:
                wanted = Wanted(mark.delivered, BATCH, news=True, up_to=mark.delivered)
                news = await changes(self._site, wanted)
            except UnavailableError:
                news = []
            for stamp, alert, clearing in news:
                mark.delivered = stamp
                if clearing is None or clearing > mark.begun:
                    await self._deliver(transport, stamp, alert)
                    await self._keep(mark)
            if len(news) < BATCH:
                await asyncio.sleep(POLL)

    async def _keep(self, mark: _Mark) -> None:
        """If that fails, the message is sent again after a restart, and not now."""
        with contextlib.suppress(UnavailableError):
            await self._storage.keep_note(NOTE, mark.model_dump_json().encode())

    async def _deliver(self, transport: httpx.AsyncHTTPTransport, stamp: int, alert: Alert) -> None:
        is_opening = stamp == alert.id
        happened = datetime.fromtimestamp(stamp // STAMPS_A_TICK / 1000, UTC)
        message = {
            "type": "alert.opened" if is_opening else "alert.cleared",
            "timestamp": happened.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "data": alert.model_dump() | ({"cleared": None} if is_opening else {}),
        }
        pauses = BACKOFF.pauses()
        while trouble := await self._try(transport, f"msg_{stamp}", orjson.dumps(message)):
            if self._site not in failing_since:
                failing_since[self._site] = time.monotonic()
                log.warning("the webhook fails (%s), and is tried until it succeeds", trouble)
            await asyncio.sleep(next(pauses))
        if failing_since.pop(self._site, None):
            log.info("the webhook answers again")

    async def _try(self, transport: httpx.AsyncHTTPTransport, message_id: str, body: bytes) -> str:
        """What went wrong, if anything. An error's own text may hold the URL."""
        now, url = int(time.time()), self._url
        headers = {
            "content-type": "application/json",
            "user-agent": f"loopid/{__version__}",
            "webhook-id": message_id,
            "webhook-timestamp": str(now),
        }
        if self._key:
            headers["webhook-signature"] = signature(self._key, message_id, now, body)
        if url.userinfo:
            login = base64.b64encode(f"{url.username}:{url.password}".encode())
            headers["authorization"] = f"Basic {login.decode()}"
        request = httpx.Request("POST", url, headers=headers, content=body)
        try:
            async with asyncio.timeout(TIMEOUT):
                answer = await transport.handle_async_request(request)
                await answer.aclose()  # unread, as it may be of any size
        except (httpx.HTTPError, OSError) as error:
            return type(error).__name__
        return "" if answer.is_success else f"status {answer.status_code}"
