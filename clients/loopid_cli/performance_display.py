"""How well a loop does, and what to fix first in a plant, for a terminal."""

import textwrap
from collections.abc import Mapping

from rich.table import Table

from loopid import InputError, ProcessReport
from loopid.reports.listing import headline
from loopid.reports.performance import ControllerEstimate, PerformanceReport, PlantReport
from loopid_cli import display
from loopid_cli.display import interval, number

# This many findings, groups and cascades are spelt out under a plant's table: about a screenful.
SPELT_OUT = 10
# A terminal with fewer columns has no room for the lags and the dead time.
WIDE = 110


def show_performance(performance: PerformanceReport, *, timed: bool = True) -> None:
    """A record that is not `timed` counts each sample as a second."""
    out, time = display.console(), " s" if timed else " samples"
    if not (word := headline(performance.verdict, next(iter(performance.reasons), None))):
        return
    titles = {"test": "Record: a test", "down": "Record: the unit is down"}
    out.print(titles.get(word, f"Verdict: {word}"), style="bold")
    lines = [reason.message for reason in performance.reasons]
    if performance.controller:
        lines.append(f"controller: {_settings(performance.controller, time)}")
    if performance.valve:
        lines.append(f"valve: stiction {interval(performance.valve.stiction)}")
    if cycle := performance.oscillation:
        lines.append(f"oscillation: ±{cycle.amplitude:.2g} every {number(cycle.period, 3)}{time}")
    if indices := _indices(performance, "an hour" if timed else "in 3600 samples"):
        lines.append(f"indices: {indices}")
    for line in lines:
        _print_indented(line)


def _settings(controller: ControllerEstimate, time: str) -> str:
    terms = [f"Kc {interval(controller.kc)}"]
    if controller.ti:
        terms.append(f"Ti {interval(controller.ti, time)}")
    if controller.td and controller.td.value:
        terms.append(f"Td {interval(controller.td, time)}")
    return ", ".join([*terms, f"{controller.action} acting"])


def _indices(found: PerformanceReport, hourly: str) -> str:
    """Those that are known and not zero."""
    figures = [
        (found.rms_error, "RMS error {:.3g}"),
        (found.manual_share, "{:.0%} in manual"),
        (found.saturated_share, "{:.0%} at a limit"),
        (found.travel_per_hour, f"travel {{:.4g}} {hourly}"),
        (found.reversals_per_hour, f"{{:.0f}} reversals {hourly}"),
        (found.harris_index, "Harris index {:.2f}"),
    ]
    return ", ".join(text.format(value).replace("%", " %") for value, text in figures if value)


def show_ranking(
    plant: PlantReport, processes: Mapping[str, ProcessReport], failures: Mapping[str, InputError]
) -> None:
    """A row a loop, the most urgent first, and then the first findings in full."""
    untimed = any(map(display.in_samples, processes.values()))
    times = [f"{name}, {'samples' if untimed else 's'}" for name in ("lags", "dead time")]
    out, table = display.console(), Table(box=None, pad_edge=False)
    figures = ["gain"] if out.is_terminal and out.width < WIDE else ["gain", *times]
    for title in ("loop", "verdict", "priority", "model", *figures, "note"):
        table.add_column(title, overflow="fold")
    for line in plant.ranking:
        process = processes[line.id]
        doubt = next((reason.code for reason in process.reasons), "")
        note = f"shaken by {line.source}" if line.source else doubt
        word = headline(line.verdict, line.reason)
        verdict = word, f"{line.priority:.0f}", display.grade(process).lower()
        for label, *cells in display.model_rows(line.id, process):
            table.add_row(label, *verdict, *cells[: len(figures)], note)
    for loop, error in failures.items():
        table.add_row(loop, "not read", "", "", *[""] * len(figures), error.message)
    display.show_table(table)

    faulty = [line for line in plant.ranking if line.priority and line.verdict != "unknown"]
    urgent = [line for line in faulty if not line.source]
    _spell_out(
        "Oscillating together",
        [f"{', '.join(group.loops)}: {group.message}" for group in plant.groups],
    )
    _spell_out(
        "Cascades",
        [f"{pair.primary} gives the setpoint of {pair.secondary}." for pair in plant.cascades],
    )
    _spell_out(
        "Fix first",
        [f"{line.id} ({line.verdict}): {line.reason.message}" for line in urgent if line.reason],
    )


def _spell_out(title: str, lines: list[str]) -> None:
    if lines:
        display.console().print(f"\n{title}", style="bold")
    for line in lines[:SPELT_OUT]:
        _print_indented(line)
    if len(lines) > SPELT_OUT:
        _print_indented(f"… and {len(lines) - SPELT_OUT} more; --report FILE shows them.")


def _print_indented(text: str) -> None:
    out = display.console()
    for line in textwrap.wrap(text, max(out.width - 2, 1), break_on_hyphens=False):
        out.print(f"  {line}", soft_wrap=True)
