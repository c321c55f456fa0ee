"""Finding the moment at which the plant changed."""

from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats
from loopid.process.data.dataset import FEWEST_ROWS, Dataset
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.pace import response_time, slow_error
from loopid.process.fitting.rough import rough
from loopid.process.fitting.structure import robust
from loopid.process.fitting.uncertainty import plain_estimates, scatter_of_moves, with_extras
from loopid.process.model import Model
from loopid.signals.series import block_means, spread
from loopid.transfer.comparison import differ
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form

CUTS = 96
# The score statistic at which a cut is worth two fits. Chance alone seldom reaches 20.
SUSPICIOUS = 30.0
# A change counts if the step response moves by this share, and by this many standard deviations.
LARGE = 0.2
CERTAIN = 5.0
# The two models' answers to the later moves must differ by this share, and by this many times the
# slow part of the new model's own simulation errors.
SHOWS = 0.15
BEYOND_ERROR = 2.5
# Just before a change, the plant may be this share of the way to its new model.
ALREADY_NEW = 0.33
# The gains on both sides must be known, to this many standard deviations.
KNOWN = 5.0
# Two ranges of the input are told apart by this share of the smaller.
MARGIN = 0.1
# Each side must hold this many settling times, and this many rows.
SHORTEST_SIDE = 1.5
FEWEST_SIDE_ROWS = 30
# A gain has crept if it has moved by this share over the data, which are at least so many settling
# times long. At least the last number of them are then kept.
CREPT, FEWEST_SETTLINGS, LEAST_KEPT = 0.25, 24, 12


@dataclass(frozen=True)
class Change:
    """In seconds and engineering units."""

    t: float
    index: int
    before: Form
    after: Form
    is_gradual: bool = False


def find_change(model: Model) -> Change | None:
    """A gain that differs with the input is a curve, and one that differs at one input a change."""
    if not model.curve:
        return _change_within(model.richest) or _creep(model.richest)
    change = _change_within(model.direct)
    return change if change and _is_smaller_test(model, change) else _change_within(model.richest)


def _creep(fit: Fit) -> Change | None:
    """A gain that has been drifting. What came before its last tenth or so is another plant."""
    data, form, t = fit.data, fit.forms[0], fit.data.by_block("t")[fit.data.kept]
    if form.settling() * FEWEST_SETTLINGS > len(data.output):
        return None
    age = (t - t[-1]) / np.ptp(t)
    response = fit.without_start(fit.response(form, data.u[0]))
    step, covariance = with_extras(fit, np.array([age * response, age]))
    if not abs(step[0]) > max(CREPT, CERTAIN * np.sqrt(covariance[0, 0])):
        return None
    mean = np.average(age, weights=response**2)
    gains = (form.but(gain=form.gain * (1 + step[0] * (at - mean))) for at in (-1, 0))
    before, after = (data.form_in_units(one, 0) for one in gains)
    kept = max(min(CREPT / 2 / abs(step[0]), 0.5), LEAST_KEPT * form.settling() / len(data.output))
    return Change(float(t[int((1 - kept) * len(t))]), 0, before, after, is_gradual=True)


def _is_smaller_test(model: Model, change: Change) -> bool:
    """Whether the later moves lie within a range that the earlier ones only jumped across.

    A change after large moves then passes for the middle of a curve.
    """
    t, u = model.data.by_block("t"), block_means(model.logged.raw_input(0), model.data.pace)
    early, late = u[t < change.t], u[t > change.t]
    margin = MARGIN * np.ptp(late)
    is_within = early.min() < late.min() - margin and late.max() + margin < early.max()
    held = early[1:][np.abs(np.diff(early)) < margin / 10]
    visited = held[(held > late.min() - margin) & (held < late.max() + margin)]
    return bool(is_within and spread(visited) < np.ptp(late) / 2)


def _change_within(fit: Fit) -> Change | None:
    """The clearest change within the data of a fit, confirmed by fitting each side on its own."""
    data, cut = fit.data, _likeliest_cut(fit)
    if cut is None:
        return None
    block = int(np.flatnonzero(data.kept)[cut])
    is_late = np.arange(len(data.output)) >= block * data.pace
    early = _side(fit, data.only(~is_late), at_rest=fit.problem.at_rest)
    late = _side(fit, data.only(is_late), at_rest=False)
    if not (early and late):
        return None
    for index, (before, after) in enumerate(zip(_in_units(early), _in_units(late), strict=True)):
        size = max(abs(before.form.gain), abs(after.form.gain))
        is_known = abs(before.form.gain) > KNOWN * before.gain_deviation
        is_known &= size > KNOWN * after.gain_deviation
        # The moves since may only happen to agree, where those before did not.
        scatter = scatter_of_moves(early, index) / (abs(early.forms[index].gain) or 1e-300)
        after = after.with_gain_doubt(scatter * before.form.gain)
        is_apart = is_known and differ(before, after, LARGE, CERTAIN)
        if is_apart and _shows(early, late, index) and _held_until_then(early, late, index):
            return Change(float(data.by_block("t")[block]), index, before.form, after.form)
    return None


def _shows(early: Fit, late: Fit, index: int) -> bool:
    """Whether the old model plainly fails on the new data, by more than the new one does.

    A real plant is richer than its model, so two tests that differ in kind give two models.
    """
    old, new = (late.response(fit.forms[index], late.data.u[index]) for fit in (early, late))
    gap = np.std(late.without_start(old - new))
    size = max(np.std(late.without_start(response)) for response in (old, new))
    error = slow_error(late, response_time(late, late.forms[index]))
    return bool(gap > max(SHOWS * size, BEYOND_ERROR * error))


def _held_until_then(early: Fit, late: Fit, index: int) -> bool:
    """Whether the moves just before the cut, as telling as those after it, favour the old model."""
    before, after = (
        side.sensitivity(_gap(early, late, index, side)[None])[0] for side in (early, late)
    )
    before = before[::-1]
    rows = int(np.searchsorted(np.cumsum(before**2), after @ after)) + 1
    towards_new = before[:rows] @ early.errors[::-1][:rows] / (before[:rows] @ before[:rows])
    return bool(towards_new < ALREADY_NEW)


def _gap(early: Fit, late: Fit, index: int, side: Fit) -> Floats:
    """The new model's response to one side's input, less the old model's."""
    old, new = (side.response(fit.forms[index], side.data.u[index]) for fit in (early, late))
    return new - old


def _in_units(fit: Fit) -> list[Estimate]:
    return [fit.data.in_units(found, index) for index, found in enumerate(plain_estimates(fit))]


def _likeliest_cut(fit: Fit) -> int | None:
    """The row with the largest score statistic for "the parameters differ from here on"."""
    jacobian, rows = fit.jacobian[: fit.plant_size], len(fit.errors)
    jacobian = jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-300)
    settling = min(form.settling() for form in fit.material) / fit.data.pace
    margin = min(max(int(SHORTEST_SIDE * settling), FEWEST_SIDE_ROWS), rows // 4)
    if margin < FEWEST_SIDE_ROWS:
        return None
    # Cuts lie closer near the end, where a change should be seen soon.
    spacing = np.linspace(1, 0, CUTS) ** 1.5 * (rows - 2 * margin)
    cuts = np.unique(rows - margin - spacing.astype(int))
    blocks = np.split(np.vstack([jacobian, fit.errors]), cuts, axis=1)
    sums = np.cumsum([block[:-1] @ block.T for block in blocks], axis=0)
    statistic, ridge = np.zeros(len(cuts)), 1e-6 * np.eye(fit.plant_size)
    for side in (sums[:-1], sums[-1] - sums[:-1]):
        steps = np.linalg.solve(side[..., :-1] + ridge, side[..., -1:])[..., 0]
        statistic += (side[..., -1] * steps).sum(axis=1) / fit.variance
    return int(cuts[statistic.argmax()]) if statistic.max() > SUSPICIOUS else None


def _side(whole: Fit, data: Dataset, *, at_rest: bool) -> Fit | None:
    if len(data.y) < FEWEST_ROWS:
        return None
    # The fit of the whole is a good start, unless the change has thrown it far off.
    starts = whole, rough(data, whole.problem.longest_delay, len(whole.forms)).best
    problem = replace(starts[1].problem, at_rest=at_rest)
    fits = [Fit(problem, start.forms).with_own_noise().refined(8) for start in starts]
    return robust(min(fits, key=lambda side: side.bic))
