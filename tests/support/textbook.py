"""The textbook's filters, in exact arithmetic, so that no size of a regressor can trouble them."""

from decimal import Decimal, localcontext

import numpy as np

DIGITS = 80


def exactly(values):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(values, float))


def covariance_filter(phi, y, theta, p, *, forgetting=1.0, walk=0.0, noise=1.0, slots=None):
    """θ, P, the prediction and its variance after each sample, by the covariance form.

    With `walk` it is a Kalman filter, and otherwise RLS. `slots` is the time before each sample.
    """
    with localcontext(prec=DIGITS):
        theta, p, rows = exactly(theta), exactly(p), []
        walk = np.diag(exactly(np.broadcast_to(walk, len(theta))))
        for k, regressor in enumerate(exactly(phi)):
            p = p + walk * (1 if slots is None else int(slots[k]))
            p = p / Decimal(forgetting) if np.isfinite(y[k]) else p
            prediction, variance = regressor @ theta, Decimal(noise) + regressor @ p @ regressor
            if np.isfinite(y[k]):
                gain = p @ regressor / variance
                theta = theta + gain * (Decimal(y[k]) - prediction)
                p = p - np.outer(gain, gain) * variance
            rows.append((theta, p, prediction, variance))
    return [np.array(column, dtype=float) for column in zip(*rows, strict=True)]


def weighted(phi, y, forgetting=1.0):
    """Least squares with exponential weights, over the rows that have a y."""
    known = np.isfinite(y)
    root = np.sqrt(forgetting ** np.arange(known.sum())[::-1])
    rows = phi[known] * root[:, None]
    sizes = np.linalg.norm(rows, axis=0)
    return np.linalg.lstsq(rows / sizes, y[known] * root)[0] / sizes
