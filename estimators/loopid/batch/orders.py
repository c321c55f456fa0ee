"""A table of ARX orders and delays, all fitted to the same samples."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from loopid.arrays import Floats
from loopid.batch.options import OrderSearch
from loopid.batch.record import Record, lagged, unbroken
from loopid.batch.regression import gains
from loopid.batch.solving import criteria, percent
from loopid.errors import InputError
from loopid.models.polynomial import Polynomials
from loopid.models.theta_map import ThetaMap
from loopid.reports.batch import OrderRow
from loopid.reports.health import Fit
from loopid.signals.stretch import Stretch
from loopid.specs.linear import Arx

# For each pair of orders: the best delay, and enough runners-up to show how clear the choice is.
DELAYS_SHOWN = 3
# Lagged signals. The products of every pair are summed, so the cost grows with their square.
MOST_COLUMNS = 520
# Samples whose lags are laid out at a time, which bounds the memory.
CHUNK = 4096
# With fewer samples for each parameter, the largest model would fit the noise.
SAMPLES_PER_PARAMETER = 3
# Stands for the sum of squares of a signal that never moves, which would scale by zero.
LEAST_VARIATION = 1e-200
# Sums of products cannot show a fit closer than this share of the output's variance.
RESOLUTION = 1e-13


class _Sums:
    """Of the products of y, its past and the inputs' past, about their means."""

    def __init__(self, record: Record, options: OrderSearch) -> None:
        self._order, self._span = options.max_order, options.max_delay + options.max_order - 1
        taps = [(0, lag) for lag in range(1 + self._order)]
        taps += [(1 + j, 1 + lag) for j in range(len(record.inputs)) for lag in range(self._span)]
        if len(taps) > MOST_COLUMNS:
            most = (MOST_COLUMNS - 1 - self._order) // len(record.inputs) - self._order + 1
            raise InputError("max_delay", f"can be at most {most} with that many inputs")
        origin, total = None, np.zeros((len(taps) + 1, len(taps) + 1))
        for start in range(0, len(record), CHUNK):
            rows = np.column_stack(
                [lagged(record, *tap, slice(start, start + CHUNK)) for tap in taps]
            )
            if len(rows := rows[np.isfinite(rows.sum(axis=1))]):
                origin = rows[0] if origin is None else origin
                rows = np.column_stack([rows - origin, np.ones(len(rows))])
                total += rows.T @ rows
        self.count = int(total[-1, -1])
        needed = SAMPLES_PER_PARAMETER * self._order * (1 + len(record.inputs))
        if origin is None or self.count < needed:
            cause = f"has {self.count} samples to fit after the longest delay, and needs {needed}"
            raise InputError("y", f"{cause}: lower max_delay or max_order")
        shift = total[-1, :-1] / self.count
        self._means = origin + shift
        self._gram = total[:-1, :-1] - self.count * np.outer(shift, shift)
        self._scales = np.sqrt(np.maximum(self._gram.diagonal(), LEAST_VARIATION))
        self._gram = self._gram / np.outer(self._scales, self._scales)

    def fit(self, na: int, nb: int, nk: list[int]) -> tuple[float, Floats]:
        """The squared error, and θ."""
        first = [self._order + j * self._span + delay for j, delay in enumerate(nk)]
        used = np.array([*range(1, 1 + na), *(start + i for start in first for i in range(nb))])
        normal = self._gram[used[:, None], used] + RESOLUTION * np.eye(len(used))
        slopes = np.linalg.solve(normal, self._gram[0, used])
        squares = max(1 - slopes @ self._gram[0, used], RESOLUTION) * self._scales[0] ** 2
        slopes *= self._scales[0] / self._scales[used]
        offset = self._means[0] - slopes @ self._means[used]
        return float(squares), np.concatenate([-slopes[:na], slopes[na:], [offset]])


def order_table(
    record: Record, options: OrderSearch | Mapping[str, Any] | None = None
) -> list[OrderRow]:
    """Compare ARX models of many orders and delays, to choose `na`, `nb` and `nk`.

    Sensor noise makes the criteria favour orders above the plant's, so look at the held-out fit of
    a simulation too.

    Args:
        record: The samples, with one output and at least one input.
        options: An `OrderSearch`, or a mapping of its fields. Left out, orders up to 4 and delays
            up to 20 samples are tried, and the last 30 % of the record is held out.

    Returns:
        A row for each of the three best delays of each `na` and `nb`, lowest BIC first. A row's
        `model` can go to `least_squares`, or into a loop's spec.

    Raises:
        InputError: If there is no input or more than one output, or if the search is too wide for
            the number of samples or of inputs.
        pydantic.ValidationError: If the options are not valid.

    Example:
        >>> from scipy.signal import lfilter
        >>> u = np.random.default_rng(0).normal(size=400)
        >>> best = order_table(Record(u=u, y=lfilter([0, 0, 0, 0.4], [1, -0.8], u)))[0].model
        >>> best.na, best.nb, best.nk
        (1, 1, 3)
    """
    options = OrderSearch.model_validate(options or {})
    if not record.inputs:
        raise InputError("u", "is required")
    cut = round(len(record) * (1 - options.held_out))
    sums, rest, rows = _Sums(record[:cut], options), record[cut:], []
    for na, nb in itertools.product(range(1, options.max_order + 1), repeat=2):
        for nk in _best_delays(sums, na, nb, len(record.inputs), options.max_delay):
            squares, theta = sums.fit(na, nb, nk)
            model = Arx(na=na, nb=nb, nk=nk if len(nk) > 1 else nk[0])
            rows.append(
                OrderRow(
                    model=model,
                    held_out=held_out_fit(rest, model, theta),
                    dc_gain=gains(model, record.inputs, theta),
                    **criteria(squares, sums.count, len(theta)),
                )
            )
    return sorted(rows, key=lambda row: row.bic or 0.0)


def held_out_fit(record: Record, model: Arx, theta: Floats) -> Fit:
    theta_map = ThetaMap.reordered(model, [], np.arange(0))
    linear, y = Polynomials.of(theta_map, theta, len(record.inputs)), record.y[:, 0]
    errors, misses = np.full((2, len(record)), np.nan)
    for part in unbroken(record):
        stretch = Stretch(record.t[part], record.u[part], y[part], y[part], y[part])
        errors[part], misses[part] = linear.errors(stretch), y[part] - linear.simulate(stretch)
    return Fit(one_step=percent(y, errors), simulation=percent(y, misses))


def _best_delays(sums: _Sums, na: int, nb: int, inputs: int, longest: int) -> list[list[int]]:
    """Each input's in turn, ending with the first, whose runners-up are given too."""
    ranked = [[1] * inputs]
    for index in [*range(inputs), *range(inputs - 2, -1, -1)]:
        best = ranked[0]
        trials = [[*best[:index], delay, *best[index + 1 :]] for delay in range(1, longest + 1)]
        ranked = sorted(trials, key=lambda nk: sums.fit(na, nb, nk)[0])
    return ranked[:DELAYS_SHOWN]
