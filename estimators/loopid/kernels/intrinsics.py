"""Vector and stack operations, written in LLVM's IR because numba would not generate them.

Only kernels can call them. Each private function builds the code of a public one at the foot of
this file, which says the same in Python.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from loopid.arrays import Floats

# The values that one vector operation covers. The bank of ARX candidates tries a delay in each
# lane. The size is part of the stored format.
LANES = 32
# The bank queues this many samples before it updates its lanes, so that a scan of many loops
# seldom has to fetch them from memory. The size is part of the stored format.
QUEUE_LENGTH = 16
# The longest array that `on_stack` gives: [φ y] of a model with 128 parameters.
STACK_SIZE = 129

F = TypeVar("F", bound=Callable[..., Any])
_Lanes: TypeAlias = Floats | float  # LANES values, or one for them all.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def written_as(build: Callable[..., Any]) -> Callable[[F], F]:
    """Have compiled code use `build` for a function. Both must give the same bits."""

    def decorate(function: F) -> F:
        operation = intrinsic(build)
        operation.py_func = function
        return cast(F, operation)

    return decorate


def pointer_to(context: Any, builder: Any, kind: Any, value: Any, to: Any = _VECTOR) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, value).data, to.as_pointer())


def splat(builder: Any, value: Any, to: Any = _VECTOR) -> Any:
    one = builder.insert_element(to(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), to.count)(None))


def _sum_of_products(_context: Any, out: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, *operands = zip(signature.args, arguments, strict=True)
        values = [
            builder.load(pointer_to(context, builder, kind, value), align=8)
            if isinstance(kind, types.Array)
            else splat(builder, value)
            for kind, value in operands
        ]
        total = builder.fadd(builder.fmul(*values[:2]), builder.fmul(*values[2:]))
        builder.store(total, pointer_to(context, builder, *target), align=8)

    kinds = (out, a, b, c, d)
    if all(kind == types.float64 or getattr(kind, "layout", "") == "C" for kind in kinds):
        return types.none(*kinds), generate
    return None


def _quotient_above(_context: Any, _out: Any, _dividend: Any, _values: Any, _floors: Any) -> Any:
    array = types.float64[::1]

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        out, values, floors = (pointer_to(context, builder, array, arguments[i]) for i in (0, 2, 3))
        values, floors = builder.load(values, align=8), builder.load(floors, align=8)
        quotients = builder.fdiv(splat(builder, arguments[1]), values)
        is_above = builder.fcmp_ordered(">", values, floors)
        builder.store(builder.select(is_above, quotients, _VECTOR(None)), out, align=8)

    return types.none(array, types.float64, array, array), generate


def _add_products(_context: Any, total: Any, rows: Any, factors: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        item = _VECTOR if factors.ndim == 2 else ir.DoubleType()
        target = pointer_to(context, builder, total, arguments[0])
        first = pointer_to(context, builder, rows, arguments[1])
        second = pointer_to(context, builder, factors, arguments[2], item)
        running = cgutils.alloca_once_value(builder, builder.load(target, align=8))
        with cgutils.for_range(builder, arguments[3]) as loop:
            row, factor = (
                builder.load(builder.gep(p, [loop.index]), align=8) for p in (first, second)
            )
            product = builder.fmul(row, factor if factors.ndim == 2 else splat(builder, factor))
            builder.store(builder.fadd(builder.load(running), product), running)
        builder.store(builder.load(running), target, align=8)

    if all(kind.layout == "C" for kind in (total, rows, factors)):
        return types.none(total, rows, factors, types.intp), generate
    return None


def _transpose_four(_context: Any, out: Any, _lane: Any, source: Any, _starts: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target = pointer_to(context, builder, out, arguments[0], ir.DoubleType())
        values = pointer_to(context, builder, source, arguments[2], ir.DoubleType())

        def four(first: Any, start: Any, more: int) -> Any:
            place = builder.gep(first, [builder.add(start, start.type(more))])
            return builder.bitcast(place, ir.VectorType(ir.DoubleType(), 4).as_pointer())

        def mix(left: Any, right: Any, *taken: int) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), 4)(taken))

        starts = cgutils.unpack_tuple(builder, arguments[3])
        for row in range(0, QUEUE_LENGTH, 4):
            a, b, c, d = (builder.load(four(values, start, row), align=8) for start in starts)
            for odd in (0, 1):
                taken = odd, 4 + odd, 2 + odd, 6 + odd
                ab, cd = mix(a, b, *taken), mix(c, d, *taken)
                for half in (0, 2):
                    place = four(target, arguments[1], (row + odd + half) * LANES)
                    builder.store(mix(ab, cd, half, half + 1, half + 4, half + 5), place, align=8)

    if out.layout == source.layout == "C":
        return types.none(out, types.int64, source, types.UniTuple(types.int64, 4)), generate
    return None


def _step_eight(_context: Any, _states: Any, _poles: Any, _factors: Any, _value: Any) -> Any:
    array, eight = types.float64[::1], ir.VectorType(ir.DoubleType(), 8)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        places = [pointer_to(context, builder, array, operand, eight) for operand in arguments[:3]]
        states, poles, factors = (builder.load(place, align=8) for place in places)
        moved = builder.fadd(builder.fmul(poles, states), splat(builder, arguments[3], eight))
        builder.store(moved, places[0], align=8)
        sums = builder.fmul(factors, states)
        for half in (4, 2, 1):
            index = ir.VectorType(ir.IntType(32), half)
            halves = (index(list(range(start, start + half))) for start in (0, half))
            sums = builder.fadd(
                *(builder.shuffle_vector(sums, sums, indices) for indices in halves)
            )
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(array, array, array, types.float64), generate


def _shaped(_context: Any, array: Any, shape: Any) -> Any:
    shape = types.UniTuple(types.intp, array.ndim)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        sizes = [builder.extract_value(arguments[1], axis) for axis in range(array.ndim)]
        item = context.get_constant(types.intp, context.get_abi_sizeof(source.data.type.pointee))
        strides = [item]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        view = context.make_array(array)(context, builder)
        populate_array(view, source.data, sizes, strides, item, None)
        return view._getvalue()

    return (array(array, shape), generate) if array.layout == "C" else None


def _on_stack(_context: Any, _size: Any) -> Any:
    array = types.float64[::1]

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=STACK_SIZE)
        item = context.get_constant(types.intp, 8)
        view = context.make_array(array)(context, builder)
        populate_array(view, data, [arguments[0]], [item], item, None)
        return view._getvalue()

    return array(types.intp), generate


def _is_rare(_context: Any, _condition: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return types.boolean(types.boolean), generate


@written_as(_is_rare)
def is_rare(condition: bool) -> bool:
    """A hint that the condition seldom holds, so that the compiler keeps the branch."""
    return condition


@written_as(_on_stack)
def on_stack(size: int) -> Floats:
    """Work space of up to STACK_SIZE floats that lasts until the function returns.

    Nothing can overlap it, so the compiler keeps it in registers.
    """
    return np.empty(size)


@written_as(_sum_of_products)
def sum_of_products(out: Floats, a: _Lanes, b: _Lanes, c: _Lanes, d: _Lanes) -> None:
    """As a loop this would stay scalar, since the compiler must assume that the arrays overlap."""
    out[:] = a * b + c * d


@written_as(_quotient_above)
def quotient_above(out: Floats, dividend: float, values: Floats, floors: Floats) -> None:
    out[:] = np.where(values > floors, dividend / values, 0.0)


@written_as(_shaped)
def shaped(array: Any, _shape: tuple[int, ...]) -> Any:
    """The same array with its shape restated, which the caller must have checked.

    Given constants, the compiler unrolls the short loops over it. The results keep the same bits.
    """
    return array


@written_as(_add_products)
def add_products(total: Floats, rows: Floats, factors: Floats, count: int) -> None:
    """With the total in registers. A factor is a scalar, or a row of LANES itself."""
    for i in range(count):
        total += rows[i] * factors[i]


@written_as(_transpose_four)
def transpose_four(out: Floats, lane: int, source: Floats, starts: tuple[int, ...]) -> None:
    """For four starts, and an `out` that has rows of LANES."""
    for i, start in enumerate(starts):
        out[:QUEUE_LENGTH, lane + i] = source[start : start + QUEUE_LENGTH]


@written_as(_step_eight)
def step_eight(states: Floats, poles: Floats, factors: Floats, value: float) -> float:
    """Eight first-order filters at once."""
    sums = factors * states
    states[:] = poles * states + value
    for half in (4, 2, 1):
        sums = sums[:half] + sums[half:]
    return float(sums[0])
