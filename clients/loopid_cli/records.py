"""From the flags of `fit` and `replay` to each loop's spec and samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import orjson
from pydantic import ValidationError

from loopid import Arx, InputError, LoopSpec, Regression
from loopid.errors import first_mistake
from loopid.specs.base import MAX_INPUTS
from loopid_cli import display
from loopid_cli.flags import Flags
from loopid_tags.files.options import ReadOptions
from loopid_tags.mapping import LOOP, LoopTags, Plant, read_plant, read_section
from loopid_tags.recording import read_bytes

if TYPE_CHECKING:
    from loopid_tags.files.reader import Export, Record


@dataclass(frozen=True)
class Records:
    """By loop id. Of `many` loops, one that cannot be read is in `failures` and stops no other."""

    loops: dict[str, "Record"]
    failures: dict[str, InputError]
    many: bool
    notes: list[str]
    measured: str = ""  # the tag of a single loop's output


def load(flags: Flags) -> Records:
    """Read the file, and say on stderr what was read and skipped."""
    y, *others = flags.y or [""]
    if others:
        raise InputError("--y", "takes one column here; `loopid fit` takes several, for a matrix")
    plant = _plant(flags, y)
    export = _read(flags)
    if plant is None:
        loops, tag = {"": _one_loop(export, flags, y)}, export.tag(y, "--y")
        records = Records(loops, {}, many=False, notes=export.notes, measured=tag.name)
    else:
        records = Records({}, {}, many=True, notes=export.notes)
        for loop in export.loops(plant):
            try:
                records.loops[loop.id] = _plant_loop(export, flags, plant, loop)
            except InputError as error:
                records.failures[loop.id] = error
        if not records.loops:
            raise next(iter(records.failures.values()))
    display.show_notes(export.notes)
    return records


def load_unit(flags: Flags) -> dict[str, "Record"]:
    """A record for each --y, by its tag. All have the same inputs, named after their columns."""
    if flags.plant or any(LOOP in tag for tag in (*(flags.u or ()), *(flags.y or ()))):
        raise InputError("--y", f"name each column of a matrix, with no --plant and no {LOOP}")
    export, loops = _read(flags), dict[str, "Record"]()
    for y in flags.y or [""]:
        record, name = _one_loop(export, flags, y, is_named=True), export.tag(y, "--y").name
        if loops.setdefault(name, record) is not record:
            raise InputError("--y", f"names {name} twice")
    display.show_notes(list(dict.fromkeys(export.notes)))
    return loops


def _read(flags: Flags) -> "Export":
    # The reader brings in pyarrow, which the other commands have no use for.
    from loopid_tags.files.reader import read_file

    with _as_flags():
        options = ReadOptions(**{name: getattr(flags, name) for name in ReadOptions.model_fields})
    data = read_bytes(flags.file)
    with display.progress() as bar:
        task = bar.add_task("Reading", total=1)
        return read_file(
            data, flags.file.name, options, lambda share: bar.update(task, completed=share)
        )


@contextmanager
def _as_flags() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        mistake = first_mistake(error.errors())
        raise InputError(f"--{mistake.field.replace('_', '-')}", mistake.message) from None


def _plant(flags: Flags, y: str) -> Plant | None:
    if flags.plant:
        if flags.u or y or flags.sp or flags.mode or flags.running:
            raise InputError(
                "--plant", "names the tags itself: leave out --u, --y, --sp, --mode and --running"
            )
        return read_plant(flags.plant)
    if not any(LOOP in tag for tag in (*(flags.u or ()), y)):
        return None
    if not flags.u or LOOP not in y:
        raise InputError("--y", f"many loops need a --u, and {LOOP} in --y")
    names = [tag.replace(LOOP, "").strip("._/ ") for tag in flags.u]
    spec = parse_spec(flags.spec, names, flags.sample_time)
    inputs = dict(zip(spec.inputs, flags.u, strict=True))
    loop = {"u": inputs, "y": y, "sp": flags.sp, "mode": flags.mode, "running": flags.running}
    return read_section(Plant, {"loops": [loop]}, "pattern")


def _one_loop(export: "Export", flags: Flags, y: str, *, is_named: bool = False) -> "Record":
    """A lone input is called u, unless it `is_named` after its column as several are."""
    if not flags.u or not y:
        guess = export.preview().guess
        hint = f", perhaps as --u {guess.u!r} --y {guess.y!r}" if guess.u and guess.y else ""
        raise InputError("--y" if flags.u else "--u", f"is needed{hint}; {export.contents}")
    names = [export.tag(column, "--u").name for column in flags.u]
    defaults = {"inputs": _input_names(names)} if is_named else None
    spec = parse_spec(flags.spec, names, flags.sample_time, defaults)
    return export.record(flags.u, y, flags.sp, flags.mode, spec, running=flags.running)


def _plant_loop(export: "Export", flags: Flags, plant: Plant, loop: LoopTags) -> "Record":
    spec = parse_spec(flags.spec, list(loop.inputs), flags.sample_time, loop.spec_fields)
    u = [loop.inputs.get(name, tag) for name, tag in zip(spec.inputs, loop.needed[1:], strict=True)]
    return export.record(
        u,
        loop.y,
        loop.sp,
        loop.mode,
        spec,
        running=loop.running,
        plant=plant,
        auto_values=loop.auto_values,
    )


def parse_json(text: str, flag: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(flag, f"is not JSON: {error}") from None


def parse_spec(
    text: str | None,
    inputs: list[str],
    sample_time: float | None,
    defaults: dict[str, Any] | None = None,
) -> LoopSpec:
    fields = parse_json(text or "{}", "--spec")
    if not isinstance(fields, dict):
        raise InputError("--spec", "must be a JSON object")
    fields = (defaults or {}) | fields
    if len(inputs) > 1:
        fields.setdefault("inputs", _input_names(inputs))
    if sample_time is not None:
        with _as_flags():
            fields["sample_time"] = LoopSpec(sample_time=sample_time).sample_time
    try:
        spec = LoopSpec.model_validate(fields)
    except ValidationError as error:
        raise InputError("--spec", str(first_mistake(error.errors()))) from None
    if len(spec.inputs) != len(inputs):
        raise InputError("--u", f"the spec has {len(spec.inputs)} inputs: give --u for each")
    return spec


def _input_names(columns: list[str]) -> list[str]:
    """The columns' own names, unless a spec cannot hold them."""
    try:
        model = Regression() if len(columns) > MAX_INPUTS else Arx()
        return LoopSpec(inputs=columns, model=model).inputs
    except ValidationError:
        return [f"u{number}" for number in range(1, len(columns) + 1)]
