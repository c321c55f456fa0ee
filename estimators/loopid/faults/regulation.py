"""All that can be asked about a loop in automatic, each worked out only if it is asked."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from loopid.arrays import Floats
from loopid.faults.cycle import Cycle, autocorrelation, memory, strongest_cycle
from loopid.faults.valve.fit import PlantFit, Rows, fit_plant, fit_relay, fit_valve
from loopid.faults.valve.rivals import best_rival, promise_of_play
from loopid.faults.valve.size import SUSPECT_DEVIANCE, size_valve, valve_deviance
from loopid.faults.window import in_automatic, latest_window, reading_samples, slow_window
from loopid.reports.finding import Faults
from loopid.reports.performance import ControllerEstimate, ValveEstimate
from loopid.signals.holds import find_holds
from loopid.signals.series import count_reversals, levels, quantile
from loopid.signals.stretch import Stretch
from loopid.timeline.modes import HELD
from loopid.timeline.timeline import Timeline
from loopid.times import in_words
from loopid.transfer.forms import Form

# With fewer samples than this, no cycle and no controller can be told from chance.
FEWEST_SAMPLES = 100
# A fault has been mended if the error lately is this many times smaller than it was.
MENDED_RATIO = 3.0
# A cycle that began lately is sought in the last of this many parts. That is a second chance
# to find one where there is none, so its rhythm must be plain.
PARTS, PLAIN_RHYTHM = 3, 0.75
# An error is settled if the window holds this many of the times that it remembers.
SETTLED_MEMORIES = 40
# The depth of a calm loop's cycle is under the first of these, and that of one which rings over the
# second. It takes so many cycles to be sure of that.
CALM_DEPTH, RINGING_DEPTH, RINGING_CYCLES = 0.27, 0.45, 20
# A calm loop's smoothed error and its changes are near normal, with a kurtosis of 3. A valve's
# square wave has less, and its slips have more.
CALM_KURTOSIS = (2.2, 4.2)
# A setpoint drives a cycle if it has that period, within this share, and this share of its size.
SAME_PERIOD, DRIVING = 0.2, 0.5
# An error has a lasting offset if its mean is this many deviations of its slow part.
LASTING = 2.0
# The setpoint shows the plant if it ranges over this many times the error's deviation, and the
# plant that is fitted gains this deviance over none.
EXCITING, PLANT_EVIDENCE = 2.0, 50.0
# A valve may stick if it gains this deviance over a free one, with a band of this share of
# u's range.
OVER_FREE_VALVE, SUSPECT_BAND = 20.0, 0.15
# A stepped setpoint sets the error's rhythm, unless the period is under this share of its holds.
# Its answer to a step is drawn through so many points.
WITHIN_A_HOLD, ANSWER_POINTS = 0.7, 24
# A relay could have made a cycle if it leaves under this many times what the best rival does.
AS_GOOD = 1.15
# A normal error's median size is the first of these shares of its rms, and a stuck valve's more.
# Under the second, a few upsets make up the rms. benchmarks.diagnosis has both kinds.
NORMAL_PERSISTENCE, BETWEEN_UPSETS = 0.67, 0.25
# A valve that turns back fewer times than this can stand in for a few steps of the load.
FEWEST_TURNS = 3
# Under setpoint moves, a valve is only searched for from this promise on. In benchmarks.diagnosis
# sound valves reach about 20, and those with backlash 70 or more.
MIN_PROMISE_OF_PLAY = 16.0
# A measurement that repeats itself this often is coarse, or held by a historian. Its own steps
# look like a valve's, unless the error spans more than so many of them.
COARSE_REPEATS, FEWEST_STEPS = 0.4, 4


@dataclass(frozen=True)
class Regulation:
    """`window` is unbroken and in automatic."""

    window: Stretch
    controller: ControllerEstimate | None

    @property
    def seconds(self) -> float:
        return len(self.window) * self.window.step

    @cached_property
    def centred(self) -> Floats:
        return np.asarray(self.window.error - self.window.error.mean())

    @cached_property
    def memory(self) -> int:
        """In samples."""
        return memory(autocorrelation(self.centred)) if self.centred.any() else 1

    @cached_property
    def slow_error(self) -> Floats:
        """The centred error without most of its noise."""
        return np.asarray(uniform_filter1d(self.centred, max(self.memory // 2, 3)))

    @cached_property
    def noise(self) -> float:
        """The deviation of the error's white part, from the median of its changes."""
        return quantile(np.abs(np.diff(self.centred)), 0.5) / 0.954

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.window.error**2)))

    @cached_property
    def cycle(self) -> Cycle | None:
        whole = strongest_cycle(self.centred)
        if whole and whole.is_regular:
            return whole
        lately = strongest_cycle(self.centred[-(len(self.centred) // PARTS) :])
        return lately if lately and lately.is_regular and lately.rhythm >= PLAIN_RHYTHM else whole

    @cached_property
    def follows_setpoint(self) -> bool:
        """Whether the cycle is that of the setpoint."""
        if not (self.cycle and self.window.setpoint_moves):
            return False
        asked = strongest_cycle(self.window.sp[-len(self.cycle.wave) :])
        return bool(asked and asked.is_regular and _is_like(asked, self.cycle))

    @cached_property
    def answers_steps(self) -> bool:
        """Whether the cycle is only the loop's answer to a setpoint that is stepped as often."""
        if not (self.cycle and self.window.setpoint_moves):
            return False
        sp = self.window.sp[-len(self.cycle.wave) :]
        steps = np.count_nonzero(np.diff((np.diff(levels(sp)) != 0) * 1) > 0)
        period, wave = self.cycle.period, self.cycle.wave
        if np.mean(np.diff(sp) == 0) <= HELD or steps * period <= WITHIN_A_HOLD * len(sp):
            return False
        # A cycle that keeps its own time is still there once every answer to a step is taken out.
        lags = np.unique(np.linspace(0, period, ANSWER_POINTS).astype(int))
        moves = np.column_stack([sp[np.maximum(np.arange(len(sp)) - lag, 0)] for lag in lags])
        moves -= moves.mean(axis=0)
        left = strongest_cycle(wave - moves @ np.linalg.lstsq(moves, wave)[0])
        return not (
            left and left.rhythm >= PLAIN_RHYTHM and left.is_regular and _is_like(left, self.cycle)
        )

    @property
    def is_pulsed(self) -> bool:
        """Whether the cycle has corners, and is quicker than the plant, as pulses should be."""
        cycle, reset = self.cycle, self.controller and self.controller.ti
        if not (cycle and reset and cycle.is_regular) or self.follows_setpoint:
            return False
        return cycle.period * self.window.step < reset.value and cycle.has_corners()

    @cached_property
    def may_be_switched(self) -> bool:
        """Whether an actuator of its own that is pulsed, or has stages, could make the cycle."""
        if not (self.cycle and self.cycle.has_corners()) or self.follows_setpoint:
            return False
        fit = None if self.is_pulsed else self.free_fit
        return self.is_pulsed or bool(fit and fit_relay(fit).mended_cost < AS_GOOD * self.rival)

    def cycle_in_words(self) -> str:
        assert self.cycle
        found = self.cycle.report(self.window.step)
        return f"cycles by ±{found.amplitude:.2g} every {in_words(found.period)}"

    @cached_property
    def oscillates(self) -> bool:
        if not (cycle := self.cycle):
            return False
        if self.window.setpoint_moves:
            return cycle.is_regular and not self.answers_steps
        return cycle.is_regular or (cycle.depth > RINGING_DEPTH and cycle.count >= RINGING_CYCLES)

    @property
    def has_offset(self) -> bool:
        spread = max(float(self.slow_error.std()), self.noise / 2, self.resolution / 2)
        return bool(abs(self.window.error.mean()) > LASTING * spread)

    @property
    def is_settled(self) -> bool:
        return len(self.window) >= SETTLED_MEMORIES * self.memory and not self.has_offset

    @cached_property
    def is_quiet(self) -> bool:
        """Whether the error is plain noise about a still setpoint, where no fit says more."""
        if not self.centred.any():
            return not self.has_offset
        if self.window.setpoint_moves or self.oscillates or not self.is_settled:
            return False
        slow, span = self.slow_error, max(self.memory // 2, 3)
        for signal in (slow, slow[span:] - slow[:-span]):
            squares = signal**2
            if not CALM_KURTOSIS[0] < np.mean(squares**2) / squares.mean() ** 2 < CALM_KURTOSIS[1]:
                return False
        return not (self.cycle and self.cycle.depth > CALM_DEPTH)

    @cached_property
    def resolution(self) -> float:
        """The usual step of a measurement that is coarse or held; otherwise zero."""
        y = find_holds(self.window.y)
        is_held = y.repeat_share > COARSE_REPEATS and len(y.jumps)
        return quantile(np.abs(y.jumps), 0.5) if is_held else 0.0

    @property
    def is_coarse(self) -> bool:
        spread = quantile(self.centred, 0.99) - quantile(self.centred, 0.01)
        return spread < FEWEST_STEPS * self.resolution

    @cached_property
    def rows(self) -> Rows | None:
        """What a valve is fitted to. None where no fit could tell anything."""
        window = self.window
        if self.is_quiet or self.is_coarse or not (np.ptp(window.op) and np.ptp(window.y)):
            return None
        pushes = np.diff(window.op) @ self.centred[1:]
        sign = self.controller.kc.value if self.controller else pushes
        # A cycle that began lately is fitted alone.
        part = window[-len(self.cycle.wave) :] if self.cycle else window
        return Rows.of(part, self.memory, math.copysign(1, sign)) if np.ptp(part.u) else None

    @cached_property
    def free_fit(self) -> PlantFit | None:
        """The plant behind a free valve."""
        return fit_plant(self.rows) if self.rows else None

    @property
    def shakes_off_upsets(self) -> bool:
        """Whether the error is next to nothing for most of the time, under a still setpoint."""
        if self.window.setpoint_moves or not self.window.has_setpoint or self.oscillates:
            return False
        return self.persistence < BETWEEN_UPSETS

    @cached_property
    def persistence(self) -> float:
        """The slow error's median size over its rms: lately, if it is larger then."""
        error = np.abs(self.slow_error + self.window.error.mean())
        lately = error[-(len(error) // PARTS) :]
        error = lately if np.mean(lately**2) > np.mean(error**2) else error
        return float(quantile(error, 0.5) / (np.sqrt(np.mean(error**2)) or 1.0))

    @property
    def follows_freely(self) -> bool:
        """Whether the setpoint has turned the valve to and fro, with no hint of play."""
        if not (rows := self.rows) or self.oscillates or not rows.window.setpoint_moves:
            return False
        is_tried = count_reversals(levels(rows.window.sp)) >= FEWEST_TURNS
        return is_tried and promise_of_play(rows) < MIN_PROMISE_OF_PLAY

    @cached_property
    def rival(self) -> float:
        """The mean square of the one-step errors of the best account with a sound valve."""
        assert self.free_fit
        return best_rival(self.free_fit, self.cycle.period if self.cycle else 4 * self.memory)

    @cached_property
    def valve_fit(self) -> PlantFit | None:
        """None also if the loop has only shaken off a few upsets: a stuck valve's error lasts."""
        if self.shakes_off_upsets or self.follows_freely or not self.free_fit:
            return None
        fit = fit_valve(self.free_fit)
        is_passing = self.is_settled or self.persistence < NORMAL_PERSISTENCE
        is_regulating = is_passing and not self.window.setpoint_moves
        return None if is_regulating and fit.turns < FEWEST_TURNS else fit

    @cached_property
    def valve(self) -> ValveEstimate | None:
        if not (self.valve_fit and self.free_fit):
            return None
        return size_valve(self.valve_fit, self.free_fit, self.rival)

    @property
    def may_stick(self) -> bool:
        """Whether a wide band fits better than a free valve, whatever the other rivals do."""
        free = (sticky := self.valve_fit) and self.free_fit
        if not (free and sticky) or sticky.stiction < SUSPECT_BAND * np.ptp(free.rows.window.op):
            return False
        return len(free.rows.y) * math.log(free.cost / sticky.cost) > OVER_FREE_VALVE

    @property
    def valve_is_suspect(self) -> bool:
        """Whether it beats them too, though by less than proof."""
        if not (self.may_stick and self.valve_fit and self.free_fit):
            return False
        return valve_deviance(self.valve_fit, self.free_fit, self.rival) > SUSPECT_DEVIANCE

    @cached_property
    def rough_plant(self) -> Form | None:
        """The plant, if the setpoint has shown it. Regulation alone does not."""
        if not (self.window.setpoint_moves and (fit := self.free_fit)):
            return None
        window = fit.rows.window
        if np.ptp(window.sp) < EXCITING * window.error.std():
            return None
        errors, response = fit.errors(), fit.response()
        gained = len(errors) * np.log1p(response @ response / max(float(errors @ errors), 1e-300))
        return fit.form() if gained > PLANT_EVIDENCE else None


def _is_like(one: Cycle, other: Cycle) -> bool:
    is_large = one.wave.std() > DRIVING * other.wave.std()
    return bool(is_large and abs(one.period / other.period - 1) < SAME_PERIOD)


def regulation_of(timeline: Timeline, faults: Faults) -> Regulation | None:
    """The loop as it is now: in automatic, with its present settings, and since any repair."""
    controller = faults.controller
    window = slow_window(timeline) if faults.is_slow else latest_window(timeline)
    if controller and controller.since is not None:
        window = window.since(controller.since)
    window = in_automatic(window).averaged(1 if faults.is_slow else reading_samples(timeline))
    if len(window) < FEWEST_SAMPLES:
        return None
    lately = window[-(len(window) // PARTS) :]
    if len(lately) >= PARTS * FEWEST_SAMPLES and not window.setpoint_moves:
        calm = Regulation(lately, controller)
        if MENDED_RATIO * calm.rms_error < window.error.std() and calm.is_quiet:
            return calm
    return Regulation(window, controller)
