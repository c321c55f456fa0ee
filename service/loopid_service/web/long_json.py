"""Parsing the long arrays of a JSON object in pieces.

One call of the parser keeps the interpreter for as long as it runs, even in a thread. Between
pieces, the event loop gets its turn.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from loopid_service.web.json_limits import MAX_PARTS, MAX_VALUES, check_shape

# Bytes that are parsed in about half a millisecond.
PIECE = 48 << 10
# The key of the object that stands for a long array while the rest of the text is parsed.
_STAND_IN = "\0"
# A plant's scans name the same loops each time. So the latest lists are kept as they were parsed,
# within limits that hold them to about 60 MB.
KEPT_LISTS, MOST_KEPT_IDS, MOST_KEPT_BYTES = 4, 150_000, 4 << 20


def parse_in_pieces(data: bytes) -> Any:
    """Long arrays of numbers come as NumPy arrays, with NaN for null.

    A list of loops may be shared with other calls, and must not be changed.
    Returns None for text that is unusual or wrong, which an ordinary parse must then judge.
    """
    rest, arrays, done, end, values = [], list[Any](), 0, 0, 0
    try:
        for _ in range(MAX_PARTS):
            if (start := data.find(b"[", end)) < 0:
                break
            end = data.index(b"]", start)
            if end - start > PIECE:
                rest += [data[done:start], orjson.dumps({_STAND_IN: len(arrays)})]
                if _names_a_plant(data, start, end):
                    arrays.append(_kept_list(data[start + 1 : end]))
                else:
                    arrays.append(_array(data, start + 1, end, MAX_VALUES - values))
                done, values = end + 1, values + len(arrays[-1])
                if values > MAX_VALUES:
                    return None
        outline = b"".join([*rest, data[done:]])
        if outline.count(b"\\u0000") != len(arrays):
            return None
        check_shape(outline, MAX_VALUES - values)
        found = dict(enumerate(arrays))
        whole = _filled(orjson.loads(outline), found)
    except (ValueError, OverflowError):
        return None
    return None if found else whole


def _names_a_plant(data: bytes, start: int, end: int) -> bool:
    if not data.endswith((b'"loops":', b'"loops": '), 0, start) or end - start > MOST_KEPT_BYTES:
        return False
    return data.count(b",", start, end) < MOST_KEPT_IDS


@lru_cache(maxsize=KEPT_LISTS)
def _kept_list(items: bytes) -> Any:
    return _array(items, 0, len(items), MAX_VALUES)


def _array(data: bytes, start: int, end: int, most: int) -> Any:
    """Raises ValueError if a cut falls within a string, or the array is not flat."""
    is_numbers = all(data.find(mark, start, end) < 0 for mark in (b'"', b"t", b"f"))
    if any(data.find(mark, start, end) >= 0 for mark in (b"[", b"{")):
        raise ValueError
    pieces, count = list[Any](), 0
    while start <= end:
        cut = data.find(b",", min(start + PIECE, end), end)
        cut = end if cut < 0 else cut
        values = orjson.loads(b"[%b]" % data[start:cut])
        if not values or (count := count + len(values)) > most:
            raise ValueError
        pieces.append(np.array(values, float) if is_numbers else values)
        start = cut + 1
    return np.concatenate(pieces) if is_numbers else [item for piece in pieces for item in piece]


def _filled(value: Any, arrays: dict[int, Any]) -> Any:
    """With each array in its place. It takes them out of `arrays`."""
    if not isinstance(value, dict):
        return value
    if _STAND_IN in value:
        return arrays.pop(value[_STAND_IN])
    return {key: _filled(item, arrays) for key, item in value.items()}
