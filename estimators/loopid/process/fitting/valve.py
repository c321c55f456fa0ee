"""A valve that sticks or has backlash, fitted ahead of the linear plant.

Left out, it passes for a lag several times too long.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from loopid.arrays import Floats
from loopid.faults.valve.simulator import stems
from loopid.process.data.dataset import Dataset
from loopid.process.fitting.actuator import SHOWS, Actuator
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.problem import LARGE_LOADS
from loopid.process.fitting.uncertainty import with_extras
from loopid.reports.performance import ValveEstimate
from loopid.transfer.forms import Form

# The input's travel is its range without this share of the time at either end.
BRIEF = 0.02
# A valve's band, jump and lean, where the band is how far the demand must be from the stem to move
# it, and the jump is a share of that.
Setting = tuple[float, float, float]
# Bands, as shares of the input's range. A valve that slips needs many, as only a close band puts a
# series of slips at the right times.
BACKLASH_BANDS = np.geomspace(0.01, 0.5, 7)
SLIP_BANDS = np.geomspace(0.03, 0.6, 40)
# The shares of the plain fit's lag and dead time with which valves are tried.
QUICKER = (0.7, 0.35)
# Then narrower searches about the best, each over this ratio either way.
ZOOMS = (1.3, 1.05)
# A valve must be seen to stand still between moves this often.
FEWEST_PAUSES = 2
# Under steps between fewer levels than this, a valve's fault is only a change of the gain.
FEWEST_LEVELS = 4
# Play is hinted at by this many deviations, when a band of this share of the range is tried.
HINT, SLIGHT_BAND = 2.0, 0.02
# No real valve's band is the same at every turn, to better than this share.
UNEVEN_BAND = 0.05


@dataclass(frozen=True)
class Valve(Actuator):
    """`band` is the travel of the input that a reversal loses, in the input's units."""

    band: float

    # Slips can seldom be timed, so that most of a valve's effect stays unexplained.
    min_deviance = 12.0

    def gain_doubt(self, fit: Fit) -> float:
        """The stem travels what the band leaves of a swing, so a wide band blurs the gain."""
        travel = float(np.ptp(fit.data.u[0]) * fit.data.u_scale[0])
        return abs(fit.forms[0].gain) * UNEVEN_BAND * self.band / travel


def through_valve(fit: Fit, seen: ValveEstimate | None) -> tuple[Fit, Valve] | None:
    """This first-order fit with the best valve ahead of it, if that is clearly better."""
    data, form = fit.data, fit.forms[0]
    if len(np.unique((data.samples / data.u_scale[0]).round(3))) <= FEWEST_LEVELS:
        return None
    # A derivative's kick is no travel that the valve could stick through.
    travel = float(np.ptp(np.quantile(data.u[0], [BRIEF, 1 - BRIEF])))
    backlash, slips = (
        [(band * travel, jump, 0.0) for band in bands.tolist()]
        for bands, jump in ((BACKLASH_BANDS, 0.0), (SLIP_BANDS, 1.0))
    )
    # A valve's delay has gone into the lag and the dead time, so shorter ones are tried.
    plants = [form.but(lag=form.lag * share, dead_time=form.dead_time * share) for share in QUICKER]
    if seen:
        # A wide band leaves only the ends of each swing, so where it starts matters as much.
        sizes = np.linspace(seen.stiction.low, seen.stiction.high, 15) / data.u_scale[0]
        slip = seen.slip_jump.value if seen.slip_jump else 0.0
        for jump in {0.0, 2 * slip / (seen.stiction.value + slip)}:
            slips += product(sizes / (2 - jump), [jump], np.linspace(-1, 1, 21))
    if seen or fit.simulation_error > LARGE_LOADS:
        plants.append(form.but(lag=2.0 * data.pace, dead_time=0.0))
    trials = [_best_valve(fit, plant, backlash) for plant in plants]
    # A noise model would make too much of each slip that is a little early or late.
    plain = fit.without_noise_model()
    slipping = (_best_valve(plain, plant, slips) for plant in plants)
    slipped, valve = min(slipping, key=lambda trial: trial[0].variance)
    forms = slipped.refined(3).forms
    trials.append((Fit(fit.with_input(slipped.data.u[0]).problem, forms).with_own_noise(), valve))
    best, valve = min(((f.refined(3), v) for f, v in trials), key=lambda trial: trial[0].variance)
    if best.deviance > fit.deviance - Valve.min_deviance / 2:
        return None
    for ratio in ZOOMS:
        bands = valve[0] * ratio ** np.linspace(-1, 1, 15)
        near = np.clip(valve[2] + (ratio - 1) * np.linspace(-1, 1, 7), -1, 1) if seen else ()
        nearby = list(product(bands, {valve[1], 0.5}, {-1.0, 0.0, 1.0, *near}))
        best, valve = _best_valve(best.with_input(data.u[0]), best.forms[0], nearby)
        best = best.with_own_noise().refined(3)
    moves = np.flatnonzero(best.data.input_moves(0).round(9)) * data.pace
    pauses = np.count_nonzero(np.diff(moves) > best.forms[0].dead_time + best.forms[0].lag)
    if (pauses < FEWEST_PAUSES and not seen) or not Valve.explains_more(best, fit):
        return None
    band, jump, _ = valve
    return best, Valve(float((2 - jump) * band * data.u_scale[0]))


def backlash_doubt(fit: Fit, direct: Fit) -> float:
    """How far the gain would move for the play, or the more or less play, that the errors hint at.

    Too little play to be named still takes its width out of every move that turns back.
    """
    logged = fit.data.with_input(0, direct.data.u[0])
    [stem] = _travels(logged, [(SLIGHT_BAND * float(np.ptp(logged.u[0])), 0.0, 0.0)])
    step, covariance = with_extras(fit, fit.response(fit.forms[0], stem - logged.u[0])[None])
    is_hinted = not np.array_equal(fit.data.u[0], logged.u[0]) or step[0] > HINT * np.sqrt(
        covariance[0, 0]
    )
    slopes = np.append(0.0, fit.natural(0)[0])
    shift = abs(slopes @ step) + abs(slopes @ covariance[0]) / np.sqrt(covariance[0, 0])
    return min(float(np.nan_to_num(shift)), SHOWS * abs(fit.forms[0].gain)) * bool(is_hinted)


def _best_valve(fit: Fit, form: Form, valves: list[Setting]) -> tuple[Fit, Setting]:
    """The valve that suits this form best, with the noise model held as it is."""
    data, travels = fit.data, _travels(fit.data, valves)
    responses = np.empty((len(valves) + 1, len(data.y)))
    responses[-1] = fit.disturbance + fit.response(fit.forms[0], data.u[0])
    for out, stem in zip(responses, travels, strict=False):
        data.respond(form, stem, out)
    white = fit.sensitivity(responses)
    energies = np.einsum("ij,ij->i", white[:-1], white[:-1]) + 1e-12
    best = int(((white[:-1] @ white[-1]) ** 2 / energies).argmax())
    return fit.with_input(travels[best]).with_form(0, form), valves[best]


def _travels(data: Dataset, valves: list[Setting]) -> Floats:
    """Each valve's stem by slot, as a change from the start of each stretch."""
    band, jump, lean = np.array(valves).T
    table = np.array([(2 - jump) * band, jump * band, lean, 0 * band])
    parts = (data.u[0, start:stop] for start, stop in pairwise(data.edges))
    return np.ascontiguousarray((np.vstack([stems(u, 1, table) for u in parts]) - lean * band).T)
