"""The PID settings, by regressing the moves of the controller's output on the error.

Over any span of samples, Δu = Kc·Δe + Kc/Ti·∫e, plus a term for a weighted setpoint, and a
filtered change of the measurement. That last term is derivative action if it is positive, and
otherwise a filter or a late log.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats, Ints, Mask
from loopid.faults.regression import unit_scales
from loopid.reports.base import Interval
from loopid.reports.performance import ControllerEstimate
from loopid.signals.filters import divided
from loopid.signals.series import bridge
from loopid.signals.stretch import Doing, Stretch

# Spans over which moves are taken, in samples. Longer ones see through a coarsely logged output.
SPANS = (1, 4, 16)
# The share of the moves' variance that must be explained to report a controller, and the share
# at which no longer span is tried.
EXPLAINED, WELL_EXPLAINED = 0.8, 0.95
# Fewer independent moves than this can be explained by chance.
FEWEST_MOVES = 30
# Poles, per sample, with which the derivative's filter is tried.
FILTER_POLES = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.93, 0.96)
# The best of those is then raised to these powers and their inverses, in turn.
FILTER_ZOOMS = (1.3, 1.14, 1.07, 1.03, 1.015, 1.007)
# The intervals take that pole as known. What is left of its error moves the settings by this share.
FILTER_DOUBT = 0.03
# A derivative is at least this many times as long as its filter; makers use 5 to 10. A term with
# a slower filter would only take over part of the proportional action.
LEAST_DERIVATIVE_GAIN = 2.0
# A further term is kept if it removes this share of what is unexplained.
WORTHWHILE = 0.1
# A gain is scheduled if it varies by this share, and that leaves under this share of the misses.
SCHEDULED_GAIN, LEFT_BY_SCHEDULE = 0.1, 0.8
# Moves that miss by this many deviations are left out, as an operator's bump or a spike.
OUTLYING = 4.0
# The rows are cut into this many blocks, whose scatter gives the intervals.
BLOCKS = 32
# Student's t at 95 % for that many.
COVERAGE = 2.04
# Every scan of the controller was logged if the misses are under this share of what the error's
# noise adds to the integral in a sample. Scans that are not logged make it 0.4 or more.
EVERY_SCAN = 0.2
# Samples by which the instrument for the integral term reaches beyond a move at each end.
INSTRUMENT_REACH = 3
# Noise that the controller never saw can make the integral term look up to this many times too
# weak. An instrument that says more than that has too little to go on.
MOST_ATTENUATION = 3.0
# Without a setpoint, a plant driven smoothly in open loop looks like a controller. Only noise
# that passes straight to u tells them apart, and it makes the error's changes less alike than this.
SMOOTH = 0.5
# The upper end of Ti's interval is at most this many times its value, as it must be finite.
LONGEST_RESET = 100.0
# Settings are not known better than this share, as the history is in single precision.
PRECISION = 1e-3

PROPORTIONAL, INTEGRAL = range(2)
NOT_FREE = Doing.MANUAL | Doing.LIMITED | Doing.DOWN


@dataclass(frozen=True)
class Regression:
    """The moves of u over one span, and the terms that explain them, a row for each."""

    span: int
    rows: Ints  # The sample at which each move ends.
    moves: Floats
    terms: Floats
    names: tuple[str, ...]
    pole: float = 0.0  # Of the derivative's filter.
    is_filtered: bool = False  # Whether the measurement was, with a pole that was fitted.

    def solved(self) -> tuple[Floats, Floats]:
        """The coefficients, and what they leave of each move."""
        gram = self.terms @ self.terms.T
        scale = unit_scales(gram)
        scaled = np.linalg.lstsq(gram / np.outer(scale, scale), self.terms @ self.moves / scale)[0]
        return scaled / scale, self.moves - (scaled / scale) @ self.terms

    def unexplained(self) -> float:
        misses = self.solved()[1]
        return float(misses @ misses / (self.moves @ self.moves))

    def with_term(self, name: str, signal: Floats, pole: float = 0.0) -> "Regression":
        term = signal[self.rows] - signal[self.rows - self.span]
        terms = np.vstack([self.terms, term])
        return Regression(self.span, self.rows, self.moves, terms, (*self.names, name), pole)

    def where(self, kept: Mask) -> "Regression":
        rows, moves, terms = self.rows[kept], self.moves[kept], self.terms[:, kept]
        return Regression(self.span, rows, moves, terms, self.names, self.pole)


def identify_controller(window: Stretch) -> ControllerEstimate | None:
    """None unless one PID controller explains the output's moves, at every operating point."""
    if (found := _best_regression(window)) is None:
        return None
    theta = found.solved()[0]
    if found.pole and theta[found.names.index("derivative")] * theta[PROPORTIONAL] < 0:
        # That is a filter on the measurement, which all the terms see, and not only this one.
        y = bridge(window.y)
        smooth = y[0] + (1 - found.pole) * divided(y - y[0], np.array([1.0, -found.pole]))
        seen = replace(window, y=np.where(np.isnan(window.y), np.nan, smooth))
        if (
            other := _best_regression(seen)
        ) and other.unexplained() < 2 * found.unexplained() + PRECISION:
            window, found = seen, replace(other, is_filtered=True)
    return None if _is_scheduled(window, found) else _settings(window, found)


def _is_scheduled(window: Stretch, found: Regression) -> bool:
    """Whether the gain differs with the measurement, or with the size of the error."""
    theta, misses = found.solved()
    for signal in (bridge(window.y), np.abs(np.nan_to_num(window.error))):
        level = signal[found.rows] - signal[found.rows].mean()
        varying = np.vstack([found.terms, level * (theta @ found.terms)])
        slope, left = replace(found, terms=varying).solved()
        is_large = abs(slope[-1]) * 2 * level.std() > SCHEDULED_GAIN
        if is_large and left @ left < LEFT_BY_SCHEDULE * (misses @ misses):
            return True
    return False


def _best_regression(window: Stretch) -> Regression | None:
    best: tuple[float, Regression] | None = None
    for span in SPANS:
        if (found := regression(window, span)) is None:
            break
        found = _without_outliers(_with_derivative(window, found))
        if not found.moves.any():
            continue
        if best is None or found.unexplained() < best[0] / 2 or best[0] > 1 - EXPLAINED:
            best = found.unexplained(), found
        if best[0] < 1 - WELL_EXPLAINED:
            break
    if best is None or not best[0] < 1 - EXPLAINED:
        return None
    if not window.has_setpoint and (best[1].span > 1 or _is_smooth(best[1].terms[PROPORTIONAL])):
        return None
    return best[1]


def regression(window: Stretch, span: int) -> Regression | None:
    """With the terms of a PI controller, over the moves in which it ran freely."""
    stops = np.cumsum(~window.known | window.where(NOT_FREE))
    is_free = stops[span:] == np.concatenate([[0], stops[: -span - 1]])[: len(stops[span:])]
    rows = np.flatnonzero(is_free) + span
    if len(rows) < FEWEST_MOVES * span:
        return None
    error = np.nan_to_num(window.error)
    area = np.cumsum(error) - error / 2
    moves = window.op[rows] - window.op[rows - span]
    if not moves.any():
        return None
    found = Regression(span, rows, moves, np.empty((0, len(rows))), ())
    found = found.with_term("proportional", error).with_term("integral", area)
    if not window.has_setpoint:
        return found.with_term("level", np.arange(len(window), dtype=float))
    return found.with_term("setpoint", window.sp) if window.setpoint_moves else found


def _with_derivative(window: Stretch, plain: Regression) -> Regression:
    left = plain.unexplained()
    if left < PRECISION**2:
        return plain
    y = bridge(window.y)
    changes = np.diff(y, prepend=y[0])

    def tried(pole: float) -> tuple[float, Regression]:
        found = plain.with_term("derivative", -divided(changes, np.array([1.0, -pole])), pole)
        theta, misses = found.solved()
        is_drift = 0 < theta[-1] / theta[PROPORTIONAL] < LEAST_DERIVATIVE_GAIN * pole
        return math.inf if is_drift else float(misses @ misses / (found.moves @ found.moves)), found

    unexplained, best = min(map(tried, FILTER_POLES), key=lambda trial: trial[0])
    if not unexplained < (1 - WORTHWHILE) * left:
        unexplained, best = left, plain
    for ratio in FILTER_ZOOMS if best.pole else ():
        nearby = (tried(best.pole**power) for power in (ratio, 1 / ratio))
        unexplained, best = min((unexplained, best), *nearby, key=lambda trial: trial[0])
    if not window.setpoint_moves:
        return best
    # The derivative may act on the setpoint too, or the setpoint be logged at another moment.
    kicks = divided(np.diff(window.sp, prepend=window.sp[0]), np.array([1.0, -best.pole]))
    kicked = best.with_term("kick", kicks, best.pole)
    return kicked if kicked.unexplained() < (1 - WORTHWHILE) * unexplained else best


def _without_outliers(found: Regression) -> Regression:
    for _ in range(2):
        misses = np.abs(found.solved()[1])
        kept = misses <= OUTLYING * np.sqrt(np.mean(misses**2))
        # Rare steps of a coarsely logged output all miss, and are all that it has to tell.
        if kept.all() or np.count_nonzero(found.moves[kept]) < np.count_nonzero(found.moves) / 2:
            break
        found = found.where(kept)
    return found


def _is_smooth(changes: Floats) -> bool:
    return bool(changes[1:] @ changes[:-1] > SMOOTH * (changes @ changes))


def _estimate(found: Regression, instruments: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and each block's influence on them, whose squares sum to their variance."""
    scale = unit_scales(found.terms @ found.terms.T)
    inverse = np.linalg.pinv(instruments @ found.terms.T / np.outer(scale, scale))
    inverse /= np.outer(scale, scale)
    theta = inverse @ (instruments @ found.moves)
    starts = np.linspace(0, len(found.moves), min(BLOCKS, len(found.moves)), False).astype(int)
    scores = np.add.reduceat(instruments * (found.moves - theta @ found.terms), starts, axis=1)
    return theta, inverse @ scores


def _instrumented(window: Stretch, found: Regression, theta: Floats) -> Floats:
    """The terms, with the integral replaced by what the output shows of it over a wider span.

    A log that skips scans holds noise that the integral never summed. The output is free of it.
    """
    integral = bridge(window.op - theta[PROPORTIONAL] * window.error)
    last = np.minimum(found.rows + INSTRUMENT_REACH, len(window) - 1)
    first = np.maximum(found.rows - found.span - INSTRUMENT_REACH, 0)
    instruments, wider = found.terms.copy(), integral[last] - integral[first]
    if "setpoint" in found.names:
        wider -= theta[found.names.index("setpoint")] * (window.sp[last] - window.sp[first])
    size = np.linalg.norm(found.terms[INTEGRAL]) / (np.linalg.norm(wider) + 1e-300)
    instruments[INTEGRAL] = wider * size
    return instruments


def _settings(window: Stretch, found: Regression) -> ControllerEstimate | None:
    theta, influence = _estimate(found, found.terms)
    misses = found.moves - theta @ found.terms
    unexplained = float(misses @ misses / (found.moves @ found.moves))
    noise = np.median(np.abs(np.diff(found.terms[PROPORTIONAL]))) / math.sqrt(6)
    is_exact = np.median(np.abs(misses)) < EVERY_SCAN * abs(theta[INTEGRAL]) * noise
    sees_every_scan = bool(is_exact and found.span == 1)
    integrates = abs(theta[INTEGRAL]) > 2 * COVERAGE * np.linalg.norm(influence[INTEGRAL])
    if integrates and not sees_every_scan:
        other = _estimate(found, _instrumented(window, found, theta))
        if 1 < other[0][INTEGRAL] / theta[INTEGRAL] < MOST_ATTENUATION:
            theta, influence = other

    def term(name: str) -> Floats:
        return np.array([name == own for own in found.names], float)

    # A controller sums its error by rectangles, which moves half a scan's integral into Kc.
    gain = term("proportional") - term("integral") / 2 * sees_every_scan
    kc, reset, lead = gain @ theta, theta[INTEGRAL], term("derivative") / (1 - found.pole)
    if not kc or (integrates and kc * reset < 0 and not _is_negligible(reset / kc, found)):
        return None
    # Noise in the logged error makes the gain look small by up to the share that is unexplained.
    doubt = PRECISION + unexplained + abs(reset / kc) / 2 * (not sees_every_scan)
    doubt += FILTER_DOUBT * (bool(found.pole) + found.is_filtered)

    def ratio(above: Floats, below: Floats | None, unit: float = 1.0) -> Interval:
        divisor = 1.0 if below is None else float(below @ theta)
        value = float(above @ theta) / divisor
        slope = (above if below is None else above - value * below) / divisor
        width = COVERAGE * float(np.linalg.norm(slope @ influence)) + doubt * abs(value)
        return Interval(value=value * unit, low=(value - width) * unit, high=(value + width) * unit)

    gain_interval = ratio(gain, None)
    if gain_interval.low * gain_interval.high <= 0:
        return None
    has_reset = integrates and kc * reset > 0
    # On one sinusoid, a log of u that is half a sample off looks like more or less integral action.
    changes, areas = (np.var(found.terms[row]) for row in (PROPORTIONAL, INTEGRAL))
    is_one_tone = _is_smooth(found.terms[PROPORTIONAL]) and unexplained > PRECISION
    skew = float(changes / areas / 2) if is_one_tone else 0.0
    weighted = gain + term("setpoint")
    return ControllerEstimate(
        kc=gain_interval,
        ti=_reset_time(ratio(term("integral"), gain), skew, window.step) if has_reset else None,
        td=_derivative_time(found, ratio(lead, gain, window.step), window.step),
        action="reverse" if kc > 0 else "direct",
        setpoint_weight=ratio(weighted, gain) if "setpoint" in found.names else None,
        fit=100 * (1 - unexplained),
    )


def _is_negligible(rate: float, found: Regression) -> bool:
    """Whether an integral term of the wrong sign does next to nothing beside the proportional."""
    sizes = np.linalg.norm(found.terms[: INTEGRAL + 1], axis=1)
    return bool(abs(rate) * sizes[INTEGRAL] < WORTHWHILE * sizes[PROPORTIONAL])


def _derivative_time(found: Regression, lead: Interval, step: float) -> Interval | None:
    if lead.low > 0:
        return lead
    # Derivative action that is quicker than the log cannot be ruled out, unless it fits exactly.
    unexplained = found.unexplained()
    if "derivative" not in found.names and _is_smooth(found.terms[PROPORTIONAL]):
        return Interval(value=0, low=0, high=0) if unexplained < PRECISION else None
    return Interval(value=0, low=0, high=max(lead.high, step * math.sqrt(unexplained)))


def _reset_time(rate: Interval, doubt: float, step: float) -> Interval:
    """From the integral's rate per sample, which has a further `doubt`."""
    slowest = max(rate.low - doubt, rate.value / LONGEST_RESET)
    return Interval(value=step / rate.value, low=step / (rate.high + doubt), high=step / slowest)
