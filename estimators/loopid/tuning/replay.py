"""What other settings would have done under a loop's own recent load.

The load is d = y − G·u, so another output u' would have given y' = y + G·(u' − u). Simulating only
that difference needs no initial state and no level, which suits an integrator too, and it leaves
the effect of any other input in the load, where it belongs.
"""

import math
from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats
from loopid.control.margins import sampled
from loopid.control.pid import Pid
from loopid.engine.snapshot import Snapshot
from loopid.reports.tuning import Replay, ReplayFigures
from loopid.signals.stretch import Range, Stretch
from loopid.specs.selection import Selection
from loopid.timeline.days import HOUR
from loopid.timeline.timeline import Timeline
from loopid.transfer.forms import Form
from loopid.tuning import recent

# The means of a shorter stretch are mostly chance, however quick the loop is.
FEWEST_SAMPLES = 64
# A smaller change is told as none: the model's own error is worth as much.
NOTICEABLE = 0.05
# The present settings should give the record again, with each figure within this factor.
UNLIKE = 1.5
# An output with no known limit is queried if it leaves the recorded range by this share of that.
BEYOND = 0.5


@dataclass(frozen=True)
class Case:
    """Two controllers to compare on one plant. Times are seconds."""

    form: Form
    step: float
    scan: float  # The controller's period, which is no shorter than `step`.
    present: Pid
    proposed: Pid
    setpoint_weight: float  # A retuning leaves the controller's structure as it is.
    settling: float  # Of the proposed loop. A shorter stretch would show little but its start.
    u_span: float | None


def replay_on(
    snapshot: Snapshot, selection: Selection, changed_at: float | None, case: Case
) -> Replay | None:
    """None if there is no stretch to replay, or no error or travel to compare with."""
    shortest = int(min(max(case.settling / case.step, FEWEST_SAMPLES), recent.MOST_SAMPLES))
    timeline = Timeline(snapshot)
    stretches = recent.in_automatic(timeline.history, selection, changed_at, shortest)
    if not stretches:
        return None
    unit = snapshot.spec.labels.units.get(snapshot.spec.inputs[0])
    limits = recent.limits(
        stretches, timeline.habits, in_per_cent=unit == "%" or case.u_span == 100
    )
    hours = sum(map(len, stretches)) * case.step / HOUR
    recorded = [(stretch.sp - stretch.y, stretch.u[:, 0]) for stretch in stretches]
    old_runs, new_runs = (
        [_simulate(stretch, case, pid, limits) for stretch in stretches]
        for pid in (case.present, case.proposed)
    )
    seen, old, new = (_figures(signals, hours) for signals in (recorded, old_runs, new_runs))
    error, travel = np.divide(_pair(new), _pair(old)) - 1
    if not np.isfinite([error, travel, *_pair(old)]).all():
        return None
    sentences = [
        f"Over {_span(hours)} of this loop's own load and setpoint, the proposed settings would "
        f"have given {_change(error, 'error')} and {_change(travel, 'valve travel')}.",
        *_unlike(seen, old),
        *_beyond(_range(recorded), _range(new_runs), limits),
    ]
    return Replay(
        start=float(stretches[0].t[0]),
        end=float(stretches[-1].t[-1]),
        hours=hours,
        present=old,
        proposed=new,
        error_change=float(error),
        travel_change=float(travel),
        message=" ".join(sentences),
    )


def _simulate(stretch: Stretch, case: Case, pid: Pid, limits: Range) -> tuple[Floats, Floats]:
    """The error and the output, after a bumpless change to `pid` at the first sample.

    The controller holds the last reading where one is missing, and its integral stops at a limit.
    """
    delay, b, a = sampled(case.form, case.step)
    (b0, b1, b2), (_, a1, a2) = b.tolist(), a.tolist()
    integral_gain, derivative_gain, pole = pid.discrete(case.scan)
    (low, high), kc, weight = limits, pid.kc, min(max(case.setpoint_weight, 0.0), 1.0)
    sp, y, u = stretch.sp.tolist(), stretch.y.tolist(), stretch.u[:, 0].tolist()
    reading = y[0]
    integral = u[0] - kc * (weight * sp[0] - reading) - integral_gain * (sp[0] - reading)
    departures = [0.0] * (min(delay, len(y)) + 2)  # u' − u, on its way through the dead time
    shift = earlier_shift = derivative = 0.0  # `shift` is y' − y
    errors, outputs, output, due = [], [], u[0], 0.0
    for k, (setpoint, measured, recorded) in enumerate(zip(sp, y, u, strict=True)):
        forced = b0 * departures[k + 2] + b1 * departures[k + 1] + b2 * departures[k]
        shift, earlier_shift = forced - a1 * shift - a2 * earlier_shift, shift
        if k + 0.5 > due:  # at the sample nearest to each of the controller's scans
            due += case.scan / case.step
            last, reading = reading, reading if math.isnan(measured) else measured + shift
            derivative = pole * derivative - derivative_gain * (reading - last)
            increment = integral_gain * (setpoint - reading)
            wanted = kc * (weight * setpoint - reading) + integral + increment + derivative
            output = min(max(wanted, low), high)
            if (wanted - output) * increment <= 0:
                integral += increment
        departures.append(output - recorded)
        errors.append(setpoint - measured - shift)
        outputs.append(output)
    return np.array(errors), np.array(outputs)


def _figures(signals: list[tuple[Floats, Floats]], hours: float) -> ReplayFigures:
    errors = np.concatenate([error for error, _ in signals])
    travel = sum(float(np.abs(np.diff(output)).sum()) for _, output in signals)
    return ReplayFigures(
        mean_absolute_error=float(np.nanmean(np.abs(errors))), travel_per_hour=travel / hours
    )


def _pair(figures: ReplayFigures) -> tuple[float, float]:
    return figures.mean_absolute_error, figures.travel_per_hour


def _range(signals: list[tuple[Floats, Floats]]) -> Range:
    outputs = np.concatenate([output for _, output in signals])
    return float(outputs.min()), float(outputs.max())


def _span(hours: float) -> str:
    return f"{hours:.3g} hours" if hours >= 2 else f"{60 * hours:.3g} minutes"


def _change(change: float, what: str) -> str:
    if abs(change) < NOTICEABLE:
        return f"about the same {what}"
    if change >= 1:
        return f"{1 + change:.1f} times the {what}"
    return f"{100 * abs(change):.0f} % {'more' if change > 0 else 'less'} {what}"


def _unlike(seen: ReplayFigures, replayed: ReplayFigures) -> list[str]:
    ratios = np.divide(_pair(replayed), _pair(seen))
    if ((ratios > 1 / UNLIKE) & (ratios < UNLIKE)).all():
        return []
    return [
        "Take that as rough: the present settings do not reproduce the record, which has an error "
        f"of {seen.mean_absolute_error:.3g} and a travel of {seen.travel_per_hour:.3g} an hour. "
        "The controller may filter its input, or have had other settings."
    ]


def _beyond(recorded: Range, needed: Range, limits: Range) -> list[str]:
    margin = BEYOND * (recorded[1] - recorded[0])
    is_below = math.isinf(limits[0]) and needed[0] < recorded[0] - margin
    is_above = math.isinf(limits[1]) and needed[1] > recorded[1] + margin
    if not (is_below or is_above):
        return []
    return [
        f"That needs an output from {needed[0]:.3g} to {needed[1]:.3g}, where the record has "
        f"{recorded[0]:.3g} to {recorded[1]:.3g}."
    ]
