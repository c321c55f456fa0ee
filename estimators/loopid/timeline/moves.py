"""Finding the moves that test a plant, and the parts of a history that lie around them.

A move is judged against its own signal's noise, and never against other moves. So a small test
counts as much after a large one as it did before.
"""

from dataclasses import replace

import numpy as np

from loopid.arrays import Floats, Ints, Mask
from loopid.history.days import SHORTEST_HOLD
from loopid.signals.series import bridge, levels, quantile, runs, settling_samples
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.modes import HELD

# Moves are one test, and what lies between them is kept, if they are within this many times the
# samples that are kept around one move.
JOINED = 4
# Missing inputs are bridged over this many samples, as a source that jitters loses a few.
SHORT_HOLE = 4
# With this many holes a log is uneven, and only one so many times as long as most is an outage.
MANY_HOLES, UNEVEN = 30, 4
# A loop's response time is the median over this many of its largest steps.
TIMED_STEPS = 8
# In manual, a test has its baseline and its holds: up to this many response times about a move.
TEST_HOLD = 5


def moves(stretch: Stretch) -> Mask:
    """The samples at which something other than feedback moved the plant, as far as tags tell."""
    inputs = [_changes(column) for column in stretch.u.T]
    if stretch.has_setpoint or (stretch.auto >= 0).any():
        inputs[0] &= stretch.where(Doing.MANUAL) | _is_stepped(stretch.op) & np.isnan(stretch.auto)
    return np.asarray(np.any([*inputs, _changes(stretch.sp)], axis=0))


def with_tests(history: list[Stretch]) -> list[Stretch]:
    """With the flag `TEST` from each step until the plant has answered it."""
    whole = Stretch.joined(history)
    manual = whole.where(Doing.MANUAL)
    stepped = _changes(whole.op) & manual & np.roll(manual, 1)
    stepped |= _changes(whole.sp) & ~manual & _is_stepped(whole.sp)
    for column in whole.u.T[1:]:
        stepped |= _changes(column) & _is_stepped(column)
    steps = np.flatnonzero(stepped & ~whole.where(Doing.DOWN | Doing.RESTARTING))
    if not len(steps) or whole.doing is None:
        return history
    response = response_samples(bridge(whole.y), steps)
    since, until = np.full((2, len(whole)), np.inf)
    since[steps[0] :] = whole.t[steps[0] :] - np.repeat(
        whole.t[steps], np.diff([*steps, len(whole)])
    )
    until[: steps[-1]] = np.repeat(whole.t[steps], np.diff([0, *steps])) - whole.t[: steps[-1]]
    reach = response * whole.step
    is_test = (since < reach) | manual & ((since < TEST_HOLD * reach) | (until < reach))
    doing = whole.doing | (Doing.TEST * is_test).astype(np.uint8)
    return replace(whole, doing=doing).split_like(history)


def response_samples(y: Floats, steps: Ints) -> int:
    """Twice what the output takes to settle after the largest steps, as far as they are held."""
    holds = np.diff([*steps, len(y)])
    sizes = np.abs(y[steps + holds - 1] - y[steps])
    largest = [i for i in np.argsort(sizes)[-TIMED_STEPS:] if 2 * sizes[i] >= sizes.max()]
    taken = [settling_samples(y[steps[i] :][: holds[i]], holds[i]) for i in largest]
    return max(2 * int(np.median(taken)), SHORTEST_HOLD)


def around_moves(stretches: list[Stretch], before: int, after: int) -> list[Stretch]:
    """The parts from so many samples before a move to so many after; all, if nothing has moved."""
    found = [moves(stretch) for stretch in stretches]
    if not any(mask.any() for mask in found):
        return stretches
    parts = []
    for stretch, mask in zip(stretches, found, strict=True):
        at = np.flatnonzero(mask)
        for group in np.split(at, np.flatnonzero(np.diff(at) > JOINED * (before + after)) + 1):
            if len(group):
                parts.append(stretch[max(group[0] - before, 0) : group[-1] + after + 1])
    return parts


def unbroken(stretches: list[Stretch], longest_hole: int = SHORT_HOLE) -> list[Stretch]:
    """Cut wherever an input is missing for more than so many samples."""
    parts = []
    for stretch in stretches:
        known = np.ones(len(stretch), bool)
        holes = runs(np.isnan(stretch.u.sum(axis=1)))
        lengths = holes[:, 1] - holes[:, 0]
        usual = UNEVEN * quantile(lengths, 0.9) if len(holes) >= MANY_HOLES else 0
        for start, stop in holes[lengths > max(longest_hole, usual)]:
            known[start:stop] = False
        parts += [stretch[start:stop] for start, stop in runs(known)]
    return [part for part in parts if np.isfinite(part.y).any()]


def _changes(signal: Floats) -> Mask:
    """True at each sample where the signal leaves its level by more than its noise."""
    if np.isnan(signal).all():
        return np.zeros(len(signal), bool)
    held = levels(signal)
    return np.asarray(np.diff(held, prepend=held[0]) != 0)


def _is_stepped(signal: Floats) -> bool:
    """Whether it holds still between its moves. Under a relay, that too tests the plant."""
    return bool(np.mean(np.diff(bridge(signal), prepend=0.0) == 0) > HELD)
