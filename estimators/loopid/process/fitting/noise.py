"""The noise model: each error is predicted from running means of the errors before it.

That is linear in its coefficients, has no local minima, and covers anything from white noise to a
drifting load. Its lags are in rows, and so follow the plant's pace.
"""

import math

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.kernels.compiled import kernel
from loopid.kernels.intrinsics import on_stack, step_eight
from loopid.process.data.kernels import DENORMAL_GUARD

NOISE_LAGS = (0.0, 0.0, 1.0, 3.0, 9.0, 27.0, 81.0, 243.0)
NOISE_POLES = (-0.4, 0.0, *(math.exp(-1 / lag) for lag in NOISE_LAGS[2:]))
NOISE_TERMS = len(NOISE_POLES)  # eight, for `step_eight`
_POLES = np.array(NOISE_POLES)
# The covariance of the running means of unit white noise.
WHITE_COVARIANCE = np.outer(1 - _POLES, 1 - _POLES) / (1 - np.outer(_POLES, _POLES))


@kernel
def subtract(shares: Floats, basis: Floats, start: int, stop: int, rows: Floats) -> None:
    """rows −= sharesᵀ·basis, between two columns."""
    for row in range(len(rows)):
        target = rows[row, start:stop]
        for i in range(len(basis)):
            share, source = shares[i, row], basis[i, start:stop]
            for k in range(len(target)):
                target[k] -= share * source[k]


@kernel
def whiten(signals: Floats, starts: Ints, noise: Floats, weights: Floats, out: Floats) -> None:
    """Each row less its prediction from the running means, times the weights."""
    sums, poles, factors = on_stack(NOISE_TERMS), on_stack(NOISE_TERMS), on_stack(NOISE_TERMS)
    for i in range(NOISE_TERMS):
        poles[i], factors[i] = _POLES[i], noise[i] * (1 - _POLES[i])
    for row in range(len(signals)):
        for stretch in range(len(starts) - 1):
            for i in range(NOISE_TERMS):
                sums[i] = 0.0
            for k in range(starts[stretch], starts[stretch + 1]):
                value = signals[row, k]
                predicted = step_eight(sums, poles, factors, value + DENORMAL_GUARD)
                out[row, k] = weights[k] * (value - predicted)


@kernel
def running_means(signal: Floats, starts: Ints, weights: Floats, out: Floats) -> None:
    """The means that `whiten` predicts from, a row each, times the weights."""
    means = on_stack(NOISE_TERMS)
    for stretch in range(len(starts) - 1):
        for i in range(NOISE_TERMS):
            means[i] = 0.0
        for k in range(starts[stretch], starts[stretch + 1]):
            for i in range(NOISE_TERMS):
                out[i, k] = weights[k] * means[i]
                means[i] = _POLES[i] * means[i] + (1 - _POLES[i]) * (signal[k] + DENORMAL_GUARD)
