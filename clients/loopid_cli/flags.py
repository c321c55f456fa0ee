"""The flags of the commands that read a file. Each command takes them as one `Flags`."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]

_COLUMNS = "Columns: a name, a tag, the end of one, or a number from 1"
READING = "Reading, where the file is ambiguous"


def _column(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=_COLUMNS)


def _reading(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=READING)


@dataclass(frozen=True)
class Flags:
    file: Annotated[
        Path, typer.Argument(help="Text, JSON, a workbook, Parquet or MAT; may be zipped.")
    ]
    u: Annotated[list[str] | None, _column("--u", "Input. Repeatable.")] = None
    y: Annotated[
        list[str] | None,
        _column("--y", "Measurement; '{loop}.PV' for many loops. Repeat it in `fit` for a matrix."),
    ] = None
    sp: Annotated[str | None, _column("--sp", "Setpoint.")] = None
    mode: Annotated[str | None, _column("--mode", "Controller mode; 0 is manual.")] = None
    running: Annotated[str | None, _column("--running", "Unit's state; 0 is down.")] = None
    time: Annotated[str | None, _column("--time", "Time, or 'none'. Else the file's own.")] = None
    plant: Annotated[Path | None, typer.Option(help="A plant file that names the loops.")] = None
    sample_time: Annotated[float | None, typer.Option(help="Seconds between samples.")] = None
    spec: Annotated[str | None, typer.Option(help="The loop's spec, as JSON.")] = None
    interpolate: Annotated[
        bool, typer.Option("--interpolate", help="Join a compressed tag's values by lines.")
    ] = False
    date_order: Annotated[str | None, _reading("--date-order", "dmy, mdy or ymd.")] = None
    time_zone: Annotated[str | None, _reading("--time-zone", "Such as Europe/Berlin.")] = None
    time_unit: Annotated[
        str | None, _reading("--time-unit", "ns, us, ms, s, min, h, d or excel.")
    ] = None
    encoding: Annotated[str | None, _reading("--encoding", "Such as cp1251 or gbk.")] = None
    separator: Annotated[str | None, _reading("--separator", "A character, tab or space.")] = None
    decimal: Annotated[str | None, _reading("--decimal", "point or comma.")] = None
    sheet: Annotated[str | None, _reading("--sheet", "Or a zip's file: a name or number.")] = None
    header_line: Annotated[
        int | None, _reading("--header-line", "The line of the names; 0 for none.")
    ] = None
    quality: Annotated[
        str | None,
        _reading("--quality", "opc, opc-ua, ignition, wonderware, wincc, ip21 or ignore."),
    ] = None


def with_flags(command: Command) -> Command:
    """Show typer the fields of `Flags` in place of the command's parameter `flags`."""
    return expanded(command, "flags", parameters_of(Flags), Flags)


def parameters_of(group: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())


def expanded(
    command: Command, name: str, parameters: list[inspect.Parameter], build: Callable[..., object]
) -> Command:
    """Show typer `parameters` in place of the one called `name`, which `build` makes of them."""

    @functools.wraps(command)
    def run(*leading: Any, **given: Any) -> None:
        group = build(**{parameter.name: given.pop(parameter.name) for parameter in parameters})
        command(*leading, **{name: group}, **given)

    every = [
        shown.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in parameters_of(command)
        for shown in (parameters if parameter.name == name else [parameter])
    ]
    run.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    return run


def as_typed(group: Any) -> Iterator[tuple[str, str | None]]:
    """The flags that were given of a group, each with its value unless it is a switch."""
    for field in fields(group):
        value, flag = getattr(group, field.name), f"--{field.name.replace('_', '-')}"
        if value is True:
            yield flag, None
        elif value is not None and value is not False:
            yield from ((flag, str(each)) for each in (value if type(value) is list else [value]))
