"""Every reason not to act on a process model. With none that denies trust, it is trusted."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from loopid.health.symptoms.symptom import Symptom
from loopid.process.comparison import SUSTAINED
from loopid.process.feedback import Feedback
from loopid.process.fit import Fit
from loopid.process.forms import Form, distance
from loopid.process.reduction import misfit
from loopid.process.structure import Choice, noise_alone
from loopid.process.uncertainty import NORMAL_95, Estimate, halves, sure_lack
from loopid.reports.base import Reason

# The deviance by which the input must beat the noise model alone. A search over dead times
# and lags finds up to about 25 in unrelated tags.
RELATED = 45.0
# 95 % half-widths, as shares: of the gain, and of the dead time plus the lags.
GAIN_WIDTH = 0.2
SPEED_WIDTH = 0.3
# And of the step response at any sample, which is wide where lag and dead time can trade places.
SHAPE_WIDTH = 0.4
# The sustained gap between the step responses from the two halves of the data.
AGREEMENT = 0.3
# A second move tells the response from a load that happened to come with the first.
FEWEST_MOVES = 1.5
# The share of the response that a model may surely lack.
LEFT_OUT = 0.1
# A named kind whose step response is off by this share somewhere is too plain to tune by.
TOO_PLAIN = 0.3
COLLINEAR = 0.98
# A fit from another start is as good if within this deviance, and another model if this far off.
RIVAL_DEVIANCE = 12.0
RIVAL_DISTANCE = 0.5
# Without a setpoint tag, a simulation fit this good shows that the setpoint did move: under a
# still one the plant's response cancels the load, and so follows the output badly.
SETPOINT_IMPLIED = 50.0
POOR_FIT = 25.0
# In samples: a response faster than this has no shape, and a lag longer than this wastes history.
FASTEST = 0.7
SLOWEST = 1000.0
# An integrator is told from a lag once that lag must be this many times the other dynamics.
INTEGRATES = 30.0


@dataclass(frozen=True)
class Doubt:
    reason: Reason
    denies: bool = True


def doubt(code: str, message: str, denies: bool = True) -> Doubt:
    return Doubt(Reason(code=code, message=message), denies)


@dataclass(frozen=True)
class Case:
    """The evidence on one fit, in the fit's own units."""

    choice: Choice
    richest: Fit
    estimates: list[Estimate]
    feedback: Feedback
    symptoms: list[Symptom]
    fit_percent: float
    noise: float  # the deviation of the one-step errors
    inputs: list[str]
    sample_time: float
    kind_was_named: bool

    @property
    def fit(self) -> Fit:
        return self.choice.fit

    def advice(self) -> str:
        """A move that would lift the response well clear of the noise and the load."""
        data = self.fit.problem.data
        size = 6 * float(np.std(self.fit.simulation_errors())) * data.y_scale
        size = max(size, 0.05 * data.y_scale)
        if self.feedback.present:
            size = min(size, 6 * float(np.std(data.y)) * data.y_scale)
            return f"step the setpoint by about {size:.2g} units, up and back, and let it settle"
        return f"step the input up and back, enough to move the output by about {size:.2g} units"


def doubts(case: Case) -> list[Doubt]:
    """Those that deny trust first, the most fundamental of them at the head."""
    found = _feedback(case) + _collinearity(case)
    for symptom in case.symptoms:
        # No test is worth making until the valve is mended.
        place = 0 if symptom.code == "valve_stiction" else len(found)
        found.insert(place, doubt(symptom.code, symptom.message, symptom.blocks_trust))
    unrelated = _unrelated(case)
    if unrelated and not any(own.denies for own in found):
        found += unrelated
    for index in range(len(case.inputs)) if not unrelated else ():
        found += _sampling(case, index) + _precision(case, index) + _repeatability(case, index)
        found += _too_plain(case, index) or _left_out(case, index)
    if not unrelated:
        found += _misfit(case)
    unique = {own.reason.code: own for own in reversed(found)}
    return sorted(unique.values(), key=lambda own: (not own.denies, found.index(own)))


def _feedback(case: Case) -> list[Doubt]:
    feedback, form = case.feedback, case.fit.forms[0]
    if not feedback.present:
        return []
    oscillating = any(symptom.code == "oscillation" for symptom in case.symptoms)
    implied = case.fit_percent > SETPOINT_IMPLIED and not oscillating
    excited = implied if feedback.setpoint_moved is None else feedback.setpoint_moved
    if feedback.manual_share > 0.5:
        return []
    if not excited:
        message = (
            "The input moves only in answer to the load, and such data describe the controller "
            f"more than the plant: {case.advice()}."
        )
        return [doubt("feedback_only", message)]
    if feedback.gain_sign * form.gain < 0:
        message = (
            "The gain has the wrong sign for the way that the controller acts, so the fit may be "
            f"of the controller: {case.advice()}."
        )
        return [doubt("sign_against_controller", message)]
    return []


def _unrelated(case: Case) -> list[Doubt]:
    fit = case.fit
    alone = noise_alone(fit.problem.plain(fit.problem.data, 0.0)).on(weights=fit.problem.weights)
    if alone.deviance - fit.deviance > RELATED:
        return []
    message = (
        "The output shows no response to the input that chance would not explain: check that the "
        f"tags belong to one loop, or {case.advice()}."
    )
    return [doubt("unrelated_tags", message)]


def _collinearity(case: Case) -> list[Doubt]:
    data = case.fit.problem.data
    moves = np.diff(data.u[:, :: max(int(min(f.lag for f in case.fit.forms)), 1)])
    for (i, one), (j, other) in combinations(enumerate(moves), 2):
        if abs(one @ other) > COLLINEAR * np.linalg.norm(one) * np.linalg.norm(other):
            message = (
                f"The inputs {case.inputs[i]} and {case.inputs[j]} move together, so their effects "
                "cannot be told apart: step one while the other rests."
            )
            return [doubt("collinear_inputs", message)]
    return []


def _sampling(case: Case, index: int) -> list[Doubt]:
    form, problem = case.fit.forms[index], case.fit.problem
    step, lags = problem.data.step, sum(form.time_constants())
    if form.dead_time > 0.97 * problem.longest_delay > 0:
        message = (
            f"The dead time has reached the limit of its search, {problem.longest_delay * step:.3g}"
            " s: send a longer record, or raise process.max_dead_time."
        )
        return [doubt("dead_time_at_limit", message)]
    spacing = len(problem.data.kept) / len(problem.data.y)
    if lags < FASTEST * max(1.0, spacing / 4) and not form.integrates:
        message = (
            f"The response is over within about a sample of {step:.3g} s, so its lag cannot be "
            "told: sample at least five times faster."
        )
        return [doubt("sampling_too_slow", message)]
    if lags * step > SLOWEST * case.sample_time and lags < problem.data.longest:
        message = (
            f"The lag is {lags * step / case.sample_time:.0f} samples long: a sample time of about "
            f"{lags * step / 50:.2g} s would let the history hold more tests."
        )
        return [doubt("sampling_too_fast", message, denies=False)]
    return []


def _precision(case: Case, index: int) -> list[Doubt]:
    estimate, data = case.estimates[index], case.fit.problem.data
    form, name = estimate.form, case.inputs[index]
    if form.integrates and not case.kind_was_named and not _surely_integrates(case.fit, index):
        message = (
            "The data cannot tell an integrator from a slow lag: hold a move for longer, or name "
            "the kind in process.kind."
        )
        return [doubt("not_settled", message)]
    if not form.integrates and form.settling() > 1.5 * data.longest:
        message = "The response has not been seen to settle, so the gain is a guess: wait longer."
        return [doubt("not_settled", message)]

    def speed(own: Form) -> float:
        return own.dead_time + sum(own.time_constants()) + 1

    gain_width = NORMAL_95 * estimate.gain_deviation / (abs(form.gain) or 1e-300)
    speed_width = NORMAL_95 * float(estimate.deviation(speed)) / speed(form)
    if gain_width <= GAIN_WIDTH and speed_width <= SPEED_WIDTH:
        return _shape(estimate)
    what = "gain" if gain_width > GAIN_WIDTH else "speed of the response"
    width = min(gain_width if gain_width > GAIN_WIDTH else speed_width, 9.99)
    source = f" from {name}" if len(case.inputs) > 1 else ""
    return [
        doubt("wide_interval", f"The {what}{source} is known to ±{width:.0%}: {case.advice()}.")
    ]


def _shape(estimate: Estimate) -> list[Doubt]:
    form = estimate.form
    after = np.geomspace(1, form.settling() - form.dead_time + 3, 40).round()
    t = np.floor(form.dead_time) + np.unique(after)
    band = NORMAL_95 * estimate.deviation(lambda own: own.step(t)).max()
    if not band > SHAPE_WIDTH * np.abs(form.step(t)).max():
        return []
    message = (
        "The input has moved too smoothly to tell the dead time from the lag: make a sharp step "
        "in manual, up and back."
    )
    return [doubt("wide_interval", message)]


def _surely_integrates(fit: Fit, index: int) -> bool:
    """Whether the data rule out the leak that a lag would show."""
    form = fit.forms[index]
    lag = INTEGRATES * (form.dead_time + form.lag + 1)
    leaky = Form("fopdt", lag=lag, dead_time=form.dead_time)
    if form.lag:
        both = float(np.sqrt(lag * form.lag))
        leaky = leaky.but(kind="sopdt", lag=both, damping=(lag + form.lag) / (2 * both))
    return fit.on(transient=True).with_form(index, leaky).deviance > fit.deviance + RIVAL_DEVIANCE


def _repeatability(case: Case, index: int) -> list[Doubt]:
    fit, form = case.fit, case.fit.forms[index]
    data, horizon = fit.problem.data, form.settling() + 2
    if _moves(case, index) < FEWEST_MOVES:
        message = f"One move is not enough to tell the plant from a load upset: {case.advice()}."
        return [doubt("too_few_moves", message)]
    first, second = halves(fit, index)
    t = np.linspace(form.dead_time + 1, horizon + 1, 100)
    gaps = np.abs(first.form.step(t) - second.form.step(t)) / np.abs(form.step(t)).max()
    gap = float(np.quantile(gaps, 1 - SUSTAINED))
    if not gap <= AGREEMENT:
        message = (
            f"The two halves of the data give responses {min(gap, 9.99):.0%} apart, from a load, a "
            f"bad valve or a nonlinear plant: {case.advice()}."
        )
        return [doubt("halves_disagree", message)]
    best, *others = case.choice.rivals
    for rival in others:
        other = rival.forms[index]
        apart = distance(form, other, min(horizon, data.longest)) > RIVAL_DISTANCE
        if apart and rival.deviance < best.deviance + RIVAL_DEVIANCE:
            message = (
                "Quite another dead time or sign fits as well, as happens when the input is "
                "periodic: make moves of uneven length."
            )
            return [doubt("ambiguous", message)]
    return []


def _too_plain(case: Case, index: int) -> list[Doubt]:
    form, rich = case.estimates[index].form, case.richest.forms[index]
    if form.kind == rich.kind or not (share := misfit(form, rich)) > LEFT_OUT:
        return []
    message = (
        f"The nearest {form.kind} is off the plant's step response by up to {share:.0%}: leave out "
        f"process.kind to get {rich.kind}."
    )
    return [doubt("unmodelled_dynamics", message, denies=share > TOO_PLAIN)]


def _left_out(case: Case, index: int) -> list[Doubt]:
    form = case.richest.forms[index]
    t = np.linspace(0, 1.5 * form.settling() + 2, 60)
    share = sure_lack(case.richest, index, t)
    if not share > LEFT_OUT:
        return []
    message = (
        f"The errors still follow the input, by {share:.0%} of the response or more: the plant "
        "has dynamics that this kind of model lacks."
    )
    return [doubt("unmodelled_dynamics", message, denies=not case.kind_was_named)]


def _moves(case: Case, index: int) -> float:
    """How many moves as large as its largest the input has made, counted by their energy."""
    data, form = case.fit.problem.data, case.fit.forms[index]
    window = max(int(min(form.settling() / 4, data.longest / 8)), 1)
    cut = zip(data.edges, data.edges[1:], strict=False)
    # The response to the very last samples has not been seen.
    seen = [data.u[index, start : max(stop - int(form.dead_time), start)] for start, stop in cut]
    changes = np.concatenate([np.abs(u[window:] - u[:-window]) for u in seen])
    return float(changes.sum() / window / changes.max()) if changes.any() else 0.0


def _misfit(case: Case) -> list[Doubt]:
    if case.fit_percent >= POOR_FIT or any(form.integrates for form in case.fit.forms):
        return []
    message = (
        f"The model simulates only {max(case.fit_percent, 0):.0f} % of the output, the rest being "
        f"noise or load: {case.advice()}."
    )
    return [doubt("poor_fit", message, denies=False)]
