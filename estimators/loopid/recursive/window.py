"""The estimator's update as one shared subroutine, with a sliding window if the spec has one.

Every model kind learns through this, except ARX without a window, whose kernels inline the update
for speed.

The oldest sample is rotated out with a negative weight. That loses digits, so the factor is built
anew each time the window has been wholly replaced, and whenever the sample that leaves was nearly
all that was known in some direction.
"""

from typing import NamedTuple

from loopid.arrays import Floats, Structs
from loopid.intake.steps import copy
from loopid.kernels.compiled import inline, subroutine, template
from loopid.kernels.intrinsics import on_stack
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct
from loopid.recursive.estimator import absorb, update_any
from loopid.recursive.factor import LARGEST, rotate
from loopid.recursive.rest import start_over
from loopid.recursive.state import Factor
from loopid.recursive.unrolling import ANY_SIZE

# A sample is rotated out only if this share of what is known about it comes from the others, so
# that the subtraction loses no more than about three digits.
LEAST_LEFT = 1e-3

WINDOW = struct(
    next=COUNT,  # The place in the ring that the next sample takes.
    filled=COUNT,  # Samples in the ring.
)


class Window(NamedTuple):
    """A ring of [φ y], and their weights. With no rows, the loop forgets in its usual way."""

    state: Structs
    rows: Floats
    weights: Floats

    @classmethod
    def of(cls, arrays: Arrays) -> "Window":
        return cls(arrays["window"], arrays["window_rows"], arrays["window_weights"])


def blocks(length: int, size: int) -> list[Block]:
    return [
        Block("window", WINDOW, limits={"next": max(length - 1, 0), "filled": length}),
        Block("window_rows", REAL, (length, size + 1)),
        Block("window_weights", REAL, (length,)),
    ]


@template
def window_of(windows: Window, row: int) -> Window:
    return Window(windows.state[row], windows.rows[row], windows.weights[row])


@subroutine
def clear(factor: Factor) -> None:
    """Back to no knowledge."""
    start_over(factor)
    _blank(factor)


@inline
def _blank(factor: Factor) -> None:
    factor.state.squares = factor.state.freedom = factor.state.count = 0.0
    for i in range(len(factor.pivots)):
        factor.pivots[i].d = factor.pivots[i].size = factor.pivots[i].residue = 0.0
        for k in range(factor.upper.shape[1]):
            factor.upper[i, k] = 0.0


@inline
def is_usable(raw: Floats, weight: float) -> bool:
    size = 0.0
    for value in raw:
        size += abs(value)
    return weight > 0 and size < LARGEST


@subroutine
def learn(factor: Factor, window: Window, raw: Floats, weight: float) -> bool:
    """Take in a new sample's [φ y]. False if it was of no use, or the loop is frozen."""
    if not is_usable(raw, weight):
        return False
    update_any(factor, raw, weight)
    if len(window.weights) and not factor.state.frozen:
        _slide(factor, window, raw, weight)
    return not factor.state.frozen


@subroutine
def relearn(factor: Factor, window: Window, raw: Floats, weight: float) -> None:
    """Take in an old sample again, after `clear`. Overwrites `raw`."""
    if is_usable(raw, weight):
        kept = on_stack(len(raw))
        copy(raw, kept)
        absorb(factor, raw, weight)
        if len(window.weights):
            _slide(factor, window, kept, weight)


@subroutine
def _slide(factor: Factor, window: Window, raw: Floats, weight: float) -> None:
    """Put a sample that has been learnt from in the ring, and take the oldest out of θ."""
    length, slot = len(window.weights), window.state.next
    oldest, old_weight = on_stack(len(raw)), window.weights[slot]
    copy(window.rows[slot], oldest)
    copy(raw, window.rows[slot])
    window.weights[slot], window.state.next = weight, (slot + 1) % length
    if window.state.filled < length:
        window.state.filled += 1
    elif slot == length - 1 or not _take_out(factor, oldest, old_weight):
        _blank(factor)
        for age in range(slot + 1, slot + 1 + length):
            copy(window.rows[age % length], oldest)
            absorb(factor, oldest, window.weights[age % length])


@subroutine
def _take_out(factor: Factor, raw: Floats, weight: float) -> bool:
    """Remove a sample from the factor. False, with θ and P unchanged, if that is unsafe."""
    state, x = factor.state, on_stack(len(raw))
    copy(raw, x)
    left = 1 - weight * rotate(factor, x, 0.0, False, ANY_SIZE)
    squares = state.squares - weight * x[len(raw) - 1] ** 2 / left
    if not (left > LEAST_LEFT and squares >= LEAST_LEFT * state.squares):
        return False
    rotate(factor, raw, -weight, False, ANY_SIZE)
    state.squares, state.freedom, state.count = squares, state.freedom - 1, state.count - 1
    return True
