"""Spike screening that needs no model.

A sample that jumps far waits for the next few. If the signal comes back, the sample was a spike
and becomes a missing value; if it stays, the sample goes on whole, a little late. So a real
step or a real change of the plant is never lost. Nor is the output's answer to a pulse of an input.
"""

import math

import numpy as np

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.intake.steps import LATE, USUAL_WIDTH, Steps, copy, emit, mean_step, with_width
from loopid.kernels.columns import Y
from loopid.kernels.compiled import inline, kernel, subroutine
from loopid.kernels.intrinsics import shaped
from loopid.kernels.layout import COUNT, REAL, Block, struct

# A suspect sample waits for at most this many more. It is the longest spike that is caught, and
# the longest that a real step is delayed.
LOOKAHEAD = 3
# A loop's first outputs have no past, so they may wait for two more, which show what is usual.
MOST_HELD = LOOKAHEAD + 2
# An output's jump is suspect beyond this many of its mean steps (9σ of white noise)...
FAR_STEPS = 8.0
# ...and beyond this share of its range, so that a very quiet signal's small moves pass.
FAR_SHARE = 0.1
# An input may step across its whole range at will, so it takes this many ranges.
FAR_RANGES = 20.0
# Samples before a signal's mean step is trusted. Fewer give a mean that is too often small.
SAMPLES_TO_LEARN_STEP = 16
# A signal has come back when it is within this share of the jump from where it was. That leaves
# room for noise, and is well short of where a real step stays.
RETURNED = 0.3
# Until the mean step is trusted, mere noise can seem to jump and come back, so the return must be
# almost exact.
RETURNED_EARLY = 1e-3
# An output that jumps this many ranges and then repeats exactly is a marker, such as −9999.
MARKER_RANGES = 200.0
# An input may step that far and stay, so only these sizes are taken for its markers.
INPUT_MARKERS = (999.0, 9999.0, 32767.0, 32768.0, 65535.0, 99999.0, 999999.0)
# A still input has no range to judge its first pulse by. One this large is taken for a glitch.
LARGEST_FIRST_PULSE = 1e6
# The recorded range shrinks by this share a sample, so that one upset does not stand for good.
RANGE_DECAY = 1e-5
# The mean step is taken over about this many samples, so that it follows a change of noise.
STEP_MEMORY = 64
# A mean step that has decayed to this is set to zero, before it becomes denormal and slow.
NEGLIGIBLE_STEP = 1e-200
# A first value is a spike only this many usual steps from the second. Two steps say little of what
# is usual, so the margin is wide.
FIRST_SPIKE_STEPS = 1000
# If the values after it do not move, the usual step is taken as this many times their size.
STILL_STEP_PER_LEVEL = 10
# A sensor's first outputs may be its power-on value. They are spikes if y then jumps this many
# usual steps while no input does, which white noise does about once in 10,000 starts...
POWER_ON_STEPS = 100
# ...or, if it then stands still, as a coarse converter's does, by this share of its level.
POWER_ON_SHARE = 0.1
# y may answer a pulse within this many samples...
PULSE_ANSWERED_WITHIN = 64
# ...by this many times as many of its ranges as the pulse was of the input's, and at most by these.
PULSE_MARGIN = 1.5
LARGEST_ANSWER = 1e5
# An input's pulse within this factor of its last blanked one is taken for a test signal.
SIMILAR_PULSE = 2

KEEP, SPIKE, WAIT = range(3)

SCREEN = struct(
    enabled=COUNT,  # Flag: the spec asks for screening.
    held=COUNT,  # Samples that wait for a verdict.
    spikes=COUNT,  # Values blanked so far.
)
# One for the output, then one for each input.
SIGNAL = struct(
    last=REAL,  # The last value that was passed on.
    step=REAL,  # The mean size of a change between samples.
    low=REAL,  # The bottom of the recent range.
    high=REAL,  # The top of the recent range.
    marker=REAL,  # Output: the value known to mean "bad". Input: the size of its last spike.
    seen=COUNT,  # Values passed on so far.
    before=REAL,  # Input: its value before its last far jump.
    ranges=REAL,  # Input: the size of that jump or pulse, in the ranges that it had until then.
    jumped=COUNT,  # Input: `seen` after that jump.
    pulsed=COUNT,  # Input: `seen` when it last came straight back from one; zero for never.
)


def blocks(width: int) -> list[Block]:
    return [
        Block("screen", SCREEN, limits={"held": MOST_HELD}),
        Block("screen_signals", SIGNAL, (width - Y,)),
        Block("screen_held", REAL, (MOST_HELD + 1, width)),
        Block("screen_gaps", COUNT, (MOST_HELD + 1,)),
    ]


def start(row: Struct, enabled: bool) -> None:
    row["screen"]["enabled"] = enabled
    row["screen_signals"]["marker"] = np.nan


@inline
def jump_limit(signal: Struct, is_output: bool) -> float:
    """The size beyond which a jump of this signal is suspect."""
    spread: float = signal.high - signal.low
    if is_output and signal.seen >= SAMPLES_TO_LEARN_STEP:
        return float(max(FAR_STEPS * signal.step, FAR_SHARE * spread))
    return FAR_RANGES * spread


@inline
def is_ordinary(signals: Structs, sample: Floats) -> bool:
    """Whether no value of the sample is suspect, so that it need not wait."""
    for i in range(len(signals)):
        signal = signals[i]
        if abs(sample[Y + i] - signal.last) > jump_limit(signal, i == 0):
            return False
        if signal.seen == 0 and not math.isnan(sample[Y + i]):
            return False
    return True


@inline
def in_ranges(signal: Struct, value: float) -> float:
    """A jump to this value, in the signal's ranges."""
    jump, spread = abs(value - signal.last), signal.high - signal.low
    return float(jump / max(spread, jump / LARGEST_ANSWER))


@inline
def has_returned(value: float, before: float, pulse: float) -> bool:
    return abs(value - before) < RETURNED * abs(pulse - before)


@inline
def note_jump(signal: Struct, value: float) -> None:
    """An input jumps far, which may end a pulse."""
    is_recent = signal.jumped and signal.seen - signal.jumped <= LOOKAHEAD
    if is_recent and has_returned(value, signal.before, signal.last):
        signal.pulsed, signal.jumped = signal.seen, 0
    else:
        signal.before, signal.ranges = signal.last, in_ranges(signal, value)
        signal.jumped = signal.seen


@subroutine
def answers_pulse(signals: Structs, held: Floats) -> bool:
    """Whether an input's pulse, lately or among the held samples, can explain the first's y."""
    # A fault that zeroes every tag at once is no test.
    if held[0, Y] == 0 or not signals[0].seen:
        return False
    for i in range(1, len(signals)):
        signal, ranges = signals[i], 0.0
        if signal.pulsed and signal.seen - signal.pulsed <= PULSE_ANSWERED_WITHIN:
            ranges = max(signal.ranges, 1.0)
        is_rising = abs(held[0, Y + i] - signal.last) > FAR_STEPS * signal.step
        is_up = signal.jumped and signal.seen - signal.jumped < LOOKAHEAD
        for value in held[:, Y + i]:
            if is_up and has_returned(value, signal.before, signal.last):
                ranges = max(ranges, signal.ranges, 1.0)
            elif is_rising and has_returned(value, signal.last, held[0, Y + i]):
                ranges = max(ranges, in_ranges(signal, held[0, Y + i]), 1.0)
        jump, spread = abs(held[0, Y] - signals[0].last), signals[0].high - signals[0].low
        if jump <= PULSE_MARGIN * ranges * spread or (ranges >= LARGEST_ANSWER / 2 and not spread):
            return True
    return False


@inline
def track(signals: Structs, sample: Floats) -> None:
    """Update each signal's last value, mean step and range with a sample that is passed on."""
    for i in range(len(signals)):
        signal, value = signals[i], sample[Y + i]
        if math.isnan(value):
            continue
        if signal.seen == 0:
            signal.last = signal.low = signal.high = value
        signal.seen += 1
        if i and abs(value - signal.last) > FAR_STEPS * signal.step:
            note_jump(signal, value)
        signal.step += mean_step(abs(value - signal.last) - signal.step, signal.seen, STEP_MEMORY)
        if signal.step < NEGLIGIBLE_STEP:
            signal.step = 0.0
        signal.low = min(value, signal.low + RANGE_DECAY * (value - signal.low))
        signal.high = max(value, signal.high + RANGE_DECAY * (value - signal.high))
        signal.last = value


@subroutine
def judge_first(values: Floats) -> int:
    """A signal's first value has no past, so it is judged against what follows."""
    if len(values) <= LOOKAHEAD:
        return WAIT
    after = abs(values[2] - values[1]) + abs(values[3] - values[2])
    usual = after if after > 0 else STILL_STEP_PER_LEVEL * abs(values[1])
    return SPIKE if abs(values[0] - values[1]) > FIRST_SPIKE_STEPS * usual > 0 else KEEP


@subroutine
def judge_power_on(held: Floats) -> int:
    """Whether the first output is one of a few that stand together, far from all that follow."""
    y, lead = held[:, Y], 0.0
    for k in range(1, min(len(y), LOOKAHEAD + 1)):
        jump, after = abs(y[k] - y[k - 1]), 0.0
        for later in range(k + 1, min(len(y), k + 3)):
            after += abs(y[later] - y[later - 1]) / 2
        is_far = jump > POWER_ON_STEPS * max(lead, after) and not has_input_jumped(held, k)
        if is_far and len(y) < k + 3:
            return WAIT
        if is_far and (after > 0 or jump > POWER_ON_SHARE * abs(y[k])):
            return SPIKE
        lead = max(lead, jump)
    return KEEP


@subroutine
def has_input_jumped(held: Floats, k: int) -> bool:
    """Whether an input moved far more up to the kth held sample than after it."""
    for column in range(Y + 1, held.shape[1]):
        before = after = 0.0
        for i in range(1, len(held)):
            change = abs(held[i, column] - held[i - 1, column])
            before, after = (before + change, after) if i <= k else (before, after + change)
        if before > FAR_STEPS * after and len(held) > k + 1:
            return True
    return False


@subroutine
def judge(signal: Struct, is_output: bool, values: Floats) -> int:
    """The verdict on `values[0]`, given the values that have come since."""
    if math.isnan(values[0]):
        return KEEP
    if signal.seen == 0:
        return judge_first(values)
    jump, spread = abs(values[0] - signal.last), signal.high - signal.low
    if not jump > jump_limit(signal, is_output):
        return KEEP
    if is_output and values[0] == signal.marker and jump > MARKER_RANGES * spread:
        return SPIKE
    if not is_output:
        is_marker = abs(values[0]) in INPUT_MARKERS
        if is_marker and jump > MARKER_RANGES * spread > 0:
            return SPIKE
        # A pulse is a move if the input was quite still, or has pulsed as far before.
        is_first_move = spread == 0 and jump < LARGEST_FIRST_PULSE
        is_repeated = 1 / SIMILAR_PULSE < jump / signal.marker < SIMILAR_PULSE
        if not is_marker and (is_first_move or is_repeated):
            return KEEP
    # An input's first pulses look like spikes; doubt only the shortest of them.
    reach = LOOKAHEAD if is_output or jump > MARKER_RANGES * spread > 0 else 1
    near = jump * (RETURNED if signal.seen >= SAMPLES_TO_LEARN_STEP else RETURNED_EARLY)
    repeats = 0
    for i in range(1, min(len(values), reach + 1)):
        if abs(values[i] - signal.last) < near:
            return SPIKE
        repeats += values[i] == values[0]
    if len(values) <= reach:
        return WAIT
    if is_output and repeats == reach and jump > MARKER_RANGES * spread > 0:
        signal.marker = values[0]
        return SPIKE
    return KEEP


@subroutine
def settle(state: Struct, signals: Structs, held: Floats, is_due: bool) -> bool:
    """Judge the oldest held sample, blanking its spikes. False if it waits, and is not due."""
    for i in range(len(signals)):
        signal = signals[i]
        verdict = judge(signal, i == 0, held[: state.held, Y + i])
        if i == 0 and verdict == KEEP and not signal.seen:
            verdict = judge_power_on(held[: state.held])
        elif i == 0 and verdict == SPIKE and answers_pulse(signals, held[: state.held]):
            verdict = KEEP
        if verdict == WAIT and not is_due:
            return False
        if verdict == SPIKE:
            if i == 0 and signal.seen and signal.step == 0:
                # The flicker of a coarse converter must not count as spikes for ever.
                signal.step = abs(held[0, Y] - signal.last) / 2
            if i > 0:
                signal.marker = abs(held[0, Y + i] - signal.last)
            held[0, Y + i] = np.nan
            state.spikes += 1
    return True


@inline
def run(
    steps: Steps, states: Structs, signals: Structs, held: Floats, gaps: Ints, out: Steps
) -> int:
    count = 0
    for i in range(len(steps.rows)):
        row, sample = steps.rows[i], steps.table[i]
        state = states[row]
        if not state.enabled:
            count = emit(out, count, row, steps.gaps[i], sample)
        elif state.held == 0 and steps.gaps[i] > LATE and is_ordinary(signals[row], sample):
            track(signals[row], sample)
            count = emit(out, count, row, steps.gaps[i], sample)
        else:
            # A late y is not screened, and must not overtake the slot that it fills.
            is_late = steps.gaps[i] <= LATE
            if not is_late:
                copy(sample, held[row, state.held])
                gaps[row, state.held] = max(steps.gaps[i], 0)
                state.held += 1
            while state.held and settle(state, signals[row], held[row], is_late):
                track(signals[row], held[row, 0])
                count = emit(out, count, row, gaps[row, 0], held[row, 0])
                state.held -= 1
                for k in range(state.held):
                    copy(held[row, k + 1], held[row, k])
                    gaps[row, k] = gaps[row, k + 1]
            count = emit(out, count, row, steps.gaps[i], sample) if is_late else count
    return count


@kernel
def sift(
    steps: Steps, states: Structs, signals: Structs, held: Floats, gaps: Ints, out: Steps
) -> int:
    """Pass steps on with their spikes blanked, and return how many went."""
    if steps.table.shape[1] == USUAL_WIDTH:
        steps, out = with_width(steps, USUAL_WIDTH), with_width(out, USUAL_WIDTH)
        return run(steps, states, shaped(signals, (len(states), USUAL_WIDTH - Y)), held, gaps, out)
    return run(steps, states, signals, held, gaps, out)
