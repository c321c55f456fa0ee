"""When a model that is not linear in θ is fitted afresh to its latest samples.

A recursive estimate keeps each sample as it was linearised at the time, so a bad start would stay
with it. Such kinds therefore keep a ring of samples, and start again from an iterated fit of it
each time that their *age*, the count of samples learnt from, doubles. The *warm start* lasts for
as long as the ring still holds all of those samples.
"""

import math

from loopid.arrays import Floats, Struct, Structs
from loopid.kernels.columns import WEIGHT, Y
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.layout import COUNT, REAL, Block, struct
from loopid.models.lags import Lags, push

# The age of the first fit: a few samples for each parameter of a small model.
FIRST_FIT_AGE = 28
# The length of the warm start, which is five doublings. With the model's lags, that many samples
# usually fit a ring of 1,024. Part of the stored format.
WARM_START_SAMPLES = 32 * FIRST_FIT_AGE
# The age starts again when an input's range has grown this many times, since information goes with
# the square of a move and all that came before is then negligible.
RESTART_GROWTH = 4.0
# The operating point is the mean over about this many samples, like the default memory of θ.
MEAN_OVER = 1000.0

WARM_START = struct(
    age=COUNT,  # Samples learnt from since the start, or since an input's range last grew greatly.
    due=COUNT,  # The age at which the next fit is made.
    rows=COUNT,  # Rows of the ring that are filled.
    fitted=COUNT,  # Flag: θ has come from a fit or a prior, so the recursion can run from it.
    current=COUNT,  # Flag: no sample has been learnt from since the last attempt at a fit.
)
# One for the output, then one for each input.
SIGNAL_STATS = struct(
    low=REAL,  # The lowest value so far.
    high=REAL,  # The highest value so far.
    mean=REAL,  # The recent mean, which is the operating point.
    count=REAL,  # Values in that mean, up to MEAN_OVER.
    reference=REAL,  # Inputs: the range at which this input last restarted the age.
    centre=REAL,  # Neural kind: what is subtracted from the signal before it enters the network.
    scale=REAL,  # Neural kind: what it is then divided by.
)
# The names under which those two are stored.
WARM_START_BLOCK = "youth"
STATS_BLOCK = "seen"


def blocks(signals: int) -> list[Block]:
    return [
        Block(WARM_START_BLOCK, WARM_START, limits={"rows": WARM_START_SAMPLES}),
        Block(STATS_BLOCK, SIGNAL_STATS, (signals,)),
    ]


@inline
def observe(stats: Structs, sample: Floats) -> None:
    """Follow the range and the mean of the output and of each input."""
    for signal in range(len(stats)):
        signal_stats, value = stats[signal], sample[Y + signal]
        if math.isfinite(value):
            signal_stats.low = min(signal_stats.low, value) if signal_stats.count else value
            signal_stats.high = max(signal_stats.high, value) if signal_stats.count else value
            signal_stats.count = min(signal_stats.count + 1, MEAN_OVER)
            signal_stats.mean += (value - signal_stats.mean) / signal_stats.count


@subroutine
def store(warm_start: Struct, lags: Lags, sample: Floats) -> None:
    """Put a sample in the ring, with its weight behind its signals."""
    push(lags, 0, sample)
    lags.values[lags.cursor.now & (len(lags.values) - 1), len(sample) - Y] = sample[WEIGHT]
    warm_start.rows = min(warm_start.rows + 1, WARM_START_SAMPLES)


@subroutine
def count_sample(warm_start: Struct, stats: Structs, sample: Floats) -> bool:
    """Count a sample that is to be learnt from. True if a fit is now due."""
    observe(stats, sample)
    for input_stats in stats[1:]:
        if input_stats.high - input_stats.low > RESTART_GROWTH * input_stats.reference:
            input_stats.reference, warm_start.age, warm_start.due = (
                input_stats.high - input_stats.low,
                0,
                FIRST_FIT_AGE,
            )
    warm_start.age, warm_start.current = warm_start.age + 1, 0
    if warm_start.age < max(warm_start.due, FIRST_FIT_AGE):
        return False
    warm_start.due = 2 * warm_start.age
    return True


@inline
def needs_refit(warm_start: Struct) -> bool:
    """Whether a fit of the ring would know more than θ does."""
    return bool(warm_start.age <= WARM_START_SAMPLES and not warm_start.current)
