"""The options that `fit` and `replay` share: from a file and its columns to a spec and samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import orjson
import typer
from pydantic import ValidationError

from loopid import InputError, LoopSpec
from loopid.arrays import Floats
from loopid.errors import first_mistake
from loopid_cli.delimited import read_table

File = Annotated[Path, typer.Argument(help="A delimited text file, a row per sample.")]
Inputs = Annotated[
    list[str], typer.Option("--u", help="Input column: a name, or a number from 1. Repeatable.")
]
Output = Annotated[str, typer.Option("--y", help="Measurement column.")]
Setpoint = Annotated[str | None, typer.Option("--sp", help="Setpoint column.")]
Time = Annotated[str | None, typer.Option("--time", help="Time column: seconds or ISO 8601.")]
SampleTime = Annotated[float | None, typer.Option(help="Seconds between samples.")]
SpecJson = Annotated[str | None, typer.Option("--spec", help="The loop's spec, as JSON.")]


@dataclass(frozen=True)
class Record:
    spec: LoopSpec
    t: Floats
    u: list[Floats]
    y: Floats
    sp: Floats | None

    def fields(self, part: slice = slice(None)) -> dict[str, Any]:
        """Keyword arguments for `Loop.update` or `Stream.send`."""
        u = {name: column[part] for name, column in zip(self.spec.inputs, self.u, strict=True)}
        sp = None if self.sp is None else self.sp[part]
        return {"t": self.t[part], "u": u, "y": self.y[part], "sp": sp}


def load(
    file: Path,
    u: list[str],
    y: str,
    sp: str | None,
    time: str | None,
    sample_time: float | None,
    spec_json: str | None,
) -> Record:
    table = read_table(file)
    names = [table.names[table.position(column, "--u")] for column in u]
    spec = parse_spec(spec_json, names, sample_time)
    if not table.rows:
        raise InputError("file", f"{file} has a header but no samples")
    count = len(table.rows)
    slots: Floats = np.arange(count, dtype=float) * (spec.sample_time or 1.0)
    t = table.column(time, "--time") if time else slots
    inputs = [table.column(column, "--u") for column in u]
    return Record(spec, t, inputs, table.column(y, "--y"), table.column(sp, "--sp") if sp else None)


def parse_json(text: str, flag: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(flag, f"is not JSON: {error}") from None


def parse_spec(text: str | None, inputs: list[str], sample_time: float | None) -> LoopSpec:
    fields = parse_json(text or "{}", "--spec")
    if not isinstance(fields, dict):
        raise InputError("--spec", "must be a JSON object")
    if len(inputs) > 1:
        fields.setdefault("inputs", inputs)
    if sample_time is not None:
        fields["sample_time"] = sample_time
    try:
        spec = LoopSpec.model_validate(fields)
    except ValidationError as error:
        raise InputError("--spec", str(first_mistake(error.errors()))) from None
    if len(spec.inputs) != len(inputs):
        raise InputError("--u", f"the spec has {len(spec.inputs)} inputs: give --u for each")
    return spec
