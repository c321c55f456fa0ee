"""Subspace identification, after Van Overschee and De Moor's N4SID (1994).

The oblique projection of the future outputs on the past gives the states, and a regression on
those gives A and C. B, D and the initial states then minimise the error of a simulation. Like
every method of its family, it is biased in closed loop.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_are

from loopid.arrays import Floats
from loopid.batch.options import Subspace
from loopid.batch.record import Record, unbroken
from loopid.batch.solving import ZERO_GUARD, percent
from loopid.errors import InputError
from loopid.reports.batch import SubspaceFit
from loopid.signals.series import runs

# Rows that are factored at a time, so that the Hankel matrix is never held whole.
CHUNK = 4096
# Of the Hankel matrix. The time to factor it grows with their square.
MOST_COLUMNS = 1200
# The highest order that is chosen unasked. Gaps among later singular values are mostly noise.
HIGHEST_CHOSEN = 10
# Directions of the scaled data weaker than this share of the strongest are rounding.
RANK = 1e-10
# An unstable pole is mirrored, and none is left nearer to the unit circle than this.
RADIUS = 0.99999


def subspace(record: Record, options: Subspace | Mapping[str, Any] | None = None) -> SubspaceFit:
    """A state-space model with several inputs and outputs, by the subspace method N4SID.

    It needs no structure and no first guess. It is biased under feedback, and always gives a
    stable model, so it does not suit an integrator.

    Args:
        record: The samples, with at least one input. Their means are removed here.
        options: A `Subspace`, or a mapping of its fields. Left out, the order is taken at the
            widest gap in the singular values, up to 10.

    Returns:
        The discrete matrices, the singular values, the gains, and the fit of a simulation.

    Raises:
        InputError: If there is no input, a signal has not moved, or the horizon is too long for
            the record or too short for the order.
        pydantic.ValidationError: If the options are not valid.

    Example:
        One input drives two outputs, with gains of 2 and −1:

        >>> from scipy.signal import lfilter
        >>> u = np.random.default_rng(0).normal(size=400)
        >>> y = {"top": lfilter([0, 0.4], [1, -0.8], u), "base": lfilter([0, -0.5], [1, -0.5], u)}
        >>> fit = subspace(Record(u=u, y=y), {"horizon": 5})
        >>> fit.order, np.round(fit.dc_gain, 3).tolist()
        (2, [[2.0], [-1.0]])
    """
    options = Subspace.model_validate(options or {})
    m, p, horizon = len(record.inputs), len(record.outputs), options.horizon
    parts, means, scales = _scaled(record, horizon)
    if (options.order or 1) > (horizon - 1) * p:
        raise InputError("order", f"can be at most {(horizon - 1) * p} with this horizon")
    # The rows of this triangle have the same products as the columns of the block Hankel matrix.
    square = _triangle(_windows(parts, 2 * horizon))[1:, 1:].reshape(-1, 2 * horizon, m + p)
    directions, singular, _ = np.linalg.svd(_oblique(square, m, horizon).T, full_matrices=False)
    gaps = -np.diff(np.log(np.maximum(singular, RANK * singular[0] + ZERO_GUARD)))
    n = options.order or 1 + int(gaps[: min(HIGHEST_CHOSEN, (horizon - 1) * p)].argmax())
    observed = directions[:, :n] * np.sqrt(singular[:n])
    now = _oblique(square, m, horizon) @ np.linalg.pinv(observed).T
    later = _oblique(square, m, horizon + 1) @ np.linalg.pinv(observed[:-p]).T
    causes = np.hstack([now, square[:, horizon, :m]])
    effects = np.hstack([later, square[:, horizon, m:]])
    system = np.asarray(np.linalg.lstsq(causes, effects, rcond=RANK)[0], float)
    a, c = _stable(system[:n, :n].T), system[:n, n:].T
    b, d, level, errors = _forcing(a, c, parts, m, options.feedthrough)
    k = _kalman_gain(a, c, effects - causes @ system)
    y, (u_scale, y_scale) = np.vstack(parts)[:, m:], (scales[:m], scales[m:, None])
    b, c, d = b / u_scale, c * y_scale, d * y_scale / u_scale
    return SubspaceFit(
        inputs=record.inputs,
        outputs=record.outputs,
        sample_time=record.sample_time,
        order=n,
        singular_values=singular[: 3 * HIGHEST_CHOSEN].tolist(),
        a=a.tolist(),
        b=b.tolist(),
        c=c.tolist(),
        d=d.tolist(),
        k=None if k is None else (k / y_scale.T).tolist(),
        u_mean=means[:m].tolist(),
        y_mean=(means[m:] + level * scales[m:]).tolist(),
        dc_gain=(c @ np.linalg.solve(np.eye(n) - a, b) + d).tolist(),
        fit={name: percent(y[:, i], errors[:, i]) for i, name in enumerate(record.outputs)},
    )


def _scaled(record: Record, horizon: int) -> tuple[list[Floats], Floats, Floats]:
    """Each whole run of [u y] with zero mean and unit variance, and those means and deviations."""
    table = np.hstack([record.u, record.y])
    if not record.inputs:
        raise InputError("u", "is required")
    if (width := 2 * horizon * table.shape[1]) > MOST_COLUMNS:
        raise InputError("horizon", f"can be at most {MOST_COLUMNS // 2 // table.shape[1]} here")
    parts = [
        table[part][start:stop]
        for part in unbroken(record)
        for start, stop in runs(np.isfinite(table[part].sum(axis=1)))
        if stop - start >= 2 * horizon
    ]
    if (count := sum(len(part) + 1 - 2 * horizon for part in parts)) < width:
        raise InputError("horizon", f"needs {width} whole windows, not {count}: lower it")
    means, scales = np.vstack(parts).mean(axis=0), np.vstack(parts).std(axis=0)
    if not scales.all():
        name = [*record.inputs, *record.outputs][int(scales.argmin())]
        raise InputError("u" if name in record.inputs else "y", f"{name} has not moved")
    return [(part - means) / scales for part in parts], means, scales


def _windows(parts: list[Floats], length: int) -> Iterator[Floats]:
    """Rows of the Hankel matrix behind a constant, which takes up the operating point."""
    for part in parts:
        view = sliding_window_view(part, length, axis=0).transpose(0, 2, 1)
        for start in range(0, len(view), CHUNK):
            rows = view[start : start + CHUNK]
            yield np.column_stack([np.ones(len(rows)), rows.reshape(len(rows), -1)])


def _triangle(chunks: Iterator[Floats]) -> Floats:
    """R of the QR factors of the chunks, one below the other."""
    square: list[Floats] = []
    for chunk in chunks:
        square = [np.asarray(np.linalg.qr(np.vstack([*square, chunk]), mode="r"))]
    return square[0]


def _oblique(square: Floats, m: int, past: int) -> Floats:
    """The part of the future outputs that the past explains, beside the future inputs."""
    known, future = square[:, :past].reshape(len(square), -1), square[:, past:]
    causes = np.hstack([known, future[..., :m].reshape(len(square), -1)])
    weights = np.linalg.lstsq(causes, future[..., m:].reshape(len(square), -1), rcond=RANK)[0]
    return np.asarray(known @ weights[: known.shape[1]])


def _stable(a: Floats) -> Floats:
    poles, modes = np.linalg.eig(a)
    sizes = np.abs(poles) + ZERO_GUARD
    if sizes.max() <= RADIUS:
        return a
    moved = poles / sizes * np.minimum(np.minimum(sizes, 1 / sizes), RADIUS)
    return np.asarray(((modes * moved) @ np.linalg.pinv(modes)).real)


def _forcing(
    a: Floats, c: Floats, parts: list[Floats], m: int, feedthrough: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """B, D, the outputs' level, and the errors of the simulation."""
    n, p = len(a), len(c)

    def rows(part: Floats) -> Iterator[Floats]:
        """For each sample and output: the slopes by the initial state, B, D and the level; y."""
        states = np.hstack([np.eye(n), np.zeros((n, n * m))])
        for start in range(0, len(part), CHUNK // p):
            block = part[start : start + CHUNK // p]
            pushes = np.einsum("tj,ik->tijk", block[:, :m], np.eye(n)).reshape(len(block), n, -1)
            slopes = np.empty((len(block), p, n + n * m))
            for t, push in enumerate(pushes):
                slopes[t], states = c @ states, a @ states
                states[:, n:] += push
            direct = np.column_stack([block[:, :m] * feedthrough, np.ones(len(block))])
            direct = np.einsum("tj,ik->tijk", direct, np.eye(p)).reshape(len(block), p, -1)
            yield np.concatenate([slopes, direct, block[:, m:, None]], axis=2).reshape(
                len(block) * p, -1
            )

    squares = [_triangle(rows(part)) for part in parts]
    rest = np.vstack([square[n:, n:] for square in squares])
    shared = np.linalg.lstsq(rest[:, :-1], rest[:, -1], rcond=RANK)[0]
    errors = []
    for part, square in zip(parts, squares, strict=True):
        start = np.linalg.lstsq(square[:n, :n], square[:n, n:] @ np.append(-shared, 1), RANK)[0]
        errors += [chunk @ np.concatenate([-start, -shared, [1]]) for chunk in rows(part)]
    b, d, level = np.split(shared, [n * m, (n + p) * m])
    d = d.reshape(m, p).T * feedthrough + 0.0
    return b.reshape(m, n).T, d, level, np.concatenate(errors).reshape(-1, p)


def _kalman_gain(a: Floats, c: Floats, residuals: Floats) -> Floats | None:
    n, noise = len(a), residuals.T @ residuals
    q, s, r = noise[:n, :n], noise[:n, n:], noise[n:, n:]
    try:
        p = solve_discrete_are(a.T, c.T, q, r, s=s)
        return np.asarray(np.linalg.solve(c @ p @ c.T + r, (a @ p @ c.T + s).T).T, float)
    except ValueError:  # data without noise
        return None
