"""`loopid fit`."""

from enum import StrEnum
from typing import Annotated

import typer
from pydantic_core import to_json

import loopid
from loopid_cli import display, records


class Extra(StrEnum):
    """Methods of `Loop` whose reports can be added to the JSON."""

    CANDIDATES = "candidates"
    COVARIANCE = "covariance"
    EVENTS = "events"
    PARAMETERS = "parameters"
    RESIDUALS = "residuals"
    STEP = "step_response"
    IMPULSE = "impulse_response"
    FREQUENCY = "frequency_response"


def fit(
    file: records.File,
    u: records.Inputs,
    y: records.Output,
    sp: records.Setpoint = None,
    time: records.Time = None,
    sample_time: records.SampleTime = None,
    spec: records.SpecJson = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    show: Annotated[
        list[Extra] | None, typer.Option(help="Add a report to the JSON object. Repeatable.")
    ] = None,
    plan: Annotated[
        str | None,
        typer.Option("--predict", help="Add a prediction for these next inputs, as JSON."),
    ] = None,
) -> None:
    """Identify a model from a file, with no server."""
    record = records.load(file, u, y, sp, time, sample_time, spec)
    loop = loopid.Loop(record.spec)
    receipt = loop.update(**record.fields())
    if receipt.duplicates:
        note = f"Skipped {receipt.duplicates} rows whose time is not after the row before."
        display.console(stderr=True).print(note)
    model, process, health = loop.model(), loop.process(), loop.health()
    if as_json or show or plan:
        reports = {"model": model, "process": process, "health": health}
        extras = {extra.value: getattr(loop, extra.value)() for extra in show or ()}
        if plan:
            extras["prediction"] = loop.predict(records.parse_json(plan, "--predict"))
        print(to_json(reports | extras).decode())
    else:
        display.show_process(process, loop.events())
        display.show_model(model)
        display.show_health(health)
