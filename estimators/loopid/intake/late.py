"""Outputs that come late, as a laboratory's do, for a slot whose inputs came without one.

The times of the recent slots are kept in a ring, place for place with the ring of their values that
the model kind keeps. A late y becomes a step that names its place, and fills it only once.
"""

import math

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.intake.steps import LATE, Steps, emit
from loopid.kernels.columns import WEIGHT, T, Y
from loopid.kernels.compiled import subroutine
from loopid.kernels.layout import COUNT, REAL, Block, struct

# The columns of the ring: a slot's time, and 1 while its y is awaited.
TIME, AWAITED = range(2)

LATENESS = struct(
    longest=REAL,  # How late a y may be, in seconds.
    depth=COUNT,  # How many places back the model kind can still build a regressor.
    now=COUNT,  # Places filled so far. Masked by the ring's size, it is the index of the present.
)


def blocks(ring: int) -> list[Block]:
    """A loop that takes no late outputs has a ring of size zero, and no state."""
    return [
        Block("late", LATENESS, (min(ring, 1),), {"depth": max(ring - 1, 0)}),
        Block("late_slots", REAL, (ring, 2)),
    ]


def start(row: Struct, longest: float | None, reach: int) -> None:
    """`reach` is the longest lag of the model's regressor."""
    row["late"]["longest"] = longest or 0.0
    row["late"]["depth"] = max(len(row["late_slots"]) - 1 - reach, 0)


@subroutine
def note_slots(steps: Steps, start: int, stop: int, states: Structs, rings: Floats) -> int:
    """Put these steps in their loops' rings, as `lags.push` will. Returns `stop`."""
    mask = rings.shape[1] - 1
    for i in range(start, stop):
        state, ring, sample = states[steps.rows[i], 0], rings[steps.rows[i]], steps.table[i]
        if steps.gaps[i] <= LATE:
            continue
        before = ring[state.now & mask, TIME] if state.now else sample[T]
        for _ in range(min(steps.gaps[i], mask + 1)):
            state.now += 1
            ring[state.now & mask, TIME], ring[state.now & mask, AWAITED] = before, 0.0
        state.now += 1
        ring[state.now & mask, TIME] = sample[T]
        ring[state.now & mask, AWAITED] = math.isnan(sample[Y])
    return stop


@subroutine
def fill(
    clock: Struct, state: Struct, ring: Floats, row: int, sample: Floats, out: Steps, count: int
) -> int:
    """Append the step of a late y, if the slot nearest its time awaits one. Returns the count."""
    mask, t, half = len(ring) - 1, sample[T], clock.period / 2
    if clock.latest - t > state.longest + half or not state.now:
        return count
    # The newest place whose time is before t, and the oldest that is not: an empty slot repeats the
    # time of the last that was filled, which is then the oldest with that time.
    oldest = max(state.now - state.depth, 1)
    after = _first_from(ring, oldest, state.now + 1, t)
    before = _first_from(ring, oldest, after, ring[(after - 1) & mask, TIME])
    early = t - ring[before & mask, TIME] if after > oldest else np.inf
    late = ring[after & mask, TIME] - t if after <= state.now else np.inf
    place = (before if early < late else after) & mask
    if min(early, late) > half or not ring[place, AWAITED]:
        return count
    ring[place, AWAITED] = 0.0
    emit(out, count, row, LATE - place, sample)
    out.table[count, WEIGHT] = 1.0 if math.isnan(sample[WEIGHT]) else sample[WEIGHT]
    return count + 1


@subroutine
def _first_from(ring: Floats, start: int, stop: int, t: float) -> int:
    """The first place from `start` whose time is not before t, or else `stop`."""
    while start < stop:
        middle = (start + stop) // 2
        if ring[middle & (len(ring) - 1), TIME] < t:
            start = middle + 1
        else:
            stop = middle
    return start
