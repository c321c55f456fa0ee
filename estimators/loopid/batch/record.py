"""The one container that every batch method takes."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.errors import InputError
from loopid.samples import NEGLIGIBLE, NO_INPUTS
from loopid.times import MAX_TIME
from loopid.values.numbers import as_column, as_floats, as_seconds, as_times
from loopid.values.tables import index_times, named_columns, only_column

# Historians mark a missing value with a magnitude like this.
MARKER = 1e30
# A step of more sample times than this is nearer to two than to one, so a sample is missing.
GAP = 1.5


class Record:
    """Evenly spaced samples of a plant: what the batch methods take.

    A record does not resample, so put uneven samples on a grid first. It may have gaps, and no
    model reaches across one. Slice it to split it, as in `record[:500]`.

    Args:
        u: The inputs: one sequence, a matrix with a column for each, or a mapping by name. A
            data frame is a matrix, whose columns become u1, u2, …; `dict(frame)` keeps their
            names. Leave it out for a signal with no input.
        y: The outputs, likewise. Only `subspace` takes more than one. In both, NaN, None, NA, a
            masked value or a magnitude of 10³⁰ or more is a missing value.
        t: Rising times: seconds, ISO 8601, datetimes or timedeltas. Left out, the time index of
            pandas signals, if they have one. A step of over 1.5 sample times is a gap.
        sample_time: Seconds or a timedelta. Left out, the median step of `t`, or else 1.

    Attributes:
        u, y: Matrices with a row for each sample, and a column for each signal.
        inputs, outputs: The names of those columns.
        t, sample_time: In seconds.

    Raises:
        InputError: If the values are not numbers, the lengths or the time indexes differ, the
            times go back, or samples share a stamp.

    Example:
        >>> record = Record(u={"steam": [40, 50, 50]}, y=[80, None, 83], t=[0, 10, 20])
        >>> record.inputs, record.y.shape, record.sample_time, len(record[1:])
        (['steam'], (3, 1), 10.0, 2)
    """

    def __init__(
        self,
        *,
        u: Any = NO_INPUTS,
        y: Any,
        t: Any = None,
        sample_time: float | timedelta | None = None,
    ) -> None:
        self.outputs, self.y = _signals("y", y, None)
        self.inputs, self.u = _signals("u", u, len(self.y))
        if sample_time is not None:
            sample_time = as_seconds("sample_time", sample_time)
            if not 0 < sample_time < MARKER:
                raise InputError("sample_time", "must be a positive number of seconds")
        signals = _by_field("y", y) | _by_field("u", u)
        self.t: Floats = _times(t, signals, len(self.y), sample_time)
        index, steps = np.arange(len(self.y)), np.diff(self.t)
        self.sample_time = sample_time or (float(np.median(steps)) if len(steps) else 1.0)
        is_first = np.append(True, steps > GAP * self.sample_time)[: len(index)]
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
    named = named_columns(field, given)
    if named is None:
        table = as_floats(field, only_column(given), text=True)
        table = table[:, None] if table.ndim == 1 else table
    else:
        fields = _by_field(field, named)
        columns = [
            as_column(name, as_floats(name, only_column(column), text=True))
            for name, column in fields.items()
        ]
        if len({column.shape for column in columns}) > 1:
            raise InputError(field, "must be sequences of numbers, all of one length")
        table = np.array(columns).T if columns else np.empty((length or 0, 0))
    if table.ndim != 2:
        raise InputError(field, "must be a sequence, a matrix or a mapping of sequences")
    if length is not None and len(table) != length:
        raise InputError(field, f"has {len(table)} values, but y has {length}")
    count = table.shape[1]
    names = [field] if count == 1 else [f"{field}{i + 1}" for i in range(count)]
    names = list(named) if named and isinstance(given, Mapping) else names
    size = np.abs(table)
    return names, np.where(size < NEGLIGIBLE, 0.0, np.where(size < MARKER, table, np.nan))


def _by_field(field: str, given: Any) -> dict[str, Any]:
    """The signals of `u` or `y`, by the names that an error gives them."""
    if not isinstance(given, Mapping):
        return {field: given}
    return {f"{field}.{name}": column for name, column in given.items()}


def _checked_times(field: str, times: Floats, length: int) -> Floats:
    if times.shape != (length,):
        raise InputError(field, f"has {times.size} values, but y has {length}")
    if (beyond := np.abs(times) > MAX_TIME).any():
        which = f"value {beyond.argmax() + 1} is {times[beyond][0]:g}"
        raise InputError(field, f"must be seconds (not milliseconds) or dates, but {which}")
    steps = np.diff(times)
    if (back := steps < 0).any():
        place = int(back.argmax())
        cause = f"value {place + 2} is {-steps[place]:g} s before value {place + 1}"
        raise InputError(field, f"must rise, but {cause}: sort the samples by time")
    if (shared := steps == 0).any():
        place = int(shared.argmax())
        raise InputError(
            field,
            f"must rise, but values {place + 1} and {place + 2} share a stamp, and {shared.sum()} "
            f"of {length} repeat the one before. Drop the repeats; or, if the stamps are too "
            "coarse, give sample_time and no times",
        )
    return times.copy()


def _times(t: Any, signals: Mapping[str, Any], length: int, sample_time: float | None) -> Floats:
    if t is not None:
        return _checked_times("t", as_times("t", only_column(t), text=True), length)
    times = index_times(signals, sample_time)
    if times is None:
        return np.arange(length, dtype=float) * (sample_time or 1.0)
    times = _checked_times("index", times, length)
    if sample_time and length > 1:
        step = float(np.quantile(np.diff(times), 0.5, method="lower"))
        if not sample_time / GAP <= step <= sample_time * GAP:
            cause = f"is {sample_time:g} s, but the signals' time index steps by {step:g} s"
            raise InputError("sample_time", f"{cause}. Leave it out, or give values with no index")
    return times
