"""Robustness of the sampled loop: a discrete PID, a zero-order hold and the exact dead time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats
from loopid.process.forms import PARAMETERS, Form
from loopid.process.uncertainty import NORMAL_95, Estimate
from loopid.tuning.pid import Pid

POINTS = 3000
# Points for each sample of dead time, which keeps the phase from turning unseen between two.
POINTS_PER_DELAY = 16
MOST_POINTS = 100_000


class Margins(NamedTuple):
    """Infinite where nothing limits one; `peak` is infinite for an unstable loop."""

    gain: float
    phase: float
    delay: float
    peak: float


def sampled(form: Form, step: float) -> tuple[int, Floats, Floats]:
    """`Form.sampled` for a form in seconds."""
    times = {name: getattr(form, name) / step for name in ("lag", "lead", "dead_time")}
    return form.but(gain=form.gain * (step if form.integrates else 1.0), **times).sampled()


def margins(form: Form, pid: Pid, step: float) -> Margins:
    delay, b, _ = sampled(form, step)
    slowest = max(form.settling(), step, pid.ti if math.isfinite(pid.ti) else 0.0) / step
    weakest = min(abs(form.gain * pid.kc) * (step if form.integrates else 1.0), 1.0) or 1.0
    even = np.linspace(0, np.pi, min(POINTS_PER_DELAY * delay, MOST_POINTS))[1:]
    omega = np.union1d(np.geomspace(1e-3 * weakest / slowest, np.pi, POINTS), even)
    loop = pid.response(omega, step) * np.polyval(b[::-1], np.exp(-1j * omega))
    for pole in form.poles():
        loop /= -np.expm1(pole * step - 1j * omega)
    integrators = int(form.integrates) + math.isfinite(pid.ti)
    phase = _unwrapped(loop, integrators) - omega * delay
    size, distance = np.log(np.abs(loop) + 1e-300), 1 + loop * np.exp(-1j * omega * delay)

    # Nyquist: no pole of the open loop is unstable, so 1 + L must end with no turn made.
    stable = form.gain * pid.kc > 0 and abs(_unwrapped(distance, integrators)[-1]) < 1
    opposite = np.cos(phase / 2)
    opposite[-1] *= abs(opposite[-1]) > 1e-6  # L is real at the Nyquist frequency
    gains = np.exp(-_where_zero(opposite, size))
    spare = (_where_zero(size, phase) + 2 * np.pi) % (2 * np.pi) - np.pi
    delays = spare % (2 * np.pi) / _where_zero(size, omega) * step
    return Margins(
        gain=float(min(gains[gains > 1] if stable else gains, default=math.inf)),
        phase=math.degrees(min(spare, key=abs, default=math.inf)),
        delay=float(min(delays, default=math.inf)) if stable else 0.0,
        peak=float(1 / np.abs(distance).min()) if stable else math.inf,
    )


def worst_peak(estimate: Estimate, pid: Pid, step: float) -> float:
    """The highest peak sensitivity found on the edge of the model's 95 % region."""
    return max(margins(form, pid, step).peak for form in _extremes(estimate, pid, step))


def _extremes(estimate: Estimate, pid: Pid, step: float) -> Iterator[Form]:
    """Both ends of each interval, with the rest as they go with it; and the steepest way up."""
    slope = estimate.slopes(lambda form: -1 / margins(form, pid, step).peak)
    yield (form := estimate.form)
    for direction in (*np.eye(len(PARAMETERS)), *-np.eye(len(PARAMETERS)), slope):
        shift = estimate.covariance @ direction
        if (variance := direction @ shift) > 0:
            moved = form.vector() + NORMAL_95 * shift / math.sqrt(variance)
            gain, lag, damping, lead, dead_time = np.clip(moved, -1e30, 1e30).tolist()
            lag, damping = max(lag, form.lag / 10), max(damping, form.damping / 10)
            yield Form(form.kind, gain, lag, damping, lead, min(max(dead_time, 0.0), 1e9 * step))


def _unwrapped(values: np.ndarray[tuple[int], np.dtype[np.cdouble]], integrators: int) -> Floats:
    """The phase, starting near −90° for each integrator."""
    return np.asarray(np.unwrap(np.angle(values * 1j**integrators)) - integrators * np.pi / 2)


def _where_zero(curve: Floats, values: Floats) -> Floats:
    """`values`, interpolated to each point at which `curve` crosses zero."""
    at = np.flatnonzero((curve[:-1] != 0) & (curve[:-1] * curve[1:] <= 0))
    share = curve[at] / (curve[at] - curve[at + 1])
    return np.asarray(values[at] + share * (values[at + 1] - values[at]))
