"""`loopid fit`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic_core import to_json

import loopid
from loopid_cli import display, records
from loopid_cli.flags import Flags, with_flags

if TYPE_CHECKING:
    from loopid_tags.files.reader import Record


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


@with_flags
def fit(
    flags: Flags,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON object; for many loops, a list.")
    ] = False,
    show: Annotated[
        list[Extra] | None, typer.Option(help="Add a report to the JSON object. Repeatable.")
    ] = None,
    plan: Annotated[
        str | None,
        typer.Option("--predict", help="Add a prediction for these next inputs, as JSON."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write one self-contained HTML page of evidence.")
    ] = None,
) -> None:
    """Identify a model, or one for each of many loops, from a file, with no server."""
    inputs = records.parse_json(plan, "--predict") if plan else None
    as_json = bool(as_json or show or plan)
    found = records.load(flags)
    if found.many and report:
        raise loopid.InputError("--report", "is of one loop: name its columns with --u and --y")
    if found.many:
        _fit_many(found, as_json, show or [], inputs)
        return
    [record] = found.loops.values()
    loop = _fed(record)
    reports = _reports(loop, record, show or [], inputs)
    if report:
        title = f"{found.measured} in {flags.file.name}"
        _write_report(report, title, loop, reports["process"], found.notes)
    if as_json:
        print(to_json(reports).decode())
    else:
        display.show_process(reports["process"], loop.events())
        display.show_model(reports["model"])
        display.show_health(reports["health"])


def _write_report(
    path: Path, title: str, loop: "loopid.Loop", process: loopid.ProcessReport, notes: list[str]
) -> None:
    from loopid_service.dashboard.report import render

    try:
        path.write_text(render(title, loop, process, notes), encoding="utf-8")
    except OSError as error:
        raise loopid.InputError("--report", f"cannot write {path}: {error.strerror}") from None
    display.show_notes([f"Wrote {path}."])


def _fit_many(found: records.Records, as_json: bool, show: list[Extra], plan: Any) -> None:
    with display.progress() as bar:
        fitted = {
            name: _reports(_fed(record), record, show, plan)
            for name, record in bar.track(found.loops.items(), description="Fitting")
        }
    if as_json:
        failed = {name: {"error": str(error)} for name, error in found.failures.items()}
        print(to_json([{"loop": name, **own} for name, own in (fitted | failed).items()]).decode())
    else:
        rows = {name: (own["process"], own["health"]) for name, own in fitted.items()}
        display.show_loops(rows, found.failures)


def _fed(record: "Record") -> "loopid.Loop":
    loop = loopid.Loop(record.spec)
    if skipped := loop.update(**record.fields()).duplicates:
        display.show_notes([f"Skipped {skipped} rows that fall on the sample before."])
    return loop


def _reports(loop: "loopid.Loop", record: "Record", show: list[Extra], plan: Any) -> dict[str, Any]:
    reports = {
        "model": loop.model(),
        "process": record.judge(loop.process()),
        "health": loop.health(),
    }
    extras = {extra.value: getattr(loop, extra.value)() for extra in show}
    if plan is not None:
        extras["prediction"] = loop.predict(plan)
    return reports | extras
