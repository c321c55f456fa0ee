"""Running a backfill on a copy of its loop, in a thread, before anything is journalled.

The journal then gets the result and not the samples. That is small, so other loops do not wait for
the disk, and a restart need not repeat work that may have taken minutes.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from loopid.arrays import Ints, Mask
from loopid.engine import codec
from loopid.engine.pool import Pool
from loopid.engine.shape import shape_of
from loopid.samples import Samples
from loopid.specs.loop import LoopSpec
from loopid_service.registry.entries import Command
from loopid_service.registry.groups import LoopEntry, ordered
from loopid_service.workers import KERNELS

# Seconds for which one backfill keeps a thread, before the next that waits has its turn. A commit
# of a default loop fits in it, since to ask again through a busy event loop takes about 10 ms.
THREAD_TURN = 0.08
# The clock is read after about this long.
THREAD_SLICE = THREAD_TURN / 4
# Samples of the first slice, of a quick kind and of a slow one. Later slices follow the clock, and
# grow by at most this factor, since a model's first samples are its cheapest.
FIRST_SLICE = {True: 65_536, False: 64}
GROWTH = 4


@dataclass
class Rehearsal:
    entry: Command  # what to journal
    accepted: list[Mask]
    copy: Pool

    def adopt(self, loop_entry: LoopEntry) -> None:
        """Give the loop what the copy has beside its stored state."""
        loop_entry.group.pool.take_back(np.array([loop_entry.row]), self.copy)


async def rehearse(
    loop_id: str,
    loop: LoopEntry | LoopSpec,
    frames: list[Samples],
    check_wanted: Callable[[], None],
) -> Rehearsal:
    """`loop` is a spec if the loop is still to be created. `check_wanted` may raise to stop it."""
    if isinstance(loop, LoopEntry):
        spec, copy = loop.spec, loop.group.pool.part(np.array([loop.row]))
    else:
        spec, copy = loop, Pool(shape_of(loop))
        copy.add(copy.shape.new_row(spec))
    masks, closed = [], dict[str, bytes]()
    for samples in frames:
        rows = np.zeros(samples.length, np.int64)
        accepted, pages = await advance_in_thread(copy, rows, ordered(samples, spec), check_wanted)
        masks.append(accepted)
        closed |= {codec.page_name(page_slot): page for (_, page_slot), page in pages.items()}
    result = codec.encode(spec, copy.copy(0), closed)
    return Rehearsal(Command(loop_id, "advance", result), masks, copy)


async def advance_in_thread(
    pool: Pool, rows: Ints, samples: Samples, check_wanted: Callable[[], None] = lambda: None
) -> tuple[Mask, dict[tuple[int, int], bytes]]:
    """Update a pool that nothing else uses.

    Returns which samples were new, and the pages that closed, by row and page slot.
    """
    accepted, pages = np.empty(samples.length, bool), dict[tuple[int, int], bytes]()
    start, size = 0, FIRST_SLICE[pool.shape.is_quick]

    def keep(row: int, page_slot: int, page: bytes) -> None:
        pages[row, page_slot] = page

    def take_turn() -> None:
        nonlocal start, size
        end = time.thread_time() + THREAD_TURN
        while start < samples.length and (began := time.thread_time()) < end:
            stop = start + size
            accepted[start:stop] = pool.update(rows[start:stop], samples.table(start, stop), keep)
            speed = min(THREAD_SLICE / max(time.thread_time() - began, 1e-6), GROWTH)
            start, size = stop, max(int(size * speed), 1)

    while start < samples.length:
        check_wanted()
        await KERNELS.run(pool, take_turn)
    return accepted, pages
