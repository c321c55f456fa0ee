"""The simulations that a valve fit runs for a thousand valves at a time."""

import numpy as np

from loopid.arrays import Floats
from loopid.kernels.compiled import kernel

# Added to a decaying state, to keep it clear of denormal numbers, which are slow.
DENORMAL_GUARD = 1e-150
# The rows of a table of valves.
STICTION, JUMP, LEAN, SLIDES = range(4)


def stems(u: Floats, pace: int, valves: Floats) -> Floats:
    """Each valve's stem as means of `pace` samples, a column for each valve."""
    out, state = np.empty((len(u) // pace, valves.shape[1])), np.empty((2, valves.shape[1]))
    _stem_means(np.ascontiguousarray(u), pace, np.ascontiguousarray(valves), state, out)
    return out


@kernel
def _stem_means(u: Floats, pace: int, valves: Floats, state: Floats, out: Floats) -> None:
    """A valve holds until the demand is (S + J)/2 away, and then trails it by (S − J)/2 (He and
    others, 2007). One that `SLIDES` then follows for as long as the demand keeps its direction
    (Kano and others, 2004). `LEAN`, from −1 to 1, is where in its band a valve starts. `state`
    is room for two rows.
    """
    stem, direction = state[0], state[1]
    stiction, jump, slides = valves[STICTION], valves[JUMP], valves[SLIDES]
    for i in range(len(stem)):
        stem[i], direction[i] = u[0] + valves[LEAN, i] * (stiction[i] + jump[i]) / 2, 0.0
    for row in range(len(out)):
        mean = out[row]
        for i in range(len(stem)):
            mean[i] = 0.0
        for k in range(row * pace, (row + 1) * pace):
            demand, move = u[k], u[k] - u[max(k - 1, 0)]
            for i in range(len(stem)):
                gap = demand - stem[i]
                side = 1.0 if gap > 0 else -1.0
                breaks = side * gap > (stiction[i] + jump[i]) / 2
                goes_on = direction[i] * move > 0
                side = side if breaks else direction[i]
                moves = breaks | goes_on
                stem[i] = demand - side * (stiction[i] - jump[i]) / 2 if moves else stem[i]
                direction[i] = side * slides[i] if moves else 0.0
                mean[i] += stem[i] / pace


@kernel
def whitened_response(signals: Floats, pole: float, smoothing: float, out: Floats) -> None:
    """(1 − q⁻¹)/((1 − pole·q⁻¹)(1 − smoothing·q⁻¹)) down each column, from rest."""
    first, second = pole + smoothing, -pole * smoothing
    for i in range(signals.shape[1]):
        out[0, i] = 0.0
    for k in range(1, len(signals)):
        now, before, new = signals[k], signals[k - 1], out[k]
        last, earlier = out[k - 1], out[max(k - 2, 0)]
        for i in range(len(new)):
            new[i] = now[i] - before[i] + first * last[i] + second * earlier[i] + DENORMAL_GUARD
