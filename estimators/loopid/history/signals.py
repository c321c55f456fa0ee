"""Small operations on signals with missing values."""

import numpy as np

from loopid.arrays import Floats, Ints, Mask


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


def spread(values: Floats) -> float:
    """The range of the known values; zero if there are none."""
    known = values[np.isfinite(values)]
    return float(np.ptp(known)) if len(known) else 0.0
