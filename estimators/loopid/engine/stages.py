"""All the stages of one sample in a single call, since each call from Python costs as a stage does.

The stages are kernels that have been bound to their arrays, and are reached by their `links`: those
of the grid and the screen, then the model's, and last the history's. So this serves every kind.
"""

from numba import types

from loopid.arrays import Ints
from loopid.kernels.binding import call_link
from loopid.kernels.compiled import inline, kernel

# `counts` holds the steps that the grid and the screen gave, and the pages and days that closed.
ALIGNED, SCREENED, PAGES, DAYS = range(4)
_THREE_COUNTS = types.UniTuple(types.int64, 3)


@kernel
def take_sample(links: Ints, counts: Ints) -> bool:
    """False if the caller must go on from `counts`: a stage gave no step or several, or a page."""
    counts[ALIGNED] = call_link(links[0], types.int64)
    if counts[ALIGNED] != 1:
        return False
    counts[SCREENED] = call_link(links[1], types.int64)
    return bool(counts[SCREENED] == 1 and _finish(links, counts))


@kernel
def finish_step(links: Ints, counts: Ints) -> bool:
    """The stages after the screen. False if a page or a day closed."""
    return _finish(links, counts)


@inline
def _finish(links: Ints, counts: Ints) -> bool:
    for stage in range(2, len(links) - 1):
        call_link(links[stage], types.none)
    _, counts[PAGES], counts[DAYS] = call_link(links[-1], _THREE_COUNTS)
    return not (counts[PAGES] or counts[DAYS])
