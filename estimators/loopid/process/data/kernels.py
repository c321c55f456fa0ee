"""The simulations that a fit runs hundreds of times."""

import cmath

from loopid.arrays import Floats, Ints
from loopid.kernels.compiled import kernel

# Added to a decaying state, to keep it clear of denormal numbers, which are slow.
DENORMAL_GUARD = 1e-150
# A free response is set to zero below this, for the same reason.
DECAYED = 1e-44


@kernel
def respond(
    delay: int, b: Floats, a: Floats, u: Floats, edges: Ints, pace: int, shares: Floats, out: Floats
) -> None:
    """q^−delay·B/A·u from rest in each stretch, averaged over each block that has `shares`."""
    count = 0
    b0, b1, b2, a1, a2 = b[0], b[1], b[2], a[1], a[2]
    for stretch in range(len(edges) - 1):
        start, left = edges[stretch], pace
        u1 = u2 = y1 = y2 = mean = weight = 0.0
        for k in range(start, edges[stretch + 1]):
            u0 = u[k - delay] if k - delay >= start else 0.0
            y0 = b0 * u0 + b1 * u1 + b2 * u2 + DENORMAL_GUARD - a2 * y2 - a1 * y1
            u1, u2, y1, y2 = u0, u1, y0, y1
            mean, weight, left = mean + shares[k] * y0, weight + shares[k], left - 1
            if left == 0:
                if weight > 0:
                    out[count] = mean
                    count += 1
                mean, weight, left = 0.0, 0.0, pace


@kernel
def decay(slow: complex, fast: complex, age: Floats, out: Floats) -> None:
    """The free responses of a pair of poles, or of `slow` alone if `out` has one row.

    They are the mean and the divided difference of the two exponentials. Those are real, and
    change smoothly as the poles meet and turn complex.
    """
    slow_factor, fast_factor, first, second = cmath.exp(slow), cmath.exp(fast), 0j, 0j
    scale = 1 / (slow - fast) if len(out) > 1 else 0j
    for k in range(len(age)):
        if k > 0 and age[k] == age[k - 1] + 1:
            first, second = first * slow_factor, second * fast_factor
        else:
            first, second = cmath.exp(slow * age[k]), cmath.exp(fast * age[k])
        if abs(first.real) + abs(first.imag) < DECAYED:
            first = 0j
        if abs(second.real) + abs(second.imag) < DECAYED:
            second = 0j
        out[0, k] = (first + second).real / 2
        if len(out) > 1:
            out[1, k] = ((first - second) * scale).real


@kernel
def limit(u: Floats, most: float) -> None:
    """Hold a signal, in place, to a change of `most` from each sample to the next."""
    for k in range(1, len(u)):
        u[k] = min(max(u[k], u[k - 1] - most), u[k - 1] + most)
