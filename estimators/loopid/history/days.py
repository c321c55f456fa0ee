"""Counting every sample into its day, before history can let go of it.

A day in UTC has its sums, and its longest *spells*: times for which the mode was manual, the unit
was not running, a signal held still, or no sample came. They are bare facts, of which the timeline
makes episodes. The open day is part of a loop's state. A closed one is handed to the caller like a
page of history, for one of the `DAY_SLOTS` that follow the page slots.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.kernels.columns import AUTO, SP, T, U, Y
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import is_rare
from loopid.kernels.layout import REAL, Block, struct

SECONDS_A_DAY = 86_400
# Two months and a little: enough to compare before and after a repair. These two sizes are part of
# the stored format.
DAY_SLOTS = 64
SPELLS_A_DAY = 10
# A signal that holds for fewer samples than this is no spell: a live one repeats a few by chance.
SHORTEST_HOLD = 20

_TALLY, _SINGLE = "<u4", "<f4"
DAY = struct(
    first=REAL,  # The time of its first sample, in seconds.
    last=REAL,
    error=REAL,  # The sum of sp − y in automatic. Without a setpoint, `origin` stands for that.
    absolute=REAL,  # The sum of its size; NaN without a setpoint.
    squares=REAL,
    travel=REAL,  # The sum of the sizes of u's moves.
    low=_SINGLE,  # The least u.
    high=_SINGLE,
    serial=_TALLY,  # The days that were closed before it.
    samples=_TALLY,  # With both u and y.
    manual=_TALLY,  # Those of them that were sent as in manual.
    errors=_TALLY,  # Those whose error is summed.
    reversals=_TALLY,
    at_low=_TALLY,  # Those at which u stayed at `low`, outside manual.
    at_high=_TALLY,
    has_mode=_TALLY,
)
MANUAL, NOT_RUNNING, OUTPUT_HELD, SENSOR_HELD, NO_SAMPLES = range(1, 6)
SPELL = struct(
    start=_SINGLE,  # In seconds after the day's `first`. Only a gap can begin before that.
    end=_SINGLE,  # The time of the first sample after it, likewise.
    level=_SINGLE,  # The value of a held u. For a held y, how far u moved meanwhile.
    kind=_TALLY,  # Zero for none.
)
# The signals as they last were, and the time since which each has been so.
LATEST = struct(
    u=REAL,
    y=REAL,
    sp=REAL,
    origin=REAL,  # The day's first y.
    mode_since=REAL,
    u_since=REAL,
    y_since=REAL,
    u_then=_SINGLE,  # u at `y_since`.
    mode=_SINGLE,  # NaN, or as in `loopid.kernels.columns`.
    u_repeats=_TALLY,
    y_repeats=_TALLY,
    rises="<i4",  # Whether u last rose (1) or fell (−1).
    is_open=_TALLY,
)
RECORD = np.dtype([("day", DAY), ("spells", SPELL, (SPELLS_A_DAY,))])


class DayOutbox(NamedTuple):
    """Days closed during one call, with the loop of each."""

    rows: Ints
    days: Structs
    spells: Structs


def blocks() -> list[Block]:
    return [
        Block("day", DAY),
        Block("day_spells", SPELL, (SPELLS_A_DAY,)),
        Block("day_latest", LATEST),
    ]


def start(row: Struct) -> None:
    for name in ("u", "y", "sp", "origin", "mode"):
        row["day_latest"][name] = np.nan


@inline
def _length(spell: Struct) -> float:
    return float(np.float64(spell.end) - spell.start)


@subroutine
def _note(day: Struct, spells: Structs, kind: int, first: float, end: float, level: float) -> None:
    """Keep a spell in place of the shortest, if it is longer."""
    shortest = spells[0]
    for spell in spells:
        if _length(spell) < _length(shortest):
            shortest = spell
    if end - first > _length(shortest):
        shortest.start, shortest.end = first - day.first, end - day.first
        shortest.kind, shortest.level = kind, level


@inline
def _end_mode(day: Struct, spells: Structs, latest: Struct, t: float) -> None:
    if latest.mode <= 0:
        _note(day, spells, NOT_RUNNING if latest.mode else MANUAL, latest.mode_since, t, 0.0)
    latest.mode_since = t


@inline
def _end_u(day: Struct, spells: Structs, latest: Struct, t: float) -> None:
    if is_rare(latest.u_repeats >= SHORTEST_HOLD):
        _note(day, spells, OUTPUT_HELD, latest.u_since, t, latest.u)
    latest.u_since = t


@inline
def _end_y(day: Struct, spells: Structs, latest: Struct, t: float) -> None:
    if is_rare(latest.y_repeats >= SHORTEST_HOLD):
        _note(day, spells, SENSOR_HELD, latest.y_since, t, abs(latest.u - latest.u_then))
    latest.y_since = t


@subroutine
def end_spells(day: Struct, spells: Structs, latest: Struct, t: float) -> None:
    """Note the spells that are under way, as far as `t`."""
    _end_mode(day, spells, latest, t)
    _end_u(day, spells, latest, t)
    _end_y(day, spells, latest, t)


@subroutine
def turn_day(
    day: Struct, spells: Structs, latest: Struct, t: float, out: DayOutbox, at: int
) -> int:
    """Open the day of `t`. Returns 1 if one was open, which is then in the outbox at `at`."""
    closed = int(latest.is_open)
    if closed:
        end_spells(day, spells, latest, day.last)
        out.days[at] = day
        for i in range(len(spells)):
            out.spells[at, i] = spells[i]
            spells[i].start = spells[i].end = spells[i].level = 0.0
            spells[i].kind = 0
        day.serial += 1
    day.first = day.last = latest.mode_since = latest.u_since = latest.y_since = t
    day.error = day.absolute = day.squares = day.travel = 0.0
    day.low, day.high, latest.origin, latest.is_open = math.inf, -math.inf, math.nan, 1
    day.samples = day.manual = day.errors = day.reversals = day.at_low = day.at_high = 0
    return closed


@inline
def is_another_day(day: Struct, latest: Struct, t: float) -> bool:
    midnight = math.floor(day.first * (1 / SECONDS_A_DAY) + 1e-11) * SECONDS_A_DAY
    return not (latest.is_open and day.last <= t < midnight + SECONDS_A_DAY)


@subroutine
def note_gap(day: Struct, spells: Structs, latest: Struct, before: float, t: float) -> None:
    end_spells(day, spells, latest, max(before, day.first))
    _note(day, spells, NO_SAMPLES, before, t, 0.0)
    latest.mode_since = latest.u_since = latest.y_since = t


@inline
def count_sample(day: Struct, spells: Structs, latest: Struct, sample: Floats) -> None:
    t, mode, u, y = sample[T], sample[AUTO], sample[U], sample[Y]
    day.last = t
    # A source may send the mode and the setpoint only when they change. `running` is not held.
    if is_rare(mode != latest.mode and (mode == mode or latest.mode < 0)):
        _end_mode(day, spells, latest, t)
        latest.mode = mode
        day.has_mode |= mode >= 0
    if sample[SP] == sample[SP]:
        latest.sp = sample[SP]
    if is_rare(math.isnan(u + y)):
        return
    day.samples += 1
    is_regulating = not latest.mode <= 0
    if y != latest.y:
        _end_y(day, spells, latest, t)
        latest.y, latest.y_repeats, latest.u_then = y, 0, u
    else:
        latest.y_repeats += 1
    move = u - latest.u
    if move == 0:
        latest.u_repeats += 1
        day.at_low += is_regulating & (np.float32(u) == day.low)
        day.at_high += is_regulating & (np.float32(u) == day.high)
    else:
        _end_u(day, spells, latest, t)
        latest.u, latest.u_repeats = u, 0
        if move == move:
            rises = 1 if move > 0 else -1
            day.travel += abs(move)
            day.reversals += rises == -latest.rises
            latest.rises = rises
    if is_rare(np.float32(u) < day.low):
        day.low, day.at_low = u, 0
    if is_rare(np.float32(u) > day.high):
        day.high, day.at_high = u, 0
    if is_rare(math.isnan(latest.origin)):
        latest.origin = y
    if is_regulating:
        error = (latest.sp if latest.sp == latest.sp else latest.origin) - y
        day.errors += 1
        day.error += error
        day.squares += error * error
        day.absolute += abs(latest.sp - y)
    else:
        day.manual += latest.mode == 0
