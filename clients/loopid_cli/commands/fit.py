"""`loopid fit`."""

from typing import Annotated

import orjson
import typer

import loopid
from loopid_cli import display, records


def fit(
    file: records.File,
    u: records.Inputs,
    y: records.Output,
    sp: records.Setpoint = None,
    time: records.Time = None,
    sample_time: records.SampleTime = None,
    spec: records.SpecJson = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Identify a model from a file, with no server."""
    record = records.load(file, u, y, sp, time, sample_time, spec)
    loop = loopid.Loop(record.spec)
    receipt = loop.update(**record.fields())
    if receipt.duplicates:
        note = f"Skipped {receipt.duplicates} rows whose time is not after the row before."
        display.console(stderr=True).print(note)
    model, health = loop.model(), loop.health()
    if as_json:
        reports = {"model": model, "health": health}
        print(orjson.dumps({name: r.model_dump() for name, r in reports.items()}).decode())
    else:
        display.show_model(model)
        display.show_health(health)
