"""The search of a bank with many inputs, on a window of its latest samples.

Running sums need a table for every pair of inputs, and in it every pair of delays. So a bank with
many inputs keeps the samples instead, and makes only the sums that one step of the search needs:
those of each lane of one input with the other inputs' present lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import LANES, QUEUE_LENGTH, add_products, on_stack, sum_of_products
from loopid.kernels.layout import REAL, aligned_zeros
from loopid.models.bank.layout import (
    KEPT,
    OUTPUT,
    OUTPUT_SIDE,
    WEIGHTS,
    Bank,
    BankDesign,
    window_size,
)
from loopid.models.bank.sums import delay, step_output
from loopid.recursive.factor import solve
from loopid.recursive.state import Factor

# The filters start so many samples before the first that counts: five of the slowest one's lags.
WARM_UP = 320
# An input rests if it has moved by under this share of its largest move within the window. All that
# is known of its gain is then handed on to a new candidate...
RESTS = 0.25
# ...and otherwise this share, since the window may hold only a part of a move.
HANDED_ON = 0.01
# Rows that are added up at a time, so that they stay in the processor's cache.
BLOCK = 64


class Table(NamedTuple):
    """Work space. A row is a sample, less the level before it and times the root of its weight.

    After the samples come a row for the level, and one for each input's gain.
    """

    size: Ints  # The first slot, the samples, and all the rows.
    scales: Floats  # By sample: its share in the level, and its factor.
    gains: Floats  # By input: what its filters, and the output's, are in its gain's row.
    filtered: Floats  # input, depth, slot
    columns: Floats  # column, row
    lanes: Floats  # depth, row, lane
    gram: Floats  # column, column
    products: Floats  # depth, column or else depth, lane

    @classmethod
    def empty(cls, design: BankDesign) -> "Table":
        inputs, slots, count = len(design.delays), window_size(design), len(design.columns)
        shapes = (
            *((2, slots), (inputs, 2), (inputs, 2, slots), (count, slots), (2, slots, LANES)),
            *((count, LANES), (2, count + 2, LANES)),
        )
        return cls(np.zeros(3, np.int64), *(aligned_zeros(s, np.dtype(REAL)) for s in shapes))


@subroutine
def weigh(design: BankDesign, bank: Bank, table: Table) -> None:
    """Find the samples that count, and what each does to the level."""
    mask, newest = bank.window.shape[1] - 1, bank.state.now
    count = (mask - WARM_UP - design.delays[0, -1, -1]) // QUEUE_LENGTH * QUEUE_LENGTH
    unused = 0
    while unused < count - 1 and bank.window[WEIGHTS, (newest - count + 1 + unused) & mask] == 0:
        unused += 1
    count -= unused // QUEUE_LENGTH * QUEUE_LENGTH
    first, level, total, squares = newest - count + 1, 0.0, 0.0, 0.0
    for t in range(count):
        weight = bank.window[WEIGHTS, (first + t) & mask]
        share = weight / (level + weight) if weight > 0 and design.offset else 0.0
        table.scales[0, t], table.scales[1, t] = share, math.sqrt(weight * (1 - share))
        level = (level + weight) * bank.window[KEPT, (first + t) & mask]
        total, squares = total + weight, squares + weight * weight
    table.scales[1, count] = math.sqrt(level) if design.offset else 0.0
    table.size[0], table.size[1], table.size[2] = first, count, count + 1 + len(bank.inputs)
    bank.state.count = max(total * total / squares if squares > 0 else 0.0, 1.0)


@subroutine
def note_gains(design: BankDesign, bank: Bank, factor: Factor, table: Table) -> None:
    """The window tells nothing of an input at rest. A steady state is the same in any candidate."""
    n, order, mask = len(factor.pivots), bank.state.order, bank.ring.shape[1] - 1
    theta, row = on_stack(n), on_stack(n)
    solve(factor, theta)
    for j in range(len(bank.inputs)):
        low, high, own, rest = math.inf, -math.inf, 0.0, 1.0
        for t in range(table.size[1]):
            value = bank.ring[j, (table.size[0] + t) & mask]
            low, high = min(low, value), max(high, value)
        for index in design.active[order, int(design.offset) : design.sizes[order] - 1]:
            own += theta[index] * (design.columns[index].source == j)
            rest -= theta[index] * (design.columns[index].source == OUTPUT_SIDE)
        row.fill(0.0)
        for index in design.active[order, int(design.offset) : design.sizes[order] - 1]:
            source = design.columns[index].source
            row[index] = rest if source == j else own if source == OUTPUT_SIDE else 0.0
        variance = 0.0
        for i in range(n):
            variance += row[i] * row[i] / factor.pivots[i].d if factor.pivots[i].d > 0 else 0.0
            for k in range(i + 1, n):
                row[k] -= row[i] * factor.upper[i, k]
        share = 1.0 if high - low < RESTS * bank.inputs[j].size else HANDED_ON
        is_known = (
            bank.state.chosen and own != 0 and variance > 0 and bank.state.rows > table.size[1]
        )
        scale = math.sqrt(share / variance) if is_known else 0.0
        table.gains[j, 0], table.gains[j, 1] = scale * rest, scale * own


@subroutine
def without_level(table: Table, rows: Floats) -> None:
    """Turn samples into rows, in every lane, and add the level's row."""
    level, count = on_stack(LANES), table.size[1]
    level.fill(0.0)
    for t in range(count):
        sum_of_products(rows[t], 1.0, rows[t], -1.0, level)
        sum_of_products(level, 1.0, level, table.scales[0, t], rows[t])
        sum_of_products(rows[t], table.scales[1, t], rows[t], 0.0, 0.0)
    sum_of_products(rows[count], table.scales[1, count], level, 0.0, 0.0)


@subroutine
def tabulate(design: BankDesign, bank: Bank, group: int, lanes: Ints, table: Table) -> None:
    """Make the columns of one group's filters at these lanes, and their sums of products."""
    first, count, total = table.size[0], table.size[1], table.size[2]
    pole, mask, rows = design.poles[group], bank.ring.shape[1] - 1, table.lanes[0]
    start = first - WARM_UP - design.delays[0, group, LANES - 1]
    for j in range(len(bank.inputs)):
        x0 = x1 = bank.ring[j, start & mask]
        for slot in range(start, first + count):
            x0, x1 = pole * x0 + (1 - pole) * bank.ring[j, slot & mask], pole * x1 + (1 - pole) * x0
            table.filtered[j, 0, slot & mask], table.filtered[j, 1, slot & mask] = x0, x1
    z = on_stack(bank.z.shape[1])
    z.fill(bank.window[OUTPUT, (first - WARM_UP) & mask])
    z[-1] = 1.0
    for t in range(-WARM_UP, total):
        if t < count:
            step_output(z, pole, bank.window[OUTPUT, (first + t) & mask])
        for index in range(len(design.columns) if 0 <= t < count else 0):
            j, depth = design.columns[index].source, design.columns[index].depth
            slot = first + t - design.delays[j, group, lanes[j]]
            rows[t, index] = z[depth] if j == OUTPUT_SIDE else table.filtered[j, depth, slot & mask]
        if 0 <= t < count:
            rows[t, len(design.columns) :] = 0.0
    without_level(table, rows)
    for j in range(len(bank.inputs)):
        rows[count + 1 + j].fill(0.0)
        for index in range(1, len(design.columns)):
            source = design.columns[index].source
            is_part = source in (j, OUTPUT_SIDE)
            rows[count + 1 + j, index] = table.gains[j, int(source != j)] if is_part else 0.0
        for depth in range(2):  # A switch to this candidate takes its filters from here.
            slot = first + count - 1 - design.delays[j, group, lanes[j]]
            bank.x[group, j, depth, lanes[j]] = table.filtered[j, depth, slot & mask]
    table.gram.fill(0.0)
    for block in range(0, total, BLOCK):
        size = min(BLOCK, total - block)
        for index in range(len(design.columns)):
            for t in range(block, block + size):
                table.columns[index, t] = rows[t, index]
            add_products(table.gram[index], rows[block:], table.columns[index, block:], size)


@subroutine
def sum_lanes(design: BankDesign, group: int, free: int, table: Table) -> None:
    """The products of every lane of one input with the columns, and with itself."""
    first, count, total, columns = table.size[0], table.size[1], table.size[2], len(design.columns)
    for depth in range(2):
        rows = table.lanes[depth]
        for t in range(0, count, QUEUE_LENGTH):
            delay(table.filtered[free, depth], first + t, design.delays[free, group], rows[t:])
        without_level(table, rows)
        rows[count + 1 : total].fill(0.0)
        rows[count + 1 + free].fill(table.gains[free, 0])
    table.products.fill(0.0)
    for block in range(0, total, BLOCK):
        size = min(BLOCK, total - block)
        for depth in range(2):
            rows, sums = table.lanes[depth, block:], table.products[depth]
            for index in range(columns):
                if design.columns[index].source != free:
                    add_products(sums[index], rows, table.columns[index, block:], size)
            for other in range(depth + 1):
                add_products(sums[columns + other], rows, table.lanes[other, block:], size)


@inline
def place_of(design: BankDesign, one: int, other: int) -> tuple[int, int]:
    """Where `products` has the free input's column `one` with the column `other`."""
    depth, second = design.columns[one].depth, design.columns[other]
    if second.source != design.columns[one].source:
        return depth, other
    return max(depth, second.depth), len(design.columns) + min(depth, second.depth)


@subroutine
def take_lane(design: BankDesign, free: int, lane: int, table: Table) -> None:
    """Put one lane of the input whose lanes were last summed in the place of its columns."""
    for one in range(len(design.columns)):
        if design.columns[one].source == free:
            for t in range(table.size[2]):
                table.columns[one, t] = table.lanes[design.columns[one].depth, t, lane]
            for other in range(len(design.columns)):
                value = table.products[place_of(design, one, other)][lane]
                table.gram[one, other] = table.gram[other, one] = value
