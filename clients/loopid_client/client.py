"""The sync and the async client: two thin drivers over the same calls."""

import asyncio
import functools
import os
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from loopid import Update
from loopid.reports.service import UNCONFIRMED
from loopid_client import calls, subscription
from loopid_client.calls import Call
from loopid_client.errors import ConnectError, ServiceError, read_problem
from loopid_client.link import DEFAULT_URL, Link, Patience, raise_if_untrusted
from loopid_client.stream import AsyncStream, Stream

P = ParamSpec("P")
R = TypeVar("R")


class _Attempts:
    """The tries of one call: what to send, and what each outcome means."""

    def __init__(self, link: Link, call: Call[Any]) -> None:
        self._link, self._call, self._url = link, call, link.url
        self._patience = Patience(link.retry_for, len(link.urls))

    def request(self) -> dict[str, Any]:
        call, self._url = self._call, self._link.url
        return {
            "method": call.method,
            "url": self._url.rstrip("/") + call.path,
            "params": {name: value for name, value in call.query.items() if value is not None},
            "content": call.body,
            "headers": {"Content-Type": call.media_type} if call.body is not None else {},
        }

    def pause_after(self, outcome: httpx.Response | httpx.TransportError) -> float:
        """Seconds until the next try. Raises if there is to be none."""
        error: Exception
        if isinstance(outcome, httpx.Response):
            problem = read_problem(outcome.status_code, outcome.reason_phrase, outcome.content)
            error, is_down = ServiceError(problem), problem.status == 503
            is_untouched = problem.type != UNCONFIRMED
        else:
            raise_if_untrusted(outcome)
            error = ConnectError(f"No answer from {self._url}: {str(outcome) or 'timed out'}")
            is_down = True
            is_untouched = isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout)
        if is_down:
            self._link.fail_over(self._url)
        again = is_down and (self._call.repeatable or is_untouched)
        pause = self._patience.next_pause() if again else None
        if pause is None:
            raise error
        return pause


def _blocking(build: Callable[P, Call[R]]) -> Callable[Concatenate["Client", P], R]:
    @functools.wraps(build)
    def method(client: "Client", /, *args: P.args, **kwargs: P.kwargs) -> R:
        call = build(*args, **kwargs)
        attempts = _Attempts(client._link, call)
        while True:
            try:
                response = client._http.request(**attempts.request())
            except httpx.TransportError as error:
                time.sleep(attempts.pause_after(error))
                continue
            if response.is_success:
                return call.parse(response.content)
            time.sleep(attempts.pause_after(response))

    return method


def _awaitable(
    build: Callable[P, Call[R]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, R]]:
    @functools.wraps(build)
    async def method(client: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> R:
        call = build(*args, **kwargs)
        attempts = _Attempts(client._link, call)
        while True:
            try:
                response = await client._http.request(**attempts.request())
            except httpx.TransportError as error:
                await asyncio.sleep(attempts.pause_after(error))
                continue
            if response.is_success:
                return call.parse(response.content)
            await asyncio.sleep(attempts.pause_after(response))

    return method


class Client:
    """A connection to a server, or to a cluster: give several URLs, and it fails over.

    A request waits `timeout` seconds for its answer. While the server is down or answers 503,
    it is tried again for `retry_for` seconds, wherever that is safe.

    `token` is the bearer token, by default LOOPID_TOKEN. `ca_file` names PEM certificates to
    trust in place of the system's, by default LOOPID_CA_FILE.
    """

    def __init__(
        self,
        url: str | Sequence[str] = DEFAULT_URL,
        *,
        timeout: float = 60.0,
        retry_for: float = 60.0,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self._link = Link(url, timeout, retry_for, token, ca_file)
        self._http = httpx.Client(**self._link.http_options())

    def stream(self) -> Stream:
        """A WebSocket for samples, to use in a `with` block."""
        return Stream(self._link)

    def subscribe(self, *loops: str, interval: float = 0.5) -> Iterator[Update]:
        """The named loops' reports as they change, or with no names every loop's summary."""
        return subscription.blocking(subscription.updates(self._link, loops, interval))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    ready = _blocking(calls.ready)
    create = _blocking(calls.create)
    spec = _blocking(calls.spec)
    delete = _blocking(calls.delete)
    loops = _blocking(calls.loops)
    send = _blocking(calls.send)
    scan = _blocking(calls.scan)
    model = _blocking(calls.model)
    covariance = _blocking(calls.covariance)
    candidates = _blocking(calls.candidates)
    health = _blocking(calls.health)
    process = _blocking(calls.process)
    events = _blocking(calls.events)
    pin_baseline = _blocking(calls.pin_baseline)
    baseline = _blocking(calls.baseline)
    clear_baseline = _blocking(calls.clear_baseline)
    parameters = _blocking(calls.parameters)
    residuals = _blocking(calls.residuals)
    step_response = _blocking(calls.step_response)
    impulse_response = _blocking(calls.impulse_response)
    frequency_response = _blocking(calls.frequency_response)
    simulation = _blocking(calls.simulation)
    predict = _blocking(calls.predict)
    tune = _blocking(calls.tune)
    export = _blocking(calls.export)
    validate = _blocking(calls.validate)
    least_squares = _blocking(calls.least_squares)
    order_table = _blocking(calls.order_table)
    select_terms = _blocking(calls.select_terms)
    subspace = _blocking(calls.subspace)
    plan_test = _blocking(calls.plan_test)
    reset = _blocking(calls.reset)
    freeze = _blocking(calls.freeze)
    resume = _blocking(calls.resume)
    export_state = _blocking(calls.export_state)
    import_state = _blocking(calls.import_state)


class AsyncClient:
    """`Client` for asyncio."""

    def __init__(
        self,
        url: str | Sequence[str] = DEFAULT_URL,
        *,
        timeout: float = 60.0,
        retry_for: float = 60.0,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self._link = Link(url, timeout, retry_for, token, ca_file)
        self._http = httpx.AsyncClient(**self._link.http_options())

    def stream(self) -> AsyncStream:
        """A WebSocket for samples, to use in an `async with` block."""
        return AsyncStream(self._link)

    def subscribe(self, *loops: str, interval: float = 0.5) -> AsyncIterator[Update]:
        """The named loops' reports as they change, or with no names every loop's summary."""
        return subscription.updates(self._link, loops, interval)

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    ready = _awaitable(calls.ready)
    create = _awaitable(calls.create)
    spec = _awaitable(calls.spec)
    delete = _awaitable(calls.delete)
    loops = _awaitable(calls.loops)
    send = _awaitable(calls.send)
    scan = _awaitable(calls.scan)
    model = _awaitable(calls.model)
    covariance = _awaitable(calls.covariance)
    candidates = _awaitable(calls.candidates)
    health = _awaitable(calls.health)
    process = _awaitable(calls.process)
    events = _awaitable(calls.events)
    pin_baseline = _awaitable(calls.pin_baseline)
    baseline = _awaitable(calls.baseline)
    clear_baseline = _awaitable(calls.clear_baseline)
    parameters = _awaitable(calls.parameters)
    residuals = _awaitable(calls.residuals)
    step_response = _awaitable(calls.step_response)
    impulse_response = _awaitable(calls.impulse_response)
    frequency_response = _awaitable(calls.frequency_response)
    simulation = _awaitable(calls.simulation)
    predict = _awaitable(calls.predict)
    tune = _awaitable(calls.tune)
    export = _awaitable(calls.export)
    validate = _awaitable(calls.validate)
    least_squares = _awaitable(calls.least_squares)
    order_table = _awaitable(calls.order_table)
    select_terms = _awaitable(calls.select_terms)
    subspace = _awaitable(calls.subspace)
    plan_test = _awaitable(calls.plan_test)
    reset = _awaitable(calls.reset)
    freeze = _awaitable(calls.freeze)
    resume = _awaitable(calls.resume)
    export_state = _awaitable(calls.export_state)
    import_state = _awaitable(calls.import_state)
