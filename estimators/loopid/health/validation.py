"""The recursive model, tried on samples that a user brings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from loopid.arrays import Floats
from loopid.engine.snapshot import Snapshot
from loopid.errors import LONGEST_FIELD, InputError
from loopid.health.evidence import fit_percent
from loopid.reports.health import Fit, Validation
from loopid.samples import U, Y, parse_samples
from loopid.signals.stretch import Stretch

# Bounds the time that one call takes, and the size of its answer.
MOST_SAMPLES = 100_000
# A linear model takes its initial state from this many outputs beyond its longest lag.
LEAD_IN = 10


def validate(snapshot: Snapshot, fields: Mapping[str, Any]) -> Validation:
    """Predict the given `y` from `u`, one step ahead and as a free simulation."""
    if unknown := fields.keys() - {"u", "y"}:
        raise InputError(min(unknown)[:LONGEST_FIELD], "unknown field; give u and y")
    spec, model = snapshot.spec, snapshot.predictor
    samples = parse_samples(fields).ordered(spec.inputs, needed=spec.model.has_inputs)
    if not model.reach < samples.length <= MOST_SAMPLES:
        raise InputError("y", f"must have {model.reach + 1} to {MOST_SAMPLES} values")
    table, index = samples.table(), np.arange(samples.length, dtype=float)
    y = table[:, Y]
    whole = Stretch(index, table[:, U:], y, index * np.nan, index * np.nan)
    start = np.where(index < model.reach + LEAD_IN, y, np.nan)
    with np.errstate(all="ignore"):
        errors = model.errors(whole)
        simulated = model.simulate(Stretch(index, whole.u, start, whole.sp, whole.auto))
        misses = y - simulated
        return Validation(
            one_step=(y - errors).tolist(),
            simulated=simulated.tolist(),
            fit=Fit(
                one_step=fit_percent([whole], [errors]), simulation=fit_percent([whole], [misses])
            ),
            one_step_rms=_rms(errors),
            simulation_rms=_rms(misses),
        )


def _rms(errors: Floats) -> float | None:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else None
