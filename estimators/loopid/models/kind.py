"""What the engine asks of a model kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.history.record import Stretch
from loopid.intake.steps import Steps
from loopid.recursive.factor import Factor
from loopid.recursive.trace import Trace
from loopid.reports.model import Candidate
from loopid.specs import ModelSpec
from loopid.state.layout import Arrays, Block


class Predictor(Protocol):
    """A model with its numbers filled in. Both methods give NaN where they cannot start."""

    @property
    def reach(self) -> int:
        """Samples before the first complete regressor."""

    def errors(self, stretch: Stretch) -> Floats:
        """One-step prediction errors."""

    def simulate(self, stretch: Stretch) -> Floats:
        """The output from the inputs alone, starting from the state that the data show."""


@dataclass(frozen=True)
class Reading:
    """The meaning of an estimator's θ: the user's θ is `mapping @ theta + shift`."""

    structure: ModelSpec
    names: list[str]
    mapping: Floats
    shift: Floats
    prefilter: Floats


class Kind(ABC):
    """One model structure, shared by all the loops of a pool.

    `size` is the length of the estimator's θ, and `context_size` that of `context`.
    """

    size: int
    context_size = 0

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The arrays that each loop needs for this kind."""

    @abstractmethod
    def start(self, row: Struct) -> None:
        """Set a new loop's arrays, where zero will not do."""

    @abstractmethod
    def advance(self, steps: Steps, arrays: Arrays, factors: Factor, traces: Trace) -> None:
        """Run the kernel over a pool's arrays."""

    @abstractmethod
    def read(self, context: Floats, inputs: list[str]) -> Reading:
        """Say what θ means."""

    @abstractmethod
    def predictor(self, reading: Reading, theta: Floats) -> Predictor:
        """The model for the user's θ."""

    def order(self) -> Ints:
        """Where each of the estimator's parameters stands in the user's θ."""
        return np.arange(self.size)

    def context(self, row: Struct) -> Floats:
        """What `read` needs to know of a loop's state."""
        return np.empty(0)

    def settled(self, row: Struct) -> Struct:
        """The state to report from: a copy, if any work that was put off has to be done."""
        return row

    def candidates(self, row: Struct) -> list[Candidate]:
        """The structures that the data have been tried on, best first."""
        return []
