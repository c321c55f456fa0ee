"""Why the service turns a request down, or cannot start."""

from http import HTTPStatus

from loopid.errors import InputError, LoopidError, NoModelError, StateError
from loopid.reports.service import Problem

RETRY_AFTER = 1


class RefusedError(LoopidError):
    """A request that changed nothing, with its HTTP status."""

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.field = field


class UnavailableError(RefusedError):
    """The same request may succeed later."""

    def __init__(self, detail: str) -> None:
        super().__init__(503, detail)


class StartupError(LoopidError):
    """The server cannot start, and the message says why."""


def unknown_loop(loop_id: str) -> RefusedError:
    return RefusedError(404, f"There is no loop {loop_id!r}.", "id")


def problem_of(error: LoopidError) -> Problem:
    status, field = 422, None
    if isinstance(error, RefusedError):
        status, field = error.status, error.field
    elif isinstance(error, InputError):
        field = error.field
    elif isinstance(error, NoModelError):
        status = 409
    elif isinstance(error, StateError):
        field = "body"
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=str(error), field=field)
