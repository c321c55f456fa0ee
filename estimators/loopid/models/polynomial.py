"""A linear model as polynomials in the backward shift q⁻¹."""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats
from loopid.filters import divided
from loopid.history.record import Stretch
from loopid.history.signals import bridge

# A simulation is given up where the free response has grown by this much.
DIVERGED = 1e12


@dataclass(frozen=True)
class Polynomials:
    """A(q) y = Σ B(q) u + offset + C(q) e. Each B begins with its `nk` zeros."""

    a: Floats
    b: list[Floats]
    c: Floats
    offset: float

    @property
    def reach(self) -> int:
        """Samples before the first complete regressor."""
        return max(len(polynomial) for polynomial in (self.a, *self.b)) - 1

    def poles(self) -> np.ndarray[tuple[int], np.dtype[np.complex128]]:
        return np.roots(self.a).astype(complex)

    def gains(self) -> Floats:
        """B(1)/A(1) for each input; not finite for an integrator."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([b.sum() / self.a.sum() for b in self.b])

    def errors(self, stretch: Stretch) -> Floats:
        errors = np.convolve(stretch.y, self.a)[: len(stretch)] - self._forcing(stretch.u)
        errors[: self.reach] = np.nan
        known = np.flatnonzero(np.isfinite(errors))
        if len(self.c) == 1 or not len(known):
            return errors
        # 1/C has memory, so it runs over bridged data, from the start that suits them best.
        whole = np.convolve(bridge(stretch.y), self.a)[: len(stretch)]
        whole = (whole - self._forcing(bridge(stretch.u)))[self.reach :]
        filtered = divided(whole, self.c)
        errors[self.reach :] += filtered - np.nan_to_num(errors[self.reach :])
        errors[self.reach :] -= _free_response(self.c, errors[self.reach :])
        return errors

    def simulate(self, stretch: Stretch) -> Floats:
        simulated = np.full(len(stretch), np.nan)
        y = stretch.y[self.reach :]
        if not np.isfinite(y).any():
            return simulated
        level = float(np.nanmean(y))
        forcing = self._forcing(bridge(stretch.u))[self.reach :] - self.a.sum() * level
        with np.errstate(all="ignore"):
            forced = level + divided(forcing, self.a)
            simulated[self.reach :] = forced + _free_response(self.a, y - forced)
        return simulated

    def _forcing(self, u: Floats) -> Floats:
        forcing = np.full(len(u), self.offset)
        for column, b in zip(u.T, self.b, strict=True):
            delay = min(int(np.argmax(b != 0)), len(u))
            forcing[delay:] += np.convolve(column, b[delay:])[: len(u) - delay]
        return forcing


def _free_response(denominator: Floats, target: Floats) -> Floats:
    """The unforced output of 1/denominator that comes closest to `target`."""
    order = len(denominator) - 1
    known = np.isfinite(target)
    if order == 0 or known.sum() <= order:
        return np.zeros(len(target))
    basis = divided(np.eye(len(target), order), denominator)
    if not np.abs(basis).max() < DIVERGED:
        return np.full(len(target), np.inf)
    return np.asarray(basis @ np.linalg.lstsq(basis[known], target[known])[0])
