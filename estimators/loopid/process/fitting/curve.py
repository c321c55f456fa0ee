"""A gain that varies with the input, fitted as straight pieces ahead of the linear plant.

Left out, it passes for a change of the plant, or gives a gain that holds nowhere.
"""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats
from loopid.process.fitting.actuator import Actuator
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.rough import CLOSE_SIMULATION, search
from loopid.process.fitting.uncertainty import with_extras
from loopid.signals.series import noise_band

# A curve has at most this many straight pieces, and is kept if their gains differ by this ratio.
PIECES = 4
CURVED = 1.4
# Their ends are chosen among levels that each stand for this share of the time.
DWELL = 0.02
# No piece is narrower than this share of the range, or than the input's noise.
NARROWEST = 0.05
# A piece's gain counts in that ratio for as much as it surely has, at this many deviations.
SURELY = 2.5


@dataclass(frozen=True)
class Curve(Actuator):
    """The gain between each two `knots`, and its deviation, as multiples of the model's gain."""

    knots: Floats
    gains: Floats
    deviations: Floats

    min_share = 0.05


def through_curve(fit: Fit) -> tuple[Fit, Curve] | None:
    """This first-order fit with the best curve ahead of it, if that is clearly better."""
    data = fit.data
    raw = data.raw_input(0)
    knots = _knots(data.samples)
    if len(knots) < 3:
        return None
    # The outer pieces run on, so that they do not clip the input's noise.
    ends = np.array([-np.inf, *knots[1:-1], np.inf])[:, None]
    origins = raw - data.u[0] * data.u_scale[0]
    pieces = np.clip(raw, ends[:-1], ends[1:]) - np.clip(origins, ends[:-1], ends[1:])
    pieces /= data.u_scale[0]
    found = [_curved(fit, knots, pieces)]
    if fit.simulation_error > CLOSE_SIMULATION:
        # A curve can throw a fit with a noise model far off, while a plain simulation stays near.
        plain = fit.without_noise_model()
        starts = [plain.with_form(0, guess) for guess in search(fit, 0).first_order()]
        simulated = min(plain, *starts, key=lambda start: start.variance).refined(3)
        found.append(_curved(simulated, knots, pieces))
    trials = [
        (Fit(fit.on(data=trial.data).problem, trial.forms).with_own_noise().refined(4), curve)
        for trial, curve in filter(None, found)
    ]
    if not trials:
        return None
    best, curve = min(trials, key=lambda trial: trial[0].variance)
    final = _curved(best, knots, pieces, curve.gains)
    return final if final and Curve.explains_more(final[0], fit) else None


def _curved(
    fit: Fit, knots: Floats, pieces: Floats, gains: Floats | None = None
) -> tuple[Fit, Curve] | None:
    """The fit with a gain for each piece, by Gauss-Newton steps. None if they hardly differ."""
    gains = np.ones(len(pieces)) if gains is None else gains
    travel = np.abs(np.diff(pieces, axis=1)).sum(axis=1) + 1e-12
    travel /= travel.sum()
    # The pieces add up to the input, so the busiest is left to the fit's own gain.
    others = np.arange(len(pieces)) != travel.argmax()
    for _ in range(3):
        responses = np.array([fit.response(fit.forms[0], piece) for piece in pieces[others]])
        step, covariance = with_extras(fit, responses)
        gains = gains.copy()
        gains[others] += step[: len(responses)]
        mean = travel @ gains
        gains /= mean
        slopes = (np.eye(len(gains)) - np.outer(gains, travel))[:, others] / mean
        spread = slopes @ covariance[: len(responses), : len(responses)] @ slopes.T
        deviations = np.sqrt(np.abs(spread.diagonal()))
        if not (gains - SURELY * deviations).max() > CURVED * (gains + SURELY * deviations).min():
            return None
        fit = fit.with_input(gains @ pieces).refined(2)
    return fit, Curve(knots, gains, deviations)


def _knots(u: Floats) -> Floats:
    """Levels at which the input has spent some time, as evenly spaced as they come."""
    low, high = u.min(), u.max()
    taken = np.quantile(u, np.linspace(0, 1, round(1 / DWELL)), method="nearest")
    even = np.linspace(low, high, PIECES + 1)
    knots = taken[np.abs(taken - even[:, None]).argmin(axis=1)]
    return np.asarray(
        knots[np.diff(knots, prepend=-np.inf) > max(NARROWEST * (high - low), noise_band(u))]
    )
