"""Many samples through a pool of one loop.

The model is half the work or more, and shares no state with the grid, the screen or the history. So
in a long call it runs in a thread of its own, a batch behind them. The bits are the same.
"""

from queue import Queue
from threading import Thread

import numpy as np

from loopid.engine.pool import PageSink, Pool
from loopid.intake.steps import Steps
from loopid.samples import Samples

# Samples laid out at a time, so that they stay in the processor's cache.
BATCH = 8192
# A thread costs about as much as it saves on this many batches.
LEAST_BATCHES = 3
# The batches that may wait for the model, which bounds the memory and the wait after Ctrl-C.
MOST_WAITING = 2


def backfill(pool: Pool, samples: Samples, sink: PageSink) -> int:
    """Apply checked samples, and return how many were new."""
    model, accepted = _ModelThread(pool), 0

    def finish(steps: Steps) -> None:
        model.advance(steps)
        pool.remember(steps, sink)

    try:
        for index, table in enumerate(samples.tables(BATCH)):
            # The first batch and a short last one may have to compile, which Ctrl-C must stop.
            if index == 1 and samples.length > LEAST_BATCHES * BATCH:
                model.begin()
            elif len(table) < BATCH:
                model.end()
            new = pool.admit(np.zeros(len(table), np.int64), table, finish)
            accepted += int(np.count_nonzero(new))
    finally:
        model.end()
    return accepted


class _ModelThread:
    """Between `begin` and `end` it advances the model. At other times the caller does."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._error: Exception | None = None
        self._waiting: Queue[Steps | None] | None = None

    def begin(self) -> None:
        waiting: Queue[Steps | None] = Queue(MOST_WAITING)
        self._thread = Thread(target=self._run, args=(waiting,), name="loopid-model", daemon=True)
        try:
            self._thread.start()
        except RuntimeError:  # The process may have no more threads, or is ending.
            return
        self._waiting = waiting

    def advance(self, steps: Steps) -> None:
        if self._waiting:
            self._waiting.put(steps)
        else:
            self._pool.advance(steps)

    def end(self) -> None:
        if self._waiting:
            self._waiting.put(None)
            self._waiting = None
            self._thread.join()
            if self._error:
                raise self._error

    def _run(self, waiting: Queue[Steps | None]) -> None:
        while (steps := waiting.get()) is not None:
            try:
                self._pool.advance(steps)
            except Exception as error:
                self._error = self._error or error
