"""The curves behind a health report."""

import math
from typing import Any, TypeVar

import numpy as np

from loopid.arrays import Floats
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError
from loopid.health.correlation import LAGS, NORMAL_99, correlations, cross_bound
from loopid.health.evidence import gather
from loopid.models.theta_map import ThetaMap
from loopid.recursive.bounds import nearest
from loopid.recursive.trace import POINTS, deviations_of
from loopid.reports.curves import (
    MOST_POINTS,
    ParameterHistory,
    RecursivePoint,
    ResidualReport,
    checked_points,
)
from loopid.reports.process import Findings, ProcessPoint
from loopid.specs.nonlinear import Regression
from loopid.timeline.timeline import Timeline

P = TypeVar("P", RecursivePoint, ProcessPoint)


def residual_report(snapshot: Snapshot) -> ResidualReport:
    evidence = gather(Timeline(snapshot))
    if not evidence.count:
        return ResidualReport()
    errors, inputs = evidence.errors, dict(zip(snapshot.spec.inputs, evidence.inputs, strict=True))
    return ResidualReport(
        lags=list(range(-LAGS, LAGS + 1)),
        autocorrelation=correlations(errors, errors).tolist(),
        bound=NORMAL_99 / np.sqrt(evidence.count),
        input_correlation={name: correlations(errors, u).tolist() for name, u in inputs.items()},
        input_bound={name: cross_bound(errors, u, evidence.count) for name, u in inputs.items()},
    )


def parameter_history(
    snapshot: Snapshot,
    findings: Findings,
    start: float | None = None,
    end: float | None = None,
    points: int | None = None,
) -> ParameterHistory:
    """Both models' past between two times, each thinned evenly to at most so many points."""
    if points is not None:
        checked_points(points)
    low, high = -math.inf if start is None else start, math.inf if end is None else end
    if low > high:
        raise InputError("end", "must not be before start")

    def chosen(found: list[P], most: int) -> list[P]:
        found = [point for point in found if low <= point.t <= high]
        places = np.linspace(0, len(found) - 1, min(most, len(found))).round().astype(int)
        return [found[place] for place in places]

    return ParameterHistory(
        recursive=chosen(_recursive_points(snapshot), points or POINTS),
        process=chosen(findings.trail, points or MOST_POINTS),
    )


def _recursive_points(snapshot: Snapshot) -> list[RecursivePoint]:
    """Those of the trace, and last the present."""
    kind, row, inputs, points = snapshot.shape.kind, snapshot.row, snapshot.spec.inputs, []
    times, now, box = row["trace_times"][: row["trace"]["points"]], snapshot.settled, snapshot.box
    if now is None or not len(times):
        return []
    # A point that is stamped after a later one was made while the clock had strayed.
    in_order = times < np.minimum.accumulate(np.append(times, now)[::-1])[-2::-1]
    for index in np.flatnonzero(in_order):
        theta_map = kind.read_point(row["trace_contexts"][index].astype(float), inputs)
        theta, std = row["trace_theta"][index], deviations_of(row["trace_deviations"][index])
        picked = theta_map.mapping.argmax(axis=1) if len(theta) else []
        with np.errstate(all="ignore"):
            if box:  # P at the time is not kept, and its present shape stands in for it
                own = box.reordered(kind.order())
                theta, std = nearest(row, theta, own), std * (own.low < own.high)
            gains = _gains(snapshot, theta_map, theta[picked])
        points.append(_point(times[index], theta_map, theta[picked], std[picked], gains))
    found = snapshot.recursive
    gains = _gains(snapshot, found.theta_map, found.theta)
    return [*points, _point(now, found.theta_map, found.theta, snapshot.std, gains)]


def _gains(
    snapshot: Snapshot, theta_map: ThetaMap, theta: Floats
) -> float | dict[str, float] | None:
    model, spec = snapshot.shape.kind.predictor(theta_map, theta), snapshot.spec
    if isinstance(spec.model, Regression) and spec.model.is_plain:
        return snapshot.by_input(theta[: len(spec.inputs)].tolist())
    linear = model.linear if model and spec.model.has_inputs else None
    return snapshot.by_input(linear.gains().tolist()) if linear else None


def _point(t: float, theta_map: ThetaMap, theta: Floats, std: Floats, gains: Any) -> RecursivePoint:
    values, deviations = (dict(zip(theta_map.names, x.tolist(), strict=True)) for x in (theta, std))
    return RecursivePoint(
        t=t, model=theta_map.structure, theta=values, std=deviations, dc_gain=gains
    )
