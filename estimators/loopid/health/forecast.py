"""The output over the next samples, by the recursive model, with a band from θ's covariance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from loopid.arrays import Floats
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError, NoModelError
from loopid.health.assess import assess
from loopid.models.nonlinear import Nonlinear
from loopid.models.polynomial import Polynomials
from loopid.recursive.estimator import growth_of_p
from loopid.reports.curves import Band, TimeResponse
from loopid.reports.process import Findings
from loopid.samples import read_plan
from loopid.signals.filters import divided
from loopid.signals.series import bridge
from loopid.signals.stretch import Stretch
from loopid.specs.selection import Selection
from loopid.timeline.timeline import Timeline
from loopid.transfer.estimate import NORMAL_95

# A forecast starts from this many samples of the past, beyond the model's longest lag.
LEAD_IN = 512
# Slopes by θ are taken over this share of a standard error, which is small against any curvature.
NUDGE = 1e-3


def is_recursive(source: object, selection: Selection) -> bool:
    """Whether a prediction is asked of the recursive model. Raises InputError."""
    if source not in ("process", "recursive"):
        raise InputError("source", 'must be "process" or "recursive"')
    if source == "recursive" and not selection.is_empty:
        raise InputError("source", "is not fitted again: leave out the choice of data")
    return source == "recursive"


def forecast(snapshot: Snapshot, findings: Findings, planned: Any) -> TimeResponse:
    """The band covers the noise since the last y, the doubt in θ, and θ's drift meanwhile."""
    spec, found = snapshot.spec, snapshot.recursive
    plan = read_plan(planned, spec.inputs)
    if found.noise_variance is None or not np.isfinite(found.theta).all():
        raise NoModelError("The recursive model has had too few samples to predict from.")
    past = _past(snapshot)
    u = np.concatenate([bridge(past.u), plan])
    kind, known = snapshot.shape.kind, len(past) - _unmeasured(past)
    model = snapshot.predictor

    def run(step: Floats) -> Floats:
        if isinstance(model, Nonlinear):
            moved = replace(model, theta=model.theta + step[kind.order()])
            return moved.carried_on(past[:known], u)[-len(plan) :]
        other = kind.predictor(found.theta_map, found.theta + step)
        assert other
        assert other.linear
        return other.linear.carried_on(past[:known], u)[-len(plan) :]

    with np.errstate(all="ignore"):
        y = run(np.zeros(len(found.theta)))
        deviation = np.sqrt(found.noise_variance)
        variance = _spread(run, y, deviation * found.root)
        walk = growth_of_p(snapshot.row, kind.order(), deviation * found.root)
        variance += np.arange(1, len(plan) + 1) * _spread(run, y, walk)
        noise = _noise(model.linear if spec.model.is_dynamic else None, len(u) - known)
        scale = y**2 if getattr(spec.model, "output", "y") == "log" else 1.0
        half = NORMAL_95 * np.sqrt(variance + scale * found.noise_variance * noise[-len(plan) :])
    start = past.t[-1] if len(past) else snapshot.as_of or 0.0
    t = start + (snapshot.sample_time or 1.0) * np.arange(1, len(plan) + 1)
    band = Band(value=y.tolist(), low=(y - half).tolist(), high=(y + half).tolist())
    return TimeResponse(
        t=t.tolist(), y=band, trusted=assess(Timeline(snapshot), findings).status == "good"
    )


def _past(snapshot: Snapshot) -> Stretch:
    """The latest samples, from well before the last y. A static model needs none."""
    spec, reach = snapshot.spec, snapshot.predictor.reach
    if not spec.model.is_dynamic:
        nothing = np.empty(0)
        return Stretch(nothing, np.empty((0, len(spec.inputs))), nothing, nothing, nothing)
    past = snapshot.history[-1] if snapshot.history else None
    if past is not None and not spec.model.has_past_outputs and len(past) > reach:
        return replace(past, y=np.zeros(len(past)))[-reach - 1 :]
    if past is None or len(past) - _unmeasured(past) <= reach:
        raise NoModelError("The latest samples have too few measurements to predict from.")
    return past[-(_unmeasured(past) + reach + LEAD_IN) :]


def _unmeasured(past: Stretch) -> int:
    """The samples since the last y."""
    measured = np.flatnonzero(np.isfinite(past.y))
    return len(past) - 1 - int(measured[-1]) if len(measured) else len(past)


def _spread(run: Callable[[Floats], Floats], y: Floats, root: Floats) -> Floats:
    """The variance of the forecast, for a θ whose covariance is root·rootᵀ."""
    columns = [column for column in root.T if column.any()]
    return np.asarray(sum((((run(NUDGE * c) - y) / NUDGE) ** 2 for c in columns), np.zeros(len(y))))


def _noise(linear: Polynomials | None, count: int) -> Floats:
    """The variance that unit innovations build up over so many steps."""
    if linear is None:
        return np.ones(count)
    denominator = linear.d if linear.output_error else np.convolve(linear.a, linear.d)
    return np.cumsum(divided(np.pad(linear.c, (0, count))[:count], denominator) ** 2)
