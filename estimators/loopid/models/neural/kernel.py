"""The per-sample path of the neural NARX."""

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.intake.steps import Steps
from loopid.kernels.columns import WEIGHT, T, Y
from loopid.kernels.compiled import kernel, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags
from loopid.models.neural.network import Network, output, take
from loopid.models.neural.refit import refit
from loopid.models.terms.kernel import feed_back
from loopid.models.warm_start import WARM_START_SAMPLES, count_sample, needs_refit, store
from loopid.recursive.estimator import elapse
from loopid.recursive.factor import solve
from loopid.recursive.linearised import dot, note_point
from loopid.recursive.state import Factor, factor_of
from loopid.recursive.trace import ThetaTrace
from loopid.recursive.unrolling import ANY_SIZE


@kernel
def advance(
    network: Network,
    steps: Steps,
    rings: Lags,
    warm_starts: Structs,
    stats: Structs,
    fed_back: Floats,
    factors: Factor,
    traces: ThetaTrace,
    spares: Factor,
) -> None:
    """Update each step's loop.

    A step with a negative gap is no sample: it asks for a refit, if the loop is in its warm start
    and has learnt since the last.
    """
    blank = on_stack(steps.table.shape[1])
    for k in range(len(blank)):
        blank[k] = np.nan
    for i in range(len(steps.rows)):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        lags, warm_start = Lags(rings.cursor[row], rings.values[row]), warm_starts[row]
        factor, spare = factor_of(factors, row), factor_of(spares, 0)
        if (gap < 0 or factor.state.frozen) and needs_refit(warm_start):
            refit(network, lags, warm_start, stats[row], fed_back[row], factor, spare)
        if gap >= 0:
            elapse(factor, gap, sample[Y], ANY_SIZE)
        for left in range(min(gap, len(lags.values) - WARM_START_SAMPLES), -1, -1):
            store(warm_start, lags, blank if left else sample)
            if warm_start.fitted:
                _update(network, stats[row], lags, factor, fed_back[row])
        if gap >= 0 and factor.state.frozen:
            lags.values[lags.cursor.now & (len(lags.values) - 1), stats.shape[1]] = 0.0
        elif gap >= 0 and sample[WEIGHT] > 0:
            if count_sample(warm_start, stats[row], sample) and (
                warm_start.age <= WARM_START_SAMPLES or not warm_start.fitted
            ):
                refit(network, lags, warm_start, stats[row], fed_back[row], factor, spare)
            note_point(traces, row, factor, sample[T], blank[:0])


@subroutine
def _update(network: Network, stats: Structs, lags: Lags, factor: Factor, fed_back: Floats) -> None:
    n = len(factor.pivots)
    theta, change = on_stack(n), on_stack(n)
    solve(factor, theta)
    take(network, stats, lags, 0, theta, factor, fed_back, 1.0, True)
    if len(fed_back):  # make its past outputs what they would have been with the new θ
        solve(factor, change)
        for i in range(n):
            change[i] -= theta[i]
        for k in range(len(fed_back)):
            fed_back[k, n] += dot(change, fed_back[k])


@kernel
def evaluate(
    taps: Structs, stats: Structs, thetas: Floats, values: Floats, recurrent: bool, out: Floats
) -> None:
    """See `Evaluate` in models/nonlinear.py."""
    slopes = on_stack(thetas.shape[1])
    for i in range(len(out)):
        if recurrent:
            feed_back(taps, values, out, i)
        out[i] = output(taps, stats, thetas[i % len(thetas)], values[i], slopes, slopes[:0])
