"""A loop's state as bytes. docs/storage.md describes the format."""

import struct
import zlib
from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np
from pydantic import ValidationError

from loopid.arrays import Struct
from loopid.engine.inspection.findings import check_findings
from loopid.engine.inspection.fits import checked_fits
from loopid.engine.inspection.history import check_history
from loopid.engine.inspection.row import check_row
from loopid.engine.migration import migrated, old_dtype
from loopid.engine.shape import Shape, digest_of, shape_of
from loopid.errors import StateError
from loopid.history.record import is_current, page_slots_in_use
from loopid.reports.alerts import KeptAlert
from loopid.reports.process import Findings
from loopid.specs.loop import LoopSpec

FORMAT = 3
MAGIC = b"loopid\r\n"
# A state has a section for each page slot and a few more, so a count beyond this is damage.
MOST_SECTIONS = 1024
# Magic, format, checksum of all that follows, layout digest, number of sections.
_HEADER = struct.Struct("<8sIIII")
# The offset of the first byte after the checksum.
_CHECKED_FROM = 16
# A section's name, and the length of its content.
_SECTION = struct.Struct("<16sI")


ALERTS = "alerts"
FINDINGS = "findings"


def alerts_section(alerts: list[KeptAlert]) -> dict[str, bytes]:
    """For a server's checkpoint, so that a start need not read the findings to list them."""
    if not alerts:
        return {}
    return {ALERTS: Findings(alerts=alerts).model_dump_json(include={"alerts"}).encode()}


def read_findings(data: bytes | None) -> Findings:
    try:
        return Findings.model_validate_json(data) if data else Findings()
    except ValidationError as error:
        raise StateError("the state is damaged: its findings cannot be read") from error


@cache
def page_name(page_slot: int) -> str:
    """The name under which the page in this page slot is stored."""
    return f"page{page_slot}"


def encode(spec: LoopSpec, row: Struct, attachments: Mapping[str, bytes]) -> bytes:
    """The spec, the state, and named attachments such as pages of history."""
    sections = {
        "spec": spec.model_dump_json().encode(),
        "row": row.tobytes(),
        **dict(sorted(attachments.items())),
    }
    parts = [struct.pack("<II", shape_of(spec).digest, len(sections))]
    for name, content in sections.items():
        parts += [_SECTION.pack(name.encode(), len(content)), content]
    body = b"".join(parts)
    return MAGIC + struct.pack("<II", FORMAT, zlib.crc32(body)) + body


def decode(data: bytes) -> tuple[LoopSpec, Struct, dict[str, bytes]]:
    """The reverse of `encode`, for bytes that we wrote ourselves. Raises StateError.

    A row of an older format comes back in the present one.
    """
    if len(data) < _HEADER.size or not data.startswith(MAGIC):
        raise StateError("this is not the exported state of a loop")
    _, version, checksum, digest, count = _HEADER.unpack_from(data)
    if not 1 <= version <= FORMAT:
        raise StateError(
            f"the state has format {version}, and this loopid reads up to {FORMAT}: upgrade it"
        )
    if zlib.crc32(memoryview(data)[_CHECKED_FROM:]) != checksum:
        raise StateError("the state is damaged: its checksum does not match")
    try:
        sections = _sections(data, count)
        spec, shape = _spec(sections.pop("spec"))
        dtype = shape.dtype if version == FORMAT else old_dtype(shape, version)
        row = np.frombuffer(sections.pop("row"), dtype).reshape(())
    except (struct.error, KeyError, ValidationError, ValueError) as error:
        raise StateError("the state is damaged: its parts do not fit together") from error
    if digest != digest_of(dtype):
        raise StateError("the state was written with another layout than its format has")
    try:
        with np.errstate(all="ignore"):
            return spec, row if version == FORMAT else migrated(row, shape, spec), sections
    except (IndexError, OverflowError, ValueError) as error:
        raise StateError("the state is damaged: its trace of θ is out of range") from error


def decode_export(data: bytes) -> tuple[LoopSpec, Struct, dict[str, bytes]]:
    """`decode` for bytes from outside, which must be whole and safe to run kernels on."""
    spec, row, attachments = decode(data)
    check_row(spec, row)
    kept, pages = checked_fits(attachments), {}
    if FINDINGS in attachments:
        kept[FINDINGS] = attachments[FINDINGS]
        check_findings(spec, read_findings(kept[FINDINGS]))
    for page_slot in page_slots_in_use(row):
        name = page_name(page_slot)
        if not is_current(row, page_slot, attachments.get(name)):
            raise StateError("the state is damaged: a page of its history is missing")
        kept[name] = pages[page_slot] = attachments[name]
    check_history(row, pages)
    return spec, row, kept


def _sections(data: bytes, count: int) -> dict[str, bytes]:
    sections, position = {}, _HEADER.size
    for _ in range(min(count, MOST_SECTIONS)):
        name, size = _SECTION.unpack_from(data, position)
        position += _SECTION.size + size
        sections[name.rstrip(b"\0").decode()] = data[position - size : position]
    return sections


@lru_cache(maxsize=256)
def _spec(text: bytes) -> tuple[LoopSpec, Shape]:
    spec = LoopSpec.model_validate_json(text)
    return spec, shape_of(spec)
