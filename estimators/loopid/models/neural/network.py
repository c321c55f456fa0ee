"""One layer of tanh units beside a linear model, on signals scaled to unit variance.

θ is the offset, the linear weights, then for each unit its bias, its input weights and its output
weight. The extended Kalman filter is the usual update on [∇f, y − f + ∇fᵀθ].
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.compiled import subroutine
from loopid.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.recursive.factor import Factor
from loopid.recursive.linearised import dot
from loopid.recursive.window import LARGEST, absorb

# A free run is put back on the measurement when it is this many deviations of y away.
ASTRAY = 10.0


class Network(NamedTuple):
    """The output's taps come first. `initial` is the θ that each fit starts from."""

    taps: Structs
    recurrent: bool
    initial: Floats


@subroutine
def output(
    taps: Structs, seen: Structs, theta: Floats, values: Floats, slopes: Floats, by_tap: Floats
) -> float:
    """In y's units, with its gradient by θ in `slopes`, and by the first taps in `by_tap`."""
    width, scale = len(taps) + 1, seen[0].scale
    x = on_stack(width)
    x[0] = 1.0
    for k in range(len(taps)):
        x[1 + k] = (values[k] - seen[taps[k].signal].centre) / seen[taps[k].signal].scale
    total = dot(x, theta)
    for k in range(width):
        slopes[k] = scale * x[k]
    for k in range(len(by_tap)):
        by_tap[k] = theta[1 + k]
    for unit in range(width, len(theta), width + 1):
        activation, weight = math.tanh(dot(x, theta[unit:])), theta[unit + width]
        total += weight * activation
        slopes[unit + width], steepness = scale * activation, weight * (1 - activation**2)
        for k in range(width):
            slopes[unit + k] = scale * steepness * x[k]
        for k in range(len(by_tap)):
            by_tap[k] += steepness * theta[unit + 1 + k]
    return float(seen[0].centre + scale * total)


@subroutine
def take(
    network: Network,
    seen: Structs,
    lags: Lags,
    back: int,
    theta: Floats,
    factor: Factor,
    own: Floats,
    freedom: float,
) -> float:
    """Learn from the sample `back` ago, and return its error, or NaN.

    Row k of `own` is the gradient and then the value of the output fed back from k + 1 samples
    ago; NaN to take the measured one. That value is `freedom` of the way from y to the model's.
    """
    n, weight, taps, y = len(theta), past(lags, len(seen), back), network.taps, past(lags, 0, back)
    values, raw, by_tap = on_stack(len(taps)), on_stack(n + 1), on_stack(len(own))
    for k in range(len(taps)):
        is_own = k < len(own) and not math.isnan(own[k, n])
        values[k] = own[k, n] if is_own else past(lags, taps[k].signal, back + taps[k].lag)
    predicted = output(taps, seen, theta, values, raw, by_tap)
    for k in range(len(own)):
        for i in range(0 if math.isnan(own[k, n]) else n):
            raw[i] += by_tap[k] * own[k, i]
    error, raw[n] = y - predicted, 0.0
    is_lost = abs(error) > ASTRAY * seen[0].scale or not dot(raw, raw) < LARGEST
    for k in range(len(own) - 1, -1, -1):
        for i in range(n + 1):
            own[k, i] = own[k - 1, i] if k else freedom * raw[i]
        if not k and not math.isnan(error):
            own[0, n] = y - freedom * error
        elif not k:
            own[0, n] = predicted
        own[k, n] = np.nan if is_lost else own[k, n]
    raw[n] = error + dot(theta, raw)
    if not (weight > 0 and dot(raw, raw) < LARGEST):
        return np.nan
    absorb(factor, raw, weight)
    return error * math.sqrt(weight)
