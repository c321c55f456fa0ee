"""Loops of one shape in shared arrays, so that any number advance in one pass of the kernels."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints, Mask, Struct
from loopid.engine.shape import Shape
from loopid.history.days import DAY, DAY_SLOTS, SPELL, SPELLS_A_DAY, DayOutbox
from loopid.history.pages import PAGE, PAGE_SLOTS, HistoryBuffers, Outbox, page_dtype, remember
from loopid.intake.clock import WAITING, align
from loopid.intake.drops import DROPS
from loopid.intake.screen import MOST_HELD, sift
from loopid.intake.steps import Steps
from loopid.kernels.columns import AUTO
from loopid.kernels.compiled import direct
from loopid.kernels.layout import aligned_zeros
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace

# Samples go through the stages at most this many at a time, which bounds the buffers.
BATCH = 65_536
# Room for closed pages beyond what the steps would fill in one loop. When the outbox is full it is
# emptied and the kernel called again, so this only trades memory against calls.
SMALLEST_OUTBOX = 16

# Called with a row, a page slot and the page of history, or the day, that it now holds.
PageSink = Callable[[int, int, bytes], None]


class Pool:
    """The state of many loops of one shape, with an array for each block and a row for each loop.

    Not thread-safe. Rows are handed out by `add` and stay put until `remove`.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.arrays: dict[str, Any] = {
            block.name: np.zeros((0, *block.shape), block.dtype) for block in shape.blocks
        }
        self.drops = np.zeros(0, DROPS)  # By row. It is no part of a loop's state.
        self._capacity = 0
        self._free: list[int] = []
        self._page_dtype = page_dtype(shape.width - AUTO)
        self._page_bytes = np.dtype((np.void, self._page_dtype.itemsize))

    def __len__(self) -> int:
        return self._capacity - len(self._free)

    def reserve(self, count: int) -> None:
        """Make room for `count` more loops."""
        if count <= len(self._free):
            return
        capacity = max(len(self) + count, self._capacity * 3 // 2)
        for name, old in self.arrays.items():
            self.arrays[name] = aligned_zeros((capacity, *old.shape[1:]), old.dtype)
            self.arrays[name][: len(old)] = old
        self.drops = np.concatenate([self.drops, np.zeros(capacity - self._capacity, DROPS)])
        self._free[:0] = range(capacity - 1, self._capacity - 1, -1)
        self._capacity = capacity
        self.__dict__.pop("_bytes", None)

    def add(self, state: Struct) -> int:
        self.reserve(1)
        row = self._free.pop()
        self.write(row, state)
        self.drops[row] = 0
        return row

    def write(self, row: int, state: Struct) -> None:
        content, start = state.tobytes(), 0
        for block, size in self._bytes:
            block[row * size : (row + 1) * size] = content[start : start + size]
            start += size

    def remove(self, row: int) -> None:
        self._free.append(row)

    def copy(self, row: int) -> Struct:
        """One loop's state, detached from the pool."""
        parts = [block[row * size : (row + 1) * size] for block, size in self._bytes]
        return np.ndarray((), self.shape.dtype, bytearray().join(parts))

    @cached_property
    def _bytes(self) -> list[tuple[memoryview, int]]:
        """Each block as plain bytes, with a loop's share. NumPy copies structs field by field."""
        return [
            (array.reshape(-1).view(np.uint8).data, array[0].nbytes)
            for array in self.arrays.values()
            if array.size
        ]

    def part(self, rows: Ints) -> "Pool":
        """A copy of some loops as a pool of their own, in that order."""
        part = Pool(self.shape)
        part.arrays = {name: array[rows] for name, array in self.arrays.items()}
        part.drops = self.drops[rows]
        part._capacity = len(rows)
        return part

    def take_back(self, rows: Ints, part: "Pool") -> None:
        """Write back the loops of a `part` that was made from these rows."""
        for name, array in self.arrays.items():
            array[rows] = part.arrays[name]
        self.drops[rows] = part.drops

    def signal_to_noise(self, rows: Ints) -> Floats:
        """The sum of squares that each model explains beyond its first term, over the rest."""
        state, pivots, upper, *_ = Factor.of(self.arrays)
        with np.errstate(all="ignore"):
            explained = (pivots["d"][rows, 1:] * upper[rows, 1:, -1] ** 2).sum(axis=1)
            return np.asarray(np.nan_to_num(explained / state["squares"][rows]))

    def freeze(self, row: int, frozen: bool) -> None:
        self.arrays["estimator"]["frozen"][row] = frozen

    def update(self, rows: Ints, table: Floats, sink: PageSink) -> Mask:
        """Apply `table[i]` to the loop `rows[i]`, in order. Returns which samples were new."""
        return self.admit(rows, table, lambda steps: self.finish(steps, sink))

    def admit(self, rows: Ints, table: Floats, then: Callable[[Steps], None]) -> Mask:
        """The stages before the model. `then` gets the steps of each batch, to `finish` them."""
        accepted = np.empty(len(rows), np.bool_)
        batch = min(len(rows), BATCH)
        capacity = batch + (WAITING + MOST_HELD) * min(batch, self._capacity)
        aligned, clean = (Steps.empty(capacity, self.shape.width) for _ in range(2))
        rows, table = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(table, float)
        may_screen = self._capacity > 1 or self.arrays["screen"]["enabled"].any()
        for start in range(0, len(rows), BATCH):
            part = slice(start, start + BATCH)
            count = direct(align, rows[part], table[part], *self.clocks(), accepted[part], aligned)
            steps = aligned.between(0, count)
            then(self.screened(steps, clean) if may_screen else steps)
        return accepted

    def screened(self, steps: Steps, buffer: Steps) -> Steps:
        return buffer.between(0, direct(sift, steps, *self.screens(), buffer))

    def clocks(self) -> list[Any]:
        """The state that `align` takes."""
        parts = "", "_waiting", "_intervals", "_leap", "_strays"
        late = self.arrays["late"], self.arrays["late_slots"]
        return [*(self.arrays[f"clock{part}"] for part in parts), *late, self.drops]

    def screens(self) -> list[Any]:
        """The state that `sift` takes."""
        return [self.arrays[f"screen{part}"] for part in ("", "_signals", "_held", "_gaps")]

    def advance(self, steps: Steps) -> None:
        """The model's stage alone. With no steps, it only loads or compiles the kernel."""
        arrays = self.arrays
        self.shape.kind.advance(steps, arrays, Factor.of(arrays), ThetaTrace.of(arrays))

    def finish(self, steps: Steps, sink: PageSink) -> None:
        """The stages after the screen: the model, and the history, whose pages go to `sink`."""
        self.advance(steps)
        self.remember(steps, sink)

    def remember(self, steps: Steps, sink: PageSink) -> None:
        """The history's stage alone."""
        buffers = HistoryBuffers.of(self.arrays)
        outbox = self.outbox(SMALLEST_OUTBOX + len(steps.rows) // PAGE)
        while True:
            taken, *closed = direct(remember, steps, buffers, outbox, variant=self.shape.width)
            self.hand_over(outbox, *closed, sink=sink)
            if taken == len(steps.rows):
                return
            steps = steps.between(taken, len(steps.rows))

    def outbox(self, room: int) -> Outbox:
        rows, page_slots, day_rows = np.empty((3, room), np.int64)
        days = DayOutbox(day_rows, np.empty(room, DAY), np.empty((room, SPELLS_A_DAY), SPELL))
        return Outbox(rows, page_slots, np.empty(room, self._page_dtype), days)

    def hand_over(self, outbox: Outbox, closed: int, closed_days: int, *, sink: PageSink) -> None:
        rows, days, spells = outbox.days
        for i, serial in enumerate(days["serial"][:closed_days].tolist() if closed_days else ()):
            page = days[i : i + 1].tobytes() + spells[i].tobytes()
            sink(int(rows[i]), PAGE_SLOTS + serial % DAY_SLOTS, page)
        if not closed:
            return
        columns = outbox.rows, outbox.page_slots, outbox.pages.view(self._page_bytes)
        for row, page_slot, page in zip(*(own[:closed].tolist() for own in columns), strict=True):
            sink(row, page_slot, page)
