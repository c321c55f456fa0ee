"""Records of any size as the messages of a stream. docs/storage.md describes them."""

import struct
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

import orjson

from loopid_service.cluster.connection import CHUNK
from loopid_service.cluster.stream import Message
from loopid_service.storage.framing import pack, unpack

# A message's place in its record, and the number of them.
_PLACE = struct.Struct("<HH")


class Record(NamedTuple):
    sequence: int  # of its last message
    head: dict[str, Any]
    parts: list[bytes]


def cut(subject: str, head: dict[str, Any], parts: Sequence[bytes]) -> list[Message]:
    """The messages, whose subjects are `subject` with their place added."""
    whole = pack([orjson.dumps(head), *parts])
    starts = range(0, len(whole), CHUNK)
    return [
        Message(f"{subject}{place}", _PLACE.pack(place, len(starts)) + whole[start : start + CHUNK])
        for place, start in enumerate(starts)
    ]


async def join(messages: AsyncIterator[Message]) -> AsyncIterator[Record]:
    """Skips the tail that a record leaves when a shorter one replaces it."""
    pieces: list[bytes] = []
    previous = 0
    async for subject, data, sequence in messages:
        place, count = _PLACE.unpack_from(data.ljust(_PLACE.size, b"\0"))
        if place == 0 or sequence != previous + 1:
            pieces = []
        if place == len(pieces):
            pieces.append(data[_PLACE.size :])
            previous = sequence
            if len(pieces) >= count:
                head, *parts = unpack(b"".join(pieces), f"message {sequence} ({subject})")
                yield Record(sequence, orjson.loads(head), parts)
