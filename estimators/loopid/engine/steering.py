"""Setting θ and P by hand, as after a cleaning or a repair."""

import numpy as np

from loopid.arrays import Floats, Mask, Struct
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError
from loopid.recursive.estimator import estimate, put, scale_of_p
from loopid.recursive.factor import put_theta, reported_information
from loopid.recursive.rest import release
from loopid.specs.estimators import EstimatorChange, covariance_of
from loopid.specs.loop import window_of


def changed(snapshot: Snapshot, change: EstimatorChange) -> Struct:
    """A copy of the loop's state with the change made. Raises InputError if it does not suit."""
    spec, kind = snapshot.spec, snapshot.shape.kind
    if window_of(spec):
        raise InputError("estimator", "has a window, whose samples alone settle θ and P")
    row = kind.settled(snapshot.row).copy()
    theta_map = kind.read(kind.context(row), spec.inputs)
    names = snapshot.recursive.theta_map.names
    if change.theta is not None and len(change.theta) != len(names):
        raise InputError("theta", f"has {len(change.theta)} entries, but θ is {names}")
    if not spec.model.takes_vectors and (change.theta is not None or change.p is not None):
        raise InputError("theta", f"cannot be set for the kind {spec.model.kind}: use inflate")
    is_used: Mask = np.asarray(theta_map.mapping.any(axis=0))
    if change.theta is not None or change.p is not None:
        inverse = np.asarray(np.linalg.inv(theta_map.mapping[:, is_used]), float)
        theta = estimate(row).theta
        if change.theta is not None:
            theta[is_used] = inverse @ (np.array(change.theta) - theta_map.shift)
        _set(row, theta, is_used, None if change.p is None else _p(change, inverse))
    for part in kind.estimators(row):
        kept = 1 / (change.inflate or 1.0)
        part["estimator_pivots"]["d"] *= kept
        part["estimator"]["count"] *= min(kept, 1.0)
        release(part)
    if not np.isfinite([*row["estimator_upper"].flat, *row["estimator_pivots"]["d"]]).all():
        raise InputError("theta", "and p are too large or too small to compute with")
    kind.steer(row, has_theta=change.theta is not None)
    return row


def _p(change: EstimatorChange, inverse: Floats) -> Floats:
    """In the estimator's own terms."""
    assert change.p is not None
    try:
        return np.asarray(inverse @ covariance_of(change.p, len(inverse)) @ inverse.T)
    except ValueError as error:
        raise InputError("p", str(error).removeprefix("p ")) from None


def _set(row: Struct, theta: Floats, is_used: Mask, p: Floats | None) -> None:
    if p is None:
        # A direction that no sample has touched needs some information, to hold its value.
        pivots = row["estimator_pivots"]
        pivots["d"] = np.where(is_used & (pivots["d"] == 0), reported_information(row), pivots["d"])
        return put_theta(row, theta)
    whole = scale_of_p(row["estimator"]) * np.eye(len(theta))
    whole[np.ix_(is_used, is_used)] = (p + p.T) / 2
    try:
        put(row, theta, whole)
    except np.linalg.LinAlgError:
        raise InputError("p", "is too near to singular to compute with") from None
    row["estimator_pivots"]["d"][~is_used] = 0.0
    return None


def in_words(change: EstimatorChange) -> str:
    """For the event that records it."""
    done = [
        f"{name} was set" for name, v in (("θ", change.theta), ("P", change.p)) if v is not None
    ]
    done += [f"P was multiplied by {change.inflate:g}"] if change.inflate else []
    return f"The estimator was changed on request: {', and '.join(done)}."
