"""Loops over θ that are written out in full, where the compiler would find them too long."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from loopid.kernels.compiled import template

# A tuple as long as θ, or an empty one for a θ of any size. Its length is part of its type, so
# numba compiles a kernel anew for each, with the size as a constant. The bits are the same.
Unrolled: TypeAlias = tuple[int, ...]
ANY_SIZE: Unrolled = ()
UNROLLED_SIZES = range(2, 10)

Carried = TypeVar("Carried")


@template
def fold(
    unrolled: Unrolled,
    size: int,
    step: Callable[[int, Carried, Any], Carried],
    carried: Carried,
    given: Any,
) -> Carried:
    """carried = step(i, carried, given) for each i below `size`."""
    written = len(unrolled)
    carried = step(0, carried, given) if written > 0 else carried
    carried = step(1, carried, given) if written > 1 else carried
    carried = step(2, carried, given) if written > 2 else carried
    carried = step(3, carried, given) if written > 3 else carried
    carried = step(4, carried, given) if written > 4 else carried
    carried = step(5, carried, given) if written > 5 else carried
    carried = step(6, carried, given) if written > 6 else carried
    carried = step(7, carried, given) if written > 7 else carried
    carried = step(8, carried, given) if written > 8 else carried
    for i in range(written, size):
        carried = step(i, carried, given)
    return carried
