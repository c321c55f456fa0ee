"""Intervals that allow for more than white noise, and agreement between parts of the data."""

import math

import numpy as np

from loopid.arrays import Floats
from loopid.process.fitting.empirical import lack
from loopid.process.fitting.fit import Fit, inverse
from loopid.process.fitting.structure import Choice
from loopid.signals.holds import find_holds
from loopid.signals.series import levels
from loopid.transfer.estimate import NORMAL_95, Estimate
from loopid.transfer.forms import Form

# The blocks of data whose disagreement widens the intervals.
BLOCKS = 8
# The gains of so many moves show their scatter, beyond this many times what noise would give.
FEWEST_MOVES, CHANCE = 3, 2.0
# With fewer, it is taken to be this share, which single steps need in benchmarks.accuracy.
UNSEEN_SCATTER = 0.004
# The deviations that make a lack of fit sure, at any of the many times at which it is sought.
BEYOND_CHANCE = 3.5
# A drifting load is underestimated from a short record, since the fit absorbs part of it.
# The variance grows by this many settling times over the length of the data.
SHORT_RECORD = 5.0
# Choosing the form and the noise terms from the same data costs about this much variance.
SELECTION = 1.04
# The most of the gain that a lack in the form is taken to account for; more is a doubt of its own.
FORM_ERROR = 0.02
# No form is so right, and no instrument so true, that a gain's deviation is under this share.
LEAST_DOUBT = 0.002
# A lag that the data cannot see is given this deviation in its logarithm, to keep it finite.
UNSEEN_LAG = 2.0
# Each is a lag, as a share of the response's length, and a dead time: this share of the
# model's own, plus this share of that length.
EXTRA_LAGS = ((0.1, 0.3, 0), (0.1, 1, 0), (0.5, 1, 0), (2, 1, 0), (0.1, 1, 0.3), (0.2, 1, 0.7))


def covariance(fit: Fit) -> Floats:
    """Of the jacobian's parameters: the textbook one, widened where blocks of data disagree."""
    rows, solver = len(fit.errors), inverse(fit.normal_equations[0] + _prior(fit))
    textbook = solver * fit.variance * rows / max(rows - fit.size, 1)
    edges = sorted(set(_equal_information(fit, BLOCKS)))
    shifts = solver @ np.add.reduceat(fit.jacobian * fit.errors, edges[:-1], axis=1)
    sandwich = (shifts**2).sum(axis=1) * len(edges) / max(len(edges) - 3, 1)
    widened = textbook.copy()
    for row, variance in enumerate(sandwich[: fit.plant_size].tolist()):
        if (excess := variance - widened[row, row]) > 0:
            along = textbook[row] / textbook[row, row]
            widened += excess * np.outer(along, along)
    settling = max(form.settling() for form in fit.material)
    drift = min(abs(fit.noise.sum()), 1.0)
    shortness = 1 + drift * min(SHORT_RECORD * settling / len(fit.data.output), 1.5)
    return np.asarray(SELECTION * shortness * widened)


def estimates(choice: Choice) -> list[Estimate]:
    """One for each input, widened to reach richer forms and whatever the form surely lacks."""
    fit, found = choice.fit, []
    for index, estimate in enumerate(plain_estimates(fit)):
        form = estimate.form
        others = [other.forms[index] for other in choice.richer]
        for name in ("gain", "dead_time"):  # these mean the same in every form
            gaps = [
                abs(getattr(other, name) - getattr(form, name))
                for other in others
                if other.integrates == form.integrates and other.settling() < 3 * form.settling()
            ]
            estimate = estimate.widened(name, max(gaps, default=0.0) / NORMAL_95)
        if not form.integrates:
            missing, deviation = np.abs(lack_of_fit(fit, index, np.array([2 * form.settling()])))
            if missing[0] > 3 * deviation[0]:
                estimate = estimate.widened("gain", min(missing[0], FORM_ERROR * abs(form.gain)))
        found.append(estimate)
    return found


def plain_estimates(fit: Fit) -> list[Estimate]:
    """One for each input, taking its form to be the right one."""
    whole, slopes = covariance(fit), map(fit.natural, range(len(fit.forms)))
    return [
        with_own_doubt(Estimate(form, s @ whole @ s.T), fit, index)
        for index, (form, s) in enumerate(zip(fit.forms, slopes, strict=True))
    ]


def with_own_doubt(estimate: Estimate, fit: Fit, index: int) -> Estimate:
    """With the doubt on a gain that is the plant's, and not the noise's."""
    # A converter's rounding of a level that rests does not average out, at either end of a move.
    step = find_holds(fit.data.stretches[-1].y).quantum / fit.data.y_scale
    rounding = step / math.sqrt(6) / (fit.effects[index] or 1.0) * (step**2 > fit.mean_square)
    shared = math.hypot(LEAST_DOUBT, rounding) * estimate.form.gain
    return estimate.with_gain_doubt(math.hypot(scatter_of_moves(fit, index), shared))


def halves(fit: Fit, index: int, t: Floats) -> tuple[Floats, Floats]:
    """How far apart the two halves of the data put the step response at `t`, and the deviation.

    Each half's response is that of one Gauss-Newton step from the fit of the whole.
    """
    _, middle, _ = _equal_information(fit, 2, index)
    plant, curves = fit.jacobian[: fit.plant_size], fit.step_slopes(index, t)[: fit.plant_size]
    # A trace of the whole keeps a half that cannot tell some parameter from running wild.
    trace = 1e-3 * plant @ plant.T + _prior(fit)[: fit.plant_size, : fit.plant_size]
    gap, variance = np.zeros((2, len(t)))
    for sign, rows in ((1, slice(middle)), (-1, slice(middle, None))):
        solver = inverse(plant[:, rows] @ plant[:, rows].T + trace)
        gap += sign * solver @ (plant[:, rows] @ fit.errors[rows]) @ curves
        variance += fit.variance * np.einsum("it,ij,jt->t", curves, solver, curves)
    return np.abs(gap), np.sqrt(np.maximum(variance, 0.0))


def scatter_of_moves(fit: Fit, index: int) -> float:
    """The doubt on a gain if it differs from move to move by more than noise explains.

    That is what a load does that comes with each move, and the noise model then follows. The
    scatter is that of a random-effects mean (DerSimonian and Laird, 1986).
    """
    data, form = fit.data, fit.forms[index]
    driver = (
        data.u[index] if data.is_stepped or index else np.repeat(data.by_block("sp"), data.pace)
    )
    changes = np.flatnonzero(np.diff(levels(driver)))
    starts = changes[np.diff(changes, prepend=-np.inf) > form.settling() / 2][1:] - data.pace
    if len(starts) < FEWEST_MOVES - 1:
        return UNSEEN_SCATTER * abs(form.gain)
    starts = starts[:: -(-len(starts) // (BLOCKS + 3))]
    # Each signal is the response to all that the input does from one move on, in any stretch.
    later = np.zeros((len(starts), len(data.output)))
    for out, start in zip(later, starts.clip(0).tolist(), strict=True):
        out[start:] = data.u[index, start:]
        out[start : data.edges[data.edges > start][0]] -= data.u[index, start]
    responses = [fit.response(form, u) for u in (data.u[index], *later)]
    columns = fit.sensitivity(-np.diff(responses, axis=0, append=0.0))
    solver = inverse(columns @ columns.T)
    shares, variances = solver @ (columns @ fit.errors), fit.variance * solver.diagonal()
    weights = 1 / np.where(variances > 0, variances, np.inf)
    excess = weights @ (shares - np.average(shares, weights=weights)) ** 2 - CHANCE * len(shares)
    count = weights.sum() ** 2 / (weights @ weights)
    scatter = max(excess, 0.0) / (weights.sum() * (1 - 1 / count) + 1e-300)
    return abs(form.gain) * float(np.nan_to_num(np.sqrt(scatter / max(count - 2, 1.0))))


def lack_of_fit(fit: Fit, index: int, t: Floats) -> tuple[Floats, Floats]:
    """What a loose set of extra lags would add to the step response at `t`, and its deviation."""
    form, data = fit.forms[index], fit.data
    scale = min(form.settling() - form.dead_time + 2 * data.pace, data.longest / 4)
    extras = [
        Form("fopdt", lag=scale * share, dead_time=form.dead_time * moved + scale * later)
        for share, moved, later in EXTRA_LAGS
    ]
    responses = np.array([fit.response(extra, data.u[index]) for extra in extras])
    curves = np.concatenate([[extra.step(t) for extra in extras], fit.step_slopes(index, t)])
    step, spread = with_extras(fit, responses)
    variance = np.einsum("it,ij,jt->t", curves, spread, curves)
    return step @ curves, np.sqrt(np.maximum(variance, 0.0))


def with_extras(fit: Fit, signals: Floats) -> tuple[Floats, Floats]:
    """The Gauss-Newton step and its covariance, if multiples of these signals join the prediction.

    Those multiples come first, and then the fit's own parameters.
    """
    extras, (normal, gradient) = fit.sensitivity(signals), fit.normal_equations
    cross = extras @ fit.jacobian.T
    solver = inverse(np.block([[extras @ extras.T, cross], [cross.T, normal + _prior(fit)]]))
    return solver @ np.append(extras @ fit.errors, gradient), fit.variance * solver


def sure_lack(fit: Fit, index: int, t: Floats) -> float:
    """The most that the step response lacks at `t` beyond chance, as a share of its peak.

    The rival is a response of any shape.
    """
    found, moved = lack(fit, index, float(t[-1]))
    offset = -moved.T @ fit.step_slopes(index, t)[: fit.plant_size]
    missing, deviation = np.abs(found.step(0, t, offset))
    peak = np.abs(fit.forms[index].step(t)).max()
    return float((missing - BEYOND_CHANCE * deviation).max() / peak)


def _prior(fit: Fit) -> Floats:
    """What is added to the normal equations, so that no parameter's doubt is infinite."""
    precision = np.zeros(len(fit.jacobian))
    for index, form in enumerate(fit.forms):
        span = form.dead_time + form.lag + fit.data.pace
        for row, name in fit.nonlinear_rows(index):
            precision[row] = (span if name == "dead_time" else UNSEEN_LAG) ** -2
    return np.diag(fit.variance * precision)


def _equal_information(fit: Fit, parts: int, index: int = 0) -> list[int]:
    """Rows that cut the data into parts with equal information on a gain."""
    information = np.cumsum((fit.natural(index)[0] @ fit.jacobian) ** 2)
    cuts = np.searchsorted(information, information[-1] * np.arange(1, parts) / parts)
    return [0, *np.minimum(cuts, len(information) - 1).tolist(), len(information)]
