"""Cutting a loop's samples into pages, and choosing which pages to keep.

A *page* holds PAGE consecutive slots of the time grid. There are two *tiers* of pages: the fine
one has every sample, and the coarse one has means of STRIDE samples, for slow plants. Each tier
has a fixed number of *page slots*, each of which holds one closed page. The open page and the
index of the page slots are part of the loop's state; a closed page is handed to the caller, who
keeps it in memory or on disk.

Each page is scored by how far the inputs moved in it. A new page replaces the one that scores
lowest, so a quiet month displaces nothing but other quiet pages.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.columns import AUTO, SP, WEIGHT, T, U, Y
from loopid.compiled import inline, kernel, subroutine
from loopid.intake.steps import LATE, Steps, with_width
from loopid.intrinsics import is_rare, shaped
from loopid.layout import COUNT, REAL, Arrays, Block, struct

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
# Input movement under a still setpoint is mostly the controller's answer to load, which says
# little about the plant. It scores only this share of its size.
REGULATION_WEIGHT = 0.25
# A page holds a test if the setpoint moved or an input was stepped, and the output answered.
# However small, a test scores as much as the best page, so that the largest does not rule for
# ever. An input is stepped if it repeats itself for this share of the time, which a controller's
# output seldom does.
STEPPED_REPEATS = 0.7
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
    move=REAL,  # Inputs: the score of the page being closed.
    best=REAL,  # Inputs: the highest score in the tier, against which pages are compared.
    summed=COUNT,  # Coarse tier: the number of samples in `total`.
)
# There are many of these, so each count is kept to its last 32 bits.
SHORT_COUNTS = 1 << 32
PAGE_SLOT = struct(
    serial="<u4",  # The tier's `closed` when this page closed; zero if the page slot is empty.
    page="<u4",  # The number of the page that it holds.
)
# The name under which the page slots are stored.
PAGE_SLOTS_BLOCK = "history_shelves"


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
    scores: Floats  # By page slot and input.

    @classmethod
    def of(cls, arrays: Arrays) -> "HistoryBuffers":
        return cls(
            arrays["history_tiers"],
            arrays["history_channels"],
            arrays["history_values"],
            arrays[PAGE_SLOTS_BLOCK],
            arrays["history_scores"],
        )


class Outbox(NamedTuple):
    """Pages closed during one call, with the loop and the page slot of each."""

    rows: Ints
    page_slots: Ints
    pages: Structs


def blocks(width: int) -> list[Block]:
    return [
        Block("history_tiers", TIER, (2,), {"newest": PAGE_SLOTS - 1, "first": PAGE - 1}),
        Block("history_channels", CHANNEL, (2, width - AUTO)),
        Block("history_values", "<f4", (2, PAGE, width - AUTO)),
        Block(PAGE_SLOTS_BLOCK, PAGE_SLOT, (PAGE_SLOTS,)),
        Block("history_scores", REAL, (PAGE_SLOTS, width - U)),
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
    low, high, previous = math.inf, -math.inf, np.float32(np.nan)
    count, changes, travel = 0, 0, 0.0
    for value in values:
        low, high = value if value < low else low, value if value > high else high  # NaN is neither
        change, previous = abs(value - previous), value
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
def least_informative(page_slots: Structs, scores: Floats, inputs: Structs, serial: int) -> int:
    """The page slot to fill next: an empty one, or else that of the lowest-scoring page.

    A page counts by its best input. Recent pages are spared, and the oldest goes on a tie.
    """
    found, lowest = 0, math.inf
    for page_slot in range(len(page_slots)):
        age = serial - page_slots[page_slot].serial
        if age == serial:
            return page_slot
        worth = 0.0
        for i in range(len(inputs)):
            if inputs[i].best > 0:
                worth = max(worth, scores[page_slot, i] / inputs[i].best)
        older = page_slots[page_slot].serial < page_slots[found].serial
        if is_rare(worth <= lowest) and age >= RECENT_PAGES and (worth < lowest or older):
            found, lowest = page_slot, worth
    return found


@subroutine
def assign_page_slot(
    tier: Struct,
    channels: Structs,
    values: NDArray[np.float32],
    page_slots: Structs,
    scores: Floats,
) -> int:
    """Score the open page, age the others, and return the page slot that it takes."""
    still = movement(channels[SETPOINT], values[:, SETPOINT])[0] == 0
    regulating = still and not math.isnan(channels[SETPOINT].origin) and channels[MODE].origin != 0
    swing, _, mean_change = movement(channels[OUTPUT], values[:, OUTPUT])
    answered = swing > ANSWERED_CHANGES * mean_change
    inputs, previous = channels[INPUT:], tier.newest % len(page_slots)
    for i in range(len(inputs)):
        move, changing, _ = movement(inputs[i], values[:, INPUT + i])
        move *= REGULATION_WEIGHT if regulating else 1.0
        best = move
        for page_slot in range(len(page_slots)):
            best = max(best, scores[page_slot, i])
        stepped = not regulating and changing < 1 - STEPPED_REPEATS
        if move > 0 and answered and (stepped or not still):
            move = best
        inputs[i].best, inputs[i].move = best, max(move, NEIGHBOUR_SHARE * scores[previous, i])
        if move > 0:
            for page_slot in range(len(page_slots)):
                scores[page_slot, i] *= 1 - AGEING * (move / best) ** 2
            scores[previous, i] = max(scores[previous, i], NEIGHBOUR_SHARE * move)
    tier.closed += 1
    page_slot = tier.newest = least_informative(page_slots, scores, inputs, tier.closed)
    page_slots[page_slot].serial, page_slots[page_slot].page = tier.closed, tier.page
    for i in range(len(inputs)):
        scores[page_slot, i] = inputs[i].move
    return int(page_slot)


@subroutine
def close(buffers: HistoryBuffers, row: int, tier_index: int, outbox: Outbox, count: int) -> int:
    """Move the open page to the outbox and blank it."""
    tier, channels = buffers.tiers[row, tier_index], buffers.channels[row, tier_index]
    values = buffers.values[row, tier_index]
    low, high = (0, FINE_PAGE_SLOTS) if tier_index == FINE else (FINE_PAGE_SLOTS, PAGE_SLOTS)
    page_slot = assign_page_slot(
        tier, channels, values, buffers.page_slots[row, low:high], buffers.scores[row, low:high]
    )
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
    )


@kernel
def remember(steps: Steps, buffers: HistoryBuffers, outbox: Outbox) -> tuple[int, int]:
    """Record steps until the outbox is full. Returns the steps taken and the pages closed."""
    channels = len(outbox.pages[0].origin)  # It is part of their type, and so a constant.
    steps, buffers, count = with_width(steps, AUTO + channels), with_channels(buffers, channels), 0
    for i in range(len(steps.rows)):
        if count + 2 > len(outbox.rows):
            return i, count
        if is_rare(steps.gaps[i] <= LATE):
            continue
        row, sample = steps.rows[i], steps.table[i]
        fine, coarse = buffers.tiers[row, FINE], buffers.tiers[row, COARSE]
        slot = fine.slot + 1 + steps.gaps[i] if fine.filled else 0
        count = turn_to(buffers, row, FINE, slot, sample[T], outbox, count)
        if slot // STRIDE != coarse.slot or not coarse.filled:
            write_means(buffers, row)
            count = turn_to(buffers, row, COARSE, slot // STRIDE, sample[T], outbox, count)
        for c in range(len(sample) - AUTO):
            value = sample[AUTO + c]
            if not math.isnan(value) and (c != OUTPUT or sample[WEIGHT] > 0):
                write(buffers, row, FINE, c, value)
                channel = buffers.channels[row, COARSE, c]
                channel.total += value
                channel.summed += 1
    return len(steps.rows), count
