"""Reading and setting a loop's recursive model."""

import math
from collections.abc import Sequence
from typing import Any

from loopid import (
    Candidate,
    CovarianceReport,
    Estimates,
    HealthReport,
    InputError,
    ModelReport,
    ParameterHistory,
    ResidualReport,
    Validation,
)
from loopid.samples import NO_INPUTS, read_samples
from loopid.specs.selection import Time, parse_selection
from loopid.values.options import plain
from loopid_client import wire
from loopid_client.calls.call import Call, as_json, json_body, path_of


def model(loop: str) -> Call[ModelReport]:
    """The recursive model, which is updated at every sample.

    For a gain, lags and a dead time to tune from, use `process`.

    Args:
        loop: The loop's id.

    Returns:
        θ with its standard errors, the steady-state gain, the polynomials, poles and zeros.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/model"), as_json(ModelReport))


def estimates(loops: Sequence[str] | None = None, *, q: str = "") -> Call[Estimates]:
    """θ, its standard errors, the gain and the status of many loops, in one request.

    Args:
        loops: The ids, in the order wanted. Left out, all loops in the order of their ids.
        q: With no `loops`, only those with this text in their id.

    Returns:
        Columns with an entry for each loop. Those of a loop that does not exist are None.
    """
    if loops is None:
        return Call("GET", "/v1/estimates", as_json(Estimates), {"q": q or None})
    if isinstance(loops, str) or q:
        raise InputError("loops", "must be a list of ids, and cannot be given with q")
    return Call("POST", "/v1/estimates", as_json(Estimates), body=json_body({"loops": list(loops)}))


def covariance(loop: str) -> Call[CovarianceReport]:
    """The uncertainty of the recursive model.

    Args:
        loop: The loop's id.

    Returns:
        The estimator's matrix P, the noise variance, and the covariance of θ.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/covariance"), as_json(CovarianceReport))


def candidates(loop: str) -> Call[list[Candidate]]:
    """The model structures that have done best on the loop's data.

    Args:
        loop: The loop's id.

    Returns:
        The best structures; none if the spec fixes the structure.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/candidates"), as_json(list[Candidate]))


def health(loop: str, *, fresh: bool = False) -> Call[HealthReport]:
    """How well the recursive model fits, and the reasons to doubt it.

    Args:
        loop: The loop's id.
        fresh: Wait for a review that takes in every sample so far. Otherwise the faults are those
            of the latest survey, and `faults_as_of` says how far that goes.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/health"), as_json(HealthReport), {"fresh": fresh or None})


def parameters(
    loop: str, *, start: Time | None = None, end: Time | None = None, points: int | None = None
) -> Call[ParameterHistory]:
    """θ over the loop's life with its standard errors, and the process model at each refit.

    Args:
        loop: The loop's id.
        start: The first time to give: seconds on the samples' clock, ISO 8601 or a datetime.
        end: The last.
        points: How many of each model to give at most, from 2 to 10,000.

    Raises:
        InputError: A time cannot be read, or the range runs backwards.
        ServiceError: 404 if there is no such loop.
    """
    span = parse_selection({"start": start, "end": end})
    query = {"start": span.start, "end": span.end, "points": points}
    return Call("GET", path_of(loop, "/parameters"), as_json(ParameterHistory), query)


def set_estimator(
    loop: str, *, theta: Any = None, p: Any = None, inflate: float | None = None
) -> Call[ModelReport]:
    """Set θ or P of the recursive model, as after a cleaning or a repair.

    The samples, the history and the process model stay, and an event records the change. If you
    know only that the plant has changed, inflate P, so that θ is soon learnt anew. The request is
    not sent again if it may have arrived.

    Args:
        loop: The loop's id.
        theta: The parameters, in the order of `model(loop).names`.
        p: P as `covariance` gives it: a scalar, a diagonal or a matrix.
        inflate: A factor on P, applied last.

    Returns:
        The recursive model just after the change.

    Raises:
        ServiceError: 404 if there is no such loop; 422 if none is given, a size is not θ's, `p` is
            no covariance, or the estimator has a window.
    """
    given = {"theta": theta, "p": p, "inflate": inflate}
    fields = plain({name: value for name, value in given.items() if value is not None})
    for name, value in fields.items():
        if isinstance(value, float) and not math.isfinite(value):  # as null, it would be left out
            raise InputError(name, "must be finite")
    path, body = path_of(loop, "/estimator"), json_body(fields)
    return Call("POST", path, as_json(ModelReport), body=body, repeatable=False)


def residuals(loop: str) -> Call[ResidualReport]:
    """The correlations of the recursive model's residuals, lag by lag.

    Those of a good model are near zero, both with themselves and with the inputs.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/residuals"), as_json(ResidualReport))


def validate(loop: str, *, u: Any = NO_INPUTS, y: Any) -> Call[Validation]:
    """Try the recursive model on other samples. The loop does not learn from them.

    Args:
        loop: The loop's id.
        u: The input at consecutive samples. With several, a dict or a data frame.
        y: The measurement at those samples. For a free run, all but the first few may be None.

    Returns:
        The model's predictions one step ahead and in a free run, and how well they fit.

    Raises:
        InputError: The samples are malformed. Nothing was sent.
        ServiceError: 404 if there is no such loop; 422 if the samples do not suit it.
    """
    body = wire.encode(read_samples({"u": u, "y": y}), {})
    return Call("POST", path_of(loop, "/validate"), as_json(Validation), body=body)
