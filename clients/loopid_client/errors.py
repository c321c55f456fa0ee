"""What can go wrong between a client and its server."""

from pydantic import ValidationError
from websockets.exceptions import InvalidStatus

from loopid import LoopidError, Problem


class ServiceError(LoopidError):
    """The server refused a request, which changed nothing unless its type is "unconfirmed"."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.problem.detail} ({self.problem.status} {self.problem.title})"


class ConnectError(LoopidError, ConnectionError):
    """The server could not be reached in time. What was not acknowledged may or may not stand."""


def read_problem(status: int, title: str, body: bytes) -> Problem:
    try:
        return Problem.model_validate_json(body)
    except ValidationError:
        detail = "The answer is not a loopid server's: check the URL."
        return Problem(title=title, status=status, detail=detail)


def raise_if_refused(error: Exception) -> None:
    """Raise if a WebSocket was turned down in a way that another try will not mend."""
    if isinstance(error, InvalidStatus) and (answer := error.response).status_code < 500:
        problem = read_problem(answer.status_code, answer.reason_phrase, bytes(answer.body))
        raise ServiceError(problem) from None
