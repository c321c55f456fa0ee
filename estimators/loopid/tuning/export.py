"""The process model as source text for other tools. Names never leave their quotes."""

from collections.abc import Iterable
from typing import get_args

from loopid.errors import InputError, NoModelError
from loopid.reports.process import Channel, ProcessReport
from loopid.specs.tuning import ExportFormat

_PYTHON = {
    "control": ("import control", "control.tf({num}, {den})"),
    "scipy": ("from scipy import signal", "signal.TransferFunction({num}, {den})"),
}


def export(process: ProcessReport, form: ExportFormat) -> str:
    """Raises `NoModelError` if there is no model."""
    if form not in get_args(ExportFormat):
        raise InputError("format", f"must be one of {', '.join(get_args(ExportFormat))}")
    if process.kind is None:
        why = process.reasons[0].message if process.reasons else ""
        raise NoModelError(f"There is no process model yet. {why}")
    verdict = "usable for tuning, NOT TRUSTED" if process.usable else "NOT TRUSTED"
    verdict = "trusted" if process.trusted else verdict
    title = f"A process model from loopid: {verdict}. Times are seconds."
    channels = process.inputs or {"u": process}
    if untested := [name for name, channel in channels.items() if channel.grade == "unknown"]:
        title += f" NOT TESTED, and given as zero: {untested!r}."
    if form == "matlab":
        return "\n".join([f"% {title}", *_matlab(channels), ""])
    return "\n".join([f"# {title}", *_python(channels, *_PYTHON[form]), ""])


def _dead_time(channel: Channel) -> float:
    return channel.dead_time.value if channel.dead_time else 0.0


def _python(channels: dict[str, Channel], imports: str, call: str) -> list[str]:
    lines = [imports, "", "# By input: the model without its dead time, and the dead time."]
    lines.append("parts = {")
    for name, channel in channels.items():
        undelayed = call.format(num=channel.num, den=channel.den)
        lines.append(f"    {name!r}: ({undelayed}, {_dead_time(channel)}),")
    lines += ["}", "# The same in one, with the dead time as a Padé approximant.", "plants = {"]
    for name, channel in channels.items():
        num, den = channel.rational()
        lines.append(f"    {name!r}: {call.format(num=num, den=den)},")
    return [*lines, "}", f"plant = plants[{next(iter(channels))!r}]"]


def _matlab(channels: dict[str, Channel]) -> list[str]:
    parts = ", ...\n    ".join(matlab_tf(channel, "InputDelay") for channel in channels.values())
    return [f"plant = [{parts}];", f"plant.InputName = {matlab_names(channels)};"]


def matlab_tf(channel: Channel, delay: str) -> str:
    return f"tf({channel.num}, {channel.den}, '{delay}', {_dead_time(channel)})"


def matlab_names(names: Iterable[str]) -> str:
    printable = ["".join(c if c.isprintable() else " " for c in name) for name in names]
    return "{" + ", ".join("'" + name.replace("'", "''") + "'" for name in printable) + "}"
