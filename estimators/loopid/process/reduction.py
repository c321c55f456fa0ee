"""Plants that are richer than the form to be reported.

Under a drifting load the fit attends to the start of the response, and a form that cannot follow
the start pays for it with a wrong gain. So the plant is fitted as richly as the data call for, and
the form reported is the one nearest to that step response, with the same gain.
"""

import math

import numpy as np
from scipy.optimize import least_squares

from loopid.arrays import Floats, Ints
from loopid.process.fit import DAMPING_LIMITS, DIFFERENCE, SHORTEST_LAG, Fit, shifted
from loopid.process.forms import NONLINEAR, PARAMETERS, Form
from loopid.process.uncertainty import NORMAL_95, Estimate, covariance
from loopid.specs.loop import ProcessKind

# The shares of the dead time that the starts turn into two more lags.
SHARES = (0.15, 0.4, 0.8)
# With less dead time than this, in slots, there is no room for more lags.
ROOM = 0.3
# The deviance that the extra lags must gain. It is low, since taking them wrongly costs little.
EVIDENCE = 3.0
# Four lags may be too few as well: this share of the correction stays as a standard deviation.
LEFT = 0.2
POINTS = 200
LOWEST = {"lag": SHORTEST_LAG / 2, "damping": DAMPING_LIMITS[0] / 2, "dead_time": -1e-9}


def enrich(fit: Fit, found: list[Estimate], kind: ProcessKind | None) -> tuple[Fit, list[Estimate]]:
    """The richest fit that the data support, and the estimates corrected by it."""
    corrected = []
    for index, (form, estimate) in enumerate(zip(fit.forms, found, strict=True)):
        spread, is_richer = 0.0, False
        if form.second_order and form.dead_time + max(-form.lead, 0.0) >= ROOM:
            trial = _with_more_lags(fit, index)
            other = trial.forms[index]
            if trial.variance < fit.variance and other.settling() < 3 * form.settling():
                is_richer = trial.deviance < fit.deviance - EVIDENCE
                spread = (other.gain - form.gain) * (LEFT if is_richer else 1 / NORMAL_95)
                fit = trial if is_richer else fit
        if is_richer or kind not in (None, form.kind):
            estimate = _reduced(fit, index, kind or fit.forms[index].kind)
        widened = estimate.covariance.copy()
        widened[0, 0] += spread**2
        corrected.append(Estimate(estimate.form, widened))
    return fit, corrected


def misfit(form: Form, rich: Form) -> float:
    """The largest gap between their step responses, over the rich one's peak."""
    slots = _slots(rich)
    target = rich.blurred_step(slots)
    gaps = np.abs(form.step(slots.astype(float)) - target)
    return float(gaps.max() / (np.abs(target).max() or 1e-300))


def _with_more_lags(fit: Fit, index: int) -> Fit:
    """An inverse response may be standing in for lags, so it is tried without its zero too."""
    form, best = fit.forms[index], []
    bare = form.but(kind="sopdt", lead=0.0, dead_time=form.dead_time - form.lead)
    for base in [form, bare] if form.lead < 0 else [form]:
        delay = base.dead_time
        starts = [
            base.but(blur=max(share * delay / 2, SHORTEST_LAG), dead_time=(1 - share) * delay)
            for share in SHARES
        ]
        trials = (fit.with_form(index, start) for start in starts)
        best.append(min(trials, key=lambda trial: trial.variance).refined(12))
    return min(best, key=lambda trial: trial.bic)


def _slots(form: Form) -> Ints:
    # The limit is for a lag that has run away, which is never trusted.
    end = math.ceil(min(form.settling() + 6 * form.blur, 100_000)) + 4
    return np.unique(np.linspace(0, end, POINTS).astype(np.int64))


def _reduced(fit: Fit, index: int, kind: ProcessKind) -> Estimate:
    """Least squares on the step response, with the covariance carried through it."""
    gain, rich = fit.forms[index].gain, fit.forms[index].but(gain=1.0)
    slots, start = _slots(rich), _start(rich, kind)
    target = rich.blurred_step(slots)
    names = [*NONLINEAR[kind], *["lead"] * (kind == "sopdt_zero")]

    def form_of(values: Floats) -> Form:
        return start.but(**dict(zip(names, values.tolist(), strict=True)))

    def gaps(values: Floats) -> Floats:
        return form_of(values).step(slots.astype(float)) - target

    solved = least_squares(
        gaps,
        [getattr(start, name) for name in names],
        bounds=([LOWEST.get(name, -np.inf) for name in names], np.inf),
        x_scale="jac",
        max_nfev=30,
    )
    # How the shape of the response, and so the form, moves with each parameter of the fit.
    natural = fit.natural(index)
    shapes = np.outer(rich.but(lead=rich.lead + 1).blurred_step(slots) - target, natural[3])
    for row, name in fit.nonlinear_rows(index):
        shapes[:, row] = (shifted(rich, name, DIFFERENCE).blurred_step(slots) - target) / DIFFERENCE
    slopes = np.zeros_like(natural)
    slopes[0] = natural[0]
    places = [PARAMETERS.index(name) for name in names]
    slopes[places] = np.linalg.pinv(np.asarray(solved.jac)) @ shapes
    form = form_of(solved.x)
    form = form.but(gain=gain, dead_time=max(form.dead_time, 0.0))
    return Estimate(form, slopes @ covariance(fit) @ slopes.T)


def _start(rich: Form, kind: ProcessKind) -> Form:
    """What is dropped goes into the dead time, as in Skogestad's half rule."""
    delay = rich.dead_time + 2 * rich.blur
    if kind == "sopdt_zero":
        return rich.but(kind=kind, blur=0.0, dead_time=delay)
    delay += max(-rich.lead, 0.0)
    if kind == "sopdt":
        return Form(kind, lag=rich.lag, damping=rich.damping, dead_time=delay)
    slow, fast = rich.time_constants()
    lag = max(slow + fast / 2 - max(rich.lead, 0.0), fast / 2, SHORTEST_LAG)
    return Form(kind, lag=lag, dead_time=delay + fast / 2)
