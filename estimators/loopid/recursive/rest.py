"""Protection against windup: a direction of θ that the samples say nothing about is held.

Forgetting is the textbook's for as long as new samples replace what it takes. Once a direction has
lost more than its `slack`, the next window of samples is fitted by itself, which shows why:

- The regressor still varies about as much as in the samples that are remembered: all is well.
- It varies far less, but y *answers* it. The moves are smaller than before, or an old sample was
  wild, and forgetting goes on.
- Neither, so it *rests*. The direction gets back what it lost in that window, forgets no more, and
  ignores the regressor's jitter, which would else draw its coefficient to zero.

Where past outputs are regressors and all the inputs rest, the output shows only the load. The model
is then *idle*, and learns only its offset until an input moves.
"""

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.recursive.innovations import forget_lag
from loopid.recursive.moments import diagonal, empty, factorised, join
from loopid.recursive.state import BLOCK, WINDOW, WORK, Factor

# A window is half the memory, within these counts of samples...
WINDOW_SAMPLES = (32, 512)
# ...and has at least this many for each parameter, to leave its fit some degrees of freedom.
WINDOW_PER_PARAMETER = 4
# A window that shows only rest goes on, so that slow or weak answers add up. At its longest it
# keeps this share. Until it has this many samples, the rest is in doubt.
WINDOW_KEPT = 0.75
SURE_SAMPLES = 256
# The values of a pivot's `held`.
FREE, IN_DOUBT, AT_REST = range(3)
# A regressor varies as usual if it brings this share of the remembered information for each sample.
# A window of 32 lively samples falls short about once in 100,000.
USUAL_SHARE = 0.25
# It may be at rest only under this share. A slow one shows far less in a window than it has.
RESTING_SHARE = 0.02
# y answers a regressor whose t statistic has this square: five deviations.
ANSWERED = 25.0
# Jitter is whatever stays within this many times a resting regressor's variance: five deviations.
JITTER = 25.0
# A held direction is let go once moves beyond its jitter have added this share to its information.
REGAINED = 0.5


@inline
def brings(factor: Factor, i: int, information: float, samples: float, share: float) -> bool:
    """Whether so many samples, with this information in a direction, bring a share of the usual."""
    return bool(information > share * samples * factor.pivots[i].density)


@inline
def is_excited(factor: Factor, i: int, fit: Floats, samples: float) -> bool:
    """Whether samples, of which `fit` is the factorised moments, tell of direction i."""
    size, pivot = len(factor.pivots) + 1, factor.pivots[i]
    at = diagonal(size, i)
    explained, noise = fit[at] * fit[at + size - 1 - i] ** 2, fit[-1] / max(samples - size, 1.0)
    # A long rest has many windows, and slow noise beside slow jitter would pass for an answer.
    enough = ANSWERED * (1 + max(pivot.colour, 0.0) * (pivot.held == AT_REST))
    return brings(factor, i, fit[at], samples, RESTING_SHARE) or bool(explained > enough * noise)


@inline
def are_inputs_excited(factor: Factor, fit: Floats, samples: float) -> bool:
    """True too for a model without past outputs, which has no need to ask."""
    found = factor.state.first_input == 0
    for i in range(factor.state.first_input, 0 if found else len(factor.pivots)):
        found |= is_excited(factor, i, fit, samples)
    return bool(found)


@inline
def is_on_trial(factor: Factor) -> bool:
    """Raise each floor with its direction's information. True if any is under it, or held."""
    found = False
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        if pivot.held and pivot.d > (1 + REGAINED) * pivot.floor:
            pivot.held, pivot.band, pivot.floor = FREE, 0.0, 0.0
        if not pivot.held:
            pivot.floor = max(pivot.floor, factor.state.slack * pivot.d)
        if not (pivot.held or pivot.behind):
            pivot.density = pivot.d / max(factor.state.count, 1.0)
        found |= pivot.held > 0 or pivot.d < pivot.floor
    return bool(found)


@inline
def fill_window(factor: Factor, memory: float) -> bool:
    """Add the block to the window. If that is then full, fit it into WORK and return True."""
    state, size = factor.state, len(factor.pivots) + 1
    join(factor.moments[WINDOW], 1.0, 1.0, factor.moments[BLOCK], size)
    state.windowed += state.taken
    length = max(min(memory / 2, WINDOW_SAMPLES[1]), WINDOW_SAMPLES[0], WINDOW_PER_PARAMETER * size)
    if state.windowed < length:
        return False
    factorised(factor.moments[WINDOW], size, factor.moments[WORK])
    return True


@inline
def restart_window(factor: Factor) -> None:
    if factor.state.windowed:
        empty(factor.moments[WINDOW])
        factor.state.windowed = 0.0


@subroutine
def judge_window(factor: Factor, raw: Floats, weight: float) -> None:
    """Hold each direction that the window in WORK shows to rest, and let the others go.

    `raw` and `weight` are the latest sample's.
    """
    state, fit, size = factor.state, factor.moments[WORK], len(factor.pivots) + 1
    is_driven, is_quiet = are_inputs_excited(factor, fit, state.windowed), True
    is_losing, per_weight = False, JITTER / (state.windowed * weight)
    for i in range(state.first_input, size - 1):
        pivot = factor.pivots[i]
        is_losing |= pivot.held > 0 or pivot.behind > 0 or pivot.d < pivot.floor
    state.idle = is_losing and not is_driven
    for i in range(size - 1):
        pivot, at = factor.pivots[i], diagonal(size, i)
        pivot.last, pivot.jitter = raw[i], per_weight * factor.moments[WINDOW, at]
        if not pivot.d:
            continue
        is_idle = state.idle and (i > 0 or raw[0] != 1.0)
        if not (is_idle or pivot.held or pivot.behind or pivot.d < pivot.floor):
            continue
        if is_idle or not (0 < i < state.first_input or is_excited(factor, i, fit, state.windowed)):
            is_sure = pivot.held == AT_REST or state.windowed >= SURE_SAMPLES
            pivot.behind, pivot.lag = pivot.behind and not is_sure, 0.0
            pivot.d = pivot.floor = pivot.d if pivot.held else max(pivot.d, pivot.floor)
            pivot.held = AT_REST if is_sure else IN_DOUBT
            pivot.band = np.inf if is_idle else per_weight * fit[at]
            continue
        if pivot.held == IN_DOUBT:
            pivot.d *= state.forgetting**state.windowed
        is_recovered = brings(factor, i, fit[at], state.windowed, USUAL_SHARE)
        pivot.floor = state.slack * pivot.d if is_recovered else pivot.d
        pivot.held, pivot.band, is_quiet = FREE, 0.0, False
    if not is_quiet:
        restart_window(factor)
    elif state.windowed > WINDOW_SAMPLES[1]:
        state.windowed *= WINDOW_KEPT
        factor.moments[WINDOW, 0] *= WINDOW_KEPT
        for at in range(size, factor.moments.shape[1]):
            factor.moments[WINDOW, at] *= WINDOW_KEPT


@inline
def watch_inputs(factor: Factor, raw: Floats) -> None:
    """Let an idle model learn again as soon as an input moves. A window lets it forget again."""
    has_moved = False
    for i in range(factor.state.first_input, len(factor.pivots)):
        pivot = factor.pivots[i]
        has_moved |= (raw[i] - pivot.last) ** 2 > 2 * pivot.jitter
    if has_moved:
        factor.state.idle = 0
        restart_window(factor)
        for i in range(len(factor.pivots)):
            factor.pivots[i].band = 0.0


@inline
def set_keep(factor: Factor, level_forgetting: float) -> None:
    """Have every direction forget, but those that are held. The first has a λ of its own."""
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        pivot.keep = 1.0 if pivot.held else factor.state.forgetting if i else level_forgetting


@subroutine
def start_over(factor: Factor) -> None:
    """θ and P have been set from outside, so nothing that was found of the old ones holds."""
    state = factor.state
    state.idle, state.stale, state.taken, state.slots = 0, 1, 0, 0.0
    empty(factor.moments[BLOCK])
    restart_window(factor)
    forget_lag(factor)
    for i in range(len(factor.pivots)):
        pivot = factor.pivots[i]
        pivot.keep = state.forgetting if pivot.held else pivot.keep
        pivot.band = pivot.floor = pivot.residue = 0.0
        pivot.held = pivot.behind = 0


def release(row: Struct) -> None:
    """`start_over`, for a state that is in no pool."""
    state, pivots = row["estimator"], row["estimator_pivots"]
    pivots["keep"][pivots["held"] > 0] = state["forgetting"]
    state["stale"], pivots["d"] = 1, pivots["d"] / (1 + pivots["lag"])
    for name in ("idle", "taken", "slots", "windowed", "surprise", "mean_surprise"):
        state[name] = 0
    for name in ("floor", "residue", "held", "behind", "score", "power", "lag_score", "lag"):
        pivots[name] = 0
    pivots["band"] = np.inf if state["anchoring"] and not state["unit"] else 0.0
    row["estimator_moments"][[BLOCK, WINDOW]] = 0.0
