"""A log whose rows are all real readings, but are not evenly spaced.

A script retries, a trend is sped up for a test, or rests are logged slowly. A clock or chance
chooses such rows. Under compression the values choose them, and that is how the two are told apart.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopid.arrays import Floats, Ints, Mask
from loopid_tags.aligner import TOLERANCE
from loopid_tags.series import Series

# A log has a pace if it keeps it up for this many rows. It is odd, so that a median is a real gap.
PACE_ROWS = 41
# Three gaps in a row of this many times the usual one are a pace too: lost rows seldom leave them.
LONG = 2.5
# Rows this many times closer than most are a buffer being flushed, and no pace.
BURST = 100
# A short fast part is given no more slots than this for the whole file, which the fit must read.
MOST_SLOTS = 250_000
# Gaps within this share of each other come from one clock.
SAME_GAP = 0.05
# Tags are read together if each has one value for this share of the measurements.
TOGETHER = 0.9
# Fewer changes than this cannot show what chose them.
FEWEST_CHANGES = 10
# Compression keeps no small changes: the lowest fifth reach this share of the median. Raw readings
# reach 0.4 if they are all noise and less if not; a deadband gives 0.55 to 1, a swinging door 0.5
# to 0.9. tests/tags/test_files_uneven.py has both sides.
SMALL_QUANTILE, FLOOR = 0.2, 0.5
# That share scatters, so in a short log raw readings reach 0.4 and this over the root of the count.
RAW_FLOOR, SCATTER = 0.4, 2.0
# A floor of up to this many steps of the converter is the converter's own.
CONVERTER_STEPS = 2.5
# A gap is an outage if it is this many times the longest of so many gaps on either side.
OUTAGE, NEIGHBOURS = 10, 5


def paces(t: Floats) -> Floats:
    """The usual gap in each run of rows."""
    gaps = np.diff(t)
    usual = np.median(gaps)
    runs = np.median(gaps[: len(gaps) // PACE_ROWS * PACE_ROWS].reshape(-1, PACE_ROWS), axis=1)
    return np.append(runs[runs > usual / BURST], usual)


def changes_pace(t: Floats) -> bool:
    gaps = np.diff(t)
    is_long = gaps > LONG * (usual := np.median(gaps))
    has_slow_rows = (is_long[:-2] & is_long[1:-1] & is_long[2:]).any()
    return bool(has_slow_rows or (abs(paces(t) / usual - 1) > TOLERANCE).any())


def quickest_pace(t: Floats) -> float:
    return float(max(paces(t).min(), min(np.median(np.diff(t)), (t[-1] - t[0]) / MOST_SLOTS)))


def are_readings(y: Series, inputs: list[Series]) -> bool:
    """Whether every tag was read for each row, and no row was left out for its value."""
    if len(y.t) <= FEWEST_CHANGES:
        return False
    ends = y.t + TOLERANCE * np.append(np.diff(y.t), 0)
    counts = [np.diff(np.searchsorted(u.t, ends, "right")) for u in inputs]
    return all(np.mean(count == 1) >= TOGETHER for count in counts) and not _is_compressed(y)


def nearest_rows(t: Floats, slots: Floats) -> Ints:
    return np.searchsorted((t[:-1] + t[1:]) / 2, slots)


def outages(t: Floats) -> Mask:
    """For each row, whether the logger was away from then until the next."""
    gaps = np.diff(t)
    around = sliding_window_view(np.pad(gaps, NEIGHBOURS), NEIGHBOURS).max(axis=1)
    longest = np.maximum(around[: len(gaps)], around[NEIGHBOURS + 1 :])
    return np.append(gaps > OUTAGE * longest, False)


def odd_gaps(t: Floats) -> Floats:
    """For each row, the time until the next; or zero if that is a steady pace's, or an outage."""
    gaps = np.diff(t)
    is_alike = abs(np.diff(gaps)) <= SAME_GAP * gaps[1:]
    is_paced = np.convolve(is_alike[:-1] & is_alike[1:], np.ones(3)) > 0
    return np.where(outages(t), 0.0, np.append(gaps * ~is_paced, 0.0))


def _is_compressed(y: Series) -> bool:
    """A deadband leaves no small changes, and a swinging door no small bends."""
    t, value = (column[np.isfinite(y.value)] for column in (y.t, y.value))
    gaps, rises = np.diff(t), np.diff(value)
    if not rises.any():
        return False
    digit = np.diff(np.unique(value)).min()
    bends = abs(rises[:-1] * gaps[1:] - rises[1:] * gaps[:-1]) / (gaps[:-1] + gaps[1:])
    # A row may be there for another tag's sake, with this one held or drawn, or because a historian
    # stores one every so often whatever the value.
    is_early = gaps < (1 - TOLERANCE / 10) * gaps.max()
    changed, bent = is_early & (rises != 0), is_early[:-1] & (bends > digit)
    changes = abs(rises[changed])
    # A steady ramp has no small changes either, but then its slopes are more alike than they are.
    is_ramp = _floor(changes / gaps[changed], 0.0) >= _floor(changes, 0.0)
    return (_has_floor(changes, digit) and not is_ramp) or _has_floor(bends[bent], digit)


def _has_floor(sizes: Floats, digit: float) -> bool:
    return _floor(sizes, digit) > max(FLOOR, RAW_FLOOR + SCATTER / math.sqrt(len(sizes) or 1))


def _floor(sizes: Floats, digit: float) -> float:
    """The small ones of these sizes, as a share of their median."""
    if len(sizes) < FEWEST_CHANGES:
        return 0.0
    small, median = np.quantile(sizes, [SMALL_QUANTILE, 0.5])
    return float(small / median) if small > CONVERTER_STEPS * digit else 0.0
