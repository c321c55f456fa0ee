"""When the bank listens.

While the input rests, the output shows only the load, and a model fitted to that drifts towards
a model of the load. So the bank pauses once the last move has played out. When the input moves
again it carries on where it stopped, with whatever level the load has brought as its new origin.
"""

from loopid.compiled import inline
from loopid.models.bank.layout import Bank

# A move has played out after the longest delay and a few of the slowest filter's lags,
# unless the output is still on its way.
PLAYED_OUT = 768
RECHECK = 256
STILL_ON_ITS_WAY = 0.02
# An input moves when it goes this share of its largest move, or this many times its usual wander.
SHARE_OF_LARGEST = 0.25
TIMES_BACKGROUND = 10.0
MEAN_RATE = 1 / 32
BACKGROUND_RATE = 1 / 512
# The largest move is forgotten over a million samples.
SIZE_DECAY = 1 - 1e-6


@inline
def has_moved(bank: Bank, setpoint: float) -> bool:
    state = bank.state
    regulating = setpoint == state.setpoint
    moved = abs(setpoint - state.setpoint) > 0
    state.setpoint = setpoint
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        distance = abs(signal.last - signal.anchor)
        signal.size = max(SIZE_DECAY * signal.size, distance)
        share = 2 * SHARE_OF_LARGEST if regulating else SHARE_OF_LARGEST
        if distance > min(share * signal.size, TIMES_BACKGROUND * signal.background):
            signal.anchor, moved = signal.last, True
        wander = abs(signal.last - signal.mean) + 1e-100
        signal.background += BACKGROUND_RATE * (wander - signal.background)
    return bool(moved)


@inline
def pause_or_resume(bank: Bank, paused: bool) -> None:
    state = bank.state
    state.paused = paused
    state.origin += 0.0 if paused else state.mean - state.paused_mean
    state.paused_mean = state.mean
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        signal.origin += 0.0 if paused else signal.mean - signal.paused_mean
        signal.paused_mean = signal.mean


@inline
def is_listening(bank: Bank, setpoint: float, may_pause: bool) -> bool:
    """Follow the signals' last values, and say whether the bank should take them in."""
    state = bank.state
    state.since_move += 1
    if has_moved(bank, setpoint):
        state.since_move, state.moved_from = 0, state.mean
        if state.paused:
            pause_or_resume(bank, False)
    elif state.since_move % RECHECK == 0 and not state.paused:
        travelled, lately = state.mean - state.moved_from, state.mean - state.checked_mean
        state.checked_mean = state.mean
        arrived = lately * travelled <= STILL_ON_ITS_WAY * travelled * travelled
        if may_pause and arrived and state.since_move >= PLAYED_OUT:
            pause_or_resume(bank, True)
    state.mean += MEAN_RATE * (state.last - state.mean + 1e-100)
    for j in range(len(bank.inputs)):
        bank.inputs[j].mean += MEAN_RATE * (bank.inputs[j].last - bank.inputs[j].mean + 1e-100)
    return not state.paused
