"""Starting from a P that is a covariance, when the noise variance has yet to be found.

The factor holds P in units of the noise variance R, so its information is R·P₀⁻¹ + G, where G is
that of the samples. While R is unknown, θ stays at the prior and the samples are gathered aside.
Their own residuals then bound R from above, and each time that the bound falls by a factor ρ, the
information becomes ρ·(information) + (1 − ρ)·G, which needs no subtraction.
"""

import numpy as np

from loopid.arrays import Struct
from loopid.kernels.compiled import subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.recursive.factor import TINY, rotate
from loopid.recursive.moments import diagonal, empty, factorised
from loopid.recursive.state import BLOCK, WORK, Factor
from loopid.recursive.unrolling import ANY_SIZE

# The degrees of freedom at which R is first bounded, and at which it is taken as known.
FIRST_FREEDOM = 3
LAST_FREEDOM = 32
# With f of them the bound is the estimate times 1 + this/f². It is under a quarter of the true R,
# which would halve the prior's weight in deviations, about once in a hundred starts.
CAUTION = 48.0


def hold_prior(row: Struct) -> None:
    """Call when P has been loaded as a covariance."""
    row["estimator"]["anchoring"] = row["estimator"]["gathers"] = 1
    row["estimator"]["unit"] = row["estimator"]["taken"] = 0
    row["estimator_moments"][BLOCK] = 0.0
    row["estimator_pivots"]["band"] = np.inf


@subroutine
def anchor(factor: Factor) -> None:
    """Weigh the prior anew, after a sample. All the samples so far are in the moments BLOCK."""
    state, fit, size = factor.state, factor.moments[WORK], len(factor.pivots) + 1
    factorised(factor.moments[BLOCK], size, fit)
    freedom = state.taken
    for i in range(size - 1):
        freedom -= fit[diagonal(size, i)] > 0
    if freedom < FIRST_FREEDOM or not fit[-1] > TINY * state.taken * size:
        # Samples that fit exactly, as a resting signal's may, say nothing of the noise either.
        state.squares = state.freedom = 0.0
        return
    bound = fit[-1] / freedom * (1 + CAUTION / freedom**2)
    if not state.unit:
        _blend(factor, bound, 1.0)
    elif bound < state.unit:
        _blend(factor, bound / state.unit, 1 - bound / state.unit)
    state.unit = min(bound, state.unit or bound)
    state.squares, state.freedom = state.unit * freedom, freedom
    if freedom >= LAST_FREEDOM:
        state.squares, state.anchoring, state.taken, state.stale = fit[-1], 0, 0, 1
        empty(factor.moments[BLOCK])


@subroutine
def _blend(factor: Factor, kept: float, added: float) -> None:
    """Keep a share of the information, and add a share of that of the fit in WORK."""
    fit, size = factor.moments[WORK], len(factor.pivots) + 1
    raw = on_stack(size)
    for i in range(size - 1):
        factor.pivots[i].d *= kept
        factor.pivots[i].band = 0.0
    for i in range(size - 1):
        at = diagonal(size, i)
        for k in range(size):
            raw[k] = fit[at + k - i] if k > i else 1.0 * (k == i)
        if fit[at] > 0:
            rotate(factor, raw, added * fit[at], False, ANY_SIZE)
