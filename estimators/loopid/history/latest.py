"""The latest retained samples, for a chart."""

import numpy as np

from loopid.arrays import Floats
from loopid.reports.curves import Signals, checked_points
from loopid.signals.stretch import Stretch


def latest_signals(history: list[Stretch], inputs: list[str], points: int) -> Signals:
    """The last `points` slots of the history, with a point of nulls between two stretches."""
    checked_points(points)
    if not history:
        return Signals(u={name: [] for name in inputs})
    tables: list[Floats] = []
    for stretch in history:
        table = np.column_stack([stretch.t, stretch.y, stretch.sp, stretch.auto, stretch.u])
        if tables:
            gap = np.full((1, table.shape[1]), np.nan)
            gap[0, 0] = (tables[-1][-1, 0] + stretch.t[0]) / 2
            tables.append(gap)
        tables.append(table)
    t, y, sp, auto, *u = np.concatenate(tables)[-points:].T.tolist()
    modes = [mode > 0 if mode >= 0 else None for mode in auto]
    return Signals(t=t, u=dict(zip(inputs, u, strict=True)), y=y, sp=sp, auto=modes)
