"""A window's signals in brief, on a grid of time that all loops share."""

import math

import numpy as np

from loopid.arrays import Floats
from loopid.reports.performance import Trend
from loopid.signals.series import spread
from loopid.signals.stretch import Stretch

# A trend has at most this many steps, and covers the whole window if it can.
MOST_STEPS = 192
# It is made shorter where that would leave fewer steps than this in a period of the loop's cycle.
STEPS_PER_PERIOD = 5


def trend_of(window: Stretch, period: float | None) -> Trend | None:
    step = 2.0 ** math.ceil(math.log2(window.step * max(len(window) / MOST_STEPS, 1)))
    while period and step > max(period / STEPS_PER_PERIOD, 2 * window.step):
        step /= 2
    first = math.ceil(window.t[0] / step)
    last = math.floor((window.t[0] + len(window) * window.step) / step)
    first = max(first, last - MOST_STEPS)
    if last <= first:
        return None
    times = np.arange(last - first + 1) * step + (first * step - window.t[0])
    edges = np.clip(np.ceil(times / window.step - 1e-6), 0, len(window)).astype(int)

    def means(signal: Floats) -> list[float | None]:
        known = np.isfinite(signal)
        sums, counts = (
            np.diff(np.append(0.0, np.cumsum(part))[edges])
            for part in (np.where(known, signal, 0.0), known)
        )
        if not (extent := spread(values := sums / counts)):
            return []
        # Three figures of its range, to keep it small.
        rounded = values.round(3 - math.floor(math.log10(extent)))
        return [value if math.isfinite(value) else None for value in rounded.tolist()]

    return Trend(
        start=first * step, step=step, sp=means(window.sp), y=means(window.y), u=means(window.op)
    )
