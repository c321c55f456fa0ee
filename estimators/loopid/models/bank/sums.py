"""The bank's filters and its sums of products."""

import numpy as np

from loopid.arrays import Floats
from loopid.compiled import inline, subroutine, template
from loopid.intrinsics import LANES, shaped, sum_of_products
from loopid.models.bank.layout import Bank, Design

# Keeps filters that decay to zero clear of denormal numbers, which are slow.
DUST = 1e-100

# Groups, inputs, depth, output side and lanes of the default bank, and its ring.
USUAL = (4, 1, 2, 4, LANES)
USUAL_RING = 512


@template
def bank_of(banks: Bank, row: int) -> Bank:
    return Bank(
        banks.state[row],
        banks.inputs[row],
        banks.ring[row],
        banks.z[row],
        banks.x[row],
        banks.zz[row],
        banks.xz[row],
        banks.xx[row],
        banks.cross[row],
    )


@inline
def is_usual(banks: Bank) -> bool:
    """Whether these are banks of the default spec, for which the kernel has an unrolled copy."""
    return banks.xz.shape[1:] == USUAL and banks.ring.shape[2] == USUAL_RING


@inline
def as_usual(banks: Bank) -> Bank:
    rows, (groups, inputs, depth, side, _) = len(banks.state), USUAL
    return Bank(
        banks.state,
        shaped(banks.inputs, (rows, inputs)),
        shaped(banks.ring, (rows, inputs, USUAL_RING)),
        shaped(banks.z, (rows, groups, side)),
        shaped(banks.x, (rows, groups, inputs, depth, LANES)),
        shaped(banks.zz, (rows, groups, side, side)),
        shaped(banks.xz, (rows, groups, inputs, depth, side, LANES)),
        shaped(banks.xx, (rows, groups, inputs, pair(depth, 0), LANES)),
        banks.cross,
    )


@inline
def pair(larger: int, smaller: int) -> int:
    """The index of a pair in a lower triangle that includes the diagonal."""
    return larger * (larger + 1) // 2 + smaller


@inline
def add_scaled(total: Floats, values: Floats, scale: float) -> None:
    sum_of_products(total, total, 1.0, values, scale)


@subroutine
def rest(plan: Design, bank: Bank) -> None:
    """Set every filter as if the signals had always had their last values."""
    for group in range(len(plan.poles)):
        for i in range(bank.z.shape[1] - 1):
            bank.z[group, i] = bank.state.last - bank.state.origin
        bank.z[group, -1] = 1.0
        for j in range(len(bank.inputs)):
            bank.x[group, j].fill(bank.inputs[j].last - bank.inputs[j].origin)
    for j in range(len(bank.inputs)):
        bank.ring[j].fill(bank.inputs[j].last - bank.inputs[j].origin)


@inline
def step_filters(plan: Design, bank: Bank, delayed: Floats) -> None:
    """Take in the last values of the signals."""
    state, mask = bank.state, bank.ring.shape[1] - 1
    state.now += 1
    now = state.now
    for j in range(len(bank.inputs)):
        bank.ring[j, now & mask] = bank.inputs[j].last - bank.inputs[j].origin + DUST
        for group in range(len(bank.z)):
            for lane in range(LANES):
                slot = (now - plan.delays[j, group, lane]) & mask
                delayed[j, group, lane] = bank.ring[j, np.uint64(slot)]
    for group in range(len(bank.z)):
        pole, z = plan.poles[group], bank.z[group]
        for i in range(len(z) - 2, 0, -1):
            z[i] = pole * z[i] + (1 - pole) * z[i - 1]
        z[0] = state.last - state.origin + DUST
        for j in range(len(bank.inputs)):
            x = bank.x[group, j]
            for k in range(len(x) - 1, 0, -1):
                sum_of_products(x[k], pole, x[k], 1 - pole, x[k - 1])
            sum_of_products(x[0], pole, x[0], 1 - pole, delayed[j, group])


@subroutine
def add_cross_products(x: Floats, cross: Floats, weight: float) -> None:
    """Each input may take any lane, so every pair of lanes of two inputs needs its sums."""
    for j in range(1, len(x)):
        for other in range(j):
            sums = cross[pair(j - 1, other)]
            for k in range(x.shape[1]):
                for m in range(x.shape[1]):
                    for lane in range(LANES):
                        add_scaled(sums[k, m, lane], x[other, m], weight * x[j, k, lane])


@inline
def add_products(bank: Bank, weight: float, weighted: Floats) -> None:
    for group in range(len(bank.z)):
        z, zz = bank.z[group], bank.zz[group]
        for i in range(len(z)):
            for k in range(i + 1):
                zz[i, k] += weight * z[i] * z[k]
        for j in range(len(bank.inputs)):
            x = bank.x[group, j]
            for k in range(len(x)):
                own = x[k]
                if weight != 1:
                    own = weighted
                    sum_of_products(own, weight, x[k], 0.0, 0.0)
                for i in range(len(z)):
                    add_scaled(bank.xz[group, j, k, i], own, z[i])
                for m in range(k + 1):
                    sums = bank.xx[group, j, pair(k, m)]
                    sum_of_products(sums, sums, 1.0, own, x[m])
        if len(bank.inputs) > 1:
            add_cross_products(bank.x[group], bank.cross[group], weight)
    bank.state.count += 1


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
    bank.state.count *= fading
    bank.state.fading = 1.0
