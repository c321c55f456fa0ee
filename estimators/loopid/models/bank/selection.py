"""Solving the bank's candidates, and handing the best one to the estimator."""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import LANES, on_stack, quotient_above, sum_of_products
from loopid.kernels.layout import REAL, aligned_zeros
from loopid.models.bank.layout import OUTPUT_SIDE, Bank, BankDesign
from loopid.models.bank.sums import adopt, is_windowed, pair
from loopid.models.bank.window import (
    Table,
    note_gains,
    place_of,
    sum_lanes,
    tabulate,
    take_lane,
    weigh,
)
from loopid.recursive.linearised import cut_to_memory
from loopid.recursive.rest import start_over
from loopid.recursive.state import Factor

# Normal equations lose half the digits: a pivot under this share of its column is rounding.
SINGULAR = 1e-12
# A rival takes over when its BIC is lower by this much, the price of one parameter in AIC...
MARGIN = 2.0
# ...plus this much a sample, which is half a percent of the error's variance. That keeps
# near-equal candidates from trading places once there are many samples.
MARGIN_PER_SAMPLE = 0.005
# A pivot under this holds nothing but the squares of DENORMAL_GUARD, as when an input is still.
LEAST_PIVOT = 1e-150


class Scores(NamedTuple):
    """Work space. For each group and order: the best lane of each input, and every lane's loss."""

    matrix: Floats  # column, column, lane
    floors: Floats  # column, lane
    lanes: Ints  # group, order, input
    losses: Floats  # group, order, lane of the last input
    in_use: Ints
    table: Table

    @classmethod
    def empty(cls, design: BankDesign) -> "Scores":
        inputs, groups, _ = design.delays.shape
        columns, orders = len(design.columns), len(design.sizes)
        return cls(
            aligned_zeros((columns, columns, LANES), np.dtype(REAL)),
            np.empty((columns, LANES)),
            np.empty((groups, orders, inputs), np.int64),
            np.empty((groups, orders, LANES)),
            np.empty(inputs, np.int64),
            Table.empty(design),
        )


@inline
def assign(out: Floats, values: Floats | float) -> None:
    """Set every lane, in a few vector instructions."""
    sum_of_products(out, values, 1.0, -0.0, 0.0)


@inline
def gather(
    bank: Bank, group: int, first: Struct, second: Struct, lanes: Ints, free: int, out: Floats
) -> None:
    """The sum of products of two columns, for every lane of the input `free`."""
    j, depth, other, other_depth = first.source, first.depth, second.source, second.depth
    if j < other or (j == other and depth < other_depth):
        j, depth, other, other_depth = other, other_depth, j, depth
    if j == OUTPUT_SIDE:
        assign(out, bank.zz[group, depth, other_depth])
    elif other == OUTPUT_SIDE or other == j:  # noqa: SIM109
        if other == j:
            sums = bank.xx[group, j, pair(depth, other_depth)]
        else:
            sums = bank.xz[group, j, depth, other_depth]
        if j == free:
            assign(out, sums)
        else:
            assign(out, sums[lanes[j]])
    else:
        table = bank.cross[group, pair(j - 1, other), depth, other_depth]
        for lane in range(LANES):
            first_lane, second_lane = (
                lane if j == free else lanes[j],
                lane if other == free else lanes[other],
            )
            out[lane] = table[first_lane, second_lane]


@inline
def eliminate(
    design: BankDesign, bank: Bank, group: int, order: int, lanes: Ints, free: int, work: Scores
) -> int:
    """Factor the normal equations in every lane at once.

    Returns the index on the diagonal of `work.matrix` that then holds the squared errors.
    """
    size, active, matrix = design.sizes[order], design.active[order], work.matrix
    inverse, ratio = on_stack(LANES), on_stack(LANES)
    for i in range(size):
        for k in range(i, size):
            first, second = design.columns[active[i]], design.columns[active[k]]
            if not is_windowed(bank):
                gather(bank, group, first, second, lanes, free, matrix[i, k])
            elif free in (first.source, second.source):
                one, other = (i, k) if first.source == free else (k, i)
                assign(
                    matrix[i, k], work.table.products[place_of(design, active[one], active[other])]
                )
            else:
                assign(matrix[i, k], work.table.gram[active[i], active[k]])
        sum_of_products(work.floors[i], matrix[i, i], SINGULAR, LEAST_PIVOT, 1.0)
    for i in range(size - 1):
        quotient_above(inverse, -1.0, matrix[i, i], work.floors[i])
        for k in range(i + 1, size):
            sum_of_products(ratio, matrix[i, k], inverse, 0.0, 0.0)
            for m in range(k, size):
                sum_of_products(matrix[k, m], matrix[k, m], 1.0, ratio, matrix[i, m])
    losses, floors = matrix[size - 1, size - 1], work.floors[size - 1]
    for lane in range(LANES):
        ratio[lane] = floors[lane] if floors[lane] > losses[lane] else losses[lane]
    assign(losses, ratio)
    return int(size - 1)


@subroutine
def score(design: BankDesign, bank: Bank, work: Scores) -> None:
    """Find the best delays of every group and order, one input at a time.

    A window is searched once from the delays in use, and at the highest order alone.
    """
    inputs, highest = len(bank.inputs), len(design.sizes) - 1
    for group in range(len(design.poles)):
        for order in range(highest, -1, -1):
            lanes, turns = work.lanes[group, order], range(1 if inputs == 1 else 2 * inputs)
            lanes.fill(0)
            if is_windowed(bank):
                turns = range(0 if order == highest else inputs - 1, inputs)
                start_from(design, bank, group, order, work)
            for turn in turns:
                free = turn % inputs
                if is_windowed(bank) and order == highest:
                    sum_lanes(design, group, free, work.table)
                last = eliminate(design, bank, group, order, lanes, free, work)
                losses, best = work.matrix[last, last], lanes[free] if is_windowed(bank) else 0
                least = losses[best] * (1 - MARGIN / bank.state.count * is_windowed(bank))
                for lane in range(LANES):
                    if losses[lane] < least:
                        best, least = lane, losses[lane]
                if is_windowed(bank) and order == highest:
                    take_lane(design, free, best, work.table)
                lanes[free] = best
                assign(work.losses[group, order], losses)


@subroutine
def start_from(design: BankDesign, bank: Bank, group: int, order: int, work: Scores) -> None:
    """Set a group's lanes to those of the next order, or else to the nearest to those in use."""
    lanes, is_highest = work.lanes[group, order], order == len(design.sizes) - 1
    for j in range(len(lanes)):
        wanted = design.delays[j, bank.state.group, bank.inputs[j].lane]
        for lane in range(LANES):
            lanes[j] = lane if design.delays[j, group, lane] <= wanted else lanes[j]
        lanes[j] = lanes[j] if is_highest else work.lanes[group, order + 1, j]
    if is_highest:
        tabulate(design, bank, group, lanes, work.table)


@inline
def bic(loss: float, parameters: int, count: float) -> float:
    """Schwarz's criterion for a sum of squared errors; infinite if the samples are too few."""
    if count <= parameters + 1:
        return math.inf
    return count * math.log(loss / count) + parameters * math.log(count)


@subroutine
def loss_in_use(design: BankDesign, bank: Bank, work: Scores) -> float:
    """The squared error of the candidate in use; its factor is left in `work`."""
    for j in range(len(bank.inputs)):
        work.in_use[j] = bank.inputs[j].lane
    if is_windowed(bank):
        tabulate(design, bank, bank.state.group, work.in_use, work.table)
    free = len(bank.inputs) if is_windowed(bank) else 0
    last = eliminate(design, bank, bank.state.group, bank.state.order, work.in_use, free, work)
    return float(work.matrix[last, last, work.in_use[0]])


@subroutine
def seed(design: BankDesign, bank: Bank, factor: Factor, work: Scores) -> None:
    """Give the estimator the θ and P that it would have had with this candidate all along."""
    factor.state.squares = loss_in_use(design, bank, work)
    factor.state.freedom = factor.state.count = bank.state.count
    size, active = design.sizes[bank.state.order], design.active[bank.state.order]
    lane = bank.inputs[0].lane
    factor.upper.fill(0.0)
    for i in range(len(factor.pivots)):
        factor.pivots[i].d = factor.pivots[i].floor = 0.0
    for i in range(size - 1):
        pivot = work.matrix[i, i, lane]
        if pivot > work.floors[i, lane]:
            factor.pivots[active[i]].d = pivot
            factor.state.freedom -= 1
            for k in range(i + 1, size):
                factor.upper[active[i], active[k]] = work.matrix[i, k, lane] / pivot
    cut_to_memory(factor)


@subroutine
def select(design: BankDesign, bank: Bank, factor: Factor, work: Scores) -> None:
    """Switch to the best candidate, if it is clearly better than the one in use."""
    state, lowest = bank.state, math.inf
    if is_windowed(bank):
        weigh(design, bank, work.table)
        note_gains(design, bank, factor, work.table)
    if state.chosen:
        lowest = bic(loss_in_use(design, bank, work), design.sizes[state.order] - 1, state.count)
        lowest -= MARGIN + MARGIN_PER_SAMPLE * state.count
    score(design, bank, work)
    switched = False
    for group in range(len(design.poles)):
        for order in range(len(design.sizes)):
            lanes = work.lanes[group, order]
            loss = work.losses[group, order, lanes[-1]]
            criterion = bic(loss, design.sizes[order] - 1, state.count)
            if criterion < lowest:
                lowest, switched = criterion, True
                state.group, state.order, state.chosen = group, order, 1
                for j in range(len(lanes)):
                    bank.inputs[j].lane = lanes[j]
    if switched:
        seed(design, bank, factor, work)
        start_over(factor)
        adopt(bank)
