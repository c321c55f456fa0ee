"""A linear model as polynomials in the backward shift q⁻¹."""

from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from loopid.arrays import Complexes, Floats
from loopid.models.theta_map import ThetaMap
from loopid.signals.filters import divided
from loopid.signals.series import bridge
from loopid.signals.stretch import Stretch
from loopid.specs.linear import Linear

# A simulation is given up where the free response has grown by this much, which leaves too few
# digits to fit its initial state.
DIVERGED = 1e12
# A coefficient this large comes from an estimate that has overflowed, and has no useful roots.
LARGEST_COEFFICIENT = 1e100

_ONE = np.ones(1)


@dataclass(frozen=True)
class Polynomials:
    """A y = Σ B u + offset + C/D e, or with `output_error` y = (Σ B u + offset)/A + C/D e.

    Each B begins with its `nk` zeros.
    """

    a: Floats
    b: list[Floats]
    c: Floats
    offset: float
    d: Floats = field(default_factory=lambda: np.ones(1))
    output_error: bool = False

    @classmethod
    def of(cls, theta_map: ThetaMap, theta: Floats, inputs: int) -> "Polynomials":
        """Split the user's θ into polynomials, by the orders of its structure."""
        structure = theta_map.structure
        assert isinstance(structure, Linear)
        na, nb, nk, nc, nd = structure.orders(inputs)
        sizes = [*nb, na] if structure.is_output_error else [na, *nb]
        edges = [0, *accumulate([*sizes, nc, nd]), len(theta)]
        *plant, c, d, rest = (theta[start:stop] for start, stop in pairwise(edges))
        a = plant.pop(-1 if structure.is_output_error else 0)
        b = [
            np.concatenate((np.zeros(delay), coefficients))
            for delay, coefficients in zip(nk, plant, strict=True)
        ]
        return cls(
            np.concatenate((_ONE, a)),
            [numerator if len(numerator) else np.zeros(1) for numerator in b],
            np.concatenate((_ONE, c)) if nc else theta_map.prefilter,
            sum(rest.tolist(), 0.0),
            np.concatenate((_ONE, d)),
            structure.is_output_error,
        )

    @property
    def linear(self) -> "Polynomials":
        return self

    @property
    def reach(self) -> int:
        """Samples before the first complete regressor."""
        return max(len(polynomial) for polynomial in (self.a, *self.b)) - 1

    def poles(self) -> Complexes:
        return np.roots(self.a if np.abs(self.a).max() < LARGEST_COEFFICIENT else []).astype(
            complex
        )

    def gains(self) -> Floats:
        """B(1)/A(1) for each input; not finite for an integrator."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([b.sum() / self.a.sum() for b in self.b])

    def errors(self, stretch: Stretch) -> Floats:
        """One-step prediction errors; NaN where a value that they need is missing."""
        errors = np.convolve(stretch.y, self.a)[: len(stretch)] - self._forcing(stretch.u)
        errors[: self.reach] = np.nan
        known = np.flatnonzero(np.isfinite(errors))
        c = np.convolve(self.c, self.a) if self.output_error else self.c
        if len(c) == 1 or not len(known):
            return np.convolve(errors, self.d)[: len(errors)]
        # 1/C has memory, so it runs over bridged data, from the start that suits them best.
        whole = np.convolve(bridge(stretch.y), self.a)[: len(stretch)]
        whole = (whole - self._forcing(bridge(stretch.u)))[self.reach :]
        filtered = divided(np.convolve(whole, self.d)[: len(whole)], c)
        errors[self.reach :] += filtered - np.nan_to_num(errors[self.reach :])
        errors[self.reach :] -= _free_response(c, errors[self.reach :])
        return errors

    def simulate(self, stretch: Stretch) -> Floats:
        """The output from the inputs alone, from the initial state that fits the data best."""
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

    def carried_on(self, past: Stretch, u: Floats) -> Floats:
        """The output that is expected after `past`, for inputs `u` that run from its start."""
        y, known = bridge(past.y), len(past)
        noise = np.convolve(self.c, self.a) if self.output_error else self.c
        errors = np.nan_to_num(self.errors(replace(past, u=u[:known], y=y)))
        forcing = np.convolve(self._forcing(u), self.d)[: len(u)]
        forcing += np.pad(np.convolve(errors, noise), (0, len(u)))[: len(u)]
        a = np.convolve(self.a, self.d)
        started = np.pad(np.convolve(y, a), (0, len(u)))[known : len(u)]
        return divided(forcing[known:] - started, a)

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
