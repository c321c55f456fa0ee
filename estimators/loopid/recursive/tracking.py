"""Noticing from the prediction errors that the load or the plant has changed.

The errors' recent mean is held against its usual size. When it stands out, the load is suspected
first: learning waits until a step of the load would have settled, and the offset is then set free,
so that it takes up the shift and the gain does not. The rest of θ is held for the input's next
moves. If they surprise too, the plant has changed, and nearly all that was known is forgotten,
which opens P.
"""

from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.kernels.columns import AUTO, SP
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.layout import COUNT, REAL, Block, struct
from loopid.recursive.factor import TINY
from loopid.recursive.methods.learnt import free_levels
from loopid.recursive.rest import start_over
from loopid.recursive.state import Factor

STEADY, SHIFTED, CHANGED = range(3)

# The recent mean is over about eight samples: enough to quieten noise, and short for most plants.
MEAN_RATE = 1 / 8
# It stands out at this many times its usual square. That is five deviations, which chance
# reaches less than once in a million samples.
SURPRISE = 25.0
# Its usual square is taken over this many of the plant's responses.
USUAL_RESPONSES = 6
# Until then it is taken over one in this many of the samples, as the first errors are of learning.
YOUNG_PARTS = 4
# No square counts for more than this many times the usual, which would else follow a slow jump up.
LARGEST_RISE = 6.0
# Nothing is a surprise before this many responses have been seen, since a model that is still
# being learnt errs at every move.
FIRST_RESPONSES = 1.5
# Nor before the inputs explain this many noise variances, as `usual` implies them.
LEAST_EVIDENCE = 50.0
# Nor is an error under this share of the inputs' usual effect, as in data that are free of noise.
LEAST_ERROR = 0.1
# This many surprises after moves, with under this many calm responses between, show a change.
STRIKES = 2
WARY_RESPONSES = 1.5
# A later one must reach this share of the one before, which the tail of a load step does not.
ECHO = 0.25
# Between the two, samples have this weight: too little to move θ, or it would hide the second...
WARY_WEIGHT = 1e-4
# ...but enough for a free offset, which keeps only this share of what one sample tells.
OFFSET_KEPT = 1e-6
# After a change the past counts for this share of one response: enough to steady the estimate
# while new samples are few.
PAST_KEPT = 0.05
# A learnt memory is at least this share of a response, or it could not tell gain from lag.
MEMORY_RESPONSES = 0.5

# Counts and spans are in samples.
TRACKING = struct(
    mean=REAL,  # The recent mean of the prediction errors.
    usual=REAL,  # The usual square of `mean` while the plant responds to a move.
    peak=REAL,  # The largest square of `mean` in the last surprise.
    changed_at=REAL,  # The time of the last change, if there has been one.
    setpoint=REAL,  # The last setpoint; NaN if there is none.
    enabled=COUNT,  # Flag: the spec asks for tracking.
    response=COUNT,  # How long the plant takes to respond to a move; zero until it is known.
    settling=COUNT,  # How long the errors take to settle after a step of the load.
    responding=COUNT,  # What is left of the response to the last move.
    judged=COUNT,  # Samples in `usual`, since the start or the last change.
    unsettled=COUNT,  # What is left of the time for which learning waits.
    strikes=COUNT,  # Surprises after moves, since the last calm response.
    calm=COUNT,  # Samples of responses since the last surprise.
    changes=COUNT,  # Changes noticed so far.
)


class Terms(NamedTuple):
    """What tracking must know of the regressor."""

    has_offset: bool  # It is then the first term.
    first_input: int  # The inputs' terms run from here to the end.


def blocks() -> list[Block]:
    return [Block("tracking", TRACKING)]


def start(row: Struct, enabled: bool) -> None:
    row["tracking"]["enabled"], row["tracking"]["setpoint"] = enabled, np.nan


@inline
def note_move(state: Struct, sample: Floats, has_input_moved: bool) -> None:
    """Under a still setpoint the input only answers the load, which shows nothing of the plant."""
    is_regulating = sample[SP] == state.setpoint and sample[AUTO] != 0
    if abs(sample[SP] - state.setpoint) > 0 or (has_input_moved and not is_regulating):
        state.responding = state.response
    state.setpoint = sample[SP]


@inline
def trust(state: Struct) -> float:
    """The factor on the next sample's weight."""
    return 0.0 if state.unsettled else WARY_WEIGHT if state.strikes else 1.0


@inline
def watch(state: Struct, factor: Factor, terms: Terms, error: float, t: float) -> tuple[int, float]:
    """Take a sample's prediction error, and forget what it calls for.

    Returns what has happened, and the share that was kept of what was known about the offset.
    """
    is_responding = state.responding > 0
    state.responding -= is_responding
    state.mean += MEAN_RATE * (error - state.mean)
    square = state.mean * state.mean
    if not TINY < square < 1 / TINY:
        state.mean = square = 0.0
    if state.unsettled:
        state.unsettled -= 1
        state.peak = max(state.peak, square)
        if not state.unsettled:
            return SHIFTED, free_offset(state, factor, terms)
    elif square > SURPRISE * state.usual and is_credible(state, factor, terms, square):
        state.strikes = state.strikes + 1 if is_responding else 0
        if state.strikes >= STRIKES:
            return CHANGED, start_afresh(state, factor, terms, t)
        state.unsettled, state.peak, state.calm = state.settling, square, 0
    elif is_responding:
        state.calm += 1
        if not state.strikes:
            state.judged += 1
            memory = min(1 + state.judged // YOUNG_PARTS, USUAL_RESPONSES * state.response)
            if state.judged > state.response:
                square = min(square, LARGEST_RISE * state.usual)
            state.usual += (square - state.usual) / memory + TINY
        elif not is_wary(state):
            state.strikes = 0
    return STEADY, 1.0


@inline
def is_wary(state: Struct) -> bool:
    """Whether the plant has yet to give a calm response since the last surprise."""
    return bool(state.calm < WARY_RESPONSES * state.response)


@subroutine
def free_offset(state: Struct, factor: Factor, terms: Terms) -> float:
    """Only the factor's first row holds the offset, so the rest of θ keeps its certainty."""
    kept = OFFSET_KEPT / max(factor.state.freedom, 1.0) if terms.has_offset else 1.0
    factor.pivots[0].d *= kept
    factor.pivots[0].floor *= kept
    free_levels(factor, kept)
    state.mean = 0.0
    return kept


@subroutine
def is_credible(state: Struct, factor: Factor, terms: Terms, square: float) -> bool:
    """Whether the model is good enough, and the error large enough, for a surprise to count."""
    if state.judged <= FIRST_RESPONSES * state.response:
        return False
    if is_wary(state) and square < ECHO**2 * state.peak:
        return False
    n, explained = len(factor.pivots), 0.0
    for i in range(terms.first_input, n):
        explained += factor.pivots[i].d * factor.upper[i, n] ** 2
    is_known = explained > LEAST_EVIDENCE * state.usual * 2 / MEAN_RATE
    return bool(is_known and square * max(factor.state.freedom, 1.0) > LEAST_ERROR**2 * explained)


@subroutine
def start_afresh(state: Struct, factor: Factor, terms: Terms, t: float) -> float:
    state.changes, state.changed_at = state.changes + 1, t
    state.strikes = state.judged = 0
    offset_kept = free_offset(state, factor, terms)
    past = len(factor.pivots) + PAST_KEPT * state.response
    kept = past / max(factor.state.freedom, past)
    for i in range(len(factor.pivots)):
        factor.pivots[i].d *= kept
    factor.state.squares *= kept
    factor.state.freedom *= kept
    factor.state.count *= kept
    start_over(factor)
    return offset_kept
