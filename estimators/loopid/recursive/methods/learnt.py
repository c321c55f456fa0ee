"""Least squares whose memory is chosen by prediction error, for a spec that gives none.

Beside the estimator stands a *ladder* of exponentially weighted fits, or *rungs*, each with three
times the memory of the last. They are kept as moments, and take the samples a block at a time. Each
first predicts the block, and neighbours keep a tally of which did better. The estimator has the
memory of the first rung, from the shortest up, that the next does not beat or match. When that
changes, it takes the new rung's θ and P as its own.

A drifting load, or slow noise, favours a short memory only for the offset's sake. So a second tally
leaves out each block's level, and where that speaks for a longer memory, the slopes get it.

A memory of N samples suits a θ that walks by about P/N a sample. So while y is missing, P grows by
that much for each sample that would have come.
"""

import math

from loopid.arrays import Floats, Ints, Struct
from loopid.compiled import inline, subroutine
from loopid.recursive.factor import TINY
from loopid.recursive.innovations import forget_lag
from loopid.recursive.methods.interface import Method
from loopid.recursive.moments import SINGULAR, diagonal, factorise, factorised, join, misses
from loopid.recursive.rest import (
    are_inputs_excited,
    fill_window,
    is_excited,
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
# The shorter of two rungs is taken when it is ahead by this much, and left when it is not ahead.
MARGIN = 2.5
# The slopes take a longer memory than the offset where it is ahead by this much.
SLOPES_MARGIN = 0.5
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
def pass_time(factor: Factor) -> None:
    state = factor.state
    if state.silence > OVERDUE * state.pace > 0 and (state.is_absolute or not state.frozen):
        _widen(factor)


@subroutine
def _widen(factor: Factor) -> None:
    state = factor.state
    missed = state.silence / state.pace - OVERDUE
    widened = min(missed / (state.span * _blocks(state.rung)), MOST_WIDENING)
    if widened > state.widened:
        kept, state.widened = (1 + state.widened) / (1 + widened), widened
        state.count *= kept
        for i in range(len(factor.pivots)):
            factor.pivots[i].d *= kept
            factor.pivots[i].floor *= kept


@inline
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
        held, moving = held or pivot.held, moving or (pivot.d > 0 and not pivot.held)
    return bool(held and not moving)


@inline
def _try_rungs(factor: Factor, is_resting: bool) -> None:
    """Have each rung predict the block, and then take it in. At rest, they take only its level."""
    state, size = factor.state, len(factor.pivots) + 1
    block, fit = factor.moments[BLOCK], factor.moments[WORK]
    least = SINGULAR * block[-1] + ROUNDED * block[0] * block[size - 1] ** 2 + TINY
    blocks, shorter, shorter_slopes = SHORTEST_BLOCKS, 0.0, 0.0
    for k in range(len(factor.rungs)):
        sums, kept = factor.moments[FIRST_RUNG + k], 1 - 1 / blocks
        factorise(sums, size, fit)
        slopes, level = misses(fit, size, block)
        slopes += least
        if k:
            rung, tally_kept = factor.rungs[k - 1], 1 - 1 / (TALLY_MEMORIES * blocks)
            rung.ahead = _tallied(tally_kept * rung.ahead, (slopes + level) / shorter, state.taken)
            if not is_resting:
                tally = tally_kept * rung.slopes_ahead
                rung.slopes_ahead = _tallied(tally, slopes / shorter_slopes, state.taken - 1)
        shorter, shorter_slopes, blocks = slopes + level, slopes, blocks * RATIO
        if is_resting:
            sums[0] = kept * sums[0] + block[0]
            for i in range(1, size if sums[0] > TINY else 0):
                sums[i] += block[0] / sums[0] * (block[i] - sums[i])
        else:
            join(sums, kept, kept, block, size)
            factor.rungs[k].count = kept * factor.rungs[k].count + state.taken


@inline
def _tallied(tally: float, ratio: float, samples: int) -> float:
    """Add the evidence of a ratio of squared errors. Each block has a variance of its own."""
    tally += samples / 2 * math.log(ratio)
    return min(max(tally, -LARGEST_TALLY), LARGEST_TALLY) if abs(tally) > TINY else 0.0


@subroutine
def _follow_tallies(factor: Factor, raw: Floats, weight: float, is_resting: bool) -> None:
    state, size = factor.state, len(factor.pivots) + 1
    _choose(factor, is_resting)
    is_behind = False
    for i in range(size - 1):
        is_behind |= factor.pivots[i].behind > 0
    if is_behind:
        factorised(factor.moments[BLOCK], size, factor.moments[WORK])
        is_behind = _catch_up(factor, state.taken)
    if not (is_on_trial(factor) or is_behind):
        restart_window(factor)
    elif fill_window(factor, state.count):
        samples = state.windowed
        judge_window(factor, raw, weight)
        if is_behind:
            _catch_up(factor, samples)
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
    slopes = level
    while slopes < top and rungs[slopes].slopes_ahead < -SLOPES_MARGIN:
        slopes += 1
    slopes = max(state.rung, level) if is_resting else slopes
    if level != state.level_rung:
        state.level_rung = level
        _take_row(factor, 0, factor.moments[FIRST_RUNG + level])
    if slopes != state.rung:
        # A longer rung has followed the level less closely than the estimator, to its slopes' cost.
        if slopes < state.rung or slopes == level:
            for i in range(1, len(factor.pivots)):
                factor.pivots[i].behind = 1
            if len(factor.pivots) == 1:
                _take_noise(factor, slopes, factor.moments[FIRST_RUNG + slopes])
        state.rung, state.forgetting = slopes, 1 - 1 / (state.span * _blocks(slopes))
        restart_window(factor)


@subroutine
def _catch_up(factor: Factor, samples: float) -> bool:
    """Take from the rung each row that is behind, if the samples fitted in WORK excite it.

    Otherwise the rung may have won only by fitting the jitter of a regressor at rest. Returns
    whether any row is still behind.
    """
    state, fit, n = factor.state, factor.moments[WORK], len(factor.pivots)
    if not are_inputs_excited(factor, fit, samples):
        return True
    is_any_ready = is_behind = False
    for i in range(1, n):
        pivot = factor.pivots[i]
        pivot.behind *= 1 + (pivot.d == 0 or is_excited(factor, i, fit, samples))
        is_any_ready |= pivot.behind == 2 and pivot.d > 0
    if is_any_ready:
        factorised(factor.moments[FIRST_RUNG + state.rung], n + 1, fit)
        _take_noise(factor, state.rung, fit)
    for i in range(1, n):
        if factor.pivots[i].behind == 2 and is_any_ready:
            _take_row(factor, i, fit)
        factor.pivots[i].behind %= 2
        is_behind |= factor.pivots[i].behind > 0
    return is_behind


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
    state.count = factor.rungs[rung].count
    state.squares, state.freedom = fit[-1], max(state.count - len(factor.pivots), 1.0)
    forget_lag(factor)


@subroutine
def _start_rungs(factor: Factor) -> None:
    """Give each rung the estimator's θ, with as much of its certainty as the rung remembers."""
    state, size, upper = factor.state, len(factor.pivots) + 1, factor.upper
    state.stale = 0
    for k in range(len(factor.rungs)):
        sums, count = factor.moments[FIRST_RUNG + k], state.span * _blocks(k)
        share, at = count / max(state.count, count), size
        factor.rungs[k].count = share * state.count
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
