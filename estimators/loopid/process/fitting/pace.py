"""Finding the plant's time scale, and with it the rows and the windows to fit.

A logger's rate says nothing about the plant. So a first fit is made of everything, averaged
coarsely. Its response time sets the length of a row, and its settling time the window around each
move. That is repeated until a fit confirms the pace at which it was made.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from loopid.history.pages import STRIDE
from loopid.process.data.dataset import Dataset, prepare
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.problem import LARGE_LOADS
from loopid.process.fitting.rough import Rough, carried_over, rough
from loopid.signals.series import count_reversals, levels
from loopid.signals.stretch import Stretch
from loopid.timeline.moves import SHORT_HOLE, around_moves, unbroken
from loopid.transfer.forms import Form

# The first look has about this many rows, and at least the second number between two reversals
# of the input, so that a square wave is not averaged away.
FIRST_ROWS = 1000
ROWS_PER_SWING = 4
# Rows in the response time. Up to twice as many, or half, change no result materially.
ROWS_PER_RESPONSE = 16
# A short dead time gets two rows, as long as the response then has no more than this many.
MOST_ROWS_PER_RESPONSE = 100
# A short record is averaged less, to keep this many rows for its noise model.
FEWEST_ROWS = 200
# The window around a move, in settling times. It is long, so that it shows a slow tail.
BEFORE_MOVE = 1.0
AFTER_MOVE = 5.0
# Dead time is searched up to this share of the longest stretch, or the second if a limit is given.
# Several inputs share the first, as a longer wait would let one pass for a later copy of another.
DELAY_SHARE = 0.4
GIVEN_DELAY_SHARE = 0.8
# Rows up to this many times too long still show the response's shape.
RESOLVED = 4.0
# Fewer rows than this cannot tell a gain, a lag and a dead time.
FEWEST_FITTED = 15
# The pace nearly always settles at the first or the second try.
MOST_PASSES = 3


@dataclass(frozen=True)
class Fittable:
    """The history that may be fitted. `far` gives it with the coarse tier's means in its holes."""

    near: list[Stretch]
    far: Callable[[], list[Stretch]]
    sample_time: float
    max_dead_time: float | None
    forms: int = 1  # So many of the inputs are fitted.


def at_plant_pace(samples: Fittable) -> Rough | None:
    """Rough fits on rows and windows that suit the plant. None if there is too little to fit."""
    stretches = _from_the_moves(samples)
    found = _rough(samples, stretches, _first_row(stretches)) or _rough(samples, stretches, 1)
    for _ in range(MOST_PASSES if found else 0):
        assert found
        best, count = found.best, sum(map(len, stretches))
        size, row = best.data.samples_per_row, _row(best) * best.data.stride
        history = samples.far() if row >= STRIDE / 2 else samples.near
        settling = max(form.settling() for form in best.material) * best.data.stride
        stretches = windows(history, settling, size)
        wanted = sum(map(len, stretches))
        row = max(min(row, wanted / FEWEST_ROWS), 1.0)
        has_same_windows = abs(wanted - count) < 0.1 * count
        if has_same_windows and row / 2 < size < row * 1.5:
            break
        # A fit that saw the response's shape, and simulates well, needs no new search.
        is_sound = size < RESOLVED * row and best.simulation_error < LARGE_LOADS
        earlier = found if is_sound and has_same_windows else None
        found = _rough(samples, stretches, int(row), earlier) or found
    return found


def first_look(samples: Fittable) -> Dataset | None:
    stretches = _from_the_moves(samples)
    return prepare(stretches, samples.sample_time, _first_row(stretches))


def _from_the_moves(samples: Fittable) -> list[Stretch]:
    return around_moves(unbroken(samples.near), *[sum(map(len, samples.near))] * 2)


def windows(history: list[Stretch], settling: float, row: int = 1) -> list[Stretch]:
    """The parts of a history that bear on a plant with this settling time; both are in samples."""
    settling = min(max(settling, FEWEST_ROWS / AFTER_MOVE * row), 1e12)
    whole = unbroken(history, max(SHORT_HOLE, row))
    return around_moves(whole, int(BEFORE_MOVE * settling), int(AFTER_MOVE * settling))


def response_time(fit: Fit, form: Form) -> float:
    """In slots: the dead time and the lags, or less if the output was driven faster than those.

    An integrator has no time scale of its own. Its pace is that of its fastest sweep.
    """
    simulated = fit.data.y - fit.simulation_errors
    slopes = (np.diff(simulated[part]) / np.diff(fit.data.age[part]) for part in fit.data.parts)
    steepest = max(np.abs(slope).max(initial=0.0) for slope in slopes)
    sweep = np.ptp(simulated) / (steepest or 1e-300) * fit.data.pace
    lag = np.inf if form.integrates else sum(form.time_constants())
    return float(form.dead_time + min(lag, sweep))


def slow_error(fit: Fit, response_time: float) -> float:
    """The deviation of the simulation errors, less their white noise."""
    errors, width = fit.simulation_errors, max(round(response_time / fit.data.pace / 4), 1)
    white = np.mean(np.diff(errors) ** 2) / 2
    return float(np.sqrt(max(np.mean(uniform_filter1d(errors, width) ** 2) - white / width, 0.0)))


def _rough(
    samples: Fittable, stretches: list[Stretch], size: int, earlier: Rough | None = None
) -> Rough | None:
    data = prepare(stretches, samples.sample_time, size)
    if data is None or len(data.y) < FEWEST_FITTED or not data.y.any():
        return None
    limit = DELAY_SHARE * data.longest / len(data.u)
    if samples.max_dead_time is not None:
        limit = min(samples.max_dead_time / data.step, GIVEN_DELAY_SHARE * data.longest)
    return carried_over(earlier, data, limit) if earlier else rough(data, limit, samples.forms)


def _first_row(stretches: list[Stretch]) -> int:
    count = sum(map(len, stretches))
    reversals = 1 + sum(count_reversals(levels(u)) for stretch in stretches for u in stretch.u.T)
    return max(min(count // FIRST_ROWS, count // (ROWS_PER_SWING * reversals)), 1)


def _row(fit: Fit) -> float:
    """The slots that a row should have, for the quickest input."""
    times = [(response_time(fit, form), form.dead_time) for form in fit.material]
    return min(
        min(time / ROWS_PER_RESPONSE, max(dead_time / 2, time / MOST_ROWS_PER_RESPONSE))
        for time, dead_time in times
    )
