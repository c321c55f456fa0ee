"""Stretches of history, averaged down to the plant's pace and laid end to end for a fit.

There are two grids. The model is simulated on *slots*, each of one sample or the mean of a few. It
is compared with the output on *rows*, each the mean of `pace` slots. Averaging the model just as
the measurement is averaged keeps a move's timing exact, whatever the rate of the log.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from loopid.arrays import Floats, Ints, Mask
from loopid.process.data.kernels import respond
from loopid.signals.series import ROUNDING, block_means, bridge, count_reversals
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.modes import HELD
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form

# Each stretch costs unknowns for its level and state, so one of fewer rows is not worth having.
FEWEST_ROWS = 8
# Of more stretches than this, the oldest are left out: each adds a fixed cost to every trial.
MOST_STRETCHES = 100
# Slots to a row, once a row is long enough to be split so. Then a slot blurs a move by no more
# than 1 % of the response time.
SLOTS_PER_ROW = 4
# An input that travels this share of its range between reversals is moved on purpose. A controller
# behind a coarse converter also holds still, but flickers to and fro.
DELIBERATE_SWING = 0.15


@dataclass(frozen=True)
class Dataset:
    """Signals by slot, in units of their ranges. Each stretch's inputs start from zero."""

    stretches: list[Stretch]
    sample_time: float
    stride: int  # samples in a slot
    pace: int  # slots in a row
    edges: Ints  # the first slot of each stretch, and the number of slots
    u: Floats  # by input and slot
    output: Floats  # NaN where there is no measurement to fit
    u_scale: Floats
    y_scale: float

    @property
    def step(self) -> float:
        """The seconds in a slot."""
        return self.sample_time * self.stride

    @property
    def samples_per_row(self) -> int:
        return self.stride * self.pace

    @cached_property
    def kept(self) -> Mask:
        """For each block of `pace` slots, whether it has a measurement, and so is a row."""
        return np.asarray(self._counts > 0)

    @cached_property
    def y(self) -> Floats:
        """The output, by row."""
        return block_means(self.output, self.pace)[self.kept]

    @cached_property
    def starts(self) -> Ints:
        """The first row of each stretch, and the number of rows."""
        return np.append(0, np.cumsum(self.kept))[self.edges // self.pace]

    @cached_property
    def parts(self) -> list[slice]:
        """The rows of each stretch that has any."""
        return [slice(start, stop) for start, stop in pairwise(self.starts) if stop > start]

    @cached_property
    def age(self) -> Floats:
        """Blocks since the first row of its stretch, for each row."""
        blocks = np.flatnonzero(self.kept).astype(float)
        return np.concatenate([blocks[part] - blocks[part.start] for part in self.parts])

    @cached_property
    def longest(self) -> int:
        """The slots in the longest stretch."""
        return int(np.diff(self.edges).max())

    @cached_property
    def is_stepped(self) -> bool:
        """Whether the first input holds still between moves, as no running controller's does."""
        changes = np.concatenate([np.diff(bridge(stretch.u[:, 0])) for stretch in self.stretches])
        steps = changes[np.abs(changes) > ROUNDING * self.u_scale[0]] / self.u_scale[0]
        swings = 1 + count_reversals(np.cumsum(np.append(0.0, steps)))
        is_held = len(steps) < (1 - HELD) * len(changes)
        return bool(is_held and np.abs(steps).sum() / swings > DELIBERATE_SWING)

    def by_block(self, name: str) -> Floats:
        """`t` or `sp` in its raw units, for every block."""
        size = self.samples_per_row
        return np.concatenate([block_means(getattr(s, name), size) for s in self.stretches])

    def share_by_block(self, flags: Doing) -> Floats:
        """For how much of every block the loop had one of these flags."""
        return block_means(
            Stretch.joined(self.stretches).where(flags).astype(float), self.samples_per_row
        )

    def input_moves(self, index: int) -> Floats:
        """The change of one input into every block."""
        means = block_means(self.u[index], self.pace)
        moves, first = np.diff(means, prepend=0.0), self.edges[:-1] // self.pace
        moves[first] = means[first]
        return moves

    @cached_property
    def samples(self) -> Floats:
        """The first input as it was logged: at every sample, and in its own units."""
        return np.concatenate([bridge(stretch.u[:, 0]) for stretch in self.stretches])

    def raw_input(self, index: int) -> Floats:
        """One input by slot, in its own units."""
        origins = [bridge(stretch.u[:, index])[0] for stretch in self.stretches]
        starts = np.repeat(origins, np.diff(self.edges))
        return np.asarray(starts + self.u[index] * self.u_scale[index])

    def respond(self, form: Form, u: Floats, out: Floats) -> None:
        """Write the rows' response to an input that is given by slot."""
        if form.blur:
            sharp, u, every = u, np.empty(len(u)), np.ones(len(u))
            respond(0, *form.blurring(), sharp, self.edges, 1, every, u)
        respond(*form.sampled(), u, self.edges, self.pace, self._shares, out)

    def with_input(self, index: int, u: Floats) -> "Dataset":
        inputs = self.u.copy()
        inputs[index] = u
        return self.with_inputs(inputs)

    def with_inputs(self, inputs: Floats) -> "Dataset":
        changed = replace(self, u=inputs)
        changed.__dict__.update({**self.__dict__, "u": inputs})  # no cached value depends on u
        return changed

    def only(self, slots: Mask) -> "Dataset":
        """With the output fitted at these slots alone."""
        return replace(self, output=np.where(slots, self.output, np.nan))

    def without_starts(self, slots: float) -> "Dataset":
        """Leave out the rows that answer to inputs from before their stretch."""
        fitted = np.ones(len(self.output), bool)
        for start, stop in pairwise(self.edges):
            fitted[start : start + min(int(slots) + 1, (stop - start) // 4)] = False
        shorter = self.only(fitted)
        return shorter if len(shorter.y) >= FEWEST_ROWS else self

    def in_slots(self, form: Form) -> Form:
        """A model in seconds, with its times in slots. Its gain is left to be fitted."""
        dead_time = max(form.dead_time - self._centre, 0.0) / self.step
        return form.but(lag=form.lag / self.step, lead=0.0, dead_time=dead_time)

    def in_units(self, estimate: Estimate, index: int) -> Estimate:
        """In seconds and engineering units."""
        gain = self.y_scale / self.u_scale[index] / (self.step if estimate.form.integrates else 1)
        scaled = estimate.scaled(np.array([gain, self.step, 1.0, self.step, self.step]))
        dead_time = scaled.form.dead_time + 2 * estimate.form.blur * self.step + self._centre
        return replace(scaled, form=scaled.form.but(dead_time=dead_time))

    def form_in_units(self, form: Form, index: int) -> Form:
        return self.in_units(Estimate(form, np.zeros((5, 5))), index).form

    @property
    def _centre(self) -> float:
        """The seconds by which a slot's mean output is later than the slot's start."""
        return (self.stride - 1) / 2 * self.sample_time

    @cached_property
    def _counts(self) -> Ints:
        return np.asarray(np.isfinite(self.output).reshape(-1, self.pace).sum(axis=1))

    @cached_property
    def _shares(self) -> Floats:
        """The weight of each slot in its row's mean."""
        counts = np.repeat(np.maximum(self._counts, 1), self.pace)
        return np.asarray(np.isfinite(self.output) / counts)


def prepare(stretches: list[Stretch], sample_time: float, samples_per_row: int) -> Dataset | None:
    """None if there is next to nothing to fit."""
    stride = max(samples_per_row // SLOTS_PER_ROW, 1)
    pace = samples_per_row // stride
    size = stride * pace
    whole = [stretch[: len(stretch) // size * size] for stretch in stretches]
    enough = [s for s in whole if np.isfinite(block_means(s.y, size)).sum() >= FEWEST_ROWS]
    if not (enough := enough[-MOST_STRETCHES:]):
        return None
    inputs = [bridge(stretch.u) for stretch in enough]
    u = np.array(
        [block_means(column, stride) for column in np.vstack([x - x[0] for x in inputs]).T]
    )
    outputs = [block_means(stretch.y, stride) for stretch in enough]
    y = np.concatenate([output - bridge(output)[0] for output in outputs])
    u_scale = np.ptp(np.vstack(inputs), axis=0)
    u_scale[u_scale == 0] = 1.0
    rows = block_means(y, pace)
    y_scale = float(np.nanmax(rows) - np.nanmin(rows)) or 1.0
    edges = np.cumsum([0, *map(len, outputs)])
    u /= u_scale[:, None]
    return Dataset(enough, sample_time, stride, pace, edges, u, y / y_scale, u_scale, y_scale)
