"""Small operations on signals with missing values."""

import numpy as np
from scipy.ndimage import median_filter

from loopid.arrays import Floats, Ints, Mask
from loopid.kernels.compiled import kernel

# The standard deviation of normal noise, per median absolute value.
DEVIATION_PER_MEDIAN = 1.4826
# A signal has moved once it is this many of its usual changes from where it last rested. For
# white noise that is 5.4 standard deviations of a difference, which chance does not reach.
NOISE_BAND = 8.0
# History is single precision, so a held value may differ by this share of the signal's range.
ROUNDING = 1e-6
# A response has settled within this share of its level...
SETTLED = 0.05
# ...which is its median over this many times as long as it took.
STAYS = 4
LARGEST_PULSE = 1e5


def bridge(values: Floats) -> Floats:
    """Fill missing values with the last known one, column by column; zero if none is known."""
    known = np.isfinite(values)
    if known.all():
        return values
    if values.ndim > 1:
        return np.column_stack([bridge(column) for column in values.T])
    source = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.nan_to_num(values[source])


def runs(mask: Mask) -> Ints:
    """The start and the stop of each run of True, a row per run."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def closed(mask: Mask, longest: int) -> Mask:
    """The mask with its inner holes filled, up to so many samples long."""
    filled = mask.copy()
    for start, stop in runs(~mask):
        filled[start:stop] = start > 0 and stop < len(mask) and stop - start <= longest
    return filled


def spread(values: Floats) -> float:
    """The range of the known values; zero if there are none."""
    known = values[np.isfinite(values)]
    return float(np.ptp(known)) if len(known) else 0.0


def interpolated(signal: Floats) -> Floats:
    """With straight lines across the missing values, of which there must be fewer than all."""
    known = np.isfinite(signal)
    if known.all():
        return signal
    return np.asarray(np.interp(np.arange(len(signal)), np.flatnonzero(known), signal[known]))


def quantile(values: Floats | Ints, share: float) -> float:
    """The order statistic at `share`, at a tenth of the cost of `np.quantile`."""
    rank = min(int(share * len(values)), len(values) - 1)
    return float(np.partition(values, rank)[rank])


def block_means(values: Floats, size: int) -> Floats:
    """Of the known values in each block of `size`, or NaN. The last block ends with the signal."""
    if size == 1:
        return values
    blocks, ones = values[len(values) % size :].reshape(-1, size), np.ones(size)
    if (known := np.isfinite(blocks)).all():
        return blocks @ ones / size
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, blocks, 0.0) @ ones / (known @ ones))


def count_reversals(signal: Floats, least: float = 0.0) -> int:
    """How often a signal turns back. Changes up to `least` are no moves."""
    moves = np.diff(signal)
    return int(np.count_nonzero(np.diff(moves[np.abs(moves) > least] > 0)))


def levels(signal: Floats) -> Floats:
    """The signal without its noise: each value is held until the signal has clearly left it."""
    known = np.ascontiguousarray(bridge(signal))
    if len(known) < 2:
        return known
    held = np.empty_like(known)
    _hold_within(known, noise_band(known), held)
    return held


def noise_band(signal: Floats) -> float:
    """The largest change that the signal's noise or rounding may make. It must have no gaps."""
    return max(
        NOISE_BAND * quantile(np.abs(np.diff(signal)), 0.5), ROUNDING * float(np.ptp(signal))
    )


def tamed(values: Floats, ranges: float) -> Floats:
    """Without the values that lie so many of the signal's ranges from their neighbours' median."""
    usual = median_filter(bridge(values), 5, mode="nearest")
    size, away = np.ptp(usual), np.abs(values - usual)
    # A signal that only pulses has no range but that of its rounding.
    if not size > ROUNDING * min(np.nanmax(away, initial=0.0), LARGEST_PULSE):
        return values
    return np.where(away > ranges * size, np.nan, values)


def settling_samples(y: Floats, guess: int) -> int:
    """The samples that a response takes to come within `SETTLED` of its next level.

    That is the first level at which it stays, sought from `guess` samples on. A later one, such as
    a new setpoint's, would have all the time until then taken for the response.
    """
    span = max(guess, 1)
    while True:
        left = y[:span] - np.median(y[:span])
        taken = int((left * np.sign(left[0]) <= SETTLED * abs(left[0])).argmax())
        if span >= min(STAYS * taken, len(y)):
            return taken
        span *= 2


@kernel
def _hold_within(signal: Floats, band: float, out: Floats) -> None:
    level = signal[0]
    for k in range(len(signal)):
        if abs(signal[k] - level) > band:
            level = signal[k]
        out[k] = level
