"""A nonlinear function of lagged signals: its predictions, and its gain at each operating point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from loopid.arrays import Floats, Structs
from loopid.models.polynomial import Polynomials
from loopid.signals.filters import divided
from loopid.signals.series import bridge
from loopid.signals.stretch import Stretch

# A *tap* is one signal at one lag. This is called with θs, the taps' values, `recurrent` and
# `out`, and sets out[i] to the output for row i of the taps. It takes the rows of θs in turn,
# starting again when they run out. If recurrent, earlier outputs replace the measured ones.
Evaluate: TypeAlias = Callable[[Floats, Floats, bool, Floats], None]

# Points of a gain curve: enough to show its bend. Each costs a search for an equilibrium.
CURVE_POINTS = 9
# Newton's method needs only a few steps near an equilibrium, so after this many there is none.
NEWTON_STEPS = 20
# Slopes by a signal are taken over this share of its range: small against any curvature, and large
# against rounding.
SLOPE_STEP = 1e-4
# Slopes by θ are taken over at most this share of its size, for the same reasons.
THETA_STEP = 1e-3
# The search stops at changes under this share of the output's step, too small to bias a slope.
NEWTON_TOLERANCE = 1e-6
# Keeps a θ of zero from being divided by.
LEAST_SIZE = 1e-300


class Equilibrium(NamedTuple):
    """An equilibrium of the model."""

    levels: Floats  # The output, then each input.
    gains: Floats  # The steady-state gain from each input.
    spread: Floats  # Each gain's standard error, in units of the noise's deviation.


@dataclass(frozen=True)
class Nonlinear:
    """A nonlinear model with its numbers filled in."""

    evaluate: Evaluate
    taps: Structs  # The signal and the lag of each argument of `evaluate`.
    theta: Floats  # In the order that `evaluate` takes.
    root: Floats  # P = root·rootᵀ, in that order.
    stats: Structs  # Each signal's range and mean.
    c: Floats = field(default_factory=lambda: np.ones(1))  # The noise polynomial C.
    swept: int = 1  # The signal along which the gain curve runs.
    levels: Floats | None = None  # The points of that curve; None to spread them over the range.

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
            outputs = self._run(taps[complete[0] :], recurrent=True)
            # Once a recurrent model has diverged it gives NaN, which must not pass for missing.
            simulated[complete[0] :] = (
                np.where(np.isnan(outputs), np.inf, outputs) if self.reach else outputs
            )
        return simulated

    def carried_on(self, past: Stretch, u: Floats) -> Floats:
        """The output that is expected after `past`, for inputs `u` that run from its start."""
        y = np.append(bridge(past.y), np.full(len(u) - len(past), np.nan))
        outputs = self._run(self._lagged(y, u)[len(past) :], recurrent=True)
        if len(self.c) > 1 and self.linear:
            errors = np.nan_to_num(self.errors(past))
            echo = np.pad(np.convolve(errors, self.c)[len(past) :], (0, len(outputs)))
            outputs += divided(echo[: len(outputs)], self.linear.a)
        return outputs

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
    def here(self) -> Equilibrium:
        """The equilibrium for the inputs' recent means."""
        return self._steady(np.array(self.stats["mean"]))

    def curve(self) -> list[Equilibrium]:
        """Equilibria along the swept input, the others at their means; empty until it has moved."""
        swept_stats = self.stats[self.swept]
        if not swept_stats["high"] > swept_stats["low"]:
            return []
        # Not the ends of the range, where a slope rests on data from one side.
        even = np.linspace(swept_stats["low"], swept_stats["high"], CURVE_POINTS + 2)[1:-1]
        is_swept = np.arange(len(self.stats)) == self.swept
        levels = even if self.levels is None else self.levels
        return [self._steady(np.where(is_swept, level, self.stats["mean"])) for level in levels]

    def _steady(self, levels: Floats) -> Equilibrium:
        """The equilibrium for the inputs in `levels`.

        The gains are found again with θ nudged along each column of `root`, which gives their
        standard errors.
        """
        with np.errstate(all="ignore"):
            sizes = np.abs(self.root / (np.abs(self.theta).max() + LEAST_SIZE)).max(axis=0)
            nudges = np.minimum(THETA_STEP / sizes, self._steps()[0])
            thetas = self.theta + np.vstack([0 * self.theta, (self.root * nudges).T])
            points = self._equilibria(np.tile(levels, (len(thetas), 1)), thetas)
            sums = self._slopes(points, thetas) @ np.eye(len(levels))[self.taps["signal"]]
            gains = sums[:, 1:] / (1 - sums[:, :1])
            spread = np.linalg.norm((gains[1:] - gains[0]) / nudges[:, None], axis=0)
        return Equilibrium(points[0], gains[0], spread)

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
            if not (np.abs(change) > NEWTON_TOLERANCE * tolerance).any():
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
        spans = self.stats["high"] - self.stats["low"]
        return np.asarray(SLOPE_STEP * np.where(spans > 0, spans, 1 + np.abs(self.stats["mean"])))

    def _lagged(self, y: Floats, u: Floats) -> Floats:
        table = np.vstack([np.full((self.reach, len(self.stats)), np.nan), np.column_stack([y, u])])
        rows = self.reach + np.arange(len(y))[:, None] - self.taps["lag"]
        return np.asarray(table[rows, self.taps["signal"]])

    def _run(self, taps: Floats, thetas: Floats | None = None, recurrent: bool = False) -> Floats:
        out = np.empty(len(taps))
        thetas = np.array(self.theta[None] if thetas is None else thetas, order="C")
        self.evaluate(thetas, np.array(taps, order="C"), recurrent, out)
        return out
