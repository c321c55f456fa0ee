"""The one record of a loop's samples that every analysis reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats, Mask
from loopid.signals.series import ROUNDING, block_means, runs

Range = tuple[float, float]  # The first and the last time, in seconds.


class Doing(IntFlag):
    """What a loop may be doing at a sample, apart from regulating. The timeline says which."""

    MANUAL = 1
    LIMITED = 2  # The output is at a limit, in automatic.
    FROZEN = 4  # The sensor has stopped.
    CLIPPED = 8  # It is at the end of its range.
    DOWN = 16
    RESTARTING = 32  # The plant is on its way back from being down.
    TEST = 64  # These two are set only where episodes are drawn.
    GAP = 128


@dataclass(frozen=True)
class Stretch:
    """A run of consecutive slots of the time grid. NaN is a missing value."""

    t: Floats  # Times, in seconds.
    u: Floats  # The inputs, a column each.
    y: Floats  # The output.
    sp: Floats  # The setpoint.
    auto: Floats  # The mode as it was sent: 1 in automatic, 0 in manual, −1 while not running.
    step: float = 1.0  # Seconds between samples.
    doing: NDArray[np.uint8] | None = None  # Flags of `Doing`, once the timeline has set them.

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, part: slice) -> "Stretch":
        return self._mapped(lambda signal: signal[part], self.step)

    @classmethod
    def joined(cls, parts: Sequence["Stretch"]) -> "Stretch":
        """End to end, whatever lies between them."""
        if len(parts) == 1:
            return parts[0]
        t, u, y, sp, auto = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("t", "u", "y", "sp", "auto")
        )
        flags = [part.doing for part in parts if part.doing is not None]
        return cls(t, u, y, sp, auto, parts[0].step, np.concatenate(flags) if flags else None)

    def split_like(self, parts: Sequence["Stretch"]) -> list["Stretch"]:
        """The reverse of `joined`."""
        ends = np.cumsum([len(part) for part in parts]).tolist()
        return [self[end - len(part) : end] for part, end in zip(parts, ends, strict=True)]

    def averaged(self, size: int) -> "Stretch":
        """As means of so many samples. A mean has the flags of any of them."""

        def mean(signal: Any) -> Any:
            if signal.dtype == np.uint8:
                return np.bitwise_or.reduce(signal[len(signal) % size :].reshape(-1, size), axis=1)
            if signal.ndim > 1:
                return np.column_stack([block_means(column, size) for column in signal.T])
            return block_means(signal, size)

        return self if size == 1 else self._mapped(mean, self.step * size)

    def where(self, flags: Doing) -> Mask:
        """The samples that have any of these flags."""
        return np.zeros(len(self), bool) if self.doing is None else (self.doing & int(flags)) > 0

    def since(self, t: float) -> "Stretch":
        return self[int(np.searchsorted(self.t, t - self.step / 2)) :]

    @cached_property
    def op(self) -> Floats:
        """The first input, which is taken for the controller's output."""
        return np.ascontiguousarray(self.u[:, 0])

    @cached_property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.op) & np.isfinite(self.y))

    @cached_property
    def has_setpoint(self) -> bool:
        return bool(np.isfinite(self.sp).any())

    @cached_property
    def setpoint_moves(self) -> bool:
        known = self.sp[np.isfinite(self.sp)]
        return bool(len(known) and np.ptp(known) > ROUNDING * np.abs(known).max())

    @cached_property
    def error(self) -> Floats:
        """sp − y. Without a setpoint, the mean of y stands for it."""
        if self.has_setpoint or not self.known.any():
            return self.sp - self.y
        return np.asarray(self.y[self.known].mean() - self.y)

    def _mapped(self, change: Callable[[Any], Any], step: float) -> "Stretch":
        t, u, y, sp, auto = map(change, (self.t, self.u, self.y, self.sp, self.auto))
        return Stretch(t, u, y, sp, auto, step, None if self.doing is None else change(self.doing))


def within(
    history: list[Stretch], start: float, end: float, exclude: Sequence[Range] = ()
) -> list[Stretch]:
    """The history from `start` to `end`, cut wherever a range is left out."""
    parts = []
    for stretch in history:
        wanted = (stretch.t >= start) & (stretch.t <= end)
        for first, last in exclude:
            wanted[
                np.searchsorted(stretch.t, first) : np.searchsorted(stretch.t, last, "right")
            ] = 0
        parts += [stretch[first:stop] for first, stop in runs(wanted)]
    return parts


def latest(history: list[Stretch], count: int) -> list[Stretch]:
    """The last `count` samples."""
    kept: list[Stretch] = []
    for stretch in reversed(history):
        if count > 0:
            kept.insert(0, stretch[-count:])
        count -= len(stretch)
    return kept


def on_one_grid(history: list[Stretch], slots: int) -> Stretch:
    """The last so many slots, with missing values where no sample is retained."""
    end, step = history[-1].t[-1], history[-1].step
    recent = [part for part in history if (end - part.t[-1]) / step < slots - 1]
    if len(recent) == 1:
        return recent[0][-slots:]
    u, table = np.full((slots, recent[0].u.shape[1]), np.nan), np.full((3, slots), np.nan)
    doing = np.zeros(slots, np.uint8)
    for part in recent:
        stop = slots - round((end - part.t[-1]) / step)
        kept = part[-stop:]
        at = slice(stop - len(kept), stop)
        u[at], table[:, at] = kept.u, (kept.y, kept.sp, kept.auto)
        doing[at] = 0 if kept.doing is None else kept.doing
    y, sp, auto = table
    whole = Stretch(end - step * np.arange(slots)[::-1], u, y, sp, auto, step, doing)
    return whole.since(recent[0].t[0])
