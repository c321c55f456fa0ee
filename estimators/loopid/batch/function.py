"""Nonlinear least squares for a user's own function."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, differential_evolution, least_squares

from loopid.arrays import Floats
from loopid.batch.solving import Solution, figures, percent, solve
from loopid.errors import InputError
from loopid.reports.batch import FunctionFit


def fit_function(
    function: Callable[..., Any],
    y: Any,
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    weights: Any = None,
    search: Literal["local", "global"] = "local",
) -> FunctionFit:
    """Find the parameters for which `function(**parameters)` comes closest to `y`.

    A global search, SciPy's differential evolution, needs finite `bounds` on every parameter.

    >>> h = np.linspace(1, 4, 9)
    >>> found = fit_function(lambda k, alpha: k * h**alpha, 2 * h**0.5, {"k": 1, "alpha": 1})
    >>> np.round(found.theta, 6).tolist()
    [2.0, 0.5]
    """
    names, y = list(start), np.asarray(y, dtype=float).ravel()
    theta = np.array(list(start.values()), dtype=float)
    low, high = _limits(names, theta, bounds or {}, search)
    root = np.sqrt(np.broadcast_to(1.0 if weights is None else np.ravel(weights), y.shape))
    known = np.isfinite(y) & (root > 0)

    def errors(own: Floats) -> Floats:
        with np.errstate(all="ignore"):
            predicted = np.ravel(function(**dict(zip(names, own.tolist(), strict=True))))
        if predicted.shape != y.shape:
            raise InputError("function", f"gives {predicted.size} values, but y has {y.size}")
        return np.asarray(((y - predicted) * root)[known])

    def cost(own: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(np.fmin(np.sum(errors(own) ** 2), 1e150))

    if search == "global":
        errors(theta)  # SciPy would wrap an error of the user's in one of its own
        limits = Bounds(low, high)
        theta = differential_evolution(cost, limits, x0=theta, seed=0, polish=False, tol=1e-3).x
    if not np.isfinite(errors(theta)).all():
        raise InputError("start", "the function has no finite value there")
    found = least_squares(errors, theta, "3-point", (low, high), x_scale="jac", ftol=1e-12)
    if not found.success:
        raise InputError("start", "the fit did not converge: start closer, or search globally")
    p = solve(np.asarray(found.jac), found.fun, names).p
    fit = percent(y[known], found.fun / root[known])
    return FunctionFit(fit=fit, **figures(Solution(found.x, p, found.fun), names))


def _limits(
    names: list[str], theta: Floats, bounds: Mapping[str, tuple[float, float]], search: str
) -> tuple[Floats, Floats]:
    if search not in ("local", "global"):
        raise InputError("search", "must be local or global")
    if not names or not bounds.keys() <= set(names):
        raise InputError("start", "must name every parameter, and at least one")
    low, high = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], dtype=float).T
    if not ((low <= theta) & (theta <= high) & (low < high)).all():
        raise InputError("bounds", "each must be (low, high), with the start between them")
    if search == "global" and not np.isfinite(high - low).all():
        raise InputError("bounds", "a global search needs finite ones for every parameter")
    return low, high
