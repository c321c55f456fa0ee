"""Why the service turns a request down, or cannot start."""

from http import HTTPStatus

from loopid.errors import InputError, LoopidError, NoModelError, StateError
from loopid.reports.fits import NoRoomForFitError, UnknownFitError
from loopid.reports.service import UNCONFIRMED, Problem

# Seconds that a 503 tells its client to wait: the least that Retry-After can say, short of none.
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


class UnconfirmedError(UnavailableError):
    """A change that may have been stored, wholly or in part, although it was not acknowledged."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} The change may yet stand: resend it, with the samples' times.")


class StartupError(LoopidError):
    """The server cannot start, and the message says why."""


def unknown_loop(loop_id: str) -> RefusedError:
    return RefusedError(404, f"There is no loop {loop_id!r}.", "id")


def set_aside(loop_id: str, why: str) -> RefusedError:
    return RefusedError(
        409,
        f"The stored loop {loop_id!r} could not be restored, and is set aside: {why}. Each start "
        "tries again. To give it up, delete it, or put a spec or an export with ?replace=true.",
        "id",
    )


def problem_of(error: LoopidError) -> Problem:
    status, field = 422, None
    if isinstance(error, RefusedError):
        status, field = error.status, error.field
    elif isinstance(error, InputError):
        status = {UnknownFitError: 404, NoRoomForFitError: 409}.get(type(error), status)
        field = error.field
    elif isinstance(error, NoModelError):
        status = 409
    elif isinstance(error, StateError):
        field = "body"
    kind = UNCONFIRMED if isinstance(error, UnconfirmedError) else "about:blank"
    title = HTTPStatus(status).phrase
    return Problem(type=kind, title=title, status=status, detail=str(error), field=field)


def error_of(problem: Problem) -> RefusedError:
    """The reverse of `problem_of`, for a refusal by another node."""
    if problem.status != HTTPStatus.SERVICE_UNAVAILABLE:
        return RefusedError(problem.status, problem.detail, problem.field)
    error = UnconfirmedError("") if problem.type == UNCONFIRMED else UnavailableError("")
    error.args = (problem.detail,)
    return error
