"""From samples to the process model, before any verdict on it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopid.arrays import Floats
from loopid.process.data.dataset import Dataset
from loopid.process.fitting.actuator import Actuator
from loopid.process.fitting.average import averaged
from loopid.process.fitting.curve import Curve, through_curve
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.limits import Limits, through_limits
from loopid.process.fitting.pace import response_time, slow_error
from loopid.process.fitting.problem import LARGE_LOADS, MODEL_ERROR
from loopid.process.fitting.reduction import enrich
from loopid.process.fitting.rough import Rough, is_echo, searched_afresh
from loopid.process.fitting.structure import Choice, Wanted, choose
from loopid.process.fitting.uncertainty import estimates, scatter_of_moves
from loopid.process.fitting.valve import Valve, backlash_doubt, through_valve
from loopid.reports.performance import ValveEstimate
from loopid.signals.stretch import Range
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import distance, two_lags

# A fit from another start is as good if within this deviance, and another model if this far off.
RIVAL_DEVIANCE = 12.0
RIVAL_DISTANCE = 0.5


@dataclass(frozen=True)
class Model:
    """The fits and the estimates that follow from them, in the units of the data.

    With an `actuator`, the fits are of the input that the plant receives, and `direct`
    is the fit of the input as it was logged. Otherwise that is the chosen fit itself.
    """

    choice: Choice
    richest: Fit
    estimates: list[Estimate]
    direct: Fit
    actuator: Actuator | None = None

    @property
    def valve(self) -> Valve | None:
        return self.actuator if isinstance(self.actuator, Valve) else None

    @property
    def curve(self) -> Curve | None:
        return self.actuator if isinstance(self.actuator, Curve) else None

    @property
    def fit(self) -> Fit:
        return self.choice.fit

    @property
    def data(self) -> Dataset:
        return self.choice.fit.data

    @cached_property
    def in_units(self) -> list[Estimate]:
        """The estimates in seconds and engineering units."""
        return [self.data.in_units(found, index) for index, found in enumerate(self.estimates)]

    @cached_property
    def response_time(self) -> float:
        """Of the first input, in slots."""
        return response_time(self.fit, self.fit.forms[0])

    @cached_property
    def rivals(self) -> list[Fit]:
        """Fits from other starts that give quite another model, and explain the data as well."""
        fit, found = self.fit, []
        for start in self.choice.rivals:
            if not _are_apart(fit, start):
                continue
            rival = Fit(fit.problem, start.forms, start.noise).refined(6)
            if fit.forms[0].second_order:
                form = rival.forms[0]
                split = two_lags(form.lag, form.dead_time / 4, 0.75 * form.dead_time)
                rival = min(rival, rival.with_form(0, split).refined(6), key=lambda f: f.variance)
            if rival.deviance < fit.deviance + RIVAL_DEVIANCE and not is_echo(rival):
                found += [rival] * _are_apart(fit, rival)
        return found

    @cached_property
    def drift(self) -> float:
        """The deviation of the slow simulation errors: loads, and what the model lacks."""
        return slow_error(self.richest, self.response_time)

    @cached_property
    def logged(self) -> Dataset:
        """The data with the input as it was logged."""
        return self.data.with_input(0, self.direct.data.u[0])

    @cached_property
    def fit_percent(self) -> float:
        """Of the forms that are reported, which may be plainer than the fit's."""
        fit, data = self.richest, self.logged if self.curve else self.data
        errors: Floats = fit.simulation_errors.copy()
        for index, estimate in enumerate(self.estimates):
            errors += fit.response(fit.forms[index], fit.data.u[index])
            errors -= fit.response(estimate.form, data.u[index])
        missed, variation = (
            np.linalg.norm(np.concatenate([rows[part] - rows[part].mean() for part in data.parts]))
            for rows in (errors, data.y)
        )
        return float(100 * (1 - missed / variation))


def best_model(rough: Rough, wanted: Wanted, seen: ValveEstimate | None, travel: Range) -> Model:
    """Choose the forms, see whether an actuator explains more, and add the uncertainty.

    `seen` is the valve's fault, if the survey has found one in these samples. `travel` has the ends
    that the first input is known or likely to have.
    """
    choice = choose(rough, wanted)
    direct, actuator = choice.fit, None
    trials: list[tuple[Fit, Actuator] | None] = [through_limits(direct, travel)]
    if seen or slow_error(direct, response_time(direct, direct.forms[0])) > MODEL_ERROR:
        trials += [through_curve(rough.best), through_valve(rough.best, seen)]
    if found := [(_on_all_rows(trial[0], rough.best.data), trial[1]) for trial in trials if trial]:
        # A noise model can hide what the wrong actuator lacks, and a simulation shows it.
        first, best = min(found, key=lambda t: t[0].variance * t[0].simulation_error ** 2)
        other = choose(searched_afresh(first), wanted)
        if _still_explains_more(best, other.fit, choice, rough.best.data):
            choice, actuator = other, best
    richest, estimated = enrich(choice.fit, estimates(choice), wanted.kind)
    estimated = averaged(richest, estimated)
    estimated[0] = estimated[0].with_gain_doubt(_doubt_from_play(richest, direct, actuator))
    return Model(choice, richest, estimated, direct, actuator)


def _still_explains_more(actuator: Actuator, through: Fit, direct: Choice, whole: Dataset) -> bool:
    """Now that the forms have been chosen, with it and without."""
    rival = direct.fit
    if not through.simulation_error < min(rival.simulation_error, 2 * LARGE_LOADS):
        return False
    if isinstance(actuator, Limits):  # A limit on the speed readily stands in for more lags.
        rival = enrich(rival, estimates(direct), None)[0]
    return actuator.explains_more(_on_all_rows(through, whole), _on_all_rows(rival, whole))


def _doubt_from_play(fit: Fit, direct: Fit, actuator: Actuator | None) -> float:
    """Play also makes the gain differ from move to move, and that much is counted already."""
    if isinstance(actuator, Curve | Limits):
        return 0.0
    band = actuator.gain_doubt(fit) if isinstance(actuator, Valve) else 0.0
    play = max(backlash_doubt(fit, direct), band)
    return math.sqrt(max(play**2 - scatter_of_moves(fit, 0) ** 2, 0.0)) if play else 0.0


def are_apart(fit: Fit, other: Fit, index: int) -> bool:
    form, rival = fit.forms[index], other.forms[index]
    return distance(form, rival, min(form.settling(), fit.data.longest) + 2) > RIVAL_DISTANCE


def _are_apart(fit: Fit, other: Fit) -> bool:
    return any(are_apart(fit, other, j) for j, form in enumerate(fit.forms) if form in fit.material)


def _on_all_rows(fit: Fit, whole: Dataset) -> Fit:
    """With no row dropped or discounted, so that two fits can be compared."""
    return fit.on(data=whole.with_input(0, fit.data.u[0]), weights=np.ones(len(whole.y)))
