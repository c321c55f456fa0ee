"""Signals that run into a limit: an input at its stop, an output at the end of its range."""

import numpy as np

from loopid.arrays import Mask
from loopid.signals.holds import OVER_ONE_STEP, SAME_LEVEL, Holds, is_ramp
from loopid.signals.series import quantile

# A signal that spends less than this share of the time at an extreme only peaks there.
AT_EXTREME = 0.03
# Off its limits, a continuously moving signal changes at least this often; steps do not.
MOVING = 0.3
# With fewer changes than this, a signal is a few steps, whose extremes are no limits.
FEWEST_MOVES = 20
# A limit gathers this many times the samples of the converter's level next to it. A signal that
# only peaks there spends about as long on both.
PILE_UP = 3
# Up to this share of the samples may be logged beyond a limit, as before a clamp takes hold.
BEYOND_A_LIMIT = 0.03
# One sample at the extreme is a peak; chance can give two.
SHORTEST_STAY = 4
# This quantile of the jumps into a limit must be a clear change: a signal runs into a limit,
# whereas it creeps up to a level at which it settles.
ARRIVAL_QUANTILE = 0.7


def ends_of(signal: Holds) -> tuple[float, float]:
    """Its extremes, but for wild values; or 0 and 100, if it piles up there with a few beyond."""

    def end(per_cent: float, beyond: Mask, extreme: float) -> float:
        there = np.abs(signal.values - per_cent) <= SAME_LEVEL * signal.tolerance
        stray = (beyond & ~there).mean()
        return per_cent if 0 < stray < min(BEYOND_A_LIMIT, there.mean() / PILE_UP) else extreme

    values, middle = signal.values, (signal.low + signal.high) / 2
    tame = values[np.abs(values - middle) <= signal.extent + signal.tolerance]
    return end(0, values < 0, float(tame.min())), end(100, values > 100, float(tame.max()))


def limit_holds(signal: Holds, fewest_visits: int) -> Mask:
    """A flag for each hold at an extreme that the signal runs into, rather than settles at."""
    limited = np.zeros(len(signal.starts), bool)
    if len(signal.jumps) < FEWEST_MOVES or signal.lengths.max() < SHORTEST_STAY:
        return limited
    levels = signal.values[signal.starts]
    for extreme in ends_of(signal):
        distance = np.abs(levels - extreme)
        there = distance <= SAME_LEVEL * signal.tolerance
        visits = np.flatnonzero(there[1:]) + 1
        time = signal.lengths[there].sum()
        if not len(visits) or there.sum() < fewest_visits or time < AT_EXTREME * len(signal.values):
            continue
        beside = signal.lengths[~there & (distance < OVER_ONE_STEP * signal.quantum)].sum()
        longest = int(visits[signal.lengths[visits].argmax()])
        if (
            signal.lengths[longest] >= SHORTEST_STAY
            and time > PILE_UP * beside
            and quantile(np.abs(signal.jumps[visits - 1]), ARRIVAL_QUANTILE) > signal.clear_change
            and not is_ramp(signal, longest)
        ):
            limited |= there
    free = signal.lengths[~limited]
    return limited & (len(free) >= max(FEWEST_MOVES, MOVING * free.sum()))
