"""The candidates of the bank, and the arrays that hold their statistics.

The *bank* fits ARX models of many delays and orders side by side, so that the data can choose.
A candidate is ARX on signals filtered by 1/(1 − p q⁻¹)ⁿ, written with the low-pass
F = (1 − p) q⁻¹/(1 − p q⁻¹) as

    y(t) = c + Σ αᵢ Fⁱ y(t) + Σ βₖ Fᵏ q F u(t − nk) + e(t).

With p near the plant's pole, sensor noise no longer biases the fit. The filter is monic, so e
is a true one-step error whatever p is, and all candidates compare on one criterion.

A *group* is a filter, and a *lane* of it a delay. Only sums of products are kept per lane, which
the processor updates several lanes at a time; any order can be solved from them.
"""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints, Structs
from loopid.kernels.intrinsics import LANES, QUEUE_LENGTH
from loopid.kernels.layout import COUNT, REAL, Block, aligned_zeros, struct
from loopid.models.lags import ring_size
from loopid.specs.base import per_input
from loopid.specs.linear import Arx

# Each filter's time constant and longest delay, in samples. A filter within a factor of
# three of the plant's lag leaves a bias far below the noise.
GROUPS = ((0.0, 32), (3.0, 64), (14.0, 200), (64.0, 495))
# Plain ARX of given orders needs its delay exactly, so its lanes are every delay up to this.
PLAIN_DELAYS = 4 * LANES
# With more inputs than this, the default bank keeps a window of so many slots, and no sums of the
# inputs: see window.py. Its rows are the output, the weight, and the share of the level then kept.
MOST_PAIRED, WINDOW_SLOTS = 3, 2048
OUTPUT, WEIGHTS, KEPT = range(3)

# Levels are of the output, in its units.
BANK = struct(
    origin=REAL,  # Subtracted before filtering, which keeps the sums of products small.
    last=REAL,  # The last known value.
    mean=REAL,  # The recent mean.
    checked_mean=REAL,  # `mean` at the last check of whether the output is still moving.
    moved_from=REAL,  # `mean` at the last move of an input or of the setpoint.
    setpoint=REAL,  # The last setpoint; NaN if there is none.
    count=REAL,  # The effective number of samples in the sums, after forgetting.
    answers=REAL,  # Since the last check: the sum of what y's own past leaves to the inputs...
    answer_squares=REAL,  # ...and of its squares.
    probed=REAL,  # The samples in those sums.
    trend=REAL,  # A mean over about one response.
    drifting=REAL,  # The share of recent samples for which the level has had a short memory.
    fading=REAL,  # Forgetting that is yet to be applied to the sums, as a factor.
    started=COUNT,  # Flag: a complete sample has set the filters.
    chosen=COUNT,  # Flag: a candidate has been chosen, and the estimator runs on it.
    group=COUNT,  # The filter of the candidate in use.
    order=COUNT,  # Its orders, as an index into `candidate_orders`.
    now=COUNT,  # Slots taken in, from an arbitrary start. Masked, it is the ring's index.
    since_move=COUNT,  # Samples since an input or the setpoint moved.
    paused=COUNT,  # Flag: the last move has played out, and samples are not learnt from.
    drifts=COUNT,  # Whether the load drifts, so that the origins follow the trends: see drift.py.
    wait=COUNT,  # Samples to pass before learning resumes, after a start, a gap or a missing value.
    hole=COUNT,  # Missing outputs in a row.
    rows=COUNT,  # Samples learnt from.
    due=COUNT,  # The value of `rows` at which the candidates are next compared.
    behind=COUNT,  # Samples in the queue, which the lanes have yet to see.
    skipped=COUNT,  # Samples before those, of no weight, which the quicker filters have not seen.
)
# One for each input, in its units.
INPUT = struct(
    origin=REAL,  # Subtracted before filtering.
    last=REAL,  # The last known value.
    mean=REAL,  # The recent mean.
    trend=REAL,  # A mean over about one response.
    anchor=REAL,  # The value at its last move, from which the next is measured.
    background=REAL,  # Its usual distance from `mean`.
    size=REAL,  # Its largest move, slowly forgotten.
    effects=REAL,  # Since the last check: the sum of its effect on y, as the model has it...
    effect_squares=REAL,  # ...of the squares of that...
    effect_answers=REAL,  # ...and of its products with what y's own past leaves to the inputs.
    lane=COUNT,  # The lane, and so the delay, of the candidate in use.
    hole=COUNT,  # Missing values in a row.
)
# A column of the normal equations. This is part of the design, and is not stored.
COLUMN = np.dtype(
    [
        ("source", np.int64),  # The input whose filter it is, or OUTPUT_SIDE.
        ("depth", np.int64),  # The stage of that filter, or the place in the output side.
    ]
)
OUTPUT_SIDE = -1
# Added to what decays to zero, to keep it clear of denormal numbers, which are slow.
DENORMAL_GUARD = 1e-100


class BankDesign(NamedTuple):
    """What all loops of a pool share.

    The output side is y, then Fⁱy, then the constant. `active[order]` lists the columns that
    an order uses, y last, and `sizes[order]` says how many.
    """

    poles: Floats  # p, by group.
    lags: Floats  # The filter's time constant in samples, by group.
    delays: Ints  # In samples, by input, group and lane.
    columns: Structs  # COLUMN, for every column that any order uses.
    active: Ints
    sizes: Ints
    offset: bool  # Whether the model has the constant c.
    is_windowed: bool


class Bank(NamedTuple):
    """One loop's bank, or with a leading axis those of a pool.

    z stands for the filters of the output side, and x for those of the inputs. `zz`, `xz`, `xx`
    and `cross` are sums of their products. The comments give each array's axes.
    """

    state: Structs
    inputs: Structs
    ring: Floats  # input, slot
    queued: Floats  # the output and the weight of each sample that the lanes have yet to see
    live_z: Floats  # the filters of the candidate in use, which are always up to date
    live_x: Floats
    z: Floats  # group, output side
    x: Floats  # group, input, depth, lane
    zz: Floats  # group, output side, output side
    xz: Floats  # group, input, depth, output side, lane
    xx: Floats  # group, input, pair of depths, lane
    cross: Floats  # group, pair of inputs, depth, depth, lane, lane
    window: Floats  # row, slot


# The names under which the fields of `Bank` are stored, in the same order.
BANK_BLOCKS = (
    "bank_state",
    "bank_inputs",
    "bank_ring",
    "bank_queued",
    "bank_own_z",
    "bank_own_x",
    "bank_z",
    "bank_x",
    "bank_zz",
    "bank_xz",
    "bank_xx",
    "bank_cross",
    "bank_window",
)


class BankWorkspace(NamedTuple):
    """Work space: one group's filters at each sample of the queue."""

    z: Floats  # output side, sample; weighted
    x: Floats  # input, depth, sample, lane
    weighted: Floats  # sample, lane

    @classmethod
    def empty(cls, design: BankDesign) -> "BankWorkspace":
        inputs, side = len(design.delays), int(design.columns["depth"][0]) + 1
        depth = (len(design.columns) - side) // inputs
        shapes = (side, QUEUE_LENGTH), (inputs, depth, QUEUE_LENGTH, LANES), (QUEUE_LENGTH, LANES)
        return cls(*(aligned_zeros(shape, np.dtype(REAL)) for shape in shapes))


def candidate_orders(spec: Arx, inputs: int) -> list[tuple[int, list[int]]]:
    """(na, nb for each input) of every order to try."""
    if spec.na is None and spec.nb is None:
        return [(1, [1] * inputs), (2, [2] * inputs)]
    return [
        (na, per_input(nb, inputs))
        for na in ([1, 2] if spec.na is None else [spec.na])
        for nb in ([1, 2] if spec.nb is None else [spec.nb])
    ]


def design_of(spec: Arx, inputs: int) -> BankDesign:
    """The groups, delays and orders to try for a spec."""
    if spec.na is None and spec.nb is None:
        lags = np.array([lag for lag, _ in GROUPS])
        ladder = np.array([_ladder(longest) for _, longest in GROUPS])
    else:
        ladder = 1 + np.arange(PLAIN_DELAYS if spec.nk is None else LANES).reshape(-1, LANES)
        lags = np.zeros(len(ladder))
    delays = np.repeat(ladder[None], inputs, axis=0)
    if spec.nk is not None:
        delays[:] = np.array(per_input(spec.nk, inputs))[:, None, None]

    orders = candidate_orders(spec, inputs)
    na, nb = orders[-1][0], max(orders[-1][1])
    columns = [(OUTPUT_SIDE, na + 1), *((OUTPUT_SIDE, 1 + i) for i in range(na))]
    columns += [(j, k) for j in range(inputs) for k in range(nb)] + [(OUTPUT_SIDE, 0)]
    active, sizes = np.zeros((len(orders), len(columns)), np.int64), []
    for row, (order_na, order_nb) in zip(active, orders, strict=True):
        used = [0] * spec.offset + [1 + i for i in range(order_na)]
        used += [1 + na + j * nb + k for j in range(inputs) for k in range(order_nb[j])]
        sizes.append(len(used) + 1)
        row[: sizes[-1]] = [*used, len(columns) - 1]
    # Rounded, so that the last bit of a machine's exp cannot change the state.
    poles = np.array([round(float(np.exp(-1 / lag)), 4) if lag else 0.0 for lag in lags])
    is_windowed = inputs > MOST_PAIRED and (spec.na, spec.nb, spec.nk) == (None, None, None)
    columns_and_orders = np.array(columns, COLUMN), active, np.array(sizes)
    return BankDesign(poles, lags, delays, *columns_and_orders, spec.offset, is_windowed)


def window_size(design: BankDesign) -> int:
    return WINDOW_SLOTS * design.is_windowed


def blocks(design: BankDesign) -> list[Block]:
    inputs, groups, _ = design.delays.shape
    side = int(design.columns["depth"][0]) + 1
    depth = (len(design.columns) - side) // inputs
    slots = window_size(design) or ring_size(int(design.delays.max()) + QUEUE_LENGTH)
    summed = 0 if design.is_windowed else inputs
    return [
        Block(
            "bank_state",
            BANK,
            limits={
                "group": groups - 1,
                "order": len(design.sizes) - 1,
                "behind": QUEUE_LENGTH - 1,
            },
        ),
        Block("bank_inputs", INPUT, (inputs,), {"lane": LANES - 1}),
        Block("bank_ring", REAL, (inputs, slots)),
        Block("bank_queued", REAL, (2, QUEUE_LENGTH)),
        Block("bank_own_z", REAL, (side,)),
        Block("bank_own_x", REAL, (inputs, depth)),
        Block("bank_z", REAL, (groups, side)),
        Block("bank_x", REAL, (groups, inputs, depth, LANES)),
        Block("bank_zz", REAL, (groups, side, side)),
        Block("bank_xz", REAL, (groups, summed, depth, side, LANES)),
        Block("bank_xx", REAL, (groups, summed, depth * (depth + 1) // 2, LANES)),
        Block("bank_cross", REAL, (groups, summed * (summed - 1) // 2, depth, depth, LANES, LANES)),
        Block("bank_window", REAL, (3, window_size(design))),
    ]


def _ladder(longest: int) -> list[int]:
    """Delays from 1 to `longest`: every one at first, then in a constant ratio."""
    delays = [1]
    for left in range(LANES - 1, 0, -1):
        delays.append(max(delays[-1] + 1, round(delays[-1] * (longest / delays[-1]) ** (1 / left))))
    return delays
