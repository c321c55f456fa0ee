"""Telling an outage from a stray time, by the samples alone.

Both begin with a *leap*: a time far beyond the last. After an outage the source carries on from
the leap, and after a *stray* it carries on from before it. No sample has been accepted inside a
leap, so one that lands there cannot be a resend. It takes the leap back, and the times beyond it
are remembered as strays, so that resending those is safe too.

The first samples after a leap wait in the clock's buffer, and if they are taken back they leave no
trace. Later ones have reached the model, which is none the worse, since a gap lies on either side
of them. History leaves them out when it is read.
"""

import math

from loopid.arrays import Floats, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.layout import COUNT, REAL, Block, struct

# A step of more than this many sample times is a leap. A stray that falls short of it shuts out
# only so many samples.
LEAP_SLOTS = 32
# For a slow loop that would be hours, so a step of this many seconds is a leap too...
LEAP_SECONDS = 600.0
# ...unless it is within this many sample times, as when a few scans are lost.
LOST_SCANS = 4
# A time within this many sample times of the last is that of the next slot.
NEXT_SLOT = 1.5
# Up to this many samples after a leap, any time inside it takes it back. After more, that is more
# likely late data from an outage, unless the clock has gone back by as much as it leapt...
BURST = 32
# ...to within this share, which leaves a source time to restart while its clock is set.
CORRECTION_SLACK = 0.05
# A loop's first samples have nothing before them. Up to this many are taken back, once...
FIRST_SAMPLES = 5
# ...by a time this many seconds earlier: more than samples overtake each other by, and less than
# a wrong time zone.
FIRST_LEAP_SECONDS = 1800.0
# Separate runs of strays that are remembered. Beyond that, the closest two are joined.
RUNS = 8

# Times are in seconds.
LEAP = struct(
    before=REAL,  # The time before the last leap that was passed on; −∞ for the loop's start.
    after=REAL,  # The time after it. No later than `before` once it cannot be taken back.
    lead=REAL,  # How far ahead the latest strays were.
    placed=COUNT,  # The clock's `placed` before that leap.
    strays=COUNT,  # Samples that were taken back.
    strayed_at=COUNT,  # The clock's `accepted` when that last happened.
    runs=COUNT,  # Rows in use of the runs of strays, which are in order of their first times.
)
FIRST, LAST = range(2)


def blocks() -> list[Block]:
    return [
        Block("clock_leap", LEAP, limits={"runs": RUNS}),
        Block("clock_strays", REAL, (RUNS + 1, 2)),
    ]


@inline
def longest_step(period: float) -> float:
    """The longest interval that is no leap."""
    return min(LEAP_SLOTS * period, max(LOST_SCANS * period, LEAP_SECONDS))


@inline
def note_leap(clock: Struct, leap: Struct, before: float, after: float) -> None:
    leap.before, leap.after, leap.placed = before, after, clock.placed


@subroutine
def is_known_stray(leap: Struct, runs: Floats, before: float, t: float, period: float) -> bool:
    """Whether `t`, coming after `before`, is a stray sent again.

    In time the source itself comes to the strays' times, and then it must pass. It does so slot by
    slot, or through a long run with small gaps.
    """
    reach = longest_step(period)
    for i in range(leap.runs):
        if runs[i, FIRST] <= t <= runs[i, LAST]:
            is_long = runs[i, LAST] - runs[i, FIRST] > reach
            if t - before > (reach if is_long else NEXT_SLOT * period):
                return True
    return False


@subroutine
def remember_strays(clock: Struct, leap: Struct, runs: Floats, first: float, last: float) -> None:
    """Add a run of stray times."""
    i = leap.runs
    while i > 0 and runs[i - 1, FIRST] > first:
        runs[i, FIRST], runs[i, LAST] = runs[i - 1, FIRST], runs[i - 1, LAST]
        i -= 1
    runs[i, FIRST], runs[i, LAST] = first, last
    if leap.runs < RUNS:
        leap.runs += 1
        return
    spare = 0
    is_in_leap = leap.before < runs[0, LAST] and runs[0, FIRST] < leap.after
    if runs[0, LAST] > clock.previous or is_in_leap:
        # An outage that ends inside a run loses the rest of it, so the nearest runs stay short.
        spare, least = 1, math.inf
        for i in range(1, RUNS + 1):
            added = (runs[i, FIRST] - runs[i - 1, LAST]) / abs(runs[i, FIRST] - clock.previous)
            if added < least:
                spare, least = i, added
        runs[spare - 1, LAST] = max(runs[spare - 1, LAST], runs[spare, LAST])
    for i in range(spare, RUNS):
        runs[i, FIRST], runs[i, LAST] = runs[i + 1, FIRST], runs[i + 1, LAST]


@subroutine
def lands_in_leap(
    clock: Struct, leap: Struct, before: float, after: float, t: float, period: float
) -> bool:
    """Whether the step from `before` to `after` is a leap, and `t` is not just out of order."""
    reach = longest_step(period)
    if before == -math.inf:
        is_new = clock.accepted <= FIRST_SAMPLES and not leap.strays
        return bool(is_new and after - t > max(reach, FIRST_LEAP_SECONDS))
    return after - before > reach and after - t > min(t - before, reach)


@subroutine
def dismiss_waiting(clock: Struct, leap: Struct, runs: Floats, times: Floats, kept: int) -> None:
    """Take back the waiting samples after the first `kept`."""
    first = kept
    for i in range(kept + 1, clock.waiting + 1):
        reach = longest_step(clock.period) if clock.period else LEAP_SECONDS
        if i == clock.waiting or times[i] - times[i - 1] > reach:
            remember_strays(clock, leap, runs, times[first], times[i - 1])
            first = i
    leap.strays += clock.waiting - kept
    leap.strayed_at, clock.waiting = clock.accepted, kept


@subroutine
def takes_back_waiting(clock: Struct, leap: Struct, runs: Floats, times: Floats, t: float) -> bool:
    """Whether `t` lands in a leap among the waiting samples. If so, those beyond it go."""
    kept = 0
    while kept < clock.waiting - 1 and times[kept] < t:
        kept += 1
    before = times[kept - 1] if kept else clock.previous if clock.placed else -math.inf
    period = clock.period
    if period == 0:
        # The shortest of the other intervals stands in for the sample time, or else this one.
        for i in range(1, clock.waiting):
            if i != kept and (period == 0 or times[i] - times[i - 1] < period):
                period = times[i] - times[i - 1]
        if period == 0 and kept:
            period = t - before
    if not lands_in_leap(clock, leap, before, times[kept], t, period):
        return False
    if is_known_stray(leap, runs, before, t, clock.period):
        return False
    leap.lead = times[kept] - t
    dismiss_waiting(clock, leap, runs, times, kept)
    clock.latest = before
    return True


@subroutine
def takes_back_placed(clock: Struct, leap: Struct, runs: Floats, times: Floats, t: float) -> bool:
    """Whether `t` takes back the last leap that was passed on. If so, the clock is wound back."""
    if not lands_in_leap(clock, leap, leap.before, leap.after, t, clock.period):
        return False
    if is_known_stray(leap, runs, leap.before, t, clock.period):
        return False
    since, size = clock.placed - leap.placed, leap.after - leap.before
    slack = max(longest_step(clock.period), CORRECTION_SLACK * size)
    if since > BURST and abs(clock.previous - size - t) > slack:
        # The outage was real. The rest of its late data must not pass for a corrected clock.
        leap.after = leap.before
        return False
    dismiss_waiting(clock, leap, runs, times, 0)
    remember_strays(clock, leap, runs, leap.after, clock.previous)
    leap.strays += since
    leap.lead = clock.previous - t
    note_leap(clock, leap, leap.before, t)
    clock.latest = clock.previous = t - clock.period
    clock.rewound = 1
    return True


@subroutine
def is_new(clock: Struct, leap: Struct, runs: Floats, times: Floats, t: float) -> bool:
    """Whether to accept a sample at `t`. `times` are those of the samples that wait."""
    if t > clock.latest:
        if clock.accepted == 0:
            note_leap(clock, leap, -math.inf, t)
        return not is_known_stray(leap, runs, clock.latest, t, clock.period)
    if clock.waiting and (t > clock.previous or not clock.placed):
        return takes_back_waiting(clock, leap, runs, times, t)
    return leap.before < t < leap.after and takes_back_placed(clock, leap, runs, times, t)
