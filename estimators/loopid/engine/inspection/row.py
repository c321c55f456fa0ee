"""Checks of a loop's row."""

import sys
from collections.abc import Iterator

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.engine.inspection.rules import between, missing_or_within, require
from loopid.engine.shape import Shape, shape_of
from loopid.intake.clock import HALF_SLOT, LONGEST_GAP, NO_VALUE, SHORTEST_PERIOD
from loopid.kernels.layout import check_counts, unprefixed
from loopid.recursive.estimator import LATEST
from loopid.samples import MAX_WEIGHT, WEIGHT, T
from loopid.specs.loop import LoopSpec
from loopid.times import MAX_TIME

FINITE = sys.float_info.max
# Signals stay under NO_VALUE, so their differences stay under this.
SIGNAL = 4 * NO_VALUE
# Far beyond any filtered signal or count of slots, yet a product of two stays finite.
FACTOR = 1e100
# An inferred sample time is a mean of intervals, which may be somewhat under the shortest median.
PERIODS = (SHORTEST_PERIOD / 1000, 2 * MAX_TIME)

# In the tables below a name is a block, or `block.field`. Any other real must be finite.
# What the spec sets, and no sample changes.
SETTINGS = (
    "clock.inferred",
    "clock.takes_all",
    "late.longest",
    "late.depth",
    "screen.enabled",
    "tracking.enabled",
    "estimator.method",
    "estimator.span",
    "estimator.slack",
    "estimator.is_absolute",
    "estimator.first_input",
    "estimator.noise",
    "estimator_pivots.firmness",
)
# Where NaN is a missing value, with the largest size of any other.
MAY_BE_MISSING = {
    "clock_waiting": FINITE,
    "screen_held": NO_VALUE,
    "screen_signals.marker": SIGNAL,
    "history_values": SIGNAL,
    "history_channels.origin": SIGNAL,
    "history_channels.before": SIGNAL,
    **{f"day_latest.{name}": SIGNAL for name in ("u", "y", "sp", "origin", "u_then", "mode")},
    "bank_state.setpoint": NO_VALUE,
    "tracking.setpoint": NO_VALUE,
    "lags_values": FINITE,
    "fed_back": FINITE,
}
# Sums of products of samples, which wild ones overflow. Nothing is indexed or looped by them.
MAY_OVERFLOW = (
    *(f"estimator.{name}" for name in LATEST if name != "noise"),
    *(f"estimator.{name}" for name in ("errors", "normalised", "levels", "swings", "expected")),
    *(f"estimator_pivots.{name}" for name in ("score", "power", "jitter")),
    "estimator_moments",
    "trace_contexts",
)
# The lowest and the highest value.
RANGES = {
    # These are −∞ before the first sample, and are checked with the other times.
    "clock.latest": (-np.inf, FINITE),
    "clock_leap.before": (-np.inf, FINITE),
    "clock.jitter": (0, PERIODS[1]),
    "screen_gaps": (0, LONGEST_GAP),
    "screen_signals.last": (-NO_VALUE, NO_VALUE),
    "screen_signals.low": (-NO_VALUE, NO_VALUE),
    "screen_signals.high": (-NO_VALUE, NO_VALUE),
    "screen_signals.step": (0, SIGNAL),
    "history_scores": (0, SIGNAL),
    "estimator.squares": (0, np.inf),  # Samples that span a hundred decades overflow it.
    "estimator_pivots.d": (0, FINITE),
    "estimator.forgetting": (0.5, 1),
    "estimator.count": (0, FACTOR),
    "estimator.pace": (0, FACTOR),
    **{f"estimator.{name}": (-FACTOR, FACTOR) for name in ("reach", "silence", "slots")},
    **{
        f"bank_{name}": (-FACTOR, FACTOR)
        for name in (
            "state.origin",
            "inputs.origin",
            "ring",
            "queued",
            "own_z",
            "own_x",
            "z",
            "x",
            "window",
        )
    },
    "estimator_pivots.keep": (0.5, 1),
    "estimator_pivots.band": (0, np.inf),
    "estimator_pivots.size": (0, FINITE),
    "bank_state.count": (0, 2.0**63),
    "tracking.peak": (0, FINITE),
    "tracking.usual": (0, FINITE),
    "bank_state.fading": (0, 1),
    "window_weights": (0, MAX_WEIGHT),
    "seen.low": (-NO_VALUE, NO_VALUE),
    "seen.high": (-NO_VALUE, NO_VALUE),
    "seen.mean": (-NO_VALUE, NO_VALUE),
    "seen.centre": (-NO_VALUE, NO_VALUE),
    "seen.scale": (0, SIGNAL),
    "seen.count": (0, 2.0**63),
}


def check_row(spec: LoopSpec, row: Struct) -> None:
    """Raise StateError if a loop of this spec cannot have come to this row."""
    shape = shape_of(spec)
    check_counts(shape.blocks, row)
    at_start = dict(_fields(shape.new_row(spec)))
    for whole_name, values in _fields(row):
        name = unprefixed(whole_name)
        if name in SETTINGS:
            require(values == at_start[whole_name], name)
        elif name in MAY_BE_MISSING:
            require(missing_or_within(values, MAY_BE_MISSING[name]), name)
        elif name not in MAY_OVERFLOW and not name.startswith(("day.", "day_spells")):
            require(between(values, *RANGES.get(name, (-FINITE, FINITE))), name)
    if not len(row["estimator_rungs"]):
        forgetting = row["estimator"]["forgetting"]
        require(forgetting == at_start["estimator.forgetting"], "estimator.forgetting")
    _check_grid(spec, row["clock"])
    _check_times(row)
    _check_trace(spec, shape, row)
    if "bank_state" in row.dtype.names:
        require(row["bank_state"]["count"] > 0 or not row["bank_state"]["chosen"], "bank_state")


def furthest_time(row: Struct) -> float:
    """The largest size of a time. Samples without times may count on beyond what can be sent."""
    return 2 * MAX_TIME + float(row["clock"]["accepted"]) * float(row["clock"]["period"])


def _fields(row: Struct) -> Iterator[tuple[str, Floats]]:
    for block in row.dtype.names:
        if fields := row[block].dtype.names:
            yield from ((f"{block}.{field}", row[block][field]) for field in fields)
        else:
            yield block, row[block]


def _check_grid(spec: LoopSpec, clock: Struct) -> None:
    period, regular = float(clock["period"]), float(clock["regular"])
    if spec.sample_time:
        require(period == spec.sample_time, "clock.period")
    else:
        is_unknown = period == 0 and (clock["takes_all"] or not clock["placed"])
        require(between(period, *PERIODS) or is_unknown, "clock.period")
    require(abs(clock["span"] - regular * period) <= HALF_SLOT * regular * period, "clock.span")
    require(clock["placed"] + clock["waiting"] <= clock["accepted"], "clock.accepted")


def _check_times(row: Struct) -> None:
    clock, leap, furthest = row["clock"], row["clock_leap"], furthest_time(row)
    waiting, held = row["clock_waiting"][: clock["waiting"]], row["screen_held"]
    times = {
        "clock.latest": clock["latest"] if clock["accepted"] else 0.0,
        "clock.previous": clock["previous"],
        "clock.anchor": clock["anchor"],
        "clock_waiting": waiting[:, T],
        "clock_leap": [0.0 if leap["before"] == -np.inf else leap["before"], leap["after"]],
        "clock_strays": row["clock_strays"],
        "screen_held": held[:, T],
        "history_tiers.time": row["history_tiers"]["time"],
        "day_latest": [row["day_latest"][f"{name}_since"] for name in ("mode", "u", "y")],
        "trace_times": row["trace_times"],
    }
    for name, values in times.items():
        require(between(values, -furthest, furthest), name)
    require(clock["accepted"] or clock["latest"] == -np.inf, "clock.latest")
    require(between(row["clock_intervals"], 0, 2 * furthest), "clock_intervals")
    require(np.diff(waiting[:, T]) > 0, "clock_waiting")
    require(between(np.nan_to_num(waiting[:, WEIGHT]), 0, MAX_WEIGHT), "clock_waiting")
    require(between(held[:, WEIGHT], 0, MAX_WEIGHT), "screen_held")


def _check_trace(spec: LoopSpec, shape: Shape, row: Struct) -> None:
    """A point's context may be indices, which only the model kind knows."""
    contexts = row["trace_contexts"][: row["trace"]["points"]].astype(float)
    try:
        with np.errstate(all="raise", under="ignore"):
            for context in {context.tobytes(): context for context in contexts}.values():
                shape.kind.read_point(context, spec.inputs)
    except (ArithmeticError, IndexError, ValueError):
        require(False, "trace_contexts")
