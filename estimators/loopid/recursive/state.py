"""What an estimator keeps for one loop. The order of the fields is part of the stored format."""

from typing import NamedTuple

from loopid.arrays import Floats, Structs
from loopid.kernels.compiled import inline, template
from loopid.kernels.intrinsics import shaped
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct

ESTIMATOR = struct(
    # Least squares.
    forgetting=REAL,  # λ, as the spec gives it or as it has been learnt.
    noise=REAL,  # The measurement noise variance that the spec gives; zero to estimate it.
    squares=REAL,  # The sum of squared residuals, weighted and with forgetting.
    freedom=REAL,  # Their degrees of freedom: the noise variance is `squares / freedom`.
    count=REAL,  # Samples in the estimate, with forgetting.
    reach=REAL,  # The memory in samples, if the method sets it; otherwise that is `count`.
    method=COUNT,  # The estimator's place in methods/catalogue.py.
    frozen=COUNT,  # Flag: θ is held.
    updates=COUNT,  # Samples learnt from.
    is_absolute=COUNT,  # Flag: users see P as the covariance of θ, and not per unit of noise.
    # The latest sample. What does not exist is NaN.
    output=REAL,  # Its y.
    prediction=REAL,  # Of that y, made before it was seen.
    spread=REAL,  # The prediction error's variance is this, times the noise variance...
    prior_squares=REAL,  # ...which `squares`...
    prior_freedom=REAL,  # ...and `freedom` gave before the sample.
    silence=REAL,  # Slots of the time grid since a y was last learnt from.
    # innovations.py: weighted sums over the open batch of prediction errors e.
    judged=COUNT,  # Samples in the batch.
    weights=REAL,  # Their weights.
    errors=REAL,  # e².
    normalised=REAL,  # e²/(1 + φᵀPφ), which should be the noise variance.
    unexplained=REAL,  # 1/(1 + φᵀPφ), without the weights: the share of e that θ does not take up.
    levels=REAL,  # y − `centre`.
    swings=REAL,  # (y − `centre`)².
    # innovations.py: means over the closed batches.
    batches=COUNT,  # How many there have been.
    weight=REAL,  # Of the weights, in the last of them alone.
    centre=REAL,  # Of y.
    mean_swing=REAL,  # Of (y − `centre`)².
    mean_error=REAL,  # Of e².
    mean_gain=REAL,  # Of the share of e that θ takes up.
    near_error=REAL,  # Of e²/(1 + φᵀPφ), over the pivots' `lag_score`.
    expected=REAL,  # The noise variance as it stood when the open batch began.
    surprise=REAL,  # Of e² over its predicted variance, in the last two batches or so.
    mean_surprise=REAL,  # The same over many, with no batch counted beyond a limit.
    # rest.py and the methods: the blocks of samples after which the estimator is reviewed.
    span=COUNT,  # Samples in a block.
    taken=COUNT,  # Samples in the open block.
    slots=REAL,  # Slots of the time grid that they took.
    pace=REAL,  # The usual slots from one y to the next; zero until known.
    gathers=COUNT,  # Flag: the block's samples are added to the moments BLOCK.
    windowed=REAL,  # Samples in the moments WINDOW.
    slack=REAL,  # The share of its most information down to which a direction forgets freely.
    first_input=COUNT,  # Where past outputs come before the inputs' terms, the first of those.
    idle=COUNT,  # Flag: those inputs all rest, so only the offset is learnt.
    # prior.py.
    anchoring=COUNT,  # Flag: P began as a covariance, and the noise variance is still being found.
    unit=REAL,  # The noise variance by which that covariance now stands in P; zero at first.
    # methods/learnt.py.
    shortest=REAL,  # The least memory that suits the plant, in samples.
    rung=COUNT,  # The memory in use.
    level_rung=COUNT,  # That of the first parameter, which is the offset if there is one.
    cut_from=COUNT,  # The rung before the memory was last cut.
    since_cut=COUNT,  # Blocks since then.
    age=REAL,  # Samples that the rungs have taken in, or started with.
    stale=COUNT,  # Flag: θ and P have been set from outside, and the rungs must start from them.
    widened=REAL,  # P has grown by one plus this since the last y.
)
# One for each parameter.
PIVOT = struct(
    d=REAL,  # Its entry of D: the information in its direction.
    keep=REAL,  # The share of `d` that each sample keeps.
    band=REAL,  # Its direction learns only from a regressor whose part in it has a larger square.
    score=REAL,  # The sum, over the open batch, of that part times the prediction error.
    power=REAL,  # The sum of that part's squares.
    firmness=REAL,  # Kalman: 1/Q, for the variance Q of its walk over one slot; zero for no walk.
    last=REAL,  # Where its regressor stands, while that is watched for a move.
    still=COUNT,  # Kalman: updates for which that regressor has not changed.
    residue=REAL,  # What rounding has taken from [U z]'s first row, in the column after its own.
    size=REAL,  # The largest magnitude of its regressor while `d` was zero, to judge rounding by.
    floor=REAL,  # The `d` under which it is asked whether its direction rests.
    density=REAL,  # The information that a sample brought, while it was last forgetting freely.
    held="<i4",  # Whether it does, or may, and so forgets nothing: see rest.py.
    jitter=REAL,  # While idle, the square of the largest move from `last` that is no move.
    behind="<i4",  # Flag: the memory has changed, and its row has yet to be taken from the rung.
    lively=REAL,  # Learnt: the share of its regressor's variance that lies within blocks.
    lag_score=REAL,  # The mean `score` over about the memory.
    lag_power=REAL,  # The mean `power`, likewise.
    lag=REAL,  # Learnt: the square of its lag in standard errors, by which P is reported wider.
    colour=REAL,  # By how much more than one correlated errors widen the variance of `score`.
)
# One for each memory that a learnt estimator tries. Evidence is a log-likelihood, in nats.
RUNG = struct(
    ahead="<f4",  # The evidence that it predicts better than the next longer memory.
    scatter="<f4",  # The mean square of what a block adds to that.
    slopes_ahead="<f4",  # The same two, with each block's level left out of the errors.
    slopes_scatter="<f4",
)
# The sets of moments that every estimator has. Those of the rungs come after them.
BLOCK, WINDOW, WORK, FIRST_RUNG = range(4)


class Factor(NamedTuple):
    """One estimator, or with a leading axis those of a pool. `upper` is [U z]: see factor.py."""

    state: Structs
    pivots: Structs
    upper: Floats
    moments: Floats
    rungs: Structs

    @classmethod
    def of(cls, arrays: Arrays) -> "Factor":
        return cls(*(arrays[name] for name in BLOCK_NAMES))


BLOCK_NAMES = tuple(f"estimator{part}" for part in ("", "_pivots", "_upper", "_moments", "_rungs"))


def blocks(size: int, rungs: int) -> list[Block]:
    top = max(rungs - 1, 0)
    limits = {"first_input": size, "rung": top, "level_rung": top, "cut_from": top}
    return [
        Block("estimator", ESTIMATOR, limits=limits),
        Block("estimator_pivots", PIVOT, (size,)),
        Block("estimator_upper", REAL, (size, size + 1)),
        Block("estimator_moments", REAL, (FIRST_RUNG + rungs, (size + 1) * (size + 2) // 2)),
        Block("estimator_rungs", RUNG, (rungs,)),
    ]


@template
def factor_of(factors: Factor, row: int) -> Factor:
    """One loop's estimator, as views into the arrays of its pool."""
    return Factor(
        factors.state[row],
        factors.pivots[row],
        factors.upper[row],
        factors.moments[row],
        factors.rungs[row],
    )


@inline
def with_size(factors: Factor, size: int) -> Factor:
    """The same arrays. If their size is given as a constant, loops over them are unrolled."""
    rows = len(factors.state)
    pivots, upper = (
        shaped(factors.pivots, (rows, size)),
        shaped(factors.upper, (rows, size, size + 1)),
    )
    return Factor(factors.state, pivots, upper, factors.moments, factors.rungs)
