"""Fitting a young network to its ring: the iterated filter, which is Levenberg and Marquardt's."""

import math

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.compiled import subroutine
from loopid.intake.steps import copy
from loopid.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.models.neural.network import Network, take
from loopid.recursive.factor import Factor, solve
from loopid.recursive.linearised import dot, pull, set_theta
from loopid.recursive.window import clear

ITERATIONS = 30
CONVERGED = 0.05  # in −2·log-likelihood
# No fit is taken to be closer than this share of the output's variance, which keeps the prior.
LEAST_NOISE = 1e-8
# A free run has many local minima, so a recurrent network is let go of the measurement by stages.
FREEDOMS = (0.0, 0.9, 1.0)
# Errors are taken to be independent after this many samples at the most.
LONGEST_ERRORS = 100.0


@subroutine
def refit(
    network: Network,
    lags: Lags,
    youth: Struct,
    seen: Structs,
    own: Floats,
    factor: Factor,
    spare: Factor,
) -> None:
    """Each weight has a prior of unit variance about zero."""
    n, rows = len(factor.pivots), youth.rows
    theta, kept = on_stack(n), on_stack(2 * len(seen))
    youth.current = 1
    for signal in range(len(seen)):
        kept[2 * signal], kept[2 * signal + 1] = seen[signal].centre, seen[signal].scale
    _rescale(seen, lags, rows)
    copy(network.initial, theta)
    loss = length = np.inf
    for freedom in FREEDOMS:
        if network.recurrent or not freedom:
            loss, length = _descend(network, seen, lags, rows, theta, spare, own, freedom)
    if not loss < np.inf:
        for signal in range(len(seen)):
            seen[signal].centre, seen[signal].scale = kept[2 * signal], kept[2 * signal + 1]
        return
    updates, frozen, factor.state.frozen = factor.state.updates, factor.state.frozen, 0
    _pass(network, seen, lags, rows, theta, factor, own, 1.0)
    for i in range(n):
        pull(factor, i, 0.0, loss * length)
    set_theta(factor, theta)
    factor.state.updates, factor.state.frozen, youth.fitted = updates, frozen, 1
    factor.state.squares = loss * factor.state.freedom


@subroutine
def _descend(
    network: Network,
    seen: Structs,
    lags: Lags,
    rows: int,
    theta: Floats,
    spare: Factor,
    own: Floats,
    freedom: float,
) -> tuple[float, float]:
    trial, caution = on_stack(len(theta)), 1.0
    loss, length = _pass(network, seen, lags, rows, theta, spare, own, freedom)
    for _ in range(ITERATIONS if loss < np.inf else 0):
        for i in range(len(theta)):
            pull(spare, i, theta[i] * caution / (1 + caution), loss * length * (1 + caution))
        solve(spare, trial)
        tried, its_length = _pass(network, seen, lags, rows, trial, spare, own, freedom)
        gained = rows / length * math.log(loss / tried) + dot(theta, theta) - dot(trial, trial)
        if gained > 0:
            copy(trial, theta)
            loss, length, caution = tried, its_length, caution / 4
            if gained < CONVERGED / length:
                break
        else:
            caution = 8 * caution + 1
            _pass(network, seen, lags, rows, theta, spare, own, freedom)
    return loss, length


@subroutine
def _pass(
    network: Network,
    seen: Structs,
    lags: Lags,
    rows: int,
    theta: Floats,
    factor: Factor,
    own: Floats,
    freedom: float,
) -> tuple[float, float]:
    """Learn the ring afresh. Returns the mean squared error, and how many errors count as one."""
    clear(factor)
    for k in range(len(own)):
        own[k, len(theta)] = np.nan
    squares = products = count = last = 0.0
    for back in range(rows - 1, -1, -1):
        error = take(network, seen, lags, back, theta, factor, own, freedom)
        if not math.isnan(error):
            squares, products = squares + error * error, products + error * last
            count, last = count + 1, error
    if count <= len(network.taps):
        return np.inf, 1.0
    length = min(
        (squares + max(products, 0.0)) / (squares - max(products, 0.0) + 1e-300), LONGEST_ERRORS
    )
    return squares / count + LEAST_NOISE * seen[0].scale ** 2, max(length, 1.0)


@subroutine
def _rescale(seen: Structs, lags: Lags, rows: int) -> None:
    for signal in range(len(seen)):
        count = mean = squares = 0.0
        for back in range(rows):
            value = past(lags, signal, back)
            if math.isfinite(value):
                count, gap = count + 1, value - mean
                mean += gap / count
                squares += gap * (value - mean)
        seen[signal].centre = mean
        seen[signal].scale = math.sqrt(squares / count) if squares > 1e-100 else 1.0
