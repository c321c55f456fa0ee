"""The default bank's input filters and their sums in one pass, written in LLVM's IR.

`sums.py` does the same for a bank of any size, with the same bits. It goes through memory for each
sum, and here all of them stay in registers.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from loopid.arrays import Floats
from loopid.kernels.intrinsics import LANES, QUEUE_LENGTH, pointer_to, splat, written_as

# Stages of the input's filter, and signals of the output side, of which the constant is last.
DEPTH, SIDE = 2, 4
# The pairs of stages, in the order of their sums.
PAIRS = ((0, 0), (1, 0), (1, 1))


def _filter_and_sum(_context: Any, *kinds: Any) -> Any:
    return _pass(kinds, with_sums=True)


def _filter(_context: Any, *kinds: Any) -> Any:
    return _pass(kinds, with_sums=False)


def _pass(kinds: tuple[Any, ...], with_sums: bool) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        # The lanes that one register holds. More at a time would not fit.
        width = 8 if binding.get_host_cpu_features().get("avx512f") else 4
        vector, parts = ir.VectorType(ir.DoubleType(), width), LANES // width
        *arrays, z, pole, count = cgutils.unpack_tuple(builder, arguments[0])
        x, xz, xx, delayed = (
            pointer_to(context, builder, kind, array, vector)
            for kind, array in zip(kinds, arrays, strict=False)
        )
        z = pointer_to(context, builder, kinds[len(arrays)], z, ir.DoubleType())
        kept = splat(builder, pole, vector)
        taken = splat(builder, builder.fsub(pole.type(1), pole), vector)

        def at(first: Any, index: Any, more: int) -> Any:
            return builder.gep(first, [builder.add(index, index.type(more))])

        def low_pass(state: Any, value: Any) -> Any:
            return builder.fadd(builder.fmul(kept, state), builder.fmul(taken, value))

        with cgutils.for_range(builder, count.type(parts)) as part:
            rows = (x, DEPTH), (xz, DEPTH * SIDE), (xx, len(PAIRS))
            places = [at(first, part.index, i * parts) for first, size in rows for i in range(size)]
            places = places if with_sums else places[:DEPTH]
            held = [cgutils.alloca_once_value(builder, builder.load(p, align=8)) for p in places]
            with cgutils.for_range(builder, count) as t:
                first, second, *sums = map(builder.load, held)
                row = builder.add(builder.mul(t.index, count.type(parts)), part.index)
                value = builder.load(at(delayed, row, 0), align=8)
                stages = low_pass(first, value), low_pass(second, first)
                factors = [builder.load(at(z, t.index, i * QUEUE_LENGTH)) for i in range(SIDE)]
                products = [
                    builder.fmul(s, splat(builder, f, vector)) for s in stages for f in factors
                ]
                # The constant's factor is the sample's weight.
                products += [
                    builder.fmul(products[(k + 1) * SIDE - 1], stages[m]) for k, m in PAIRS
                ]
                for new, place in zip(
                    [*stages, *map(builder.fadd, sums, products)], held, strict=True
                ):
                    builder.store(new, place)
            for running, place in zip(held, places, strict=True):
                builder.store(builder.load(running), place, align=8)

    if all(getattr(kind, "layout", "C") == "C" for kind in kinds):
        return types.none(types.StarArgTuple(kinds)), generate
    return None


def _stages(x: Floats, delayed: Floats, pole: float) -> Floats:
    """Advance x, by stage, over `delayed`, by sample. Returns x after each sample."""
    stages = np.empty((len(delayed), *x.shape))
    for t, value in enumerate(delayed):
        stages[t] = x[:] = pole * x + (1 - pole) * np.array([value, x[0]])
    return stages


@written_as(_filter_and_sum)
def filter_and_sum(
    x: Floats, xz: Floats, xx: Floats, delayed: Floats, z: Floats, pole: float, count: int
) -> None:
    """Filter, and add x's products with z, by signal and sample, to xz, and with itself to xx."""
    stages, (larger, smaller) = _stages(x, delayed[:count], pole), np.transpose(PAIRS)
    with_z = stages[:, :, None] * z.T[:count, None, :, None]
    with_itself = with_z[:, larger, -1] * stages[:, smaller]
    for t in range(count):
        xz += with_z[t]
        xx += with_itself[t]


@written_as(_filter)
def filter_only(
    x: Floats, _xz: Floats, _xx: Floats, delayed: Floats, _z: Floats, pole: float, count: int
) -> None:
    """For samples of no weight, which leave the sums as they are."""
    _stages(x, delayed[:count], pole)
