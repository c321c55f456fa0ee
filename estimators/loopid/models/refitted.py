"""The base of the kinds that have a warm start: see warm_start.py."""

from collections.abc import Callable

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.intake.steps import Steps
from loopid.kernels.columns import Y
from loopid.kernels.layout import Arrays
from loopid.models.kind import Kind
from loopid.models.warm_start import STATS_BLOCK, WARM_START_BLOCK, WARM_START_SAMPLES
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace

# A sample is learnt from as θ then linearises it, which takes a steadier θ than a regression does.
LINEARISED_SPAN_PER_PARAMETER = 32


class Refitted(Kind):
    """A kind that is fitted afresh to a ring of its samples from time to time.

    Its kernel takes a step with a negative gap as a request for that fit.
    """

    may_pause = True

    @property
    def span(self) -> int:  # type: ignore[override]
        return LINEARISED_SPAN_PER_PARAMETER * self.size

    def steer(self, row: Struct, *, has_theta: bool) -> None:
        """The warm start ends, if it has given a θ or the user has."""
        warm_start = row[WARM_START_BLOCK]
        if warm_start["fitted"] or has_theta:
            warm_start["age"] = max(warm_start["age"], WARM_START_SAMPLES + 1)
            warm_start["due"], warm_start["fitted"] = 2 * warm_start["age"], 1

    def theta_reader(self, arrays: Arrays, slowly: Callable[[], Floats]) -> Callable[[], Floats]:
        read, age = super().theta_reader(arrays, slowly), arrays[WARM_START_BLOCK]["age"].data
        return lambda: read() if age[0] > WARM_START_SAMPLES else slowly()

    def settled(self, row: Struct) -> Struct:
        """During the warm start, a copy that is fitted to all the samples so far."""
        if row[WARM_START_BLOCK]["age"] > WARM_START_SAMPLES or row[WARM_START_BLOCK]["current"]:
            return row
        arrays = {name: np.array(row[name])[None] for name in row.dtype.names}
        table = np.zeros((1, Y + len(row[STATS_BLOCK])))
        request = Steps(np.zeros(1, np.int64), np.full(1, -1, np.int64), table)
        self.advance(request, arrays, Factor.of(arrays), ThetaTrace.of(arrays))
        copy = row.copy()
        for name, array in arrays.items():
            copy[name] = array[0]
        return copy
