"""First-order fits from several starting points, from rest and from an unknown state."""

from dataclasses import dataclass, replace

import numpy as np

from loopid.process.data.dataset import Dataset
from loopid.process.fitting.empirical import at_a_glance
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.problem import MODEL_ERROR, Problem
from loopid.process.fitting.search import Search
from loopid.transfer.forms import Form

# A free initial state readily soaks up what a form lacks, so it must lower the BIC by this much.
UNREST = 10.0
# If some model simulates the output to this share of its range, there is no large load. A fit
# that is then this many times worse is of an echo of the input, however well it predicts.
CLOSE_SIMULATION = 0.05
FAR_WORSE = 2.0
# Under feedback the best simulation is a biased one, which hides part of the load.
FAR_WORSE_UNDER_FEEDBACK = 3.0
# A free state explains a record by itself if it leaves the input under this share of it.
UNEXPLAINED = 0.06
# A start from rest is then believed if it simulates to this share of the range, or nearly as well.
CLOSE_AT_REST = 0.02
NEARLY = 1.3


@dataclass(frozen=True)
class Rough:
    """Each list is best first. `in_motion` is empty unless it fits better than `at_rest`."""

    at_rest: list[Fit]
    in_motion: list[Fit]

    @property
    def best(self) -> Fit:
        return (self.in_motion or self.at_rest)[0]


def rough(data: Dataset, longest_delay: float, inputs: int) -> Rough:
    """Of the first so many inputs.

    Several start from their responses of any shape. The first is then searched over what is left.
    """
    problem = Problem.plain(data, longest_delay, at_rest=True)
    best = Fit(problem, [])
    if inputs > 1:
        shapes = at_a_glance(data)
        forms = [problem.bounded(shapes.nearest_lag(index)) for index in range(inputs)]
        best = Fit(problem, forms).with_own_noise().refined(4)
    guesses = search(best, 0).first_order() + best.forms[:1]
    simulated = _simulated(best, guesses)
    problem = replace(problem, best_simulation=simulated.simulation_error)
    best = Fit(problem, best.forms)
    starts = [Fit(problem, simulated.forms), *(best.with_form(0, guess) for guess in guesses)]
    at_rest = _ranked(starts)
    best = at_rest[0]
    starts = [start.on(at_rest=False) for start in starts]
    in_motion = _ranked([best.on(at_rest=False), starts[0]], 2)
    if not starts_in_motion(in_motion[0], best):
        return Rough(at_rest, [])
    return Rough(at_rest, sorted([*_ranked(starts[1:], 2), in_motion[0].refined(4)], key=_rank))


def searched_afresh(fit: Fit) -> Rough:
    """For a fit whose input has been reshaped, and whose dynamics may therefore be far off."""
    afresh = rough(fit.data, fit.problem.longest_delay, len(fit.forms))
    if afresh.best.variance < fit.variance:
        return afresh
    return Rough([fit], []) if fit.problem.at_rest else Rough(afresh.at_rest, [fit])


def carried_over(earlier: Rough, data: Dataset, longest_delay: float) -> Rough:
    """The same fits on other rows of the same samples, with no new search."""

    def carried(fit: Fit) -> Fit:
        problem = Problem.plain(data, longest_delay, at_rest=fit.problem.at_rest)
        problem = replace(problem, best_simulation=fit.problem.best_simulation)
        in_seconds = (fit.data.form_in_units(form, j) for j, form in enumerate(fit.forms))
        return Fit(problem, [problem.bounded(data.in_slots(form)) for form in in_seconds])

    def all_carried(fits: list[Fit]) -> list[Fit]:
        if not fits:
            return []
        best = carried(fits[0]).with_own_noise().refined(6)
        return [best, *(Fit(best.problem, carried(fit).forms, best.noise) for fit in fits[1:])]

    return Rough(all_carried(earlier.at_rest), all_carried(earlier.in_motion))


def starts_in_motion(moving: Fit, resting: Fit) -> bool:
    """Whether the fit from an unknown state is to be preferred to the one from rest.

    After a move in the first few rows, a free state can pass for the whole response. That shows
    nothing against rest, and would leave the gain to chance.
    """
    if _is_all_start(moving):
        return resting.simulation_error > max(CLOSE_AT_REST, NEARLY * moving.simulation_error)
    return (is_echo(moving), moving.bic + UNREST) < (is_echo(resting), resting.bic)


def is_echo(fit: Fit) -> bool:
    """Whether it simulates far worse than another model is known to."""
    best = fit.problem.best_simulation
    ratio = FAR_WORSE if fit.data.is_stepped else FAR_WORSE_UNDER_FEEDBACK
    return best < CLOSE_SIMULATION and fit.simulation_error > ratio * max(best, MODEL_ERROR)


def search(fit: Fit, index: int) -> Search:
    """For one input, over what the other inputs leave of the output."""
    left = fit.disturbance
    if index < len(fit.forms):
        left = left + fit.response(fit.forms[index], fit.data.u[index])
    return Search(fit.data, index, left, fit.problem.longest_delay)


def noise_alone(fit: Fit) -> Fit:
    """The same output explained by its own past, with no input."""
    problem = Problem.plain(fit.data, 0.0, at_rest=fit.problem.at_rest)
    problem = replace(problem, best_simulation=fit.problem.best_simulation)
    return Fit(problem, []).refined(4).on(weights=fit.problem.weights)


def is_mostly_start(fit: Fit, share: float = 0.5) -> bool:
    """Whether the input adds under this share to what the initial state accounts for alone."""
    unforced = fit.without_start(fit.data.y)
    return bool(np.std(unforced - fit.simulation_errors) < share * np.std(fit.data.y - unforced))


def _is_all_start(fit: Fit) -> bool:
    return is_mostly_start(fit, UNEXPLAINED)


def _simulated(fit: Fit, guesses: list[Form]) -> Fit:
    """The best plain simulation fit.

    The search knows nothing of the initial state, so a slow lag with no dead time is tried too.
    """
    guesses = [*guesses, Form("fopdt", lag=fit.data.longest / 4)]

    def best_from(bare: Fit) -> Fit:
        trials = [bare.with_form(0, guess).refined(2) for guess in guesses]
        best = min(trials, key=_rank).refined(5)
        if best.simulation_error < CLOSE_AT_REST:
            return best
        return min(best, trials[-1].refined(6), key=_rank)

    moving = best_from(fit.without_noise_model().on(at_rest=False))
    if not _is_all_start(moving):
        return moving
    resting = best_from(fit.without_noise_model())
    return moving if starts_in_motion(moving, resting) else resting


def _ranked(starts: list[Fit], iterations: int = 6) -> list[Fit]:
    best, *others = sorted((start.with_own_noise().refined(2) for start in starts), key=_rank)
    return [best.refined(iterations), *others]


def _rank(fit: Fit) -> tuple[bool, float]:
    return is_echo(fit), float(np.nan_to_num(fit.variance, nan=np.inf))
