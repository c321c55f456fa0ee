"""One layer of tanh units beside a linear model, on signals scaled to unit variance.

θ is the offset, the linear weights, then for each unit its bias, its input weights and its output
weight. The extended Kalman filter is the usual update on [∇f, y − f + ∇fᵀθ].
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.kernels.compiled import subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.recursive.estimator import absorb, update_any
from loopid.recursive.factor import LARGEST
from loopid.recursive.linearised import dot
from loopid.recursive.state import Factor

# A free run is put back on the measurement when it is this many deviations of y away, which is far
# outside anything that the network was fitted to.
ASTRAY = 10.0


class Network(NamedTuple):
    """The output's taps come first. `initial` is the θ that each fit starts from."""

    taps: Structs
    recurrent: bool
    initial: Floats


@subroutine
def output(
    taps: Structs, stats: Structs, theta: Floats, values: Floats, slopes: Floats, by_tap: Floats
) -> float:
    """In y's units, with its gradient by θ in `slopes`, and by the first taps in `by_tap`."""
    width, scale = len(taps) + 1, stats[0].scale
    x = on_stack(width)
    x[0] = 1.0
    for k in range(len(taps)):
        x[1 + k] = (values[k] - stats[taps[k].signal].centre) / stats[taps[k].signal].scale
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
    return float(stats[0].centre + scale * total)


@subroutine
def take(
    network: Network,
    stats: Structs,
    lags: Lags,
    back: int,
    theta: Floats,
    factor: Factor,
    fed_back: Floats,
    model_share: float,
    is_new: bool,
) -> float:
    """Learn from the sample `back` ago, and return its error, or NaN.

    A recurrent network takes its past outputs from `fed_back`. Row k holds the gradient and then
    the value of the output k + 1 samples ago; a value of NaN means that the measured one is used.
    `model_share` says what is fed back: at 0 the measurement, at 1 the model's output, and
    otherwise a blend of the two.
    """
    n, weight, taps, y = len(theta), past(lags, len(stats), back), network.taps, past(lags, 0, back)
    values, raw, by_tap = on_stack(len(taps)), on_stack(n + 1), on_stack(len(fed_back))
    for k in range(len(taps)):
        is_fed_back = k < len(fed_back) and not math.isnan(fed_back[k, n])
        values[k] = (
            fed_back[k, n] if is_fed_back else past(lags, taps[k].signal, back + taps[k].lag)
        )
    predicted = output(taps, stats, theta, values, raw, by_tap)
    for k in range(len(fed_back)):
        for i in range(0 if math.isnan(fed_back[k, n]) else n):
            raw[i] += by_tap[k] * fed_back[k, i]
    error, raw[n] = y - predicted, 0.0
    is_lost = abs(error) > ASTRAY * stats[0].scale or not dot(raw, raw) < LARGEST
    for k in range(len(fed_back) - 1, -1, -1):
        for i in range(n + 1):
            fed_back[k, i] = fed_back[k - 1, i] if k else model_share * raw[i]
        if not k and not math.isnan(error):
            fed_back[0, n] = y - model_share * error
        elif not k:
            fed_back[0, n] = predicted
        fed_back[k, n] = np.nan if is_lost else fed_back[k, n]
    raw[n] = error + dot(theta, raw)
    if not (weight > 0 and dot(raw, raw) < LARGEST):
        return np.nan
    if is_new:
        update_any(factor, raw, weight)
    else:
        absorb(factor, raw, weight)
    return error * math.sqrt(weight)
