"""When the bank learns from samples, and when it pauses.

While the input rests, the output shows only the load, and a model fitted to that drifts towards a
model of the load. So the bank pauses once the last move has played out. Meanwhile each signal's
origin follows its mean, so that the model keeps up with the load, and carries on from there when
the input moves again.

Moves are judged against the largest so far. Smaller ones count too, once y is seen to answer them.
"""

from loopid.arrays import Floats
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import on_stack
from loopid.models.bank.layout import DENORMAL_GUARD, Bank
from loopid.recursive.state import Factor

# Samples after which a move has played out: the longest delay and a few of the slowest filter's
# lags. A slower plant is still followed for as long as its output is on its way.
PLAYED_OUT = 768
# That is checked once in this many samples, long enough for slow progress to show over noise.
RECHECK = 256
# The output is on its way if it has added over this share to its travel since the last check.
STILL_ON_ITS_WAY = 0.02
# An input has moved when it goes this share of its largest move, or twice that share under a still
# setpoint, where it mostly answers load...
SHARE_OF_LARGEST = 0.25
# ...or this many times its usual wander, so that a small clean step counts after a large one.
TIMES_BACKGROUND = 10.0
# Recent means are over about 32 samples, which quietens noise and is short against RECHECK.
MEAN_RATE = 1 / 32
# The usual wander is a mean over about 512 samples, so that one move hardly raises it.
BACKGROUND_RATE = 1 / 512
# The largest move is forgotten over a million samples.
SIZE_DECAY = 1 - 1e-6
# y answers an input whose effect, as the model has it, explains this share of what y's own past
# does not. A controller's answer to the load goes against y, and explains none.
ANSWERED = 0.5
# Its largest move is then taken to be this many times its usual wander, as for a binary signal.
SIZE_PER_WANDER = 3.0
# An effect that varies by less than this share of its square is constant but for rounding.
ROUNDED = 1e-9
# Beyond this the squares of an answer would overflow.
LARGEST_ANSWER = 1e100


@inline
def has_moved(bank: Bank, setpoint: float) -> bool:
    """Whether the setpoint or an input has just moved. Updates what that is judged against."""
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
        wander = abs(signal.last - signal.mean) + DENORMAL_GUARD
        signal.background += BACKGROUND_RATE * (wander - signal.background)
    return bool(moved)


@subroutine
def probe(bank: Bank, factor: Factor, raw: Floats, error: float) -> None:
    """Add a sample to the sums that tell whether y answers the inputs. `raw` is its [φ y]."""
    state, n, depth = bank.state, len(factor.pivots), bank.live_x.shape[1]
    first, theta, effects = n - len(bank.inputs) * depth, on_stack(n), on_stack(len(bank.inputs))
    answer = error
    for j in range(len(bank.inputs) - 1, -1, -1):
        effects[j] = 0.0
        for i in range(first + (j + 1) * depth - 1, first + j * depth - 1, -1):
            theta[i] = factor.upper[i, n]
            for k in range(i + 1, n):
                theta[i] -= factor.upper[i, k] * theta[k]
            effects[j] += theta[i] * raw[i]
        answer += effects[j]
    if not abs(answer) < LARGEST_ANSWER:
        return
    state.probed += 1
    state.answers += answer
    state.answer_squares += answer * answer
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        signal.effects += effects[j]
        signal.effect_squares += effects[j] * effects[j]
        signal.effect_answers += effects[j] * answer


@subroutine
def is_answered(bank: Bank) -> bool:
    """Whether y has lately followed an input, whose moves of that size then count from now on."""
    state, found = bank.state, False
    spread = state.answer_squares - state.answers * state.answers / max(state.probed, 1.0)
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        mean = signal.effects / max(state.probed, 1.0)
        own = signal.effect_squares - mean * signal.effects
        shared = signal.effect_answers - mean * state.answers
        is_moving = own > ROUNDED * signal.effect_squares and state.probed >= RECHECK / 2
        if is_moving and shared > 0 and shared * shared > ANSWERED * own * spread:
            signal.size, found = min(signal.size, SIZE_PER_WANDER * signal.background), True
        signal.effects = signal.effect_squares = signal.effect_answers = 0.0
    state.probed = state.answers = state.answer_squares = 0.0
    return found


@inline
def follow_activity(bank: Bank, setpoint: float, may_pause: bool, is_frozen: bool) -> None:
    """Follow the signals' last values, and pause or resume."""
    state = bank.state
    state.since_move += 1
    is_checked = state.since_move % RECHECK == 0
    if has_moved(bank, setpoint) or (is_checked and is_answered(bank)):
        state.since_move, state.moved_from, state.paused = 0, state.mean, 0
    elif is_checked and not state.paused:
        travelled, lately = state.mean - state.moved_from, state.mean - state.checked_mean
        state.checked_mean = state.mean
        arrived = lately * travelled <= STILL_ON_ITS_WAY * travelled * travelled
        state.paused = may_pause and arrived and state.since_move >= PLAYED_OUT
    follows = state.paused and not is_frozen
    change = MEAN_RATE * (state.last - state.mean + DENORMAL_GUARD)
    state.mean += change
    state.origin += change if follows else 0.0
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        change = MEAN_RATE * (signal.last - signal.mean + DENORMAL_GUARD)
        signal.mean += change
        signal.origin += change if follows else 0.0
