"""The sync and the async client: two thin drivers over the same calls."""

import asyncio
import functools
import inspect
import os
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, get_args

import httpx

from loopid import Filtered, Update
from loopid.reports.service import UNCONFIRMED
from loopid.samples import NO_INPUTS
from loopid.values.options import plain
from loopid_client import filtering, subscription, wire
from loopid_client.calls import batch, files, fits, process_model, recursive, registry, samples
from loopid_client.calls import matrix as matrix_calls
from loopid_client.calls import performance as performance_calls
from loopid_client.calls.call import Call
from loopid_client.errors import ConnectError, ServiceError, read_problem
from loopid_client.link import DEFAULT_URL, Link, raise_if_untrusted
from loopid_client.stream import AsyncStream, Stream

P = ParamSpec("P")
R = TypeVar("R")

# What loopid, or a gateway before it, answers while it cannot serve.
OUTAGE_STATUSES = (502, 503, 504)


class _Attempts:
    """The tries of one call: what to send, and what each outcome means."""

    def __init__(self, link: Link, call: Call[Any]) -> None:
        self._link, self._call, self._url = link, call, link.url
        self._pauses = link.backoff.pauses()
        self._may_have_arrived = False

    def request(self) -> dict[str, Any]:
        call, self._url = self._call, self._link.url
        query = plain(call.query)
        return {
            "method": call.method,
            "url": self._url.rstrip("/") + call.path,
            "params": {name: value for name, value in query.items() if value is not None},
            "content": call.body,
            "headers": {"Content-Type": call.media_type} if call.body is not None else {},
        }

    def pause_after(self, outcome: httpx.Response | httpx.TransportError) -> float:
        """Seconds until the next try. Raises if there is to be none."""
        error: Exception
        if isinstance(outcome, httpx.Response):
            problem = read_problem(outcome.status_code, outcome.reason_phrase, outcome.content)
            is_down = problem.status in OUTAGE_STATUSES
            self._may_have_arrived |= problem.type == UNCONFIRMED
            if is_down and self._may_have_arrived:  # perhaps at an earlier try
                problem = problem.model_copy(update={"type": UNCONFIRMED})
            error = ServiceError(problem)
        else:
            raise_if_untrusted(outcome)
            error = ConnectError(f"No answer from {self._url}: {str(outcome) or 'timed out'}")
            is_down = True
            is_unsent = isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout)
            self._may_have_arrived |= not is_unsent
        if is_down:
            self._link.fail_over(self._url)
        again = is_down and (self._call.repeatable or not self._may_have_arrived)
        pause = next(self._pauses, None) if again else None
        if pause is None:
            raise error
        return pause


def _describe(method: Any, build: Callable[..., Call[Any]], owner: str) -> None:
    """Make `help` and `inspect` show `method` as a user calls it.

    That is `self`, then the arguments of `build`, and `R` as the result in place of `Call[R]`.
    Type checkers learn the same from the annotations of `_blocking` and `_awaitable`.
    """
    signature = inspect.signature(build)
    [result] = get_args(signature.return_annotation)
    result = None if result is type(None) else result
    self = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    functools.update_wrapper(method, build, assigned=("__name__", "__doc__"))
    method.__qualname__ = f"{owner}.{build.__name__}"
    method.__annotations__ = {**build.__annotations__, "return": result}
    method.__signature__ = signature.replace(
        parameters=[self, *signature.parameters.values()], return_annotation=result
    )


def _blocking(build: Callable[P, Call[R]]) -> Callable[Concatenate["Client", P], R]:
    """A method of `Client` that sends the call which `build` describes."""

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

    _describe(method, build, "Client")
    return method


def _awaitable(
    build: Callable[P, Call[R]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, R]]:
    """A method of `AsyncClient` that sends the call which `build` describes."""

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

    _describe(method, build, "AsyncClient")
    return method


class Client:
    """A connection to a loopid server or cluster, with a method for each route of its API.

    Use it in a `with` block, or call `close`. Times are seconds, and values are in engineering
    units. Besides the errors that it lists, any method may raise:

    - `ConnectError`, if no server answers within `retry_for` seconds;
    - `ServiceError`, with the status 401 or 403 if the token does not allow the request, 422 if
      an argument is wrong, or 503 if the server is still unavailable after `retry_for` seconds;
    - `loopid.InputError`, for a loop id that is empty or holds '/', or a server's certificate
      that is not trusted.

    Args:
        url: The server's address. For a cluster give several, as a list or with commas between
            them, and the client turns to the next when one fails.
        timeout: Seconds to wait for the answer to one request.
        retry_for: Seconds to keep trying while the server is down or answers 503; 0 tries each
            address once. A request that is not safe to repeat, such as samples without times,
            is not sent again if it may have arrived.
        token: The bearer token; by default the environment's LOOPID_TOKEN.
        ca_file: PEM certificates to trust in place of the system's; by default LOOPID_CA_FILE.

    Raises:
        InputError: `url`, `token` or `ca_file` is malformed.

    Example:
        A plant with a gain of 2 and a lag of 20 s is stepped up and down, and then tuned.

        >>> import numpy as np
        >>> from loopid_client import Client
        >>> t = np.arange(900.0)
        >>> u = 40.0 + 5.0 * (t // 150 % 2)
        >>> y = np.full(900, 80.0)
        >>> for k in range(1, 900):
        ...     y[k] = y[k - 1] + (1 - np.exp(-1 / 20)) * (2.0 * u[k - 1] - y[k - 1])
        >>> y += np.random.default_rng(0).normal(0.0, 0.05, 900)
        >>> with Client("http://127.0.0.1:8000") as client:
        ...     receipt = client.send("TIC-101", t=t, u=u, y=y)
        ...     process = client.process("TIC-101", fresh=True)
        ...     settings = client.tune("TIC-101").proposed
        >>> receipt.accepted, process.usable, round(process.inputs["u"].gain.value, 1)
        (900, True, 2.0)
        >>> settings.stable
        True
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
        """A `Stream` for sending samples without waiting for each, to use in a `with` block."""
        return Stream(self._link)

    def filter(
        self,
        loop: str,
        *,
        u: Any = NO_INPUTS,
        y: Any,
        t: Any = None,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
    ) -> Filtered:
        """Send samples as `send` does, and return the estimate after each of them.

        Each sample is a frame of a stream, so it needs its time, and takes one or two
        milliseconds. For a long record, `loopid.Loop.filter` is far quicker. The rows are the same,
        but a sample that waits for the next few, as a suspected spike does, has no prediction.

        Args:
            loop: The loop's id.
            u: The input. It, `y`, `t`, `sp`, `auto`, `weight` and `running` are as for `send`.

        Returns:
            Arrays with a row for each sample. NaN marks what does not exist yet.

        Raises:
            InputError: The samples are malformed, or have no times. Nothing was sent.
            ServiceError: The server refused a sample. Others may have been taken.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        return filtering.blocking(self._link, loop, fields)

    def subscribe(self, *loops: str, interval: float = 0.5) -> Iterator[Update]:
        """Follow loops as they change: `for update in client.subscribe("TIC-101")`.

        It reconnects as needed. Each connection begins with the present state and all events.

        Args:
            loops: Up to 100 ids, whose updates carry the model, health, process model, performance
                and new events. With none, every loop is followed, by its summary alone.
            interval: The least seconds between looks for changes, from 0.1 to 3600.

        Yields:
            An update for each loop that has changed. A slow reader skips states.

        Raises:
            ConnectError: No server answered for `retry_for` seconds.
            ServiceError: The server refused the token or the arguments.
        """
        return subscription.blocking(subscription.updates(self._link, loops, interval))

    def close(self) -> None:
        """Close the HTTP connections. Streams and subscriptions are closed separately."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    ready = _blocking(registry.ready)
    create = _blocking(registry.create)
    spec = _blocking(registry.spec)
    delete = _blocking(registry.delete)
    loops = _blocking(registry.loops)
    send = _blocking(samples.send)
    scan = _blocking(samples.scan)
    preview_file = _blocking(files.preview_file)
    load_file = _blocking(files.load_file)
    model = _blocking(recursive.model)
    covariance = _blocking(recursive.covariance)
    candidates = _blocking(recursive.candidates)
    estimates = _blocking(recursive.estimates)
    health = _blocking(recursive.health)
    process = _blocking(process_model.process)
    performance = _blocking(performance_calls.performance)
    plant = _blocking(performance_calls.plant)
    signals = _blocking(performance_calls.signals)
    timeline = _blocking(performance_calls.timeline)
    events = _blocking(process_model.events)
    pin_baseline = _blocking(process_model.pin_baseline)
    baseline = _blocking(process_model.baseline)
    clear_baseline = _blocking(process_model.clear_baseline)
    save_fit = _blocking(fits.save_fit)
    saved_fit = _blocking(fits.saved_fit)
    saved_fits = _blocking(fits.saved_fits)
    delete_fit = _blocking(fits.delete_fit)
    parameters = _blocking(recursive.parameters)
    set_estimator = _blocking(recursive.set_estimator)
    residuals = _blocking(recursive.residuals)
    step_response = _blocking(process_model.step_response)
    empirical_response = _blocking(process_model.empirical_response)
    impulse_response = _blocking(process_model.impulse_response)
    frequency_response = _blocking(process_model.frequency_response)
    simulation = _blocking(process_model.simulation)
    predict = _blocking(process_model.predict)
    tune = _blocking(process_model.tune)
    export = _blocking(process_model.export)
    matrix = _blocking(matrix_calls.matrix)
    export_matrix = _blocking(matrix_calls.export_matrix)
    validate = _blocking(recursive.validate)
    least_squares = _blocking(batch.least_squares)
    order_table = _blocking(batch.order_table)
    select_terms = _blocking(batch.select_terms)
    subspace = _blocking(batch.subspace)
    plan_test = _blocking(batch.plan_test)
    plan_from_rough_model = _blocking(batch.plan_from_rough_model)
    patch = _blocking(registry.patch)
    rewind = _blocking(registry.rewind)
    reset = _blocking(registry.reset)
    freeze = _blocking(registry.freeze)
    resume = _blocking(registry.resume)
    export_state = _blocking(registry.export_state)
    import_state = _blocking(registry.import_state)


class AsyncClient:
    """`Client` for asyncio: the same methods, arguments and errors, to be awaited.

    Use it in an `async with` block, or await `close`. Many tasks may share one client.

    Args:
        url: The server's address. For a cluster give several, as a list or with commas between
            them, and the client turns to the next when one fails.
        timeout: Seconds to wait for the answer to one request.
        retry_for: Seconds to keep trying while the server is down or answers 503; 0 tries each
            address once. A request that is not safe to repeat, such as samples without times,
            is not sent again if it may have arrived.
        token: The bearer token; by default the environment's LOOPID_TOKEN.
        ca_file: PEM certificates to trust in place of the system's; by default LOOPID_CA_FILE.

    Raises:
        InputError: `url`, `token` or `ca_file` is malformed.

    Example:
        >>> import asyncio
        >>> from loopid_client import AsyncClient
        >>> async def main():
        ...     loops = ["FIC-201", "FIC-202"]
        ...     async with AsyncClient("http://127.0.0.1:8000") as client:
        ...         await client.scan(loops, t=0, u=[40.0, 55.0], y=[12.1, 30.4])
        ...         models = await asyncio.gather(*(client.model(loop) for loop in loops))
        ...     return [model.samples for model in models]
        >>> asyncio.run(main())
        [1, 1]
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
        self._http = httpx.AsyncClient(**self._link.http_options())

    def stream(self) -> AsyncStream:
        """An `AsyncStream` for sending samples without waiting, to use in `async with`."""
        return AsyncStream(self._link)

    async def filter(
        self,
        loop: str,
        *,
        u: Any = NO_INPUTS,
        y: Any,
        t: Any = None,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
    ) -> Filtered:
        """Send samples as `send` does, and return the estimate after each of them.

        Each sample is a frame of a stream, so it needs its time, and takes one or two
        milliseconds. For a long record, `loopid.Loop.filter` is far quicker. The rows are the same,
        but a sample that waits for the next few, as a suspected spike does, has no prediction.

        Args:
            loop: The loop's id.
            u: The input. It, `y`, `t`, `sp`, `auto`, `weight` and `running` are as for `send`.

        Returns:
            Arrays with a row for each sample. NaN marks what does not exist yet.

        Raises:
            InputError: The samples are malformed, or have no times. Nothing was sent.
            ServiceError: The server refused a sample. Others may have been taken.
        """
        fields = wire.fields(t, u, y, sp, auto, weight, running)
        return await filtering.filtered(self._link, loop, fields)

    def subscribe(self, *loops: str, interval: float = 0.5) -> AsyncIterator[Update]:
        """Follow loops as they change: `async for update in client.subscribe("TIC-101")`.

        It reconnects as needed. Each connection begins with the present state and all events.

        Args:
            loops: Up to 100 ids, whose updates carry the model, health, process model, performance
                and new events. With none, every loop is followed, by its summary alone.
            interval: The least seconds between looks for changes, from 0.1 to 3600.

        Yields:
            An update for each loop that has changed. A slow reader skips states.

        Raises:
            ConnectError: No server answered for `retry_for` seconds.
            ServiceError: The server refused the token or the arguments.
        """
        return subscription.updates(self._link, loops, interval)

    async def close(self) -> None:
        """Close the HTTP connections. Streams and subscriptions are closed separately."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    ready = _awaitable(registry.ready)
    create = _awaitable(registry.create)
    spec = _awaitable(registry.spec)
    delete = _awaitable(registry.delete)
    loops = _awaitable(registry.loops)
    send = _awaitable(samples.send)
    scan = _awaitable(samples.scan)
    preview_file = _awaitable(files.preview_file)
    load_file = _awaitable(files.load_file)
    model = _awaitable(recursive.model)
    covariance = _awaitable(recursive.covariance)
    candidates = _awaitable(recursive.candidates)
    estimates = _awaitable(recursive.estimates)
    health = _awaitable(recursive.health)
    process = _awaitable(process_model.process)
    performance = _awaitable(performance_calls.performance)
    plant = _awaitable(performance_calls.plant)
    signals = _awaitable(performance_calls.signals)
    timeline = _awaitable(performance_calls.timeline)
    events = _awaitable(process_model.events)
    pin_baseline = _awaitable(process_model.pin_baseline)
    baseline = _awaitable(process_model.baseline)
    clear_baseline = _awaitable(process_model.clear_baseline)
    save_fit = _awaitable(fits.save_fit)
    saved_fit = _awaitable(fits.saved_fit)
    saved_fits = _awaitable(fits.saved_fits)
    delete_fit = _awaitable(fits.delete_fit)
    parameters = _awaitable(recursive.parameters)
    set_estimator = _awaitable(recursive.set_estimator)
    residuals = _awaitable(recursive.residuals)
    step_response = _awaitable(process_model.step_response)
    empirical_response = _awaitable(process_model.empirical_response)
    impulse_response = _awaitable(process_model.impulse_response)
    frequency_response = _awaitable(process_model.frequency_response)
    simulation = _awaitable(process_model.simulation)
    predict = _awaitable(process_model.predict)
    tune = _awaitable(process_model.tune)
    export = _awaitable(process_model.export)
    matrix = _awaitable(matrix_calls.matrix)
    export_matrix = _awaitable(matrix_calls.export_matrix)
    validate = _awaitable(recursive.validate)
    least_squares = _awaitable(batch.least_squares)
    order_table = _awaitable(batch.order_table)
    select_terms = _awaitable(batch.select_terms)
    subspace = _awaitable(batch.subspace)
    plan_test = _awaitable(batch.plan_test)
    plan_from_rough_model = _awaitable(batch.plan_from_rough_model)
    patch = _awaitable(registry.patch)
    rewind = _awaitable(registry.rewind)
    reset = _awaitable(registry.reset)
    freeze = _awaitable(registry.freeze)
    resume = _awaitable(registry.resume)
    export_state = _awaitable(registry.export_state)
    import_state = _awaitable(registry.import_state)
