"""The buffer that carries samples from one stage of the path to the next."""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.kernels.columns import U
from loopid.kernels.compiled import inline
from loopid.kernels.intrinsics import is_rare, shaped

# The columns of a loop with one input, for which each stage has an unrolled copy.
USUAL_WIDTH = U + 1
# The gap of a step that starts a new grid. It is longer than any model's lags, so that no regressor
# mixes samples of the two grids.
REDRAWN_GAP = 1 << 16
# That of a step in the slot of the last one, which only a model without dynamics gets.
SAME_SLOT = -1
# A late y for the place i in the ring of recent slots has the gap LATE − i. See late.py.
LATE = -2


class Steps(NamedTuple):
    """Samples that have been placed on their loops' time grids. A *step* is one such sample."""

    rows: Ints  # The loop that each step belongs to, as its row in the pool.
    gaps: Ints  # The number of empty slots of the grid just before it.
    table: Floats  # Its values, in the columns of `loopid.samples`.

    @classmethod
    def empty(cls, capacity: int, width: int) -> "Steps":
        return cls(
            np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty((capacity, width))
        )

    def between(self, start: int, stop: int) -> "Steps":
        return Steps(self.rows[start:stop], self.gaps[start:stop], self.table[start:stop])


@inline
def with_width(steps: Steps, width: int) -> Steps:
    """The same arrays. If the width is given as a constant, loops over a step are unrolled."""
    return Steps(steps.rows, steps.gaps, shaped(steps.table, (len(steps.rows), width)))


@inline
def slots_before(gap: int) -> float:
    """The time from the last step to one with this gap, in slots."""
    return 1.0 if gap == REDRAWN_GAP else max(gap + 1.0, 0.0)


@inline
def mean_step(excess: float, count: int, memory: int) -> float:
    """What a value adds to a mean of `count` values, or of about the last `memory`.

    That should be a power of two, for which the quicker multiplication is exact.
    """
    return excess / count if is_rare(count < memory) else excess * (1 / memory)


@inline
def copy(source: Floats, target: Floats) -> None:
    """target[:] = source, which numba could only do by allocating."""
    for i in range(len(source)):
        target[i] = source[i]


@inline
def emit(steps: Steps, count: int, row: int, gap: int, sample: Floats) -> int:
    """Append a step and return the new count."""
    steps.rows[count] = row
    steps.gaps[count] = gap
    copy(sample, steps.table[count])
    return count + 1
