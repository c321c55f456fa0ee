"""θ within bounds: the point of the box that fits the remembered samples best.

The estimator itself runs free, and holds all that the samples say. Minimising
(θ − θ̂)ᵀP⁻¹(θ − θ̂) over the box when θ is read is therefore bounded least squares exactly, and a
bound that stops binding leaves no trace.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from loopid.arrays import Floats, Ints, Struct
from loopid.recursive.factor import reported_information

# A fixed parameter enters P as a measurement with this many times the deviation's inverse.
FIXING_WEIGHT = 1e8


class Box(NamedTuple):
    """The lowest and the highest value of each parameter, which may be infinite."""

    low: Floats
    high: Floats

    def reordered(self, order: Ints) -> "Box":
        return Box(self.low[order], self.high[order])

    def interior(self) -> Callable[[Floats], bool]:
        """A test of whether no bound binds a θ, quick enough for every sample."""
        pairs = enumerate(zip(self.low.tolist(), self.high.tolist(), strict=True))
        limits = [(i, *pair) for i, pair in pairs if np.isfinite(pair).any()]

        def is_inside(theta: Floats) -> bool:
            for i, low, high in limits:  # noqa: SIM110 - a generator takes twice as long
                if not low < theta.item(i) < high:
                    return False
            return True

        return is_inside


def nearest(row: Struct, theta: Floats, box: Box) -> Floats:
    """The point of the box nearest `theta` by the measure of P⁻¹, all in the estimator's order."""
    clipped, free = np.clip(theta, *box), box.low < box.high
    root = _information_root(row)
    if (clipped == theta).all() or not (free.any() and np.isfinite(root @ theta).all()):
        return clipped
    sizes = np.linalg.norm(root[:, free], axis=0)
    target = root @ (theta - clipped)
    scale = np.linalg.norm(target)
    if not 0 < scale < np.inf:
        return clipped
    low, high = ((edge - clipped)[free] * sizes / scale for edge in box)
    fit = lsq_linear(root[:, free] / sizes, target / scale, (low, high), "bvls", 1e-14)
    moved, bound = clipped[free] + fit.x * scale / sizes, fit.active_mask
    clipped[free] = np.select([bound < 0, bound > 0], [box.low[free], box.high[free]], moved)
    return np.clip(clipped, *box)


def bounded(row: Struct, theta: Floats, box: Box) -> Struct:
    """A copy of a loop's state with this θ, and the P of the parameters that are free."""
    copy, root, fixed = row.copy(), _information_root(row), box.low == box.high
    if fixed.any() and np.isfinite(root).all():
        pins = np.diag(FIXING_WEIGHT * np.linalg.norm(root, axis=0))[fixed]
        root = np.linalg.qr(np.vstack([pins, root])).R
        copy["estimator_pivots"]["d"], copy["estimator_pivots"]["lag"] = np.diag(root) ** 2, 0.0
    unit = root / np.diag(root)[:, None]
    copy["estimator_upper"] = np.column_stack([np.triu(unit, 1), unit @ theta])
    return copy


def _information_root(row: Struct) -> Floats:
    """R, with P⁻¹ = RᵀR."""
    pivots = row["estimator_pivots"]
    unit = np.triu(row["estimator_upper"][:, :-1], 1) + np.eye(len(pivots))
    return np.asarray(np.sqrt(reported_information(row))[:, None] * unit)
