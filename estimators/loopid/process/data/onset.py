"""Whether the output answers in the very sample of a move, or even before it."""

import numpy as np

from loopid.signals.series import DEVIATION_PER_MEDIAN, bridge, levels, quantile
from loopid.signals.stretch import Stretch

# The most samples by which a log of the input is taken to be late.
LATEST = 20
# A bend in the output is an answer from this many deviations of its noise on, and from this share
# of the sharpest bend near the moves.
SURE_BEND, SHARP_BEND = 6.0, 0.3


def samples_early(stretches: list[Stretch]) -> int:
    """By how many samples the output's first bend comes before the one after the move; else 0."""
    whole = Stretch.joined(stretches)
    moves = np.diff(bridge(whole.op), prepend=whole.op[:1])
    bends = np.diff(bridge(whole.y), 2, prepend=np.full(2, np.nan))
    moves[np.cumsum([0, *map(len, stretches)])[:-1]] = 0.0
    steps = np.flatnonzero(np.diff(levels(whole.op)))
    # Further back lie the answers to the move before.
    reach = min(int(quantile(np.diff(steps, prepend=0), 0.2)) // 2, LATEST) if len(steps) else 0
    moves, bends = np.nan_to_num(moves), np.nan_to_num(bends)
    if not (size := np.linalg.norm(moves)) or len(moves) <= 2 * LATEST:
        return 0
    near = np.array([moves @ np.roll(bends, early) for early in range(reach, -3, -1)]) / size
    noise = max(DEVIATION_PER_MEDIAN * quantile(np.abs(bends), 0.5), np.abs(bends).mean())
    is_bend = np.abs(near) > max(SURE_BEND * noise, SHARP_BEND * np.abs(near).max())
    return max(reach + 1 - int(is_bend.argmax()), 0) if is_bend.any() else 0
