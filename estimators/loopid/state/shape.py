"""The shape of a loop's state, which its model and its number of inputs decide."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from loopid.arrays import Struct
from loopid.history import pages
from loopid.intake import clock, screen
from loopid.intrinsics import STACK_SIZE
from loopid.models.arx import FixedArx
from loopid.models.bank.searched import SearchedArx
from loopid.models.kind import Kind
from loopid.recursive import estimator, factor, trace
from loopid.samples import U
from loopid.specs import Arx, LoopSpec
from loopid.state.layout import Block, row_dtype


@dataclass(frozen=True, eq=False)
class Shape:
    """Loops with the same `key` can share a pool. `digest` fingerprints the layout of a row."""

    key: tuple[str, int]
    kind: Kind
    width: int
    blocks: list[Block]
    dtype: np.dtype[np.void]
    digest: int

    def new_row(self, spec: LoopSpec) -> Struct:
        """The state of a loop that has seen nothing."""
        row = np.zeros((), self.dtype)
        clock.start(row, spec.sample_time)
        screen.start(row, spec.screen_outliers)
        pages.start(row)
        estimator.start(row, spec, self.kind.order())
        self.kind.start(row)
        return row


def shape_of(spec: LoopSpec) -> Shape:
    return _shape(spec.model.model_dump_json(), len(spec.inputs))


@lru_cache(maxsize=1024)
def _shape(model_json: str, inputs: int) -> Shape:
    model = Arx.model_validate_json(model_json)
    kind = (SearchedArx if model.parameters(inputs) is None else FixedArx)(model, inputs)
    assert kind.size < STACK_SIZE, "kernels keep [φ y] on the stack"
    width = U + inputs
    blocks = [
        *clock.blocks(width),
        *screen.blocks(width),
        *pages.blocks(width),
        *factor.blocks(kind.size),
        *trace.blocks(kind.size + kind.context_size),
        *kind.blocks(),
    ]
    dtype = row_dtype(blocks)
    digest = zlib.crc32(str(dtype.descr).encode())
    return Shape((model_json, inputs), kind, width, blocks, dtype, digest)
