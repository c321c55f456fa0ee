"""The recursive model, tried on the latest samples in which the input moved."""

from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats
from loopid.engine.snapshot import Snapshot
from loopid.health.correlation import centred
from loopid.reports.health import Excitation, Fit
from loopid.signals.series import bridge, runs, spread
from loopid.signals.stretch import Stretch, latest
from loopid.timeline.moves import around_moves, unbroken
from loopid.timeline.timeline import Timeline

# The present θ is tried only on samples that it remembers: the latest of those near a move, for
# this many of its memories...
MEMORIES = 3.0
# ...and within these counts. The newest pages of history, which are always kept, hold the most.
JUDGED = (128, 2048)
# A level is taken over at least this many samples.
SHORTEST_LEVEL = 32
# Near a move means from this many samples before it, for the baseline...
BEFORE_MOVE = 256
# ...to this many after it, for the response.
AFTER_MOVE = 768
# An error this large comes from a model that has overflowed, and its square would too.
DIVERGED = 1e100
# The highest order of persistent excitation that is tested: enough for a fourth-order model.
EXCITATION_ORDER = 8
# An eigenvalue of the input's covariance under this share of the largest tells nothing apart.
LEAST_EIGENVALUE = 1e-6


@dataclass(frozen=True)
class Evidence:
    """How the recursive model does on the samples that it is judged on."""

    stretches: list[Stretch]  # Those samples.
    count: int  # How many have a one-step prediction.
    fit: Fit
    errors: Floats  # One-step errors, as `centred` gives them for the correlation tests.
    inputs: list[Floats]  # Each input, likewise.
    simulated: Floats  # The output from the inputs alone, for the stretches end to end.


def gather(timeline: Timeline) -> Evidence:
    """Run the model over the judged samples, one step ahead and as a free simulation."""
    snapshot, model = timeline.snapshot, timeline.snapshot.predictor
    history, count = _since_change(timeline), int(np.clip(_remembered(snapshot), *JUDGED))
    if snapshot.spec.model.is_dynamic:
        history = around_moves(
            unbroken(history), min(BEFORE_MOVE, count // 4), min(AFTER_MOVE, count // 2)
        )
    stretches = latest(history, count + model.reach)
    if not stretches or not np.isfinite(snapshot.recursive.theta).all():
        return Evidence([], 0, Fit(), np.empty(0), [], np.empty(0))
    with np.errstate(all="ignore"):
        errors = [model.errors(stretch) for stretch in stretches]
        errors = [np.where(np.abs(part) < DIVERGED, part, np.nan) for part in errors]
        is_driven = snapshot.spec.model.has_inputs
        misses = [s.y - (model.simulate(s) if is_driven else np.nan) for s in stretches]
        simulation = _simulation_fit(snapshot, stretches, misses)
    return Evidence(
        stretches,
        int(sum(np.isfinite(part).sum() for part in errors)),
        Fit(one_step=fit_percent(stretches, errors), simulation=simulation),
        centred(errors),
        [centred([s.u[:, j] for s in stretches]) for j in range(len(snapshot.spec.inputs))],
        np.concatenate([stretch.y - miss for stretch, miss in zip(stretches, misses, strict=True)]),
    )


def _simulation_fit(
    snapshot: Snapshot, stretches: list[Stretch], misses: list[Floats]
) -> float | None:
    """The offset follows the load, so each part of the samples is fitted at a level of its own."""
    state, pivots = snapshot.row["estimator"], snapshot.row["estimator_pivots"]
    if state["frozen"] or "offset" not in snapshot.recursive.theta_map.names:
        return fit_percent(stretches, misses)
    memory = state["reach"] or 1 / max(1 - pivots["keep"][0], 1 / JUDGED[1])
    length = max(int(MEMORIES * memory), SHORTEST_LEVEL)
    outputs, errors = [], []
    for stretch, miss in zip(stretches, misses, strict=True):
        parts = max(len(stretch) // length, 1)
        for rows in np.array_split(np.arange(len(stretch)), parts):
            part, known = stretch[rows[0] : rows[-1] + 1], np.isfinite(miss[rows])
            if known.any():
                # A level that is not held against the model is not to its credit either.
                level = part.y[known].mean() - np.nanmean(stretch.y) if parts > 1 else 0.0
                part, error = replace(part, y=part.y - level), miss[rows] - miss[rows][known].mean()
            outputs.append(part)
            errors.append(error if known.any() else miss[rows])
    return fit_percent(outputs, errors)


def is_remembered(snapshot: Snapshot) -> bool:
    """Whether the present θ is meant to fit all the judged samples. If not, it follows too fast."""
    return _remembered(snapshot) >= min(JUDGED[0], int(snapshot.row["estimator"]["updates"]))


def _remembered(snapshot: Snapshot) -> float:
    state = snapshot.row["estimator"]
    if state["frozen"]:
        return JUDGED[1]
    return float(MEMORIES * (state["reach"] or state["count"]) * max(state["pace"], 1.0))


def _since_change(timeline: Timeline) -> list[Stretch]:
    """The history that the estimator has not forgotten, once there is enough of it to judge by."""
    # It learns nothing from a unit that is not running.
    history = [one[start:stop] for one in timeline.history for start, stop in runs(~(one.auto < 0))]
    row = timeline.snapshot.row
    if "tracking" not in row.dtype.names or not row["tracking"]["changes"]:
        return history
    since = row["tracking"]["changed_at"]
    count = sum(int((stretch.t >= since).sum()) for stretch in history)
    return latest(history, max(count, JUDGED[0]))


def fit_percent(stretches: list[Stretch], errors: list[Floats]) -> float | None:
    """100·(1 − ‖y − ŷ‖/‖y − mean y‖), over the samples that have a prediction."""
    error, y = np.concatenate(errors), np.concatenate([stretch.y for stretch in stretches])
    known = ~np.isnan(error) & np.isfinite(y)
    if not spread(y[known]):
        return None
    with np.errstate(over="ignore"):
        ratio = np.linalg.norm(error[known]) / np.linalg.norm(y[known] - y[known].mean())
    return float(100 * (1 - ratio))


def excitation(stretches: list[Stretch], names: list[str]) -> Excitation:
    """The range of each input, and the rank of the poorest one's lagged covariance."""
    u = np.concatenate([stretch.u for stretch in stretches])
    ranges = [spread(column) for column in u.T]
    order = EXCITATION_ORDER if all(ranges) and len(u) > EXCITATION_ORDER else 0
    for column in bridge(u).T if order else ():
        lagged = np.lib.stride_tricks.sliding_window_view(column - column.mean(), EXCITATION_ORDER)
        strengths = np.linalg.eigvalsh(lagged.T @ lagged)
        order = min(order, int((strengths > LEAST_EIGENVALUE * strengths[-1]).sum()))
    return Excitation(input_range=dict(zip(names, ranges, strict=True)), order=order)
