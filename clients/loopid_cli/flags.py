"""The flags that `fit` and `replay` share. Each command takes them as one `Flags`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

_COLUMNS = "Columns: a name, a tag, the end of one, or a number from 1"
_READING = "Reading, where the file is ambiguous"


def _column(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=_COLUMNS)


def _reading(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=_READING)


@dataclass(frozen=True)
class Flags:
    file: Annotated[Path, typer.Argument(help="Delimited text, a workbook or Parquet.")]
    u: Annotated[list[str] | None, _column("--u", "Input. Repeatable.")] = None
    y: Annotated[str | None, _column("--y", "Measurement; '{loop}.PV' for many loops.")] = None
    sp: Annotated[str | None, _column("--sp", "Setpoint.")] = None
    mode: Annotated[str | None, _column("--mode", "Controller mode; 0 is manual.")] = None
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
    sheet: Annotated[str | None, _reading("--sheet", "A name, or a number from 1.")] = None
    header_line: Annotated[
        int | None, _reading("--header-line", "The line of the names; 0 for none.")
    ] = None
    quality: Annotated[
        str | None,
        _reading("--quality", "opc, opc-ua, ignition, wonderware, wincc, ip21 or ignore."),
    ] = None


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Flags` in place of the command's first parameter."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(Flags(**{field.name: given.pop(field.name) for field in fields(Flags)}), **given)

    _, *own = inspect.signature(command).parameters.values()
    every = [*inspect.signature(Flags).parameters.values(), *own]
    run.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    return run
