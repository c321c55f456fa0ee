"""Finding where the output jumped because its transmitter got another span or zero.

Such a jump is no answer of the plant's, and is often far larger than any. A fit is cut there.
Whether the gain has changed too is left to the search for changes, which compares the two sides.
"""

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.signals.series import bridge, levels, noise_band
from loopid.signals.stretch import Doing, Stretch

# Samples on either side of a jump in which its two levels, and the input, are judged. A controller
# that brings the output to a new setpoint within one sample has moved its valve within those.
AROUND = 8
# On each side the output must stay within this share of the jump.
FLAT = 0.5
# In automatic the output jumps as far as the setpoint, to within this share or its noise.
SAME_JUMP = 0.1
# Otherwise the jump must be this many times the output's usual swing over a move and the next...
SWINGS = 2.0
# ...which takes this many moves to know, so that a quick plant's lone step is never one...
FEWEST_MOVES = 4
# ...and this share of its whole range, as tight control makes the swings smaller than any glitch...
LEAST_SHARE = 0.2
# ...and the inputs must have been still for this many of their usual holds, or it may be an answer.
STILL_HOLDS = 3.0


def re_rangings(history: list[Stretch]) -> list[float]:
    """The time of the first sample after each such jump."""
    stretches = [stretch for stretch in history if len(stretch) > 2 * AROUND]
    found = [float(stretch.t[k]) for stretch in stretches for k in _with_setpoint(stretch)]
    return sorted({*found, *_beyond_any_answer(stretches)})


def _with_setpoint(stretch: Stretch) -> list[int]:
    """Where setpoint and output jumped as one, with the input left alone.

    That would pass for a setpoint step which the plant follows without its valve.
    """
    if np.isnan(stretch.sp).all():
        return []
    u, y, sp = bridge(stretch.u[:, 0]), bridge(stretch.y), bridge(stretch.sp)
    jumps, noise, input_noise = np.diff(sp), noise_band(y), noise_band(u)
    is_large = np.abs(jumps) > max(noise, noise_band(sp))
    as_one = np.abs(np.diff(y) - jumps) <= np.maximum(SAME_JUMP * np.abs(jumps), noise / 2)
    # In manual a setpoint may track the output.
    tracks = stretch.where(Doing.MANUAL)[1:] | (sp[1:] == y[1:])
    found = (1 + np.flatnonzero(is_large & as_one & ~tracks)).tolist()
    return [
        k
        for k in found
        if _is_step(y, k) and np.ptp(u[max(k - AROUND, 0) : k + AROUND]) <= input_noise
    ]


def _beyond_any_answer(stretches: list[Stretch]) -> list[float]:
    """When the output went to a level far outside its swings, long after the last move."""
    parts = [(stretch.t, bridge(stretch.y), _input_moves(stretch)) for stretch in stretches]
    swings = np.concatenate([np.empty(0), *(_swings(y, moves) for _, y, moves in parts)])
    if len(swings) + 2 < FEWEST_MOVES:
        return []
    hold = np.median(np.concatenate([np.diff(moves) for _, _, moves in parts]))
    found = []
    for t, y, moves in parts:
        least = max(SWINGS * np.median(swings), LEAST_SHARE * np.ptp(y), noise_band(y))
        for k in (1 + np.flatnonzero(np.abs(np.diff(y)) > least)).tolist():
            is_still = not np.any((moves <= k) & (moves > k - STILL_HOLDS * hold))
            if is_still and _is_step(y, k):
                found.append(float(t[k]))
    return found


def _is_step(y: Floats, k: int) -> bool:
    """Whether the change into sample k is from one level to another: no spike or steep ramp."""
    sides = y[max(k - AROUND, 0) : k], y[k : k + AROUND]
    return bool(max(map(np.ptp, sides)) < FLAT * abs(y[k] - y[k - 1]))


def _input_moves(stretch: Stretch) -> Ints:
    return 1 + np.flatnonzero(np.any([np.diff(levels(u)) != 0 for u in stretch.u.T], axis=0))


def _swings(y: Floats, moves: Ints) -> Floats:
    """The output's range from each move to the second after it."""
    if len(moves) < 3:
        return np.empty(0)
    high, low = np.maximum.reduceat(y, moves)[:-1], np.minimum.reduceat(y, moves)[:-1]
    return np.asarray(np.maximum(high[1:], high[:-1]) - np.minimum(low[1:], low[:-1]))
