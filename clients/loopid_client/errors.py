"""What can go wrong between a client and its server."""

from collections.abc import Iterable
from typing import NamedTuple

from pydantic import ValidationError
from websockets.exceptions import InvalidStatus

from loopid import LoopidError, Problem
from loopid.reports.service import UNCONFIRMED

# A message names this many entries of `undelivered`, and counts the rest.
NAMED_IN_MESSAGE = 3


class Undelivered(NamedTuple):
    """Samples that were given to a stream, and that the server has not acknowledged.

    Attributes:
        loop: The loop's id.
        times: The samples' times, in seconds.
        reason: Why, and whether they may have been stored all the same.

    Example:
        >>> from loopid_client import Client, ServiceError
        >>> try:
        ...     with Client("http://127.0.0.1:8000") as client, client.stream() as stream:
        ...         for t in (1, 9e10, 2):
        ...             stream.scan(["FIC-301"], t=t, u=[40.0], y=[2.5])
        ... except ServiceError as error:
        ...     print(error.undelivered[0].loop, error.undelivered[0].times)
        FIC-301 [90000000000.0]
    """

    loop: str
    times: list[float]
    reason: str


def by_loop_and_reason(undelivered: Iterable[Undelivered]) -> list[Undelivered]:
    found: dict[tuple[str, str], Undelivered] = {}
    for loop, times, reason in undelivered:
        found.setdefault((loop, reason), Undelivered(loop, [], reason)).times.extend(times)
    return list(found.values())


def describe(undelivered: list[Undelivered]) -> str:
    """Lines to add to a message, each with its line break before it."""
    text = ""
    for loop, times, reason in undelivered[:NAMED_IN_MESSAGE]:
        which = f"the sample at t = {times[0]:.15g}"
        if len(times) > 1:
            which = f"{len(times)} samples from t = {times[0]:.15g} to {times[-1]:.15g}"
        text += f"\nLoop {loop!r}, {which}: {reason}"
    if rest := undelivered[NAMED_IN_MESSAGE:]:
        count, loops = sum(len(one.times) for one in rest), len({one.loop for one in rest})
        text += f"\nFurther samples: {count}, in {loops} loop{'s' * (loops > 1)}."
    return text


class ServiceError(LoopidError):
    """The server refused a request.

    The request changed nothing, unless `problem.type` is "urn:loopid:unconfirmed". Then a failure
    came between storing and acknowledging, and samples should be sent again with their times.

    Attributes:
        problem: The server's answer: the HTTP `status`, a `detail` that says what to do, and the
            `field` of the request that is at fault, if one is.
        undelivered: From a stream, the samples concerned.

    Example:
        >>> from loopid_client import Client, ServiceError
        >>> with Client("http://127.0.0.1:8000") as client:
        ...     try:
        ...         client.model("TIC-999")
        ...     except ServiceError as error:
        ...         print(error.problem.status, error.problem.detail)
        404 There is no loop 'TIC-999'.
    """

    def __init__(self, problem: Problem, undelivered: Iterable[Undelivered] = ()) -> None:
        super().__init__(problem)
        self.problem, self.undelivered = problem, by_loop_and_reason(undelivered)

    def __str__(self) -> str:
        problem = self.problem
        return f"{problem.detail} ({problem.status} {problem.title}){describe(self.undelivered)}"


class ConnectError(LoopidError, ConnectionError):
    """No server answered in time.

    It is raised after `retry_for` seconds of trying, or at once if the request may have arrived
    and is not safe to repeat. What was not acknowledged may or may not have been stored. Samples
    with times can be sent again: the server counts those that it has as duplicates.

    Attributes:
        undelivered: From a stream, the samples concerned.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.undelivered: list[Undelivered] = []

    def __str__(self) -> str:
        return super().__str__() + describe(self.undelivered)


def read_problem(status: int, title: str, body: bytes) -> Problem:
    """A gateway that fails may have passed the request on, whatever its answer says."""
    try:
        problem = Problem.model_validate_json(body)
    except ValidationError:
        problem = None
    # Gateways write problem documents too, but only loopid's have `field`.
    if problem and (status < 500 or "field" in problem.model_fields_set):
        return problem
    detail = "The answer is not a loopid server's: check the URL."
    if status < 500:
        return Problem(title=title, status=status, detail=detail)
    detail = (
        "The answer is not loopid's own, but perhaps a gateway's. The request may have arrived."
    )
    return Problem(type=UNCONFIRMED, title=title, status=status, detail=detail)


def raise_if_refused(error: Exception) -> None:
    """Raise if a WebSocket was turned down in a way that another try will not mend."""
    if isinstance(error, InvalidStatus) and (answer := error.response).status_code < 500:
        problem = read_problem(answer.status_code, answer.reason_phrase, bytes(answer.body))
        raise ServiceError(problem) from None
