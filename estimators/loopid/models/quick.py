"""The kinds whose θ and gains can be read straight from a pool's arrays, for many loops at once."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.binding import bound
from loopid.kernels.compiled import direct
from loopid.kernels.layout import Arrays
from loopid.models.kind import Kind, RecursiveModel
from loopid.models.theta_map import ThetaMap
from loopid.recursive.estimator import noise_variance
from loopid.recursive.readout import (
    NO_ORIGIN,
    Choices,
    Detail,
    Estimates,
    ThetaMaps,
    fill,
    reader,
)
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace

FIRST_ROW = np.zeros(1, np.int64)


class QuickKind(Kind):
    """Its θ is a linear map of the estimator's, and `sum_slopes` does not depend on θ."""

    @cached_property
    def maps(self) -> ThetaMaps:
        """Of every structure that the kind may choose."""
        return ThetaMaps(
            np.eye(self.size)[:, self.order()][None, None],
            np.zeros((1, 1, self.size)),
            np.full((1, 1), self.size, np.int64),
            np.full((1, 1, self.size), NO_ORIGIN, np.int64),
        )

    def theta_map_of(self, order: int, inputs: list[str]) -> ThetaMap:
        """Of a structure with this index among `Estimates.orders`; its delays are arbitrary."""
        return self.read(np.empty(0), inputs)

    def choices(self, arrays: Arrays) -> Choices:
        return Choices.none(len(arrays["estimator"]))

    def delays(self, found: Estimates) -> Ints | None:
        """By loop and input, if the data choose them."""
        return None

    @abstractmethod
    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        """The kernel that advances a pool, and then its arguments.

        If the first is a plain tuple, its length picks a variant of the kernel.
        """

    def advance(self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace) -> None:
        kernel, *arguments = self.kernel_call(steps, arrays, factors, traces)
        direct(kernel, *arguments, variant=arguments[0] if type(arguments[0]) is tuple else None)

    def bind(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> Callable[[], object]:
        return bound(*self.kernel_call(steps, arrays, factors, traces))

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        theta_map = self.read(self.context(row), inputs)
        found = QuickKind.estimates(self, _AsPool(row), FIRST_ROW, Detail.ROOT)
        size, theta, root = found.sizes[0], found.theta[0], found.root[0]
        theta, variance = theta[:size], noise_variance(row["estimator"])
        return RecursiveModel(
            theta_map, theta, root[:size], variance, self.predictor(theta_map, theta)
        )

    def estimates(self, arrays: Arrays, rows: Ints, detail: Detail) -> Estimates:
        """What `recursive` would give of θ and P, for many loops."""
        choices = self.choices(arrays)
        found = Estimates.empty(self.maps, choices, len(rows), detail)
        fill(Factor.of(arrays), rows, self.maps, choices, found)
        return found

    def reader(self, arrays: Arrays, found: Estimates) -> Callable[[], object]:
        """A call that fills `found` from a pool of one loop, as it then is."""
        return reader(Factor.of(arrays), FIRST_ROW, self.maps, self.choices(arrays), found)

    def theta_reader(self, arrays: Arrays) -> Callable[[], Floats]:
        """A call that gives the user's θ of a pool of one."""
        found = Estimates.empty(self.maps, self.choices(arrays), 1, Detail.THETA)
        read, sizes = self.reader(arrays, found), found.sizes.data
        copiers = [found.theta[0, :size].copy for size in range(found.theta.shape[1] + 1)]

        def theta() -> Floats:
            read()
            return copiers[sizes[0]]()

        return theta


class _AsPool(dict[str, Any]):
    """One loop's row as the arrays of a pool of one, each made when it is first asked for."""

    def __init__(self, row: Struct) -> None:
        self._row = row

    def __missing__(self, name: str) -> Any:
        return self._row[name][None]
