"""The list of estimators, and the calls from a kernel to the one that a loop has."""

from loopid.arrays import Floats
from loopid.kernels.compiled import inline
from loopid.recursive.methods.forgetting import Forgetting
from loopid.recursive.methods.forgetting import review as review_forgetting
from loopid.recursive.methods.interface import Method
from loopid.recursive.methods.kalman import RandomWalk, note_stillness
from loopid.recursive.methods.kalman import pass_time as walk
from loopid.recursive.methods.kalman import review as review_kalman
from loopid.recursive.methods.learnt import Learnt
from loopid.recursive.methods.learnt import pass_time as widen
from loopid.recursive.methods.learnt import review as review_learnt
from loopid.recursive.state import Factor
from loopid.recursive.unrolling import Unrolled
from loopid.specs.loop import LoopSpec

# A loop stores its estimator's place in this list, so a new one goes last.
METHODS: tuple[Method, ...] = Forgetting(), Learnt(), RandomWalk()
FORGETTING, LEARNT, RANDOM_WALK = range(len(METHODS))


def method_of(spec: LoopSpec) -> Method:
    [method] = (method for method in METHODS if method.serves(spec))
    return method


@inline
def pass_time(factor: Factor, slots: float, unrolled: Unrolled) -> None:
    """So many slots of the time grid have passed, with or without a y."""
    if factor.state.method == RANDOM_WALK:
        walk(factor, slots, unrolled)
    elif factor.state.method == LEARNT:
        widen(factor)


@inline
def see(factor: Factor, raw: Floats) -> None:
    """[φ y] is about to be learnt from."""
    if factor.state.method == RANDOM_WALK:
        note_stillness(factor, raw)


@inline
def review(factor: Factor, raw: Floats, weight: float) -> None:
    """A block has ended with this sample."""
    if factor.state.method == LEARNT:
        review_learnt(factor, raw, weight)
    elif factor.state.method == RANDOM_WALK:
        review_kalman(factor)
    elif factor.state.slack:
        review_forgetting(factor, raw, weight)
