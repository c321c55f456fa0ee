"""A Kalman filter whose state θ is a random walk with a given covariance Q.

    P ← P + Q for every slot,    then the measurement update with the noise variance R

See Ljung, System Identification, 1999, section 11.2. Time passes with or without a y, and while the
loop is frozen.
"""

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.kernels.compiled import inline
from loopid.kernels.intrinsics import is_rare, on_stack
from loopid.recursive.methods.interface import Method
from loopid.recursive.state import Factor
from loopid.recursive.unrolling import Unrolled, fold
from loopid.specs.estimators import Kalman
from loopid.specs.loop import LoopSpec

# A parameter stops walking once its regressor has stood still for this many updates, which is two
# weeks of one-minute samples. That bounds P, which would grow for as long as the plant rests.
LONGEST_STILL = 20_000
# A smaller process noise would overflow its inverse.
LEAST_DRIFT = 1e-100
# The memory is worked out anew after this many samples.
BLOCK_SAMPLES = 64
# λ of the estimate of R, where the spec gives none: a thousand samples know it to 5 %.
NOISE_FORGETTING = 0.999


class RandomWalk(Method):
    def serves(self, spec: LoopSpec) -> bool:
        return isinstance(spec.estimator, Kalman) and spec.estimator.process_noise is not None

    def start(self, row: Struct, spec: LoopSpec, order: Ints) -> None:
        assert isinstance(spec.estimator, Kalman)
        drift = np.array(spec.estimator.process_noise)
        drift = np.broadcast_to(drift, len(order))[order]
        row["estimator_pivots"]["firmness"] = (drift > 0) / np.maximum(drift, LEAST_DRIFT)
        row["estimator"]["forgetting"], row["estimator"]["span"] = NOISE_FORGETTING, BLOCK_SAMPLES

    def growth(self, row: Struct, order: Ints, root: Floats) -> Floats:
        firmness = row["estimator_pivots"]["firmness"]
        drift = (firmness > 0) / np.where(firmness > 0, firmness, 1.0)
        if len(drift) != len(root):  # a search, or several equations, with one Q for all
            return np.asarray(np.sqrt(drift[0]) * np.eye(len(root)))
        return np.diag(np.sqrt(drift[np.argsort(order)]))


@inline
def review(factor: Factor) -> None:
    """The memory is that of least squares which takes up as much of each error: n/N, for n of θ."""
    state = factor.state
    gain = state.mean_gain / max(len(factor.pivots), 1)
    state.reach = state.updates / max(state.updates * gain, 1.0)


@inline
def note_stillness(factor: Factor, phi: Floats) -> None:
    """Count, for each parameter, the updates since its regressor last changed."""
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        is_level = i == 0 and phi[i] != 0  # observed however still it is, so it may always walk
        pivot.still = pivot.still + 1 if phi[i] == pivot.last and not is_level else 0
        pivot.last = phi[i]


@inline
def add_variance(factor: Factor, index: int, weight: float) -> None:
    """P[index, index] += 1/weight.

    The step of the walk becomes one more unknown, which is rotated out of the rows that hold
    θ[index]. Nothing is subtracted, so D stays positive.
    """
    pivots, upper, n = factor.pivots, factor.upper, len(factor.pivots)
    work = on_stack(n + 1)
    for k in range(n + 1):
        work[k] = 0.0
    for i in range(index, -1, -1):
        part = 1.0 if i == index else upper[i, index]
        total = weight + pivots[i].d * part * part
        sine = pivots[i].d / total
        pivots[i].d, sine = sine * weight, sine * part
        weight = total
        for k in range(i + 1, n + 1):
            upper[i, k] -= part * work[k]
            work[k] += sine * upper[i, k]
        work[i] = sine


@inline
def _walk_one(i: int, per_slot: float, factor: Factor) -> float:
    pivot = factor.pivots[i]
    if pivot.firmness > 0 and pivot.still <= LONGEST_STILL:
        add_variance(factor, i, per_slot * pivot.firmness)
    return per_slot


@inline
def pass_time(factor: Factor, slots: float, unrolled: Unrolled) -> None:
    """P += slots·Q, for a P that is kept in units of R."""
    state = factor.state
    noise = state.noise or state.squares / max(state.freedom, 1.0) or 1.0 * state.anchoring
    if is_rare(slots != 1):
        noise = noise / slots if slots else 0.0
    if noise > 0:
        fold(unrolled, len(factor.pivots), _walk_one, noise, factor)
