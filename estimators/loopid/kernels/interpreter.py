"""Running kernels as the Python that they are written in, with the bits of the compiled code.

That is a thousand times slower, and yet ends a short record long before a compiler would. Kernels
compute in 64 bits, so each value is widened as it is read, and narrowed as it is stored.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

# While this is set, `direct` and `any_layout` interpret a kernel that they would have to compile.
is_interpreting = ContextVar("is_interpreting", default=False)


def interpret(kernel: Any, *arguments: Any) -> Any:
    """Call a kernel. Where compiled code would divide a plain zero, this raises ArithmeticError."""
    opened: list[tuple[Any, Any]] = []
    with np.errstate(all="ignore"):
        result = _as_python(kernel)(*(_open(argument, opened) for argument in arguments))
        for array, records in opened:
            for place, record in np.ndenumerate(records):
                array[place] = tuple(getattr(record, name) for name in array.dtype.names)
    return result


def _total(function: Callable[[float], float], at_edge: Any) -> Callable[[float], Any]:
    """A function of `math` that gives NaN or infinity, as NumPy's does, in place of raising."""

    def total(value: float) -> Any:
        try:
            return np.float64(function(value))
        except (ValueError, OverflowError):
            return at_edge(value)

    return total


_TOTAL = {name: _total(vars(math)[name], vars(np)[name]) for name in ("sqrt", "log", "log2", "exp")}
_REPLACED = {"math": SimpleNamespace(**vars(math) | _TOTAL), "float": np.float64}
_NAMESPACES: dict[str, dict[str, Any]] = {}


def _as_python(compiled: Any) -> Any:
    """Its source, in a copy of its module in which all else that is compiled is source too."""
    source = compiled.py_func
    if source.__module__ not in _NAMESPACES:
        names = _NAMESPACES[source.__module__] = source.__globals__ | _REPLACED
        names |= {name: _as_python(v) for name, v in names.items() if hasattr(v, "py_func")}
    return FunctionType(source.__code__, _NAMESPACES[source.__module__])


def _open(argument: Any, opened: list[tuple[Any, Any]]) -> Any:
    """An argument as a kernel uses it. Structs are copied, and noted so that they go back."""
    if isinstance(argument, tuple) and hasattr(argument, "_make"):
        return argument._make(_open(part, opened) for part in argument)
    if not isinstance(argument, np.ndarray) or argument.dtype in (np.float64, np.int64, np.bool_):
        return argument
    if argument.dtype.names is None:
        return argument.view(_Narrow)
    records, kind = np.empty(argument.shape, object), _record_class(argument.dtype)
    for place, struct in np.ndenumerate(argument):
        records[place] = kind(struct)
    opened.append((argument, records))
    return records.view(_Records)


def _widened(value: Any) -> Any:
    if isinstance(value, np.generic):
        return np.float64(value) if isinstance(value, np.floating) else value.item()
    return value


class _Narrow(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        return _widened(super().__getitem__(index))

    def __iter__(self) -> Iterator[Any]:
        return map(_widened, super().__iter__())


class _Records(np.ndarray[Any, Any]):
    def __setitem__(self, index: Any, record: Any) -> None:
        vars(self[index]).update(vars(record))


@cache
def _record_class(dtype: np.dtype[np.void]) -> type:
    """NumPy's own records take microseconds to find a field."""
    names = dtype.names or ()
    casts = {name: _cast_to(dtype[name]) for name in names}

    class Record:
        def __init__(self, struct: Any) -> None:
            vars(self).update((name, _widened(struct[name])) for name in names)

        def __setattr__(self, name: str, value: Any) -> None:
            self.__dict__[name] = casts[name](value)

    return Record


def _cast_to(dtype: np.dtype[Any]) -> Callable[[Any], Any]:
    if dtype.itemsize == np.dtype(float).itemsize:
        return np.float64 if dtype.kind == "f" else int
    return lambda value: _widened(np.asarray(value).astype(dtype)[()])
