"""Doubts about whether the plant is one that a linear, stable model describes."""

import math

import numpy as np

from loopid.process.fitting.actuator import effect
from loopid.process.fitting.limits import Limits
from loopid.process.fitting.problem import LARGE_LOADS
from loopid.process.fitting.reduction import misfit
from loopid.process.fitting.uncertainty import sure_lack, with_extras
from loopid.process.verdict.case import Case
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding

# The share of the response that a model may surely lack and be trusted, and be usable.
LEFT_OUT = 0.1
TOO_PLAIN = 0.3
# In a long record, a lack is sought for so many of the model's settling times: an echo comes late.
WATCHED = 4.0
# A simulation fit under this is worth a word, though the noise model may have coped.
POOR_FIT = 25.0
# In closed loop, loads of this share of the output's deviation deny trust. One that falls near a
# move of the setpoint shifts the model by more than its interval shows.
HEAVY_LOAD = 0.45
# A valve that moves the step response by this share makes the plant's part of it uncertain.
VALVE_MATTERS = 0.2
# A plant runs away if its own output pushes it on, by this many deviations. The rate must also be
# one that doubles an offset within the length of the data.
RUNS_AWAY = 5.0
# Compression that smears the output over less than this share of the response time is harmless.
HARMLESS_SMEAR = 0.15


def signal_faults(case: Case) -> list[Finding]:
    harmless = HARMLESS_SMEAR * case.model.response_time * case.model.data.stride
    found = [one for one in case.faults if one.smear is None or one.smear > harmless]
    # A fit through the valve has its own say on what the valve costs it.
    return [one for one in found if not (case.model.valve and one.code == Code.VALVE_STICTION)]


def actuator(case: Case) -> list[Finding]:
    model = case.model
    if curve := model.curve:
        gains = sorted(curve.gains * model.in_units[0].form.gain, key=abs)
        message = (
            f"The plant is nonlinear: its gain runs from {gains[0]:.3g} to {gains[-1]:.3g} with "
            "the input, as gain_curve shows. Tune for the highest, or test at each operating point."
        )
        return [Finding(Code.NONLINEAR, message, Denies.TRUST)]
    if isinstance(limits := model.actuator, Limits):
        return [Finding(Code.ACTUATOR_LIMIT, _limits_in_words(limits))]
    if valve := model.valve:
        message = (
            f"The input travels about {valve.band:.2g} before the valve follows, the mark of "
            "stiction or backlash. The model is of the plant behind the "
            "valve: have it serviced, and until then test with moves several times that size."
        )
        denies = Denies.NOTHING
        if effect(model.fit, model.direct) > VALVE_MATTERS:
            denies = Denies.TRUST if model.drift < LARGE_LOADS else Denies.USE
        return [Finding(Code.VALVE_STICTION, message, denies, "degraded", "valve")]
    return []


def _limits_in_words(limits: Limits) -> str:
    what = f"moves by at most {limits.rate:.2g} a second"
    if math.isinf(limits.rate):
        ends = ("under", limits.low), ("over", limits.high)
        what = "does not go " + " or ".join(
            f"{side} {end:.3g}" for side, end in ends if math.isfinite(end)
        )
    return (
        f"The actuator {what}, whatever the logged input asks. The model is of the plant behind "
        "it, and holds for moves within that limit."
    )


def wrong_sign(case: Case, index: int) -> list[Finding]:
    sign, gain = case.about.gain_sign, case.model.in_units[index].form.gain
    if case.inputs[index] != case.first_input or not sign or sign * gain > 0:
        return []
    message = (
        f"The gain comes out as {gain:.3g}, but about.gain_sign is {sign}. Check the tags, and "
        f"whether the output is inverted on its way to the valve, or {case.advice}."
    )
    return [Finding(Code.WRONG_SIGN, message, Denies.USE)]


def runaway(case: Case) -> list[Finding]:
    """Only feedback can hold an unstable plant, and it then passes for an integrator."""
    fit, data = case.model.direct, case.model.direct.data
    leak = 0.0 if fit.forms[0].integrates else data.pace / fit.forms[0].time_constants()[0]
    if not case.feedback.present or leak > 10 / len(data.y):
        return []
    area = np.concatenate([np.cumsum(data.y[part]) - data.y[part] for part in data.parts])
    step, covariance = with_extras(fit, np.array([area, data.age]))
    growth = step[0] - leak
    if not growth > max(RUNS_AWAY * np.sqrt(covariance[0, 0]), 1 / len(data.y)):
        return []
    message = (
        "The plant runs away by itself, and only the controller holds it. No kind of model here "
        "describes that: do not put the loop in manual, or lower its gain, on these numbers."
    )
    return [Finding(Code.UNSTABLE_PLANT, message, Denies.USE)]


def unmodelled(case: Case, index: int) -> list[Finding]:
    form, rich = case.model.estimates[index].form, case.model.richest.forms[index]
    if form.kind != rich.kind and (share := misfit(form, rich)) > LEFT_OUT:
        message = (
            f"The nearest {form.kind} is off the plant's step response by up to {share:.0%}: "
            f"leave out process.kind to get {rich.kind}."
        )
        denies = Denies.USE if share > TOO_PLAIN else Denies.NOTHING
        return [Finding(Code.UNMODELLED_DYNAMICS, message, denies)]
    longest = case.model.data.longest
    t = np.linspace(
        0, min(WATCHED * rich.settling(), max(1.5 * rich.settling(), longest / 8), longest) + 2, 90
    )
    if not (share := sure_lack(case.model.richest, index, t)) > LEFT_OUT:
        return []
    message = (
        f"The errors still follow the input, by {share:.0%} of the response or more: the plant "
        "has dynamics that this kind of model lacks."
    )
    denies = Denies.NOTHING if case.kind_was_named else Denies.TRUST
    # Heavy loads hide most of a lack, so what shows through them is only the least of it.
    if share > TOO_PLAIN or _is_loaded(case):
        denies = Denies.USE
    return [Finding(Code.UNMODELLED_DYNAMICS, message, denies)]


def _is_loaded(case: Case) -> bool:
    model = case.model
    if not case.feedback.drives_the_test or any(form.integrates for form in model.fit.forms):
        return False
    return bool(model.drift > HEAVY_LOAD * np.std(model.data.y))


def poor_fit(case: Case) -> list[Finding]:
    model = case.model
    if any(form.integrates for form in model.fit.forms):
        return []
    is_loaded = _is_loaded(case)
    if model.fit_percent >= POOR_FIT and not is_loaded:
        return []
    message = (
        f"The model simulates only {max(model.fit_percent, 0):.0f} % of the output, the rest being "
        f"noise or load: {case.advice}."
    )
    return [Finding(Code.POOR_FIT, message, Denies.TRUST if is_loaded else Denies.NOTHING)]
