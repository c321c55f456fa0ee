"""What is made of an upload. These functions run in the worker process."""

from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field, ValidationError

from loopid.errors import InputError, first_mistake
from loopid.samples import Samples, parse_samples
from loopid.specs.base import MAX_REGRESSORS, Name
from loopid.specs.loop import Labels, LoopSpec
from loopid_tags.files.options import ReadOptions

if TYPE_CHECKING:
    from loopid_tags.files.export import Export

# An upload is read whole, so its size is bounded twice: as cells read, and as samples made of them.
# `loopid replay` sends a larger file in pieces.
MAX_CELLS = 10_000_000
MAX_SAMPLES = 2_000_000
# The server holds a preview until it is sent. That of the widest sheet takes a quarter of this.
MAX_PREVIEW_BYTES = 16 << 20
# Notes quote the file's names, which can be of any length and number.
MAX_NOTES, LONGEST_NOTE = 100, 5000
# The limit on a label of a spec.
LONGEST_LABEL = 200


class PreviewQuery(ReadOptions):
    name: str = Field(default="the file", max_length=200, description="For messages.")


class LoadQuery(PreviewQuery):
    u: list[str] = Field(min_length=1, max_length=MAX_REGRESSORS, description="Columns or tags.")
    y: str
    inputs: list[Name] = Field(
        default=[], max_length=MAX_REGRESSORS, description="A name for each u; else u1, u2, …"
    )
    sp: str | None = None
    mode: str | None = None
    running: str | None = None
    sample_time: float | None = Field(default=None, ge=1e-6, le=1e9)
    model: str | None = Field(
        default=None, max_length=40, description="The recursive model's kind, such as regression."
    )
    replace: bool = Field(default=False, description="Start an existing loop afresh.")


class Upload(NamedTuple):
    spec: LoopSpec
    samples: Samples
    notes: list[str]


def preview(data: bytes, query: PreviewQuery) -> bytes:
    """The preview as JSON, so that the server has no object to build for each column."""
    found = _read(data, query).preview().model_dump_json().encode()
    if len(found) > MAX_PREVIEW_BYTES:
        cause = f"the tags and first rows of {query.name} take over {MAX_PREVIEW_BYTES >> 20} MiB"
        raise InputError("file", f"{cause}: export fewer tags")
    return found


def load(data: bytes, query: LoadQuery) -> Upload:
    """A valid spec and checked samples, so that nothing is refused once the loop is made."""
    export = _read(data, query)
    numbered = ["u"] if len(query.u) == 1 else [f"u{i + 1}" for i in range(len(query.u))]
    inputs = query.inputs or numbered
    if len({*inputs} - {"y", "t"}) != len(query.u) or len(inputs) != len(query.u):
        raise InputError("inputs", "must give each u a name of its own, other than y and t")
    tags = dict(zip([*inputs, "y"], [*query.u, query.y], strict=True))
    flags = {signal: "--y" if signal == "y" else "--u" for signal in tags}
    units = {tag: export.tag(tag, flags[signal]).unit for signal, tag in tags.items() if tag}
    try:
        labels = Labels(
            description=f"From {query.name}",
            tags={signal: tag[:LONGEST_LABEL] for signal, tag in tags.items()},
            units={
                signal: unit[:LONGEST_LABEL]
                for signal, tag in tags.items()
                if (unit := units.get(tag))
            },
        )
        fields = {"inputs": inputs, "sample_time": query.sample_time, "labels": labels}
        spec = LoopSpec.model_validate({**fields, "model": {"kind": query.model or "arx"}})
    except ValidationError as error:
        first = error.errors()[0]  # of no one field, if the inputs do not suit the kind
        raise first_mistake([{**first, "loc": first["loc"] or ("u",)}]) from None
    record = export.record(
        query.u, query.y, query.sp, query.mode, spec, running=query.running, max_samples=MAX_SAMPLES
    )
    notes = [note[:LONGEST_NOTE] for note in export.notes[:MAX_NOTES]]
    return Upload(record.spec, parse_samples(record.fields()), notes)


def _read(data: bytes, query: PreviewQuery) -> "Export":
    from loopid_tags.files.reader import read_file  # PyArrow is large, and the server needs none

    return read_file(data, query.name, query, max_cells=MAX_CELLS)
