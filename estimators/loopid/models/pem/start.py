"""A first θ and the delays, by least squares on prefiltered samples."""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.kernels.compiled import subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.models.pem.predictor import (
    TIME_CONSTANTS_IN_RING,
    PemDesign,
    PredictorMemory,
    denominator,
    is_usable,
    lagged,
)
from loopid.recursive.estimator import absorb
from loopid.recursive.factor import solve
from loopid.recursive.state import Factor
from loopid.recursive.window import clear

# The longest delay that is searched, in samples. Each one tried costs a pass over the ring.
LONGEST_SEARCHED = 64
# Each prefilter's pole, and the steps in delay and between rows that so smooth a signal allows.
PREFILTERS = ((0.0, 1, 1), (0.6, 1, 2), (0.85, 2, 3), (0.95, 4, 4))
# The prefilter's order follows the model's up to this, which is enough for a first guess.
HIGHEST_ORDER = 2
# A delay costs as many rows, so none is tried beyond the rows divided by this.
ROWS_PER_DELAY = 6
# A prefilter is tried only if the rows span this many of its time constants, so that its own start
# does not dominate.
PREFILTER_SPANS = 10
# Unstable poles are drawn in by this factor at a time, so that they end just inside the limit...
SHRINK = 0.99
# ...for at most this many times, which is a factor of 20.
MOST_SHRINKS = 300


class RefitWorkspace(NamedTuple):
    """Space for fitting a ring: an estimator, a predictor, filtered samples, trial delays."""

    factor: Factor
    memory: PredictorMemory
    filtered: Lags
    delays: Structs


@subroutine
def longest_delay(rows: int) -> int:
    return max(min(LONGEST_SEARCHED, rows // ROWS_PER_DELAY), 1)


@subroutine
def first_guess(
    design: PemDesign, lags: Lags, rows: int, work: RefitWorkspace, theta: Floats
) -> bool:
    """Set `theta`, and if they are searched `work.delays`. False if the rows are too few."""
    order = min(design.na if design.simulates else min(design.na, design.nc), HIGHEST_ORDER)
    first = rows - design.taps - (longest_delay(rows) if design.searched else 0)
    best, best_pole, found = np.inf, 0.0, on_stack(len(work.delays))
    for pole, spacing, stride in PREFILTERS:
        if pole and (not order or rows * (1 - pole) < PREFILTER_SPANS):
            break
        _prefilter(lags, rows, pole, order, work.filtered)
        loss = _search(design, work, first, spacing, stride, longest_delay(rows))
        # The filter has unit gain, and only a monic one leaves errors that can be compared.
        loss = loss / (1 - pole) ** (2 * order)
        if loss < best:
            best, best_pole = loss, pole
            solve(work.factor, theta)
            for signal in range(len(found)):
                found[signal] = work.delays[signal].nk
    if best == np.inf or rows < 2 * TIME_CONSTANTS_IN_RING:
        return False
    for signal in range(len(found)):
        work.delays[signal].nk = int(found[signal])
    if not design.simulates and order:  # the prefilter is then a first C
        c = theta[len(theta) - design.nc :]
        c[0] = -order * best_pole
        c[order - 1] = (-best_pole) ** order
    return stabilise(design, lags, rows, theta)


@subroutine
def stabilise(design: PemDesign, lags: Lags, rows: int, theta: Floats) -> bool:
    """Draw the poles in until the predictor is stable, keeping the output's level."""
    total = count = 0.0
    for back in range(rows):
        y = past(lags, 0, back)
        if math.isfinite(y):
            total, count = total + y, count + 1
    a = denominator(design, theta)
    for _ in range(MOST_SHRINKS):
        if is_usable(design, theta, 1 - TIME_CONSTANTS_IN_RING / rows):
            return True
        for k in range(len(a)):
            change = a[k] * (SHRINK ** (k + 1) - 1)
            a[k] += change
            theta[0] += change * total / count * design.offset
    return False


@subroutine
def _prefilter(lags: Lags, rows: int, pole: float, order: int, out: Lags) -> None:
    """Low-pass each signal; missing values stay missing, and the weights as they are."""
    out.cursor.now, mask, signals = rows - 1, len(out.values) - 1, out.values.shape[1]
    for signal in range(signals):
        once = twice = np.nan
        for back in range(mask, -1, -1):
            value = past(lags, signal, back) if back < rows else np.nan
            if pole and signal < signals - 1 and math.isfinite(value):
                once = value if math.isnan(once) else pole * once + (1 - pole) * value
                twice = value if math.isnan(twice) else pole * twice + (1 - pole) * once
                value = once if order == 1 else twice
            out.values[(rows - 1 - back) & mask, signal] = value


@subroutine
def _search(
    design: PemDesign, work: RefitWorkspace, first: int, spacing: int, stride: int, most: int
) -> float:
    """Each input's delay in turn. Leaves the best fit in `work`, and returns its loss."""
    inputs = len(work.delays) - 1 if design.searched else 0
    for signal in range(1, 1 + inputs):
        work.delays[signal].nk = 1
    for turn in range(max(2 * inputs - 1, 0)):
        input_delay, best, chosen = work.delays[1 + turn % inputs], np.inf, 1
        for delay in range(1, most + 1, spacing):
            input_delay.nk = delay
            loss = _least_squares(design, work, first, stride)
            if loss < best:
                best, chosen = loss, delay
        input_delay.nk = chosen
    return _least_squares(design, work, first, 1)


@subroutine
def _least_squares(design: PemDesign, work: RefitWorkspace, first: int, stride: int) -> float:
    """Fit ARX to every `stride`th filtered row. Returns the residual variance, or infinity."""
    factor, n = work.factor, len(work.factor.pivots)
    raw = on_stack(n + 1)
    clear(factor)
    for back in range(0, first, stride):
        total = raw[n] = past(work.filtered, 0, back)
        for i in range(n):
            is_term = i < len(design.terms)
            raw[i] = lagged(design.terms[i], work.filtered, work.delays, back) if is_term else 0.0
            total += raw[i]
        if math.isfinite(total):
            absorb(factor, raw, past(work.filtered, len(work.delays), back))
    return (
        float(factor.state.squares / factor.state.freedom) if factor.state.freedom > n else np.inf
    )
