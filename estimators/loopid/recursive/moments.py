"""Sums of products of [φ y] over a set of samples, which are cheap to add to, fade and join.

They are the upper triangle of a matrix, packed row by row. As in the estimator's factor, the first
row holds the weight and the means, and the rest are sums about those means (Welford, 1962; Chan,
Golub and LeVeque, 1979). Without an offset, "mean" is the regression on the first regressor.
`size` is always the length of [φ y].
"""

from loopid.arrays import Floats
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import is_rare, on_stack
from loopid.recursive.factor import TINY

# Sums of products lose half the digits: a pivot under this share of its column is rounding.
SINGULAR = 1e-12
# A pivot under this holds nothing but TINY, which keeps fading sums clear of denormal numbers.
LEAST_PIVOT = 1e-150
# Means with under this share of the weight may be vast, so the new ones are not found as a step.
SLIGHT = 1e-3
# A sum of squares is uncertain by this share of its terms, which a wild fit makes vast.
CANCELLED = 1e-14


@inline
def diagonal(size: int, i: int) -> int:
    """Where row i begins."""
    return i * size - i * (i - 1) // 2


@inline
def empty(sums: Floats) -> None:
    for k in range(len(sums)):
        sums[k] = 0.0


@inline
def add_sample(sums: Floats, raw: Floats, weight: float) -> None:
    size, first = len(raw), weight * raw[0]
    total = sums[0] + first * raw[0]
    inverse = 1 / total if total > TINY else 0.0
    share, apart = weight * sums[0] * inverse if inverse else weight, on_stack(size)
    before, sums[0] = sums[0], total
    for k in range(1, size):
        apart[k] = raw[k] - raw[0] * sums[k]
        if is_rare(before < SLIGHT * total):
            sums[k] = (before * sums[k] + first * raw[k]) * inverse
        else:
            sums[k] += first * inverse * apart[k]
    at = size
    for i in range(1, size):
        part = share * apart[i]
        for k in range(i, size):
            sums[at] += part * apart[k]
            at += 1


@inline
def join(sums: Floats, kept: float, level_kept: float, other: Floats, size: int) -> None:
    """Keep a share of the sums and another of the means' weight, and add `other`."""
    weight, apart = level_kept * sums[0], on_stack(size)
    sums[0] = weight + other[0]
    share = other[0] / sums[0] if sums[0] > TINY else 0.0
    for k in range(1, size):
        apart[k] = other[k] - sums[k]
        is_slight = weight < SLIGHT * sums[0] and share > 0
        sums[k] = (
            other[k] - weight / sums[0] * apart[k] if is_slight else sums[k] + share * apart[k]
        )
    at = size
    for i in range(1, size):
        part = weight * share * apart[i]
        for k in range(i, size):
            sums[at] = kept * sums[at] + other[at] + part * apart[k] + TINY
            at += 1


@inline
def factorise(sums: Floats, size: int, out: Floats) -> None:
    """D on the diagonal and [U z] beside it, as in factor.py. Last come the squared residuals."""
    for k in range(len(sums)):
        out[k] = sums[k]
    row = size
    for i in range(1, size - 1):
        width = size - i
        if not out[row] > SINGULAR * sums[row] + LEAST_PIVOT:
            for k in range(width):
                out[row + k] = 0.0
        else:
            inverse, at = 1 / out[row], row + width
            for j in range(1, width):
                ratio = out[row + j] * inverse
                for k in range(j, width):
                    out[at] -= ratio * out[row + k]
                    at += 1
                out[row + j] = ratio
        row += width
    out[row] = max(out[row], SINGULAR * sums[row])


@inline
def misses(factored: Floats, size: int, other: Floats) -> tuple[float, float]:
    """The squared errors of a fit on other samples: about their own mean, and of that mean."""
    v = on_stack(size)  # [−θ 1], of which the first is not needed
    v[size - 1], row = 1.0, len(factored) - 1
    for i in range(size - 2, 0, -1):
        row -= size - i
        value = 0.0
        for k in range(i + 1, size):
            value -= factored[row + k - i] * v[k]
        v[i] = value
    centred = level = terms = 0.0
    at = size
    for i in range(1, size):
        level += (other[i] - factored[i]) * v[i]
        across = 0.0
        for k in range(i + 1, size):
            across += other[at + k - i] * v[k]
        centred += v[i] * (other[at] * v[i] + 2 * across)
        terms += v[i] * other[at] * v[i]
        at += size - i
    return max(centred, 0.0) + CANCELLED * terms, other[0] * level * level


@subroutine
def factorised(sums: Floats, size: int, out: Floats) -> None:
    """`factorise`, compiled once for the callers that are in no hurry."""
    factorise(sums, size, out)
