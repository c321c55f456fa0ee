"""Doubts about how well the data pin the model down."""

import numpy as np

from loopid.process.fitting.fit import Fit
from loopid.process.fitting.uncertainty import halves
from loopid.process.model import RIVAL_DEVIANCE, are_apart
from loopid.process.verdict.case import Case
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.times import in_words
from loopid.transfer.comparison import SUSTAINED
from loopid.transfer.estimate import NORMAL_95, Estimate
from loopid.transfer.forms import Form, two_lags

# 95 % half-widths, as shares: of the gain, and of the dead time plus the lags. With both, a
# step response is seldom a quarter off.
GAIN_WIDTH = 0.2
SPEED_WIDTH = 0.3
# And of the step response at any sample, which is wide where lag and dead time can trade places.
SHAPE_WIDTH = 0.4
# The sustained gap between the step responses from the two halves of the data that denies trust,
# and use. It counts only beyond this many of its own deviations.
AGREEMENT = 0.3
ROUGH_AGREEMENT = 0.5
BEYOND_DOUBT = 2.0
# In samples: a response faster than this has no shape, and a lag longer than this wastes history.
FASTEST = 0.7
SLOWEST = 1000.0
# A response has been seen to settle if its settling time is within this many lengths of the data.
SETTLED = 1.5
# An integrator is told from a lag once that lag must be this many times the other dynamics.
INTEGRATES = 30.0
# The data must be this many of those lags long. A shorter look at any slow lag is a straight line.
INTEGRATOR_RECORD = 2.0


def sampling(case: Case, index: int) -> list[Finding]:
    form, data = case.model.fit.forms[index], case.model.data
    limit, lags = case.model.fit.problem.longest_delay, sum(form.time_constants())
    if form.dead_time > 0.97 * limit > 0:
        message = (
            f"The dead time has reached the limit of its search, {limit * data.step:.3g} s: send "
            "a longer record, or raise process.max_dead_time."
        )
        return [Finding(Code.DEAD_TIME_AT_LIMIT, message, Denies.USE)]
    spacing = len(data.output) / np.isfinite(data.output).sum()
    if lags * data.stride < FASTEST * max(1.0, spacing / 4) and not form.integrates:
        message = (
            f"The response is over within about a sample of {data.sample_time:.3g} s, so only a "
            "bound on its lag is known: sample at least five times faster to see it."
        )
        return [Finding(Code.SAMPLING_TOO_SLOW, message, Denies.TRUST)]
    if lags * data.stride > SLOWEST and lags < data.longest:
        message = (
            f"The lag is {lags * data.stride:.0f} samples long: a sample time of about "
            f"{lags * data.step / 50:.2g} s would let the history hold more tests."
        )
        return [Finding(Code.SAMPLING_TOO_FAST, message, Denies.NOTHING)]
    return []


def intervals(case: Case, index: int) -> list[Finding]:
    model, estimate = case.model, case.model.estimates[index]
    form = estimate.form
    is_said = case.kind_was_named or case.about.type == "level"
    if form.integrates and not is_said and not _surely_integrates(model.fit, index):
        message = (
            "The data show the response's first slope, but cannot tell an integrator from a slow "
            "lag: hold a move for longer, or name the kind in process.kind."
        )
        return [Finding(Code.NOT_SETTLED, message, Denies.TRUST)]
    if not form.integrates and form.settling() > SETTLED * model.data.longest:
        message = (
            "The response has not been seen to settle, so its gain is less sure than its first "
            f"slope: hold a move for about {in_words(form.settling() * model.data.step)}."
        )
        return [Finding(Code.NOT_SETTLED, message, Denies.TRUST)]
    if model.curve and index == 0:
        return []

    def speed(plant: Form) -> float:
        return plant.dead_time + sum(plant.time_constants()) + 1

    gain_width = NORMAL_95 * estimate.gain_deviation / (abs(form.gain) or 1e-300)
    speed_width = NORMAL_95 * float(estimate.deviation(speed)) / speed(form)
    if gain_width <= GAIN_WIDTH and speed_width <= SPEED_WIDTH:
        return _shape(estimate)
    what = "gain" if gain_width > GAIN_WIDTH else "speed of the response"
    width = min(gain_width if gain_width > GAIN_WIDTH else speed_width, 9.99)
    message = f"The {what} is known to ±{width:.0%}: {case.advice}."
    return [Finding(Code.WIDE_INTERVAL, message, Denies.TRUST)]


def disagreement(case: Case, index: int) -> list[Finding]:
    fit = case.model.richest
    form = fit.forms[index]
    horizon = min(form.settling(), fit.data.longest) + 2
    t = np.linspace(form.dead_time + 1, horizon + 1, 100)
    gap, deviation = halves(fit, index, t)
    sure = np.where(gap > BEYOND_DOUBT * deviation, gap, 0.0) / np.abs(form.step(t)).max()
    share = float(np.quantile(sure, 1 - SUSTAINED))
    if share <= AGREEMENT:
        return []
    message = (
        f"The two halves of the data give responses {min(share, 9.99):.0%} apart, from a load, a "
        f"bad valve or a nonlinear plant: {case.advice}."
    )
    denies = Denies.TRUST if share <= ROUGH_AGREEMENT else Denies.USE
    return [Finding(Code.HALVES_DISAGREE, message, denies)]


def ambiguity(case: Case, index: int) -> list[Finding]:
    fit = case.model.fit
    if not (rivals := [rival for rival in case.model.rivals if are_apart(fit, rival, index)]):
        return []
    message = "Quite another dead time or sign fits as well: make moves of uneven length."
    is_opposite = any(rival.forms[index].gain * fit.forms[index].gain < 0 for rival in rivals)
    return [Finding(Code.AMBIGUOUS, message, Denies.USE if is_opposite else Denies.TRUST)]


def _shape(estimate: Estimate) -> list[Finding]:
    form = estimate.form
    after = np.geomspace(1, form.settling() - form.dead_time + 3, 40).round()
    t = np.floor(form.dead_time) + np.unique(after)
    band = NORMAL_95 * estimate.deviation(lambda plant: plant.step(t)).max()
    if not band > SHAPE_WIDTH * np.abs(form.step(t)).max():
        return []
    message = (
        "The input has moved too smoothly to tell the dead time from the lag: make a sharp step "
        "in manual, up and back."
    )
    return [Finding(Code.WIDE_INTERVAL, message, Denies.TRUST)]


def _surely_integrates(fit: Fit, index: int) -> bool:
    """Whether the data rule out the leak that a lag would show."""
    form = fit.forms[index]
    lag = INTEGRATES * (form.dead_time + form.lag + fit.data.pace)
    leaky = Form("fopdt", lag=lag, dead_time=form.dead_time)
    if form.lag:
        leaky = two_lags(lag, form.lag, form.dead_time)
    is_long = fit.data.longest > INTEGRATOR_RECORD * lag
    return is_long and fit.with_form(index, leaky).deviance > fit.deviance + RIVAL_DEVIANCE
