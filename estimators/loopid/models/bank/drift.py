"""Keeping a load that drifts out of the model.

A second-order candidate predicts a drift best by spending a pole on it, and its gain is then 0/0.
So while the level needs a short memory, each signal's origin follows its trend. That is one
high-pass filter on y and u alike, which leaves the plant between them as it was, and turns a ramp
of the load into an offset.

It is not done always, since a test of a few moves needs its levels, and a step of the load would
get a tail that no offset can take up.
"""

from loopid.kernels.compiled import inline
from loopid.models.bank.layout import DENORMAL_GUARD, Bank
from loopid.recursive.state import Factor

# The numbers below were set on `benchmarks/theta` and `benchmarks/tracking.py`.
# A trend is a mean over a response and this many samples more.
LEAST_TREND = 30
# The level's memory is short up to this rung.
SHORT_RUNG = 1
# The evidence builds up over this many samples, of which a move brings at most so many, so that it
# takes several moves. The filter hides its own cause, so the evidence fades far more slowly.
RISE, MOST_FOR_A_MOVE, FALL = 1000, 256, 10_000
# The filter is put in above the one share, and taken out under the other.
DRIFTS, HAS_STOPPED = 0.6, 0.3
# A step of the load takes it out for this many of the trend's lags, until that has the step in it.
STEP_LAGS = 3
# The values of `drifts`. Above these it counts down the samples for which the filter is out.
OUT, IN, DUE = range(3)
# A plant that was not at rest at first also wants a short memory, for about so many samples.
START_SAMPLES = 1000


@inline
def follow_trend(bank: Bank, response: int, is_frozen: bool) -> None:
    state, rate = bank.state, 1 / (LEAST_TREND + response)
    follows = state.drifts == IN and not (state.paused or is_frozen)
    change = rate * (state.last - state.trend + DENORMAL_GUARD)
    state.trend += change
    state.origin += change if follows else 0.0
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        change = rate * (signal.last - signal.trend + DENORMAL_GUARD)
        signal.trend += change
        signal.origin += change if follows else 0.0


@inline
def has_drift_changed(bank: Bank, factor: Factor) -> bool:
    """Count a sample. True if the filter is now put in or taken out, which shifts the offset."""
    state = bank.state
    if state.drifts >= DUE:
        state.drifts -= 1
        return bool(state.drifts == IN)
    if state.since_move >= MOST_FOR_A_MOVE or state.rows < START_SAMPLES:
        return False
    if factor.state.level_rung <= SHORT_RUNG:
        state.drifting += (1 - state.drifting) * (1 / RISE)
    else:
        state.drifting += (DENORMAL_GUARD - state.drifting) * (1 / FALL)
    has_changed = state.drifting < HAS_STOPPED if state.drifts else state.drifting > DRIFTS
    state.drifts ^= has_changed
    return bool(has_changed)


@inline
def note_step(bank: Bank, response: int) -> None:
    """The errors have jumped, and the offset is about to be set free."""
    if bank.state.drifts == IN:
        bank.state.drifts = DUE + STEP_LAGS * (LEAST_TREND + response)
