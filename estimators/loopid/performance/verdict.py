"""One verdict on a loop: its first fault that settles it, or else how well it is tuned.

The order is that in which an engineer would rule causes out. A loop that is not being controlled
cannot be judged, and a faulty valve makes any tuning look wrong.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopid.arrays import Floats
from loopid.control.margins import Margins, margins
from loopid.control.pid import Pid
from loopid.faults.regulation import Regulation
from loopid.reports.codes import Code
from loopid.reports.finding import Faults, Finding
from loopid.signals.series import ROUNDING, runs
from loopid.signals.stretch import Doing
from loopid.times import in_words
from loopid.transfer.forms import Form

# A loop rings if it amplifies a load this many times at some frequency; 1.2 to 2 is usual.
RINGING_PEAK = 3.0
# Below this it cannot make a cycle of its own.
CALM_PEAK = 2.2
# The error's autocorrelation must fall this far below zero, to bear out a model that rings.
RINGING_SWING = 0.4
# A loop's own ringing wanders in size and in phase. Something else drives a cycle if one sinusoid
# explains this share of it, which no family of benchmarks.diagnosis that rings by itself reaches...
CLOCKED = 0.985
# ...or if its size varies by less than this share.
EVEN = 0.1
# With fewer cycles than this, ringing can look so steady by chance.
STEADY_CYCLES = 8
# A loop is sluggish if it answers this many times more slowly than its plant does unaided, where
# the calm tunings of benchmarks.diagnosis give 0.5 to 1.5...
SLOWNESS = 3.0
# ...and its error is this many times its noise.
NOTICEABLE_ERROR = 2.5
# No log shows a plant to be quicker than this many samples.
QUICKEST = 2.0
# With fewer of the times that the error remembers, the window shows one upset and not a habit.
FEWEST_MEMORIES = 8


@dataclass(frozen=True)
class Tuned:
    """A loop in automatic, with no fault that settles its verdict."""

    loop: Regulation
    faults: Faults
    model: Form | None  # The process model, if that is usable.

    @cached_property
    def plant(self) -> Form | None:
        return self.model or self.loop.rough_plant

    @property
    def pid(self) -> Pid | None:
        if not (found := self.faults.controller):
            return None
        ti, td = found.ti.value if found.ti else math.inf, found.td.value if found.td else 0.0
        return Pid(found.kc.value, ti, td)

    @cached_property
    def margins(self) -> Margins | None:
        """None without the controller, or with a plant that it could not hold at all."""
        if not ((pid := self.pid) and (plant := self.plant) and plant.gain * pid.kc > 0):
            return None
        return margins(plant, pid, self.loop.window.step)


def in_control(tuned: Tuned) -> Finding:
    if found := _ringing(tuned) or _cycling(tuned) or _sluggish(tuned) or _unclear(tuned):
        return found
    message = (
        f"The loop holds its setpoint, with an error of {tuned.loop.rms_error:.2g} rms and no "
        "sustained cycle."
    )
    return Finding(Code.IN_CONTROL, message, verdict="good")


def _ringing(tuned: Tuned) -> Finding | None:
    cycle, pid = tuned.loop.cycle, tuned.pid
    if not (cycle and pid and cycle.swing >= RINGING_SWING) or tuned.loop.answers_steps:
        return None
    if not (found := tuned.margins) or found.peak < RINGING_PEAK or tuned.loop.is_pulsed:
        return None
    period = cycle.period * tuned.loop.window.step
    # At this period the integral term is as large as the proportional.
    cure = "Double Ti" if period > math.pi * pid.ti and found.gain > 3 else "Halve the gain"
    margin = f"only {found.phase:.0f}° of phase margin"
    if found.gain < 2 or found.peak == math.inf:
        margin = f"a gain margin of only {found.gain:.2g}" if found.peak < math.inf else "no margin"
    message = (
        f"The tuning is too tight: the loop rings with a period of {in_words(period)}, and has "
        f"{margin}. {cure} for now, then step the setpoint and tune from the model."
    )
    return Finding(Code.TIGHT_TUNING, message, verdict="aggressive")


def _cycling(tuned: Tuned) -> Finding | None:
    if not (found := tuned.faults.get(Code.OSCILLATION)):
        return None
    cycles = f"The loop {tuned.loop.cycle_in_words()}"
    if tuned.loop.may_be_switched:
        message = (
            f"{cycles}, with the corners of something that switches. If its actuator has stages "
            "or pulses, give it finer stages or a shorter pulse window. If not, look upstream."
        )
    elif why := _from_elsewhere(tuned):
        message = (
            f"{cycles}, and {why}. Look for that period upstream. If you put this loop in manual, "
            "the cycle should go on."
        )
        return Finding(Code.OUTSIDE_CYCLE, message, verdict="disturbed")
    else:
        message = found.message
    return Finding(Code.OSCILLATION, message, verdict="oscillating")


def _from_elsewhere(tuned: Tuned) -> str | None:
    """The sign that the cycle is not of this loop's making, if there is one."""
    loop, cycle = tuned.loop, tuned.loop.cycle
    assert cycle
    if loop.follows_setpoint:
        return "its setpoint does the same"
    # An unstable loop keeps a steady cycle too, once its output runs into a limit.
    if loop.window.where(Doing.LIMITED).any() or _is_clipped(loop.window.op, cycle.count):
        return None
    is_long = cycle.count >= STEADY_CYCLES
    if is_long and cycle.steadiness() >= CLOCKED:
        return "it keeps time far better than a loop's own ringing does"
    if tuned.faults.may_stick:
        return None
    if tuned.margins and tuned.margins.peak < CALM_PEAK:
        return "its own tuning is too calm to cause that"
    if is_long and cycle.unevenness() < EVEN:
        return "it keeps its size as a loop's own ringing does not, with no sign of the valve"
    return None


def _is_clipped(u: Floats, cycles: float) -> bool:
    """Whether half of the cycles reach the very same extreme, however briefly."""
    return any(
        len(runs(np.abs(u - end) <= ROUNDING * np.ptp(u))) > cycles / 2
        for end in (u.min(), u.max())
    )


def _sluggish(tuned: Tuned) -> Finding | None:
    loop, pid = tuned.loop, tuned.pid
    if not (pid and loop.window.has_setpoint):
        return None
    if loop.has_offset and math.isinf(pid.ti):
        message = (
            f"The error stays at {loop.window.error.mean():.3g}, as the controller shows no "
            "integral action. Add some, unless the offset is meant."
        )
        return Finding(Code.OFFSET, message, verdict="sluggish")
    if loop.is_quiet or tuned.faults.get(Code.VALVE_SUSPECT) or not (plant := tuned.plant):
        return None
    if plant.integrates or plant.gain * pid.kc <= 0 or math.isinf(pid.ti):
        return None
    # The area of the error after a unit step of the setpoint.
    answers_in = pid.ti / (plant.gain * pid.kc)
    own = sum(plant.time_constants()) + plant.dead_time + QUICKEST * loop.window.step
    if answers_in < SLOWNESS * own or loop.rms_error < NOTICEABLE_ERROR * loop.noise:
        return None
    message = (
        f"The loop takes about {in_words(answers_in)} to answer, where the plant takes "
        f"{in_words(own)}. Unless it is meant to be slow, tune it from the model."
    )
    return Finding(Code.SLOW_TUNING, message, verdict="sluggish")


def _unclear(tuned: Tuned) -> Finding | None:
    loop, window = tuned.loop, tuned.loop.window
    if not (window.has_setpoint or tuned.pid):
        message = "Without the setpoint, the data do not show how well y is held. Send sp too."
        return Finding(Code.NO_SETPOINT, message, verdict="unknown")
    if suspect := tuned.faults.get(Code.VALVE_SUSPECT):
        return Finding(suspect.code, suspect.message, verdict="unknown")
    if loop.has_offset:
        message = (
            f"The error stays at {window.error.mean():.3g}, and the data do not show why. Check "
            "that the valve follows the output, and that the controller has integral action."
        )
        return Finding(Code.OFFSET, message, verdict="unknown")
    is_brief = len(window) < FEWEST_MEMORIES * loop.memory
    if not is_brief or loop.rms_error < NOTICEABLE_ERROR * loop.noise or tuned.margins:
        return None
    message = (
        "The error has made only a few slow swings, which may be the load, the tuning or the "
        "valve. Wait for more data, or step the setpoint up and down."
    )
    return Finding(Code.NOT_SETTLED, message, verdict="unknown")
