"""θ and the root of P as users see them, straight from a pool's arrays, for any number of loops."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Structs
from loopid.kernels.binding import bound
from loopid.kernels.compiled import any_layout, inline, kernel
from loopid.kernels.intrinsics import on_stack
from loopid.recursive.factor import back_substitute, root_column
from loopid.recursive.state import Factor

NO_ORIGIN = -1


class ThetaMaps(NamedTuple):
    """How θ maps to the user's, for each structure that a kind may choose, by two indices.

    The user's θ is `mapping @ theta + shift`. If the kernel subtracts an origin from each signal,
    the offset, which is last, then gains Σ origin·θ over the output's terms, less the same over
    the inputs', plus the output's origin.
    """

    mapping: Floats
    shift: Floats
    sizes: Ints  # Of the user's θ.
    signals: Ints  # Of each entry: 0 for the output, 1 + j for input j, or NO_ORIGIN.
    spans: Ints  # Of each row of `mapping`: the start and the end of the part that is not zero.

    @classmethod
    def of(cls, mapping: Floats, shift: Floats, sizes: Ints, signals: Ints) -> "ThetaMaps":
        is_used, columns = mapping != 0, np.arange(mapping.shape[-1])
        starts = np.where(is_used, columns, len(columns)).min(axis=-1, initial=len(columns))
        ends = np.where(is_used, columns + 1, 0).max(axis=-1, initial=0)
        return cls(mapping, shift, sizes, signals, np.stack([starts, ends], -1).astype(np.int64))


class Choices(NamedTuple):
    """Views of a pool's state, by row: the two indices into `ThetaMaps`, the origins and lanes."""

    first: Ints
    second: Ints
    output_origin: Floats
    input_origins: Floats
    lanes: Ints

    @classmethod
    def none(cls, rows: int) -> "Choices":
        """For a kind with one structure, and no origins."""
        first, second = np.zeros((2, rows), np.int64)
        return cls(
            first, second, np.zeros(rows), np.zeros((rows, 0)), np.zeros((rows, 0), np.int64)
        )


class Detail(IntEnum):
    """How much is read: θ alone, the diagonal of P too, or also its whole root."""

    THETA = 0
    DIAGONAL = 1
    ROOT = 2


class Estimates(NamedTuple):
    """By loop. P = root·rootᵀ in units of the noise variance. Only `sizes` entries count."""

    sizes: Ints
    groups: Ints  # The first index of its structure.
    orders: Ints  # The second, which alone decides the names of θ.
    lanes: Ints  # As in `Choices`.
    is_known: Ints  # Whether the samples or a prior determine θ.
    noise_variance: Floats  # NaN until the samples outnumber the parameters.
    theta: Floats
    diagonal: Floats
    root: Floats

    @staticmethod
    def layout(maps: ThetaMaps, choices: Choices, detail: Detail) -> np.dtype[np.void]:
        """Of one loop's fields, end to end."""
        return _layout(maps.mapping.shape[-1], choices.lanes.shape[1], detail)

    @classmethod
    def of(cls, records: Structs) -> "Estimates":
        return cls(*(records[name] for name in cls._fields))

    @classmethod
    def empty(cls, maps: ThetaMaps, choices: Choices, loops: int, detail: Detail) -> "Estimates":
        return cls.of(np.zeros(loops, cls.layout(maps, choices, detail)))


@cache
def _layout(size: int, inputs: int, detail: Detail) -> np.dtype[np.void]:
    shapes = {
        "lanes": (inputs,),
        "theta": (size,),
        "diagonal": (size * (detail >= Detail.DIAGONAL),),
        "root": (size, size * (detail >= Detail.ROOT)),
    }
    fields = zip(Estimates._fields, [np.int64] * 5 + [np.float64] * 4, strict=True)
    return np.dtype([(name, kind, shapes.get(name, ())) for name, kind in fields])


def fill(factors: Factor, rows: Ints, maps: ThetaMaps, choices: Choices, out: Estimates) -> None:
    """Fill `out` from these loops."""
    arguments = _arguments(factors, rows, maps, choices, out)
    any_layout(_read, arguments)(*arguments)


def reader(
    factors: Factor, rows: Ints, maps: ThetaMaps, choices: Choices, out: Estimates
) -> Callable[[], int]:
    """A call that does so from the loops as they then are. It gives the size of the last θ."""
    return bound(_read, *_arguments(factors, rows, maps, choices, out), any_layout=True)


def _arguments(
    factors: Factor, rows: Ints, maps: ThetaMaps, choices: Choices, out: Estimates
) -> tuple[Any, ...]:
    """In the order of `_read`, which is called without a check of them."""
    return factors.state, factors.pivots, factors.upper, rows, *maps, *choices, *out


@inline
def to_user(
    mapping: Floats,
    spans: Ints,
    signals: Ints,
    origins: Floats,
    size: int,
    raw: Floats,
    out: Floats,
) -> None:
    """Add `mapping @ raw` to `out`, and then the origins' part to its last entry."""
    for i in range(size):
        for k in range(spans[i, 0], spans[i, 1]):
            if mapping[i, k] != 0:
                out[i] += mapping[i, k] * raw[k]
    for i in range(size - 1):
        if signals[i] != NO_ORIGIN:
            out[size - 1] += origins[signals[i]] * out[i]


@kernel
def _read(
    states: Structs,
    pivots: Structs,
    upper: Floats,
    rows: Ints,
    mapping: Floats,
    shift: Floats,
    all_sizes: Ints,
    signals: Ints,
    spans: Ints,
    first: Ints,
    second: Ints,
    output_origin: Floats,
    input_origins: Floats,
    all_lanes: Ints,
    sizes: Ints,
    groups: Ints,
    orders: Ints,
    lanes: Ints,
    is_known: Ints,
    noise_variance: Floats,
    theta: Floats,
    diagonal: Floats,
    root: Floats,
) -> int:
    n, size = upper.shape[1], 0
    x, column, origins = on_stack(n), on_stack(n), on_stack(1 + input_origins.shape[1])
    for loop in range(len(rows)):
        row = rows[loop]
        a, b = first[row], second[row]
        groups[loop], orders[loop] = a, b
        size = sizes[loop] = all_sizes[a, b]
        origins[0] = output_origin[row]
        for j in range(input_origins.shape[1]):
            origins[1 + j], lanes[loop, j] = -input_origins[row, j], all_lanes[row, j]
        back_substitute(upper[row], x)
        for i in range(size):
            theta[loop, i] = shift[a, b, i]
        to_user(mapping[a, b], spans[a, b], signals[a, b], origins, size, x, theta[loop])
        if size and signals[a, b, 0] != NO_ORIGIN:
            theta[loop, size - 1] += origins[0]
        if not diagonal.shape[1]:
            continue
        state, rank = states[row], 0
        for k in range(n):
            diagonal[loop, k], rank = 0.0, rank + (pivots[row, k].d > 0)
        is_known[loop] = state.freedom > 0 or rank >= size
        noise_variance[loop] = state.noise or (
            state.squares / state.freedom if state.freedom > 0 else np.nan
        )
        for k in range(n):
            root_column(upper[row], pivots[row, k], k, x)
            column.fill(0.0)
            to_user(mapping[a, b], spans[a, b], signals[a, b], origins, size, x, column)
            for i in range(size):
                diagonal[loop, i] += column[i] * column[i]
            for i in range(size if root.shape[2] else 0):
                root[loop, i, k] = column[i]
    return size
