"""What ARX with a given structure and with a searched one have in common."""

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.models.polynomial import Polynomials
from loopid.models.quick import QuickKind
from loopid.models.theta_map import ThetaMap
from loopid.recursive import tracking
from loopid.specs.linear import Linear
from loopid.specs.loop import LoopSpec, is_tracked


class LinearKind(QuickKind):
    """It is a ratio of polynomials, and can track changes."""

    inputs: int

    def start(self, row: Struct, spec: LoopSpec) -> None:
        tracking.start(row, is_tracked(spec))

    def predictor(self, theta_map: ThetaMap, theta: Floats) -> Polynomials:
        return Polynomials.of(theta_map, theta, self.inputs)

    def sum_slopes(self, theta_map: ThetaMap, theta: Floats) -> Floats:
        assert isinstance(theta_map.structure, Linear)
        na, nb, *_ = theta_map.structure.orders(self.inputs)
        slopes, start = np.zeros((1 + self.inputs, len(theta))), 0
        for row, size in zip(slopes, [na, *nb], strict=True):
            row[start : start + size], start = 1.0, start + size
        return slopes
