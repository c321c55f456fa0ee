"""What a historian made of the points that it kept: straight lines between them, or holds.

Lines show as runs of zero second difference (Thornhill, Choudhury and Shah, 2004).
"""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats, Ints, Mask
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.signals.holds import OVER_ONE_STEP, SAME_LEVEL, Holds, quantum
from loopid.signals.series import quantile, runs

# A line spans this many intervals or more; two equal changes happen by chance.
SHORTEST_LINE = 3
# It ends in corners this many times the rounding; a smooth response bends gradually.
CORNER_RATIO = 4
# Ramps made on purpose have fewer different slopes than this.
FEWEST_SLOPES = 6
# Share of a signal's changes that must lie on lines for a report. Less leaves most of it intact.
NOTICEABLE = 0.3
# Compression is heavy if this share lie on lines...
THROUGHOUT = 0.7
# ...which are this many samples long on average...
LONG_LINE = 8
# ...and a quarter of which cover this share of the extent, so that they replace whole responses.
SWEEPING = 0.25
# The quantile of the lines' rises that marks off that quarter.
SWEEPING_QUANTILE = 0.75
# An input that repeats itself more often than not is stepped between levels.
STEPPED_REPEATS = 0.5
# Its levels are distinct if they differ by a clear change divided by this: well over rounding.
LEVEL_RESOLUTION = 10
# A line in an input counts only if the measurement changed at this share of its samples.
OUTPUT_MOVING = 0.9
# Values rounded after they were interpolated bend by up to two of their last digit; this is that,
# with a margin.
ROUNDED_BEND = 2.1
# Holding delays the output: by a third of a sample on average, when this share are repeats.
MOST_REPEATS = 0.25
# Fewer holds than this may be a few lost scans, and are no habit of the historian.
FEWEST_REPEATS = 10


@dataclass(frozen=True)
class Lines:
    """How much of a signal is straight, in lines of what mean length."""

    share: float
    length: float
    heavy: bool


def interpolated_data(y: Holds, inputs: dict[str, Holds]) -> Finding | None:
    """The finding, if straight lines make up much of the output or of an input."""
    found = {"the measurement": _output_lines(y, list(inputs.values()))}
    found |= {f"the input {name}": _input_lines(u, y) for name, u in inputs.items()}
    straight = {name: lines for name, lines in found.items() if lines}
    if not straight:
        return None
    seen = " and ".join(
        f"{100 * lines.share:.0f} % of {name} (about {lines.length:.0f} samples each)"
        for name, lines in straight.items()
    )
    message = (
        f"Straight lines make up {seen}, the mark of historian compression or interpolation, "
        "which distorts lags and dead time: export raw values, or turn compression off for a test."
    )
    heavy = any(lines.heavy for lines in straight.values())
    smear = max(lines.length for lines in straight.values())
    if not heavy:
        return Finding(Code.INTERPOLATED_DATA, message, smear=smear)
    return Finding(Code.INTERPOLATED_DATA, message, Denies.USE, "degraded", smear=smear)


def _output_lines(y: Holds, inputs: list[Holds]) -> Lines | None:
    spans = _straight_spans(y)
    if not len(spans):
        return None
    # A noise-free integrator draws lines too, with one slope for each level of its inputs.
    levels = 1
    for u in inputs:
        if u.repeat_share > STEPPED_REPEATS:
            levels *= _distinct(u.values[u.starts], u.clear_change / LEVEL_RESOLUTION)
    return _summarise(y, spans, max(FEWEST_SLOPES, levels + 1))


def _input_lines(u: Holds, y: Holds) -> Lines | None:
    spans = _straight_spans(u)
    if len(spans) and len(y.starts):
        # Integral action ramps the input for as long as the measurement stands still.
        changes = np.searchsorted(y.slots[y.starts], u.slots[spans], side="right")
        spans = spans[changes[:, 1] - changes[:, 0] > OUTPUT_MOVING * (spans[:, 1] - spans[:, 0])]
    return _summarise(u, spans, FEWEST_SLOPES)


def _summarise(signal: Holds, spans: Ints, fewest_slopes: int) -> Lines | None:
    lengths = spans[:, 1] - spans[:, 0]
    share = min(float(lengths.sum()) / max(len(signal.jumps), 1), 1.0)
    if share < NOTICEABLE:
        return None
    rises = signal.values[spans[:, 1]] - signal.values[spans[:, 0]]
    if _distinct(rises / lengths, SAME_LEVEL * signal.tolerance) < fewest_slopes:
        return None
    length = float(lengths.mean())
    sweeping = quantile(np.abs(rises), SWEEPING_QUANTILE) >= SWEEPING * signal.extent
    return Lines(share, length, share >= THROUGHOUT and length >= LONG_LINE and sweeping)


def _straight_spans(signal: Holds) -> Ints:
    """The first and last value of each sloping line, a row per line."""
    if len(signal.jumps) < SHORTEST_LINE * FEWEST_SLOPES:
        return np.empty((0, 2), np.int64)
    bends = np.abs(np.diff(signal.values, 2))
    exact = _spans_within(signal.values, bends, signal.tolerance)
    digit = quantum(bends[bends > signal.tolerance])
    rounded = _spans_within(signal.values, bends, ROUNDED_BEND * digit) if digit else exact
    spans = exact if np.diff(exact).sum() >= np.diff(rounded).sum() else rounded
    # A converter that climbs one step a sample draws a line of its own.
    steep = np.abs(np.diff(signal.values[spans])) > OVER_ONE_STEP * signal.quantum * np.diff(spans)
    return spans[steep[:, 0]]


def _spans_within(values: Floats, bends: Floats, slack: float) -> Ints:
    """The sloping lines, between sharp corners, whose bends are all within `slack`."""
    spans = runs(bends <= slack)
    spans = spans[spans[:, 1] - spans[:, 0] >= SHORTEST_LINE - 1]
    if not len(spans):
        return spans
    first, last = spans[:, 0], spans[:, 1] + 1
    # A kept point between two samples shares its corner between them.
    padded = np.concatenate([[np.inf, np.inf], bends, [np.inf, np.inf]])
    corners = np.minimum(padded[first] + padded[first + 1], padded[last + 1] + padded[last + 2])
    slopes, middle = (values[last] - values[first]) / (last - first), (first + last) // 2
    sag = np.abs(values[middle] - values[first] - slopes * (middle - first))
    lines = (corners > CORNER_RATIO * slack) & (np.abs(slopes) > slack) & (sag <= slack)
    return np.column_stack([first[lines], last[lines]])


def _distinct(values: Floats, tolerance: float) -> int:
    return int(np.count_nonzero(np.diff(np.sort(values)) > tolerance)) + 1


def held_repeats(y: Holds) -> Mask:
    """For each known value, whether it is a repeat by a log that keeps only some readings.

    A converter, and a response that settles, enter or leave their holds by small steps. Holds at
    the ends of the range are a sensor's limits.
    """
    is_held = np.zeros(len(y.starts), bool)
    if len(y.jumps) > FEWEST_REPEATS:
        is_clear, levels = np.abs(y.jumps) > y.clear_change, y.values[y.starts[1:-1]]
        inside = (levels > y.values.min() + y.tolerance) & (levels < y.values.max() - y.tolerance)
        is_held[1:-1] = is_clear[:-1] & is_clear[1:] & inside & (y.lengths[1:-1] > 1)
    repeats = y.per_sample(is_held)
    repeats[y.starts] = False
    return np.asarray(
        repeats & (is_held.sum() >= FEWEST_REPEATS and repeats.sum() > MOST_REPEATS * len(repeats))
    )


def held_compression(y: Holds) -> Finding | None:
    """The fit leaves the repeats out, so they harm it only where fresh readings are few."""
    if not (repeats := held_repeats(y)).any():
        return None
    message = (
        f"{100 * repeats.mean():.0f} % of the measurements repeat the one before and then jump, as "
        "under historian compression, and only the fresh ones can be fitted: export raw values, or "
        "turn compression off for a test."
    )
    return Finding(
        Code.INTERPOLATED_DATA, message, Denies.USE, "degraded", smear=quantile(y.lengths, 0.5) - 1
    )
