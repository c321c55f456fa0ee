"""A regressor of products of lagged signals, their powers, logarithms and memberships."""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Structs
from loopid.intake.steps import LATE, Steps
from loopid.kernels.columns import WEIGHT, T, Y
from loopid.kernels.compiled import disjoint_kernel, inline, kernel, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.kernels.layout import COUNT, REAL, struct
from loopid.models.lags import Lags, past, push, put_late
from loopid.models.warm_start import observe
from loopid.recursive.estimator import elapse, predict
from loopid.recursive.factor import ROUNDING, solve
from loopid.recursive.linearised import dot, is_stable, note_point
from loopid.recursive.state import Factor, factor_of
from loopid.recursive.trace import ThetaTrace
from loopid.recursive.unrolling import ANY_SIZE
from loopid.recursive.window import Window, learn, window_of

# Whole powers up to this are multiplied out, which is quicker than `pow` and gives the same bits
# on every machine.
MOST_MULTIPLIED = 16

POWER, LOGARITHM, MEMBERSHIP = range(3)

# A tap is one signal at one lag.
TAP = struct(
    signal=COUNT,  # 0 for the output, and 1 + j for input j.
    lag=COUNT,  # In samples.
)
# One factor of a term.
PART = struct(
    value=REAL,  # The power, or for a membership the index of its centre.
    tap=COUNT,  # The index of the tap that it is a function of.
    how=COUNT,  # POWER, LOGARITHM or MEMBERSHIP.
)


class TermTable(NamedTuple):
    """The terms of a regressor, which all loops of a pool share.

    Term i is signs[i] times the parts from edges[i] to edges[i + 1]; with none, it is a constant.
    A *membership* is the share of a local model at the present operating point.
    """

    taps: Structs
    parts: Structs
    edges: Ints
    signs: Floats
    centres: Floats  # The operating points of the local models, if any.
    variable: int  # The tap that says where the operating point is.
    noise: int  # Past errors that follow the terms in φ. The ring holds them after the signals.
    target: int  # The signal that is explained.
    logarithmic: bool  # Whether it is the logarithm of the output that is explained.


@inline
def _power(x: float, power: float) -> float:
    if not (1 <= power <= MOST_MULTIPLIED and power == int(power)):
        return float(x**power)
    product = x
    for _ in range(1, int(power)):
        product *= x
    return product


@inline
def _memberships(centres: Floats, x: float, out: Floats) -> None:
    """Gaussians as wide as half the mean spacing, scaled to add up to one."""
    width = (centres[len(out) - 1] - centres[0]) / (2 * len(out) - 2)
    nearest, total = np.inf, 0.0
    for i in range(len(out)):
        out[i] = ((x - centres[i]) / width) ** 2
        nearest = min(nearest, out[i])
    for i in range(len(out)):
        out[i] = math.exp((nearest - out[i]) / 2)
        total += out[i]
    for i in range(len(out)):
        out[i] /= total


@subroutine
def expand(table: TermTable, x: Floats, out: Floats) -> None:
    """The terms, from the values of the taps."""
    shares = on_stack(len(table.centres))
    if len(shares):
        _memberships(table.centres, x[table.variable], shares)
    for i in range(len(table.signs)):
        product = table.signs[i]
        for part in table.parts[table.edges[i] : table.edges[i + 1]]:
            if part.how == POWER:
                product *= _power(x[part.tap], part.value)
            else:
                product *= np.log(x[part.tap]) if part.how == LOGARITHM else shares[int(part.value)]
        out[i] = product


@disjoint_kernel
def advance(
    table: TermTable,
    steps: Steps,
    lags: Lags,
    stats: Structs,
    windows: Window,
    factors: Factor,
    traces: ThetaTrace,
) -> None:
    n, errors = factors.pivots.shape[1], stats.shape[1]
    x, raw = on_stack(len(table.taps)), on_stack(n + 1)
    for i in range(len(steps.rows)):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        loop_lags, factor = Lags(lags.cursor[row], lags.values[row]), factor_of(factors, row)
        back = put_late(loop_lags, LATE - gap, sample[Y]) if gap <= LATE else 0
        if gap > LATE:
            push(loop_lags, gap, sample)
        if gap > LATE and not factor.state.frozen:
            observe(stats[row], sample)
        for k in range(len(x)):
            x[k] = past(loop_lags, table.taps[k].signal, back + table.taps[k].lag)
        expand(table, x, raw)
        for k in range(table.noise):
            error = past(loop_lags, errors, 1 + k)
            raw[n - table.noise + k] = error if math.isfinite(error) else 0.0
        output = past(loop_lags, table.target, back)
        raw[n] = np.log(output) if table.logarithmic else output
        elapse(factor, gap, raw[n], ANY_SIZE)
        learn(factor, window_of(windows, row), raw, sample[WEIGHT])
        if table.noise:
            now = loop_lags.cursor.now & (len(loop_lags.values) - 1)
            loop_lags.values[now, errors] = _residual(factor, raw, table.noise)
        if math.isnan(output):
            predict(factor, raw)
        if gap > LATE:
            note_point(traces, row, factor, sample[T], x[:0])


@subroutine
def _residual(factor: Factor, phi: Floats, noise: int) -> float:
    """The error after the update. While C is unstable it is left out, so errors cannot grow."""
    n = len(factor.pivots)
    theta = on_stack(n)
    solve(factor, theta)
    used = n if is_stable(theta[n - noise :], 1.0) else n - noise
    error = phi[n] - dot(theta[:used], phi)
    # What an exact fit leaves is rounding, which would get a vast coefficient.
    return float(error) if abs(error) > ROUNDING * abs(phi[n]) else 0.0


@kernel
def evaluate(table: TermTable, thetas: Floats, taps: Floats, recurrent: bool, out: Floats) -> None:
    """See `Evaluate` in models/nonlinear.py."""
    phi = on_stack(len(table.signs))
    for i in range(len(out)):
        if recurrent:
            feed_back(table.taps, taps, out, i)
        expand(table, taps[i], phi)
        value = dot(phi, thetas[i % len(thetas)])
        out[i] = math.exp(value) if table.logarithmic else value


@inline
def feed_back(taps: Structs, values: Floats, out: Floats, i: int) -> None:
    """Put the model's own past outputs in place of the measured ones."""
    for k in range(len(taps)):
        if taps[k].signal == 0 and taps[k].lag <= i:
            values[i, k] = out[i - taps[k].lag]
