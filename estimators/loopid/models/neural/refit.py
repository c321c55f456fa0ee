"""Fitting a network to its ring of samples during the warm start, by Levenberg-Marquardt."""

import math

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.intake.steps import copy
from loopid.kernels.compiled import subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.lags import Lags, past
from loopid.models.neural.network import Network, take
from loopid.recursive.factor import solve
from loopid.recursive.linearised import add_pseudo_measurement, cut_to_memory, dot, set_theta
from loopid.recursive.state import Factor
from loopid.recursive.window import clear

# The most steps of one descent, which bounds the pause that a fit causes.
ITERATIONS = 30
# A gain in −2·log-likelihood too small to go on for. One standard error of θ is worth 1.
CONVERGED = 0.05
# No fit is taken to be closer than this share of the output's variance, which keeps the prior.
LEAST_NOISE = 1e-8
# A free run has many local minima, so a recurrent network is fitted in stages. In each, this share
# of what is fed back is the model's output, and the rest is the measurement.
MODEL_SHARES = (0.0, 0.9, 1.0)
# Errors are taken to be independent after this many samples at the most, so that the prior cannot
# outweigh a whole ring of samples.
LONGEST_CORRELATION = 100.0
# The damping is divided by this after a step that lowers the loss...
DAMPING_FALL = 4
# ...and multiplied by this after one that does not. It rises faster, as a failure costs two
# passes.
DAMPING_RISE = 8
# Keeps errors that are all zero from giving 0/0.
LEAST_DIVISOR = 1e-300
# A signal whose squared deviations sum to less than this is constant, and is left unscaled.
STILL_SQUARES = 1e-100


@subroutine
def refit(
    network: Network,
    lags: Lags,
    warm_start: Struct,
    stats: Structs,
    fed_back: Floats,
    factor: Factor,
    spare: Factor,
) -> None:
    """Fit the ring from the initial weights, and start the estimator again from that fit.

    Each weight has a prior of unit variance about zero. If no fit can be made, the estimator and
    the scaling stay as they were.
    """
    n, rows = len(factor.pivots), warm_start.rows
    theta, kept = on_stack(n), on_stack(2 * len(stats))
    warm_start.current = 1
    for signal in range(len(stats)):
        kept[2 * signal], kept[2 * signal + 1] = stats[signal].centre, stats[signal].scale
    _rescale(stats, lags, rows)
    copy(network.initial, theta)
    loss = correlation_length = np.inf
    for model_share in MODEL_SHARES:
        if network.recurrent or not model_share:
            loss, correlation_length = _descend(
                network, stats, lags, rows, theta, spare, fed_back, model_share
            )
    if not loss < np.inf:
        for signal in range(len(stats)):
            stats[signal].centre, stats[signal].scale = kept[2 * signal], kept[2 * signal + 1]
        return
    _pass(network, stats, lags, rows, theta, factor, fed_back, 1.0)
    for i in range(n):
        add_pseudo_measurement(factor, i, 0.0, loss * correlation_length)
    set_theta(factor, theta)
    factor.state.squares, warm_start.fitted = loss * factor.state.freedom, 1
    cut_to_memory(factor)


@subroutine
def _descend(
    network: Network,
    stats: Structs,
    lags: Lags,
    rows: int,
    theta: Floats,
    spare: Factor,
    fed_back: Floats,
    model_share: float,
) -> tuple[float, float]:
    """Improve `theta` by damped Gauss-Newton steps. Returns what `_pass` does for the result."""
    trial, damping = on_stack(len(theta)), 1.0
    loss, correlation_length = _pass(
        network, stats, lags, rows, theta, spare, fed_back, model_share
    )
    for _ in range(ITERATIONS if loss < np.inf else 0):
        for i in range(len(theta)):
            add_pseudo_measurement(
                spare,
                i,
                theta[i] * damping / (1 + damping),
                loss * correlation_length * (1 + damping),
            )
        solve(spare, trial)
        tried, tried_length = _pass(network, stats, lags, rows, trial, spare, fed_back, model_share)
        gained = (
            rows / correlation_length * math.log(loss / tried)
            + dot(theta, theta)
            - dot(trial, trial)
        )
        if gained > 0:
            copy(trial, theta)
            loss, correlation_length, damping = tried, tried_length, damping / DAMPING_FALL
            if gained < CONVERGED / correlation_length:
                break
        else:
            damping = DAMPING_RISE * damping + 1
            _pass(network, stats, lags, rows, theta, spare, fed_back, model_share)
    return loss, correlation_length


@subroutine
def _pass(
    network: Network,
    stats: Structs,
    lags: Lags,
    rows: int,
    theta: Floats,
    factor: Factor,
    fed_back: Floats,
    model_share: float,
) -> tuple[float, float]:
    """Learn the ring afresh at `theta`.

    Returns the mean squared error, and the errors' correlation length: how many of them in a row
    count as one independent error.
    """
    clear(factor)
    for k in range(len(fed_back)):
        fed_back[k, len(theta)] = np.nan
    squares = products = count = last = 0.0
    for back in range(rows - 1, -1, -1):
        error = take(network, stats, lags, back, theta, factor, fed_back, model_share, False)
        if not math.isnan(error):
            squares, products = squares + error * error, products + error * last
            count, last = count + 1, error
    if count <= len(network.taps):
        return np.inf, 1.0
    correlation_length = min(
        (squares + max(products, 0.0)) / (squares - max(products, 0.0) + LEAST_DIVISOR),
        LONGEST_CORRELATION,
    )
    return squares / count + LEAST_NOISE * stats[0].scale ** 2, max(correlation_length, 1.0)


@subroutine
def _rescale(stats: Structs, lags: Lags, rows: int) -> None:
    """Set each signal's centre and scale to its mean and standard deviation over the ring."""
    for signal in range(len(stats)):
        count = mean = squares = 0.0
        for back in range(rows):
            value = past(lags, signal, back)
            if math.isfinite(value):
                count, gap = count + 1, value - mean
                mean += gap / count
                squares += gap * (value - mean)
        stats[signal].centre = mean
        stats[signal].scale = math.sqrt(squares / count) if squares > STILL_SQUARES else 1.0
