"""One sample at a time through a pool of one loop, at little more than the kernels' own cost.

`Pool.update` lays out buffers, and gathers some seventy arrays for the kernels, at each call.
Here that is done once. The kernels are the same, and so are the bits.
"""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite, nan
from typing import Any

import numpy as np

from loopid.arrays import Floats
from loopid.engine.pool import PageSink, Pool
from loopid.engine.snapshot import Snapshot
from loopid.engine.stages import DAYS, PAGES, finish_step, take_sample
from loopid.history.pages import HistoryBuffers, remember
from loopid.intake.clock import WAITING, align
from loopid.intake.screen import MOST_HELD, sift
from loopid.intake.steps import Steps
from loopid.kernels.binding import bound, links_of
from loopid.kernels.columns import T, U
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.samples import NO_INPUTS
from loopid.specs.loop import LoopSpec


class Stepper:
    """The pool must not grow or be replaced while this is in use."""

    def __init__(self, spec: LoopSpec, pool: Pool, sink: PageSink) -> None:
        self._pool, self._sink = pool, sink
        self._inputs = list(enumerate(spec.inputs, U)) if spec.model.has_inputs else []
        width, arrays = pool.shape.width, pool.arrays
        self._aligned, self._clean = (Steps.empty(1 + WAITING + MOST_HELD, width) for _ in range(2))
        self._outbox = pool.outbox(2)
        sample, self._accepted = bytearray(8 * width), bytearray(1)
        # Call this with a checked sample, in the order of its columns.
        self.write = partial(struct.Struct(f"{width}d").pack_into, sample, 0)
        self._write_all_but_inputs = partial(struct.Struct(f"{U}d").pack_into, sample, 0)
        self._sample = memoryview(sample).cast("d")
        table = np.frombuffer(sample).reshape(1, width)
        given, step = self._aligned.between(0, 1), self._clean.between(0, 1)
        accepted, row = np.frombuffer(self._accepted, np.bool_), np.zeros(1, np.int64)
        kind, self._counts = pool.shape.kind, np.zeros(DAYS + 1, np.int64)
        model = kind.kernel_calls(step, arrays, Factor.of(arrays), ThetaTrace.of(arrays))
        self._align = bound(align, row, table, *pool.clocks(), accepted, self._aligned)
        self._sift = bound(sift, given, *pool.screens(), self._clean)
        self._stages = [
            self._align,
            self._sift,
            *(bound(*call) for call in model),
            bound(remember, step, HistoryBuffers.of(arrays), self._outbox),
        ]
        self._take_sample, self._finish_step = (
            bound(stages, links_of(self._stages), self._counts, may_pause=kind.may_pause)
            for stages in (take_sample, finish_step)
        )

    def update(self) -> int:
        """Take the sample that was written. Returns 1 if it was new, or 0."""
        if not self._take_sample():
            self._carry_on()
        return self._accepted[0]

    def update_plain(self, t: float, mode: float, setpoint: float, y: float, u: Any) -> int | None:
        """`write` and `update` in one, for a sample with no weight whose `u` is yet to be checked.

        Unless that has a finite float for each input, nothing is taken and None is returned.
        """
        sample, inputs = self._sample, self._inputs
        if type(u) is dict and len(u) == len(inputs):
            for column, name in inputs:
                value = u.get(name)
                if not (isinstance(value, float) and isfinite(value)):
                    return None
                sample[column] = value
        elif len(inputs) == 1 and isinstance(u, float) and isfinite(u):
            sample[U] = u
        elif inputs or u is not NO_INPUTS:
            return None
        self._write_all_but_inputs(t, nan, mode, setpoint, y)
        if not self._take_sample():
            self._carry_on()
        return self._accepted[0]

    def steps(self) -> Iterator[float]:
        """`update`, which gives the time of each step that the model has just taken."""
        for index in range(self._screen(self._align())):
            for array in self._clean if index else ():
                array[0] = array[index]
            if not self._finish_step():
                self._hand_over()
            yield self._clean.table.item(T)

    @property
    def accepted(self) -> bool:
        """Whether the last sample was new."""
        return bool(self._accepted[0])

    def _carry_on(self) -> None:
        """Do what `take_sample` has left."""
        aligned, screened = self._counts[:PAGES].tolist()
        if aligned == screened == 1:
            self._hand_over()
        elif count := screened if aligned == 1 else self._screen(aligned):
            self._pool.finish(self._clean.between(0, count), self._sink)

    def _screen(self, count: int) -> int:
        """Nearly always one step comes out of each stage. Otherwise samples waited, or now wait."""
        if count == 1:
            return int(self._sift())
        return count and len(self._pool.screened(self._aligned.between(0, count), self._clean).rows)

    def _hand_over(self) -> None:
        self._pool.hand_over(self._outbox, *self._counts[PAGES:].tolist(), sink=self._sink)


def theta_reader(spec: LoopSpec, pool: Pool) -> Callable[[], Floats]:
    """A call that gives the θ that a report of a pool of one loop would, in far less time."""

    def slowly() -> Floats:
        return Snapshot(spec, pool.copy(0)).recursive.theta

    read = pool.shape.kind.theta_reader(pool.arrays, slowly)
    if not spec.bounds or (box := Snapshot(spec, pool.copy(0)).box) is None:
        return read
    is_inside = box.interior()
    return lambda: theta if is_inside(theta := read()) else slowly()
