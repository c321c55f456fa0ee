"""Giving a live loop another spec, with as much of what it has learnt as still applies."""

import math

import numpy as np

from loopid.arrays import Struct
from loopid.corrections.correction import Correction
from loopid.corrections.replay import (
    await_outputs,
    held_steps,
    model_blocks,
    pool_of,
    relearnt,
    restart_screen,
    retained_steps,
)
from loopid.engine.shape import Shape, shape_of
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError
from loopid.intake.clock import MOST_ROUNDING
from loopid.intake.steps import Steps
from loopid.kernels.columns import Y
from loopid.kernels.layout import unprefixed
from loopid.recursive.estimator import noise_variance
from loopid.recursive.rest import release
from loopid.reports.process import Findings
from loopid.specs.loop import LoopSpec, window_of
from loopid.specs.patch import STATELESS

# The fields of an estimator that belong to its method, and so start afresh with another.
_OF_THE_METHOD = (
    *("method", "span", "forgetting", "slack", "noise", "is_absolute", "reach"),
    *("rung", "level_rung", "cut_from", "since_cut", "age", "widened"),
)
_INSTEAD = (
    "A patch can change every field but inputs and sample_time. For those, make a new loop, or "
    "replace this one, which discards what it has learnt."
)


def needs_history(old: LoopSpec, new: LoopSpec) -> bool:
    return any(value != getattr(new, name) for name, value in old if name not in STATELESS)


def bears_on_findings(old: LoopSpec, new: LoopSpec) -> bool:
    def basis(spec: LoopSpec) -> list[object]:
        told = [getattr(spec, name) for name in sorted(STATELESS - {"labels"})]
        return [*told, spec.labels.units.get("t"), spec.model.is_dynamic, spec.model.has_inputs]

    return basis(old) != basis(new)


def with_spec(snapshot: Snapshot, known: Findings, spec: LoopSpec) -> Correction:
    """Raises InputError if the loop's samples do not suit the spec."""
    row, pages = snapshot.row, dict[int, bytes]()
    if spec.inputs != snapshot.spec.inputs:
        if snapshot.samples:
            raise InputError(
                "inputs", f"the loop has samples of {snapshot.spec.inputs}. {_INSTEAD}"
            )
        row = shape_of(spec).new_row(spec)
        row["estimator"]["frozen"] = snapshot.row["estimator"]["frozen"]
    elif needs_history(snapshot.spec, spec):
        row, pages = _row_for(snapshot, spec)
    if bears_on_findings(snapshot.spec, spec):
        faults, performance = (
            part.model_copy(update={"as_of": None}) for part in (known.faults, known.performance)
        )
        due = {"fitted_up_to": None, "faults": faults, "performance": performance}
        known = known.model_copy(update=due)
    return Correction(spec, row, pages, known, snapshot.archive)


def _row_for(snapshot: Snapshot, spec: LoopSpec) -> tuple[Struct, dict[int, bytes]]:
    old, shape, steps = snapshot.spec, shape_of(spec), retained_steps(snapshot)
    _check_grid(snapshot, spec)
    has_new_window = window_of(spec) not in (0, window_of(old))
    if (old.model, old.prior) != (spec.model, spec.prior) or has_new_window:
        _check_outputs(snapshot, shape, steps)
        row = relearnt(snapshot, spec, shape, steps)
        await_outputs(row, steps, snapshot, -math.inf)
    else:
        row = _carried(snapshot, spec, shape, steps)
    clock = row["clock"]
    clock["takes_all"], clock["inferred"] = not spec.model.is_dynamic, spec.sample_time is None
    if spec.sample_time != old.sample_time:
        clock["period"] = spec.sample_time or clock["period"] * (clock["placed"] > 0)
        clock["span"] = clock["regular"] = clock["misses"] = clock["jitter"] = 0
    pages: dict[int, bytes] = {}
    if spec.screen_outliers != old.screen_outliers:
        restart_screen(row, spec, shape, steps)
        pool = pool_of(shape, row)
        pool.finish(held_steps(snapshot.row), lambda _, slot, page: pages.update({slot: page}))
        row = pool.copy(0)
    return row, pages


def _check_grid(snapshot: Snapshot, spec: LoopSpec) -> None:
    """An inferred sample time may be given, and a given one left to be inferred."""
    clock, given, present = snapshot.row["clock"], spec.sample_time, snapshot.sample_time
    slack = MOST_ROUNDING * clock["inferred"]
    if given and present and clock["placed"] and not math.isclose(given, present, rel_tol=slack):
        raise InputError("sample_time", f"the loop's samples are {present:g} s apart. {_INSTEAD}")


def _check_outputs(snapshot: Snapshot, shape: Shape, steps: Steps) -> None:
    retained = np.isfinite(steps.table[:, Y]).sum()
    if snapshot.spec.late_outputs and retained < min(
        shape.kind.size, snapshot.row["estimator"]["updates"]
    ):
        raise InputError(
            "model",
            "this change has θ learnt again from history, which lacks the outputs that came late. "
            "A patch can change this loop's forgetting, noises, bounds and late_outputs. For the "
            "rest, make a new loop and send it the samples.",
        )


def _carried(snapshot: Snapshot, spec: LoopSpec, shape: Shape, steps: Steps) -> Struct:
    """The same model with the same θ and P."""
    old, was = snapshot.spec, snapshot.shape
    is_same = old.estimator == spec.estimator
    before = snapshot.row.copy() if is_same else was.kind.settled(snapshot.row)
    is_same_class = type(was.kind) is type(shape.kind)
    has_new_ring = was.kind.late_ring != shape.kind.late_ring or not is_same_class
    row = relearnt(snapshot, spec, shape, steps if has_new_ring else steps.between(0, 0))
    fresh = shape.new_row(spec)
    made_anew = ("late", "lags") * has_new_ring + ("window",) * (window_of(old) != window_of(spec))
    for name in set(model_blocks(row)) & set(before.dtype.names):
        if row.dtype[name] == before.dtype[name] and not unprefixed(name).startswith(made_anew):
            row[name] = before[name]
    if has_new_ring:
        await_outputs(row, steps, snapshot, math.inf if old.late_outputs else -math.inf)
    row["late"]["longest"] = fresh["late"]["longest"]
    if "tracking" in row.dtype.names and row["tracking"]["enabled"] != fresh["tracking"]["enabled"]:
        for name in ("enabled", "mean", "usual", "judged", "unsettled", "strikes"):
            row["tracking"][name] = fresh["tracking"][name]
    row["estimator"]["first_input"] = fresh["estimator"]["first_input"]
    if not is_same:
        for parts in zip(shape.kind.estimators(row), shape.kind.estimators(fresh), strict=True):
            _change_method(*parts)
    return row


def _change_method(part: Struct, fresh: Struct) -> None:
    """P is stored per unit of the noise variance, so it is rescaled to keep θ's covariance."""
    state, pivots = part["estimator"], part["estimator_pivots"]
    was = noise_variance(state) or 1.0
    for name in _OF_THE_METHOD:
        state[name] = fresh["estimator"][name]
    for name in ("keep", "firmness"):
        pivots[name] = fresh["estimator_pivots"][name]
    for name in ("estimator_moments", "estimator_rungs"):
        part[name][...] = fresh[name]
    pivots["d"] *= (noise_variance(state) or 1.0) / was
    state["anchoring"] *= bool(state["is_absolute"] and not state["noise"])
    state["gathers"] = state["anchoring"] or len(part["estimator_rungs"]) > 0
    release(part)
