"""Doubts about the test itself: who moved the input, how often, and whether the output answered."""

from itertools import pairwise, permutations

import numpy as np
from scipy.ndimage import uniform_filter1d

from loopid.arrays import Floats
from loopid.process.fitting.rough import noise_alone, search
from loopid.process.fitting.uncertainty import with_extras
from loopid.process.verdict.case import Case
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.signals.filters import convolved
from loopid.signals.series import block_means, levels
from loopid.times import in_words

# The deviance by which the input must beat the noise model alone. A search over dead times
# and lags finds up to about 25 in unrelated tags.
RELATED = 45.0
# With a simulation fit this good the output plainly follows the input, if perhaps by chance.
FOLLOWS = 50.0
# Without a setpoint tag, a simulation fit this good shows that the setpoint did move: under a
# still one the plant's response cancels the load, and so follows the output badly.
SETPOINT_IMPLIED = 50.0
# The correlation of two inputs' moves at which their effects cannot be told apart.
COLLINEAR = 0.98
# A second move tells the response from a load that happened to come with the first. The count is
# by energy, so this asks for one of about half the size.
FEWEST_MOVES = 1.2
# One move will do if the drift around it is under this share of its response: for trust, for use.
# A load that can put the model a quarter off leaves 8 % or more after the fit has absorbed some.
CLEAN = 0.025
FAIRLY_CLEAN = 0.04
# A dead time this many times as long as the rest of the response lets the fit pick any upset for
# the answer to one move, and hide an earlier one in an unsteady start.
LATE = 2.0
# A response begins with the first move of this share of the input's range. It must be watched until
# it settles, within these multiples of its dead time, and for this many samples. In step tests cut
# short at every length, settings were wrong up to 0.4 dead times.
FIRST_MOVE = 0.1
WATCHED = (0.7, 1.5)
FEWEST_ANSWERS = 12
# An input is a sine if this share of its power is at one frequency. A triangle's is 0.986.
PURE, FEWEST_CYCLES = 0.995, 3
# Its start from rest is a test in itself if y is then off its cycle by this many deviations.
START = 4.0


def feedback(case: Case) -> list[Finding]:
    seen, form = case.feedback, case.model.fit.forms[0]
    if not seen.drives_the_test:
        return []
    oscillating = any(found.code == Code.OSCILLATION for found in case.faults)
    implied = case.model.fit_percent > SETPOINT_IMPLIED and not oscillating
    if not (implied if seen.setpoint_moved is None else seen.setpoint_moved):
        message = (
            "The input moves only in answer to the load, and such data describe the controller "
            f"more than the plant: {case.advice}."
        )
        return [Finding(Code.FEEDBACK_ONLY, message, Denies.USE)]
    if seen.gain_sign * form.gain < 0:
        message = (
            "The gain has the wrong sign for the way that the controller acts, so the fit may be "
            f"of the controller: {case.advice}."
        )
        return [Finding(Code.SIGN_AGAINST_CONTROLLER, message, Denies.USE)]
    return []


def no_response(case: Case) -> list[Finding]:
    fit = case.model.fit
    is_related = noise_alone(fit).deviance - fit.deviance > RELATED
    if is_related and not (fit.data.is_stepped or case.feedback.drives_the_test):
        # Any two tags that trend go together, so the gain must stand beside a trend.
        step, covariance = with_extras(fit, fit.data.age[None])
        slopes = np.array([np.append(0.0, fit.natural(j)[0]) for j in range(len(fit.forms))])
        shifts = np.abs(slopes @ step) + 2 * np.sqrt((slopes @ covariance @ slopes.T).diagonal())
        is_related = bool((shifts < np.abs([form.gain for form in fit.forms]) / 2).any())
    if is_related:
        return []
    if case.feedback.setpoint_moved or case.model.fit_percent > FOLLOWS:
        message = (
            "The output goes with the input, but too slowly or too loosely to tell its response "
            f"from a drifting load: {case.advice}."
        )
        return [Finding(Code.WEAK_RESPONSE, message, Denies.USE)]
    message = (
        "The output shows no response to the input that chance would not explain: check that the "
        f"tags belong to one loop, or {case.advice}."
    )
    return [Finding(Code.UNRELATED_TAGS, message, Denies.USE)]


def collinearity(case: Case) -> list[Finding]:
    """A copy that comes before the plant has settled could be the other input, with a dead time."""
    fit, data, found = case.model.fit, case.model.logged, []
    rows = int(min(max(form.settling() for form in fit.material), data.longest / 2) / data.pace)
    width = max(int(min(form.lag for form in fit.material) / data.pace), 1)
    moves = [uniform_filter1d(data.input_moves(j), width) for j in range(len(data.u))]
    for i, j in permutations(range(len(moves)), 2):
        one, other, size = moves[i], moves[j], len(moves[i])
        products = convolved(one[::-1], other)[size - 1 - rows :][::-1]
        energies = np.cumsum(one[::-1] ** 2) * np.cumsum(other**2)
        energies = energies[::-1][: rows + 1]
        likeness = np.abs(products) / np.sqrt(energies + 1e-6 * energies[0] + 1e-300)
        if likeness.max() > COLLINEAR:
            shift = int(likeness.argmax()) * data.pace * data.step
            how = f"alike, {in_words(shift)} apart" if shift else "together"
            message = (
                f"The inputs {' and '.join(sorted(case.inputs[k] for k in (i, j)))} move {how}, so "
                "their effects cannot be told apart: step one while the other rests."
            )
            found += [
                Finding(Code.COLLINEAR_INPUTS, message, Denies.USE, input=case.inputs[k])
                for k in (i, j)
            ]
    return found


def has_moved(case: Case, index: int) -> bool:
    """By more than its own noise."""
    return any(np.ptp(levels(stretch.u[:, index])) for stretch in case.model.data.stretches)


def is_unseen(case: Case, index: int) -> bool:
    """Whether the other inputs explain the output as well without this one, but for chance."""
    fit = case.model.fit
    without = fit.on(data=fit.data.with_input(index, 0 * fit.data.u[index]))
    return without.deviance - fit.deviance < RELATED


def single_move(case: Case, index: int) -> list[Finding]:
    sizes = _move_sizes(case, index)
    if len(sizes) and (sizes**2).sum() >= FEWEST_MOVES * sizes.max() ** 2:
        return []
    fit = case.model.richest
    # A free initial state may cancel most of a response, and only what is left was seen.
    response = fit.without_start(fit.response(fit.forms[index], fit.data.u[index]))
    share = case.model.drift / np.ptp(response)
    form = fit.forms[index]
    if not fit.problem.at_rest and form.dead_time > LATE * (form.settling() - form.dead_time):
        message = (
            "The output answers one move, long after it, and was also moving by itself at the "
            f"start: {case.advice}."
        )
        return [Finding(Code.TOO_FEW_MOVES, message, Denies.USE)]
    if not share <= FAIRLY_CLEAN:
        message = (
            f"One move is not enough to tell the plant from a load upset, with a drift of "
            f"{min(share, 9.99):.0%} of its response around it: {case.advice}."
        )
        return [Finding(Code.TOO_FEW_MOVES, message, Denies.USE)]
    message = (
        f"The model rests on one move, with a drift of {share:.1%} of its response around it. "
        "A load that came at the same moment would go unseen: step back to confirm it."
    )
    return [Finding(Code.SINGLE_MOVE, message, Denies.NOTHING if share <= CLEAN else Denies.TRUST)]


def barely_begun(case: Case, index: int) -> list[Finding]:
    """The first few samples of any response fit a quick plant with a small gain."""
    form, data = case.model.fit.forms[index], case.model.logged
    moved = np.abs(data.u[index]) > FIRST_MOVE
    since_move = max(
        (stop - start - int(moved[start:stop].argmax())) * bool(moved[start:stop].any())
        for start, stop in pairwise(data.edges.tolist())
    )
    seen, rise = since_move - form.dead_time, form.settling() - form.dead_time
    shortest, longest = (share * form.dead_time for share in WATCHED)
    if seen >= max(min(max(rise, shortest), longest), FEWEST_ANSWERS / data.stride):
        return []
    message = "The response has only just begun: hold the move, and wait for it to settle."
    return [Finding(Code.NOT_SETTLED, message, Denies.USE)]


def periodic_input(case: Case, index: int) -> list[Finding]:
    """A start from rest shows which cycle the output answers; one in motion does not."""
    fit = case.model.fit
    if fit.problem.at_rest or not (beat := search(fit, index).beat()):
        return []
    message = (
        f"The input switches every {beat * fit.data.step:.3g} s, so a dead time longer by that "
        "much, perhaps with the other sign, fits as well. The shortest is assumed: make moves of "
        "uneven length to confirm it."
    )
    is_shortest = fit.forms[index].dead_time < beat
    return [Finding(Code.AMBIGUOUS, message, Denies.TRUST if is_shortest else Denies.USE)]


def one_frequency(case: Case, index: int) -> list[Finding]:
    """A steady sine shows a gain and a phase, which many a gain, lag and dead time can give."""
    data = case.model.logged
    u = block_means(data.u[index], data.pace)
    power = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u)))) ** 2
    cycles = int(power.argmax())
    if cycles < FEWEST_CYCLES or power[cycles - 2 : cycles + 3].sum() < PURE * power.sum():
        return []
    quarter = max(round(len(u) / cycles / 4), 1)
    later = np.append(u[quarter:], np.full(quarter, np.nan))
    steady = np.column_stack([np.ones(len(u)), u, later])[data.kept]
    steady = steady[np.isfinite(steady[:, 2])]
    y = data.y[: len(steady)]
    start = int(np.count_nonzero(data.kept[: 2 * quarter]))
    left = y - steady @ np.linalg.lstsq(steady[2 * start :], y[2 * start :])[0]
    if (
        case.model.fit.problem.at_rest
        and np.abs(left[:start]).mean() > START * left[2 * start :].std()
    ):
        return []
    message = f"The input is one steady sine, which cannot fix a model: {case.advice}."
    return [Finding(Code.AMBIGUOUS, message, Denies.USE)]


def _move_sizes(case: Case, index: int) -> Floats:
    """Of the setpoint, if that drove the test. Changes close together, one way, are one move."""
    model, data = case.model, case.model.logged
    by_setpoint = index == 0 and case.feedback.drives_the_test and case.feedback.setpoint_moved
    unseen = int(model.fit.forms[index].dead_time * data.stride)
    pause, sizes = model.response_time * data.stride / 2, [np.empty(0)]
    for stretch in data.stretches:
        signal = stretch.sp if by_setpoint else stretch.u[:, index]
        changes = np.diff(levels(signal))
        changes = (changes if changes.any() else np.nan_to_num(np.diff(signal)))[: -unseen or None]
        if len(at := np.flatnonzero(changes)):
            is_new = (np.diff(at) > pause) | np.diff(changes[at] > 0)
            sizes.append(np.abs(np.add.reduceat(changes[at], np.flatnonzero([True, *is_new]))))
    return np.concatenate(sizes)
