"""Plants that are richer than the form to be reported.

Under a drifting load the fit attends to the start of the response, and a form that cannot follow
the start pays for it with a wrong gain. So the plant is fitted as richly as the data call for, and
the form reported is the one nearest to that step response, with the same gain.
"""

import math

import numpy as np
from scipy.optimize import least_squares

from loopid.arrays import Floats
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.problem import DAMPING_LIMITS, SHORTEST_LAG
from loopid.process.fitting.uncertainty import covariance, lack_of_fit, with_own_doubt
from loopid.specs.loop import ProcessKind
from loopid.transfer.estimate import NORMAL_95, Estimate
from loopid.transfer.forms import NONLINEAR, PARAMETERS, Form, two_lags

# The shares of the dead time that the starts turn into two more lags.
SHARES = (0.15, 0.4, 0.8)
# A tail is tried from these multiples of the lag, if the late response is this many deviations off.
TAIL_RATIOS = (3.0, 8.0, 20.0)
TAIL_HINT = 2.0
# It must change the gain by this share, or it is only standing in for more lags.
TAIL_SIZE = 0.08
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
        if form.second_order and (trial := _with_more_lags(fit, index)):
            is_richer = trial.deviance < fit.deviance - EVIDENCE
            spread = (trial.forms[index].gain - form.gain) * (LEFT if is_richer else 1 / NORMAL_95)
            fit = trial if is_richer else fit
        if is_richer or kind not in (None, form.kind):
            estimate = _reduced(fit, index, kind or fit.forms[index].kind)
        corrected.append(estimate.widened("gain", spread))
    return fit, corrected


def misfit(form: Form, rich: Form) -> float:
    """The largest gap between their step responses, over the rich one's peak."""
    slots = _slots(rich)
    target = rich.blurred_step(slots)
    gaps = np.abs(form.step(slots) - target)
    return float(gaps.max() / (np.abs(target).max() or 1e-300))


def _with_more_lags(fit: Fit, index: int) -> Fit | None:
    """None if the lags run away, or gain nothing."""
    form = fit.forms[index]
    found = [_best(fit, index, _blurred(form), 3 * form.settling())]
    if form.lead < 0:  # an inverse response may be standing in for lags
        bare = form.but(kind="sopdt", lead=0.0, dead_time=form.dead_time - form.lead)
        found.append(_best(fit, index, _blurred(bare), 3 * form.settling()))
    best = min(filter(None, found), key=lambda trial: trial.bic, default=None)
    return _with_tail(fit, index, best or fit) or best


def _with_tail(fit: Fit, index: int, rival: Fit) -> Fit | None:
    """A slow tail is missed when both lags are spent on the start of the response."""
    form = fit.forms[index]
    missing, deviation = lack_of_fit(rival, index, form.settling() * np.array([1.0, 2.0, 4.0]))
    if form.lead > 0 or not (np.abs(missing) > TAIL_HINT * deviation).any():
        return None
    slow, fast = form.time_constants()
    tails = [two_lags(ratio * slow, slow, form.dead_time) for ratio in TAIL_RATIOS]
    starts = [tail.but(kind="sopdt_zero", blur=fast / 2) for tail in tails]
    best = _best(fit, index, starts, fit.data.longest / 2)
    if best is None or best.bic >= min(fit.bic, rival.bic):
        return None
    other = rival.forms[index].gain
    return best if abs(best.forms[index].gain - other) > TAIL_SIZE * abs(other) else None


def _blurred(form: Form) -> list[Form]:
    delay = form.dead_time
    return [
        form.but(blur=max(share * delay / 2, SHORTEST_LAG), dead_time=(1 - share) * delay)
        for share in SHARES
    ]


def _best(fit: Fit, index: int, starts: list[Form], slowest: float) -> Fit | None:
    trials = (fit.with_form(index, start) for start in starts)
    best = min(trials, key=lambda trial: trial.variance).refined(12)
    return best if best.variance < fit.variance and best.forms[index].settling() < slowest else None


def _slots(form: Form) -> Floats:
    end = math.ceil(form.settling() + 6 * form.blur) + 4
    return np.unique(np.linspace(0, end, POINTS).round())


def _reduced(fit: Fit, index: int, kind: ProcessKind) -> Estimate:
    """Least squares on the step response, with the covariance carried through it."""
    gain, rich = fit.forms[index].gain, fit.forms[index].but(gain=1.0)
    slots, start = _slots(rich), _start(rich, kind)
    target = rich.blurred_step(slots)
    names = [*NONLINEAR[kind], *["lead"] * (kind == "sopdt_zero")]

    def form_of(values: Floats) -> Form:
        return start.but(**dict(zip(names, values.tolist(), strict=True)))

    def gaps(values: Floats) -> Floats:
        return form_of(values).step(slots) - target

    solved = least_squares(
        gaps,
        [getattr(start, name) for name in names],
        bounds=([LOWEST.get(name, -np.inf) for name in names], np.inf),
        x_scale="jac",
        max_nfev=30,
    )
    # How the shape of the response, and so the form, moves with each parameter of the fit.
    natural = fit.natural(index)
    shapes = (fit.step_slopes(index, slots).T - np.outer(target, natural[0])) / (gain or 1e-300)
    slopes = np.zeros_like(natural)
    slopes[0] = natural[0]
    places = [PARAMETERS.index(name) for name in names]
    slopes[places] = np.linalg.pinv(np.asarray(solved.jac)) @ shapes
    form = form_of(solved.x)
    form = form.but(gain=gain, dead_time=max(form.dead_time, 0.0))
    return with_own_doubt(Estimate(form, slopes @ covariance(fit) @ slopes.T), fit, index)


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
