"""Reports for a terminal. Users' text is never read as markup."""

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from loopid import Event, HealthReport, InputError, MatrixReport, ModelReport, ProcessReport, Reason
from loopid.reports.base import Interval
from loopid.reports.codes import Code
from loopid.reports.process import Channel, Graded

Timed = ProcessReport | MatrixReport

FIGURES = ("gain", "lag", "damping", "lead", "dead time")
# The grades of an input whose form and figures mean nothing, in words.
NO_MODEL = {"none": "no effect", "unknown": "not tested"}


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def progress() -> Progress:
    """A bar on stderr, if that is a terminal."""
    out = console(stderr=True)
    return Progress(console=out, transient=True, disable=not out.is_terminal)


def show_notes(notes: list[str]) -> None:
    for note in notes:
        console(stderr=True).print(note, style="dim", soft_wrap=True)


def number(value: float | None, digits: int = 4) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def in_samples(report: Timed) -> bool:
    """Whether the model's times are counts of samples, for want of a sample time."""
    return any(reason.code == Code.SAMPLE_TIME_ASSUMED for reason in report.reasons)


def _time_units(report: Timed) -> tuple[str, str]:
    """What follows a time, and what follows an integrator's gain."""
    return (" samples", "/sample") if in_samples(report) else (" s", "/s")


def _duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    units = ("days", 86_400), ("h", 3600), ("min", 60)
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    return f"{number(seconds / size, 3)} {unit}"


def show_model(model: ModelReport, *, timed: bool = True) -> None:
    out = console()
    shown = {"na", "nb", "nf", "nc", "nd", "nk", "degree", "hidden"}
    structure = model.model.model_dump(include=shown, exclude_none=True)
    orders = "".join(f", {name} {value}" for name, value in structure.items())
    out.print(f"Recursive model: {model.model.kind.upper()}{orders}", style="bold")
    spacing = f"{number(model.sample_time)} s apart" if timed else "with no times"
    out.print(f"  {model.samples} samples, {spacing}")
    if model.memory and model.sample_time:
        samples = f"{model.memory / model.sample_time:.0f} samples"
        out.print(f"  memory {f'{_duration(model.memory)}, {samples}' if timed else samples}")
    gains = model.dc_gain if isinstance(model.dc_gain, dict) else {"": model.dc_gain}
    for name, gain in gains.items():
        out.print(f"  gain{name and f' from {name}'} {number(gain)}")
    table = Table("parameter", "value", "std", box=None, padding=(0, 0, 0, 2))
    for name, value, std in zip(model.names, model.theta, model.std, strict=True):
        table.add_row(name, number(value, 6), number(std, 2))
    out.print(table)
    for point in model.gain_curve or ():
        if isinstance(point.u, float) and isinstance(point.gain, float):
            out.print(f"  at u = {number(point.u)}: y {number(point.y)}, gain {number(point.gain)}")


def show_health(health: HealthReport) -> None:
    out, fit = console(), health.fit
    out.print(f"Health: {health.status} (of the recursive model)", style="bold")
    if fit.simulation is not None and fit.one_step is not None:
        out.print(
            f"  fit {fit.simulation:.1f} % in simulation, {fit.one_step:.1f} % one step ahead"
        )
    show_reasons(health.reasons)


def interval(estimate: Interval, unit: str = "") -> str:
    return f"{estimate.value:.3g}{unit} ({estimate.low:.3g} to {estimate.high:.3g})"


def _guess(estimate: Interval, unit: str = "") -> str:
    return f"{float(f'{estimate.value:.2g}'):g}{unit}"


def grade(report: Graded) -> str:
    return "trusted" if report.trusted else "usable" if report.usable else "NOT USABLE"


def show_reasons(reasons: list[Reason]) -> None:
    for reason in reasons:
        console().print(f"  {reason.code}: {reason.message}")


def figures(channel: Channel, report: Timed, *, is_sure: bool) -> list[tuple[str, str]]:
    """One input's model, as each of `FIGURES` that it has with its text."""
    (time, rate), gain = _time_units(report), channel.gain
    rate = rate if channel.den[-1] == 0 else ""
    if gain is None or channel.grade == "unknown":
        return [("gain", NO_MODEL["unknown"])]
    if channel.grade == "none":
        return [("gain", f"within ±{max(-gain.low, gain.high):.2g}{rate}")]
    if not gain.value:  # it was left out of the fit, so its form says nothing
        return [("gain", "0")]
    parts: list[tuple[str, Interval | None, str]] = [("gain", gain, rate)]
    parts += [("lag", lag, time) for lag in channel.time_constant_intervals]
    parts += [("damping", channel.damping, ""), ("lead", channel.lead, time)]
    parts += [("dead time", channel.dead_time, time)]
    shown = interval if is_sure else _guess
    return [(label, shown(estimate, unit)) for label, estimate, unit in parts if estimate]


def _is_sure(process: ProcessReport, name: str) -> bool:
    """A fit's intervals hold only if its assumptions do, and a refusal says that they may not.

    `usable` speaks only for the first input, unless the report is from before inputs had grades.
    """
    grade, is_first = process.inputs[name].grade, name == next(iter(process.inputs))
    return grade == "trusted" or (process.usable and (is_first or grade is None))


def show_process(process: ProcessReport, events: list[Event]) -> None:
    out, has_several = console(), len(process.inputs) > 1
    out.print(f"Process model: {grade(process)}", style="bold")
    for index, (name, channel) in enumerate(process.inputs.items()):
        is_sure = _is_sure(process, name)
        source = f" from {name} ({channel.grade or grade(process)})" if has_several else ""
        if channel.grade in NO_MODEL:
            out.print(f"  No model{source}")
        else:
            precision = "with 95 % intervals" if is_sure else "a guess that may be far off"
            out.print(f"  {str(channel.kind).upper()}{source}, {precision}")
        for label, text in figures(channel, process, is_sure=is_sure):
            out.print(f"    {label:10}{text}")
        if curve := channel.gain_curve if index else process.gain_curve:
            out.print("  gain by operating point")
        for local in curve:
            span = f"{number(local.u_low)} to {number(local.u_high)}"
            rate = _time_units(process)[1] * (channel.den[-1] == 0)
            out.print(f"    input {span:18} {(interval if is_sure else _guess)(local.gain, rate)}")
    if process.usable and process.fit is not None:
        out.print(f"  fit {process.fit:.1f} % over {process.fitted_samples} samples")
    show_reasons(process.reasons)
    for event in events:
        if event.code == "plant_changed":
            out.print(f"  at t = {number(event.t, 12)}: {event.message}")


def _value(estimate: Interval | None, unit: str = "") -> str:
    return number(estimate.value, 3) + unit if estimate else ""


def model_rows(loop: str, process: ProcessReport) -> list[tuple[str, str, str, str]]:
    """A name, the gain, the lags and the dead time for each input. A refused model has none."""
    rows = []
    for name, channel in process.inputs.items():
        cells = NO_MODEL.get(channel.grade or "", ""), "", ""
        if _is_sure(process, name) and channel.grade not in NO_MODEL:
            cells = (
                _value(channel.gain, _time_units(process)[1] if channel.den[-1] == 0 else ""),
                ", ".join(map(_value, channel.time_constant_intervals)),
                _value(channel.dead_time),
            )
        source = f" from {name} ({channel.grade or grade(process)})"
        rows.append((loop + source * (len(process.inputs) > 1), *cells))
    return rows or [(loop, "", "", "")]


def show_loops(
    reports: dict[str, tuple[ProcessReport, HealthReport]], failures: dict[str, InputError]
) -> None:
    """A row a loop, and a further one for each further input."""
    table = Table(box=None, pad_edge=False)
    untimed = any(in_samples(process) for process, _ in reports.values())
    times = [f"{name}, {'samples' if untimed else 's'}" for name in ("lags", "dead time")]
    for title in ("loop", "gain", *times, "fit, %", "model", "health", "why"):
        table.add_column(title)
    for loop, (process, health) in reports.items():
        codes = dict.fromkeys(reason.code for reason in (*process.reasons, *health.reasons))
        verdict = number(process.fit, 3), grade(process), health.status, " ".join(codes)
        for row in model_rows(loop, process):
            table.add_row(*row, *verdict)
    for loop, error in failures.items():
        table.add_row(loop, "", "", "", "", "none", "not read", error.message)
    show_table(table)


def show_table(table: Table) -> None:
    out = console()
    if not out.is_terminal:
        out.width = 1000  # so that a row stays one line
    out.print(table)
