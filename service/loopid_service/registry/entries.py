"""Journal entries: every change that can be made to loops, and its bytes."""

import struct
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import orjson

from loopid.arrays import Floats, Ints
from loopid.samples import Samples
from loopid.specs.loop import LoopSpec
from loopid_service.storage.framing import pack, unpack

_LENGTH = struct.Struct("<I")


@dataclass(slots=True, eq=False)
class Feed:
    """Samples: all for one loop, or one for each of `loops`."""

    loops: list[str]
    samples: Samples
    handles: Ints | None = None  # of the loops, if admission has found them all
    # Whether its sender is to be told of the loops as they are just after it, and what is then
    # told. The journal has neither.
    is_watched: bool = False
    figures: dict[str, list[Any]] | None = None


@dataclass(slots=True)
class Create:
    """Start loops afresh, in place of any with those ids."""

    loops: list[str]
    spec: LoopSpec


@dataclass(slots=True)
class Command:
    """A change to one loop.

    `import` carries an export, and `findings` and `labels` their JSON. `advance` carries the state
    after a backfill, with the pages of history that it closed. `steer` carries the state after a
    user has set θ or P, with the findings that record it. `correct` carries the spec and the state
    after a patch or a rewind, with the findings and the pages that change. `fit` carries the
    attachments of a saved fit, which are empty if it is deleted.
    """

    loop: str
    action: Literal[
        "delete",
        "freeze",
        "resume",
        "import",
        "advance",
        "steer",
        "correct",
        "findings",
        "labels",
        "fit",
    ]
    payload: bytes = b""


Entry: TypeAlias = Feed | Create | Command


def fit_entry(loop: str, attachments: dict[str, bytes]) -> Command:
    parts = [part for name, content in attachments.items() for part in (name.encode(), content)]
    return Command(loop, "fit", pack(parts))


def fit_attachments(entry: Command) -> dict[str, bytes]:
    parts = unpack(entry.payload, "a saved fit")
    return {name.decode(): content for name, content in zip(parts[::2], parts[1::2], strict=True)}


def encode(entry: Entry, *, is_watched: bool = False) -> bytes:
    """A length, a JSON header of that length, and a payload. `is_watched` is for another node."""
    header: dict[str, object]
    if isinstance(entry, Feed):
        columns, length, inputs = entry.samples
        shared = [isinstance(column, float) for column in columns]
        header = {"feed": entry.loops, "length": length, "inputs": inputs, "shared": shared}
        if is_watched:
            header["watched"] = True
        payload = [np.asarray(column, "<f8").tobytes() for column in columns]
    elif isinstance(entry, Create):
        header, payload = {"create": entry.loops, "spec": entry.spec.model_dump(mode="json")}, []
    else:
        header, payload = {"loop": entry.loop, "action": entry.action}, [entry.payload]
    return _joined(header, *payload)


def decode(data: bytes) -> Entry:
    header, payload = _split(data)
    if "create" in header:
        return Create(header["create"], LoopSpec.model_validate(header["spec"]))
    if "action" in header:
        return Command(header["loop"], header["action"], payload)
    values, length, inputs = np.frombuffer(payload, "<f8"), header["length"], header["inputs"]
    columns: list[float | Floats] = []
    for shared in header["shared"]:
        columns.append(float(values[0]) if shared else values[:length])
        values = values[1 if shared else length :]
    samples = Samples(columns, length, None if inputs is None else tuple(inputs))
    return Feed(header["feed"], samples, is_watched="watched" in header)


def loops_of(data: bytes) -> tuple[list[str], bool]:
    """The loops of an entry that may not decode, and whether it ends the lives that they had."""
    header, _ = _split(data)
    if "action" in header:
        return [header["loop"]], header["action"] in ("import", "delete")
    return (header["create"], True) if "create" in header else (header["feed"], False)


def narrowed(data: bytes, wanted: Container[str]) -> bytes | None:
    """The part of an entry that concerns these loops, if it has one."""
    loops, _ = loops_of(data)
    places = [place for place, loop in enumerate(loops) if loop in wanted]
    if len(places) in (0, len(loops)):
        return data if places else None
    (header, _), loops = _split(data), [loops[place] for place in places]
    if "create" in header:
        return _joined(header | {"create": loops})
    scan = decode(data)
    assert isinstance(scan, Feed)
    return encode(Feed(loops, scan.samples.take(np.array(places))))


def _joined(header: dict[str, Any], *payload: bytes) -> bytes:
    text = orjson.dumps(header)
    return b"".join([_LENGTH.pack(len(text)), text, *payload])


def _split(data: bytes) -> tuple[dict[str, Any], bytes]:
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    return orjson.loads(data[_LENGTH.size : end]), data[end:]
