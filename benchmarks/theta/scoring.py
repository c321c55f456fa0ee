"""Following one stream, beside least squares with exponential weights."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from benchmarks.theta.streams import SAMPLES, Stream
from loopid import Loop

GIVEN = 0.99
FACTORS = (0.9, 0.95, 0.98, GIVEN, 0.995, 0.998, 0.999, 0.9995)
ENDS = np.arange(100, SAMPLES + 1, 100)
JUDGED = ENDS > SAMPLES // 2
BEFORE_REST = (ENDS > 500) & (ENDS <= 2000)


@dataclass(frozen=True)
class Score:
    """`ratio` is of RMS errors, to the yardstick's. The rest are shares of the judged readings."""

    ratio: float
    covered: float  # by two standard errors
    misleading: float  # off by a tenth and by five standard errors, and `good`
    false_alarms: float  # within a twentieth, and `poor`


def textbook(stream: Stream, factor: float) -> np.ndarray:
    """At each reading. A plant's yardstick is told its delay, and its pole for a prefilter."""
    x, y = stream.u, stream.y
    if not stream.is_static:
        x, y = np.column_stack([np.roll(y, 1), np.roll(x[:, 0], 3)]), np.append([np.nan] * 3, y[3:])
    if not stream.model:
        pole = 0.9
        x, y = (lfilter([1 - pole], [1, -pole], z - z[3], axis=0) for z in (x[3:], y[3:]))
        x, y = np.vstack([x[:3], x]), np.append([np.nan] * 100, y[97:])
    known = np.isfinite(y)
    rows = np.column_stack([x - x[-1], np.ones(SAMPLES), y - np.nanmean(y)])[known]
    sums = lfilter([1], [1, -factor], rows[:, :, None] * rows[:, None, :], axis=0)
    sums = sums[np.maximum(known.cumsum()[ENDS - 1] - 1, 0)]
    slopes = (np.linalg.pinv(sums[:, :-1, :-1]) @ sums[:, :-1, -1:])[:, :-1, 0]
    return slopes if stream.is_static else slopes[:, 1:] / (1 - slopes[:, :1])


def followed(stream: Stream, estimator: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gains, their standard errors and health's status, at each reading."""
    inputs = [f"x{j}" for j in range(stream.u.shape[1])]
    loop = Loop({"sample_time": 1, "inputs": inputs, "model": stream.model, "estimator": estimator})
    gains, errors, statuses = [], [], []
    for start, end, is_judged in zip([0, *ENDS], ENDS, JUDGED, strict=False):
        loop.update(u=dict(zip(inputs, stream.u[start:end].T, strict=True)), y=stream.y[start:end])
        model = loop.model()
        gains.append(model.theta[: len(inputs)] if stream.is_static else [model.dc_gain])
        errors.append(model.std[: len(inputs)] if stream.is_static else [model.dc_gain_std])
        statuses.append(loop.health().status if is_judged else "")
    return np.array(gains, float), np.array(errors, float), np.array(statuses)


def score(stream: Stream, forgetting: float | None) -> Score:
    """A learnt memory is held to the best factor in hindsight, and a given one to itself."""
    truth = stream.truth[ENDS - 1]

    def error(gains: np.ndarray, readings: np.ndarray = JUDGED) -> float:
        return float(np.sqrt(np.mean((gains - truth)[readings] ** 2)))

    gains, std, status = followed(stream, {"forgetting": forgetting})
    if stream.rests:
        yardstick = error(gains, BEFORE_REST)
    else:
        yardstick = min(
            error(textbook(stream, f)) for f in ([forgetting] if forgetting else FACTORS)
        )
    off = np.abs(gains - truth)
    is_sure_and_wrong = ((off > 0.1 * np.abs(truth)) & (off > 5 * std)).any(axis=1)
    is_right = (off < 0.05 * np.abs(truth)).all(axis=1)
    return Score(
        error(gains) / yardstick,
        float((off <= 2 * std)[JUDGED].mean()),
        float((is_sure_and_wrong & (status == "good"))[JUDGED].mean()),
        float((is_right & (status == "poor"))[JUDGED].mean()),
    )
