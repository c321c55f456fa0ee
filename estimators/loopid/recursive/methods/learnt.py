"""Least squares whose memory is chosen by prediction error, for a spec that gives none.

Beside the estimator stands a *ladder* of exponentially weighted fits, or *rungs*, each with three
times the memory of the last. They are kept as moments, and take the samples a block at a time. Each
first predicts the block, and neighbours keep a tally of which did better. The estimator has the
memory of the first rung, from the shortest up, that the next does not beat or match. When that
is cut, it takes the shorter rung's θ and P as its own.

A drifting load, or slow noise, favours a short memory only for the offset's sake. So a second tally
leaves out each block's level. If the regressors are lively enough for it to see the slopes, they
have their memory by that one.

A memory of N samples suits a θ that walks by about P/N a sample. So while y is missing, P grows by
that much for each sample that would have come.
"""

import math

from loopid.arrays import Floats, Ints, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.intrinsics import is_rare
from loopid.recursive.factor import TINY
from loopid.recursive.innovations import forget_lag
from loopid.recursive.methods.interface import Method
from loopid.recursive.moments import SINGULAR, diagonal, factorise, factorised, join, misses
from loopid.recursive.rest import (
    AT_REST,
    RESTING_SHARE,
    USUAL_SHARE,
    brings,
    fill_window,
    is_on_trial,
    judge_window,
    restart_window,
    set_keep,
)
from loopid.recursive.state import BLOCK, FIRST_RUNG, WORK, Factor
from loopid.specs.estimators import Kalman
from loopid.specs.loop import LoopSpec

# The numbers below were set on the streams of `benchmarks/theta`.
# The shortest memory, in blocks, and the ratio of each to the last. Between two rungs, the error of
# a drifting θ is at most a tenth over that of the best memory.
SHORTEST_BLOCKS = 1.5
RATIO = 3.0
# A tally fades over this many of the longer rung's memories...
TALLY_MEMORIES = 3.0
# ...and stays within this many nats, so that a block or two can overturn it after a jump.
LARGEST_TALLY = 6.0
# A block's evidence is scaled down to this usual size, which is taken over this many blocks. None
# counts for more than so many times the usual square.
USUAL_EVIDENCE, SCATTER_BLOCKS, SCATTER_RISE = 1.5, 16, 16.0
# Tallies are single precision, and these keep them clear of overflow and of denormal numbers.
LARGEST_EVIDENCE, LEAST_TALLY = 1e9, 1e-20
# The shorter of two rungs is taken when it is ahead by this much, and left when it is not ahead.
MARGIN = 2.5
# A cut of the memory that lasts no more than this many blocks was a false alarm.
UNDO_BLOCKS = 8
# A regressor is lively if, over this many blocks, it varies within them by this share of its whole.
# White noise does by 0.7, and a ramp by 0.04.
LIVELY_BLOCKS = 16
LIVELY_SHARE = 0.35
# A direction is asked whether it rests as soon as it has lost this little, since rest can itself
# make a short memory predict better.
SLACK = 0.8
# A y is overdue after this many of its usual intervals.
OVERDUE = 2.0
# P grows by no more than this over one silence, which leaves the factor its digits.
MOST_WIDENING = 1e8
# Rounding leaves errors of about this share of y's mean square.
ROUNDED = 1e-28


class Learnt(Method):
    has_rungs = True

    def serves(self, spec: LoopSpec) -> bool:
        method = spec.estimator
        if isinstance(method, Kalman):
            return method.process_noise is None
        return not (method.forgetting or method.window)

    def start(self, row: Struct, spec: LoopSpec, order: Ints) -> None:
        state, top = row["estimator"], len(row["estimator_rungs"]) - 1
        state["rung"] = state["level_rung"] = top
        state["gathers"], state["stale"], state["slack"] = 1, 1, SLACK
        forgetting = 1 - 1 / (state["span"] * SHORTEST_BLOCKS * RATIO**top)
        state["forgetting"] = row["estimator_pivots"]["keep"] = forgetting


@inline
def _blocks(rung: int) -> float:
    blocks = SHORTEST_BLOCKS
    for _ in range(rung):
        blocks *= RATIO
    return blocks


@inline
def _count(factor: Factor, rung: int) -> float:
    """The samples in a rung, with forgetting."""
    memory = factor.state.span * _blocks(rung)
    return float(-memory * math.expm1(-factor.state.age / memory))


@inline
def pass_time(factor: Factor) -> None:
    state = factor.state
    if state.silence > OVERDUE * (state.pace or 1.0) and (state.is_absolute or not state.frozen):
        _widen(factor)


@subroutine
def _widen(factor: Factor) -> None:
    state = factor.state
    missed = state.silence / (state.pace or 1.0) - OVERDUE
    widened = min(missed / (state.span * _blocks(state.rung)), MOST_WIDENING)
    if widened > state.widened:
        kept, state.widened = (1 + state.widened) / (1 + widened), widened
        state.count *= kept
        for i in range(len(factor.pivots)):
            factor.pivots[i].d *= kept
            factor.pivots[i].floor *= kept


@subroutine
def review(factor: Factor, raw: Floats, weight: float) -> None:
    state = factor.state
    is_resting = _is_resting(factor)
    if state.stale:
        _start_rungs(factor)
    else:
        _try_rungs(factor, is_resting)
    _follow_tallies(factor, raw, weight, is_resting)


@inline
def _is_resting(factor: Factor) -> bool:
    """Whether every direction is held, but that of the level."""
    held = moving = False
    for i in range(1, len(factor.pivots)):
        pivot = factor.pivots[i]
        is_held = pivot.held == AT_REST or factor.state.idle > 0
        held, moving = held or is_held, moving or (pivot.d > 0 and not is_held)
    return bool(held and not moving)


@inline
def _try_rungs(factor: Factor, is_resting: bool) -> None:
    """Have each rung predict the block, and then take it in. At rest, they take only its level."""
    state, size = factor.state, len(factor.pivots) + 1
    block, fit = factor.moments[BLOCK], factor.moments[WORK]
    state.age += 0 if is_resting else state.taken
    if not is_resting:
        _mute_held(factor)
    least = SINGULAR * block[-1] + ROUNDED * block[0] * block[size - 1] ** 2 + TINY
    blocks, shorter, shorter_slopes = SHORTEST_BLOCKS, 0.0, 0.0
    for k in range(len(factor.rungs)):
        sums, kept = factor.moments[FIRST_RUNG + k], 1 - 1 / blocks
        factorise(sums, size, fit)
        slopes, level = misses(fit, size, block)
        slopes += least
        if k:
            rung, tally_kept = factor.rungs[k - 1], 1 - 1 / (TALLY_MEMORIES * blocks)
            evidence = state.taken / 2 * math.log((slopes + level) / shorter)
            rung.ahead, rung.scatter = _tallied(tally_kept * rung.ahead, rung.scatter, evidence)
            if not is_resting:
                evidence = (state.taken - 1) / 2 * math.log(slopes / shorter_slopes)
                tally, scatter = tally_kept * rung.slopes_ahead, rung.slopes_scatter
                rung.slopes_ahead, rung.slopes_scatter = _tallied(tally, scatter, evidence)
        shorter, shorter_slopes, blocks = slopes + level, slopes, blocks * RATIO
        if is_resting:
            sums[0] = kept * sums[0] + block[0]
            for i in range(1, size if sums[0] > TINY else 0):
                sums[i] += block[0] / sums[0] * (block[i] - sums[i])
        else:
            join(sums, kept, kept, block, size)


@inline
def _mute_held(factor: Factor) -> None:
    """Take the jitter of a regressor at rest out of the block, or short rungs would fit it."""
    block, size = factor.moments[BLOCK], len(factor.pivots) + 1
    for i in range(1, size - 1):
        pivot = factor.pivots[i]
        if is_rare(pivot.held == AT_REST) and not brings(
            factor, i, block[diagonal(size, i)], factor.state.taken, RESTING_SHARE
        ):
            for k in range(1, size):
                block[diagonal(size, min(i, k)) + abs(k - i)] = 0.0


@inline
def _tallied(tally: float, scatter: float, evidence: float) -> tuple[float, float]:
    """Add a block's evidence to a tally, and its square to the tally's scatter.

    It is that of white errors with a variance for each block. Slow noise, or a model that is too
    plain, makes it swing far more, so it is scaled down by its usual size.
    """
    if not abs(evidence) < LARGEST_EVIDENCE:
        return tally, scatter
    usual = max(scatter, USUAL_EVIDENCE**2)
    tally = min(
        max(tally + evidence * USUAL_EVIDENCE / math.sqrt(usual), -LARGEST_TALLY), LARGEST_TALLY
    )
    scatter += (min(evidence * evidence, SCATTER_RISE * usual) - scatter) / SCATTER_BLOCKS
    return tally if abs(tally) > LEAST_TALLY else 0.0, scatter + LEAST_TALLY


@inline
def _follow_tallies(factor: Factor, raw: Floats, weight: float, is_resting: bool) -> None:
    state, size = factor.state, len(factor.pivots) + 1
    _choose(factor, is_resting)
    is_behind = False
    for i in range(size - 1):
        is_behind |= factor.pivots[i].behind > 0
    if is_behind and _is_excited(factor):
        is_behind = False
        _catch_up(factor, True)
    if not (is_on_trial(factor) or is_behind):
        restart_window(factor)
    elif fill_window(factor, state.count):
        judge_window(factor, raw, weight)
        if is_behind:
            _catch_up(factor, False)
    set_keep(factor, 1 - 1 / (state.span * _blocks(state.level_rung)))


@inline
def _choose(factor: Factor, is_resting: bool) -> None:
    """Choose the memory of the level and that of the slopes, and mark the rows that it changes."""
    state, rungs, top = factor.state, factor.rungs, len(factor.rungs) - 1
    level = 0
    while level < top and (
        state.span * _blocks(level) < state.shortest
        or rungs[level].ahead <= (0.0 if level == state.level_rung else MARGIN)
    ):
        level += 1
    slopes, is_lively = level, _note_liveliness(factor)
    while slopes < top and is_lively and rungs[slopes].slopes_ahead <= MARGIN:
        slopes += 1
    slopes = max(state.rung, level) if is_resting else slopes
    if level < state.level_rung:
        _take_row(factor, 0, factor.moments[FIRST_RUNG + level])
    state.level_rung, state.since_cut = level, state.since_cut + 1
    if slopes == state.rung:
        return
    if slopes < state.rung:
        state.cut_from = max(state.rung, state.cut_from * (state.since_cut <= UNDO_BLOCKS))
        state.since_cut = 0
    # A longer rung may hold a plant that has gone, so θ is taken from one only to undo a cut.
    source = min(slopes, state.cut_from)
    if slopes < state.rung or (source > state.rung and state.since_cut <= UNDO_BLOCKS):
        for i in range(1, len(factor.pivots)):
            factor.pivots[i].behind = factor.pivots[i].held != AT_REST
        if slopes > state.rung:
            _take_row(factor, 0, factor.moments[FIRST_RUNG + min(level, source)])
        if len(factor.pivots) == 1:
            _take_noise(factor, source, factor.moments[FIRST_RUNG + source])
    state.rung, state.forgetting = slopes, 1 - 1 / (state.span * _blocks(slopes))


@inline
def _note_liveliness(factor: Factor) -> bool:
    """Whether every regressor varies within a block, or else a wrong slope looks like a level."""
    block, size, found = factor.moments[BLOCK], len(factor.pivots) + 1, len(factor.pivots) > 1
    for i in range(1, size - 1):
        pivot = factor.pivots[i]
        if pivot.density > 0 and not pivot.held:
            share = block[diagonal(size, i)] / (factor.state.taken * pivot.density)
            pivot.lively += ((share if share < 1 else 1.0) - pivot.lively) / LIVELY_BLOCKS + TINY
            found &= pivot.lively > LIVELY_SHARE
    return found


@inline
def _is_excited(factor: Factor) -> bool:
    """Whether the block alone shows that no row which is behind is at rest."""
    state, fit, size = factor.state, factor.moments[WORK], len(factor.pivots) + 1
    factorised(factor.moments[BLOCK], size, fit)
    for i in range(max(state.first_input, 1), size - 1):
        is_due = factor.pivots[i].behind and factor.pivots[i].d > 0
        if is_due and not brings(factor, i, fit[diagonal(size, i)], state.taken, USUAL_SHARE):
            return False
    return True


@subroutine
def _catch_up(factor: Factor, is_excited: bool) -> None:
    """Take from the rung each row that is behind.

    That waits until the row is known not to rest, or the rung may have won only by fitting jitter.
    """
    fit, n, is_first = factor.moments[WORK], len(factor.pivots), True
    source = min(factor.state.rung, factor.state.cut_from)
    for i in range(1, n):
        if factor.pivots[i].held and not is_excited:
            continue
        if factor.pivots[i].behind and factor.pivots[i].d > 0:
            if is_first:
                factorised(factor.moments[FIRST_RUNG + source], n + 1, fit)
                _take_noise(factor, source, fit)
            _take_row(factor, i, fit)
            is_first = False
        factor.pivots[i].behind = 0


@inline
def _take_row(factor: Factor, i: int, fit: Floats) -> None:
    size, pivot = len(factor.pivots) + 1, factor.pivots[i]
    at = diagonal(size, i)
    if fit[at] > 0:
        pivot.d, pivot.floor, pivot.band, pivot.held = fit[at], 0.0, 0.0, 0
        for k in range(i + 1, size):
            factor.upper[i, k] = fit[at + k - i]


@inline
def _take_noise(factor: Factor, rung: int, fit: Floats) -> None:
    state = factor.state
    state.count = _count(factor, rung)
    state.squares, state.freedom = fit[-1], max(state.count - len(factor.pivots), 1.0)
    forget_lag(factor)


@subroutine
def _start_rungs(factor: Factor) -> None:
    """Give each rung the estimator's θ, with as much of its certainty as the rung remembers."""
    state, size, upper = factor.state, len(factor.pivots) + 1, factor.upper
    state.stale, state.age = 0, state.count
    for k in range(len(factor.rungs)):
        sums, count = factor.moments[FIRST_RUNG + k], state.span * _blocks(k)
        share, at = count / max(state.count, count), size
        sums[0] = share * factor.pivots[0].d
        for i in range(1, size):
            sums[i] = upper[0, i]
            for j in range(i, size):
                total = state.squares if i == size - 1 else 0.0
                for m in range(1, min(i + 1, size - 1)):
                    left, right = upper[m, i] if m < i else 1.0, upper[m, j] if m < j else 1.0
                    total += factor.pivots[m].d * left * right
                sums[at], at = share * total, at + 1


@subroutine
def free_levels(factor: Factor, kept: float) -> None:
    """The load has stepped, and the estimator keeps this share of its level. So do the rungs."""
    for k in range(BLOCK, FIRST_RUNG + len(factor.rungs)):
        factor.moments[k, 0] *= kept
