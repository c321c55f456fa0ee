"""Reading a loop's process model, and what follows from it."""

from collections.abc import Mapping
from typing import Any, Literal

from loopid import (
    Event,
    FrequencyResponse,
    ProcessReport,
    Simulation,
    TimeResponse,
    Tuning,
    TuningReport,
)
from loopid.samples import convert
from loopid.specs.loop import ProcessKind
from loopid.specs.selection import SelectionLike, Time, TimeRanges
from loopid.specs.tuning import ExportFormat
from loopid_client import wire
from loopid_client.calls.call import Call, as_json, path_of, selection_query


def process(
    loop: str,
    kind: ProcessKind | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    exclude: TimeRanges = (),
    fit: str | None = None,
    fresh: bool = False,
) -> Call[ProcessReport]:
    """The process model: gain, lags and dead time, each with its 95 % interval.

    `kind`, `start`, `end` and `exclude` make a fit for this answer only, as in
    `loopid.Loop.process`. Give the same choice as `selection` to `tune`, `export`,
    `simulation`, `predict` or a response. A time is seconds, ISO 8601 or a datetime.

    Args:
        loop: The loop's id.
        kind: The form of model to fit; by default the spec's.
        start: Fit from this time on.
        end: Fit up to this time.
        exclude: Pairs of times, between which the samples are left out.
        fit: In place of those, the name of a saved fit, whose model is given as it was saved.
        fresh: Wait for a fit that takes in every sample so far. Otherwise the latest background
            fit answers.

    Returns:
        The model, with times in seconds and the gain in units of y per unit of u. `usable` and
        `trusted` grade it, and `reasons` say what is still unknown. While the data give no
        model, its `kind` is None.

    Raises:
        InputError: The kind, a time or a range is malformed.
        ServiceError: 404 if there is no such loop.
    """
    query = selection_query(
        {"kind": kind, "start": start, "end": end, "exclude": exclude, "fit": fit}
    )
    return Call("GET", path_of(loop, "/process"), as_json(ProcessReport), query | {"fresh": fresh})


def events(
    loop: str, *, after: int = 0, fresh: bool = False, retunings: bool = False
) -> Call[list[Event]]:
    """Changes of the plant, of trust in its model, and against the baseline.

    Args:
        loop: The loop's id.
        after: Only events with a higher id. When polling, give the last id that you saw.
        fresh: Wait for a fit that takes in every sample so far. Otherwise the latest background
            fit answers.
        retunings: Include changes of the controller's settings, whose code is `retuned`.

    Returns:
        The events, oldest first. The server keeps the latest 200.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    query = {"after": after, "fresh": fresh, "retunings": retunings}
    return Call("GET", path_of(loop, "/events"), as_json(list[Event]), query)


def pin_baseline(loop: str, *, force: bool = False, fit: str | None = None) -> Call[ProcessReport]:
    """Keep the present process model as the baseline that later ones are compared with.

    Args:
        loop: The loop's id.
        force: Pin the model although it is not trusted.
        fit: Pin the model of this saved fit, and not the present one.

    Returns:
        The pinned model.

    Raises:
        ServiceError: 404 if there is no such loop; 409 if it has no model, or one that is not
            trusted and `force` is not set.
    """
    query = {"force": force, "fit": fit}
    return Call("PUT", path_of(loop, "/baseline"), as_json(ProcessReport), query)


def baseline(loop: str) -> Call[ProcessReport]:
    """The process model that `pin_baseline` kept.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop; 409 if no model is pinned.
    """
    return Call("GET", path_of(loop, "/baseline"), as_json(ProcessReport))


def clear_baseline(loop: str) -> Call[None]:
    """Stop comparing the loop's models with a pinned one.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("DELETE", path_of(loop, "/baseline"), lambda _: None)


def step_response(
    loop: str,
    *,
    input: str | None = None,
    duration: float | None = None,
    points: int = 200,
    baseline: bool = False,
    selection: SelectionLike = None,
) -> Call[TimeResponse]:
    """The process model's response to a step of one unit in an input.

    Args:
        loop: The loop's id.
        input: The input's name; by default the first.
        duration: Seconds to cover; by default until the response has settled.
        points: How many points to return, from 2 to 10,000.
        baseline: Use the pinned model in place of the present one. Not with `selection`.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Returns:
        The change in y against seconds since the step, with its 95 % band.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no process model yet.
    """
    query = {"input": input, "duration": duration, "points": points, "baseline": baseline}
    query |= selection_query(selection)
    return Call("GET", path_of(loop, "/response/step"), as_json(TimeResponse), query)


def empirical_response(
    loop: str,
    *,
    input: str | None = None,
    duration: float | None = None,
    points: int = 200,
    selection: SelectionLike = None,
) -> Call[TimeResponse]:
    """The step response that the fitted samples show, with no form assumed.

    Where `step_response` leaves its band, the plant has dynamics that the model lacks.

    Args:
        loop: The loop's id.
        input: The input's name; by default the first.
        duration: Seconds to cover; by default until the model's response has settled.
        points: How many points to return, from 2 to 10,000.
        selection: A `loopid.Selection`, or a dict of its fields, to use the samples of that
            choice of data, or of that saved `fit`. See `process`.

    Returns:
        The change in y against seconds since a step of one unit, with its 95 % band.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no process model yet, or no
            longer retains the samples of its fit.
    """
    query = {"input": input, "duration": duration, "points": points, **selection_query(selection)}
    return Call("GET", path_of(loop, "/response/empirical"), as_json(TimeResponse), query)


def impulse_response(
    loop: str,
    *,
    input: str | None = None,
    duration: float | None = None,
    points: int = 200,
    baseline: bool = False,
    selection: SelectionLike = None,
) -> Call[TimeResponse]:
    """The process model's response to a unit impulse in an input.

    Args:
        loop: The loop's id.
        input: The input's name; by default the first.
        duration: Seconds to cover; by default until the response has settled.
        points: How many points to return, from 2 to 10,000.
        baseline: Use the pinned model in place of the present one. Not with `selection`.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Returns:
        The change in y against seconds since the impulse, with its 95 % band.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no process model yet.
    """
    query = {"input": input, "duration": duration, "points": points, "baseline": baseline}
    query |= selection_query(selection)
    return Call("GET", path_of(loop, "/response/impulse"), as_json(TimeResponse), query)


def frequency_response(
    loop: str,
    *,
    input: str | None = None,
    points: int = 200,
    baseline: bool = False,
    selection: SelectionLike = None,
) -> Call[FrequencyResponse]:
    """The process model's gain and phase against frequency, for a Bode plot.

    Args:
        loop: The loop's id.
        input: The input's name; by default the first.
        points: How many points to return, from 2 to 10,000.
        baseline: Use the pinned model in place of the present one. Not with `selection`.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Returns:
        Gain and phase with their 95 % bands, from well below the slowest dynamics up to the
        Nyquist frequency.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no process model yet.
    """
    query = {"input": input, "points": points, "baseline": baseline, **selection_query(selection)}
    return Call("GET", path_of(loop, "/response/frequency"), as_json(FrequencyResponse), query)


def simulation(
    loop: str, *, points: int = 2000, selection: SelectionLike = None
) -> Call[Simulation]:
    """The loop's retained history, beside the process model's simulation of it.

    While the loop has no process model, the history comes alone.

    Args:
        loop: The loop's id.
        points: The most points to return, from 2 to 10,000.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop.
    """
    query = {"points": points, **selection_query(selection)}
    return Call("GET", path_of(loop, "/simulation"), as_json(Simulation), query)


def predict(
    loop: str,
    u: Any,
    *,
    selection: SelectionLike = None,
    source: Literal["process", "recursive"] = "process",
) -> Call[TimeResponse]:
    """Predict the measurement over the next samples. The loop does not change.

    Args:
        loop: The loop's id.
        u: The input's value at each of the next samples. With several, a dict or a data frame.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.
        source: "process" for the process model, or "recursive" for θ and P as they stand, which
            serves any kind, a regression too, and waits for no fit.

    Returns:
        The predicted y, with a band for the model's uncertainty, the load and the noise.

    Raises:
        InputError: `u` or the selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no such model yet.
    """
    body = wire.encode_plan(convert({"u": u})["u"], None if source == "process" else source)
    path = path_of(loop, "/predict")
    return Call("POST", path, as_json(TimeResponse), selection_query(selection), body)


def tune(
    loop: str,
    tuning: Tuning | Mapping[str, Any] | None = None,
    *,
    fresh: bool = False,
    selection: SelectionLike = None,
) -> Call[TuningReport]:
    """Propose PI or PID settings from the process model.

    Args:
        loop: The loop's id.
        tuning: A `loopid.Tuning`, or a dict of its fields: the rule, the speed, the
            controller's form and units or its `block`, and its present settings. By default, PI
            by the SIMC rule, in the ideal form and in seconds. What is left out comes from the
            spec's `about`, or from a saved fit's own options.
        fresh: Wait for a fit that takes in every sample so far. Otherwise the latest background
            fit answers.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Returns:
        The settings with their stability margins and closed-loop responses, beside those of the
        present settings if they were given or the data show them, and a `replay` of both under
        the loop's own recent load.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no model, or one that is not
            usable and `tuning` does not set `force`; 422 if `tuning` is wrong.
    """
    given = tuning.given if isinstance(tuning, Tuning) else dict(tuning or {})
    query = {**given, "fresh": fresh, **selection_query(selection)}
    return Call("GET", path_of(loop, "/tuning"), as_json(TuningReport), query)


def export(
    loop: str, format: ExportFormat = "control", *, selection: SelectionLike = None
) -> Call[str]:
    """The process model as source code for another tool.

    Args:
        loop: The loop's id.
        format: `control` for python-control, `scipy` or `matlab`.
        selection: A `loopid.Selection`, or a dict of its fields, to use the model of that choice
            of data, or of that saved `fit`. See `process`.

    Raises:
        InputError: The selection is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no process model yet.
    """
    query = {"format": format, **selection_query(selection)}
    return Call("GET", path_of(loop, "/export"), bytes.decode, query)
