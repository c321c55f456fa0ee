"""Running a loop's retained samples through the stages again.

History has passed the time grid and the screen already, so it is laid out as steps. It has no
weights and no late outputs, and where pages were let go no time is taken to pass.
"""

import math

import numpy as np

from loopid.arrays import Struct
from loopid.engine.pool import Pool
from loopid.engine.shape import Shape
from loopid.engine.snapshot import Snapshot
from loopid.history.pages import FINE, PAGE
from loopid.intake.late import AWAITED, TIME
from loopid.intake.screen import MOST_HELD
from loopid.intake.steps import LATE, REDRAWN_GAP, Steps
from loopid.kernels.columns import AUTO, WEIGHT, T, Y
from loopid.kernels.layout import unprefixed
from loopid.specs.loop import LoopSpec

# Steps in one call: too few for a kernel to be compiled for their model's size.
STEPS_A_CALL = 4096
# The blocks of a row that are the same for every model and estimator.
_SHARED = "clock", "screen", "history", "day"


def pool_of(shape: Shape, row: Struct) -> Pool:
    pool = Pool(shape)
    pool.add(row)
    return pool


def model_blocks(row: Struct, prefix: str = "") -> list[str]:
    """The names of the blocks that depend on the model, or of those that start with `prefix`."""
    own = (name for name in row.dtype.names if not name.startswith(_SHARED))
    return [name for name in own if unprefixed(name).startswith(prefix)]


def last_time(snapshot: Snapshot) -> float:
    """That of the slot which history wrote last; −∞ if there is none."""
    tier = snapshot.row["history_tiers"][FINE]
    slots = int(tier["slot"]) % PAGE - int(tier["first"])
    return (
        float(tier["time"] + slots * (snapshot.sample_time or 1)) if tier["filled"] else -math.inf
    )


def retained_steps(snapshot: Snapshot) -> Steps:
    """They end in history's last slot, so that a model's lags are right for the next sample."""
    width, step = snapshot.shape.width, snapshot.sample_time or 1.0
    tables, gaps = [np.empty((0, width))], [np.empty(0, np.int64)]
    for one in snapshot.history:
        table = np.column_stack([one.t, ~(one.auto < 0), one.auto, one.sp, one.y, one.u])
        slots = np.flatnonzero(np.isfinite(table[:, AUTO:]).any(axis=1))
        tables.append(table[slots])
        gaps.append(np.diff(slots, prepend=-1 - REDRAWN_GAP * (len(gaps) > 1)) - 1)
    end = last_time(snapshot)
    if snapshot.history and (behind := round((end - snapshot.history[-1].t[-1]) / step)) > 0:
        blank = np.full((1, width), np.nan)
        blank[0, [T, WEIGHT]] = end, 1.0
        tables.append(blank)
        gaps.append(np.array([behind - 1 if behind <= PAGE else REDRAWN_GAP]))
    table = np.concatenate(tables)
    return Steps(np.zeros(len(table), np.int64), np.concatenate(gaps), table)


def relearnt(snapshot: Snapshot, spec: LoopSpec, shape: Shape, steps: Steps) -> Struct:
    """A row for `spec`, whose model has learnt from these steps alone. The rest is as it was."""
    row = shape.new_row(spec)
    for name in set(row.dtype.names) - set(model_blocks(row)):
        row[name] = snapshot.row[name]
    row = advanced(shape, row, steps)
    row["estimator"]["frozen"] = snapshot.row["estimator"]["frozen"]
    return row


def advanced(shape: Shape, row: Struct, steps: Steps) -> Struct:
    """After the model's stage alone."""
    pool = pool_of(shape, row)
    for start in range(0, len(steps.rows), STEPS_A_CALL):
        pool.advance(steps.between(start, start + STEPS_A_CALL))
    return pool.copy(0)


def held_steps(row: Struct) -> Steps:
    """Those that have passed the time grid, and that the screen holds back."""
    held = int(row["screen"]["held"])
    gaps, table = row["screen_gaps"][:held].copy(), row["screen_held"][:held].copy()
    return Steps(np.zeros(held, np.int64), gaps, table)


def await_outputs(row: Struct, steps: Steps, old: Snapshot, forgotten_after: float) -> None:
    """Lay out the ring of late outputs for a model that has just taken these steps.

    History does not show which came late. So up to the time after which the model has forgotten
    them, only a slot that the old ring awaited is awaited.
    """
    if not (size := len(ring := row["late_slots"])) or not len(steps.rows):
        return
    held = held_steps(row)
    gaps = np.append(steps.gaps, held.gaps[held.gaps > LATE])
    table = np.concatenate([steps.table, held.table[held.gaps > LATE]])
    places = np.cumsum(np.clip(gaps, 0, size) + 1)
    places += row["lags_cursor"]["now"] - places[len(steps.rows) - 1]
    recent = np.arange(max(places[-1] - size + 1, places[0]), places[-1] + 1)
    last = np.searchsorted(places, recent, "right") - 1
    t, half, before = table[last, T], (old.sample_time or 1.0) / 2, old.row["late_slots"]
    awaited = np.sort(before[before[:, AWAITED] > 0, TIME])
    was_awaited = np.searchsorted(awaited, t - half) < np.searchsorted(awaited, t + half)
    is_missing = (places[last] == recent) & np.isnan(table[last, Y])
    row["late"]["now"], ring[recent % size, TIME] = places[-1], t
    ring[recent % size, AWAITED] = is_missing & (was_awaited | (t > forgotten_after))


def restart_screen(row: Struct, spec: LoopSpec, shape: Shape, steps: Steps) -> None:
    """Have the screen know the signals by these steps alone, and hold none back."""
    pool = pool_of(shape, shape.new_row(spec))
    pool.screened(steps, Steps.empty(len(steps.rows) + MOST_HELD, shape.width))
    row["screen_signals"] = pool.arrays["screen_signals"][0]
    row["screen"]["enabled"], row["screen"]["held"] = spec.screen_outliers, 0
