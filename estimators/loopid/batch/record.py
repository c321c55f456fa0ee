"""The one container that every batch method takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.errors import InputError
from loopid.samples import NO_INPUTS

# Historians mark a missing value with a magnitude like this.
MARKER = 1e30


class Record:
    """Evenly spaced samples, with NaN or None for a missing value.

    `u` and `y` are each one sequence, a matrix with a column a signal, or a mapping by name.
    With the times `t`, the sample time is their usual step, and no model reaches across a gap.
    """

    def __init__(
        self, *, u: Any = NO_INPUTS, y: Any, t: Any = None, sample_time: float | None = None
    ) -> None:
        self.outputs, self.y = _signals("y", y, None)
        self.inputs, self.u = _signals("u", u, len(self.y))
        if sample_time is not None and not 0 < sample_time < MARKER:
            raise InputError("sample_time", "must be a positive number of seconds")
        index = np.arange(len(self.y))
        self.t: Floats = index.astype(float) * (sample_time or 1.0)
        if t is not None:
            self.t = _signals("t", t, len(index))[1][:, 0]
        steps = np.diff(self.t)
        if not (steps > 0).all():
            raise InputError("t", "must rise")
        self.sample_time = sample_time or (float(np.median(steps)) if len(steps) else 1.0)
        is_first = np.append(True, steps > 1.5 * self.sample_time)[: len(index)]
        # How many neighbours each sample has before it.
        self._age: Ints = index - np.maximum.accumulate(index * is_first)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Record":
        """Some of the samples, such as one half to fit and the other to validate."""
        u = dict(zip(self.inputs, self.u[part].T, strict=True))
        y = dict(zip(self.outputs, self.y[part].T, strict=True))
        return Record(u=u, y=y, t=self.t[part], sample_time=self.sample_time)


def lagged(record: Record, signal: int, lag: int, rows: slice = slice(None)) -> Floats:
    """Signal 0 is the only output, and the inputs follow. NaN before a gap or the start."""
    if len(record.outputs) != 1:
        raise InputError("y", f"this method takes one output, not {len(record.outputs)}")
    column = record.u[:, signal - 1] if signal else record.y[:, 0]
    index = np.arange(*rows.indices(len(record)))
    return np.where(record._age[index] >= lag, column[np.maximum(index - lag, 0)], np.nan)


def unbroken(record: Record) -> list[slice]:
    """The runs of neighbouring samples."""
    edges = [*np.flatnonzero(record._age == 0).tolist(), len(record)]
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]


def _signals(field: str, given: Any, length: int | None) -> tuple[list[str], Floats]:
    try:
        if isinstance(given, Mapping):
            columns = [np.array(column, dtype=float) for column in given.values()]
            table = np.array(columns).T if columns else np.empty((length or 0, 0))
        else:
            table = np.array(given, dtype=float)
            table = table[:, None] if table.ndim == 1 else table
    except (TypeError, ValueError):
        raise InputError(field, "must be sequences of numbers, all of one length") from None
    if table.ndim != 2:
        raise InputError(field, "must be a sequence, a matrix or a mapping of sequences")
    if length is not None and len(table) != length:
        raise InputError(field, f"has {len(table)} values, but y has {length}")
    count = table.shape[1]
    names = [field] if count == 1 else [f"{field}{i + 1}" for i in range(count)]
    table = np.where(np.abs(table) < MARKER, table, np.nan)
    return [*map(str, given)] if isinstance(given, Mapping) else names, table
