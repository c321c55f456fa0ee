"""What the estimator's own prediction errors say of it. innovations.py keeps their sums.

The limits were set on the streams of `benchmarks/theta`, where they leave under one reading in 200
`good` with a θ that is far off and sure of itself.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Struct
from loopid.recursive.estimator import memory_in_slots, noise_variance
from loopid.recursive.factor import reported_information
from loopid.recursive.innovations import BATCH, LAG_BATCHES, LONG_BATCHES, YOUNG_PARTS
from loopid.reports.base import Reason
from loopid.reports.codes import Code

# θ lags if the errors go with a regressor by more than chance, which is this many deviations...
BEYOND_CHANCE = 3.5
# ...and taking that up would move θ by this many of its standard errors.
LEAST_LAG = 3.0
# Slow errors may widen that chance by this factor more for the offset, on which few people act.
# If they widen it by more for a slope, its standard error is under half of what it should be.
MOST_COLOUR = 4.0
# The errors have grown if their variance is this many times the predicted: lately, or for long.
SUDDEN_SURPRISE, LASTING_SURPRISE = 9.0, 2.5
# A frozen θ lags ever more surely, however little. So it must also miss y's level by this share of
# the noise's deviation, or have errors with this many times the predicted variance.
FROZEN_BIAS, FROZEN_SURPRISE = 0.5, 1.5
# Errors under this share of y's deviation are rounding.
ROUNDED = 1e-7


class Consistency(NamedTuple):
    judged: int  # The samples that it rests on.
    fit: float | None  # 100·(1 − ‖y − ŷ‖/‖y − mean y‖), of the predictions one step ahead.
    lag: float  # In standard errors, if θ is clearly behind the plant; otherwise zero.
    surprise: float  # The errors' deviation over the predicted, if clearly larger; otherwise zero.


def doubt(row: Struct, found: Consistency) -> Reason | None:
    """The reason not to rely on θ and its standard errors, if the prediction errors give one."""
    state = row["estimator"]
    or_else = ""
    if state["frozen"]:
        cause = "The plant has left the frozen model"
        advice = "resume the loop, or check the sensor"
    elif len(row["estimator_rungs"]):
        cause, advice = "θ is behind the plant", "wait for it to catch up"
    else:
        cause, or_else = "θ is behind the plant", ", or slow noise makes those too small"
        advice = "if that lasts, give the estimator a shorter memory, or leave it to learn one"
    # Only a given forgetting factor leaves P as it is while no y comes.
    is_unaware = not (state["frozen"] or state["is_absolute"] or len(row["estimator_rungs"]))
    if is_unaware and state["silence"] > memory_in_slots(state) > 0 and state["batches"]:
        message = (
            "θ has had no y for longer than its memory, and its standard errors do not allow for "
            "what the plant has done since: check the measurement."
        )
        return Reason(code=Code.OUTPUT_MISSING, message=message)
    if found.lag:
        message = f"{cause}, by about {found.lag:.0f} standard errors{or_else}: {advice}."
        return Reason(code=Code.LAGGING, message=message)
    if found.surprise:
        model = "the frozen model" if state["frozen"] else "the estimator"
        message = (
            f"The prediction errors are {found.surprise:.1f} times as large as {model} expects, so "
            "the plant or its noise has changed: do not rely on the standard errors meanwhile."
        )
        return Reason(code=Code.ERRORS_GROWN, message=message)
    return None


def consistency(row: Struct) -> Consistency:
    state, pivots = row["estimator"], row["estimator_pivots"]
    judged = int(state["batches"] * BATCH + state["judged"])
    if not judged:
        return Consistency(0, None, 0.0, 0.0)
    young, share = 1 + state["batches"] / YOUNG_PARTS, state["judged"] / BATCH
    noise = noise_variance(state) or 0.0

    def with_open_batch(mean: float, value: float, batches: float) -> float:
        return float(mean + (value - mean) * (share / batches if state["batches"] else 1.0))

    with np.errstate(all="ignore"):
        weights, long = state["weights"] or 1.0, min(young, LONG_BATCHES)
        error = with_open_batch(state["mean_error"], state["errors"] / weights, long)
        shift = 0.0 if state["batches"] else state["levels"] / weights
        swing = with_open_batch(state["mean_swing"], state["swings"] / weights - shift**2, long)
        # At rest y hardly varies, so the fit is then against the variation that θ was learnt from.
        explained = pivots["d"][1:] @ row["estimator_upper"][1:, -1] ** 2
        weight = state["weights"] / state["judged"] if state["judged"] else state["weight"]
        swing = max(swing, explained / max(state["count"], 1.0) / weight)
        fit = 100 * (1 - math.sqrt(abs(error) / swing)) if 0 < swing < math.inf else None
        if not (noise > 0 and error > ROUNDED**2 * swing):
            return Consistency(min(judged, 2 * LONG_BATCHES * BATCH), fit, 0.0, 0.0)

        variance = state["normalised"] / max(state["judged"], 1)
        ratio = variance / state["expected"] if state["expected"] else 0.0
        sudden = with_open_batch(state["surprise"], ratio, LAG_BATCHES[0])
        lasting = float(state["mean_surprise"]) if state["batches"] > YOUNG_PARTS else 0.0
        is_surprised = sudden > SUDDEN_SURPRISE or min(lasting, sudden) > LASTING_SURPRISE

        memory = state["reach"] or state["count"]
        near = min(young, np.clip(memory / BATCH, *LAG_BATCHES))
        score = pivots["lag_score"] + (pivots["score"] - share * pivots["lag_score"]) / near
        power = pivots["lag_power"] + (pivots["power"] - share * pivots["lag_power"]) / near
        chance = power * with_open_batch(state["near_error"], variance, near) / (2 * near - 1)
        # Slow errors are let pass where the standard errors allow for them, or θ is not meant to
        # follow. Elsewhere they leave those errors too small, as a lag does.
        colour, scatter = np.maximum(pivots["colour"], 0), 0.0
        # A regressor at rest has only its jitter, which y is not meant to follow.
        moves = (pivots["held"] == 0) & (power > 0)
        if not (state["frozen"] or len(row["estimator_rungs"])):
            is_level = (np.arange(len(power)) == 0) & np.isclose(power, weight * BATCH, rtol=0.5)
            scatter = float(colour.max(where=moves & ~is_level, initial=0.0))
            colour = np.minimum(colour, MOST_COLOUR * is_level)
        is_clear = moves & (score**2 > BEYOND_CHANCE**2 * chance * (1 + colour))
        if state["frozen"] and sudden < FROZEN_SURPRISE:
            is_clear[1:] = False
            is_clear &= score**2 > FROZEN_BIAS**2 * noise * power * BATCH
        lags = np.abs(score / power)[is_clear] * np.sqrt(
            reported_information(row)[is_clear] / noise
        )
    lag = float(np.linalg.norm(np.nan_to_num(lags, posinf=0.0).clip(max=1e9)))
    # A θ that swings about the plant is past it as often as behind, and the scatter shows both.
    swing_lag = math.sqrt(1 + scatter) if scatter > MOST_COLOUR else 0.0
    return Consistency(
        min(judged, 2 * LONG_BATCHES * BATCH),
        fit,
        lag if lag > LEAST_LAG else swing_lag,
        math.sqrt(sudden) if is_surprised else 0.0,
    )
