"""Taking back a loop's samples after a time, and all that was learnt from them."""

import math
from dataclasses import replace

import numpy as np

from loopid.arrays import Struct
from loopid.corrections.correction import Correction
from loopid.corrections.history import Cut, cut_history, find_cut
from loopid.corrections.replay import (
    advanced,
    await_outputs,
    held_steps,
    last_time,
    model_blocks,
    pool_of,
    relearnt,
    restart_screen,
    retained_steps,
)
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError
from loopid.faults.retuning import history_of
from loopid.faults.window import latest_window
from loopid.history.days import SECONDS_A_DAY
from loopid.intake.steps import REDRAWN_GAP, Steps
from loopid.kernels.columns import T
from loopid.process.findings import unpinned
from loopid.recursive import innovations
from loopid.recursive.estimator import estimate
from loopid.recursive.factor import put_theta
from loopid.recursive.rest import release
from loopid.recursive.trace import deviations_of
from loopid.reports.finding import Faults
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import Event, Findings, ProcessReport
from loopid.timeline.days import EPOCH
from loopid.timeline.timeline import Timeline

# A model that is held sees this many samples beyond its lags again, by which health judges it.
JUDGED_AGAIN = 8 * innovations.BATCH
# The fields of an estimator that sum or average its prediction errors.
_OF_THE_ERRORS = (
    *("judged", "weights", "errors", "normalised", "unexplained", "levels", "swings", "batches"),
    *("mean_swing", "mean_error", "near_error", "surprise", "mean_surprise"),
)


def rewound(snapshot: Snapshot, known: Findings, to: float) -> Correction | None:
    """None if no sample is later than `to`. Raises InputError if history does not reach to it."""
    if snapshot.as_of is None or snapshot.as_of <= to:
        return None
    old, shape, pages = snapshot.row, snapshot.shape, dict[int, bytes]()
    # These have been accepted, and have reached neither the model nor the history.
    waiting = old["clock_waiting"][: old["clock"]["waiting"]]
    pending = np.concatenate([held_steps(old).table, waiting])
    if math.isfinite(last_time(snapshot)):
        cut = find_cut(snapshot, to)
        after, pages = cut_history(snapshot, cut)
        steps = retained_steps(after)
        row, forgotten_after = _unlearnt(after, steps, cut, last_time(snapshot))
        restart_screen(row, snapshot.spec, shape, steps)
        await_outputs(row, steps, snapshot, forgotten_after)
        _wind_back_clock(row, cut, len(pending), steps)
    elif to < (first := pending[:, T].min(initial=snapshot.as_of)):
        message = f"is before the first sample, at {first:.15g}. To take back all, reset the loop."
        raise InputError("to", message)
    else:
        after, row, fresh = snapshot, old.copy(), shape.new_row(snapshot.spec)
        for name in row.dtype.names:
            if name.startswith(("clock", "late", "screen")):
                row[name] = fresh[name]
    pool, pending = pool_of(shape, row), pending[pending[:, T] <= to]
    rows = np.zeros(len(pending), np.int64)
    pool.update(rows, pending, lambda _, page_slot, page: pages.update({page_slot: page}))
    after = replace(after, row=pool.copy(0), pages={**after.pages, **pages})
    found = _findings(after, known, to, snapshot.samples - after.samples)
    return Correction(after.spec, after.row, pages, found, after.archive)


def _wind_back_clock(row: Struct, cut: Cut, pending: int, steps: Steps) -> None:
    clock, gone = row["clock"], cut.dropped + pending
    accepted = max(int(clock["accepted"]) - gone, len(steps.rows), 1)
    for name in ("measured", "gaps", "crowded"):  # of which history has no count
        clock[name] = round(int(clock[name]) * accepted / int(clock["accepted"]))
    clock["accepted"], clock["placed"] = accepted, min(max(clock["placed"] - gone, 1), accepted)
    clock["latest"], clock["previous"], clock["anchor"] = cut.latest, cut.latest, cut.t
    for name in ("waiting", "misses", "crowding", "rewound"):
        clock[name] = 0
    row["clock_leap"], row["clock_strays"] = 0, 0.0


def _unlearnt(snapshot: Snapshot, steps: Steps, cut: Cut, end: float) -> tuple[Struct, float]:
    """The row, and the time after which it has forgotten any late outputs.

    `snapshot` has the history as it is cut, and the model as it was at `end`.
    """
    row, spec, shape = snapshot.row.copy(), snapshot.spec, snapshot.shape
    if not cut.dropped:
        return row, math.inf
    for part in shape.kind.estimators(row):
        times = part["trace_times"][: part["trace"]["points"]]
        part["trace"]["points"] = np.argmax(np.append(times, math.inf) > cut.latest)
    points, reach = int(row["trace"]["points"]), snapshot.predictor.reach + len(row["late_slots"])
    # The slots before the cut for which nothing has been learnt, as while frozen.
    silence = round(row["estimator"]["silence"] - (end - cut.t) / (snapshot.sample_time or 1.0))
    if silence >= 0:
        return _held(snapshot, row, steps, reach, silence), math.inf
    if spec.late_outputs and points:
        _take_from_trace(row, points - 1)
        return _held(snapshot, row, steps, reach, 0), float(row["trace_times"][points - 1])
    new = relearnt(snapshot, spec, shape, steps)
    for name in model_blocks(row, "trace") if points else ():
        new[name] = row[name]
    for part in shape.kind.estimators(new):
        part["trace"]["due"] = part["estimator"]["updates"]
    return new, -math.inf


def _held(snapshot: Snapshot, row: Struct, steps: Steps, reach: int, silence: int) -> Struct:
    """With θ and P as they are, and the lags and the errors from the last steps."""
    count = reach + min(max(silence, innovations.BATCH), JUDGED_AGAIN)
    shape, recent = snapshot.shape, steps.between(max(len(steps.rows) - count, 0), len(steps.rows))
    recent = recent._replace(gaps=recent.gaps.copy())
    recent.gaps[:1] = REDRAWN_GAP
    frozen = row.copy()
    for part in shape.kind.estimators(frozen):
        part["estimator"]["frozen"] = 1
        for name in _OF_THE_ERRORS:
            part["estimator"][name] = 0
    new = advanced(shape, frozen, recent)
    for name in (*model_blocks(row, "estimator_pivots"), *model_blocks(row, "estimator_upper")):
        new[name] = row[name]
    new["estimator"]["frozen"], new["estimator"]["silence"] = row["estimator"]["frozen"], silence
    return new


def _take_from_trace(row: Struct, point: int) -> None:
    """History lacks outputs that came late, so θ is that of a point of its trace.

    With no past y in the regressor P does not depend on y, so the point gives the noise too.
    """
    release(row)
    put_theta(row, row["trace_theta"][point])
    with np.errstate(all="ignore"):
        variances = deviations_of(row["trace_deviations"][point]) ** 2
        noise = np.median(variances / (estimate(row).root ** 2).sum(axis=1))
    if np.isfinite(noise):
        row["estimator"]["squares"] = noise * row["estimator"]["freedom"]


def _findings(snapshot: Snapshot, known: Findings, to: float, count: int) -> Findings:
    """Without what was found after `to`. The next review makes the rest again."""

    def is_later(t: float | None) -> bool:
        return t is not None and t > to

    def is_void(event: Event) -> bool:
        is_found = event.source in (None, "frozen_model") and not event.code.startswith("baseline")
        return is_found and is_later(event.noticed_at)

    def times(code: str) -> list[float | None]:
        return [e.t for e in known.events if e.code == code and not (e.source or is_void(e))]

    if known.baseline and any(is_later(span.end) for span in known.baseline.stretches):
        known = unpinned(known)
    message = (
        f"The loop was rewound on request to t = {to:.15g}, and {count} samples were taken back. "
        "The model is fitted again without them."
    )
    known = known.with_event("untrusted", message, to, source="rewind", now=snapshot.as_of)
    void = [event for event in known.events if is_void(event)]
    changed_at, controller = known.process.changed_at, known.controller
    if is_later(changed_at) or any(e.code == "plant_changed" and not e.source for e in void):
        changed_at = [None, *times("plant_changed")][-1]
    if controller and (known.faults.as_of is None or is_later(known.faults.as_of)):
        timeline = Timeline(snapshot)
        with np.errstate(all="ignore"):
            controller = history_of(latest_window(timeline))[1] if timeline.history else None
        since = {"since": [None, *times("retuned")][-1]}
        controller = controller and controller.model_copy(update=since)
    today = math.floor(to / SECONDS_A_DAY)
    days = [day for day in known.performance.days if (day.day - EPOCH).days < today]
    tested = known.tested_valve
    update = {
        "process": ProcessReport(changed_at=changed_at),
        "fitted_up_to": None,
        "events": [event for event in known.events if not is_void(event)],
        "trail": [point for point in known.trail if not is_later(point.t)],
        "faults": Faults(),
        "tested_valve": None if tested and is_later(tested[0]) else tested,
        "performance": PerformanceReport(days=days),
        "controller": controller,
        "left_frozen": None if any(e.source for e in void) else known.left_frozen,
    }
    return known.model_copy(update=update)
