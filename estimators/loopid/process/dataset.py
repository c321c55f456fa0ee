"""Stretches of history, cleaned and laid end to end for a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from loopid.arrays import Floats, Ints, Mask
from loopid.health.symptoms.usable import usable_output
from loopid.history.record import Stretch
from loopid.history.signals import bridge
from loopid.process.forms import Form
from loopid.process.kernels import respond

# Each stretch costs unknowns for its level and state, so the shortest are not worth having.
SHORTEST = 10
MOST_STRETCHES = 24
# A value this many ranges from its neighbours' median is wild, even with screening off.
WILD_RANGES = 3.0
WILD_INPUT_RANGES = 30.0


@dataclass(frozen=True)
class Dataset:
    """Signals in units of their ranges, with time in slots of `step` seconds.

    The inputs run over every slot. The output is fitted at the `kept` ones only, its *rows*.
    """

    stretches: list[Stretch]
    step: float
    u: Floats  # input, slot
    output: Floats
    edges: Ints
    kept: Mask
    u_scale: Floats
    y_scale: float

    @cached_property
    def y(self) -> Floats:
        return self.output[self.kept]

    @cached_property
    def starts(self) -> Ints:
        """The first row of each stretch, and the number of rows."""
        return np.append(0, np.cumsum(self.kept))[self.edges]

    @cached_property
    def parts(self) -> list[slice]:
        """The rows of each stretch that has any."""
        return [slice(start, stop) for start, stop in pairwise(self.starts) if stop > start]

    @cached_property
    def age(self) -> Floats:
        """Slots since the first row of its stretch, for each row."""
        slots = np.flatnonzero(self.kept)
        return np.concatenate([slots[part] - slots[part.start] for part in self.parts]).astype(
            float
        )

    @cached_property
    def longest(self) -> int:
        return int(np.diff(self.edges).max())

    def joined(self, name: str) -> Floats:
        """`t`, `sp` or `auto` over every slot."""
        return np.concatenate([getattr(stretch, name) for stretch in self.stretches])

    def respond(self, form: Form, index: int, out: Floats) -> None:
        """Write the rows' response to one input."""
        u = self.u[index]
        if form.blur:
            u = np.empty(len(u))
            respond(0, *form.blurring(), self.u[index], self.edges, np.ones(len(u), bool), u)
        respond(*form.sampled(), u, self.edges, self.kept, out)

    def without_starts(self, slots: int) -> "Dataset":
        """Leave out the rows that answer to inputs from before their stretch."""
        kept = self.kept.copy()
        for start, stop in pairwise(self.edges):
            kept[start : start + min(slots, (stop - start) // 2)] = False
        return replace(self, kept=kept) if kept.sum() >= SHORTEST else self

    def in_slots(self, form: Form) -> Form:
        """A model in seconds, with its times in slots. Its gain is left to be fitted."""
        return form.but(lag=form.lag / self.step, lead=0.0, dead_time=form.dead_time / self.step)

    def in_units(self, form: Form, index: int) -> tuple[Form, Floats]:
        """The model in seconds and engineering units, and the factor on each parameter."""
        gain = self.y_scale / self.u_scale[index] / (self.step if form.integrates else 1.0)
        factors = np.array([gain, self.step, 1.0, self.step, self.step])
        return Form(form.kind, *(form.vector() * factors).tolist()), factors


def prepare(stretches: list[Stretch], step: float) -> Dataset | None:
    """None if there is next to nothing to fit."""
    cleaned = [replace(stretch, y=usable_output(stretch)) for stretch in stretches]
    cleaned = [s for s in cleaned if np.isfinite(s.y).sum() >= SHORTEST][-MOST_STRETCHES:]
    if not cleaned:
        return None
    edges = np.cumsum([0, *map(len, cleaned)])
    y = _tamed(np.concatenate([stretch.y for stretch in cleaned]))
    u = np.concatenate([bridge(stretch.u) for stretch in cleaned]).T
    u = np.array([bridge(_tamed(column, WILD_INPUT_RANGES)) for column in u])
    u_scale, y_scale = np.ptp(u, axis=1), float(np.nanmax(y) - np.nanmin(y)) or 1.0
    u_scale[u_scale == 0] = 1.0
    for start, stop in pairwise(edges):
        y[start:stop] -= bridge(y[start:stop])[0]
    u = np.ascontiguousarray((u - u[:, :1]) / u_scale[:, None])
    return Dataset(cleaned, step, u, y / y_scale, edges, np.isfinite(y), u_scale, y_scale)


def _tamed(values: Floats, ranges: float = WILD_RANGES) -> Floats:
    usual = median_filter(bridge(values), 5, mode="mirror")
    size = np.ptp(usual)
    return np.where(np.abs(values - usual) > ranges * size, np.nan, values) if size else values
