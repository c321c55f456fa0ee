"""The main figures of many loops' recursive models, as plain lists with an entry for each loop."""

from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.engine.pool import Pool
from loopid.engine.snapshot import Snapshot
from loopid.models.quick import QuickKind
from loopid.recursive.estimator import innovations
from loopid.recursive.readout import Detail, Estimates
from loopid.specs.loop import LoopSpec


class Table(NamedTuple):
    """As in a model's report. What is unknown may be None, NaN or infinite.

    `nk` is None for a kind without delays. The last three are of the latest sample: the prediction
    of its y, made before that was seen; y less the prediction; and the deviation expected of that.
    """

    names: list[list[str]]
    theta: list[list[Any]]
    std: list[list[Any]]
    p_diagonal: list[list[Any]]
    dc_gain: list[Any]
    nk: list[Any]
    prediction: list[Any]
    innovation: list[Any]
    innovation_std: list[Any]


def table_of_snapshots(snapshots: list[Snapshot]) -> Table:
    table = Table(*([] for _ in Table._fields))
    for snapshot in snapshots:
        model = snapshot.model()
        figures = model.names, model.theta, model.std, snapshot.p.diagonal().tolist(), model.dc_gain
        latest = innovations(snapshot.row["estimator"]).tolist()
        row = *figures, getattr(model.model, "nk", None), *latest
        for column, figure in zip(table, row, strict=True):
            column.append(figure)
    return table


def table_of_pool(pool: Pool, spec: LoopSpec, rows: Ints) -> Table | None:
    """The same in one pass, or None if the kind has no quick way. `spec` gives the structure."""
    if (kind := pool.shape.quick) is None:
        return None
    found = kind.estimates(pool.arrays, rows, Detail.DIAGONAL)
    state, variance = pool.arrays["estimator"].take(rows), found.noise_variance
    with np.errstate(all="ignore"):
        std = np.sqrt(variance[:, None] * found.diagonal)
        scale = np.where((state["is_absolute"] > 0) & (variance > 0), variance, 1.0)
        parts = found.theta, std, found.diagonal * scale[:, None]
    theta, deviations, p = (_cut(part, found.sizes) for part in parts)
    names = {o: kind.theta_map_of(o, spec.inputs).names for o in set(found.orders.tolist())}
    gains, delays = gains_of(kind, spec, found), kind.delays(found)
    by_input = gains[:, 0].tolist()
    if len(spec.inputs) > 1:
        by_input = [dict(zip(spec.inputs, row, strict=True)) for row in gains.tolist()]
    nk = [getattr(spec.model, "nk", None)] * len(rows)
    if delays is not None:
        nk = (delays if len(spec.inputs) > 1 else delays[:, 0]).tolist()
    by_loop = [names[order] for order in found.orders.tolist()]
    return Table(by_loop, theta, deviations, p, by_input, nk, *innovations(state).tolist())


def gains_of(kind: QuickKind, spec: LoopSpec, found: Estimates) -> Floats:
    """B(1)/A(1), by loop and input."""
    gains = np.full((len(found.sizes), len(spec.inputs)), np.nan)
    for order in np.unique(found.orders).tolist() if spec.model.has_inputs else ():
        theta_map, chosen = kind.theta_map_of(order, spec.inputs), found.orders == order
        size = len(theta_map.names)
        with np.errstate(all="ignore"):
            sums = found.theta[chosen, :size] @ kind.sum_slopes(theta_map, np.empty(size)).T
            gains[chosen] = sums[:, 1:] / (1 + sums[:, :1])
    gains[np.isnan(found.noise_variance) & (found.is_known == 0)] = np.nan
    return gains


def _cut(padded: Floats, sizes: Ints) -> list[list[Any]]:
    """Each row as a list of its own size, without making a float of the padding."""
    rows = {size: iter(padded[sizes == size, :size].tolist()) for size in set(sizes.tolist())}
    return [next(rows[size]) for size in sizes.tolist()]
