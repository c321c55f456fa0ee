"""Least squares kept as a factored information matrix.

P⁻¹ = UᵀDU, with U unit upper triangular and D diagonal, and Uθ = z. A sample is rotated in by
Gentleman's square-root-free Givens method (1973). D starts at zero, which is exactly "nothing
known": there is no initial P to choose, so no bias from one and no dependence on units. D cannot
turn negative, so P stays positive definite.

Row i of U is the regression of the later regressors on the ith. So with the offset first, the first
row holds their means, and a sample's *part* in direction i is what is left of its ith regressor
once the earlier ones have explained what they can.
"""

import math

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import is_rare
from loopid.recursive.state import Factor
from loopid.recursive.unrolling import Unrolled, fold

# What is left of a regressor below this share of its size is rounding, not a new direction.
ROUNDING = 1e-11
# Once its mean has been taken off exactly, that counts for only this share of its size, which
# leaves room for the rounding of the regressor itself.
MEAN_SHARE = 2e-4
# Squares under this count as zero, which keeps the arithmetic clear of slow denormal numbers.
TINY = 1e-200
# Beyond this a regressor's squares would overflow. It is skipped, as a missing one is.
LARGEST = 1e100
# A part that is this many times its direction's information has found it untouched.
VAST = 1e150
# An untouched direction is reported with this share of the information that one sample would give,
# so that its variance is vast but can still be computed with.
UNKNOWN_INFORMATION = 1e-8


@inline
def rotate(factor: Factor, x: Floats, weight: float, fades: bool, unrolled: Unrolled) -> float:
    """Take in x = [φ y]: P⁻¹ += weight·φφᵀ, after forgetting if it `fades`, and θ moves to suit.

    x becomes the parts U⁻ᵀφ, and then the error y − φᵀθ of the θ before. Returns φᵀPφ, which is
    infinite if φ has a part in a direction that no sample has had. A weight of zero learns nothing.
    """
    for i in range(len(factor.pivots)):
        if is_rare(factor.pivots[i].d == 0):
            factor.pivots[i].size = max(factor.pivots[i].size, abs(x[i]))
    given = factor, x, weight, fades
    return fold(unrolled, len(factor.pivots), _rotate_row, (0.0, 0.0, 1.0), given)[0]


@inline
def _rotate_row(
    i: int, carried: tuple[float, float, float], given: tuple[Factor, Floats, float, bool]
) -> tuple[float, float, float]:
    """Carries φᵀPφ over the rows so far, that of those that learn, and 1/(1 + weight·it)."""
    (leverage, learnt, share), (factor, x, weight, fades) = carried, given
    part, pivot, step = x[i], factor.pivots[i], 0.0
    d = pivot.d * pivot.keep if fades else pivot.d
    scaled = part / d
    if not is_rare(not (part * part > pivot.band and abs(scaled) < VAST)):
        leverage, learnt = leverage + part * scaled, learnt + part * scaled
        d += weight * share * (part * part)
        share = 1 / (1 + weight * learnt) if share else 0.0
        step = weight * scaled * share
    elif abs(scaled) < VAST:
        leverage += part * scaled
    elif abs(part) > ROUNDING * pivot.size and part * part > TINY:
        leverage = np.inf
        if weight and share:  # A new direction takes all that is left of the sample.
            d, step, share = weight * share * part * part, 1 / part, 0.0
    pivot.d = d
    for k in range(i + 1, len(x)):
        x[k] -= part * factor.upper[i, k]
        factor.upper[i, k] += step * x[k]
    return leverage, learnt, share


@inline
def centre(factor: Factor, raw: Floats, means: Floats) -> None:
    """Move the first row into `means`, and take it from `raw`, until `uncentre`.

    A regressor such as an epoch time varies in its last digits, so the steps of its mean would be
    lost to rounding. In between, the row holds only what is added to it.
    """
    is_first = factor.pivots[0].d == 0 and abs(raw[0]) > ROUNDING if len(raw) > 1 else False
    for k in range(1, len(raw)):
        means[k], factor.upper[0, k] = factor.upper[0, k], factor.pivots[k - 1].residue
        if is_first and not factor.state.frozen:
            means[k] = raw[k] / raw[0]
        if k < len(factor.pivots) and factor.pivots[k].d == 0:
            factor.pivots[k].size = max(factor.pivots[k].size, MEAN_SHARE * abs(raw[k]))
        raw[k] -= raw[0] * means[k]


@inline
def uncentre(factor: Factor, means: Floats) -> None:
    """Put the first row back, and keep what the sum rounds off (Dekker, 1971)."""
    for k in range(1, len(means)):
        added = 0.0 if factor.state.frozen else factor.upper[0, k]
        factor.upper[0, k] = means[k] + added
        factor.pivots[k - 1].residue = added - (factor.upper[0, k] - means[k])


@subroutine
def solve(factor: Factor, theta: Floats) -> None:
    """θ by back substitution. A parameter that no sample has touched is zero."""
    back_substitute(factor.upper, theta)


@inline
def back_substitute(upper: Floats, theta: Floats) -> None:
    """Each sum takes the entry found last at its end, so that the processor can overlap rows."""
    n = len(upper)
    for i in range(n - 1, -1, -1):
        value = upper[i, n]
        for k in range(n - 1, i, -1):
            value -= upper[i, k] * theta[k]
        theta[i] = value


@inline
def root_column(upper: Floats, pivot: Struct, k: int, out: Floats) -> None:
    """Column k of a root V of P = VVᵀ. An untouched direction gets a vast but finite variance."""
    unknown = UNKNOWN_INFORMATION * (max(pivot.size, abs(upper[0, k])) or 1.0) ** 2
    for i in range(len(out)):
        out[i] = 0.0
    out[k] = 1 / math.sqrt(pivot.d / (1 + pivot.lag) if pivot.d > 0 else unknown)
    for i in range(k - 1, -1, -1):
        for m in range(i + 1, k + 1):
            out[i] -= upper[i, m] * out[m]


def load(row: Struct, theta: Floats, p: Floats) -> None:
    """Set θ and P."""
    # Reversing the order turns Cholesky's P = LLᵀ into P = VVᵀ with V = U⁻¹D^(−1/2) upper.
    root = np.linalg.cholesky(p[::-1, ::-1])[::-1, ::-1]
    unit = np.linalg.inv(root / np.diag(root))
    row["estimator_pivots"]["d"], row["estimator_pivots"]["lag"] = np.diag(root) ** -2.0, 0.0
    row["estimator_upper"][...] = np.column_stack([np.triu(unit, 1), unit @ theta])


def put_theta(row: Struct, theta: Floats) -> None:
    """Set θ, and leave P as it is."""
    upper = row["estimator_upper"]
    upper[:, -1] = theta + np.triu(upper[:, :-1], 1) @ theta


def unload(row: Struct) -> tuple[Floats, Floats]:
    """θ, and the root of P whose columns `root_column` gives."""
    pivots, upper = row["estimator_pivots"], row["estimator_upper"]
    inverse = np.eye(len(pivots))
    for i in range(len(pivots) - 2, -1, -1):
        inverse[i] -= upper[i, i + 1 : -1] @ inverse[i + 1 :]
    return inverse @ upper[:, -1], inverse / np.sqrt(reported_information(row))


def reported_information(row: Struct) -> Floats:
    """D, less what θ's lag takes from it, and with a little for an untouched direction."""
    pivots = row["estimator_pivots"]
    sizes = np.maximum(pivots["size"], np.abs(row["estimator_upper"][:1, :-1].ravel()))
    unknown = UNKNOWN_INFORMATION * np.where(sizes > 0, sizes, 1.0) ** 2
    return np.asarray(np.where(pivots["d"] > 0, pivots["d"] / (1 + pivots["lag"]), unknown))
