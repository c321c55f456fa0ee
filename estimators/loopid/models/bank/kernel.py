"""The path of one sample through the bank and on to the estimator."""

import math

from loopid.arrays import Floats
from loopid.compiled import inline, kernel, subroutine
from loopid.intake.steps import Steps
from loopid.intrinsics import BLOCK, on_stack
from loopid.models.bank.activity import is_listening
from loopid.models.bank.layout import OUTPUT_SIDE, Bank, Design, Work
from loopid.models.bank.selection import Scores, score, select
from loopid.models.bank.sums import (
    as_usual,
    as_usual_work,
    bank_of,
    catch_up,
    enqueue,
    fade,
    is_usual,
    rest,
)
from loopid.recursive.estimator import update
from loopid.recursive.factor import Factor, as_usual_size, factor_of
from loopid.recursive.trace import Trace, add_point, is_due
from loopid.samples import SP, WEIGHT, T, U, Y

# Gaps up to this many slots are bridged with held values; after longer ones the filters restart.
SHORT_GAP = 4
# Candidates are compared each time the rows have grown by an eighth, within these limits.
FIRST_SELECTION = 16
SELECTION_SPACING = (16, 512)
# The default memory in samples: a base, and this many times the plant's delay and lag.
BASE_MEMORY = 300.0
MEMORY_SPANS = 20.0


@inline
def time_scale(plan: Design, bank: Bank) -> tuple[int, float]:
    """The longest delay and the filter lag of the candidate in use."""
    delay = 0
    for j in range(len(bank.inputs)):
        delay = max(delay, plan.delays[j, bank.state.group, bank.inputs[j].lane])
    return delay, plan.lags[bank.state.group]


@subroutine
def begin(plan: Design, bank: Bank, sample: Floats) -> None:
    """Start from the first complete sample, as if the plant had been resting there."""
    for column in range(Y, len(sample)):
        if math.isnan(sample[column]):
            return
    state = bank.state
    state.started, state.fading, state.due = 1, 1.0, FIRST_SELECTION
    state.last = state.mean = state.moved_from = sample[Y]
    state.origin = sample[Y] if plan.offset else 0.0
    state.wait = bank.z.shape[1] - 2
    # Loops that start together should not all catch up in the same scan. When they do so changes
    # no result, so any arbitrary digits of the first sample will do for a phase.
    state.now = int(abs(sample[Y] + sample[U]) * 7919.1 % BLOCK)
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        signal.last = signal.mean = signal.anchor = sample[U + j]
        signal.origin = sample[U + j] if plan.offset else 0.0
    rest(bank)


@inline
def hold_missing(plan: Design, bank: Bank, sample: Floats) -> None:
    """Keep the last value of what is missing, and learn nothing until its trace has faded."""
    state, depth = bank.state, bank.z.shape[1] - 2
    if math.isnan(sample[Y]):
        state.hole += 1
        state.wait = max(
            state.wait, 1 + depth + min(state.hole - 1, int(2 * time_scale(plan, bank)[1]))
        )
    else:
        state.last, state.hole = sample[Y], 0
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        if math.isnan(sample[U + j]):
            signal.hole += 1
            delay, lag = time_scale(plan, bank)
            if signal.hole > SHORT_GAP or lag == 0:
                state.wait = max(state.wait, delay + bank.x.shape[2] + int(2 * lag))
        else:
            signal.last, signal.hole = sample[U + j], 0


@inline
def forgetting_now(plan: Design, bank: Bank, factor: Factor) -> float:
    """The spec's λ. By default: a memory to suit the plant, used up only while it responds."""
    if factor.state.forgetting > 0:
        return float(factor.state.forgetting)
    delay, lag = time_scale(plan, bank)
    memory = BASE_MEMORY + MEMORY_SPANS * (delay + lag)
    is_responding = bank.state.since_move <= 2 * delay + 4 * lag + FIRST_SELECTION
    return 1 - 1 / memory if is_responding and bank.state.rows > memory else 1.0


@inline
def regressor(plan: Design, bank: Bank, out: Floats) -> None:
    """[φ y] of the candidate in use, with zero for the terms that its order lacks."""
    order = bank.state.order
    for i in range(len(out)):
        out[i] = 0.0
    for i in range(plan.sizes[order]):
        index = plan.active[order, i]
        j, depth = plan.columns[index].source, plan.columns[index].depth
        if j == OUTPUT_SIDE:
            out[index] = bank.own_z[depth]
        else:
            out[index] = bank.own_x[j, depth]


@subroutine
def write_context(bank: Bank, out: Floats) -> None:
    """What `SearchedArx.context` gives, for a point of the trace."""
    inputs = len(bank.inputs)
    out[0], out[1], out[2] = bank.state.group, bank.state.order, bank.state.origin
    for j in range(inputs):
        out[3 + j], out[3 + inputs + j] = bank.inputs[j].lane, bank.inputs[j].origin


@inline
def take(plan: Design, bank: Bank, gap: int, sample: Floats) -> bool:
    """Queue a sample, after any slots that bridge a short gap. True if it may be learnt from."""
    state = bank.state
    for _ in range(gap if gap <= SHORT_GAP and not state.paused else 0):
        enqueue(plan, bank)
    hold_missing(plan, bank, sample)
    if not is_listening(bank, sample[SP], plan.offset):
        return False
    enqueue(plan, bank)
    if gap > 0:
        delay, lag = time_scale(plan, bank)
        unsure = delay + int(3 * lag) if gap > SHORT_GAP or lag == 0 else 0
        state.wait = max(state.wait, bank.z.shape[1] - 2 + unsure)
    state.wait -= 1
    may_learn, state.wait = state.wait < 0, max(state.wait, 0)
    return bool(may_learn)


@inline
def learn(plan: Design, bank: Bank, factor: Factor, weight: float, raw: Floats) -> None:
    state, forgetting = bank.state, forgetting_now(plan, bank, factor)
    bank.queued[1, state.behind - 1] = weight
    state.fading *= forgetting
    state.rows += 1
    state.count += 1
    if state.chosen:
        regressor(plan, bank, raw)
        update(factor, raw, weight, forgetting)


@subroutine
def reconsider(plan: Design, bank: Bank, factor: Factor, scores: Scores) -> None:
    state = bank.state
    spacing = min(max(state.rows // 8, SELECTION_SPACING[0]), SELECTION_SPACING[1])
    state.due = state.rows + spacing
    select(plan, bank, factor, scores)
    if state.fading < 0.95:
        state.fading = max(state.fading, 0.1)  # a short memory must not empty the sums
        fade(bank)


@inline
def run(
    plan: Design,
    steps: Steps,
    banks: Bank,
    factors: Factor,
    traces: Trace,
    scores: Scores,
    work: Work,
) -> None:
    raw, i = on_stack(factors.upper.shape[2]), 0
    while i < len(steps.rows):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        bank, factor = bank_of(banks, row), factor_of(factors, row)
        state = bank.state
        if not state.started:
            gap = 0
            begin(plan, bank, sample)
        # A gap may need room in the queue. If it does, the step is tried again with that made.
        has_room = gap == 0 or state.behind == 0
        if state.started and has_room:
            if take(plan, bank, gap, sample) and sample[WEIGHT] > 0 and not factor.state.frozen:
                learn(plan, bank, factor, sample[WEIGHT], raw)
            if is_due(traces, row, factor):
                point = add_point(traces, row, factor, sample[T])
                write_context(bank, traces.values[row, point, len(factor.pivots) :])
        i += has_room
        is_turn = state.behind == BLOCK or (state.behind > 0 and state.now % BLOCK == 0)
        if state.started and (gap > 0 or is_turn or state.rows == state.due):
            catch_up(plan, bank, work)
            if has_room and gap > SHORT_GAP and not state.paused:
                rest(bank)
            if state.rows >= state.due:
                reconsider(plan, bank, factor, scores)


@kernel
def advance(
    plan: Design,
    steps: Steps,
    banks: Bank,
    factors: Factor,
    traces: Trace,
    scores: Scores,
    work: Work,
) -> None:
    if is_usual(banks):
        run(
            plan,
            steps,
            as_usual(banks),
            as_usual_size(factors),
            traces,
            scores,
            as_usual_work(work),
        )
    else:
        run(plan, steps, banks, factors, traces, scores, work)


@kernel
def review(
    plan: Design, banks: Bank, factors: Factor, scores: Scores, work: Work, choose: bool
) -> None:
    """Score the candidates of a pool of one; with `choose`, also select among them."""
    bank = bank_of(banks, 0)
    catch_up(plan, bank, work)
    if choose:
        select(plan, bank, factor_of(factors, 0), scores)
    else:
        score(plan, bank, scores)
