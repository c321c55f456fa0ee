"""Step, impulse and frequency responses of a process model, with 95 % bands."""

from collections.abc import Callable

import numpy as np

from loopid.arrays import Floats
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError, NoModelError
from loopid.process.data.dataset import prepare
from loopid.process.data.ranges import cleaned
from loopid.process.fitting.empirical import without_forms
from loopid.reports.curves import Band, FrequencyResponse, TimeResponse, checked_points
from loopid.reports.process import ProcessReport
from loopid.signals.stretch import Stretch, latest, within
from loopid.timeline.moves import unbroken
from loopid.transfer.channels import estimate_of
from loopid.transfer.estimate import NORMAL_95, Estimate
from loopid.transfer.forms import Form
from loopid.values.numbers import as_seconds

# A response with no form has so many rows to the settling time, and is made from the latest rows.
ROWS_TO_SETTLE, MOST_ROWS = 100, 6000


def estimate_for(process: ProcessReport, name: str | None) -> Estimate:
    """The model of one input, by default the first. Raises `NoModelError` if there is none."""
    if name is not None and process.inputs and name not in process.inputs:
        raise InputError("input", f"the loop's inputs are {list(process.inputs)}")
    estimate = estimate_of(process.inputs.get(name or "", process))
    if estimate is None:
        why = process.reasons[0].message if process.reasons else ""
        raise NoModelError(f"There is no process model yet. {why}")
    return estimate


def band(value: Floats, deviation: Floats) -> Band:
    low, high = value - NORMAL_95 * deviation, value + NORMAL_95 * deviation
    return Band(value=value.tolist(), low=low.tolist(), high=high.tolist())


def step(
    process: ProcessReport, name: str | None, duration: float | None, points: int
) -> TimeResponse:
    return _in_time(Form.step, process, name, duration, points)


def impulse(
    process: ProcessReport, name: str | None, duration: float | None, points: int
) -> TimeResponse:
    return _in_time(Form.impulse, process, name, duration, points)


def empirical(
    snapshot: Snapshot,
    process: ProcessReport,
    name: str | None,
    duration: float | None,
    points: int,
) -> TimeResponse:
    """Of the samples that `process` was fitted on. Its forms only set the rows and the duration."""
    t = _times(process, estimate_for(process, name).form, duration, points)
    step, history = snapshot.sample_time or 1.0, holding(snapshot, process)
    kept = [one for span in process.stretches for one in within(history, span.start, span.end)]
    forms = [found.form for found in map(estimate_of, process.inputs.values()) if found]
    row = max(int(min(form.settling() for form in forms) / step / ROWS_TO_SETTLE), 1)
    if (data := prepare(latest(unbroken(cleaned(kept)), MOST_ROWS * row), step, row)) is None:
        raise NoModelError("The samples that the process model was fitted on are no longer kept.")
    # Several measured inputs are often tied to the output's noise with no controller at work.
    whole = Stretch.joined(data.stretches)
    has_controller = len(data.u) == 1 or whole.has_setpoint or bool((whole.auto >= 0).any())
    index = snapshot.spec.inputs.index(name) if name else 0
    with np.errstate(all="ignore"):
        found = without_forms(data, is_open_loop=not (process.closed_loop and has_controller))
        curves = np.nan_to_num(found.step(index, t / data.step))
    y = band(*curves * data.y_scale / data.u_scale[index])
    return TimeResponse(t=t.tolist(), y=y, trusted=process.trusted)


def holding(snapshot: Snapshot, process: ProcessReport) -> list[Stretch]:
    """The history at the full rate, or with the coarse tier if the fit went further back."""
    step, history = snapshot.sample_time or 1.0, snapshot.history
    is_held = all(
        any(kept.t[0] <= span.start + step and span.end - step <= kept.t[-1] for kept in history)
        for span in process.stretches
    )
    return history if is_held else snapshot.long_history


def frequency(process: ProcessReport, name: str | None, points: int) -> FrequencyResponse:
    """From well below the slowest dynamics up to the Nyquist frequency."""
    estimate, sample_time = estimate_for(process, name), process.sample_time or 1.0
    slowest = max(estimate.form.settling(), 10 * sample_time)
    omega = np.geomspace(0.1 / slowest, np.pi / sample_time, checked_points(points))

    def rational(form: Form) -> Floats:
        num, den = (np.polyval(side, 1j * omega) for side in form.polynomials())
        return np.array([np.abs(num / den), np.angle(num / (form.gain or 1.0)) - np.angle(den)])

    def phase(form: Form) -> Floats:
        return np.asarray(np.degrees(rational(form)[1] - omega * form.dead_time))

    magnitude = rational(estimate.form)[0]
    doubt = np.minimum(estimate.deviation(lambda form: rational(form)[0]), magnitude / NORMAL_95)
    return FrequencyResponse(
        frequency=omega.tolist(),
        magnitude=band(magnitude, doubt),
        phase=band(
            phase(estimate.form) - 180 * (estimate.form.gain < 0), estimate.deviation(phase)
        ),
        trusted=process.trusted,
    )


def _in_time(
    curve: Callable[[Form, Floats], Floats],
    process: ProcessReport,
    name: str | None,
    duration: float | None,
    points: int,
) -> TimeResponse:
    estimate = estimate_for(process, name)
    t = _times(process, estimate.form, duration, points)
    y = band(curve(estimate.form, t), estimate.deviation(lambda form: curve(form, t)))
    return TimeResponse(t=t.tolist(), y=y, trusted=process.trusted)


def _times(process: ProcessReport, form: Form, duration: float | None, points: int) -> Floats:
    if duration is None:
        duration = max(1.3 * form.settling(), 10 * (process.sample_time or 1.0))
    duration = as_seconds("duration", duration)
    if not 0 < duration < 1e15:
        raise InputError("duration", "must be a positive number of seconds")
    return np.linspace(0, duration, checked_points(points))
