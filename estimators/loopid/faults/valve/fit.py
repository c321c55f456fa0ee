"""A valve and a first-order plant, fitted together to a loop in automatic.

The model is y = K·exp(−θs)/(τs + 1)·stem + load, where τ may be infinite, and the load is a random
walk in white noise. Its cost jumps whenever a slip moves to another sample, so it is searched on
grids: the responses of many valves are worked out at once, and one matrix product then scores
each of them at every dead time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from loopid.arrays import Floats
from loopid.faults.regression import left_by, past_sums
from loopid.faults.valve.simulator import JUMP, LEAN, SLIDES, STICTION, stems, whitened_response
from loopid.signals.series import block_means, count_reversals, quantile
from loopid.signals.stretch import Stretch
from loopid.transfer.forms import Form

# The most rows that are fitted, and the number to which a long window is averaged down.
MOST_ROWS, USUAL_ROWS = 1400, 900
# Averaging leaves at least this many rows within the time that the error remembers.
ROWS_PER_MEMORY = 5
# Dead times are tried up to this many of those times, and this share of the rows.
DELAY_MEMORIES, DELAY_SHARE = 2.0, 0.05
# How far the load's filter smooths: from a load that moves smoothly to a still one in noise.
SMOOTHINGS = (-0.5, 0.0, 0.45, 0.7, 0.85, 0.93, 0.97, 0.99)
# Valves are first tried with these two. One forgives a slip that is a little early or late, and
# the other a level that has drifted since one was.
FIRST_SMOOTHINGS = (0.93, 0.0)
# Stictions that are tried, as shares of u's range, which a valve that cycles nearly fills.
STICTIONS = np.concatenate([np.geomspace(0.025, 0.36, 17), np.linspace(0.4, 1.0, 16)])
# Slip jumps as shares of the stiction, each with whether the valve slides on after it.
SLIPS = ((0.0, 0), (0.15, 0), (0.3, 0), (0.5, 0), (0.7, 0), (0.95, 0), (0.35, 1), (0.8, 1))
LEANS = (-0.95, 0.0, 0.95)
# The best few of those are each refined, in steps that shrink from this share of the stiction.
REFINED, FIRST_STEP = 3, 0.12
# A valve that leaves under this share of a free one's cost is searched on a finer grid.
WORTH_A_CLOSER_LOOK = 0.9
# u's range is taken without this share of the time at either end, which a kick may fill.
BRIEF = 0.005
# A relay is tried at these quantiles of u.
RELAY_LEVELS = (0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8)
# A fit is mended with sums of its errors, and of its response, between these ages in rows.
ERROR_AGES, RESPONSE_AGES = (0, 1, 2, 4, 8, 16, 32), (0, 2, 8, 32)

FREE_VALVE = np.zeros((4, 1))


@dataclass(frozen=True)
class Rows:
    """A window's signals, averaged to the loop's own pace."""

    window: Stretch
    pace: int  # Samples in a row.
    sign: float  # Of the plant's gain, which is that of its controller's.
    longest_delay: int  # In rows. So many at the start are not scored.
    y: Floats

    @classmethod
    def of(cls, window: Stretch, memory: int, sign: float) -> "Rows":
        pace = max(min(-(-len(window) // USUAL_ROWS), memory // ROWS_PER_MEMORY), 1)
        size = min(len(window) // pace, MOST_ROWS) * pace
        window = window[_liveliest(window.error, size) :][:size]
        delay = min(DELAY_MEMORIES * memory / pace + 3, DELAY_SHARE * size / pace + 2)
        return cls(window, pace, sign, int(delay), block_means(window.y, pace))

    def stems(self, valves: Floats) -> Floats:
        return stems(self.window.op, self.pace, valves)


@dataclass(frozen=True)
class PlantFit:
    """One valve and one plant. Times are in rows."""

    rows: Rows
    valve: Floats  # A column of a table of valves.
    lag: float  # Infinite for an integrator.
    delay: float
    smoothing: float
    slope: float  # The plant's answer to a unit step, within its first row.
    cost: float  # The mean square of the one-step errors.

    @property
    def stiction(self) -> float:
        return float(self.valve[STICTION])

    @property
    def turns(self) -> int:
        """How often the stem turns back, for which u must cross the whole band."""
        return count_reversals(self.rows.stems(self.valve[:, None])[:, 0])

    def form(self) -> Form:
        """In seconds and engineering units."""
        row = self.rows.pace * self.rows.window.step
        dead_time = max((self.delay - 0.5) * row - self.rows.window.step / 2, 0.0)
        if np.isinf(self.lag):
            return Form("ipdt", self.slope / row, dead_time=dead_time)
        gain = self.slope / (1 - _pole(self.lag))
        return Form("fopdt", gain, self.lag * row, dead_time=dead_time)

    def response(self, stem: Floats | None = None) -> Floats:
        """The whitened response in the scored rows, to its own valve's stem or to another."""
        stem = self.rows.stems(self.valve[:, None]) if stem is None else stem[:, None]
        white = _whitened(stem, _pole(self.lag), self.smoothing)[:, 0]
        scored = np.arange(self.rows.longest_delay + 1, len(white))
        return np.asarray(self.slope * np.interp(scored - self.delay, np.arange(len(white)), white))

    def errors(self) -> Floats:
        target, start = (
            _target(self.rows, self.smoothing),
            _start(self.rows, self.lag, self.smoothing),
        )
        left = target - self.response()
        return np.asarray(left - start @ (start.T @ left))

    @cached_property
    def mended_cost(self) -> float:
        """The cost, less what its past errors and its response predict of each error.

        That allows for a load of any shape, such as a level's, and for a plant of higher order.
        """
        errors, response = self.errors(), self.response()
        past = past_sums(errors, ERROR_AGES)
        rest = np.column_stack([np.ones(len(errors)), response, past_sums(response, RESPONSE_AGES)])
        trials = past[:, :2], np.hstack([past, rest])
        return min(float(np.mean(left_by(terms, errors) ** 2)) for terms in trials)


def fit_relay(free: PlantFit) -> PlantFit:
    """With an actuator that is only ever on or off, by whether u is above some level."""
    rows, fits = free.rows, []
    for share in RELAY_LEVELS:
        switched = (rows.window.u > quantile(rows.window.op, share)).astype(float)
        fits.append(fit_plant(replace(rows, window=replace(rows.window, u=switched))))
    return min(fits, key=lambda fit: fit.cost)


def fit_plant(rows: Rows) -> PlantFit:
    """With a free valve."""
    lags, delays = _lags(rows), _delays(rows)
    fits = (best_of(rows, FREE_VALVE, lags, delays, smoothing)[0] for smoothing in SMOOTHINGS)
    return _with_plant_refined(min(fits, key=lambda fit: fit.cost))


def fit_valve(free: PlantFit) -> PlantFit:
    """The best valve and plant for the rows of this fit with a free valve."""
    rows = free.rows
    travel = quantile(rows.window.op, 1 - BRIEF) - quantile(rows.window.op, BRIEF)
    tried = product(STICTIONS * travel, SLIPS, LEANS)
    valves = np.array([(size, size * jump, lean, slides) for size, (jump, slides), lean in tried]).T
    starts: list[PlantFit] = []
    for smoothing in FIRST_SMOOTHINGS:
        most = len(starts) + REFINED
        for fit in best_of(rows, valves, _lags(rows), _delays(rows), smoothing, count=100):
            if len(starts) < most and not any(_are_alike(fit, other) for other in starts):
                starts.append(fit)
    roughly = (_with_plant_refined(_with_valve_refined(fit, FIRST_STEP)) for fit in starts)
    best = min(roughly, key=lambda fit: fit.cost)
    if best.cost < WORTH_A_CLOSER_LOOK * free.cost:
        best = min(best, _searched_closely(best, travel), key=lambda fit: fit.cost)
    for step in (FIRST_STEP / 2, FIRST_STEP / 6):
        best = _with_plant_refined(_with_valve_refined(best, step))
    return best


def best_of(
    rows: Rows, valves: Floats, lags: Floats, delays: Floats, smoothing: float, count: int = 1
) -> list[PlantFit]:
    """The `count` best valves, each with the best of these plants."""
    travels, target = rows.stems(valves), _target(rows, smoothing)
    scored = [_scores(rows, travels, target, lag, delays, smoothing) for lag in lags]
    costs, slopes = (np.concatenate(part) for part in zip(*scored, strict=True))
    found = []
    for valve in np.argsort(costs.min(axis=0))[:count]:
        plant = int(costs[:, valve].argmin())
        lag, delay = float(lags[plant // len(delays)]), float(delays[plant % len(delays)])
        figures = float(slopes[plant, valve]), float(costs[plant, valve])
        found.append(PlantFit(rows, valves[:, valve], lag, delay, smoothing, *figures))
    return found


def _scores(
    rows: Rows, travels: Floats, target: Floats, lag: float, delays: Floats, smoothing: float
) -> tuple[Floats, Floats]:
    """The cost and the slope, a row for each delay and a column for each valve."""
    white, start = _whitened(travels, _pole(lag), smoothing), _start(rows, lag, smoothing)
    target = target - start @ (start.T @ target)
    first, count = rows.longest_delay + 1, len(target)
    whole = np.minimum(delays.astype(int), rows.longest_delay)
    part = (delays - whole)[:, None]
    # Delaying a response is advancing what it is compared with, which is the smaller table.
    advanced, against = np.zeros((len(delays), 3, len(white))), np.vstack([target, start.T])
    for table, shift, share in zip(advanced, whole, part[:, 0], strict=True):
        table[:, first - shift : first - shift + count] = (1 - share) * against
        table[:, first - shift - 1 : first - shift - 1 + count] += share * against
    products = (advanced.reshape(-1, len(white)) @ white).reshape(len(delays), 3, -1)
    squares, neighbours = (_sums_by_shift(white, gap, first, count) for gap in (0, 1))
    energy = (1 - part) ** 2 * squares[whole] + part**2 * squares[whole + 1]
    energy += 2 * part * (1 - part) * neighbours[whole]
    # A valve that moves only before the scored rows has nothing left but rounding.
    floor = 1e-6 * squares.max(axis=0) + 1e-100
    energy = np.maximum(energy - (products[:, 1:] ** 2).sum(axis=1), floor)
    cross = rows.sign * np.maximum(rows.sign * products[:, 0], 0.0)
    total = target @ target
    return np.maximum(total - cross**2 / energy, 1e-12 * total) / count, cross / energy


def _sums_by_shift(white: Floats, gap: int, first: int, count: int) -> Floats:
    """Σ white[k − shift]·white[k − shift − gap] over the scored rows k, a row for each shift."""
    late, early = white[gap:], white[: len(white) - gap]
    start = first - gap
    unshifted = np.einsum("ij,ij->j", late[start:], early[start:])
    entering = (late[:start] * early[:start])[::-1]
    leaving = (late[count:] * early[count:])[::-1]
    return np.vstack([unshifted, unshifted + np.cumsum(entering - leaving, axis=0)])


def _searched_closely(fit: PlantFit, travel: float) -> PlantFit:
    """A valve that slips several times in a row is in time only within a narrow valley."""
    sizes = np.linspace(0.45 * fit.stiction, min(1.5 * fit.stiction, 1.05 * travel), 36)
    tried = product(sizes, np.linspace(0.1, 1, 19), LEANS)
    valves = np.array([(size, size * jump, lean, fit.valve[SLIDES]) for size, jump, lean in tried])
    lags = np.unique([fit.lag, np.inf])
    best = best_of(fit.rows, valves.T, lags, _delays(fit.rows), max(fit.smoothing, 0.0))[0]
    return _with_plant_refined(_with_valve_refined(best, FIRST_STEP / 3))


def _with_valve_refined(fit: PlantFit, step: float) -> PlantFit:
    sizes = fit.stiction * (1 + step * np.linspace(-1, 1, 9))
    shares = fit.valve[JUMP] / fit.stiction + step * np.linspace(-1.5, 1.5, 7)
    leans = np.unique(np.clip(fit.valve[LEAN] + 4 * step * np.linspace(-1, 1, 3), -1, 1))
    tried = product(sizes, np.unique(np.clip(shares, 0, 1)), leans)
    valves = np.array([(size, size * jump, lean, fit.valve[SLIDES]) for size, jump, lean in tried])
    return best_of(fit.rows, valves.T, np.array([fit.lag]), near_delays(fit), fit.smoothing)[0]


def near_delays(fit: PlantFit) -> Floats:
    reach = max(1.0, fit.delay / 2) * np.linspace(-1, 1, 9)
    return np.unique(np.clip(fit.delay + reach, 0, fit.rows.longest_delay))


def _with_plant_refined(fit: PlantFit) -> PlantFit:
    rows, valve = fit.rows, fit.valve[:, None]
    for ratio in (1.6, 1.15):
        middle = min(fit.lag, len(rows.y) / 4)
        lags = np.unique([middle / ratio, middle, middle * ratio, fit.lag])
        fit = best_of(rows, valve, lags, near_delays(fit), fit.smoothing)[0]
        at = SMOOTHINGS.index(fit.smoothing)
        while True:
            others = SMOOTHINGS[max(at - 1, 0) : at + 2 : 2 if at else 1]
            plant = np.array([fit.lag]), np.array([fit.delay])
            tried = min((best_of(rows, valve, *plant, c)[0] for c in others), key=lambda f: f.cost)
            if not tried.cost < (1 - 1e-6) * fit.cost:
                break
            fit, at = tried, SMOOTHINGS.index(tried.smoothing)
    return fit


def _are_alike(one: PlantFit, other: PlantFit) -> bool:
    distance = np.abs(one.valve[: JUMP + 1] - other.valve[: JUMP + 1])
    return bool(distance.max() < 2 * FIRST_STEP * one.stiction)


def _lags(rows: Rows) -> Floats:
    return np.append(np.geomspace(0.3, max(6 * rows.longest_delay, 30), 6), np.inf)


def _delays(rows: Rows) -> Floats:
    return np.unique((np.linspace(0, 1, 14) ** 1.5 * rows.longest_delay * 2).round() / 2)


def _pole(lag: float) -> float:
    return float(np.exp(-1 / lag))


def _whitened(signals: Floats, pole: float, smoothing: float) -> Floats:
    out = np.empty(signals.shape)
    whitened_response(np.ascontiguousarray(signals), pole, smoothing, out)
    return out


def _target(rows: Rows, smoothing: float) -> Floats:
    return _whitened(rows.y[:, None], 0.0, smoothing)[rows.longest_delay + 1 :, 0]


def _start(rows: Rows, lag: float, smoothing: float) -> Floats:
    """What the unknown states of the plant and of the load's filter can add, orthonormal."""
    step = np.minimum(np.arange(len(rows.y) - rows.longest_delay), 1.0)[:, None]
    free = _whitened(step, _pole(lag), smoothing)[1:, 0]
    later = np.append(0.0, free[:-1])
    free /= np.linalg.norm(free)
    later -= (later @ free) * free
    return np.column_stack([free, later / np.linalg.norm(later)])


def _liveliest(error: Floats, size: int) -> int:
    """Where the part of this size begins that has most error; the latest, if they are alike."""
    sums = np.concatenate([[0.0], np.cumsum((error - error.mean()) ** 2)])
    energies = sums[size:] - sums[: len(sums) - size]
    # A margin, so that the rest before a setpoint step is in the part too.
    best = np.flatnonzero(energies >= 0.7 * energies.max())
    return int(best[-1] if best[-1] == len(energies) - 1 else max(best[-1] - size // 5, 0))
