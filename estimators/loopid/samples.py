"""Samples as users give them, checked and laid out as columns of floats.

`parse_samples` takes what JSON holds, strictly. `read_samples` takes what a Python program holds.
"""

import math
import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.errors import LONGEST_FIELD, InputError
from loopid.kernels.columns import AUTO, SP, WEIGHT, T, U, Y
from loopid.specs.base import MAX_REGRESSORS
from loopid.specs.loop import LoopSpec
from loopid.times import MAX_TIME, parse_time
from loopid.values.numbers import as_column, as_floats, as_times
from loopid.values.tables import index_times, labels_of, named_columns, only_column

__all__ = ["AUTO", "SP", "WEIGHT", "Samples", "T", "U", "Y", "parse_samples", "read_samples"]

FIELDS = frozenset({"t", "u", "y", "sp", "auto", "weight", "running"})
NO_INPUTS: Mapping[str, Any] = MappingProxyType({})
# The mode of a sample whose unit is down. Otherwise it is 1 in automatic, and 0 in manual.
NOT_RUNNING = -1.0
# Far beyond any real ratio of weights, and small enough that weighted sums cannot overflow.
MAX_WEIGHT = 1e12
# A fit takes a smaller magnitude for zero. No instrument reads one, though a filter that decays or
# a misread register may give it, and a gain or its variance would overflow.
NEGLIGIBLE = 1e-50
# Samples that a prediction looks ahead.
MAX_PLAN = 10_000

# For each field: the lowest and the highest value, and what to say of any other.
_RULES = {
    "t": (-MAX_TIME, MAX_TIME, "must be seconds (not milliseconds) or ISO 8601"),
    "weight": (0.0, MAX_WEIGHT, f"must be between 0 and {MAX_WEIGHT:g}"),
    "auto": (0.0, 1.0, "must be true or false"),
    "running": (0.0, 1.0, "must be true or false"),
}
_BOOLEANS = ("auto", "running")
_FINITE = (-np.finfo(float).max, np.finfo(float).max, "must be finite; a missing value is null")
# The top byte of a double holds its sign and most of its exponent, which is enough to pass most
# columns without numpy. Below are its index, and its values for numbers from 2 to 2³³, for
# infinity and NaN, and for 0 and 1.
_TOP = 7 if sys.byteorder == "little" else 0
_TOPS_OF_TIMES = b"\x40\x41"
_TOPS_OF_NON_FINITE = b"\x7f\xff"
_TOPS_OF_BOOLEANS = b"\x00\x3f"


class Samples(NamedTuple):
    """Checked samples, as columns in the order T, WEIGHT, AUTO, SP, Y, U…

    A column that is a float has that value in every sample. `inputs` names the input columns, and
    is None if `u` was given as values and not as a mapping by name.
    """

    columns: list[float | Floats]
    length: int
    inputs: tuple[str, ...] | None

    @property
    def is_timed(self) -> bool:
        """Whether the samples have times, which makes it safe to send them again."""
        t = self.columns[T]
        return not (isinstance(t, float) and math.isnan(t))

    def ordered(self, inputs: Sequence[str], *, needed: bool = True) -> "Samples":
        """The same, with the input columns in the order of a spec; zeros if not `needed`."""
        given = self.inputs
        if not needed:
            return Samples(self.columns[:U] + [0.0] * len(inputs), self.length, tuple(inputs))
        if (given is None and len(inputs) == 1) or given == tuple(inputs):
            return self
        if given == ():
            raise InputError("u", "is required; a missing value is null")
        if given is None or set(given) != set(inputs):
            got = "bare values" if given is None else f"the keys {list(given)}"
            raise InputError("u", f"expected an object with the keys {list(inputs)}, got {got}")
        columns = self.columns[:U] + [self.columns[U + given.index(name)] for name in inputs]
        return Samples(columns, self.length, tuple(inputs))

    def take(self, rows: slice | Ints) -> "Samples":
        """Some of the samples."""
        columns = [c if isinstance(c, float) else c[rows] for c in self.columns]
        length = len(range(self.length)[rows] if isinstance(rows, slice) else rows)
        return Samples(columns, length, self.inputs)

    def tables(self, size: int) -> Iterator[Floats]:
        """`table`, in parts of this size. Each is written over the last."""
        whole = self.table(0, size)
        for start in range(0, self.length, size):
            table = whole[: self.length - start]
            for index, column in enumerate(self.columns if start else ()):
                if not isinstance(column, float):
                    table[:, index] = column[start : start + size]
            yield table

    def table(self, start: int = 0, stop: int | None = None) -> Floats:
        """A row per sample, which is how the kernels take them."""
        table = np.empty((len(range(self.length)[start:stop]), len(self.columns)))
        for index, column in enumerate(self.columns):
            table[:, index] = column if isinstance(column, float) else column[start:stop]
        return table


def read_samples(fields: Mapping[str, Any], spec: LoopSpec | None = None) -> Samples:
    """One loop's samples from Python values. Without `t`, a time index gives the times.

    With the loop's `spec`, the input columns are in its order.
    """
    samples = parse_samples(convert(fields, spec))
    return samples.ordered(spec.inputs, needed=spec.model.has_inputs) if spec else samples


def read_scan(fields: Mapping[str, Any], loops: list[str]) -> Samples:
    """A sample of each loop from Python values. A series indexed by the ids is matched by them."""

    def matched(field: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: matched(f"{field}.{name}", column) for name, column in given.items()}
        given = only_column(given)
        labels = set(labels_of(given))
        if not labels or labels.isdisjoint(loops):
            return given
        if lacking := [loop for loop in loops if loop not in labels]:
            raise InputError(field, f"is indexed by loop ids, but lacks {lacking[0]!r}")
        return given[loops]

    by_input = named_columns("u", fields["u"])
    fields = fields if by_input is None else {**fields, "u": by_input}
    in_order = {name: matched(name, value) for name, value in fields.items()}
    return parse_samples(convert(in_order), shared_time=True)


def read_plan(planned: Any, names: list[str]) -> Floats:
    """The inputs at each of the next samples, as a column each, for a prediction."""
    first = next(iter(planned.values()), None) if isinstance(planned, Mapping) else planned
    try:
        samples = parse_samples({"u": planned, "y": first}).ordered(names)
    except InputError as error:
        raise InputError("u", error.message.replace("but y has", "but the first has")) from None
    plan = samples.table()[:, U:]
    if not 1 <= len(plan) <= MAX_PLAN or not (np.abs(plan) < 1e30).all():
        raise InputError("u", f"must be 1 to {MAX_PLAN} values, with none missing")
    return plan


def convert(fields: Mapping[str, Any], spec: LoopSpec | None = None) -> dict[str, Any]:
    """The fields as plain numbers, or lists or arrays of them, which `parse_samples` takes.

    A time index is used only if there is a field `t`, and that is None.
    """
    converted, others = dict(fields), {}
    for name, value in fields.items():
        if isinstance(value, float):
            converted[name] = float(value)
        elif not _is_plain(value):
            others[name] = value
    if not others:
        return converted
    if "t" in others:
        t = as_times("t", only_column(others.pop("t")))
        converted["t"] = t if t.ndim else float(t)
    inputs = _inputs(others["u"], fields.get("y"), spec) if "u" in others else None
    if inputs is not None:
        del others["u"]
        others |= {f"u.{name}": column for name, column in inputs.items()}
    # The rows of a regression have no order, so their stamps must not thin them.
    if fields.get("t") is None and (spec is None or spec.model.is_dynamic):
        times = index_times(others, spec.sample_time if spec else None)
        if "t" in fields:
            converted["t"] = times
    converted |= {name: _signal(name, value) for name, value in others.items()}
    if inputs is not None:
        converted["u"] = {name: converted.pop(f"u.{name}") for name in inputs}
    return converted


def _is_plain(value: Any) -> bool:
    """Whether `parse_samples` takes it as it is, which is faster."""
    kind = type(value)
    if kind is np.ndarray:
        return bool(value.ndim == 1 and value.dtype == float)
    if kind is list:
        return {float, int}.issuperset(map(type, value))
    return value is None or value is NO_INPUTS or kind is int


def _inputs(u: Any, y: Any, spec: LoopSpec | None) -> dict[str, Any] | None:
    """Several inputs by name; None for the values of one."""
    if np.isscalar(y) and len(labels := labels_of(u)) > 1:
        return {name: u[name] for name in labels}
    named = named_columns("u", u)
    shape: tuple[int, ...] = getattr(u, "shape", ())
    if named is None and len(shape) == 2 and shape[1] > 1:
        if spec is None or shape[1] != len(spec.inputs) or not isinstance(u, np.ndarray):
            remedy = "give a mapping or a data frame with the names of the loop's inputs"
            raise InputError("u", f"has {shape[1]} columns without names: {remedy}")
        return dict(zip(spec.inputs, u.T, strict=True))
    return named


def _signal(name: str, given: Any) -> float | Floats:
    if type(given) is float:
        return given
    values = as_column(name, as_floats(name, only_column(given)))
    return values if values.ndim else float(values)


def parse_samples(fields: Mapping[str, Any], *, shared_time: bool = False) -> Samples:
    """Check `t`, `u`, `y`, `sp`, `auto`, `weight` and `running`, each a scalar, a list or an array.

    A scalar of the last four applies to every sample; so does `t` with `shared_time`.
    """
    if one := _usual_sample(fields):
        return one
    if not FIELDS.issuperset(fields):
        unknown = min(fields.keys() - FIELDS)
        raise InputError(
            unknown[:LONGEST_FIELD],
            "unknown field; samples have t, u, y, sp, auto, weight and running",
        )
    if "y" not in fields:
        raise InputError("y", "is required; a missing value is null")
    u = fields.get("u", NO_INPUTS)
    inputs = tuple(u) if isinstance(u, Mapping) else None
    if inputs is not None and len(inputs) > MAX_REGRESSORS:
        raise InputError("u", f"has {len(inputs)} inputs; the limit is {MAX_REGRESSORS}")
    columns = [_column(name, fields.get(name)) for name in ("t", "weight", "auto", "sp", "y")]
    named = {"u": u} if inputs is None else {f"u.{name}": u[name] for name in inputs}
    columns += [_column(name, value) for name, value in named.items()]
    running = _column("running", fields.get("running"))
    if type(running) is float and all(type(column) is float for column in columns):
        return Samples(_marked_down(columns, running), 1, inputs)

    sizes = [1 if isinstance(column, float) else len(column) for column in columns]
    count = sizes[Y]
    shared = {"weight", "auto", "sp"} | ({"t"} if shared_time or fields.get("t") is None else set())
    names = ("t", "weight", "auto", "sp", "y", *named)
    for name, column, size in zip(names, columns, sizes, strict=True):
        if size != count and not (type(column) is float and name in shared):
            raise InputError(name, f"has {size} values, but y has {count}")
    if not isinstance(running, float) and len(running) != count:
        raise InputError("running", f"has {len(running)} values, but y has {count}")
    columns = _marked_down(columns, running)
    if count == 1:
        columns = [float(np.ravel(column)[0]) for column in columns]
    return Samples(columns, count, inputs)


def _marked_down(columns: list[float | Floats], running: float | Floats) -> list[float | Floats]:
    """`running` has no column: where it is false, the mode says so and the weight is zero."""
    if isinstance(running, float):
        if running == 0:
            columns[AUTO], columns[WEIGHT] = NOT_RUNNING, 0.0
    elif (is_down := running == 0).any():
        columns[AUTO] = np.where(is_down, NOT_RUNNING, columns[AUTO])
        columns[WEIGHT] = np.where(is_down, 0.0, columns[WEIGHT])
    return columns


def _usual_sample(fields: Mapping[str, Any]) -> Samples | None:
    """A valid sample of floats `t`, `u`, `y` and perhaps `sp`, in a fifth of the usual time."""
    t, u, y, sp = fields.get("t"), fields.get("u"), fields.get("y"), fields.get("sp", math.nan)
    if not (type(t) is float and type(u) is float and type(y) is float and type(sp) is float):
        return None
    if len(fields) != 3 + math.isfinite(sp) or not (abs(t) <= MAX_TIME and math.isfinite(u + y)):
        return None
    return Samples([t, math.nan, math.nan, sp, y, u], 1, None)


def _column(name: str, value: Any) -> float | Floats:
    if value is None:
        return math.nan
    low, high, rule = _RULES.get(name, _FINITE)
    if type(value) is float and low <= value <= high:
        return value
    if isinstance(value, list | tuple):
        packed = _packed(value)
        if packed and _is_plainly_good(name, value, packed):
            return np.frombuffer(packed)
        column = _from_sequence(name, value, packed)
    elif isinstance(value, np.ndarray):
        column = value.astype(float, copy=False)
    else:
        column = np.array(_number(name, value))
    if column.size and not (low <= column.min() and column.max() <= high):
        bad = (column < low) | (column > high) | (np.isnan(column) & (name == "t"))
        if bad.any():
            index = int(bad.argmax())
            raise InputError(name, f"{rule}, but value {index + 1} is {column.flat[index]}")
    return column if column.ndim else float(column)


def _packed(values: Sequence[Any]) -> bytes:
    """The values as the bytes of doubles; empty unless all are numbers or booleans."""
    try:
        return struct.Struct(f"{len(values)}d").pack(*values)
    except struct.error:
        return b""


def _is_plainly_good(name: str, values: Sequence[Any], packed: bytes) -> bool:
    """True if the values' top bytes prove them valid. False only calls for the full check."""
    tops = packed[_TOP::8]
    if name in _RULES:
        return name == "t" and not tops.translate(None, _TOPS_OF_TIMES)
    is_finite = not any(top in tops for top in _TOPS_OF_NON_FINITE)
    may_be_boolean = any(top in tops for top in _TOPS_OF_BOOLEANS)
    return is_finite and not (may_be_boolean and bool in set(map(type, values)))


def _from_sequence(name: str, values: Sequence[Any], packed: bytes) -> Floats:
    if packed and (name in _BOOLEANS or bool not in set(map(type, values))):
        return np.frombuffer(packed)
    return np.array([v if type(v) is float else _number(name, v) for v in values], dtype=float)


def _number(name: str, value: Any) -> float:
    if value is None:
        return math.nan
    if name == "t" and isinstance(value, str):
        return parse_time(value)
    if isinstance(value, int | float | np.number) and (
        name in _BOOLEANS or type(value) is not bool
    ):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    kind = {str: "text", bool: "a boolean", list: "a list", dict: "an object"}.get(type(value))
    expected = "true or false" if name in _BOOLEANS else "a number"
    raise InputError(name, f"expected {expected} or null, got {kind or type(value).__name__}")
