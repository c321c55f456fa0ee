"""Fitting a ring of samples by Gauss-Newton steps, and starting the estimator from that."""

import math

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.intake.steps import copy
from loopid.kernels.compiled import subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.models.pem.predictor import (
    TIME_CONSTANTS_IN_RING,
    PemDesign,
    PredictorMemory,
    is_usable,
    step,
)
from loopid.models.pem.start import RefitWorkspace, first_guess, longest_delay
from loopid.models.warm_start import WARM_START_SAMPLES
from loopid.recursive.estimator import absorb
from loopid.recursive.factor import solve
from loopid.recursive.linearised import add_pseudo_measurement, cut_to_memory, dot, set_theta
from loopid.recursive.state import Factor
from loopid.recursive.window import Window, clear, relearn

# The most Gauss-Newton steps of one fit, which bounds the pause that it causes.
ITERATIONS = 20
# A step that does not lower the loss is halved, and given up after this many tries.
HALVINGS = 8
# A gain in −2·log-likelihood too small to go on for. One standard error of θ is worth 1.
CONVERGED = 0.01
# What a fit must gain, in the same units, to replace an estimate after the warm start. It is far
# beyond chance, because that estimate has seen more samples than the ring holds.
GAIN_TO_REPLACE = 60.0
# Samples that filters are given to settle after a start, while their errors are not scored.
SETTLING = 48
# Delays tried on each side of the best so far: two, so that one worse delay does not end it.
NEIGHBOURS = 2
# Settling takes at most the rows divided by this, so that a short ring is mostly scored.
SETTLING_PARTS = 12
# A pseudo-measurement this many times the usual weight holds its parameter where it is.
HOLDING_WEIGHT = 1e8
# Added to a loss, so that an exact fit still has a logarithm.
LEAST_LOSS = 1e-300
# A sum of squared errors this large comes from a predictor that has blown up.
DIVERGED_SQUARES = 1e200
# Instruments have no loss to show that they have converged, so they get this many iterations.
INSTRUMENT_ITERATIONS = 8


@subroutine
def settling(design: PemDesign, rows: int) -> int:
    """The number of samples after a start whose errors are left out."""
    return max(
        design.nd, min(SETTLING, rows // SETTLING_PARTS) if design.simulates or design.nc else 0
    )


@subroutine
def refit(
    design: PemDesign,
    lags: Lags,
    warm_start: Struct,
    delays: Structs,
    memory: PredictorMemory,
    factor: Factor,
    window: Window,
    work: RefitWorkspace,
) -> None:
    """Fit the ring, and start the estimator again from that fit.

    After the warm start, the estimator is left as it is unless the fit is far better.
    """
    rows, theta = warm_start.rows, on_stack(len(factor.pivots))
    warm_start.current = 1
    for signal in range(len(delays)):
        work.delays[signal].nk = delays[signal].nk
    # Instruments have no loss to judge by, so they start from the fit of the output error.
    plain = PemDesign(
        design.terms,
        design.offset,
        design.na,
        design.nd,
        design.nc,
        design.taps,
        design.simulates,
        False,
        design.searched,
    )
    if not first_guess(plain, lags, rows, work, theta):
        return
    if design.searched:
        _refine_delays(plain, lags, rows, work, theta)
    loss = _descend(plain, lags, rows, rows, work, theta)
    if warm_start.fitted and warm_start.age > WARM_START_SAMPLES:
        old = on_stack(len(theta))
        solve(factor, old)
        if (
            not rows * math.log(_pass(plain, lags, rows, rows, delays, work, old) / loss)
            > GAIN_TO_REPLACE
        ):
            return
    if not loss < np.inf:
        return
    if design.instruments:
        _solve_instruments(design, lags, rows, work, theta)
    for signal in range(len(delays)):
        delays[signal].nk = work.delays[signal].nk
    _restart(design, lags, rows, delays, memory, factor, window, theta, loss)
    warm_start.fitted = 1


@subroutine
def _pass(
    design: PemDesign,
    lags: Lags,
    rows: int,
    scored: int,
    delays: Structs,
    work: RefitWorkspace,
    theta: Floats,
) -> float:
    """The mean squared error of the last `scored` rows, leaving their next θ in `work.factor`."""
    n, wait = len(theta), settling(design, rows)
    raw, total, count = on_stack(n + 1), 0.0, 0
    clear(work.factor)
    work.memory.run.running = 0
    for back in range(rows - 1, -1, -1):
        error = step(design, lags, delays, back, work.memory, theta, wait, raw)
        weight = past(lags, len(delays), back)
        if back < scored and weight > 0 and not math.isnan(error):
            raw[n] = error + dot(theta, raw)
            absorb(work.factor, raw, weight)
            total, count = total + weight * error * error, count + 1
    return total / count + LEAST_LOSS if count > n and total < DIVERGED_SQUARES else np.inf


@subroutine
def _descend(
    design: PemDesign, lags: Lags, rows: int, scored: int, work: RefitWorkspace, theta: Floats
) -> float:
    """Improve `theta` at the delays of `work`, and return its loss."""
    n = len(theta)
    target, trial = on_stack(n), on_stack(n)
    loss = _pass(design, lags, rows, scored, work.delays, work, theta)
    for iteration in range(ITERATIONS if loss < np.inf else 0):
        # C and D can cancel each other. D goes first, as it has no local minima.
        for i in range(len(design.terms), n):
            waits = design.nd and iteration == 0 and i >= n - design.nc
            add_pseudo_measurement(
                work.factor, i, theta[i], loss * (HOLDING_WEIGHT if waits else 1.0)
            )
        solve(work.factor, target)
        tried = np.inf
        for halving in range(HALVINGS):
            for i in range(n):
                trial[i] = theta[i] + (target[i] - theta[i]) / 2**halving
            if is_usable(design, trial, 1 - TIME_CONSTANTS_IN_RING / rows):
                tried = _pass(design, lags, rows, scored, work.delays, work, trial)
            if tried < loss:
                break
        if not tried < loss:
            break
        gained, loss = scored * math.log(loss / tried), tried
        copy(trial, theta)
        if gained < CONVERGED and iteration:
            break
    return loss


@subroutine
def _refine_delays(
    design: PemDesign, lags: Lags, rows: int, work: RefitWorkspace, theta: Floats
) -> None:
    """Move each delay for as long as a neighbour fits better, all on the same rows."""
    most, trial = longest_delay(rows), on_stack(len(theta))
    scored = rows - most - design.taps - settling(design, rows)
    best = _descend(design, lags, rows, scored, work, theta)
    for delay in work.delays[1:]:
        for direction in (1, -1):
            chosen = delay.nk
            copy(theta, trial)
            while 1 <= delay.nk + direction <= most and abs(delay.nk - chosen) < NEIGHBOURS:
                delay.nk += direction
                loss = _descend(design, lags, rows, scored, work, trial)
                if loss < best:
                    best, chosen = loss, delay.nk
                    copy(trial, theta)
            delay.nk = chosen


@subroutine
def _solve_instruments(
    design: PemDesign, lags: Lags, rows: int, work: RefitWorkspace, theta: Floats
) -> None:
    """Iterate towards errors that are uncorrelated with the instruments."""
    target = on_stack(len(theta))
    for _ in range(INSTRUMENT_ITERATIONS):
        if _pass(design, lags, rows, rows, work.delays, work, theta) < np.inf:
            solve(work.factor, target)
            approach(design, theta, target, 1 - TIME_CONSTANTS_IN_RING / rows)
            copy(target, theta)


@subroutine
def approach(design: PemDesign, theta: Floats, target: Floats, radius: float) -> bool:
    """Bring `target` back towards `theta` until its predictor is stable. True if it was not."""
    for halving in range(2 * HALVINGS):
        if is_usable(design, target, radius):
            return halving > 0
        for i in range(len(theta)):
            target[i] = (theta[i] + target[i]) / 2
    copy(theta, target)
    return True


@subroutine
def _restart(
    design: PemDesign,
    lags: Lags,
    rows: int,
    delays: Structs,
    memory: PredictorMemory,
    factor: Factor,
    window: Window,
    theta: Floats,
    loss: float,
) -> None:
    """Rebuild the estimator from the ring, linearised at `theta`, so that P suits that θ."""
    n, raw = len(theta), on_stack(len(theta) + 1)
    window.state.next = window.state.filled = memory.run.running = 0
    clear(factor)
    for i in range(len(design.terms), n):
        add_pseudo_measurement(factor, i, theta[i], loss)
    for back in range(rows - 1, -1, -1):
        error = step(design, lags, delays, back, memory, theta, settling(design, rows), raw)
        raw[n] = error + dot(theta, raw)
        relearn(factor, window, raw, past(lags, len(delays), back))
    set_theta(factor, theta)
    cut_to_memory(factor)
