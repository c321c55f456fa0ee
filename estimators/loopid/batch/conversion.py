"""Between continuous and discrete transfer functions, with a dead time of any length.

num and den are in descending powers of s. b and a are in ascending powers of q⁻¹, and b begins
with its nk zeros, as in a model report.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy.linalg import expm
from scipy.optimize import least_squares

from loopid.arrays import Floats
from loopid.errors import InputError

Method = Literal["zoh", "tustin"]
LONGEST_DELAY = 1e6
# Fractions of a sample at which a dead time is looked for.
FRACTIONS = np.linspace(0, 1, 41)[:-1]
# A relative mismatch of the taps that is only rounding.
EXACT = 1e-9


class Discrete(NamedTuple):
    b: list[float]
    a: list[float]


class Continuous(NamedTuple):
    num: list[float]
    den: list[float]
    dead_time: float


def to_discrete(
    num: Any, den: Any, sample_time: float, dead_time: float = 0.0, method: Method = "zoh"
) -> Discrete:
    """A zero-order hold is exact. Tustin takes the last part of the dead time as a first Padé."""
    _check(sample_time, method)
    num, den = (np.trim_zeros(_numbers(*own), "f") for own in (("num", num), ("den", den)))
    if len(num) > len(den):
        raise InputError("num", "cannot be of a higher degree than den")
    if not 0 <= dead_time <= LONGEST_DELAY * sample_time:
        raise InputError("dead_time", f"must be from 0 to {LONGEST_DELAY:g} samples")
    whole = math.floor(dead_time / sample_time + 1e-9)
    part = dead_time / sample_time - whole
    part = part if part > 1e-9 else 0.0
    num, den = _in_time(num, 1 / sample_time), _in_time(den, 1 / sample_time)
    if method == "zoh":
        b, a = _held(num, den, part)
    else:
        if part:
            num, den = np.convolve(num, [-part / 2, 1]), np.convolve(den, [part / 2, 1])
        b, a = (_substituted(own[::-1], len(den), [2, -2], [1, 1]) for own in (num, den))
    return Discrete([0.0] * whole + (b / a[0]).tolist(), (a / a[0]).tolist())


def to_continuous(b: Any, a: Any, sample_time: float, method: Method = "zoh") -> Continuous:
    """Under a hold, one more term in b than a has poles becomes a fraction of a sample's delay."""
    _check(sample_time, method)
    b, a = _numbers("b", b), _numbers("a", a)
    if not a[0]:
        raise InputError("a", "must not begin with zero")
    taps, delay = np.trim_zeros(b / a[0]), int(np.argmax(b != 0))
    if method == "zoh":
        num, den, lateness = _unheld(taps, a / a[0], is_direct=not delay)
    else:
        size, lateness = max(len(taps), len(a)), 0.0
        num, den = (_substituted(own, size, [2, -1], [2, 1])[::-1] for own in (taps, a / a[0]))
    num, den = (np.where(np.abs(own) > 1e-10 * np.abs(own).max(), own, 0.0) for own in (num, den))
    num, den = (_in_time(np.trim_zeros(own, "f"), sample_time) for own in (num, den))
    scale = np.trim_zeros(den)[-1]
    return Continuous(
        (num / scale).tolist(), (den / scale).tolist(), (delay + lateness) * sample_time
    )


def _check(sample_time: float, method: str) -> None:
    if not 0 < sample_time < math.inf:
        raise InputError("sample_time", "must be a positive number of seconds")
    if method not in ("zoh", "tustin"):
        raise InputError("method", "must be zoh or tustin")


def _numbers(name: str, given: Any) -> Floats:
    values = np.atleast_1d(np.array(given, dtype=float))
    if values.ndim > 1 or not np.isfinite(values).all() or not values.any():
        raise InputError(name, "must be a sequence of finite numbers, not all zero")
    return values


def _in_time(polynomial: Floats, factor: float) -> Floats:
    """With s·factor in the place of s."""
    return polynomial * factor ** np.arange(len(polynomial) - 1.0, -1, -1)


def _substituted(ascending: Floats, size: int, top: list[int], bottom: list[int]) -> Floats:
    """With top/bottom in the place of its variable, times bottom^(size − 1)."""
    terms = [np.convolve(polypow(top, k), polypow(bottom, size - 1 - k)) for k in range(size)]
    return np.asarray(ascending @ np.array(terms)[: len(ascending)])


def _held(num: Floats, den: Floats, part: float) -> tuple[Floats, Floats]:
    """From samples of the step response, at a sample time of 1."""
    n = len(den) - 1
    num, den = np.append(np.zeros(n + 1 - len(num)), num) / den[0], den / den[0]
    # The controllable form, with the step itself as a last state.
    system = np.eye(n + 1, k=1)
    system[max(n - 1, 0), :n] = -den[:0:-1]
    output = np.append((num - num[0] * den)[:0:-1], num[0])
    times = np.arange(n + 1 + bool(part)) - part
    step = [output @ expm(system * t)[:, -1] if t >= 0 else 0.0 for t in times]
    a = np.atleast_1d(np.poly(np.exp(np.roots(den))).real)
    return np.convolve(a, np.diff(step, prepend=0.0))[: len(step)], a


def _unheld(taps: Floats, a: Floats, is_direct: bool) -> tuple[Floats, Floats, float]:
    """num and den at a sample time of 1, and the dead time less the place of the first tap."""
    poles, n = np.roots(a).astype(complex), len(a) - 1
    if len(bad := poles[(poles.real <= 0) & (np.abs(poles.imag) < 1e-9)]):
        cause = f"a pole at {bad[0].real:.3g} has no continuous equivalent of the same order"
        raise InputError("a", f"{cause}: sample faster, or use Tustin")
    if len(taps) > n + 1:
        raise InputError("b", f"has {len(taps)} terms, and a hold gives {n} poles at most {n + 1}")
    den: Floats = np.array(np.poly(np.log(poles)).real, float, ndmin=1)
    target = np.append(taps, np.zeros(n + 1 - len(taps)))

    def basis(size: int, part: float) -> Floats:
        """The taps from one sample on, for each of the `size` lowest powers of s in num."""
        columns = [np.append(_held(power, den, part)[0], 0.0)[1 : n + 2] for power in np.eye(size)]
        return np.column_stack(columns)

    # A short delay and a zero look alike, so the lowest degree of num that is exact is taken.
    for size in range(1, 1 + n * (not is_direct)):
        if fits := _exact_fits(partial(basis, size), target):
            num, part = min(fits, key=lambda fit: abs(fit[0][0]))
            return num, den, part - 1
    proper = np.column_stack([_held(power, den, 0.0)[0] for power in np.eye(n + 1)])
    return np.asarray(np.linalg.solve(proper, target), float), den, 0.0


def _exact_fits(basis: Callable[[float], Floats], target: Floats) -> list[tuple[Floats, float]]:
    """Each num and fraction of a sample that give the taps."""

    def fit(part: float) -> tuple[Floats, Floats]:
        columns = basis(part)
        num = np.asarray(np.linalg.lstsq(columns, target)[0], float)
        return num, (columns @ num - target) / np.linalg.norm(target)

    misses = np.array([np.inf, *(np.linalg.norm(fit(part)[1]) for part in FRACTIONS), np.inf])
    if misses[1] < EXACT:
        return [(fit(0.0)[0], 0.0)]
    starts = FRACTIONS[(misses[1:-1] <= misses[:-2]) & (misses[1:-1] <= misses[2:])]

    def errors(parts: Floats) -> Floats:
        return fit(parts[0])[1]

    found = [least_squares(errors, x, bounds=(0, 1), xtol=1e-15, gtol=None).x[0] for x in starts]
    return [(fit(part)[0], float(part)) for part in found if np.linalg.norm(fit(part)[1]) < EXACT]
