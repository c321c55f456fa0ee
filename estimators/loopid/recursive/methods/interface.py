"""What the engine asks of an estimator.

All estimators share the measurement update of factor.py, and differ in how they let go of the past.
Beside its `Method`, an estimator's file may have two parts of a kernel, which catalogue.py calls:
`pass_time`, for every slot of the time grid, and `review`, after every block of samples.
"""

from abc import ABC, abstractmethod

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.specs.loop import LoopSpec


class Method(ABC):
    # Whether it tries several memories side by side, and so needs the state of their rungs.
    has_rungs = False

    @abstractmethod
    def serves(self, spec: LoopSpec) -> bool:
        """Whether this is the estimator that the spec asks for."""

    @abstractmethod
    def start(self, row: Struct, spec: LoopSpec, order: Ints) -> None:
        """Set a new loop's state. `order[i]` is where the user's θ has the estimator's ith."""

    def growth(self, row: Struct, order: Ints, root: Floats) -> Floats:
        """A root of what a slot adds to θ's covariance, of which `root` is one, for a forecast.

        By default θ is taken to walk as fast as suits its memory N, by P/N a sample.
        """
        state = row["estimator"]
        return np.asarray(root * np.sqrt((1 - state["forgetting"]) / (state["pace"] or 1.0)))
