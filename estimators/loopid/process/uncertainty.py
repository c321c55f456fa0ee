"""Intervals that allow for more than white noise, and agreement between parts of the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats
from loopid.process.fit import Fit, inverse
from loopid.process.forms import PARAMETERS, Form
from loopid.process.structure import Choice

NORMAL_95 = 1.96
BLOCKS = 8
# The deviations that make a lack of fit sure.
BEYOND_CHANCE = 3.5
# A drifting load is underestimated from a short record, since the fit absorbs part of it.
# The variance grows by this many settling times over the length of the data.
SHORT_RECORD = 5.0
# Choosing the form and the noise terms from the same data costs about this much variance.
SELECTION = 1.15
# The most of the gain that a lack in the form is taken to account for; more is a doubt of its own.
FORM_ERROR = 0.02
# In standard deviations.
SIMULATION_PULL = 0.7
# Each is a lag, as a share of the response's length, and a dead time: this share of the
# model's own, plus this share of that length.
EXTRA_LAGS = ((0.1, 0.3, 0), (0.1, 1, 0), (0.5, 1, 0), (2, 1, 0), (0.1, 1, 0.3), (0.2, 1, 0.7))


@dataclass(frozen=True)
class Estimate:
    """A form, and the covariance of its vector of parameters."""

    form: Form
    covariance: Floats

    def deviation(self, quantity: Callable[[Form], Floats | float]) -> Floats:
        """The standard deviation of any function of the form, by linearising it."""
        stacked = self.slopes(quantity)
        variance = np.einsum("i...,ij,j...->...", stacked, self.covariance, stacked)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    def slopes(self, quantity: Callable[[Form], Floats | float]) -> Floats:
        """Of a function of the form, by each parameter."""
        spread, slopes = np.sqrt(self.covariance.diagonal()), []
        here = np.asarray(quantity(self.form))
        for name, size in zip(PARAMETERS, spread.tolist(), strict=True):
            value = getattr(self.form, name)
            # A step as large as the doubt itself rounds off the corner at the dead time.
            step = min(size, 0.5 * abs(value)) if name in ("lag", "damping") else size
            moved = np.asarray(quantity(self.form.but(**{name: value + step / 4})))
            slopes.append((moved - here) * 4 / step if step else 0 * here)
        return np.array(slopes)

    @property
    def gain_deviation(self) -> float:
        return float(np.sqrt(self.covariance[0, 0]))


def covariance(fit: Fit) -> Floats:
    """Of the jacobian's parameters: the textbook one, widened where blocks of data disagree."""
    jacobian, rows = fit.jacobian, len(fit.errors)
    solver = inverse(jacobian @ jacobian.T)
    textbook = solver * fit.variance * rows / max(rows - fit.size, 1)
    edges = _equal_information(fit, BLOCKS)
    pulls = solver @ np.add.reduceat(jacobian * fit.errors, edges[:-1], axis=1)
    sandwich = (pulls**2).sum(axis=1) * len(edges) / max(len(edges) - 3, 1)
    widening = np.sqrt(np.maximum(sandwich / textbook.diagonal(), 1.0))
    settling = max(form.settling() for form in fit.forms)
    drift = min(abs(fit.noise.sum()), 1.0)
    shortness = 1 + drift * min(SHORT_RECORD * settling / len(fit.problem.data.kept), 1.5)
    return np.asarray(SELECTION * shortness * textbook * np.outer(widening, widening))


def estimates(choice: Choice) -> list[Estimate]:
    """One for each input, widened to reach richer forms and whatever the form surely lacks."""
    fit, found = choice.fit, []
    whole = covariance(fit)
    for index, form in enumerate(fit.forms):
        slopes = fit.natural(index)
        own = slopes @ whole @ slopes.T
        others = [other.forms[index] for other in choice.richer]
        for place in (0, 4):  # gain and dead time mean the same in every form
            gaps = [
                abs(other.vector()[place] - form.vector()[place])
                for other in others
                if other.integrates == form.integrates and other.settling() < 3 * form.settling()
            ]
            own[place, place] += (max(gaps, default=0.0) / NORMAL_95) ** 2
        if choice.rivals and not form.integrates:
            missing, deviation = lack_of_fit(fit, index, np.array([2 * form.settling()]))
            sure = abs(missing[0]) > 3 * deviation[0]
            own[0, 0] += min(abs(missing[0]), FORM_ERROR * abs(form.gain)) ** 2 if sure else 0.0
        found.append(Estimate(form, own))
    return found


def towards_simulation(fit: Fit, found: list[Estimate]) -> list[Estimate]:
    """Move each gain towards the one that simulates best, as far as the data are indifferent.

    A real plant is richer than any of our forms. The noise model takes what is left for a
    drifting load, and so discounts the steady state, which is what the gain is about. In open
    loop the plain simulation fit is consistent too, and has no such leaning.
    """
    plain = fit.on(noise_terms=np.zeros(len(fit.noise), bool)).refined(5)
    moved = []
    for estimate, other in zip(found, plain.forms, strict=True):
        form, deviation = estimate.form, estimate.gain_deviation
        share = 0.0 if form.integrates else np.clip((other.gain - form.gain) / deviation, -1, 1)
        shift = SIMULATION_PULL * share * estimate.covariance[0] / deviation
        if deviation < 0.25 * abs(form.gain) and (form.vector() + shift)[1] > 0.5 * form.lag:
            values = form.vector() + shift
            values[[2, 4]] = np.maximum(values[[2, 4]], 0.5 * form.vector()[[2, 4]])
            covariance = estimate.covariance + np.outer(shift, shift)
            estimate = Estimate(Form(form.kind, *values.tolist()), covariance)
        moved.append(estimate)
    return moved


def halves(fit: Fit, index: int) -> list[Estimate]:
    """The form as each half of the data alone would have it, after one Gauss-Newton step."""
    _, middle, rows = _equal_information(fit, 2, index, keep_all=True)
    return [part_estimate(fit, index, part) for part in (slice(middle), slice(middle, rows))]


def lack_of_fit(fit: Fit, index: int, t: Floats) -> tuple[Floats, Floats]:
    """What a loose set of extra lags would add to the step response at `t`, and its deviation."""
    form, data = fit.forms[index], fit.problem.data
    scale = min(form.settling() - form.dead_time + 2, data.longest / 4)
    extras = [
        Form("fopdt", lag=scale * share, dead_time=form.dead_time * moved + scale * later)
        for share, moved, later in EXTRA_LAGS
    ]
    responses = np.empty((len(extras), len(fit.errors)))
    for extra, out in zip(extras, responses, strict=True):
        data.respond(extra, index, out)
    jacobian = np.concatenate([fit.sensitivity(responses), fit.jacobian])
    curves = np.concatenate([[extra.step(t) for extra in extras], fit.step_slopes(index, t)])
    solver = inverse(jacobian @ jacobian.T)
    variance = fit.variance * np.einsum("it,ij,jt->t", curves, solver, curves)
    return solver @ (jacobian @ fit.errors) @ curves, np.sqrt(np.maximum(variance, 0.0))


def sure_lack(fit: Fit, index: int, t: Floats) -> float:
    """The most that the step response lacks at `t` beyond chance, as a share of its peak."""
    missing, deviation = np.abs(lack_of_fit(fit, index, t))
    peak = np.abs(fit.forms[index].step(t)).max()
    return float((missing - BEYOND_CHANCE * deviation).max() / peak)


def part_estimate(fit: Fit, index: int, rows: slice) -> Estimate:
    own = len(fit.jacobian) - int(fit.problem.noise_terms.sum())
    jacobian, slopes = fit.jacobian[:own, rows], fit.natural(index)[:, :own]
    # A trace of the whole keeps a half that cannot tell some parameter from running wild.
    solver = inverse(jacobian @ jacobian.T + 1e-3 * fit.jacobian[:own] @ fit.jacobian[:own].T)
    form = fit.forms[index]
    values = form.vector() + slopes @ (solver @ (jacobian @ fit.errors[rows]))
    values[1:3] = np.maximum(values[1:3], 0.1 * form.vector()[1:3])
    return Estimate(Form(form.kind, *values.tolist()), fit.variance * slopes @ solver @ slopes.T)


def _equal_information(fit: Fit, parts: int, index: int = 0, keep_all: bool = False) -> list[int]:
    """Rows that cut the data into parts with equal information on a gain."""
    information = np.cumsum((fit.natural(index)[0] @ fit.jacobian) ** 2)
    cuts = np.searchsorted(information, information[-1] * np.arange(1, parts) / parts).tolist()
    edges = [0, *cuts, len(information)]
    return edges if keep_all else sorted(set(edges))
