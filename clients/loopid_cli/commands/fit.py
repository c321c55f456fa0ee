"""`loopid fit`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic_core import to_json

import loopid
from loopid.reports.codes import Code
from loopid_cli import display, pages, records, rows
from loopid_cli.choice import Choice, describe, with_choice
from loopid_cli.fitting import FittedRecord, fit_record, on_every_core
from loopid_cli.flags import Flags, with_flags
from loopid_cli.matrix_display import Export, matrix_printer
from loopid_cli.performance_display import show_performance, show_ranking
from loopid_cli.sources import tune_command

if TYPE_CHECKING:
    from loopid_tags.files.reader import Record


class Extra(StrEnum):
    """Methods of `Loop` whose reports can be added to the JSON."""

    CANDIDATES = "candidates"
    COVARIANCE = "covariance"
    EVENTS = "events"
    PARAMETERS = "parameters"
    RESIDUALS = "residuals"
    TIMELINE = "timeline"
    STEP = "step_response"
    EMPIRICAL = "empirical_response"
    IMPULSE = "impulse_response"
    FREQUENCY = "frequency_response"


# The extras that follow from the process model, and so from a choice of data.
RESPONSES = (Extra.STEP, Extra.EMPIRICAL, Extra.IMPULSE, Extra.FREQUENCY)
# The verdicts that no settings can cure, and what to do about them first.
BEFORE_TUNING = {
    "valve": "have the valve serviced",
    "sensor": "check the measurement",
    "saturated": "get the output off its limit",
}


@dataclass(frozen=True)
class _Output:
    """What was asked for. `plan` holds the inputs of a prediction, and `page` is the HTML file.

    That shows times in the `zone` in which the file was read.
    """

    as_json: bool
    extras: list[Extra]
    plan: Any
    page: Path | None
    zone: str | None


@with_flags
@with_choice
def fit(
    flags: Flags,
    choice: Choice,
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
        Path | None,
        typer.Option(help="Also write one self-contained HTML page, of one loop or of them all."),
    ] = None,
    rows_file: Annotated[
        Path | None,
        typer.Option("--rows", help="Also write θ and the prediction at each sample, as CSV."),
    ] = None,
    export: Export = None,
) -> None:
    """Judge a loop and identify its model from a file, or rank many loops, with no server.

    With a --y for each output of a unit, show its gain matrix and a pairing.
    """
    if len(flags.y or ()) > 1 or export is not None:
        of_one = {"--sp": flags.sp, "--mode": flags.mode, "--show": show, "--predict": plan}
        for flag, given in {**of_one, "--report": report, "--rows": rows_file}.items():
            if given:
                raise loopid.InputError(flag, "is for one loop: give one --y, and no --export")
        matrix_printer(export, as_json=as_json)(_fit_unit(flags, choice))
        return
    inputs = records.parse_json(plan, "--predict") if plan else None
    output = _Output(bool(as_json or show or plan), show or [], inputs, report, flags.time_zone)
    if report:
        pages.check_writable(report)
    if rows_file:
        pages.check_writable(rows_file, "--rows")
        if rows_file.exists() and flags.file.exists() and rows_file.samefile(flags.file):
            raise loopid.InputError("--rows", "would overwrite the file that is read")
    found = records.load(flags)
    if found.many and rows_file:
        raise loopid.InputError("--rows", "is for one loop: name its columns with --u and --y")
    if found.many:
        _fit_many(found, choice, output, flags.file.name)
        return
    [record] = found.loops.values()
    selection = choice.for_record(record)
    display.show_notes(describe(selection))
    fitted = fit_record(record, selection)
    reports = _reports(fitted, output)
    if report:
        title = f"{found.measured} in {flags.file.name}"
        tags = dict(zip(record.spec.inputs, flags.u or (), strict=False)) | {"y": found.measured}
        pages.write_loop(report, title, fitted, tags, found.notes, output.zone)
    if rows_file:
        rows.write(rows_file, record)
    if output.as_json:
        print(to_json(reports).decode())
    else:
        _show(fitted, reports)
        _show_next_step(fitted, partial(tune_command, flags, choice))


def _show(fitted: FittedRecord, reports: dict[str, Any]) -> None:
    """A file with no setpoint is most likely a test, which is made for its model."""
    timed, has_setpoint = not display.in_samples(fitted.process), fitted.record.sp is not None
    if has_setpoint:
        show_performance(fitted.performance, timed=timed)
    display.show_process(fitted.process, [] if fitted.selection.has_range else fitted.loop.events())
    if not has_setpoint:
        show_performance(fitted.performance, timed=timed)
    display.show_model(reports["model"], timed=timed)
    display.show_health(reports["health"])


def _show_next_step(fitted: FittedRecord, tune: Callable[..., str]) -> None:
    out, process, verdict = display.console(), fitted.process, fitted.performance.verdict
    doubt = next(iter(process.reasons), None)
    is_first_tunable = process.usable and process.grade not in display.NO_MODEL
    sure = [name for name, channel in process.inputs.items() if channel.grade == "trusted"]
    if is_first_tunable or sure:
        first = f"{BEFORE_TUNING[verdict]}, and then " if verdict in BEFORE_TUNING else ""
        out.print(f"Next: {first}get controller settings with", style="bold")
        out.print(f"  {tune() if is_first_tunable else tune('--input', sure[0])}", soft_wrap=True)
    elif verdict in BEFORE_TUNING:
        out.print(f"Next: {BEFORE_TUNING[verdict]}, as the verdict says", style="bold")
    elif doubt and doubt.code != Code.NO_PROCESS:
        step = "get a better record, as this one gives no settings"
        if verdict == "good":
            step = "nothing, as the loop does well. To get settings all the same:"
        out.print(f"Next: {step}", style="bold")
        out.print(f"  {doubt.message}")
        out.print("  If only a part of the file is a test, choose it: --start, --end, --exclude.")


def _fit_unit(flags: Flags, choice: Choice) -> loopid.MatrixReport:
    from loopid.matrix.join import MOST_OUTPUTS

    if len(flags.y or ()) > MOST_OUTPUTS:
        raise loopid.InputError("--y", f"a matrix has at most {MOST_OUTPUTS} outputs")
    chosen = {
        y: (record, choice.for_record(record)) for y, record in records.load_unit(flags).items()
    }
    display.show_notes(describe(next(iter(chosen.values()))[1]))
    return loopid.gain_matrix(on_every_core(_process_of, chosen))


def _process_of(chosen: tuple["Record", loopid.Selection]) -> loopid.ProcessReport:
    return fit_record(*chosen).process


def _fit_many(found: records.Records, choice: Choice, output: _Output, title: str) -> None:
    selections, failures = {}, dict(found.failures)
    for name, record in found.loops.items():
        try:
            selections[name] = choice.for_record(record)
        except loopid.InputError as error:
            failures[name] = refusal = error
    if not selections:
        raise refusal
    chosen = {name: (found.loops[name], selection) for name, selection in selections.items()}
    fitted = on_every_core(partial(_fit_and_report, output), chosen)
    reports = {name: printed for name, (printed, _) in fitted.items()}
    plant = loopid.rank_loops({name: printed["performance"] for name, printed in reports.items()})
    if output.page:
        evidence = {name: shown for name, (_, shown) in fitted.items()}
        pages.write_plant(output.page, title, plant, evidence, failures, found.notes, output.zone)
    if output.as_json:
        ranks = {line.id: line for line in plant.ranking}
        lines = [{"loop": name, **reports[name], "rank": ranks[name]} for name in reports]
        lines += [{"loop": name, "error": str(error)} for name, error in failures.items()]
        print(to_json(lines).decode())
    else:
        processes = {name: printed["process"] for name, printed in reports.items()}
        show_ranking(plant, processes, failures)


def _fit_and_report(
    output: _Output, chosen: tuple["Record", loopid.Selection]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What is printed of one loop, and what the page shows of it."""
    fitted = fit_record(*chosen)
    return _reports(fitted, output), pages.evidence_of(fitted) if output.page else {}


def _reports(fitted: FittedRecord, output: _Output) -> dict[str, Any]:
    loop, selection = fitted.loop, fitted.selection
    reports: dict[str, Any] = {
        "model": loop.model(),
        "process": fitted.process,
        "health": loop.health(),
        "performance": fitted.performance,
    }
    for extra in output.extras:
        method = getattr(loop, extra.value)
        reports[extra.value] = method(selection=selection) if extra in RESPONSES else method()
    if output.plan is not None:
        reports["prediction"] = loop.predict(output.plan, selection=selection)
    return reports
