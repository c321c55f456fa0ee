"""The extended Kalman filter of states and parameters, in its two-stage form (Friedland's).

The state's filter runs as if θ were known, and carries V = ∂x/∂θ. Its innovations then update θ
through the usual estimator, and V passes that change on to the state. While θ is constant this
equals the filter of the joint state, and any way to forget works on θ alone.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Structs
from loopid.compiled import kernel, subroutine
from loopid.intake.steps import Steps, copy
from loopid.intrinsics import on_stack
from loopid.recursive.factor import Factor, factor_of, solve
from loopid.recursive.linearised import dot, note_point, set_theta
from loopid.recursive.trace import Trace
from loopid.recursive.window import LARGEST, absorb
from loopid.samples import WEIGHT, T, U, Y

# The model is run through a gap this long with the inputs held. After more, the state is unknown.
LONGEST_GAP = 64
# Steps that bring a model near enough to rest for a first guess.
SETTLING = 512


class System(NamedTuple):
    """`matrix` is [[A B 0], [C 0 offset]], on [x u 1]. `free` has each parameter's row and column.

    An unknown state has the variance `unknown`. `level` is the offset's place in θ, or −1.
    """

    matrix: Floats
    free: Ints
    q: Floats
    r: float
    unknown: float
    level: int


class Filter(NamedTuple):
    """`point` is [x u 1] after the latest measurement; `p` and `slopes` (V) belong to that x."""

    begun: Structs
    point: Floats
    p: Floats
    slopes: Floats
    gain: Floats


@subroutine
def _fill(system: System, theta: Floats, matrix: Floats) -> None:
    for i in range(len(matrix)):
        copy(system.matrix[i], matrix[i])
    for k in range(len(theta)):
        matrix[system.free[k, 0], system.free[k, 1]] = theta[k]


@subroutine
def _transform(square: Floats, columns: Floats) -> None:
    """columns ← square·columns."""
    n = len(columns)
    old = on_stack(n)
    for k in range(columns.shape[1]):
        for i in range(n):
            old[i] = columns[i, k]
        for i in range(n):
            columns[i, k] = dot(old, square[i])


@subroutine
def _sandwich(square: Floats, p: Floats) -> None:
    """p ← square·p·squareᵀ, exactly symmetric."""
    _transform(square, p)
    for i in range(len(p)):
        for j in range(i):
            p[i, j], p[j, i] = p[j, i], p[i, j]
    _transform(square, p)
    for i in range(len(p)):
        for j in range(i):
            p[i, j] = p[j, i]


@subroutine
def _predict(system: System, matrix: Floats, own: Filter) -> None:
    n = len(own.p)
    _transform(matrix, own.slopes)
    for k in range(len(system.free)):
        if system.free[k, 0] < n:
            own.slopes[system.free[k, 0], k] += own.point[system.free[k, 1]]
    _sandwich(matrix, own.p)
    x = on_stack(n)
    for i in range(n):
        x[i] = dot(own.point, matrix[i])
        for j in range(n):
            own.p[i, j] += system.q[i, j]
    copy(x, own.point)


@subroutine
def _forget(system: System, own: Filter) -> None:
    for i in range(len(own.p)):
        own.point[i] = 0.0
        for j in range(len(own.p)):
            own.p[i, j] = system.unknown if i == j else 0.0
        for k in range(len(system.free)):
            own.slopes[i, k] = 0.0


@subroutine
def _level(system: System, matrix: Floats, own: Filter, theta: Floats, sample: Floats) -> None:
    """Guess the offset as if the plant were at rest.

    Otherwise the state would take up the output's whole level, and A be linearised there.
    """
    n = len(own.p)
    rest, x = on_stack(len(own.point)), on_stack(n)
    copy(own.point, rest)
    for k in range(len(sample) - U):
        rest[n + k] = 0.0 if math.isnan(sample[U + k]) else sample[U + k]
    for _ in range(SETTLING):
        for i in range(n):
            x[i] = dot(rest, matrix[i])
        copy(x, rest)
    size = dot(x, x)
    for i in range(n):
        x[i] = dot(rest, matrix[i]) - rest[i]
    if size < LARGEST and dot(x, x) < size / SETTLING**3:  # or it has no rest
        copy(rest[:n], own.point)
    theta[system.level] += sample[Y] - dot(own.point, matrix[n])
    _fill(system, theta, matrix)


@subroutine
def _correct(
    system: System, matrix: Floats, own: Filter, factor: Factor, theta: Floats, sample: Floats
) -> None:
    """Overwrites `matrix`."""
    n, size, c = len(own.p), len(theta), matrix[len(own.p)]
    psi, raw, change = on_stack(size), on_stack(size + 1), on_stack(size)
    for k in range(size):
        psi[k] = own.point[system.free[k, 1]] if system.free[k, 0] == n else 0.0
        for i in range(n):
            psi[k] += c[i] * own.slopes[i, k]
    error, noise = sample[Y] - dot(own.point, c), system.r / sample[WEIGHT]
    for i in range(n):
        own.gain[i] = dot(own.p[i], c)
    variance = noise + dot(own.gain, c)
    copy(psi, raw)
    raw[size] = error + dot(theta, psi)
    if dot(raw, raw) < LARGEST:
        absorb(factor, raw, (factor.state.noise or system.r) / variance)
    solve(factor, change)
    for k in range(size):
        change[k] -= theta[k]
    error -= dot(change, psi)
    for i in range(n):
        own.gain[i] /= variance
        own.point[i] += dot(change, own.slopes[i]) + own.gain[i] * error
        for k in range(size):
            own.slopes[i, k] -= own.gain[i] * psi[k]
        for j in range(n):
            matrix[i, j] = (i == j) - own.gain[i] * c[j]
    _sandwich(matrix, own.p)  # Joseph's form, which stays positive
    for i in range(n):
        for j in range(n):
            own.p[i, j] += noise * (own.gain[i] * own.gain[j])


@kernel
def advance(
    system: System, steps: Steps, filters: Filter, factors: Factor, traces: Trace, matrix: Floats
) -> None:
    n, theta = len(system.q), on_stack(len(system.free))
    for i in range(len(steps.rows)):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        own = Filter(
            filters.begun[row],
            filters.point[row],
            filters.p[row],
            filters.slopes[row],
            filters.gain[row],
        )
        factor = factor_of(factors, row)
        solve(factor, theta)
        _fill(system, theta, matrix)
        for _ in range(min(gap, LONGEST_GAP) + 1 if own.begun.samples else 0):
            _predict(system, matrix, own)
        size = dot(own.point, own.point)
        for k in range(n):
            size += own.p[k, k]
        if gap > LONGEST_GAP or not size < LARGEST:
            _forget(system, own)
        own.begun.samples += 1
        if sample[WEIGHT] > 0 and not math.isnan(sample[Y]):
            if system.level >= 0 and not own.begun.levelled and not factor.state.frozen:
                _level(system, matrix, own, theta, sample)
                set_theta(factor, theta)
                own.begun.levelled = 1
            _correct(system, matrix, own, factor, theta, sample)
        for k in range(len(sample) - U):
            if not np.isnan(sample[U + k]):
                own.point[n + k] = sample[U + k]
        note_point(traces, row, factor, sample[T], own.gain)
