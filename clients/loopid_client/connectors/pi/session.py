"""Requests to a PI Web API: credentials, a bound on how many run at once, and retries."""

import asyncio
import base64
import contextlib
import time
from collections.abc import Coroutine, Iterable
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from pydantic import Field, model_validator

from loopid import InputError, LoopidError
from loopid_client.connectors.interface import OutageError, secret
from loopid_client.connectors.tokens import header_token
from loopid_client.link import is_loopback
from loopid_tags.backoff import Backoff
from loopid_tags.mapping import Section
from loopid_tags.tls import trusting

T = TypeVar("T")
# The server's rate limit resets every second, and these pauses add up to about 6 s.
BACKOFF = Backoff(first=0.1, longest=3.2, max_tries=7, jitter=0.25)
TIMEOUT = httpx.Timeout(60, connect=10)


class PiRefusedError(LoopidError):
    """The server will not do this one thing, such as read a point that has been deleted."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"PI Web API answered {status}: {message}")
        self.status = status


class Address(Section):
    """The keys that a source and results share."""

    url: str = Field(pattern=r"^https?://[^\s@?#]+$", description="Ends in /piwebapi.")
    data_server: str = Field(pattern=r"^[^\\]+$", description="The Data Archive's name.")
    username: str | None = None
    password_env: str | None = None
    token_env: str | None = None
    ca_file: Path | None = None
    max_requests: int = Field(default=8, ge=1, le=64, description="How many run at once.")

    @model_validator(mode="after")
    def _can_log_in(self) -> Self:
        try:
            url = httpx.URL(self.url)
        except httpx.InvalidURL as error:
            raise ValueError(f"url: {error}") from None
        if (self.username is None) != (self.password_env is None):
            raise ValueError("give username and password_env together")
        if self.username and self.token_env:
            raise ValueError("give a username or token_env, not both")
        if (self.username or self.token_env) and url.scheme == "http" and not is_loopback(url.host):
            raise ValueError("credentials are sent only to an https url")
        return self


class Access:
    """An address with its secrets and its CA read, so that a mistake in them shows at once."""

    def __init__(self, address: Address, table: str) -> None:
        self.address, self.table = address, table
        # No Cache-Control: it would refresh the server's whole AF cache, which stalls its readers.
        self.headers = {"X-Requested-With": "loopid"}
        if address.username is not None:
            pair = f"{address.username}:{secret(address.password_env)}"
            self.headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        elif address.token_env is not None:
            self.headers["Authorization"] = f"Bearer {header_token(address.token_env)}"
        try:
            self.trust = trusting(address.ca_file)
        except OSError as error:
            raise InputError(f"{table} ca_file", str(error)) from None


class Session:
    def __init__(self, access: Access) -> None:
        self.data_server, self.table = access.address.data_server, access.table
        self._url = httpx.URL(access.address.url)
        self._turns = asyncio.Semaphore(access.address.max_requests)
        self._behind = 0.0
        self._http = httpx.AsyncClient(
            base_url=self._url,
            headers=access.headers,
            verify=access.trust,
            timeout=TIMEOUT,
            trust_env=not is_loopback(self._url.host),
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.aclose()

    def now(self) -> float:
        """The earlier of our clock and the server's, so that its future is never taken as read."""
        return time.time() - self._behind

    async def get(self, route: str, **query: Any) -> Any:
        return await self._request(self._http.build_request("GET", route, params=query))

    async def post(self, route: str, body: object) -> Any:
        return await self._request(self._http.build_request("POST", route, json=body))

    async def _request(self, request: httpx.Request) -> Any:
        # The semaphore is held through the pauses, so that a busy server gets fewer requests.
        async with self._turns:
            for pause in (0, *BACKOFF.pauses()):
                await asyncio.sleep(pause)
                answer = await self._send(request)
                status, body = answer.status_code, _body(answer)
                is_broken = isinstance(body, dict) and bool(body.get("WebException"))
                if status == 200 and (body is None or complaint(body)):
                    is_broken = True
                if answer.is_success and not is_broken:
                    return body
                message = complaint(body) or ("no JSON" if status == 200 else answer.reason_phrase)
                if status == 401:
                    raise InputError(
                        f"{self.table} credentials",
                        f"{self._url.host} refused them (401). Give username and password_env, or"
                        " token_env. Kerberos is not supported, and Basic is off until the"
                        " server's administrator enables it",
                    )
                if 300 <= status < 500 and status not in (408, 429):
                    raise PiRefusedError(status, message)
        raise OutageError(f"{self._url.host} keeps failing, with {status}: {message}")

    async def _send(self, request: httpx.Request) -> httpx.Response:
        try:
            answer = await self._http.send(request)
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise OutageError(f"no answer from {self._url.host}: {cause}") from error
        with contextlib.suppress(KeyError, ValueError):
            clock = parsedate_to_datetime(answer.headers["Date"]).timestamp()
            self._behind = max(time.time() - clock, 0.0)
        return answer


def complaint(part: Any) -> str:
    """The errors that an answer, a stream or a value carries; empty if there are none."""
    if not isinstance(part, dict):
        return ""
    if broken := part.get("WebException"):
        return complaint(broken) or "the answer broke off"
    errors = part.get("Errors") or []
    messages = (e.get("Message") or e if isinstance(e, dict) else e for e in errors)
    return "; ".join(" ".join(map(str, m)) if isinstance(m, list) else str(m) for m in messages)


async def together(jobs: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Their results in order. The first to fail stops the rest, and its error is raised."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


def _body(answer: httpx.Response) -> Any:
    try:
        return answer.json()
    except ValueError:
        return None
