"""Cutting a loop's samples into pages, and choosing which pages to keep.

A *page* holds PAGE consecutive slots of the time grid. There are two *tiers* of pages: the fine
one has every sample, and the coarse one has means of STRIDE samples, for slow plants. Each tier
has a fixed number of *page slots*, each of which holds one closed page. The open page and the
index of the page slots are part of the loop's state; a closed page is handed to the caller, who
keeps it in memory or on disk.

A new page replaces the one that tells least about the plant. A page of a *test* gives way only to
later tests, so it outlives any upset or quiet month. Other pages are scored by how far the inputs
moved in them, unless that was only a controller's answer to the load.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Ints, Struct, Structs
from loopid.history.days import (
    SHORTEST_HOLD,
    DayOutbox,
    count_sample,
    is_another_day,
    note_gap,
    turn_day,
)
from loopid.intake.steps import LATE, Steps, with_width
from loopid.kernels.columns import AUTO, SP, WEIGHT, T, U, Y
from loopid.kernels.compiled import inline, kernel, subroutine
from loopid.kernels.intrinsics import is_rare, shaped
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct

# Slots of the time grid in a page. This and the next sizes are part of the stored format.
PAGE = 256
# Samples in each mean of the coarse tier.
STRIDE = 16
FINE, COARSE = range(2)
# The fine tier's page slots come first, and the coarse tier's after them. Together they bound a
# loop's history: 16,384 samples at the full rate, and means of 131,072.
FINE_PAGE_SLOTS = 64
PAGE_SLOTS = FINE_PAGE_SLOTS + 32
# The newest pages of a tier stay whatever they hold: health is judged on them.
RECENT_PAGES = 8
# A page inherits this share of a neighbour's score: the baseline before a move and the
# response after it are worth nearly as much as the move.
NEIGHBOUR_SHARE = 0.7
# Each page as lively as the best ages the others by this share, so that new tests displace old.
AGEING = 0.05
# A page holds a test if the setpoint or an input was stepped, and the output answered. A signal is
# stepped if it repeats itself for this share of the time, which a controller's output seldom does.
STEPPED_REPEATS = 0.7
# A new test has this rank, and each later page of a test lowers it by one...
NEWEST_TEST = 255
# ...and the pages around it, which hold its baseline and its response, rank lower by this each.
NEIGHBOUR_RANKS = 12
# The output answered if it ranged over this many of its mean changes; white noise covers five.
ANSWERED_CHANGES = 10.0
# Added to a count that is divided by, so that a page without values gives zero and not NaN.
NEARLY_ZERO = 1e-9

# Channels of a page: the sample's columns from AUTO on.
MODE, SETPOINT, OUTPUT, INPUT = (column - AUTO for column in (AUTO, SP, Y, U))

# A tier and its open page. Slots here are those of the tier's own time grid.
TIER = struct(
    time=REAL,  # The time of the open page's first sample, in seconds.
    slot=COUNT,  # The slot written last, counted from the loop's first sample.
    page=COUNT,  # The number of the open page, which is `slot // PAGE`.
    first=COUNT,  # The position of the first sample within the open page.
    filled=COUNT,  # Slots written in the open page; zero if none is open.
    closed=COUNT,  # Pages closed so far.
    newest=COUNT,  # The page slot, within the tier, of the page closed last.
)
# One signal in one tier.
CHANNEL = struct(
    origin=REAL,  # Its first value in the open page, to which the others are relative; or NaN.
    before=REAL,  # Its last value in the pages before, so that a step between pages counts.
    total=REAL,  # Coarse tier: the sum of the samples of the mean being formed.
    move="<f4",  # Inputs: the score of the page being closed...
    test="<f4",  # ...and its rank as a test.
    best="<f4",  # Inputs: the highest score in the tier, against which pages are compared.
    summed="<u4",  # Coarse tier: the number of samples in `total`.
)
# There are many of these, so each count is kept to its last 32 bits.
SHORT_COUNTS = 1 << 32
PAGE_SLOT = struct(
    serial="<u4",  # The tier's `closed` when this page closed; zero if the page slot is empty.
    page="<u4",  # The number of the page that it holds.
)
# The name under which the page slots are stored.
PAGE_SLOTS_BLOCK = "history_shelves"


@cache
def page_dtype(channels: int) -> np.dtype[np.void]:
    """A closed page. Values are single precision, relative to an origin per channel.

    `time` is the time of the slot `first`, the first that holds a sample.
    """
    return np.dtype(
        [
            ("page", "<i8"),
            ("first", "<i8"),
            ("time", REAL),
            ("origin", REAL, (channels,)),
            ("values", "<f4", (PAGE, channels)),
        ]
    )


class HistoryBuffers(NamedTuple):
    """The history state of a pool; each array is indexed by loop first."""

    tiers: Structs  # TIER, by tier.
    channels: Structs  # CHANNEL, by tier and channel.
    values: NDArray[np.float32]  # The open pages, by tier, position and channel.
    page_slots: Structs  # PAGE_SLOT, by page slot.
    scores: NDArray[np.float32]  # By page slot and input.
    tests: NDArray[np.uint8]  # Likewise the rank as a test, which is zero for none.
    days: Structs  # These three are as in `loopid.history.days`.
    spells: Structs
    latest: Structs

    @classmethod
    def of(cls, arrays: Arrays) -> "HistoryBuffers":
        return cls(
            arrays["history_tiers"],
            arrays["history_channels"],
            arrays["history_values"],
            arrays[PAGE_SLOTS_BLOCK],
            *(arrays[name] for name in ("history_scores", "history_tests")),
            *(arrays[name] for name in ("day", "day_spells", "day_latest")),
        )


class Outbox(NamedTuple):
    """Pages closed during one call, with the loop and the page slot of each."""

    rows: Ints
    page_slots: Ints
    pages: Structs
    days: DayOutbox


def blocks(width: int) -> list[Block]:
    return [
        Block("history_tiers", TIER, (2,), {"newest": PAGE_SLOTS - 1, "first": PAGE - 1}),
        Block("history_channels", CHANNEL, (2, width - AUTO)),
        Block("history_values", "<f4", (2, PAGE, width - AUTO)),
        Block(PAGE_SLOTS_BLOCK, PAGE_SLOT, (PAGE_SLOTS,)),
        Block("history_scores", "<f4", (PAGE_SLOTS, width - U)),
        Block("history_tests", "u1", (PAGE_SLOTS, width - U)),
    ]


def start(row: Struct) -> None:
    row["history_values"] = np.nan
    row["history_channels"]["origin"] = row["history_channels"]["before"] = np.nan


@subroutine
def movement(channel: Struct, values: NDArray[np.float32]) -> tuple[float, float, float]:
    """A channel's range over the page, counting a step from the page before.

    Then the share of its values that differ from the one before, and its mean change.
    """
    if math.isnan(channel.origin):
        return 0.0, 0.0, 0.0
    low, high, previous = math.inf, -math.inf, math.nan
    count, changes, travel = 0, 0, 0.0
    for value in values:
        low, high = value if value < low else low, value if value > high else high  # NaN is neither
        change, previous = abs(value - previous), float(np.float64(value))
        if not is_rare(math.isnan(change)):
            count, changes, travel = count + 1, changes + (change > 0), travel + change
    if low > high:
        return 0.0, 0.0, 0.0
    if not math.isnan(channel.before):
        before = channel.before - channel.origin
        low, high = min(low, before), max(high, before)
    for k in range(len(values) - 1, -1, -1):
        if not math.isnan(values[k]):
            channel.before = channel.origin + values[k]
            break
    return high - low, changes / (count + NEARLY_ZERO), travel / (count + NEARLY_ZERO)


@subroutine
def score_page(
    channels: Structs,
    values: NDArray[np.float32],
    scores: NDArray[np.float32],
    tests: NDArray[np.uint8],
    previous: int,
) -> None:
    """Give each input its score and its rank in the open page, and age those of the others."""
    asked, asking, _ = movement(channels[SETPOINT], values[:, SETPOINT])
    is_held = asked == 0 and not math.isnan(channels[SETPOINT].origin)
    switches = movement(channels[MODE], values[:, MODE])[0] > 0
    mode = 0.0 if switches else channels[MODE].origin
    swing, _, mean_change = movement(channels[OUTPUT], values[:, OUTPUT])
    answered = swing > ANSWERED_CHANGES * mean_change and not mode < 0
    for i in range(len(channels) - INPUT):
        own = channels[INPUT + i]
        move, changing, _ = movement(own, values[:, INPUT + i])
        is_stepped = changing < 1 - STEPPED_REPEATS
        is_test = is_stepped
        if i == 0 and is_held and mode != 0:
            # With no mode, steps under a still setpoint may be by hand, or only a coarse log's.
            is_test, move = False, move if is_stepped and math.isnan(mode) else 0.0
        elif i == 0:
            is_test |= switches or (asked > 0 and asking < 1 - STEPPED_REPEATS)
        own.best, own.move = move, max(move, NEIGHBOUR_SHARE * scores[previous, i])
        own.test = max(tests[previous, i] - NEIGHBOUR_RANKS, 0)
        for page_slot in range(len(scores)):
            own.best = max(own.best, scores[page_slot, i])
        if own.best > 0 and move > 0:
            for page_slot in range(len(scores)):
                scores[page_slot, i] *= 1 - AGEING * min(move / own.best, 1.0) ** 2
            scores[previous, i] = max(scores[previous, i], NEIGHBOUR_SHARE * move)
        if is_test and answered and move > 0:
            for page_slot in range(len(tests)):
                tests[page_slot, i] -= tests[page_slot, i] > 1
            own.test = NEWEST_TEST
            tests[previous, i] = max(tests[previous, i], NEWEST_TEST - NEIGHBOUR_RANKS)


@subroutine
def assign_page_slot(
    tier: Struct,
    channels: Structs,
    page_slots: Structs,
    scores: NDArray[np.float32],
    tests: NDArray[np.uint8],
) -> int:
    """The page slot that the open page takes: an empty one, or else that of the least worth.

    A page counts by its best input. Recent pages are spared, and the oldest goes on a tie.
    """
    tier.closed += 1
    inputs, found, lowest = channels[INPUT:], 0, math.inf
    for page_slot in range(len(page_slots)):
        serial, worth = page_slots[page_slot].serial, 0.0
        if serial == 0:
            found = page_slot
            break
        for i in range(len(inputs)):
            best = np.float64(inputs[i].best)
            score = scores[page_slot, i] / best if best > 0 else 0.0
            worth = max(worth, 1.0 + tests[page_slot, i] if tests[page_slot, i] else score)
        is_old, is_older = tier.closed - serial >= RECENT_PAGES, serial < page_slots[found].serial
        if is_rare(worth <= lowest) and is_old and (worth < lowest or is_older):
            found, lowest = page_slot, worth
    tier.newest, page_slots[found].serial, page_slots[found].page = found, tier.closed, tier.page
    for i in range(len(inputs)):
        scores[found, i], tests[found, i] = inputs[i].move, int(inputs[i].test)
    return found


@subroutine
def close(buffers: HistoryBuffers, row: int, tier_index: int, outbox: Outbox, count: int) -> int:
    """Move the open page to the outbox and blank it."""
    tier, channels = buffers.tiers[row, tier_index], buffers.channels[row, tier_index]
    values = buffers.values[row, tier_index]
    low, high = (0, FINE_PAGE_SLOTS) if tier_index == FINE else (FINE_PAGE_SLOTS, PAGE_SLOTS)
    scores, tests = buffers.scores[row, low:high], buffers.tests[row, low:high]
    score_page(channels, values, scores, tests, tier.newest % (high - low))
    page_slot = assign_page_slot(tier, channels, buffers.page_slots[row, low:high], scores, tests)
    outbox.rows[count], outbox.page_slots[count] = row, low + page_slot
    page = outbox.pages[count]
    page.page, page.first, page.time = tier.page, tier.first, tier.time
    for c in range(len(channels)):
        page.origin[c], channels[c].origin = channels[c].origin, np.nan
    source, target = values.flat, page.values.flat
    for i in range(values.size):
        target[i] = source[i]
    for i in range(values.size):
        source[i] = np.nan
    tier.filled = 0
    return count + 1


@inline
def turn_to(
    buffers: HistoryBuffers, row: int, tier_index: int, slot: int, t: float, out: Outbox, count: int
) -> int:
    """Make the page of `slot` the open one, closing any other. Returns the outbox's count."""
    tier = buffers.tiers[row, tier_index]
    if tier.filled and slot // PAGE != tier.page:
        count = close(buffers, row, tier_index, out, count)
    if not tier.filled:
        tier.page, tier.first, tier.time = slot // PAGE, slot % PAGE, t
    tier.filled += 1
    tier.slot = slot
    return count


@inline
def write(buffers: HistoryBuffers, row: int, tier_index: int, c: int, value: float) -> None:
    """Put a value of channel `c` in the tier's current slot."""
    channel = buffers.channels[row, tier_index, c]
    if math.isnan(channel.origin):
        channel.origin = value
    buffers.values[row, tier_index, buffers.tiers[row, tier_index].slot % PAGE, c] = (
        value - channel.origin
    )


@inline
def write_means(buffers: HistoryBuffers, row: int) -> None:
    """Write the means of the coarse slot that has just ended."""
    for c in range(buffers.channels.shape[2]):
        channel = buffers.channels[row, COARSE, c]
        if channel.summed > 0:
            write(buffers, row, COARSE, c, channel.total / channel.summed)
        channel.total, channel.summed = 0.0, 0


@inline
def with_channels(buffers: HistoryBuffers, count: int) -> HistoryBuffers:
    """The same arrays with their sizes as constants, so that loops over channels are unrolled."""
    rows = len(buffers.tiers)
    return HistoryBuffers(
        shaped(buffers.tiers, (rows, 2)),
        shaped(buffers.channels, (rows, 2, count)),
        shaped(buffers.values, (rows, 2, PAGE, count)),
        buffers.page_slots,
        buffers.scores,
        buffers.tests,
        buffers.days,
        buffers.spells,
        buffers.latest,
    )


@kernel
def remember(steps: Steps, buffers: HistoryBuffers, outbox: Outbox) -> tuple[int, int, int]:
    """Record steps until the outbox is full. Returns the steps taken, and pages and days closed."""
    channels = len(outbox.pages[0].origin)  # It is part of their type, and so a constant.
    steps, buffers, count = with_width(steps, AUTO + channels), with_channels(buffers, channels), 0
    closed_days = 0
    for i in range(len(steps.rows)):
        if count + 2 > len(outbox.rows) or closed_days == len(outbox.days.rows):
            return i, count, closed_days
        if is_rare(steps.gaps[i] <= LATE):
            continue
        row, sample = steps.rows[i], steps.table[i]
        day, spells, latest = buffers.days[row], buffers.spells[row], buffers.latest[row]
        before = day.last
        if is_rare(is_another_day(day, latest, sample[T])):
            outbox.days.rows[closed_days] = row
            closed_days += turn_day(day, spells, latest, sample[T], outbox.days, closed_days)
        if is_rare(steps.gaps[i] >= SHORTEST_HOLD):
            note_gap(day, spells, latest, before, sample[T])
        count_sample(day, spells, latest, sample)
        fine, coarse = buffers.tiers[row, FINE], buffers.tiers[row, COARSE]
        slot = fine.slot + 1 + steps.gaps[i] if fine.filled else 0
        count = turn_to(buffers, row, FINE, slot, sample[T], outbox, count)
        if slot // STRIDE != coarse.slot or not coarse.filled:
            write_means(buffers, row)
            count = turn_to(buffers, row, COARSE, slot // STRIDE, sample[T], outbox, count)
        for c in range(len(sample) - AUTO):
            value = sample[AUTO + c]
            if not math.isnan(value) and (c != OUTPUT or sample[WEIGHT] > 0 or sample[AUTO] < 0):
                write(buffers, row, FINE, c, value)
                channel = buffers.channels[row, COARSE, c]
                channel.total += value
                channel.summed += 1
    return len(steps.rows), count, closed_days
