"""The per-sample path of the prediction-error kinds."""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Struct, Structs
from loopid.intake.steps import Steps
from loopid.kernels.columns import WEIGHT, T, Y
from loopid.kernels.compiled import kernel, subroutine, template
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.models.pem.predictor import (
    BRIDGE,
    PLANT_RADIUS,
    PemDesign,
    PredictorMemory,
    lagged,
    shift,
    step,
)
from loopid.models.pem.refit import approach, refit, settling
from loopid.models.pem.start import RefitWorkspace
from loopid.models.warm_start import WARM_START_SAMPLES, count_sample, needs_refit, store
from loopid.recursive.estimator import elapse
from loopid.recursive.factor import solve
from loopid.recursive.linearised import dot, note_point, set_theta
from loopid.recursive.state import Factor, factor_of
from loopid.recursive.trace import ThetaTrace
from loopid.recursive.unrolling import ANY_SIZE
from loopid.recursive.window import Window, learn, window_of


class PemBuffers(NamedTuple):
    """The arrays of a pool, each indexed by loop first."""

    lags: Lags  # The ring of samples: the output, each input, and the weight.
    warm_start: Structs  # When the next fit is due.
    stats: Structs  # Each signal's range and mean.
    delays: Structs  # Each signal's delay in use.
    memory: PredictorMemory
    windows: Window
    priors: Structs  # Whether the loop began from a prior, in which case it is never refitted.


@template
def _memory_of(memory: PredictorMemory, row: int) -> PredictorMemory:
    slopes = memory.output_slopes[row], memory.error_slopes[row]
    return PredictorMemory(
        memory.run[row], memory.past[row], slopes[0], slopes[1], memory.held[row]
    )


@subroutine
def _refit(
    design: PemDesign, loops: PemBuffers, row: int, factors: Factor, spare: RefitWorkspace
) -> None:
    filtered = Lags(spare.filtered.cursor[0], spare.filtered.values[0])
    work = RefitWorkspace(
        factor_of(spare.factor, 0), _memory_of(spare.memory, 0), filtered, spare.delays
    )
    refit(
        design,
        Lags(loops.lags.cursor[row], loops.lags.values[row]),
        loops.warm_start[row],
        loops.delays[row],
        _memory_of(loops.memory, row),
        factor_of(factors, row),
        window_of(loops.windows, row),
        work,
    )


@kernel
def advance(
    design: PemDesign,
    steps: Steps,
    loops: PemBuffers,
    factors: Factor,
    traces: ThetaTrace,
    spare: RefitWorkspace,
) -> None:
    """Update each step's loop.

    A step with a negative gap is no sample: it asks for a refit, if the loop is in its warm start
    and has learnt since the last.
    """
    blank, context = on_stack(steps.table.shape[1]), on_stack(loops.delays.shape[1])
    for k in range(len(blank)):
        blank[k] = np.nan
    for i in range(len(steps.rows)):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        factor, warm_start, delays = (
            factor_of(factors, row),
            loops.warm_start[row],
            loops.delays[row],
        )
        may_refit = not loops.priors[row].prior
        if (gap < 0 or factor.state.frozen) and may_refit and needs_refit(warm_start):
            _refit(design, loops, row, factors, spare)
        if gap < 0:
            continue
        lags = Lags(loops.lags.cursor[row], loops.lags.values[row])
        memory, window = _memory_of(loops.memory, row), window_of(loops.windows, row)
        elapse(factor, gap, sample[Y], ANY_SIZE)
        # Any longer gap empties the regressor and stops the predictor just the same.
        for left in range(min(gap, len(lags.values) - WARM_START_SAMPLES + BRIDGE), -1, -1):
            store(warm_start, lags, blank if left else sample)
            _update(design, lags, warm_start, delays, memory, factor, window)
        if factor.state.frozen:
            lags.values[lags.cursor.now & (len(lags.values) - 1), len(delays)] = 0.0
        elif (
            sample[WEIGHT] > 0 and count_sample(warm_start, loops.stats[row], sample) and may_refit
        ):
            _refit(design, loops, row, factors, spare)
        for signal in range(len(delays)):
            context[signal] = delays[signal].nk
        note_point(traces, row, factor, sample[T], context)


@subroutine
def _update(
    design: PemDesign,
    lags: Lags,
    warm_start: Struct,
    delays: Structs,
    memory: PredictorMemory,
    factor: Factor,
    window: Window,
) -> None:
    """One recursive Gauss-Newton step on the newest sample, which keeps the predictor stable."""
    n, weight = len(factor.pivots), past(lags, len(delays), 0)
    raw, theta, new = on_stack(n + 1), on_stack(n), on_stack(n)
    if not warm_start.fitted:  # plain ARX, until there are samples enough for a fit
        for i in range(n):
            raw[i] = lagged(design.terms[i], lags, delays, 0) if i < len(design.terms) else 0.0
        raw[n] = past(lags, 0, 0)
        learn(factor, window, raw, weight)
        return
    solve(factor, theta)
    error = step(design, lags, delays, 0, memory, theta, settling(design, WARM_START_SAMPLES), raw)
    raw[n] = error + dot(theta, raw)
    if learn(factor, window, raw, weight):
        solve(factor, new)
        if approach(design, theta, new, PLANT_RADIUS):
            set_theta(factor, new)
        for i in range(n):
            new[i] -= theta[i]
        shift(memory, new)
