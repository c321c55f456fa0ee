"""The time grid: duplicates, jitter, gaps and the sample time itself.

Models need evenly spaced samples, so each sample goes to the nearest *slot* of a grid whose
spacing is the sample time. A sample no later than the last is a duplicate and is refused, unless
it shows that the last was a stray: see `leaps`. One whose slot is taken is dropped, and slots that
stay empty are a gap.

A model without dynamics needs no even spacing. It takes every new sample at once, and its grid only
counts the time.
"""

import math

import numpy as np

from loopid.arrays import Floats, Ints, Mask, Struct, Structs
from loopid.intake.drops import note_crowded, note_duplicate
from loopid.intake.late import fill, note_slots
from loopid.intake.leaps import NEXT_SLOT, is_new, longest_step, note_leap
from loopid.intake.steps import (
    REDRAWN_GAP,
    SAME_SLOT,
    USUAL_WIDTH,
    Steps,
    copy,
    emit,
    mean_step,
    with_width,
)
from loopid.kernels.columns import SP, WEIGHT, T, Y
from loopid.kernels.compiled import inline, kernel, subroutine
from loopid.kernels.intrinsics import is_rare, shaped
from loopid.kernels.layout import COUNT, REAL, Block, struct

# An unknown sample time is the median of this many intervals, so two of them may be gaps.
INTERVALS = 5
# Samples wait for that median, and after a leap until this many have borne it out. It is the most
# that one call can release beyond its own.
WAITING = INTERVALS + 1
# Until this many intervals have fitted an inferred grid, a run of misses redraws it. A gap of more
# slots than this counts as an outage.
SETTLED = 32
# Share of each timing error by which the grid follows a source whose clock drifts. It is small so
# that the jitter of single samples averages out.
PHASE_GAIN = 0.1
# In seconds. Present-day epoch times resolve little less than this in a double.
SHORTEST_PERIOD = 1e-6
# In slots. Longer gaps are cut to this, so that counts of slots cannot overflow.
LONGEST_GAP = 1e12
# Historians write numbers such as 3.4e38 where they have no value.
NO_VALUE = 1e30
# An inferred sample time is reported as the roundest number within its error, which is taken as
# this many times what the mean jitter would cause.
JITTER_MARGIN = 4
# That rounding moves it by at most this share, since every lag and dead time scales with it.
MOST_ROUNDING = 0.02
# It may always move by this share, which covers floating-point error in times without jitter.
LEAST_ROUNDING = 1e-9
# The jitter is a mean over about this many intervals: steady, yet able to follow the source.
JITTER_MEMORY = 64
# This many intervals in a row off the grid show a wrong sample time, and not just a few gaps.
MISSES_TO_REDRAW = 2 * INTERVALS
# A time belongs to the slot that it is within this many sample times of.
HALF_SLOT = 0.5

# Times and intervals are in seconds.
CLOCK = struct(
    period=REAL,  # The sample time; zero until it is known.
    latest=REAL,  # The time of the newest accepted sample.
    previous=REAL,  # The time of the last sample that was offered a slot.
    anchor=REAL,  # The time, on the grid, of the last slot that was filled.
    span=REAL,  # The sum of the regular intervals.
    jitter=REAL,  # The mean distance of a regular interval from `period`.
    inferred=COUNT,  # Flag: the spec gives no sample time, so it is learnt from the times.
    accepted=COUNT,  # Samples that were not duplicates.
    waiting=COUNT,  # Samples held back until the sample time is known, or a leap borne out.
    placed=COUNT,  # Samples that were offered a slot.
    regular=COUNT,  # Intervals that were within half a slot of an inferred `period`.
    misses=COUNT,  # Intervals in a row that were not, while the grid may still be redrawn.
    crowded=COUNT,  # Samples dropped because their slot was taken.
    crowding=COUNT,  # Flag: the last sample was dropped for that reason.
    gaps=COUNT,  # Samples that came after one or more empty slots.
    rewound=COUNT,  # Flag: a leap has just been taken back, so the next sample starts a new grid.
    takes_all=COUNT,  # Flag: the model has no dynamics, so no sample waits or is dropped.
    measured=COUNT,  # Accepted samples that had a y.
)


def blocks(width: int) -> list[Block]:
    return [
        Block("clock", CLOCK, limits={"waiting": INTERVALS}),
        Block("clock_waiting", REAL, (WAITING, width)),
        Block("clock_intervals", REAL, (INTERVALS,)),
    ]


def start(row: Struct, sample_time: float | None, takes_all: bool) -> None:
    row["clock"]["takes_all"] = takes_all
    row["clock"]["period"] = sample_time or 0.0
    row["clock"]["inferred"] = sample_time is None
    row["clock"]["latest"] = -math.inf


def settled_time(clock: Struct) -> float | None:
    """The time of the latest sample that is not waiting behind a leap; None with no sample.

    A sender should resume from this, as the samples that wait may turn out to be strays.
    """
    if not clock["accepted"]:
        return None
    return float(clock["previous" if clock["waiting"] and clock["placed"] else "latest"])


def sample_time(row: Struct) -> float | None:
    """The given sample time, or the roundest number that the times so far allow."""
    clock = row["clock"]
    period = float(clock["period"])
    if not clock["inferred"]:
        return period
    if period == 0:
        intervals = np.diff(row["clock_waiting"][: clock["waiting"], T])
        return float(f"{np.median(intervals):.6g}") if len(intervals) else None
    # Jitter cancels along an unbroken run, so only the two ends of each run add error.
    error = (
        JITTER_MARGIN * clock["jitter"] * math.sqrt(1 + clock["gaps"]) / max(clock["regular"], 1)
    )
    error = min(error, MOST_ROUNDING * period) + LEAST_ROUNDING * period
    rounded = (float(f"{period:.{digits}g}") for digits in range(1, 12))
    return next((value for value in rounded if abs(value - period) <= error), period)


@subroutine
def median(values: Floats) -> float:
    """The median interval, found without sorting or allocating; at least SHORTEST_PERIOD."""
    for candidate in values:
        below = above = 0
        for other in values:
            below += other < candidate
            above += other > candidate
        if max(below, above) <= len(values) // 2:
            return max(float(candidate), SHORTEST_PERIOD)
    return SHORTEST_PERIOD


@inline
def learn_period(clock: Struct, intervals: Floats, interval: float) -> bool:
    """Refine an inferred sample time. True if the grid had to be drawn anew."""
    if abs(interval - clock.period) < HALF_SLOT * clock.period:
        clock.regular += 1
        clock.span += interval
        clock.misses = 0
        if clock.regular >= INTERVALS:
            clock.period = clock.span / clock.regular
            excess = abs(interval - clock.period) - clock.jitter
            clock.jitter += mean_step(excess, clock.regular - INTERVALS + 1, JITTER_MEMORY)
    elif clock.regular < SETTLED:
        intervals[clock.misses % INTERVALS] = interval
        clock.misses += 1
        if clock.misses >= MISSES_TO_REDRAW:
            clock.period = median(intervals)
            clock.span = clock.jitter = 0.0
            clock.regular = clock.misses = 0
            return True
    return False


@inline
def place(clock: Struct, intervals: Floats, t: float) -> int:
    """The number of empty slots before the slot nearest `t`, or SAME_SLOT if that is taken."""
    interval, clock.previous = t - clock.previous, t
    clock.placed += 1
    if clock.placed == 1:
        clock.anchor = t
        return 0
    if is_rare(clock.period == 0) and not clock.rewound:  # no sample has waited
        clock.period = max(interval, SHORTEST_PERIOD)
    if clock.rewound or (clock.inferred and learn_period(clock, intervals, interval)):
        clock.anchor = t
        clock.rewound = clock.crowding = 0
        return REDRAWN_GAP
    ahead = t - clock.anchor
    slots = 1.0
    if not HALF_SLOT * clock.period <= ahead < (1 + HALF_SLOT) * clock.period:
        slots = min(np.floor(ahead / clock.period + 0.5), LONGEST_GAP)
    if not slots >= 1:
        clock.crowded += 1 - clock.takes_all
        clock.crowding = 1
        return SAME_SLOT
    clock.anchor += slots * clock.period
    if slots > 1:
        clock.gaps += 1
    if slots > SETTLED:
        clock.anchor = t  # after an outage the source may come back at any phase
    elif not clock.crowding:  # a source faster than the grid would drag it forward
        clock.anchor += PHASE_GAIN * (t - clock.anchor)
    clock.crowding = 0
    return int(slots) - 1


@inline
def pass_on(
    clock: Struct, intervals: Floats, row: int, t: float, sample: Floats, out: Steps, count: int
) -> int:
    """Append a sample to `out` unless its slot is taken, and return the new count."""
    gap = place(clock, intervals, t)
    if gap == SAME_SLOT and not clock.takes_all:
        return count
    emit(out, count, row, gap, sample)
    step = out.table[count]
    step[T] = t
    if math.isnan(step[WEIGHT]):
        step[WEIGHT] = 1.0
    for column in range(SP, len(step)):
        if abs(step[column]) >= NO_VALUE:
            step[column] = np.nan
    return count + 1


@subroutine
def release(
    clock: Struct,
    leap: Struct,
    intervals: Floats,
    waiting: Floats,
    row: int,
    out: Steps,
    count: int,
) -> int:
    """Pass on the samples that waited, once they have fixed the sample time if it is unknown.

    If there is a further leap among them, those after it go on waiting.
    """
    if clock.period == 0:
        for i in range(INTERVALS):
            intervals[i] = waiting[i + 1, T] - waiting[i, T] if i + 1 < clock.waiting else 0.0
        clock.period = median(intervals[: clock.waiting - 1]) if clock.waiting > 1 else 1.0
    reach, passed = longest_step(clock.period), clock.waiting
    for i in range(1, clock.waiting):
        if waiting[i, T] - waiting[i - 1, T] > reach:
            passed = i
    for i in range(passed):
        if clock.placed and waiting[i, T] - clock.previous > reach:
            note_leap(clock, leap, clock.previous, waiting[i, T])
        count = pass_on(clock, intervals, row, waiting[i, T], waiting[i], out, count)
    clock.waiting -= passed
    for i in range(clock.waiting):
        copy(waiting[passed + i], waiting[i])
    return count


@inline
def run(
    rows: Ints,
    table: Floats,
    clocks: Structs,
    waiting: Floats,
    intervals: Floats,
    leaps: Structs,
    strays: Floats,
    lateness: Structs,
    late_slots: Floats,
    drops: Structs,
    accepted: Mask,
    out: Steps,
) -> int:
    count = noted = 0
    for i in range(len(rows)):
        row, t = rows[i], table[i, T]
        clock = clocks[row]
        if math.isnan(t):
            if clock.period == 0:
                count = release(clock, leaps[row], intervals[row], waiting[row], row, out, count)
            t = clock.latest + clock.period if clock.accepted else 0.0
        must_wait = False
        if clock.waiting or not 0 < t - clock.latest < NEXT_SLOT * clock.period:
            if late_slots.shape[1] and t <= clock.latest and abs(table[i, Y]) < NO_VALUE:
                noted = note_slots(out, noted, count, lateness, late_slots)
                count = fill(clock, lateness[row, 0], late_slots[row], row, table[i], out, count)
                if count > noted:
                    accepted[i] = True
                    clock.accepted, clock.measured = clock.accepted + 1, clock.measured + 1
                    continue
            if not is_new(clock, leaps[row], strays[row], waiting[row, :, T], t):
                accepted[i] = False
                note_duplicate(drops[row], clock, t)
                continue
            has_leapt = clock.placed > 0 and t - clock.latest > longest_step(clock.period)
            must_wait = has_leapt or clock.waiting > 0 or clock.period == 0
            if clock.takes_all and not clock.waiting:
                must_wait = False
                if has_leapt and clock.period:
                    note_leap(clock, leaps[row], clock.previous, t)
        accepted[i] = True
        clock.latest = t
        clock.accepted += 1
        clock.measured += not math.isnan(table[i, Y])
        if not must_wait:
            count = pass_on(clock, intervals[row], row, t, table[i], out, count)
            if clock.crowding and not clock.takes_all:
                note_crowded(drops[row], clock)
            continue
        copy(table[i], waiting[row, clock.waiting])
        waiting[row, clock.waiting, T] = t
        clock.waiting += 1
        if clock.waiting == WAITING:
            count = release(clock, leaps[row], intervals[row], waiting[row], row, out, count)
    if late_slots.shape[1]:
        note_slots(out, noted, count, lateness, late_slots)
    return count


@kernel
def align(
    rows: Ints,
    table: Floats,
    clocks: Structs,
    waiting: Floats,
    intervals: Floats,
    leaps: Structs,
    strays: Floats,
    lateness: Structs,
    late_slots: Floats,
    drops: Structs,
    accepted: Mask,
    out: Steps,
) -> int:
    """Put samples on their loops' grids, mark which are new, and return the number of steps."""
    state = clocks, waiting, intervals, leaps, strays, lateness, late_slots, drops
    if table.shape[1] == USUAL_WIDTH:
        usual = shaped(table, (len(rows), USUAL_WIDTH))
        return run(rows, usual, *state, accepted, with_width(out, USUAL_WIDTH))
    return run(rows, table, *state, accepted, out)
