"""The continuous models, as step responses in closed form.

| kind       | transfer function, times exp(−Ls)  |
| fopdt      | K/(τs + 1)                         |
| sopdt      | K/(τ²s² + 2ζτs + 1)                |
| sopdt_zero | K(Ts + 1)/(τ²s² + 2ζτs + 1)        |
| ipdt       | K/s                                |
| ipdt_lag   | K/(s(τs + 1))                      |
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats
from loopid.signals.filters import divided
from loopid.specs.loop import ProcessKind

PARAMETERS = ("gain", "lag", "damping", "lead", "dead_time")
# Over more slots than this a blur is taken for a delay. Only a lag that has run away gets so far.
LONGEST_BLURRED = 50_000
# The parameters that enter nonlinearly; gain and lead are solved for directly.
NONLINEAR: dict[ProcessKind, tuple[str, ...]] = {
    "ipdt": ("dead_time",),
    "fopdt": ("lag", "dead_time"),
    "ipdt_lag": ("lag", "dead_time"),
    "sopdt": ("lag", "damping", "dead_time"),
    "sopdt_zero": ("lag", "damping", "dead_time"),
}


class Form(NamedTuple):
    """One input's model, in any one unit of time. Parameters that its kind lacks are zero.

    `blur` is each of two further lags, in slots. Only fits and `blurred_step` heed it.
    """

    kind: ProcessKind
    gain: float = 1.0
    lag: float = 0.0
    damping: float = 0.0
    lead: float = 0.0
    dead_time: float = 0.0
    blur: float = 0.0

    @property
    def integrates(self) -> bool:
        return self.kind in ("ipdt", "ipdt_lag")

    @property
    def second_order(self) -> bool:
        return self.kind in ("sopdt", "sopdt_zero")

    @property
    def nonlinear(self) -> tuple[str, ...]:
        return NONLINEAR[self.kind] + ("blur",) * bool(self.blur)

    @property
    def size(self) -> int:
        """How many parameters it has."""
        return len(self.nonlinear) + 1 + (self.kind == "sopdt_zero")

    def vector(self) -> Floats:
        return np.array([getattr(self, name) for name in PARAMETERS])

    def but(self, **changes: Any) -> "Form":
        return self._replace(**changes)

    def poles(self) -> list[complex]:
        """In the s-plane, slowest first."""
        if not self.second_order:
            return [0j] * self.integrates + ([complex(-1 / self.lag)] if self.lag else [])
        # The formulas divide by the poles' difference, so critical damping is just missed.
        damping = self.damping if abs(self.damping - 1) > 1e-10 else 1 + 1e-10
        fast = -damping - cmath.sqrt(damping**2 - 1)
        return [1 / fast / self.lag, fast / self.lag]

    def time_constants(self) -> list[float]:
        return [1 / abs(pole) for pole in self.poles() if pole]

    def polynomials(self) -> tuple[list[float], list[float]]:
        """Numerator and denominator, in descending powers of s."""
        num = [self.gain * self.lead, self.gain] if self.kind == "sopdt_zero" else [self.gain]
        if self.second_order:
            return num, [self.lag**2, 2 * self.damping * self.lag, 1.0]
        return num, ([self.lag, 1.0] if self.lag else [1.0]) + [0.0] * self.integrates

    def settling(self) -> float:
        """The time to within 2 % of a step's end; for an integrator, to be well on its ramp."""
        if self.integrates:
            return 6 * (self.dead_time + self.lag)
        return self.dead_time + 4 * sum(-1 / pole.real for pole in self.poles()[:1]) + self.lag / 2

    def step(self, t: Floats) -> Floats:
        """The response to a unit step at time zero."""
        t = np.maximum(t - self.dead_time, 0.0)
        if self.second_order:
            slow, fast = self.poles()
            first, second = np.expm1(slow * t), np.expm1(fast * t)
            both = fast * first - slow * second + self.lead * slow * fast * (first - second)
            return np.asarray(self.gain * (both / (slow - fast)).real)
        rise = -np.expm1(-t / self.lag) if self.lag else 0 * t
        return self.gain * (t - self.lag * rise if self.integrates else rise)

    def blurring(self) -> tuple[Floats, Floats]:
        """B and A of the two further lags, each of which delays by `blur` on average."""
        pole = self.blur / (1 + self.blur)
        return np.array([(1 - pole) ** 2, 0.0, 0.0]), np.array([1.0, -2 * pole, pole * pole])

    def blurred_step(self, t: Floats) -> Floats:
        """With any blur, the times are taken up to whole slots."""
        if not self.blur or t.max() > LONGEST_BLURRED:
            return self.step(t - 2 * self.blur)
        slots = np.ceil(t).astype(int)
        b, a = self.blurring()
        return np.take(divided(b[0] * self.step(np.arange(slots.max() + 1.0)), a), slots)

    def impulse(self, t: Floats) -> Floats:
        """The slope of the step response."""
        started, t = t >= self.dead_time, np.maximum(t - self.dead_time, 0.0)
        if self.second_order:
            slow, fast = self.poles()
            first, second = ((1 + self.lead * p) * np.exp(p * t) for p in (slow, fast))
            return np.asarray(
                self.gain * started * (slow * fast * (first - second) / (slow - fast)).real
            )
        decay = np.exp(-t / self.lag) if self.lag else 0 * t
        return np.asarray(
            self.gain * started * (1 - decay if self.integrates else decay / self.lag)
        )

    def sampled(self) -> tuple[int, Floats, Floats]:
        """The exact zero-order-hold model at a sample time of 1: q^−delay·B(q)/A(q).

        B and A have three coefficients each; the part of the dead time under a sample is in B.
        """
        whole = math.floor(self.dead_time)
        poles = self.poles()
        first, second, *_ = [cmath.exp(pole) for pole in poles] + [0j]
        a1, a2 = -(first + second).real, (first * second).real
        s1, s2, s3 = (self._step_at(whole + k - self.dead_time, poles) for k in (1, 2, 3))
        b = [s1, s2 - s1 + a1 * s1, s3 - s2 + a1 * (s2 - s1) + a2 * s1]
        return whole + 1, np.array(b), np.array([1.0, a1, a2])

    def _step_at(self, t: float, poles: list[complex]) -> float:
        """`step` at one time after the dead time, at a tenth of NumPy's cost."""
        if self.second_order:
            slow, fast = poles
            first, second = _expm1(slow * t), _expm1(fast * t)
            both = fast * first - slow * second + self.lead * slow * fast * (first - second)
            return self.gain * (both / (slow - fast)).real
        rise = -math.expm1(-t / self.lag) if self.lag else 0.0
        return self.gain * (t - self.lag * rise if self.integrates else rise)


def _expm1(z: complex) -> complex:
    return 2 * cmath.exp(z / 2) * cmath.sinh(z / 2) if abs(z) < 1 else cmath.exp(z) - 1


def distance(one: Form, other: Form, horizon: float) -> float:
    """The largest gap between two step responses, over the first one's peak."""
    t = np.linspace(0, horizon, 200)
    first = one.step(t)
    return float(np.abs(other.step(t) - first).max() / (np.abs(first).max() or 1e-300))


def two_lags(one: float, other: float, dead_time: float) -> Form:
    """The second-order form with these two real lags; the second is kept just above zero."""
    other = max(other, 1e-4 * one)
    lag = math.sqrt(one * other)
    return Form("sopdt", lag=lag, damping=(one + other) / (2 * lag), dead_time=dead_time)
