"""What can go wrong between a client and its server."""

from pydantic import ValidationError

from loopid import LoopidError, Problem


class ServiceError(LoopidError):
    """The server refused a request, which changed nothing."""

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
