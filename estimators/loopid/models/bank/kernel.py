"""The path of one sample through the bank and on to the estimator."""

import math

from loopid.arrays import Floats, Struct, Structs
from loopid.intake.steps import Steps, copy
from loopid.kernels.columns import AUTO, SP, WEIGHT, T, U, Y
from loopid.kernels.compiled import disjoint_kernel, inline, kernel, subroutine
from loopid.kernels.intrinsics import QUEUE_LENGTH, is_rare, on_stack
from loopid.models.bank.activity import follow_activity, probe
from loopid.models.bank.drift import follow_trend, has_drift_changed, note_step
from loopid.models.bank.layout import DENORMAL_GUARD, OUTPUT_SIDE, Bank, BankDesign, BankWorkspace
from loopid.models.bank.selection import Scores, score, seed, select
from loopid.models.bank.sums import (
    USUAL_UNROLLED,
    as_usual,
    as_usual_work,
    bank_of,
    catch_up,
    enqueue,
    fade,
    free_offsets,
    is_usual,
    is_windowed,
    set_at_rest,
)
from loopid.models.bank.window import weigh
from loopid.recursive.estimator import elapse, update
from loopid.recursive.factor import root_column, solve
from loopid.recursive.readout import NO_ORIGIN, ThetaMaps, to_user
from loopid.recursive.state import Factor, factor_of, with_size
from loopid.recursive.trace import ThetaTrace, is_due, record
from loopid.recursive.tracking import (
    CHANGED,
    SHIFTED,
    STEADY,
    Terms,
    free_offset,
    note_move,
    trust,
    watch,
)
from loopid.recursive.unrolling import ANY_SIZE, Unrolled

# Gaps up to this many slots are bridged with held values; after longer ones the filters restart.
SHORT_GAP = 4
# Candidates are first compared after this many samples: about three for each parameter.
FIRST_SELECTION = 16
# The fewest and the most samples between comparisons, which cost far more than a sample does.
SELECTION_SPACING = (16, 512)
# A learnt memory is used up for this many responses after a move. A response is reckoned by the
# filter's lag, which may be a third of the plant's.
FADING_RESPONSES = 3
# It is at least this many of those responses.
MEMORY_RESPONSES = 2.0
# The search remembers at least this many samples, however short a memory has been learnt. With
# fewer, near-equal candidates would trade places all the time.
SEARCH_MEMORY = 400.0
# Once the longest memory suits the plant and holds this many samples, the search takes only this
# share of them, in runs of this length. That is still more than it needs, at half the cost.
SETTLED_SAMPLES = 3000
LOOK_SHARE, LOOK_SAMPLES = 0.15, 512
SETTLED_SPACINGS = 4  # It then compares the candidates this many times less often.
WINDOW_SPACINGS = 3  # So does a search on a window, whose every comparison makes its sums anew.
GOLDEN = 40503  # 2¹⁶ over the golden ratio
# Within SELECTION_SPACING, candidates are compared each time the samples have grown by one part in
# this many, and once in each memory. Fewer new samples would seldom change the choice.
SELECTION_PARTS = 8
# Lags of the filter in which the trace of a held value fades, to about a seventh.
HOLE_LAGS = 2
# The same after a long gap, where the error may be larger: to about a twentieth.
GAP_LAGS = 3
# The plant is taken to respond for this many of its delays after a move, with room to spare...
RESPONSE_DELAYS = 2
# ...and this many of its lags, by when a first-order response is 98 % complete.
RESPONSE_LAGS = 4
# After a step of the load, the errors settle within this many lags of the filter, and this many
# more if it is of second order.
SETTLING_LAGS = 3.5
ORDER_LAGS = 1.5
# Forgetting is applied to the sums only once it has built up to this, since it touches them all.
FADE_FROM = 0.95
# They keep at least this share each time, so that a short memory does not empty them.
STRONGEST_FADE = 0.1
# Any large number that is not round: it turns a sample's low digits into a phase of the queue.
PHASE_SCRAMBLER = 7919.1


@inline
def time_scale(design: BankDesign, bank: Bank) -> tuple[int, float]:
    """The longest delay and the filter lag of the candidate in use."""
    delay = 0
    for j in range(len(bank.inputs)):
        delay = max(delay, design.delays[j, bank.state.group, bank.inputs[j].lane])
    return delay, design.lags[bank.state.group]


@inline
def response_time(delay: int, lag: float) -> int:
    return int(RESPONSE_DELAYS * delay + RESPONSE_LAGS * lag) + FIRST_SELECTION


@subroutine
def begin(design: BankDesign, bank: Bank, sample: Floats) -> None:
    """Start from the first complete sample, as if the plant had been resting there."""
    for column in range(Y, len(sample)):
        if math.isnan(sample[column]):
            return
    state = bank.state
    state.started, state.fading, state.due = 1, 1.0, FIRST_SELECTION
    state.last = state.trend = state.mean = state.moved_from = sample[Y]
    state.origin = sample[Y] if design.offset else 0.0
    state.wait = bank.z.shape[1] - 2
    # Loops that start together should not all catch up in the same scan. When they do so changes
    # no result, so any arbitrary digits of the first sample will do for a phase.
    state.now = int(abs(sample[Y] + sample[U]) * PHASE_SCRAMBLER % QUEUE_LENGTH)
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        signal.last = signal.trend = signal.mean = signal.anchor = sample[U + j]
        signal.origin = sample[U + j] if design.offset else 0.0
    set_at_rest(bank)


@inline
def hold_missing(design: BankDesign, bank: Bank, sample: Floats) -> None:
    """Keep the last value of what is missing, and learn nothing until its trace has faded."""
    state, depth = bank.state, bank.z.shape[1] - 2
    if math.isnan(sample[Y]):
        state.hole += 1
        state.wait = max(
            state.wait,
            1 + depth + min(state.hole - 1, int(HOLE_LAGS * time_scale(design, bank)[1])),
        )
    else:
        state.last, state.hole = sample[Y], 0
    for j in range(len(bank.inputs)):
        signal = bank.inputs[j]
        if math.isnan(sample[U + j]):
            signal.hole += 1
            delay, lag = time_scale(design, bank)
            if signal.hole > SHORT_GAP or lag == 0:
                state.wait = max(state.wait, delay + bank.x.shape[2] + int(HOLE_LAGS * lag))
        else:
            signal.last, signal.hole = sample[U + j], 0


@inline
def regressor(design: BankDesign, bank: Bank, out: Floats) -> None:
    """[φ y] of the candidate in use, with zero for the terms that its order lacks."""
    order = bank.state.order
    for i in range(len(out)):
        out[i] = 0.0
    for i in range(design.sizes[order]):
        index = design.active[order, i]
        j, depth = design.columns[index].source, design.columns[index].depth
        if j == OUTPUT_SIDE:
            out[index] = bank.live_z[depth]
        else:
            out[index] = bank.live_x[j, depth]


@subroutine
def trace(
    maps: ThetaMaps, bank: Bank, factor: Factor, traces: ThetaTrace, row: int, t: float
) -> None:
    """Add a point to the trace. Its θ is the user's, since the origins do not stay."""
    state, n, inputs = bank.state, len(factor.pivots), len(bank.inputs)
    group, order = state.group, state.order
    mapping, spans = maps.mapping[group, order], maps.spans[group, order]
    signals, size = maps.signals[group, order], maps.sizes[group, order]
    origins, context = on_stack(1 + inputs), on_stack(1 + inputs)
    origins[0], context[0] = state.origin, group * maps.sizes.shape[1] + order
    for j in range(inputs):
        origins[1 + j], context[1 + j] = -bank.inputs[j].origin, bank.inputs[j].lane
    raw, theta, column, variances = on_stack(n), on_stack(n), on_stack(n), on_stack(n)
    solve(factor, raw)
    copy(maps.shift[group, order], theta)
    to_user(mapping, spans, signals, origins, size, raw, theta)
    theta[size - 1] += origins[0] if signals[0] != NO_ORIGIN else 0.0
    variances.fill(0.0)
    for k in range(n):
        root_column(factor.upper, factor.pivots[k], k, raw)
        column.fill(0.0)
        to_user(mapping, spans, signals, origins, size, raw, column)
        for i in range(n):
            variances[i] += column[i] * column[i]
    record(traces, row, factor, t, theta, variances, context)


@inline
def take(
    design: BankDesign, bank: Bank, gap: int, sample: Floats, response: int, is_frozen: bool
) -> bool:
    """Queue a sample, after any slots that bridge a short gap. True if it may be learnt from."""
    state = bank.state
    for _ in range(gap if gap <= SHORT_GAP else 0):
        enqueue(design, bank)
    hold_missing(design, bank, sample)
    follow_activity(bank, sample[SP], design.offset, is_frozen)
    follow_trend(bank, response, is_frozen)
    enqueue(design, bank)
    if gap > 0:
        delay, lag = time_scale(design, bank)
        unsure = delay + int(GAP_LAGS * lag) if gap > SHORT_GAP or lag == 0 else 0
        state.wait = max(state.wait, bank.z.shape[1] - 2 + unsure)
    state.wait -= 1
    may_learn, state.wait = state.wait < 0, max(state.wait, 0)
    return bool(may_learn)


@inline
def is_settled(factor: Factor) -> bool:
    state = factor.state
    return bool(state.count > SETTLED_SAMPLES and state.rung == len(factor.rungs) - 1)


@inline
def is_searched(bank: Bank, factor: Factor, tracker: Struct) -> bool:
    """Whether the search takes this sample. Once it knows a steady plant, it only looks in."""
    if tracker.strikes or is_windowed(bank) or not is_settled(factor):
        return True
    # Multiples of the golden ratio fall in step with no test signal.
    return bool((bank.state.rows // LOOK_SAMPLES * GOLDEN) & 0xFFFF < LOOK_SHARE * 0x10000)


@inline
def learn(
    unrolled: Unrolled,
    design: BankDesign,
    bank: Bank,
    factor: Factor,
    tracker: Struct,
    sample: Floats,
    raw: Floats,
) -> tuple[int, float]:
    """Give the newest queued sample its weight, and update the estimator with it.

    Returns what `tracking.watch` does.
    """
    state = bank.state
    # Once a memory has passed since the last response, any more samples would outweigh it.
    is_spent = (state.since_move - tracker.response) * (1 - factor.state.forgetting) > 1
    is_held = state.paused or factor.state.frozen or (is_spent and design.offset)
    share, is_responding = 0.0 if is_held else trust(tracker), state.since_move <= tracker.response
    # A learnt memory is used up only while the plant responds. Other samples show mostly the load.
    fades = state.since_move <= FADING_RESPONSES * tracker.response or not len(factor.rungs)
    searched = share if is_searched(bank, factor, tracker) else 0.0
    bank.queued[1, state.behind - 1] = searched * sample[WEIGHT]
    least = 1 - 1 / SEARCH_MEMORY if len(factor.rungs) else 0.0
    state.fading *= max(factor.state.forgetting, least) if fades and share == 1 else 1.0
    state.rows += share == 1
    state.count += searched
    if not state.chosen:
        return STEADY, 1.0
    regressor(design, bank, raw)
    error = update(factor, raw, sample[WEIGHT], share, fades, unrolled)
    # Under a still setpoint the input only answers the load.
    if is_rare(not is_responding) and (math.isnan(sample[SP]) or sample[AUTO] == 0):
        probe(bank, factor, raw, error)
    if share == 1 and design.offset and len(factor.rungs) and has_drift_changed(bank, factor):
        return SHIFTED, free_offset(tracker, factor, Terms(design.offset, 0))
    if is_held or not tracker.enabled:
        return STEADY, 1.0
    note_move(tracker, sample, state.since_move == 0)
    layout = Terms(design.offset, bank.z.shape[1] - 1)
    outcome = watch(tracker, factor, layout, error * math.sqrt(sample[WEIGHT]), sample[T])
    if tracker.unsettled:  # A jump would otherwise count against every candidate for long.
        bank.queued[1, state.behind - 1] = 0.0
        note_step(bank, tracker.response)
    return outcome


@subroutine
def follow(
    design: BankDesign, bank: Bank, factor: Factor, event: int, kept: float, scores: Scores
) -> None:
    """Have the sums, which must have caught up, forget what tracking had the estimator forget."""
    state = bank.state
    if design.offset:
        free_offsets(bank, kept)
    if event == CHANGED:
        state.fading = min(max(factor.state.freedom, 1.0) / state.count, 1.0)
        fade(bank)
        state.due = state.rows + SELECTION_SPACING[0]
    elif not is_windowed(bank):  # The estimator took the surprising sample, and the sums did not.
        seed(design, bank, factor, scores)


@inline
def share_memory(design: BankDesign, bank: Bank, factor: Factor) -> None:
    """Have the sums remember no more than the estimator has learnt to, of the level too."""
    state = bank.state
    state.fading = min(state.fading, max(factor.state.count, SEARCH_MEMORY) / state.count)
    if design.offset and factor.state.level_rung < factor.state.rung:
        level = state.fading * bank.zz[state.group, -1, -1]
        free_offsets(bank, factor.pivots[0].d / max(level, factor.pivots[0].d, DENORMAL_GUARD))


@subroutine
def reconsider(
    design: BankDesign, bank: Bank, factor: Factor, tracker: Struct, scores: Scores
) -> None:
    """Compare the candidates, set when that is next due, and apply the forgetting that is owed."""
    state = bank.state
    known = (
        state.rows if not tracker.changes else min(state.rows, int(state.count) + tracker.judged)
    )
    spacing = min(known // SELECTION_PARTS, int(state.count), SELECTION_SPACING[1])
    spacing = max(spacing * (WINDOW_SPACINGS if is_windowed(bank) else 1), SELECTION_SPACING[0])
    state.due = state.rows + spacing * (SETTLED_SPACINGS if is_settled(factor) else 1)
    if len(factor.rungs) and state.chosen:
        share_memory(design, bank, factor)
    select(design, bank, factor, scores)
    delay, lag = time_scale(design, bank)
    tracker.response = response_time(delay, lag)
    factor.state.shortest = MEMORY_RESPONSES * tracker.response
    tracker.settling = int((SETTLING_LAGS + ORDER_LAGS * state.order) * lag) + FIRST_SELECTION // 2
    if state.fading < FADE_FROM:
        state.fading = max(state.fading, STRONGEST_FADE)
        fade(bank)


@inline
def run(
    unrolled: Unrolled,
    design: BankDesign,
    steps: Steps,
    banks: Bank,
    factors: Factor,
    trackers: Structs,
    traces: ThetaTrace,
    maps: ThetaMaps,
    scores: Scores,
    work: BankWorkspace,
) -> None:
    raw, i = on_stack(factors.upper.shape[2]), 0
    while i < len(steps.rows):
        row, sample, gap = steps.rows[i], steps.table[i], steps.gaps[i]
        bank, factor = bank_of(banks, row), factor_of(factors, row)
        state, event, kept = bank.state, STEADY, 1.0
        if not state.started:
            gap = 0
            begin(design, bank, sample)
        # A gap may need room in the queue. If it does, the step is tried again with that made.
        has_room = gap == 0 or state.behind == 0
        if state.started and has_room:
            elapse(factor, gap, sample[Y], unrolled)
            if (
                take(design, bank, gap, sample, trackers[row].response, factor.state.frozen > 0)
                and sample[WEIGHT] > 0
            ):
                event, kept = learn(unrolled, design, bank, factor, trackers[row], sample, raw)
            if is_due(traces, row, factor):
                trace(maps, bank, factor, traces, row, sample[T])
        i += has_room
        is_turn = state.behind == QUEUE_LENGTH or (
            state.behind > 0 and state.now % QUEUE_LENGTH == 0
        )
        if state.started and (gap > 0 or is_turn or state.rows == state.due or event != STEADY):
            catch_up(design, bank, work, gap > SHORT_GAP or state.rows >= state.due)
            if event != STEADY:
                follow(design, bank, factor, event, kept, scores)
            if has_room and gap > SHORT_GAP:
                set_at_rest(bank)
            if state.rows >= state.due:
                reconsider(design, bank, factor, trackers[row], scores)


@disjoint_kernel
def advance(
    design: BankDesign,
    steps: Steps,
    banks: Bank,
    factors: Factor,
    trackers: Structs,
    traces: ThetaTrace,
    maps: ThetaMaps,
    scores: Scores,
    work: BankWorkspace,
) -> None:
    if is_usual(banks):
        run(
            USUAL_UNROLLED,
            design,
            steps,
            as_usual(banks),
            with_size(factors, len(USUAL_UNROLLED)),
            trackers,
            traces,
            maps,
            scores,
            as_usual_work(work),
        )
    else:
        run(ANY_SIZE, design, steps, banks, factors, trackers, traces, maps, scores, work)


@kernel
def review(
    design: BankDesign,
    banks: Bank,
    factors: Factor,
    scores: Scores,
    work: BankWorkspace,
    choose: bool,
) -> None:
    """Score the candidates of each loop of a pool; with `choose`, also select among them."""
    for row in range(len(banks.state)):
        bank = bank_of(banks, row)
        catch_up(design, bank, work, True)
        if choose:
            select(design, bank, factor_of(factors, row), scores)
        else:
            if is_windowed(bank):
                weigh(design, bank, scores.table)
            score(design, bank, scores)
