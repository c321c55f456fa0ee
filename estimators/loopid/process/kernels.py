"""The filters that a fit runs hundreds of times."""

import cmath
import math

import numpy as np

from loopid.arrays import Floats, Ints, Mask
from loopid.compiled import kernel
from loopid.intrinsics import on_stack, step_eight

# The noise is predicted from running means of its own past, with these lags in samples. That is
# linear in its coefficients, and covers anything from white noise to a drifting load.
NOISE_LAGS = (0.0, 0.0, 1.0, 3.0, 9.0, 27.0, 81.0, 243.0)
NOISE_POLES = (-0.4, 0.0, *(math.exp(-1 / lag) for lag in NOISE_LAGS[2:]))
NOISE_TERMS = len(NOISE_POLES)  # eight, for `step_eight`
_POLES = np.array(NOISE_POLES)
# Keeps a decaying state clear of denormal numbers, which are slow.
DUST = 1e-150
SPENT = 1e-44


@kernel
def respond(
    delay: int, b: Floats, a: Floats, u: Floats, edges: Ints, kept: Mask, out: Floats
) -> None:
    """q^−delay·B/A·u at the kept slots. Each stretch starts from rest at its first input."""
    count = 0
    for stretch in range(len(edges) - 1):
        start = edges[stretch]
        u1 = u2 = y1 = y2 = 0.0
        for k in range(start, edges[stretch + 1]):
            u0 = u[max(k - delay, start)] - u[start]
            y0 = b[0] * u0 + b[1] * u1 + b[2] * u2 + DUST - a[2] * y2 - a[1] * y1
            u1, u2, y1, y2 = u0, u1, y0, y1
            if kept[k]:
                out[count] = y0
                count += 1


@kernel
def decay(pole: complex, age: Floats, out: Floats) -> None:
    """exp(pole·age), its imaginary part if the pole's is negative, and otherwise its real part."""
    factor, value = cmath.exp(pole), 0j
    for k in range(len(age)):
        is_next = k > 0 and age[k] == age[k - 1] + 1
        value = value * factor if is_next else cmath.exp(pole * age[k])
        if abs(value.real) + abs(value.imag) < SPENT:
            value = 0j
        out[k] = value.imag if pole.imag < 0 else value.real


@kernel
def subtract(shares: Floats, basis: Floats, start: int, stop: int, rows: Floats) -> None:
    """rows −= sharesᵀ·basis, between two columns."""
    for row in range(len(rows)):
        own = rows[row, start:stop]
        for i in range(len(basis)):
            share, other = shares[i, row], basis[i, start:stop]
            for k in range(len(own)):
                own[k] -= share * other[k]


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
                out[row, k] = weights[k] * (value - step_eight(sums, poles, factors, value + DUST))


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
                means[i] = _POLES[i] * means[i] + (1 - _POLES[i]) * (signal[k] + DUST)
