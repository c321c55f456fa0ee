"""The best that a loop with a sound valve could predict, which a sticky one must beat.

The measurement is regressed on its own past and on that of u and sp, far enough back to learn a
whole cycle. So that covers a plant of any order, a resonance, and a load with any rhythm. A gain
that has changed, or that varies with u as in a dead zone, is allowed for where the data show one.
"""

from itertools import pairwise

import numpy as np

from loopid.arrays import Floats
from loopid.faults.regression import left_by, orthonormal, past_sums
from loopid.faults.valve.fit import PlantFit, Rows
from loopid.signals.series import block_means

# Each signal's past is cut into blocks, which widen with age by this ratio.
WIDENING = 1.3
# The measurement's blocks are never wider than a period divided by this.
BLOCKS_PER_PERIOD = 24
# The past reaches back this many periods, and at most this share of the rows.
PERIODS, LONGEST_REACH = 1.3, 0.15
# A plant's gain may change by up to this ratio, and may differ in so many pieces of u's range.
MOST_GAIN_RATIO, PIECES = 5.0, 4
# The bands of a first look for play, as shares of u's range.
ROUGH_BANDS = np.geomspace(0.04, 0.7, 5)


def best_rival(free: PlantFit, period: float) -> float:
    """The least mean square of one-step errors. `period` is that of any cycle, in samples."""
    rows = free.rows
    target, linear = rows.y[rows.longest_delay + 1 :], _linear_terms(rows, period / rows.pace)
    costs = [free.mended_cost]
    for more in ([], *filter(None, (_changed_gain(free), _curved_gain(free)))):
        # The fit's own noise model is in those responses, and the regression's is not.
        shifted = [np.append(0.0, term[:-1]) for term in more]
        terms = np.column_stack([linear, *more, *shifted])
        costs.append(float(np.mean(left_by(terms, target - target.mean()) ** 2)))
        if more:
            errors = left_by(np.column_stack([free.response(), *more]), free.errors())
            costs.append(float(np.mean(errors**2)))
    return min(costs)


def promise_of_play(rows: Rows) -> float:
    """The most deviance that any of a few valves adds to the regression, less what chance gives.

    That takes a fiftieth of the time of a search for the valve.
    """
    first, sizes = rows.longest_delay + 1, ROUGH_BANDS * np.ptp(rows.window.op)
    valves = np.array([(size, size * jump, 0.0, 0.0) for size in sizes for jump in (0.0, 0.7)])
    basis = orthonormal(_linear_terms(rows, 0.0))
    errors = rows.y[first:] - basis @ (basis.T @ rows.y[first:])
    shares = []
    for stem in rows.stems(valves.T).T:
        terms = _past(stem, 2 * rows.longest_delay, np.inf)[first:]
        own = orthonormal(terms - basis @ (basis.T @ terms))
        shares.append(np.sum((own.T @ errors) ** 2) / np.mean(errors**2) - own.shape[1])
    return float(max(shares))


def _linear_terms(rows: Rows, period: float) -> Floats:
    """The predictor's regressors in the scored rows, a column each. `period` is in rows."""
    reach = min(max(PERIODS * period, 3 * rows.longest_delay), LONGEST_REACH * len(rows.y))
    pasts = [_past(rows.y, reach, max(period / BLOCKS_PER_PERIOD, reach / 40, 1))]
    pasts.append(_past(block_means(rows.window.op, rows.pace), reach, np.inf))
    if rows.window.setpoint_moves:
        sp = block_means(rows.window.sp, rows.pace)
        pasts += [_past(sp, min(reach, 4), np.inf), sp[:, None] - sp.mean()]
    return np.hstack([np.ones((len(rows.y), 1)), *pasts])[rows.longest_delay + 1 :]


def _changed_gain(free: PlantFit) -> list[Floats]:
    """The response from the likeliest change of the gain on, if that is one that a plant makes."""
    response = free.response()
    crosses, squares = (
        np.cumsum(response * other) for other in (free.errors() + response, response)
    )
    early, late = crosses / squares, (crosses[-1] - crosses) / (squares[-1] - squares)
    gained = crosses * early + (crosses[-1] - crosses) * late
    # A valve that stands looks like a gain of none.
    is_plant = (np.minimum(early, late) * MOST_GAIN_RATIO > np.maximum(early, late)) & (early > 0)
    if not (is_plant := is_plant & np.isfinite(gained)).any():
        return []
    return [response * (np.arange(len(response)) > np.where(is_plant, gained, -np.inf).argmax())]


def _curved_gain(free: PlantFit) -> list[Floats]:
    """The responses to the pieces of u's range, if none of them acts the wrong way."""
    u, pace = free.rows.window.op, free.rows.pace
    knots = np.linspace(u.min(), u.max(), PIECES + 1)
    pieces = [free.response(block_means(np.clip(u, *ends), pace)) for ends in pairwise(knots)]
    gains = np.linalg.lstsq(np.column_stack(pieces), free.errors() + free.response())[0]
    return pieces if gains.min() > -gains.max() / MOST_GAIN_RATIO else []


def _past(signal: Floats, reach: float, widest: float) -> Floats:
    """Sums of the signal over blocks of earlier rows, which before its start hold its first."""
    ages = [0]
    while ages[-1] < reach:
        ages.append(ages[-1] + max(round(min(ages[-1] * (WIDENING - 1), widest)), 1))
    centred = signal - signal.mean()
    return past_sums(centred, ages, centred[0])
