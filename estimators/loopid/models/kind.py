"""What the engine asks of a model kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import REAL, Arrays, Block
from loopid.models.polynomial import Polynomials
from loopid.models.theta_map import ThetaMap
from loopid.recursive.estimator import noise_variance
from loopid.recursive.readout import NO_ORIGIN, Choices, Detail, Estimates, ThetaMaps, fill, reader
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.reports.model import Candidate
from loopid.signals.stretch import Stretch
from loopid.specs.loop import LoopSpec

# A learnt memory is chosen after each block of samples, and is longer than one. A block has this
# many samples for each parameter, and at least so many for a static model and for a dynamic one.
SPAN_PER_PARAMETER = 2
STATIC_SPAN, DYNAMIC_SPAN = 8, 32
FIRST_ROW = np.zeros(1, np.int64)


class Predictor(Protocol):
    """A model with its numbers filled in. Both methods give NaN where they cannot start."""

    @property
    def reach(self) -> int:
        """Samples before the first complete regressor."""

    @property
    def linear(self) -> Polynomials | None:
        """The model itself, or its linearisation if it has one."""

    def errors(self, stretch: Stretch) -> Floats:
        """One-step prediction errors."""

    def simulate(self, stretch: Stretch) -> Floats:
        """The output from the inputs alone, starting from the state that the data show."""


@dataclass(frozen=True)
class RecursiveModel:
    """A loop's recursive estimate, in the order and the units that users see."""

    theta_map: ThetaMap  # The structure, and the names of θ.
    theta: Floats
    root: Floats  # P = root·rootᵀ, in units of the noise variance.
    noise_variance: float | None  # None until the samples outnumber the parameters.
    predictor: Predictor | None
    extras: Mapping[str, object] = field(default_factory=dict)  # More fields of its report.


class Kind(ABC):
    """One model structure, shared by all the loops of a pool.

    `size` is the length of the estimator's θ, and `context_size` that of a trace's contexts.
    """

    size: int
    context_size, context_type = 0, REAL
    # The samples in a block, and the memories to try, where the memory is learnt.
    span = DYNAMIC_SPAN
    rungs = 8
    # Whether one sample can take many milliseconds, so that a server must use a thread.
    may_pause = False
    # If it takes late outputs: the size of its ring of past values, and its longest lag.
    late_ring = 0, 0

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The arrays that each loop needs for this kind."""

    @abstractmethod
    def start(self, row: Struct, spec: LoopSpec) -> None:
        """Set a new loop's arrays, where zero will not do."""

    @abstractmethod
    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        """The kernel that advances a pool, and then its arguments."""

    def kernel_calls(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> list[tuple[Any, ...]]:
        """All of them in order, for a kind that needs more than one. None may return a value."""
        return [self.kernel_call(steps, arrays, factors, traces)]

    def advance(self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace) -> None:
        """Run the kernels over a pool's arrays."""
        for kernel, *arguments in self.kernel_calls(steps, arrays, factors, traces):
            kernel(*arguments)

    @cached_property
    def maps(self) -> ThetaMaps:
        """Of every structure that the kind may choose."""
        return ThetaMaps.of(
            np.eye(self.size)[:, self.order()][None, None],
            np.zeros((1, 1, self.size)),
            np.full((1, 1), self.size, np.int64),
            np.full((1, 1, self.size), NO_ORIGIN, np.int64),
        )

    def choices(self, arrays: Arrays) -> Choices:
        return Choices.none(len(arrays["estimator"]))

    @abstractmethod
    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        """How the estimator's θ maps to the user's, given the loop's `context`."""

    def read_point(self, context: Floats, inputs: list[str]) -> ThetaMap:
        """The same for a point of the trace. Its mapping may only pick and reorder."""
        return self.read(context, inputs)

    def predictor(self, theta_map: ThetaMap, theta: Floats) -> Predictor | None:
        """The model for the user's θ.

        None if θ alone does not determine it. The kind must then override `recursive` to add it.
        """
        return None

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        """The estimate of a row that `settled` has returned."""
        theta_map = self.read(self.context(row), inputs)
        found = Kind.estimates(self, _AsPool(row), FIRST_ROW, Detail.ROOT)
        size, variance = found.sizes[0], noise_variance(row["estimator"])
        theta, root = found.theta[0, :size], found.root[0, :size]
        return RecursiveModel(theta_map, theta, root, variance, self.predictor(theta_map, theta))

    def estimates(self, arrays: Arrays, rows: Ints, detail: Detail) -> Estimates:
        """θ and P of many loops, straight from their arrays."""
        choices = self.choices(arrays)
        found = Estimates.empty(self.maps, choices, len(rows), detail)
        fill(Factor.of(arrays), rows, self.maps, choices, found)
        return found

    def reader(self, arrays: Arrays, found: Estimates) -> Callable[[], int]:
        """A call that fills `found` from a pool of one loop as it then is, and gives θ's size."""
        return reader(Factor.of(arrays), FIRST_ROW, self.maps, self.choices(arrays), found)

    def theta_reader(self, arrays: Arrays, slowly: Callable[[], Floats]) -> Callable[[], Floats]:
        """A call that gives the user's θ of a pool of one. `slowly` gives that of a report."""
        found = Estimates.empty(self.maps, self.choices(arrays), 1, Detail.THETA)
        read = self.reader(arrays, found)
        copiers = [found.theta[0, :size].copy for size in range(found.theta.shape[1] + 1)]
        return lambda: copiers[read()]()

    def sum_slopes(self, theta_map: ThetaMap, theta: Floats) -> Floats:
        """The slopes of A(1) and of each B(1) with the user's θ, a row each, for a linear model.

        They are affine in each entry, so any step is exact.
        """

        def sums(theta: Floats) -> Floats:
            model = self.predictor(theta_map, theta)
            assert model
            assert model.linear
            return np.array([polynomial.sum() for polynomial in (model.linear.a, *model.linear.b)])

        here, steps = sums(theta), np.where(theta != 0, theta, 1.0)
        moved = np.array([sums(theta + step) for step in np.diag(steps)])
        return np.asarray((moved.reshape(-1, len(here)) - here).T / steps)

    def load(self) -> None:  # noqa: B027
        """Load or compile the kernels that reports need."""

    def order(self) -> Ints:
        """Where each of the estimator's parameters stands in the user's θ."""
        return np.arange(self.size)

    def context(self, row: Struct) -> Floats:
        """What `read` needs to know of a loop's state."""
        return np.empty(0)

    def settled(self, row: Struct) -> Struct:
        """The state to report from: a copy, if any work that was put off has to be done."""
        return row

    def estimators(self, row: Struct) -> list[Struct]:
        """The part of a loop's state that holds each of its estimators, by their usual names."""
        return [row]

    def steer(self, row: Struct, *, has_theta: bool) -> None:  # noqa: B027
        """A user has set P, and perhaps θ. See that the kind's own fits do not undo that."""

    def candidates(self, row: Struct) -> list[Candidate]:
        """The structures that the data have been tried on, best first."""
        return []


class _AsPool(dict[str, Any]):
    """One loop's row as the arrays of a pool of one, each made when it is first asked for."""

    def __init__(self, row: Struct) -> None:
        self._row = row

    def __missing__(self, name: str) -> Any:
        return self._row[name][None]
