"""A step test: finding the step in a record, and every method's model of it side by side."""

import numpy as np
from scipy.signal import savgol_filter

from loopid.arrays import Floats
from loopid.batch.record import Record, lagged
from loopid.batch.solving import percent
from loopid.batch.step_methods import METHODS, Response, UnsuitedError
from loopid.errors import InputError
from loopid.reports.batch import StepMethod, StepTest
from loopid.signals.series import DEVIATION_PER_MEDIAN, bridge
from loopid.specs.selection import Time
from loopid.values.numbers import as_times

# A move is a step if it is this share of the input's largest.
STEP = 0.2
# After the step. With fewer, not even one would fall within the final level's share.
FEWEST_SAMPLES = 10
# The levels before and after are means over this share of the response's length.
LEVEL = 0.1
# Noise is averaged over up to this share of the rise, and not at all below this share of its size.
SMOOTHING = 0.6
QUIET = 1e-4
# A response that still moves by this share in its last quarter has not settled.
UNSETTLED = 0.03
# Nor is it steady before the step if it moves by half of that. Either drift must also exceed
# this many deviations of the noise, so that noise alone raises no note.
UNSETTLED_DEVIATIONS = 8
RESTLESS_DEVIATIONS = 5
# A response of fewer deviations of the noise gets a note: the methods read single points of it.
LEAST_SIGNAL = 6.0
# Samples in the smoothing window. A parabola needs three, and the cost grows with the length.
SHORTEST_WINDOW = 3
LONGEST_WINDOW = 2001


def step_test(record: Record, *, at: Time | None = None) -> StepTest:
    """Read one step of the input by each classic method, and give their models side by side.

    The methods are the graphical ones of the textbooks, such as the tangent and the two points, and
    least squares. They assume a step in manual, from rest, that is held until the output settles.
    `Loop.process` assumes none of that, uses every move, and says how far its model can be trusted.

    Args:
        record: The samples, with one input and one output. It must begin before the step.
        at: A time near the step to read, given as the record's times were. Left out, the first
            step that is held at least half as long as the longest.

    Returns:
        Each method's gain, lags, dead time and fit, or why it does not apply, and any notes.

    Raises:
        InputError: If there is not just one input and one output, there is no step or no answer to
            it, or fewer than ten measurements follow it.

    Example:
        A step of 5 at 20 s, into a gain of 2, a lag of 20 s and a dead time of 5 s:

        >>> t = np.arange(250.0)
        >>> y = 10 * (1 - np.exp(-np.maximum(t - 25, 0) / 20))
        >>> test = step_test(Record(t=t, u=5 * (t >= 20), y=y))
        >>> [found] = [row for row in test.methods if row.method == "two points"]
        >>> round(found.gain, 2), round(found.time_constants[0]), round(found.dead_time)
        (2.0, 20, 5)
    """
    if len(record.inputs) != 1:
        raise InputError("u", f"a step test has one input, not {len(record.inputs)}")
    u, y = bridge(record.u[:, 0]), lagged(record, 0, 0)
    near = None if at is None else as_times("at", at)
    if near is not None and near.ndim:
        raise InputError("at", "must be one time, not a sequence")
    before, start, stop, count = _step(u, record.t, None if near is None else float(near))
    known = np.flatnonzero(np.isfinite(y[start:stop])) + start
    if len(known) < FEWEST_SAMPLES:
        raise InputError("y", f"has {len(known)} values after the step, and needs {FEWEST_SAMPLES}")
    span = max(int(LEVEL * len(known)), 1)
    resting = y[max(before, start - span) : start + 1]
    if not np.isfinite(resting).any():
        raise InputError("y", "has no value just before the step")
    level, size = np.nanmean(resting), np.median(u[start:stop]) - np.median(u[before:start])
    if not (change := y[known[-span:]].mean() - level) or not size:
        raise InputError("y", "does not answer the step")
    t = np.arange(round((record.t[known[-1]] - record.t[start]) / record.sample_time) + 1.0)
    t *= record.sample_time
    response = _response(
        t, np.interp(t, record.t[known] - record.t[start], y[known] - level) / change
    )
    return StepTest(
        t=record.t[start],
        size=size,
        samples=len(known),
        notes=_notes(response, count, (resting - level) / change),
        methods=[_tried(name, response, float(change / size)) for name in METHODS],
    )


def _step(u: Floats, t: Floats, at: float | None) -> tuple[int, int, int, int]:
    """Where the hold before it begins, its own start and stop, and how many steps there are."""
    moves = np.abs(np.diff(u))
    if not moves.any():
        raise InputError("u", "has no step: the record must begin before it")
    starts = 1 + np.flatnonzero(moves > STEP * moves.max())
    edges = np.array([0, *starts, len(u)])
    holds = np.diff(edges)[1:]
    # The first step is the likeliest to start from rest.
    chosen = int(
        (holds >= holds.max() / 2).argmax() if at is None else abs(t[starts] - at).argmin()
    )
    before, start, stop = edges[chosen : chosen + 3].tolist()
    return before, start, stop, len(starts)


def _response(t: Floats, y: Floats) -> Response:
    noise = DEVIATION_PER_MEDIAN * float(np.median(np.abs(np.diff(y, 2)))) / np.sqrt(6)
    noise = max(noise, float(np.std(np.diff(y[-len(y) // 4 :]))) / np.sqrt(2))
    if noise < QUIET:
        return Response(t, y, y, np.diff(y, append=y[-1]) / t[1], noise)
    rise = np.count_nonzero((y > 0.1) & (y < 0.63))
    wanted = int(SMOOTHING * rise * min(np.sqrt(100 * noise), 2))
    window = min(max(wanted, SHORTEST_WINDOW), len(y) - 1, LONGEST_WINDOW) | 1
    smooth, slope = (savgol_filter(y, window, 2, deriv, t[1]) for deriv in (0, 1))
    return Response(t, y, smooth, slope, noise)


def _tried(name: str, response: Response, gain: float) -> StepMethod:
    try:
        with np.errstate(all="ignore"):
            form = METHODS[name](response)
    except UnsuitedError as error:
        return StepMethod(method=name, note=str(error))
    return StepMethod(
        method=name,
        kind=form.kind,
        gain=form.gain * gain,
        time_constants=form.time_constants(),
        damping=form.damping or None,
        dead_time=form.dead_time,
        fit=percent(response.y, response.y - form.step(response.t)),
    )


def _notes(response: Response, steps: int, resting: Floats) -> list[str]:
    notes = [f"The record has {steps} steps; `loopid fit` would use them all."] * (steps > 1)
    early, late = np.array_split(response.y[-len(response.y) // 4 :], 2)
    by_chance = UNSETTLED_DEVIATIONS * response.noise / np.sqrt(len(late))
    if 2 * abs(late.mean() - early.mean()) > max(UNSETTLED, by_chance):
        notes.append("The response has not settled, so only an integrator or a fit can be right.")
    drift = abs(np.nan_to_num(resting[-1] - resting[0]))
    if drift > max(UNSETTLED / 2, RESTLESS_DEVIATIONS * response.noise):
        notes.append("The output was still moving before the step, which misleads every method.")
    if response.noise * LEAST_SIGNAL > 1:
        notes.append("The response is under six times the noise: make a larger step.")
    return notes
