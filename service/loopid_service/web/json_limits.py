"""Refusing JSON that would take far more memory to parse than its size suggests."""

import numpy as np

from loopid.errors import InputError

# A week of t, u and y at 1 Hz is 1.8 million.
MAX_VALUES = 2_100_000
# A prior covariance of the largest model has 16,384.
MAX_SPEC_VALUES = 20_000
# Arrays, objects and keys together. A regression of 64 inputs, each with labels, bounds and a row
# of a prior, has about 350.
MAX_PARTS = 1024
# Text up to this size is cheap to parse, whatever it holds.
HARMLESS_BYTES = 128 << 10

_UNMARKED = bytes(set(range(256)) - set(b'"[{:,'))


def check_shape(text: str | bytes, most_values: int) -> None:
    data = text.encode() if isinstance(text, str) else text
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _UNMARKED), np.uint8)
    quotes = marks == ord('"')
    outside = ~(np.logical_xor.accumulate(quotes) | quotes)
    commas = np.count_nonzero(outside & (marks == ord(",")))
    if np.count_nonzero(outside) - commas > MAX_PARTS:
        raise InputError("body", f"has more than {MAX_PARTS} arrays, objects and keys")
    if commas >= most_values:
        raise InputError("body", f"has more than {most_values} values")
