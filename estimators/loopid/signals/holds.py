"""A signal seen as a series of holds: runs of samples that repeat one value."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats, Ints
from loopid.signals.series import ROUNDING, quantile

Value = TypeVar("Value", bound=np.generic)

# Share of the samples left out at each end of the extent, so that spikes do not set it.
TRIM = 0.01
# A change of this many tolerances is no longer the tail of a response that is dying away.
CLEAR_TOLERANCES = 100
# A converter's step is believed if it shows in at least this many changes, each of no more than
# this many steps. Larger changes would multiply the error of the step.
LATTICE_SIZE = 8
# Such a change is whole if it is this close to a whole number of steps. By chance, about a quarter
# would be.
OFF_LATTICE = 0.12
# This share of them must be whole, which leaves room for a few odd values.
ON_LATTICE_SHARE = 0.9
# The step is this quantile of the changes: nearly the smallest, but proof against a stray one.
STEP_QUANTILE = 0.02
# Halfway between one step of a converter and two, so that it tells them apart despite rounding.
OVER_ONE_STEP = 1.5
# A signal far from zero also carries this many roundings of its level in double precision.
ROUNDING_ULPS = 4
# Only an input that repeats itself for over this share of the time has holds to pass on.
MIRRORED_REPEATS = 0.4
# The output mirrors it if their jumps are in one ratio to within this share, which allows for
# rounding and not for noise.
MIRRORED_SPREAD = 1e-3
# Two levels or changes are the same within this many tolerances, as each has its own rounding.
SAME_LEVEL = 2
# A ramp shows in two equal changes ahead of the last, which may be cut short.
JUMPS_BEFORE_RAMP = 3


@dataclass(frozen=True)
class Holds:
    """The known values of a signal, divided into holds. A value that never repeats is one too."""

    slots: Ints  # The position of each known value in the signal.
    values: Floats  # The known values.
    low: float  # The least and the greatest of them, without the outermost.
    high: float
    tolerance: float  # The largest difference that is only rounding.
    starts: Ints  # For each hold, the index in `values` of its first.
    lengths: Ints  # For each hold, the number of its values.
    jumps: Floats  # For each hold but the last, the change that ends it.
    quantum: float  # The step of the converter, or zero where none shows.

    @property
    def extent(self) -> float:
        return self.high - self.low

    @property
    def clear_change(self) -> float:
        """The least change that neither settling nor one step of the converter explains."""
        return max(CLEAR_TOLERANCES * self.tolerance, OVER_ONE_STEP * self.quantum)

    @property
    def repeat_share(self) -> float:
        """The share of the values that repeat the one before."""
        return 1 - len(self.starts) / max(len(self.values), 1)

    def per_sample(self, holds: NDArray[Value]) -> NDArray[Value]:
        """Spread a value per hold over the known values."""
        return np.repeat(holds, self.lengths)


def find_holds(signal: Floats) -> Holds:
    """Divide a signal, in which NaN is a missing value, into its holds."""
    slots = np.flatnonzero(np.isfinite(signal))
    values = signal[slots]
    if not len(values):
        return Holds(slots, values, 0.0, 0.0, 0.0, slots, slots, values, 0.0)
    ordered, trim = np.sort(values), int(TRIM * len(values))
    low, high = float(ordered[trim]), float(ordered[-1 - trim])
    tolerance = ROUNDING / 2 * (high - low) + ROUNDING_ULPS * float(
        np.spacing(max(abs(low), abs(high)))
    )
    changes = np.diff(values)
    moves = np.flatnonzero(np.abs(changes) > tolerance)
    edges, jumps = np.concatenate([[0], moves + 1, [len(values)]]), changes[moves]
    step = quantum(np.abs(jumps))
    return Holds(slots, values, low, high, tolerance, edges[:-1], np.diff(edges), jumps, step)


def quantum(sizes: Floats) -> float:
    """The step of which these positive sizes are multiples; zero if there is none."""
    if len(sizes) < LATTICE_SIZE:
        return 0.0
    step = quantile(sizes, STEP_QUANTILE)
    small = sizes[sizes < (LATTICE_SIZE + 0.5) * step] / step
    whole = np.count_nonzero(np.abs(small - np.maximum(np.rint(small), 1)) < OFF_LATTICE)
    return step if whole >= max(LATTICE_SIZE, ON_LATTICE_SHARE * len(small)) else 0.0


def is_ramp(signal: Holds, hold: int) -> bool:
    """Whether a hold ends a straight line, as when an integrator or a ramped input is stopped."""
    if hold < JUMPS_BEFORE_RAMP:
        return False
    return bool(
        abs(signal.jumps[hold - 2] - signal.jumps[hold - 3]) <= SAME_LEVEL * signal.tolerance
    )


def mirrors(y: Holds, inputs: list[Holds]) -> bool:
    """Whether y is a delayed multiple of an input, so that its holds are the input's own."""
    for u in inputs:
        count = min(len(y.jumps), len(u.jumps)) - 1
        for first in (0, 1) if count > 1 and u.repeat_share > MIRRORED_REPEATS else ():
            ratios = y.jumps[first : first + count] / u.jumps[:count]
            if np.ptp(ratios) < MIRRORED_SPREAD * abs(ratios[0]):
                return True
    return False
