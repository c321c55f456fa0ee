"""How a loop's signals are made and logged: held between updates, rounded, or limited."""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Mask
from loopid.reports import timeline as reports
from loopid.signals.holds import OVER_ONE_STEP, Holds
from loopid.signals.series import quantile
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.limits import ends_of

# Complete holds needed to speak of a rhythm. Fewer can be of one length by chance.
FEWEST_HOLDS = 5
# Share of the holds that must keep to it, which allows for a missed or late update.
REGULAR = 0.85
# An analyser's cycle may vary by this share, as its analysis takes more or less time.
JITTER = 0.2
# A sensor that updates at every second sample repeats half of its values; slower ones, more.
LEAST_REPEATS = 0.4
# This quantile of the jumps must be a clear change, so that a few spikes do not decide.
LARGE_JUMP_QUANTILE = 0.9
# This quantile of the times between changes is taken for one interval, since longer ones may hide
# an update that gave the same reading.
SINGLE_GAP_QUANTILE = 0.2
# Times up to this multiple of it, halfway to two intervals, are averaged into the interval.
SINGLE_GAP_RATIO = 1.5
# In samples. An interval that is no whole number shows as the whole numbers on either side.
GRID_SLACK = 0.99
# A time is a multiple of the interval if it is within this share of it, and within a sample. That
# is tight, since any time is fairly near some multiple.
BEAT_SHARE = 0.1
# In samples. An interval that is estimated a little over a whole number is not rounded up.
INTERVAL_SLACK = 0.1
# Nearly all of a live sensor's holds are no longer than this quantile of them.
LONG_READING = 0.99
# A day keeps a level in single precision, which is good to this share of it.
SINGLE_PRECISION = 1e-6


@dataclass(frozen=True)
class Habits:
    """Times are in samples."""

    sensor_interval: float | None = None
    longest_reading: float = math.inf  # How long a live sensor may repeat itself.
    scan: float | None = None
    resolution: float | None = None
    low: float | None = None  # The limits of the output.
    high: float | None = None
    usual_output: float = 0.0  # Its median while the controller is at work.
    holds_by_itself: bool = False  # Whether it stands still for long in automatic.

    @classmethod
    def of(
        cls, whole: Stretch, u: Holds, y: Holds, interval: float | None, holds_by_itself: bool
    ) -> "Habits":
        working = whole.op[whole.known & ~whole.where(~Doing(0))]
        stops = whole.op[whole.where(Doing.LIMITED)]
        low, high = ends_of(u) if len(stops) else (0.0, 0.0)
        is_scanned = 2 * len(working) > len(u.values)
        return cls(
            interval,
            quantile(y.lengths, LONG_READING) if len(y.lengths) else math.inf,
            update_interval(u) if is_scanned else None,
            u.quantum if is_scanned and u.quantum else None,
            low if (2 * stops < low + high).any() else None,
            high if (2 * stops >= low + high).any() else None,
            float(np.median(working)) if len(working) else 0.0,
            holds_by_itself,
        )

    def is_limit(self, level: float) -> bool:
        limits = [limit for limit in (self.low, self.high) if limit is not None]
        slack = SINGLE_PRECISION * max([abs(self.usual_output), *map(abs, limits)])
        return any(abs(level - limit) <= slack for limit in limits)

    def within_limits(self, stretch: Stretch) -> Stretch:
        """What little of the output was logged beyond its limits did not reach the plant."""
        if self.low is None and self.high is None:
            return stretch
        u = stretch.u.copy()
        u[:, 0] = np.clip(u[:, 0], self.low, self.high)
        return replace(stretch, u=u)

    def report(self, step: float) -> reports.Habits:
        return reports.Habits(
            sensor_interval=self.sensor_interval and self.sensor_interval * step,
            scan=self.scan and self.scan * step,
            resolution=_to_its_precision(self.resolution, 4),
            u_low=_to_its_precision(self.low),
            u_high=_to_its_precision(self.high),
        )


def _to_its_precision(value: float | None, digits: int = 6) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def update_interval(y: Holds) -> float | None:
    """Samples between the updates of a signal that is renewed now and then; None for any other.

    A converter also repeats values, but for uneven times, and then moves by one step.
    """
    if len(y.jumps) <= FEWEST_HOLDS or y.repeat_share < LEAST_REPEATS:
        return None
    gaps, sizes = np.diff(y.slots[y.starts[1:]]), np.abs(y.jumps)
    repeated = y.lengths[1:-1] > 1
    if repeated.mean() < REGULAR or quantile(sizes, LARGE_JUMP_QUANTILE) < max(
        y.clear_change, OVER_ONE_STEP * sizes.min()
    ):
        return None
    interval = float(gaps[gaps <= SINGLE_GAP_RATIO * quantile(gaps, SINGLE_GAP_QUANTILE)].mean())
    steady = np.abs(gaps - interval) <= max(JITTER * interval, GRID_SLACK)
    # An update that gives the same reading again makes a hold of several intervals.
    on_beat = np.abs(gaps - interval * np.rint(gaps / interval)) <= min(BEAT_SHARE * interval, 1.0)
    return interval if max(steady.mean(), on_beat.mean()) >= REGULAR else None


def repeats(y: Holds, interval: float) -> Mask:
    """For each known value of a slow sensor, whether it only repeats the last update."""
    # An update that gives the same reading again is still a measurement.
    beats = (y.slots - y.per_sample(y.slots[y.starts])) // np.ceil(interval - INTERVAL_SLACK)
    is_repeat = np.diff(beats, prepend=0) <= 0
    # A hold begins with a real reading, except the first, which began before the data did.
    is_repeat[y.starts[1:]] = False
    return np.asarray(is_repeat)
