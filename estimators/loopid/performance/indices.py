"""The figures of control: time in manual and at a limit, error, travel, and the Harris index."""

import math

import numpy as np
from scipy.linalg import solve_toeplitz

from loopid.arrays import Floats
from loopid.faults.cycle import autocorrelation
from loopid.reports.performance import Indices
from loopid.signals.series import ROUNDING, bridge, count_reversals
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.days import HOUR

# Past errors from which the part that control could have removed is predicted.
HARRIS_TERMS = 30
# Samples needed for each of those, and for each sample of dead time.
HARRIS_SAMPLES = 10


def indices_of(window: Stretch) -> Indices:
    known, manual, u = window.known, window.where(Doing.MANUAL), bridge(window.op)
    if not (count := np.count_nonzero(known)):
        return Indices()
    hours, rounding = count * window.step / HOUR, ROUNDING / 2 * np.ptp(u)
    error, moves = window.error[known & ~manual & ~window.where(Doing.DOWN)], np.abs(np.diff(u))
    return Indices(
        hours=hours,
        manual_share=np.count_nonzero(manual & known) / count,
        saturated_share=np.count_nonzero(window.where(Doing.LIMITED) & known) / count,
        mean_error=float(error.mean()) if len(error) and window.has_setpoint else None,
        mean_absolute_error=float(np.abs(error).mean()) if len(error) else None,
        rms_error=math.sqrt(error @ error / len(error)) if len(error) else None,
        travel_per_hour=float(moves[moves > rounding].sum()) / hours,
        reversals_per_hour=count_reversals(u, rounding) / hours,
    )


def harris_index(error: Floats, delay: int) -> float | None:
    """The share of the error's mean square that no controller could remove (Harris, 1989).

    That is the part which cannot be predicted `delay` samples ahead. Under a long delay the past
    errors are spaced out, so that they still cover the loop's response.
    """
    stride = max(delay // 4, 1)
    if len(error) < HARRIS_SAMPLES * max(HARRIS_TERMS, delay) or not error.any():
        return None
    correlation = autocorrelation(error)
    correlation *= 1 - np.arange(len(correlation)) / len(error)
    lags = stride * np.arange(min(HARRIS_TERMS, (len(correlation) - delay) // stride))
    # A little white noise keeps the equations solvable for a pure sinusoid.
    among, ahead = correlation[lags] + 1e-9 * (lags == 0), correlation[delay + lags]
    return float(np.clip(1 - ahead @ solve_toeplitz(among, ahead), 0, 1))
