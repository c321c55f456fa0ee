"""Taking samples one by one, and keeping the estimate after each."""

from collections.abc import Callable

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.engine.pool import Pool
from loopid.engine.snapshot import Snapshot
from loopid.engine.stepper import Stepper
from loopid.engine.table import gains_of
from loopid.models.quick import QuickKind
from loopid.recursive.estimator import LATEST, innovations, is_known
from loopid.recursive.readout import Detail, Estimates
from loopid.reports.filtered import Filtered
from loopid.specs.loop import LoopSpec

# θ and its standard errors for some of the rows, which all have these names.
_Part = tuple[list[str], Mask, Floats, Floats]


def filtered(spec: LoopSpec, pool: Pool, stepper: Stepper, table: Floats) -> Filtered:
    """Give a pool of one loop these checked samples."""
    kind, count = pool.shape.quick, len(table)
    keep, finish = _quick(kind, spec, pool, count) if kind else _slow(spec, pool, count)
    latest = np.full((count, len(LATEST)), np.nan).view([(name, float) for name in LATEST])[:, 0]
    state, clock = pool.arrays["estimator"][list(LATEST)], pool.arrays["clock"]["latest"].data
    accepted = np.zeros(count, bool)
    # A sample may wait for the next few, so a step finds its row by its time.
    waiting: dict[float, int] = {}
    for index, sample in enumerate(table.tolist()):
        before = clock[0]
        stepper.write(*sample)
        for t in stepper.steps():
            latest[waiting.pop(t, index)] = state[0]
        accepted[index] = stepper.accepted
        if clock[0] != before and np.isnan(latest[index]["noise"]):
            waiting[clock[0]] = index
        keep(index)
    parts, gains = finish()
    names = Snapshot(spec, pool.copy(0)).recursive.theta_map.names
    theta, std = np.full((2, count, len(names)), np.nan)
    for own, rows, values, deviations in parts:
        if set(own) <= set(names):
            spread = np.zeros((2, len(values), len(names)))
            spread[:, :, [names.index(name) for name in own]] = values, deviations
            theta[rows], std[rows] = spread
    dc_gain = gains if len(spec.inputs) > 1 else gains[:, 0]
    prediction, innovation, deviation = innovations(latest)
    return Filtered(names, prediction, innovation, deviation, theta, std, dc_gain, accepted)


def _quick(
    kind: QuickKind, spec: LoopSpec, pool: Pool, count: int
) -> tuple[Callable[[int], None], Callable[[], tuple[list[_Part], Floats]]]:
    """A call that keeps the estimate as a row, and one that then gives all the rows."""
    layout = Estimates.layout(kind.maps, kind.choices(pool.arrays), Detail.DIAGONAL)
    one, kept = np.zeros(1, layout), np.zeros(count, layout)
    read = kind.reader(pool.arrays, Estimates.of(one))
    source, target = one.view(np.uint8).data, kept.view(np.uint8).data

    def keep(index: int) -> None:
        read()
        target[index * layout.itemsize : (index + 1) * layout.itemsize] = source

    def finish() -> tuple[list[_Part], Floats]:
        found, parts = Estimates.of(kept), []
        with np.errstate(all="ignore"):
            std = np.sqrt(found.noise_variance[:, None] * found.diagonal)
        for order in np.unique(found.orders).tolist():
            names = kind.theta_map_of(order, spec.inputs).names
            rows = (found.orders == order) & (found.is_known > 0)
            parts.append((names, rows, found.theta[rows, : len(names)], std[rows, : len(names)]))
        gains = gains_of(kind, spec, found)
        gains[found.is_known == 0] = np.nan
        return parts, gains

    return keep, finish


def _slow(
    spec: LoopSpec, pool: Pool, count: int
) -> tuple[Callable[[int], None], Callable[[], tuple[list[_Part], Floats]]]:
    """The same for any kind, from a snapshot at each sample."""
    names = Snapshot(spec, pool.copy(0)).recursive.theta_map.names
    theta, std = np.full((2, count, len(names)), np.nan)
    gains = np.full((count, len(spec.inputs)), np.nan)

    def keep(index: int) -> None:
        snapshot = Snapshot(spec, pool.copy(0))
        if is_known(snapshot.row):
            theta[index], std[index] = snapshot.recursive.theta, snapshot.std
            gains[index] = snapshot.gains()[0]

    return keep, lambda: ([(names, np.ones(count, bool), theta, std)], gains)
