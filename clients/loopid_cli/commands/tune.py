"""`loopid tune` and `loopid export`."""

from collections.abc import Callable
from typing import Annotated, cast

import typer
from rich.table import Table

from loopid import ProcessReport, TuningReport
from loopid.reports.tuning import Assessment
from loopid.specs.tuning import ExportFormat, TuningOptions
from loopid.tuning.export import export as as_text
from loopid_cli import display
from loopid_cli.choice import Choice, with_choice
from loopid_cli.options import with_fields
from loopid_cli.sources import Source, with_source


def _figure(value: float | None, unit: str = "", otherwise: str = "–") -> str:
    return otherwise if value is None else f"{value:.3g}{unit}"


MEASURES: dict[str, Callable[[Assessment], str]] = {
    "gain margin": lambda settings: _figure(settings.gain_margin),
    "phase margin": lambda settings: _figure(settings.phase_margin, "°"),
    "delay margin": lambda settings: _figure(settings.delay_margin, " s"),
    "peak sensitivity": lambda settings: _figure(settings.peak_sensitivity, "", "UNSTABLE"),
    "  at worst": lambda settings: _figure(settings.worst_peak_sensitivity, "", "UNSTABLE"),
}
REPLAYED = {"replayed mean error": "mean_absolute_error", "  travel an hour": "travel_per_hour"}


@with_fields(TuningOptions)
@with_source
@with_choice
def tune(
    tuning: TuningOptions,
    source: Source,
    choice: Choice,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with responses.")] = False,
) -> None:
    """Propose PI or PID settings from a file, or from the process model of a server's loop."""
    report, process = source.tune(tuning, choice)
    if as_json:
        print(report.model_dump_json())
    else:
        show_settings(report, process)


@with_source
@with_choice
def export(
    source: Source,
    choice: Choice,
    form: Annotated[str, typer.Option("--format", help="control, scipy or matlab.")] = "control",
) -> None:
    """Print the process model of a file or a loop as python-control, SciPy or MATLAB source."""
    print(as_text(source.process(choice), cast(ExportFormat, form)), end="")


def show_settings(report: TuningReport, process: ProcessReport) -> None:
    sides = [settings for settings in (report.proposed, report.present) if settings]
    titles = ["proposed", "present, from the data" if report.present_identified else "present"]
    table = Table("", *titles[: len(sides)], box=None, pad_edge=False)
    terms = [{t.name: f"{t.value:.3g} {t.unit}" for t in settings.terms} for settings in sides]
    for name in dict.fromkeys(name for by_name in terms for name in by_name):
        table.add_row(name, *(by_name.get(name, "–") for by_name in terms), style="bold")
    table.add_row("action", *("reverse" if settings.kc > 0 else "direct" for settings in sides))
    for title, cell in MEASURES.items():
        table.add_row(title, *map(cell, sides))
    if replay := report.replay:
        for title, field in REPLAYED.items():
            figures = (getattr(side, field) for side in (replay.proposed, replay.present))
            table.add_row(title, *map(_figure, figures))
    out = display.console()
    if not report.usable:
        out.print("These come from a model that is NOT USABLE.", style="bold")
    elif not report.trusted:
        out.print("These come from a usable model, and allow for what it leaves in doubt.")
    for reason in () if report.trusted else process.reasons[:1]:
        out.print(f"  {reason.code}: {reason.message}")
    if report.block:
        out.print(report.block.title, style="bold")
    out.print(table)
    if report.block:
        out.print("These hold only if:", style="bold")
        for condition in (f"{report.block.action}.", *report.block.conditions):
            out.print(f"  {condition}")
    if report.replay:
        out.print(report.replay.message)
    for note in report.notes:
        out.print(note)
