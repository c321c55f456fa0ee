"""A nonlinear function of lagged signals: its predictions, and its gain at each operating point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.filters import divided
from loopid.history.record import Stretch
from loopid.history.signals import bridge
from loopid.models.polynomial import Polynomials

# Called with θs, the taps' values, `recurrent` and `out`: out[i] is the output for row i of the
# taps and row i of the θs, in turn. If recurrent, earlier outputs replace the measured ones.
Evaluate: TypeAlias = Callable[[Floats, Floats, bool, Floats], None]

CURVE_POINTS = 9
NEWTON_STEPS = 20
# Slopes are taken over this share of a signal's range, and of θ's size.
SLOPE_STEP = 1e-4
DOUBT_STEP = 1e-3


class Steady(NamedTuple):
    """An equilibrium: the output and the inputs, and each input's gain with its root of P."""

    levels: Floats
    gains: Floats
    spread: Floats


@dataclass(frozen=True)
class Nonlinear:
    """`theta` and `root` are in the order that `evaluate` takes. `seen` has each signal's range.

    The gain curve runs along the signal `swept`, at `levels` or else over its range.
    """

    evaluate: Evaluate
    taps: Structs
    theta: Floats
    root: Floats
    seen: Structs
    c: Floats = field(default_factory=lambda: np.ones(1))
    swept: int = 1
    levels: Floats | None = None

    @property
    def reach(self) -> int:
        return int(self.taps["lag"].max())

    def errors(self, stretch: Stretch) -> Floats:
        errors = stretch.y - self._run(self._lagged(stretch.y, stretch.u))
        if not np.isfinite(self.c).all() or np.abs(np.roots(self.c)).max(initial=0) >= 1:
            return errors
        known = np.isfinite(errors)
        return np.where(known, divided(np.where(known, errors, 0.0), self.c), np.nan)

    def simulate(self, stretch: Stretch) -> Floats:
        simulated = np.full(len(stretch), np.nan)
        taps = self._lagged(stretch.y, bridge(stretch.u) if self.reach else stretch.u)
        if len(complete := np.flatnonzero(np.isfinite(taps).all(axis=1))):
            own = self._run(taps[complete[0] :], recurrent=True)
            # Once a recurrent model has diverged it gives NaN, which must not pass for missing.
            simulated[complete[0] :] = np.where(np.isnan(own), np.inf, own) if self.reach else own
        return simulated

    @cached_property
    def linear(self) -> Polynomials | None:
        """Linearised at the equilibrium for the inputs' recent means."""
        levels = self.here.levels
        with np.errstate(all="ignore"):
            slopes = self._slopes(levels[None], self.theta[None])[0]
        if not np.isfinite(slopes).all():
            return None
        parts = [
            np.zeros(1 + self.taps["lag"][self.taps["signal"] == signal].max(initial=0))
            for signal in range(len(levels))
        ]
        for (signal, lag), slope in zip(self.taps.tolist(), slopes, strict=True):
            parts[signal][lag] = slope
        a = np.append(1.0, -parts[0][1:])
        offset = a.sum() * levels[0] - np.array([b.sum() for b in parts[1:]]) @ levels[1:]
        return Polynomials(a, parts[1:], self.c, float(offset))

    @cached_property
    def here(self) -> Steady:
        return self._steady(np.array(self.seen["mean"]))

    def curve(self) -> list[Steady]:
        """With the other inputs at their means; empty until the swept one has moved."""
        own = self.seen[self.swept]
        if not own["high"] > own["low"]:
            return []
        # Not the ends of the range, where a slope rests on data from one side.
        even = np.linspace(own["low"], own["high"], CURVE_POINTS + 2)[1:-1]
        is_swept = np.arange(len(self.seen)) == self.swept
        levels = even if self.levels is None else self.levels
        return [self._steady(np.where(is_swept, level, self.seen["mean"])) for level in levels]

    def _steady(self, levels: Floats) -> Steady:
        """For θ and for a nudge along each column of the root, which gives the gains' doubt."""
        with np.errstate(all="ignore"):
            sizes = np.abs(self.root / (np.abs(self.theta).max() + 1e-300)).max(axis=0)
            nudges = np.minimum(DOUBT_STEP / sizes, self._steps()[0])
            thetas = self.theta + np.vstack([0 * self.theta, (self.root * nudges).T])
            points = self._equilibria(np.tile(levels, (len(thetas), 1)), thetas)
            sums = self._slopes(points, thetas) @ np.eye(len(levels))[self.taps["signal"]]
            gains = sums[:, 1:] / (1 - sums[:, :1])
            spread = np.linalg.norm((gains[1:] - gains[0]) / nudges[:, None], axis=0)
        return Steady(points[0], gains[0], spread)

    def _equilibria(self, points: Floats, thetas: Floats) -> Floats:
        """By Newton's method on the output; NaN where there is none to be found."""
        is_output, tolerance = self.taps["signal"] == 0, self._steps()[0]
        change = np.zeros(len(points))
        for _ in range(NEWTON_STEPS):
            taps = points[:, self.taps["signal"]]
            here = self._run(taps, thetas)
            slope = (self._run(taps + tolerance * is_output, thetas) - here) / tolerance
            change = (here - points[:, 0]) / (1 - slope)
            points[:, 0] += change
            if not (np.abs(change) > 1e-6 * tolerance).any():
                break
        points[~(np.abs(change) <= tolerance), 0] = np.nan
        return points

    def _slopes(self, points: Floats, thetas: Floats) -> Floats:
        """Of the output by each tap, a row for each point."""
        taps, steps = points[:, self.taps["signal"]], self._steps()[self.taps["signal"]]
        moves = np.diag(steps)[:, None, :]
        up, down = (self._run((taps + m).reshape(-1, len(steps)), thetas) for m in (moves, -moves))
        return np.asarray((up - down).reshape(len(steps), -1).T / (2 * steps))

    def _steps(self) -> Floats:
        spans = self.seen["high"] - self.seen["low"]
        return np.asarray(SLOPE_STEP * np.where(spans > 0, spans, 1 + np.abs(self.seen["mean"])))

    def _lagged(self, y: Floats, u: Floats) -> Floats:
        table = np.vstack([np.full((self.reach, len(self.seen)), np.nan), np.column_stack([y, u])])
        rows = self.reach + np.arange(len(y))[:, None] - self.taps["lag"]
        return np.asarray(table[rows, self.taps["signal"]])

    def _run(self, taps: Floats, thetas: Floats | None = None, recurrent: bool = False) -> Floats:
        out = np.empty(len(taps))
        thetas = np.array(self.theta[None] if thetas is None else thetas, order="C")
        self.evaluate(thetas, np.array(taps, order="C"), recurrent, out)
        return out
