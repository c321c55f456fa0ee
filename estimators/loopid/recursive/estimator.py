"""One step of θ and P, by whichever method the loop's spec names.

A kernel calls `elapse` for every sample, and then `update` if it has a regressor and a y.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.intake.steps import copy, slots_before
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import is_rare, on_stack
from loopid.recursive.factor import LARGEST, TINY, centre, load, rotate, uncentre, unload
from loopid.recursive.innovations import BATCH, close_batch, note
from loopid.recursive.methods.catalogue import (
    METHODS,
    method_of,
    pass_time,
    review,
    see,
)
from loopid.recursive.moments import add_sample, empty
from loopid.recursive.prior import anchor, hold_prior
from loopid.recursive.rest import watch_inputs
from loopid.recursive.state import BLOCK, Factor
from loopid.recursive.unrolling import ANY_SIZE, Unrolled
from loopid.specs.estimators import Kalman
from loopid.specs.loop import LoopSpec

# The pace of y follows over this many blocks. No block counts for over this many times it, so that
# an outage is not taken for a slower pace.
PACE_BLOCKS = 4
PACE_RISE = 2.0
# A prediction whose error is nearly all θ's own doubt is a guess, by which nothing is judged.
GUESSED = 0.01
# The fields of the state that describe the latest sample.
LATEST = ("noise", "output", "prediction", "spread", "prior_squares", "prior_freedom")


class RawEstimate(NamedTuple):
    """θ in the estimator's own order, with P = root·rootᵀ in units of the noise variance."""

    theta: Floats
    root: Floats
    noise_variance: float | None


def start(row: Struct, spec: LoopSpec, order: Ints, span: int) -> None:
    """Set the method and the prior. `span` is the block that suits the model kind.

    `order[i]` is where the user's θ has the estimator's ith.
    """
    state, method = row["estimator"], method_of(spec)
    state["method"], state["span"] = METHODS.index(method), span
    state["output"] = state["prediction"] = state["spread"] = np.nan
    row["estimator_pivots"]["keep"] = 1.0
    if isinstance(spec.estimator, Kalman):
        state["is_absolute"], state["noise"] = 1, spec.estimator.measurement_noise or 0.0
    method.start(row, spec, order)
    if spec.prior:
        put(row, np.array(spec.prior.theta)[order], spec.prior.matrix()[np.ix_(order, order)])


def put(row: Struct, theta: Floats, p: Floats) -> None:
    """Set θ, in the estimator's order, and P, in the units in which users see it."""
    state = row["estimator"]
    load(row, theta, p / scale_of_p(state))
    if state["is_absolute"] and not noise_variance(state) and len(theta):
        hold_prior(row)


def estimate(row: Struct) -> RawEstimate:
    """θ, P and the noise variance of one loop's state."""
    return RawEstimate(*unload(row), noise_variance(row["estimator"]))


def noise_variance(state: Struct) -> float | None:
    """The spec's, or else the estimate; None until the samples outnumber the parameters."""
    if state["noise"] or state["freedom"] <= 0:
        return float(state["noise"]) or None
    return float(state["squares"] / state["freedom"])


def is_known(row: Struct) -> bool:
    """Whether the samples or a prior determine θ, as far as the regressors have moved."""
    return bool(row["estimator"]["freedom"] > 0 or row["estimator_pivots"]["d"].all())


def innovations(states: Structs) -> Floats:
    """Of each loop's latest sample: the prediction, y less that, and the deviation expected of it.

    `states` needs only the fields LATEST.
    """
    with np.errstate(all="ignore"):
        freedom = np.where(states["prior_freedom"] > 0, states["prior_freedom"], np.nan)
        noise = np.where(states["noise"] > 0, states["noise"], states["prior_squares"] / freedom)
        error = states["output"] - states["prediction"]
        return np.array([states["prediction"], error, np.sqrt(noise * states["spread"])])


def growth_of_p(row: Struct, order: Ints, root: Floats) -> Floats:
    """A root of what each slot adds to the covariance root·rootᵀ of the user's θ."""
    return METHODS[int(row["estimator"]["method"])].growth(row, order, root)


def memory_in_slots(state: Struct) -> float:
    """How far back the samples reach on which θ now rests."""
    pace = state["pace"] or state["slots"] / max(state["taken"], 1)
    return float((state["reach"] or state["count"]) * pace)


def scale_of_p(state: Struct) -> float:
    """P as users see it, over P in units of the noise variance."""
    return (state["is_absolute"] and noise_variance(state)) or 1.0


@inline
def elapse(factor: Factor, gap: int, output: float, unrolled: Unrolled) -> None:
    """Let the time pass up to a step that comes after this gap, and has this y."""
    state, slots = factor.state, slots_before(gap)
    state.output, state.prediction, state.spread = output, np.nan, np.nan
    state.silence += slots
    pass_time(factor, slots, unrolled)


@inline
def update(
    factor: Factor, raw: Floats, weight: float, trust: float, fades: bool, unrolled: Unrolled
) -> float:
    """Predict y from raw = [φ y] and learn from it. Returns the error y − φᵀθ of that prediction.

    `trust` is a factor on the weight that the sample is learnt with. Only one that is wholly
    trusted is judged, and only such a one that `fades` takes the place of older ones.
    """
    error = _learn(factor, raw, raw, weight, trust, fades, unrolled)
    if is_rare(factor.state.taken >= factor.state.span or factor.state.anchoring > 0):
        last = on_stack(len(raw))  # so that `raw` can stay in registers
        copy(raw, last)
        _end_block(factor, last, weight)
    return error


@subroutine
def update_any(factor: Factor, raw: Floats, weight: float) -> float:
    """`update`, compiled once for any size, and exact for regressors that are far from zero."""
    means, centred = on_stack(len(raw)), on_stack(len(raw))
    copy(raw, centred)
    centre(factor, centred, means)
    error = _learn(factor, raw, centred, weight, 1.0, True, ANY_SIZE)
    uncentre(factor, means)
    if factor.state.taken >= factor.state.span or factor.state.anchoring > 0:
        _end_block(factor, raw, weight)
    return error


@inline
def _learn(
    factor: Factor,
    raw: Floats,
    centred: Floats,
    weight: float,
    trust: float,
    fades: bool,
    unrolled: Unrolled,
) -> float:
    state, n = factor.state, len(factor.pivots)
    learns = weight * trust > 0 and not state.frozen
    fades = fades and learns and trust == 1
    if fades:
        _add_to_block(factor, raw, weight)
    x = on_stack(n + 1)
    copy(centred, x)
    leverage = rotate(factor, x, weight * trust if learns else 0.0, fades, unrolled)
    error, unexplained = float(x[n]), 1 / (1 + weight * leverage)
    spread = 1 / (weight or 1.0) + leverage
    if unexplained > 0:
        state.prediction, state.spread = state.output - error, spread
        state.prior_squares, state.prior_freedom = state.squares, state.freedom
    if (
        weight > 0
        and unexplained > GUESSED
        and (state.frozen or (trust == 1 and state.freedom >= 1))
    ):
        note(factor, x, weight, unexplained)
    elif not state.batches + state.judged:
        state.centre = state.output
    if weight > 0 and not state.frozen:
        state.slots += state.silence if fades else 0.0
        state.silence = state.widened = 0.0
    if learns:
        forgetting = state.forgetting if fades else 1.0
        state.updates += 1
        state.count = forgetting * state.count + trust
        if unexplained > 0:
            squares = forgetting * state.squares + trust * weight * error * error * unexplained
            state.squares = squares if squares > TINY else 0.0
            state.freedom = forgetting * state.freedom + trust
    if is_rare(state.judged >= BATCH):
        close_batch(factor, state.reach or state.count)
    return error


@inline
def _add_to_block(factor: Factor, raw: Floats, weight: float) -> None:
    """For a sample that is about to be learnt from, in place of older ones."""
    state = factor.state
    if is_rare(state.idle > 0):
        watch_inputs(factor, raw)
    see(factor, raw)
    state.taken += 1
    if state.gathers:
        add_sample(factor.moments[BLOCK], raw, weight)


@subroutine
def _end_block(factor: Factor, raw: Floats, weight: float) -> None:
    state = factor.state
    if state.anchoring:
        anchor(factor)
        state.gathers = state.anchoring or len(factor.rungs) > 0
        return
    has_gathered, pace = state.gathers, state.slots / state.taken
    state.pace += (min(pace, PACE_RISE * state.pace) - state.pace) / PACE_BLOCKS
    state.pace = state.pace or pace
    review(factor, raw, weight)
    state.taken, state.slots = 0, 0.0
    if has_gathered:
        empty(factor.moments[BLOCK])


@subroutine
def predict(factor: Factor, phi: Floats) -> None:
    """For a sample whose y is missing, note what it should have been. `phi` is used up."""
    state, n = factor.state, len(factor.pivots)
    phi[n] = total = 0.0
    for i in range(n):
        total += phi[i]
    leverage = rotate(factor, phi, 0.0, False, ANY_SIZE) if abs(total) < LARGEST else np.inf
    if math.isfinite(leverage):
        state.prediction, state.spread = -phi[n], 1 + leverage
        state.prior_squares, state.prior_freedom = state.squares, state.freedom


@subroutine
def absorb(factor: Factor, raw: Floats, weight: float) -> None:
    """Add a sample that has been judged before, or is none. Forgets nothing; overwrites `raw`."""
    state, n = factor.state, len(factor.pivots)
    leverage = weight * rotate(factor, raw, weight, False, ANY_SIZE)
    state.count += 1
    if math.isfinite(leverage):
        state.squares += weight * raw[n] * raw[n] / (1 + leverage)
        state.freedom += 1
