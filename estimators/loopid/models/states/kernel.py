"""The extended Kalman filter of states and parameters, in its two-stage form (Friedland's).

The state's filter runs as if θ were known, and carries V = ∂x/∂θ. Its innovations then update θ
through the usual estimator, and V passes that change on to the state. While θ is constant this
equals the filter of the joint state, and any way to forget works on θ alone.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Structs
from loopid.intake.steps import Steps, copy
from loopid.kernels.columns import WEIGHT, T, U, Y
from loopid.kernels.compiled import kernel, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.recursive.estimator import elapse, update_any
from loopid.recursive.factor import LARGEST, solve
from loopid.recursive.linearised import dot, note_point, set_theta
from loopid.recursive.state import Factor, factor_of
from loopid.recursive.trace import ThetaTrace
from loopid.recursive.unrolling import ANY_SIZE

# The model is run through a gap this long with the inputs held. After more, the state is unknown.
LONGEST_GAP = 64
# Steps that bring a model near enough to rest for a first guess: five time constants of a lag of
# 100 samples.
SETTLING = 512
# A state is at rest if its square is this many times that of its next change. An integrator's ramp
# reaches only SETTLING².
REST_RATIO = SETTLING**3


class System(NamedTuple):
    """The model that all loops of a pool share."""

    matrix: Floats  # [[A B 0], [C 0 offset]], which acts on [x u 1].
    free: Ints  # The row and the column in `matrix` of each entry of θ.
    q: Floats  # The covariance of the state noise.
    r: float  # The variance of the measurement noise.
    unknown: float  # The variance of a state of which nothing is known.
    level: int  # The offset's place in θ, or −1 if it is not free.


class Filter(NamedTuple):
    """One loop's filter after its latest measurement, or with a leading axis those of a pool."""

    begun: Structs  # How far the filter has got.
    point: Floats  # [x u 1].
    p: Floats  # The covariance of x, were θ known.
    slopes: Floats  # V = ∂x/∂θ.
    gain: Floats  # The last Kalman gain.


@subroutine
def _fill(system: System, theta: Floats, matrix: Floats) -> None:
    """Set `matrix` to the system's, with θ in its free entries."""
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
def _predict(system: System, matrix: Floats, kalman: Filter) -> None:
    """The time update of x, its covariance and V."""
    n = len(kalman.p)
    _transform(matrix, kalman.slopes)
    for k in range(len(system.free)):
        if system.free[k, 0] < n:
            kalman.slopes[system.free[k, 0], k] += kalman.point[system.free[k, 1]]
    _sandwich(matrix, kalman.p)
    x = on_stack(n)
    for i in range(n):
        x[i] = dot(kalman.point, matrix[i])
        for j in range(n):
            kalman.p[i, j] += system.q[i, j]
    copy(x, kalman.point)


@subroutine
def _forget(system: System, kalman: Filter) -> None:
    """Make the state unknown again."""
    for i in range(len(kalman.p)):
        kalman.point[i] = 0.0
        for j in range(len(kalman.p)):
            kalman.p[i, j] = system.unknown if i == j else 0.0
        for k in range(len(system.free)):
            kalman.slopes[i, k] = 0.0


@subroutine
def _level(system: System, matrix: Floats, kalman: Filter, theta: Floats, sample: Floats) -> None:
    """Guess the offset as if the plant were at rest.

    Otherwise the state would take up the output's whole level, and A be linearised there.
    """
    n = len(kalman.p)
    rest, x = on_stack(len(kalman.point)), on_stack(n)
    copy(kalman.point, rest)
    for k in range(len(sample) - U):
        rest[n + k] = 0.0 if math.isnan(sample[U + k]) else sample[U + k]
    for _ in range(SETTLING):
        for i in range(n):
            x[i] = dot(rest, matrix[i])
        copy(x, rest)
    size = dot(x, x)
    for i in range(n):
        x[i] = dot(rest, matrix[i]) - rest[i]
    if size < LARGEST and dot(x, x) < size / REST_RATIO:  # or it has no rest
        copy(rest[:n], kalman.point)
    theta[system.level] += sample[Y] - dot(kalman.point, matrix[n])
    _fill(system, theta, matrix)


@subroutine
def _correct(
    system: System, matrix: Floats, kalman: Filter, factor: Factor, theta: Floats, sample: Floats
) -> None:
    """The measurement update, of θ and then of x. Overwrites `matrix`."""
    n, size, c = len(kalman.p), len(theta), matrix[len(kalman.p)]
    psi, raw, change = on_stack(size), on_stack(size + 1), on_stack(size)
    for k in range(size):
        psi[k] = kalman.point[system.free[k, 1]] if system.free[k, 0] == n else 0.0
        for i in range(n):
            psi[k] += c[i] * kalman.slopes[i, k]
    error, noise = sample[Y] - dot(kalman.point, c), system.r / sample[WEIGHT]
    for i in range(n):
        kalman.gain[i] = dot(kalman.p[i], c)
    variance = noise + dot(kalman.gain, c)
    copy(psi, raw)
    raw[size] = error + dot(theta, psi)
    if dot(raw, raw) < LARGEST:
        update_any(factor, raw, (factor.state.noise or system.r) / variance)
    solve(factor, change)
    for k in range(size):
        change[k] -= theta[k]
    error -= dot(change, psi)
    for i in range(n):
        kalman.gain[i] /= variance
        kalman.point[i] += dot(change, kalman.slopes[i]) + kalman.gain[i] * error
        for k in range(size):
            kalman.slopes[i, k] -= kalman.gain[i] * psi[k]
        for j in range(n):
            matrix[i, j] = (i == j) - kalman.gain[i] * c[j]
    _sandwich(matrix, kalman.p)  # Joseph's form, which stays positive
    for i in range(n):
        for j in range(n):
            kalman.p[i, j] += noise * (kalman.gain[i] * kalman.gain[j])


@kernel
def advance(
    system: System,
    steps: Steps,
    filters: Filter,
    factors: Factor,
    traces: ThetaTrace,
    matrix: Floats,
) -> None:
    n, theta = len(system.q), on_stack(len(system.free))
    for i in range(len(steps.rows)):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        kalman = Filter(
            filters.begun[row],
            filters.point[row],
            filters.p[row],
            filters.slopes[row],
            filters.gain[row],
        )
        factor = factor_of(factors, row)
        elapse(factor, gap, sample[Y], ANY_SIZE)
        solve(factor, theta)
        _fill(system, theta, matrix)
        for _ in range(min(gap, LONGEST_GAP) + 1 if kalman.begun.samples else 0):
            _predict(system, matrix, kalman)
        size = dot(kalman.point, kalman.point)
        for k in range(n):
            size += kalman.p[k, k]
        if gap > LONGEST_GAP or not size < LARGEST:
            _forget(system, kalman)
        kalman.begun.samples += 1
        if sample[WEIGHT] > 0 and not math.isnan(sample[Y]):
            if system.level >= 0 and not kalman.begun.levelled and not factor.state.frozen:
                _level(system, matrix, kalman, theta, sample)
                set_theta(factor, theta)
                kalman.begun.levelled = 1
            _correct(system, matrix, kalman, factor, theta, sample)
        for k in range(len(sample) - U):
            if not np.isnan(sample[U + k]):
                kalman.point[n + k] = sample[U + k]
        note_point(traces, row, factor, sample[T], kalman.gain)


@kernel
def share_freeze(rows: Ints, first: Structs, other: Structs) -> None:
    """A user freezes only the first of a loop's estimators. Have another follow it."""
    for row in rows:
        other[row].frozen = first[row].frozen
