"""The shape of a loop's state, which its model, its inputs and its estimator decide."""

import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from loopid.arrays import Struct
from loopid.history import days, pages
from loopid.intake import clock, late, leaps, screen
from loopid.kernels.columns import U
from loopid.kernels.intrinsics import STACK_SIZE
from loopid.kernels.layout import Block, row_dtype
from loopid.models.catalogue import kind_of
from loopid.models.kind import Kind
from loopid.models.quick import QuickKind
from loopid.recursive import estimator, state, trace
from loopid.recursive.methods.catalogue import method_of
from loopid.specs.linear import Linear
from loopid.specs.loop import LoopSpec, ModelSpec, late_slots, window_of

# The most parameters of a model that counts as quick. An update's cost grows with their square,
# and this admits sixteen coefficients and an offset.
QUICK_SIZE = 17

_MODEL: TypeAdapter[ModelSpec] = TypeAdapter(ModelSpec)


class Key(NamedTuple):
    """What of a spec decides its shape."""

    model: str  # As JSON.
    inputs: tuple[str, ...]
    window: int  # In samples.
    late: int  # The slots for which a missing y is awaited.
    is_learnt: bool  # Whether the estimator chooses its memory.
    is_bounded: bool


@dataclass(frozen=True, eq=False)
class Shape:
    """The layout of a loop's state. Loops with the same `key` can share a pool."""

    key: Key
    kind: Kind
    width: int  # The columns of a sample.
    blocks: list[Block]
    dtype: np.dtype[np.void]  # Of one loop's row.
    digest: int  # A checksum of `dtype`, stored with a row to prove its layout.

    @property
    def is_quick(self) -> bool:
        """Whether every sample and every report takes about as long as a default loop's."""
        return self.kind.size <= QUICK_SIZE and not (self.kind.may_pause or self.key.window)

    @property
    def quick(self) -> QuickKind | None:
        """The kind, if θ can be read straight from a pool's arrays."""
        return self.kind if isinstance(self.kind, QuickKind) and not self.key.is_bounded else None

    def new_row(self, spec: LoopSpec) -> Struct:
        """The state of a loop that has seen nothing."""
        row = np.zeros((), self.dtype)
        clock.start(row, spec.sample_time, not spec.model.is_dynamic)
        late.start(row, spec.late_outputs, self.kind.late_ring[1])
        screen.start(row, spec.screen_outliers)
        pages.start(row)
        days.start(row)
        estimator.start(row, spec, self.kind.order(), self.kind.span)
        self.kind.start(row, spec)
        return row


def shape_of(spec: LoopSpec) -> Shape:
    model, is_learnt = spec.model.model_dump_json(), method_of(spec).has_rungs
    parts = window_of(spec), late_slots(spec), is_learnt, bool(spec.bounds)
    # A linear model does not name a lone input, so loops that call it after their tags can share.
    is_unnamed = len(spec.inputs) == 1 and isinstance(spec.model, Linear)
    return _shape(Key(model, ("u",) if is_unnamed else tuple(spec.inputs), *parts))


@lru_cache(maxsize=1024)
def digest_of(dtype: np.dtype[np.void]) -> int:
    return zlib.crc32(str(dtype.descr).encode())


@lru_cache(maxsize=1024)
def _shape(key: Key) -> Shape:
    model = _MODEL.validate_json(key.model)
    kind = kind_of(model, list(key.inputs), key.window, key.late, key.is_learnt)
    assert kind.size < STACK_SIZE, "kernels keep [φ y] on the stack"
    width = U + len(key.inputs)
    blocks = [
        *clock.blocks(width),
        *leaps.blocks(),
        *late.blocks(kind.late_ring[0]),
        *screen.blocks(width),
        *pages.blocks(width),
        *days.blocks(),
        *state.blocks(kind.size, kind.rungs * key.is_learnt),
        *trace.blocks(kind.size, kind.context_size, kind.context_type),
        *kind.blocks(),
    ]
    dtype = row_dtype(blocks)
    return Shape(key, kind, width, blocks, dtype, digest_of(dtype))
