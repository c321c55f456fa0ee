"""The bank's filters and its sums of products."""

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.intake.steps import copy
from loopid.kernels.compiled import inline, subroutine, template
from loopid.kernels.intrinsics import (
    LANES,
    QUEUE_LENGTH,
    add_products,
    is_rare,
    on_stack,
    shaped,
    sum_of_products,
    transpose_four,
)
from loopid.models.bank.lanes import DEPTH, SIDE, filter_and_sum, filter_only
from loopid.models.bank.layout import (
    DENORMAL_GUARD,
    KEPT,
    OUTPUT,
    WEIGHTS,
    Bank,
    BankDesign,
    BankWorkspace,
)

# Groups, inputs, depth, output side and lanes of the default bank, and its ring.
USUAL = (4, 1, DEPTH, SIDE, LANES)
USUAL_RING = 512
# Its five parameters: second order, with an offset.
USUAL_UNROLLED = (0,) * 5
# After this many of their lags, two filters in a row keep 4e-8 of their state.
FORGOTTEN_LAGS = 20


@template
def bank_of(banks: Bank, row: int) -> Bank:
    return Bank(
        banks.state[row],
        banks.inputs[row],
        banks.ring[row],
        banks.queued[row],
        banks.live_z[row],
        banks.live_x[row],
        banks.z[row],
        banks.x[row],
        banks.zz[row],
        banks.xz[row],
        banks.xx[row],
        banks.cross[row],
        banks.window[row],
    )


@inline
def is_usual(banks: Bank) -> bool:
    """Whether these are banks of the default spec, for which the kernel has an unrolled copy."""
    return banks.xz.shape[1:] == USUAL and banks.ring.shape[2] == USUAL_RING


@inline
def as_usual(banks: Bank) -> Bank:
    """The same arrays with their sizes as constants, so that loops over them are unrolled."""
    rows, (groups, inputs, depth, side, _) = len(banks.state), USUAL
    return Bank(
        banks.state,
        shaped(banks.inputs, (rows, inputs)),
        shaped(banks.ring, (rows, inputs, USUAL_RING)),
        shaped(banks.queued, (rows, 2, QUEUE_LENGTH)),
        shaped(banks.live_z, (rows, side)),
        shaped(banks.live_x, (rows, inputs, depth)),
        shaped(banks.z, (rows, groups, side)),
        shaped(banks.x, (rows, groups, inputs, depth, LANES)),
        shaped(banks.zz, (rows, groups, side, side)),
        shaped(banks.xz, (rows, groups, inputs, depth, side, LANES)),
        shaped(banks.xx, (rows, groups, inputs, pair(depth, 0), LANES)),
        banks.cross,
        shaped(banks.window, (rows, 3, 0)),
    )


@inline
def as_usual_work(work: BankWorkspace) -> BankWorkspace:
    _, inputs, depth, side, _ = USUAL
    x, weighted = (
        shaped(work.x, (inputs, depth, QUEUE_LENGTH, LANES)),
        shaped(work.weighted, (QUEUE_LENGTH, LANES)),
    )
    return BankWorkspace(shaped(work.z, (side, QUEUE_LENGTH)), x, weighted)


@inline
def has_usual_orders(bank: Bank) -> bool:
    """Whether `lanes.py` can run its filters."""
    return bank.xz.shape[2:4] == (DEPTH, SIDE)


@inline
def is_windowed(bank: Bank) -> bool:
    return bool(bank.window.shape[1] > 0)


@inline
def pair(larger: int, smaller: int) -> int:
    """The index of a pair in a lower triangle that includes the diagonal."""
    return larger * (larger + 1) // 2 + smaller


@subroutine
def set_at_rest(bank: Bank) -> None:
    """Set every filter as if the signals had always had their last values."""
    bank.z.fill(bank.state.last - bank.state.origin)
    for group in range(len(bank.z)):
        bank.z[group, -1] = 1.0
        for j in range(len(bank.inputs)):
            bank.x[group, j].fill(bank.inputs[j].last - bank.inputs[j].origin)
    for j in range(len(bank.inputs)):
        bank.ring[j].fill(bank.inputs[j].last - bank.inputs[j].origin)
    bank.window.fill(0.0)
    bank.window[OUTPUT].fill(bank.state.last - bank.state.origin)
    adopt(bank)


@subroutine
def adopt(bank: Bank) -> None:
    """Take the filters of the candidate in use from its lanes, which must have caught up."""
    copy(bank.z[bank.state.group], bank.live_z)
    for j in range(len(bank.inputs)):
        for k in range(bank.live_x.shape[1]):
            bank.live_x[j, k] = bank.x[bank.state.group, j, k, bank.inputs[j].lane]


@inline
def step_output(z: Floats, pole: float, y: float) -> None:
    """Advance the output side's chain of low-pass filters by one sample."""
    for i in range(len(z) - 2, 0, -1):
        z[i] = pole * z[i] + (1 - pole) * z[i - 1]
    z[0] = y


@inline
def enqueue(design: BankDesign, bank: Bank) -> None:
    """Queue the signals' last values with a weight of zero, and advance the filters in use."""
    state, mask, pole = bank.state, bank.ring.shape[1] - 1, design.poles[bank.state.group]
    y = state.last - state.origin + DENORMAL_GUARD
    bank.queued[0, state.behind], bank.queued[1, state.behind] = y, 0.0
    state.now += 1
    state.behind += 1
    step_output(bank.live_z, pole, y)
    for j in range(len(bank.inputs)):
        signal, x = bank.inputs[j], bank.live_x[j]
        bank.ring[j, state.now & mask] = signal.last - signal.origin + DENORMAL_GUARD
        for k in range(len(x) - 1, 0, -1):
            x[k] = pole * x[k] + (1 - pole) * x[k - 1]
        delayed = bank.ring[j, (state.now - design.delays[j, state.group, signal.lane]) & mask]
        x[0] = pole * x[0] + (1 - pole) * delayed


@inline
def filter_output(
    design: BankDesign, bank: Bank, group: int, has_weight: bool, work: BankWorkspace
) -> None:
    """Run one group's output filters over the queue, and add up their products."""
    side, pole = bank.z.shape[1], design.poles[group]
    z, zz = on_stack(side), bank.zz[group]
    copy(bank.z[group], z)
    for t in range(bank.state.behind):
        step_output(z, pole, bank.queued[0, t])
        weight = bank.queued[1, t]
        for i in range(side if has_weight else 0):
            work.z[i, t] = weighted = weight * z[i]
            for k in range(i + 1):
                zz[i, k] += weighted * z[k]
    copy(z, bank.z[group])


@inline
def delay(ring: Floats, first: int, delays: Ints, out: Floats) -> None:
    """out[t, lane] is the value of the slot first + t − delays[lane]."""
    mask, last = len(ring) - 1, len(ring) - QUEUE_LENGTH
    for lane in range(0, LANES, 4):
        a, b = (first - delays[lane]) & mask, (first - delays[lane + 1]) & mask
        c, d = (first - delays[lane + 2]) & mask, (first - delays[lane + 3]) & mask
        if max(a, b, c, d) <= last:
            transpose_four(out, lane, ring, (a, b, c, d))
            continue
        for one_lane in range(lane, lane + 4):
            for t in range(QUEUE_LENGTH):
                out[t, one_lane] = ring[np.uint64((first + t - delays[one_lane]) & mask)]


@inline
def filter_input(design: BankDesign, bank: Bank, group: int, j: int, work: BankWorkspace) -> None:
    """Run one group's filters over an input's delayed values, keeping them at every sample."""
    count, pole, x, stages = bank.state.behind, design.poles[group], bank.x[group, j], work.x[j]
    for t in range(count):
        for k in range(len(x) - 1, 0, -1):
            previous, lower = (stages[k, t - 1], stages[k - 1, t - 1]) if t else (x[k], x[k - 1])
            sum_of_products(stages[k, t], pole, previous, 1 - pole, lower)
        sum_of_products(stages[0, t], pole, stages[0, t - 1] if t else x[0], 1 - pole, stages[0, t])
    for k in range(len(x) if count else 0):
        sum_of_products(x[k], 1.0, stages[k, count - 1], -0.0, 0.0)


@subroutine
def add_cross_products(bank: Bank, group: int, work: BankWorkspace) -> None:
    """Each input may take any lane, so every pair of lanes of two inputs needs its sums."""
    count, factors = bank.state.behind, work.z[0]
    for j in range(1, len(bank.inputs)):
        for k in range(work.x.shape[1]):
            for lane in range(LANES):
                for t in range(count):
                    factors[t] = bank.queued[1, t] * work.x[j, k, t, lane]
                for other in range(j):
                    for m in range(work.x.shape[1]):
                        sums = bank.cross[group, pair(j - 1, other), k, m, lane]
                        add_products(sums, work.x[other, m], factors, count)


@inline
def add_input_products(bank: Bank, group: int, j: int, work: BankWorkspace) -> None:
    count, is_plain = bank.state.behind, True
    for t in range(count):
        is_plain &= bank.queued[1, t] == 1
    for k in range(bank.x.shape[2]):
        stage = weighted = work.x[j, k]
        for i in range(bank.z.shape[1]):
            add_products(bank.xz[group, j, k, i], stage, work.z[i], count)
        if not is_plain:
            weighted = work.weighted
            for t in range(count):
                sum_of_products(weighted[t], bank.queued[1, t], stage[t], 0.0, 0.0)
        for m in range(k + 1):
            add_products(bank.xx[group, j, pair(k, m)], weighted, work.x[j, m], count)


@inline
def fading_samples(design: BankDesign, group: int) -> int:
    """The samples after which a group's filters have forgotten their state, in whole queues."""
    return QUEUE_LENGTH * (1 + int(FORGOTTEN_LAGS * design.lags[group]) // QUEUE_LENGTH)


@inline
def may_skip(design: BankDesign, bank: Bank, group: int, j: int) -> bool:
    """Whether the ring reaches far enough back to bring these filters up to date later."""
    longest = design.delays[j, group, LANES - 1] + fading_samples(design, group) + QUEUE_LENGTH
    return bool(longest <= bank.ring.shape[1] and has_usual_orders(bank))


@subroutine
def replay(
    design: BankDesign, bank: Bank, group: int, j: int, first: int, work: BankWorkspace
) -> None:
    """Run an input's filters over what they skipped before the slot `first`."""
    x, xz, xx, delayed = bank.x[group, j], bank.xz[group, j], bank.xx[group, j], work.x[j, 0]
    for back in range(min(bank.state.skipped, fading_samples(design, group)), 0, -QUEUE_LENGTH):
        delay(bank.ring[j], first - back, design.delays[j, group], delayed)
        filter_only(x, xz, xx, delayed, work.z, design.poles[group], min(back, QUEUE_LENGTH))


@inline
def catch_up(design: BankDesign, bank: Bank, work: BankWorkspace, is_needed: bool) -> None:
    """Bring every lane up to date with the queue.

    Samples of no weight add nothing to the sums, so unless it `is_needed` most filters skip them.
    """
    state, count, has_weight = bank.state, bank.state.behind, False
    for t in range(count):
        has_weight |= bank.queued[1, t] != 0
    is_needed |= has_weight
    for t in range(count if is_windowed(bank) else 0):
        slot = (state.now - count + 1 + t) & (bank.window.shape[1] - 1)
        bank.window[OUTPUT, slot], bank.window[WEIGHTS, slot] = bank.queued[0, t], bank.queued[1, t]
        bank.window[KEPT, slot] = 1.0
    for group in range(len(bank.z)):
        filter_output(design, bank, group, has_weight, work)
        for j in range(bank.xz.shape[1]):
            delayed, pole, first = work.x[j, 0], design.poles[group], state.now - count + 1
            x, xz, xx = bank.x[group, j], bank.xz[group, j], bank.xx[group, j]
            skips = may_skip(design, bank, group, j)
            if skips and not is_needed:
                continue
            if is_rare(skips and state.skipped > 0):
                replay(design, bank, group, j, first, work)
            delay(bank.ring[j], first, design.delays[j, group], delayed)
            # The products of two inputs need their filters at every sample.
            if not has_usual_orders(bank) or (has_weight and bank.xz.shape[1] > 1):
                filter_input(design, bank, group, j, work)
                if has_weight:
                    add_input_products(bank, group, j, work)
            elif has_weight:
                filter_and_sum(x, xz, xx, delayed, work.z, pole, count)
            else:
                filter_only(x, xz, xx, delayed, work.z, pole, count)
        if bank.xz.shape[1] > 1 and has_weight:
            add_cross_products(bank, group, work)
    state.behind, state.skipped = 0, 0 if is_needed else state.skipped + count


@subroutine
def scale(values: Floats, factor: float) -> None:
    flat = values.flat
    for i in range(values.size):
        flat[i] *= factor


@subroutine
def fade(bank: Bank) -> None:
    """Apply the forgetting that has built up since the last call."""
    fading = bank.state.fading
    scale(bank.zz, fading)
    scale(bank.xz, fading)
    scale(bank.xx, fading)
    scale(bank.cross, fading)
    scale(bank.window[WEIGHTS], fading)
    bank.state.count *= fading
    bank.state.fading = 1.0


@subroutine
def free_offsets(bank: Bank, kept: float) -> None:
    """Keep this share of what every candidate knows about its offset, and all else.

    With s the sums of each column with the constant, and n its own, S ← S − (1 − kept)·s·sᵀ/n.
    """
    one, inputs, depth = bank.z.shape[1] - 1, bank.xz.shape[1], bank.x.shape[2]
    if is_windowed(bank):
        bank.window[KEPT, bank.state.now & (bank.window.shape[1] - 1)] *= kept
    for group in range(len(bank.z)):
        zz, xz = bank.zz[group], bank.xz[group]
        share = (1 - kept) / zz[one, one] if zz[one, one] > 0 else 0.0
        for j in range(inputs):
            for k in range(depth):
                for lane in range(LANES):
                    lost = share * xz[j, k, one, lane]
                    for m in range(k + 1):
                        bank.xx[group, j, pair(k, m), lane] -= lost * xz[j, m, one, lane]
                    for i in range(one):
                        xz[j, k, i, lane] -= lost * zz[one, i]
                    for other in range(j):
                        for m in range(depth):
                            sums = bank.cross[group, pair(j - 1, other), k, m, lane]
                            sum_of_products(sums, 1.0, sums, -lost, xz[other, m, one])
        for j in range(inputs):
            for k in range(depth):
                scale(xz[j, k, one], kept)
        for i in range(one):
            for k in range(i + 1):
                zz[i, k] -= share * zz[one, i] * zz[one, k]
        scale(zz[one], kept)
