"""The recent past of a loop's signals."""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.kernels.columns import U, Y
from loopid.kernels.compiled import inline
from loopid.kernels.intrinsics import is_rare
from loopid.kernels.layout import COUNT, REAL, Block, struct

CURSOR = struct(
    now=COUNT,  # Slots pushed so far. Masked by the ring's size, it is the index of the present.
)


class Lags(NamedTuple):
    """Rings of past values: the output, then each input. NaN is missing, or before the start."""

    cursor: Structs
    values: Floats


def ring_size(longest_lag: int) -> int:
    """A power of two, so that a mask wraps an index."""
    return 1 << longest_lag.bit_length()


def blocks(signals: int, longest_lag: int) -> list[Block]:
    return [
        Block("lags_cursor", CURSOR),
        Block("lags_values", REAL, (ring_size(longest_lag), signals)),
    ]


@inline
def past(lags: Lags, signal: int, lag: int) -> float:
    slot = (lags.cursor.now - lag) & (len(lags.values) - 1)
    value: float = lags.values[np.uint64(slot), np.uint64(signal)]  # Unsigned skips a check.
    return value


@inline
def push(lags: Lags, gap: int, sample: Floats) -> None:
    """Step over `gap` empty slots and make `sample` the present."""
    mask, signals = len(lags.values) - 1, lags.values.shape[1]
    for _ in range(min(gap, mask + 1) if is_rare(gap > 0) else 0):
        lags.cursor.now += 1
        for signal in range(signals):
            lags.values[lags.cursor.now & mask, signal] = np.nan
    lags.cursor.now += 1
    present = lags.values[np.uint64(lags.cursor.now & mask)]
    present[0], present[1] = sample[Y], sample[U]
    for signal in range(2, len(sample) - Y):
        present[signal] = sample[Y + signal]


@inline
def put_late(lags: Lags, place: int, y: float) -> int:
    """Put a y in a place of the ring that has passed, and return how many slots ago that was."""
    mask = len(lags.values) - 1
    lags.values[place & mask, 0] = y
    return int((lags.cursor.now - place) & mask)
