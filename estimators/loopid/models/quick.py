"""The kinds whose θ and gains can be read straight from a pool's arrays, for many loops at once."""

import numpy as np

from loopid.arrays import Ints
from loopid.intake.steps import Steps
from loopid.kernels.compiled import direct
from loopid.kernels.layout import Arrays
from loopid.models.kind import Kind
from loopid.models.theta_map import ThetaMap
from loopid.recursive.readout import (
    Estimates,
)
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace


class QuickKind(Kind):
    """Its gains follow from θ alone, since `sum_slopes` does not depend on θ."""

    def theta_map_of(self, order: int, inputs: list[str]) -> ThetaMap:
        """Of a structure with this index among `Estimates.orders`; its delays are arbitrary."""
        return self.read(np.empty(0), inputs)

    def delays(self, found: Estimates) -> Ints | None:
        """By loop and input, if the data choose them."""
        return None

    def advance(self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace) -> None:
        """If the first argument is a plain tuple, its length picks a variant of the kernel."""
        kernel, *arguments = self.kernel_call(steps, arrays, factors, traces)
        direct(kernel, *arguments, variant=arguments[0] if type(arguments[0]) is tuple else None)
