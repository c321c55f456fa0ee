"""Running a process model over recorded and planned inputs, in engineering units."""

from typing import Any

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.engine.snapshot import Snapshot
from loopid.errors import NoModelError
from loopid.process.response import band, estimate_for, holding
from loopid.reports.curves import Simulation, TimeResponse
from loopid.reports.process import ProcessReport
from loopid.samples import read_plan
from loopid.signals.filters import convolved
from loopid.signals.series import bridge
from loopid.signals.stretch import Stretch
from loopid.transfer.channels import estimate_of
from loopid.transfer.forms import Form

# A prediction starts from this many settling times of the past.
LEAD_IN = 10
# The present load is the mean over this share of a settling time.
LOAD_WINDOW = 0.1


def forced(form: Form, u: Floats, sample_time: float) -> Floats:
    """The response to a held input that had always been `u[0]`."""
    step = form.step(sample_time * np.arange(len(u), dtype=float))
    return convolved(np.diff(u, prepend=u[0]), step)


def simulate(forms: list[Form], u: Floats, y: Floats, sample_time: float) -> Floats:
    """The output for inputs `u`, from the level and the state that suit the known `y` best."""
    response = sum(
        forced(form, column, sample_time) for form, column in zip(forms, u.T, strict=True)
    )
    t = sample_time * np.arange(len(u))
    basis = [np.ones(len(t))] + [t / (t[-1] or 1.0)] * any(form.integrates for form in forms)
    for pole in (pole for form in forms for pole in form.poles() if pole):
        free = np.exp(pole * t)
        basis.append(free.imag if pole.imag < 0 else free.real)
    matrix, known = np.column_stack(basis), np.isfinite(y)
    start = np.linalg.lstsq(matrix[known], (y - response)[known], rcond=1e-6)[0]
    return np.asarray(response + matrix @ start)


def replay(snapshot: Snapshot, process: ProcessReport, points: int) -> Simulation:
    """The retained history and the model's simulation of it, averaged down to `points`."""
    step, history = snapshot.sample_time or 1.0, holding(snapshot, process)
    if not history:
        return Simulation()
    forms = [found.form for found in map(estimate_of, process.inputs.values()) if found]
    stride, rows = -(-sum(map(len, history)) // points), []
    for stretch in history:
        y = np.where(_anchor(stretch, process), stretch.y, np.nan)
        simulated = np.full(len(y), np.nan)
        if forms and np.isfinite(y).sum() > 4:
            simulated = simulate(forms, bridge(stretch.u), y, step)
        table = np.column_stack([stretch.t, stretch.y, stretch.sp, simulated, stretch.u])
        starts, known = np.arange(0, len(table), stride), np.isfinite(table)
        with np.errstate(invalid="ignore"):
            means = np.add.reduceat(np.where(known, table, 0), starts) / np.add.reduceat(
                known, starts
            )
        rows += [means, np.array([[means[-1, 0] + step / 2] + [np.nan] * (table.shape[1] - 1)])]
    t, measured, sp, modelled, *u = np.concatenate(rows[:-1]).T.tolist()
    inputs = dict(zip(snapshot.spec.inputs, u, strict=True))
    return Simulation(t=t, u=inputs, y=measured, sp=sp, simulated=modelled)


def _anchor(stretch: Stretch, process: ProcessReport) -> Mask:
    """The samples that set a simulation's level and state: those fitted, or else the recent."""
    fitted = np.zeros(len(stretch), bool)
    for span in process.stretches:
        fitted |= (stretch.t >= span.start) & (stretch.t <= span.end)
    return fitted if fitted.any() else stretch.t >= (process.changed_at or -np.inf)


def predict(snapshot: Snapshot, process: ProcessReport, planned: Any) -> TimeResponse:
    """The band covers the model's doubt, and the load and noise as they have lately behaved."""
    names, sample_time = snapshot.spec.inputs, snapshot.sample_time or 1.0
    plan = read_plan(planned, names)
    estimates = [estimate_for(process, name) for name in names]
    forms = [estimate.form for estimate in estimates]
    settling = max(form.settling() for form in forms) / sample_time
    past, unmeasured = _latest(snapshot, int(min(max(LEAD_IN * settling, 200), 1e6)))
    now, u = len(past), np.concatenate([bridge(past.u), plan])
    model = simulate(forms, u, np.append(past.y, np.full(len(plan), np.nan)), sample_time)

    misses = bridge(past.y - model[:now])[: now - unmeasured]
    window = int(np.clip(LOAD_WINDOW * settling, 1, max(len(misses) // 4, 1)))
    load = np.convolve(misses, np.ones(window) / window, "valid")
    horizons = np.unique(np.geomspace(1, max(len(load) // 2, 1), 20).astype(int))
    drift = [np.mean((misses[window - 1 + h :] - load[:-h]) ** 2) for h in horizons]
    ahead = unmeasured + np.arange(1, len(plan) + 1)
    variance = np.interp(ahead, horizons, np.maximum.accumulate(drift))
    for estimate, column in zip(estimates, u.T, strict=True):

        def change(form: Form, column: Floats = column) -> Floats:
            response = forced(form, column, sample_time)
            return np.asarray(response[now:] - response[now - 1 - unmeasured])

        variance += estimate.deviation(change) ** 2
    t = past.t[-1] + sample_time * np.arange(1, len(plan) + 1)
    y = band(model[now:] + load[-1], np.sqrt(variance))
    return TimeResponse(t=t.tolist(), y=y, trusted=process.trusted)


def _latest(snapshot: Snapshot, count: int) -> tuple[Stretch, int]:
    """So many samples up to the last y and all after it, and how many those are."""
    past = snapshot.history[-1] if snapshot.history else None
    measured = np.flatnonzero(np.isfinite(past.y) if past else [])
    if past is None or len(measured) < 4:
        raise NoModelError("The latest samples have too few measurements to predict from.")
    start = min(max(measured[-1] + 1 - count, 0), measured[-4])
    return past[start:], len(past) - 1 - int(measured[-1])
