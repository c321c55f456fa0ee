"""What estimators of models that are not linear in θ need: Gauss-Newton steps, and stability."""

import numpy as np

from loopid.arrays import Floats
from loopid.intake.steps import copy
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.recursive.estimator import absorb
from loopid.recursive.state import Factor, blocks
from loopid.recursive.trace import ThetaTrace, add_point, is_due


def spare_factors(size: int) -> Factor:
    """A pool of one estimator, as work space for `absorb`."""
    return Factor(*(np.zeros((1, *block.shape), block.dtype) for block in blocks(size, 0)))


@inline
def dot(one: Floats, other: Floats) -> float:
    """The dot product, over the length of `one`."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@subroutine
def set_theta(factor: Factor, theta: Floats) -> None:
    """Move θ, and leave P as it is."""
    n = len(factor.pivots)
    for i in range(n):
        factor.upper[i, n] = theta[i] + dot(theta[i + 1 : n], factor.upper[i, i + 1 :])


@subroutine
def add_pseudo_measurement(factor: Factor, index: int, value: float, weight: float) -> None:
    """Draw θ[index] towards `value`, as a measurement of it with this weight would.

    This is how a prior or a damping term enters a fit. It counts as no sample, forgets nothing,
    and leaves the noise estimate as it was.
    """
    state, n = factor.state, len(factor.pivots)
    kept = state.count, state.squares, state.freedom
    raw = on_stack(n + 1)
    for k in range(n):
        raw[k] = 0.0
    raw[index], raw[n] = 1.0, value
    absorb(factor, raw, weight)
    state.count, state.squares, state.freedom = kept


@subroutine
def cut_to_memory(factor: Factor) -> None:
    """After a fit of many samples, be no surer of θ than the estimator's memory allows."""
    state = factor.state
    kept = 1 / max(state.count * (1 - state.forgetting), 1.0)
    state.count, state.squares, state.freedom = (
        kept * state.count,
        kept * state.squares,
        kept * state.freedom,
    )
    for i in range(len(factor.pivots)):
        factor.pivots[i].d *= kept


@subroutine
def is_stable(coefficients: Floats, radius: float) -> bool:
    """Whether the roots of 1 + c1 q⁻¹ + … lie within a radius, by Schur and Cohn's step-down."""
    c, scale = on_stack(len(coefficients)), 1.0
    for k in range(len(c)):
        scale /= radius
        c[k] = coefficients[k] * scale
    before = on_stack(len(c))
    for order in range(len(c) - 1, -1, -1):
        reflection = c[order]
        if not abs(reflection) < 1:
            return False
        copy(c, before)
        for k in range(order):
            c[k] = (before[k] - reflection * before[order - 1 - k]) / (1 - reflection * reflection)
    return True


@inline
def note_point(traces: ThetaTrace, row: int, factor: Factor, t: float, context: Floats) -> None:
    """Add to the loop's trace, if a point is due."""
    if is_due(traces, row, factor):
        add_point(traces, row, factor, t, context)
