"""An actuator that is clamped, or can move only so fast, fitted ahead of the linear plant.

Left out, a clamp on an output that was logged before it passes for a low gain, and a rate limit
for a lag.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from loopid.arrays import Floats
from loopid.process.data.dataset import Dataset
from loopid.process.data.kernels import limit
from loopid.process.fitting.actuator import Actuator
from loopid.process.fitting.fit import Fit, inverse
from loopid.process.fitting.rough import searched_afresh
from loopid.signals.series import block_means, bridge, noise_band
from loopid.signals.stretch import Range

# A limit is pursued if a step towards it promises this deviance, which the linear families of
# benchmarks.accuracy seldom reach.
PROMISING_DEVIANCE = 16.0
# Clamps are first tried at these shares of the input's range from either end...
CLAMPS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
# ...and at both ends at once, where a controller's kicks take these shares of the time.
KICKS = (0.005, 0.015, 0.04)
# Rates are first tried at which the whole range takes these shares of the time to answer.
STROKES = np.geomspace(0.15, 8, 8)
# A stroke over fewer rows than this is lost in the shape of the response between them.
FEWEST_ROWS = 4
# Each limit is then sought within these shares, in turn.
LIMIT_ZOOMS = (0.5, 0.2, 0.05)


@dataclass(frozen=True)
class Limits(Actuator):
    """In the input's units, and the rate in those a second."""

    low: float = -math.inf
    high: float = math.inf
    rate: float = math.inf

    def applied(self, data: Dataset) -> Floats:
        """What gets through of the first input, by slot."""
        parts = []
        for stretch in data.stretches:
            u = np.clip(bridge(stretch.op), self.low, self.high)
            limit(u, self.rate * data.sample_time)
            parts.append(block_means(u - u[0], data.stride))
        return np.asarray(np.concatenate(parts) / data.u_scale[0])


def through_limits(direct: Fit, travel: Range) -> tuple[Fit, Limits] | None:
    """A first-order fit with the best limits ahead of it, if the errors hint at any."""
    data, (form, *_), u = direct.data, direct.forms, direct.data.samples
    low, span = float(u.min()), float(np.ptp(u))
    # Between two levels, a clamp is only a gain, and a rate limit only a lag.
    if not np.std(np.minimum(u - low, low + span - u)) > CLAMPS[0] * span / 10:
        return None
    answer = (form.dead_time + form.lag + data.pace) * data.step
    tried = [Limits(rate=span / (share * answer)) for share in STROKES.tolist()]
    # A limit within the noise would only filter that.
    tried = [one for one in tried if one.rate * data.sample_time > noise_band(u) / 8]
    tried += [Limits(low=low + share * span) for share in CLAMPS]
    tried += [Limits(high=low + (1 - share) * span) for share in CLAMPS]
    tried += [Limits(*np.quantile(u, [share, 1 - share]).tolist()) for share in KICKS]
    if (low < travel[0] or low + span > travel[1]) and travel[0] < np.median(u) < travel[1]:
        tried.append(Limits(*travel))
    # Any limit gains by cutting off noise that never reached the plant, so it must do more.
    calm = median_filter(data.u[0], 2 * data.pace + 7, mode="nearest")
    shares, gains = _promise(direct, [calm, *(one.applied(data) for one in tried)])
    noise_gain, gains = gains[0] * (shares[0] > 0), (gains * (shares > 0))[1:]
    if not gains.max() > PROMISING_DEVIANCE + noise_gain:
        return None
    starts = {tried[int(gains.argmax())], *(one for one in tried if one == Limits(*travel))}
    fits = ((searched_afresh(direct.with_input(one.applied(data))).best, one) for one in starts)
    best, limits = min(fits, key=lambda trial: trial[0].variance)
    for zoom in LIMIT_ZOOMS:
        nearby = _around(limits, zoom, low, span)
        shares, gains = _promise(best, [one.applied(data) for one in nearby])
        # A limit is there in full or not at all, so each is judged at a share of 1.
        limits = nearby[int(np.nan_to_num(gains * (2 - 1 / shares) / shares).argmax())]
        best = best.with_input(limits.applied(best.data)).with_own_noise().refined(4)
    is_resolved = (
        math.isinf(limits.rate) or span / limits.rate > FEWEST_ROWS * data.pace * data.step
    )
    return (best, limits) if is_resolved else None


def _around(limits: Limits, zoom: float, low: float, span: float) -> list[Limits]:
    steps, nearby = (zoom * np.linspace(-1, 1, 9)).tolist(), [limits]
    if math.isfinite(limits.rate):
        return [replace(limits, rate=limits.rate * math.exp(2 * step)) for step in steps]
    bottom, top = max(limits.low, low), min(limits.high, low + span)
    for step in (top - bottom) * np.array(steps) / 2:
        nearby.append(replace(limits, low=bottom + step if bottom + step > low else -math.inf))
        nearby.append(replace(limits, high=top + step if top + step < low + span else math.inf))
    return nearby


def _promise(fit: Fit, inputs: list[Floats]) -> tuple[Floats, Floats]:
    """How far towards each the fit would go, with its parameters free, and the deviance gained."""
    data, plant = fit.data, fit.jacobian[: fit.plant_size]
    changes = [fit.response(fit.forms[0], u - data.u[0]) for u in inputs]
    white = fit.sensitivity(np.array(changes))
    white -= white @ plant.T @ inverse(plant @ plant.T) @ plant
    crosses, energies = white @ fit.errors, np.einsum("ij,ij->i", white, white) + 1e-12
    return crosses / energies, crosses**2 / energies / fit.variance
