"""Several byte strings as one, with a checksum."""

import struct
import zlib
from collections.abc import Sequence

from loopid.errors import StateError

_NUMBER = struct.Struct("<I")


def pack(parts: Sequence[bytes]) -> bytes:
    """Each part behind its length, and a CRC-32 of all that at the end."""
    pieces, checksum = [], 0
    for part in parts:
        length = _NUMBER.pack(len(part))
        checksum = zlib.crc32(part, zlib.crc32(length, checksum))
        pieces += [length, part]
    return b"".join([*pieces, _NUMBER.pack(checksum)])


def unpack(data: object, what: str) -> list[bytes]:
    """The parts again. `what` names the data, for the error if it is damaged."""
    if not isinstance(data, bytes):
        raise StateError(f"{what} is damaged: it is not a byte string")
    end = len(data) - _NUMBER.size
    if end < 0 or _NUMBER.pack(zlib.crc32(memoryview(data)[:end])) != data[end:]:
        raise StateError(f"{what} is damaged: its checksum does not match")
    parts, position = [], 0
    while position < end:
        (length,) = _NUMBER.unpack_from(data, position)
        position += _NUMBER.size + length
        parts.append(data[position - length : position])
    return parts
