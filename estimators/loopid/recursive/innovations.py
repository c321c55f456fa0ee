"""Running sums of the estimator's own prediction errors, or innovations, from which it is judged.

Each is the error of a prediction made before its y was seen. If θ keeps up with the plant, they
have the variance that P predicts, and do not go with any regressor. consistency.py tests both.
"""

from loopid.arrays import Floats, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.recursive.factor import TINY
from loopid.recursive.state import Factor

# Samples in a batch. Errors that are further apart than this count as independent.
BATCH = 32
# The means span this many batches: for the fit, and at most for the lag...
LONG_BATCHES = 32
LAG_BATCHES = (2, 64)
# ...and one in this many of a young loop's, so that the errors of its first samples fade.
YOUNG_PARTS = 4
# No batch's variance counts for more than this many times the usual in a long mean, so that one
# upset is soon forgotten.
LARGEST_RISE = 6.0
# A lag widens P by what it has beyond this many times the square that chance gives it.
BY_CHANCE = 2.0
# Sums beyond this come from a model that has overflowed.
OVERFLOW = 1e200


@inline
def note(factor: Factor, x: Floats, weight: float, unexplained: float) -> None:
    """Add a sample. `x` is from `rotate`, and `unexplained` is 1/(1 + weight·φᵀPφ)."""
    state, n = factor.state, len(factor.pivots)
    error, level = weight * x[n], state.output - state.centre
    state.judged += 1
    state.weights += weight
    state.errors += error * x[n]
    state.normalised += error * x[n] * unexplained
    state.unexplained += unexplained
    state.levels += weight * level
    state.swings += weight * level * level
    for i in range(n):
        factor.pivots[i].score += x[i] * error
        factor.pivots[i].power += weight * (x[i] * x[i])


@inline
def _towards(mean: float, value: float, rate: float) -> float:
    moved = mean + rate * (value - mean)
    return moved if TINY < abs(moved) < OVERFLOW else 0.0


@subroutine
def close_batch(factor: Factor, memory: float) -> None:
    """Take the open batch into the means. `memory` is the estimator's, in samples."""
    state = factor.state
    young = 1 + state.batches / YOUNG_PARTS
    long = 1 / min(young, LONG_BATCHES)
    near = 1 / min(young, lag_batches(memory))
    state.batches, state.weight = state.batches + 1, state.weights / state.judged
    variance, shift = state.normalised / state.judged, state.levels / state.weights
    swing = state.swings / state.weights - (long * shift) * shift
    state.mean_swing = _towards(state.mean_swing, max(swing, 0.0), long)
    state.centre = _towards(state.centre, state.centre + shift, long)
    state.mean_error = _towards(state.mean_error, state.errors / state.weights, long)
    state.mean_gain = _towards(state.mean_gain, 1 - state.unexplained / state.judged, long)
    state.near_error = _towards(state.near_error, variance, near)
    if state.expected > 0:
        surprise = variance / state.expected
        state.surprise = _towards(state.surprise, surprise, 1 / LAG_BATCHES[0])
        state.mean_surprise = _towards(state.mean_surprise, min(surprise, LARGEST_RISE), long)
    noise = state.noise or state.squares / max(state.freedom, 1.0)
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        chance = pivot.power * state.errors / state.judged
        # What a lasting lag adds to every batch's score is no part of their scatter.
        lasting = (
            pivot.lag_score * pivot.power / pivot.lag_power if pivot.lag_power else pivot.score
        )
        if TINY < chance < OVERFLOW and state.batches > 1 and not state.frozen:
            scatter = (pivot.score - lasting) ** 2 / (chance * (1 + near / 2))
            excess = min(scatter, LARGEST_RISE * (1 + max(pivot.colour, 0.0))) - 1
            pivot.colour = _towards(pivot.colour, excess, 1 / min(state.batches + 2, LONG_BATCHES))
        pivot.lag_score = _towards(pivot.lag_score, pivot.score, near)
        pivot.lag_power = _towards(pivot.lag_power, pivot.power, near)
        if len(factor.rungs) and not (state.frozen or pivot.held):
            pivot.lag = _lag(pivot, state.near_error * near / (2 - near), noise)
        pivot.score = pivot.power = 0.0
    state.judged = 0
    state.weights = state.errors = state.normalised = state.unexplained = 0.0
    state.levels = state.swings = 0.0
    state.expected = noise


@inline
def _lag(pivot: Struct, variance: float, noise: float) -> float:
    """The square of the step that the errors call for in one direction, in standard errors."""
    chance = variance * (1 + max(pivot.colour, 0.0)) / pivot.lag_power
    lag = ((pivot.lag_score / pivot.lag_power) ** 2 - BY_CHANCE * chance) * pivot.d / noise
    return float(lag) if 0 < lag < OVERFLOW else 0.0


@inline
def lag_batches(memory: float) -> float:
    """The batches over which a lag is measured: the memory, in which it changes little."""
    return min(max(memory / BATCH, LAG_BATCHES[0]), LAG_BATCHES[1])


@subroutine
def forget_lag(factor: Factor) -> None:
    """θ has been set anew, so the errors so far say nothing of its lag."""
    factor.state.surprise = 0.0
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        pivot.score = pivot.power = pivot.lag_score = pivot.lag_power = pivot.lag = 0.0
