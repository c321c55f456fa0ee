"""θ and its standard errors over a loop's whole life, in a fixed number of points."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats, Structs
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct
from loopid.recursive.factor import root_column, solve
from loopid.recursive.state import Factor

# Enough to draw a trend, at a small fixed cost for each loop. Part of the stored format.
POINTS = 64
# A point is taken each time that the updates have grown by one part in POINTS, and at least once
# in this many.
WIDEST_SPACING = 2048
# A standard error is stored as its logarithm, in this many steps for each doubling, so to 0.3 %.
STEPS = 128
# The code of one that is not known, and the largest size of any other.
UNKNOWN, LARGEST_CODE = -32768, 32767

TRACE = struct(
    points=COUNT,  # Points in use.
    due=COUNT,  # The next point is taken once the estimator's `updates` exceeds this.
)


class ThetaTrace(NamedTuple):
    """The traces of a pool. A point's *context* is what its model kind needs to interpret θ."""

    state: Structs
    times: Floats
    theta: Floats
    deviations: NDArray[np.int16]
    contexts: NDArray[Any]

    @classmethod
    def of(cls, arrays: Arrays) -> "ThetaTrace":
        parts = "", "_times", "_theta", "_deviations", "_contexts"
        return cls(*(arrays[f"trace{part}"] for part in parts))


def blocks(size: int, context_size: int = 0, context_type: str = REAL) -> list[Block]:
    return [
        Block("trace", TRACE, limits={"points": POINTS}),
        Block("trace_times", REAL, (POINTS,)),
        Block("trace_theta", REAL, (POINTS, size)),
        Block("trace_deviations", "<i2", (POINTS, size)),
        Block("trace_contexts", context_type, (POINTS, context_size)),
    ]


def deviations_of(codes: NDArray[np.int16]) -> Floats:
    """The standard errors that were stored; NaN for any that is not known."""
    return np.where(codes == UNKNOWN, np.nan, np.exp2(codes / STEPS))


@inline
def is_due(traces: ThetaTrace, row: int, factor: Factor) -> bool:
    return bool(factor.state.updates > traces.state[row].due and factor.state.freedom > 0)


@subroutine
def add_point(traces: ThetaTrace, row: int, factor: Factor, t: float, context: Floats) -> int:
    """Record θ in the estimator's own order, and return the index of the point."""
    n = len(factor.pivots)
    theta, variances, column = on_stack(n), on_stack(n), on_stack(n)
    solve(factor, theta)
    for i in range(n):
        variances[i] = 0.0
    for k in range(n):
        root_column(factor.upper, factor.pivots[k], k, column)
        for i in range(k + 1):
            variances[i] += column[i] * column[i]
    return record(traces, row, factor, t, theta, variances, context)


@subroutine
def record(
    traces: ThetaTrace,
    row: int,
    factor: Factor,
    t: float,
    theta: Floats,
    variances: Floats,
    context: Floats,
) -> int:
    """Add a point, with the diagonal of P in units of the noise variance. Returns its index."""
    state, estimator = traces.state[row], factor.state
    if state.points == POINTS:
        _drop_one(traces, row, t)
    point, noise = state.points, estimator.noise or estimator.squares / estimator.freedom
    traces.times[row, point] = t
    for i in range(len(theta)):
        steps = STEPS / 2 * math.log2(noise * variances[i])
        code = UNKNOWN if math.isnan(steps) else round(max(min(steps, LARGEST_CODE), -LARGEST_CODE))
        traces.theta[row, point, i], traces.deviations[row, point, i] = theta[i], code
    for i in range(len(context)):
        traces.contexts[row, point, i] = context[i]
    state.points += 1
    state.due = estimator.updates + min(estimator.updates // POINTS, WIDEST_SPACING)
    return int(point)


@inline
def _drop_one(traces: ThetaTrace, row: int, now: float) -> None:
    """Drop the point that is missed least. The spacing then grows with the root of the age."""
    times, dropped, least = traces.times[row], 1, math.inf
    for i in range(1, POINTS - 1):
        hole = times[i + 1] - times[i - 1]
        missed = hole * abs(hole) / abs(now - times[i - 1])
        if missed < least:
            dropped, least = i, missed
    for i in range(dropped, POINTS - 1):
        times[i] = times[i + 1]
        for k in range(traces.theta.shape[2]):
            traces.theta[row, i, k] = traces.theta[row, i + 1, k]
            traces.deviations[row, i, k] = traces.deviations[row, i + 1, k]
        for k in range(traces.contexts.shape[2]):
            traces.contexts[row, i, k] = traces.contexts[row, i + 1, k]
    traces.state[row].points -= 1
