"""How the parts of a loop declare the arrays that they keep.

A loop's whole state is one numpy record, its *row*, made of named *blocks*. The row is stored byte
for byte, beside a checksum of its dtype. So the names, order, types and shapes of blocks and of
their fields are part of the stored format: to change one is to make a new format.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from loopid.arrays import Struct
from loopid.errors import StateError

# The types of state: little-endian on every machine, so that a stored row can be moved.
REAL = "<f8"
COUNT = "<i8"
# Far beyond any real count, and far enough from overflow for kernels to add to it.
MAX_COUNT = 2**61
# In bytes, on x86-64 and most ARM processors.
CACHE_LINE = 64

Arrays: TypeAlias = Mapping[str, Any]


def struct(**fields: str) -> np.dtype[np.void]:
    """A structured dtype with these fields in this order, each as a rule a `REAL` or a `COUNT`.

    Declare a field a line, with its meaning. A count is never negative, and a flag is a count that
    is 0 or 1. Every field starts at zero unless its owner's `start` sets it.
    """
    return np.dtype(list(fields.items()))


@dataclass(frozen=True)
class Block:
    """One array of a loop's state. A pool holds it with a leading axis over its loops.

    Kernels do not check their indices, so `limits` gives the largest value of every count that
    is used as one, and restored state is held to it.
    """

    name: str
    dtype: np.dtype[Any] | str
    shape: tuple[int, ...] = ()
    limits: Mapping[str, int] = field(default_factory=dict)


def unprefixed(name: str) -> str:
    """A kind with several estimators gives the blocks of the others a prefix, such as "state1_"."""
    return name.partition("_")[2] if name.startswith("state") else name


def row_dtype(blocks: Iterable[Block]) -> np.dtype[np.void]:
    """The dtype that holds all the blocks of one loop, end to end."""
    return np.dtype([(block.name, block.dtype, block.shape) for block in blocks])


def check_counts(blocks: Iterable[Block], row: Struct) -> None:
    """Raise StateError if a count would lead a kernel outside its arrays."""
    for block in blocks:
        values = row[block.name]
        for name in values.dtype.names or ():
            if values.dtype[name] == COUNT:
                counts = values[name]
                if np.any(counts < 0) or np.any(counts > block.limits.get(name, MAX_COUNT)):
                    raise StateError(f"the state is damaged: {block.name}.{name} is out of range")


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Zeros that start on a cache line, so that no vector access straddles two."""
    size = math.prod(shape) * dtype.itemsize
    if not size:
        return np.zeros(shape, dtype)
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
