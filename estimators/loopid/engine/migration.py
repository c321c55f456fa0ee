"""Opening rows of formats 1 and 2.

An old layout is known as its difference from the present one, and the digest that was stored with a
row proves that it has been worked out rightly. An old row starts as a new loop's, takes every field
that both have, and then the few that have changed their meaning.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from loopid.arrays import Struct
from loopid.engine.shape import Shape
from loopid.history.pages import FINE_PAGE_SLOTS, NEWEST_TEST
from loopid.intake.screen import LOOKAHEAD
from loopid.kernels.layout import COUNT, REAL, Block, row_dtype, struct, unprefixed
from loopid.models.bank.layout import OUTPUT
from loopid.models.bank.searched import EARLY_ROWS, SearchedArx
from loopid.recursive.trace import POINTS, UNKNOWN
from loopid.specs.loop import LoopSpec

# From a block of one format to what it was in the format before; None if it was not there.
Change = Callable[[Block], Block | None]


def added(_block: Block) -> None:
    """The whole block is new."""


def gained(*names: str) -> Change:
    """These fields of the block are new."""

    def without(block: Block) -> Block:
        fields = [field for field in np.dtype(block.dtype).descr if field[0] not in names]
        return replace(block, dtype=np.dtype(fields))

    return without


def had(reals: str, counts: str) -> Change:
    """The block had these fields, the reals first."""
    fields = dict.fromkeys(reals.split(), REAL) | dict.fromkeys(counts.split(), COUNT)
    return lambda block: replace(block, dtype=struct(**fields))


def _fewer_held(block: Block) -> Block:
    return replace(block, shape=(LOOKAHEAD + 1, *block.shape[1:]))


# What a block of each format was in the one before.
CHANGES: dict[int, dict[str, Change]] = {
    2: {
        "clock": gained("rewound"),
        "clock_leap": added,
        "clock_strays": added,
        "tracking": added,
    },
    3: {
        "clock": gained("takes_all", "measured"),
        "late": added,
        "late_slots": added,
        "screen_signals": gained("before", "ranges", "jumped", "pulsed"),
        "screen_held": _fewer_held,
        "screen_gaps": _fewer_held,
        "history_shelves": had("", "serial page"),
        "history_channels": had("origin before total move best", "summed"),
        "history_scores": lambda block: replace(block, dtype=REAL),
        "history_tests": added,
        "day": added,
        "day_spells": added,
        "day_latest": added,
        "estimator": had("forgetting noise squares freedom", "method frozen updates"),
        "estimator_pivots": had("d peak size drift last", "still"),
        "estimator_moments": added,
        "estimator_rungs": added,
        "trace": had("", "points spacing due"),
        "trace_deviations": added,
        "trace_contexts": added,
        "bank_window": added,
        "bank_state": had(
            "origin last mean paused_mean checked_mean moved_from setpoint count fading",
            "started chosen group order now since_move paused wait hole rows due behind",
        ),
        "bank_inputs": had("origin last mean paused_mean anchor background size", "lane hole"),
    },
}
# The spec decides these, and their values in old rows were written in another way.
SETTINGS = ("forgetting", "method")
# Regulation scored at most this share of its size.
WAS_TEST = 0.25


def _before(blocks: list[Block], version: int) -> list[Block]:
    changes = CHANGES[version]
    found = (changes.get(unprefixed(block.name), lambda same: same)(block) for block in blocks)
    return [block for block in found if block]


@lru_cache(maxsize=256)
def old_dtype(shape: Shape, version: int) -> np.dtype[np.void]:
    """The row that an earlier format had for this shape."""
    width = shape.kind.size + len(shape.kind.context(np.zeros((), shape.dtype)))
    blocks = [
        Block(block.name.replace("theta", "values"), REAL, (POINTS, width))
        if unprefixed(block.name) == "trace_theta"
        else block
        for block in shape.blocks
    ]
    if isinstance(shape.kind, SearchedArx):
        paired = {block.name: block for block in shape.kind.blocks_without_window()}
        blocks = [paired.get(block.name, block) for block in blocks]
    for later in range(max(CHANGES), version, -1):
        blocks = _before(blocks, later)
    return row_dtype(blocks)


def migrated(old: Struct, shape: Shape, spec: LoopSpec) -> Struct:
    """The same state in the present layout."""
    row = shape.new_row(spec)
    for name in set(old.dtype.names) & set(row.dtype.names):
        if fields := old[name].dtype.names:
            for field in set(fields) & set(row[name].dtype.names) - set(SETTINGS):
                row[name][field] = old[name][field]
        elif row[name].shape[1:] == old[name].shape[1:]:
            row[name][: len(old[name])] = old[name]
    row["clock"]["measured"] = row["clock"]["accepted"]
    _carry_tests(row["history_scores"], row["history_tests"])
    if isinstance(shape.kind, SearchedArx):
        for name in ("bank_state", "bank_inputs"):
            _carry_levels(old[name], row[name], bool(old["bank_state"]["paused"]))
        if row["bank_window"].size:
            _start_window(old, row)
    for prefix in _prefixes(old):
        _carry_estimator(row[f"{prefix}estimator"], row[f"{prefix}estimator_pivots"])
        _carry_trace(old[f"{prefix}trace_values"], row, prefix, shape, spec)
    return row


def _prefixes(row: Struct) -> Iterator[str]:
    return (name.removesuffix("trace") for name in row.dtype.names if unprefixed(name) == "trace")


def _carry_tests(scores: Struct, tests: Struct) -> None:
    """A test was only a page with a high score."""
    for tier in (slice(FINE_PAGE_SLOTS), slice(FINE_PAGE_SLOTS, None)):
        shares = np.nan_to_num(scores[tier] / scores[tier].max(axis=0))
        tests[tier] = np.where(shares > WAS_TEST, NEWEST_TEST * shares, 0)


def _carry_levels(old: Struct, new: Struct, is_paused: bool) -> None:
    """A paused bank moved its origins only when it resumed. θ's offset has yet to catch up."""
    new["trend"] = old["mean"]
    if is_paused:
        new["mean"] = old["paused_mean"]


def _start_window(old: Struct, row: Struct) -> None:
    """The inputs' past moves to a longer ring. The estimator has all that the sums knew."""
    state, known, size = row["bank_state"], old["bank_ring"].shape[1], row["bank_ring"].shape[1]
    ages = np.arange(size)
    slots = (state["now"] - np.minimum(ages, known - 1)) % known
    row["bank_ring"][:, (state["now"] - ages) % size] = old["bank_ring"][:, slots]
    row["bank_window"][OUTPUT] = state["last"] - state["origin"]
    # The output's filters are only right again after a while, and so is any other candidate.
    row["bank_queued"][1] = 0.0
    state["rows"] = max(state["rows"], (EARLY_ROWS + 1) * state["chosen"])
    state["due"] = state["rows"] + size * state["chosen"] + 1


def _carry_estimator(state: Struct, pivots: Struct) -> None:
    """A prior that has had samples has been weighed against them, rightly or not."""
    state["count"] = min(state["freedom"] + len(pivots), state["updates"])
    state["pace"] = state["updates"] > 0
    if state["updates"]:
        state["anchoring"] = pivots["band"] = 0
        state["gathers"] = state["stale"]


def _carry_trace(values: Struct, row: Struct, prefix: str, shape: Shape, spec: LoopSpec) -> None:
    """A point was the estimator's own θ and then the kind's context, with no standard errors."""
    kind, count = shape.kind, min(int(row[f"{prefix}trace"]["points"]), POINTS)
    thetas, contexts = row[f"{prefix}trace_theta"], row[f"{prefix}trace_contexts"]
    row[f"{prefix}trace_deviations"] = UNKNOWN
    if isinstance(kind, SearchedArx):
        thetas[:count], contexts[:count] = kind.as_points(values[:count])
    else:
        thetas[...], contexts[...] = values[:, : kind.size], values[:, kind.size :]
