"""Picking the stretches of history that can say something about the plant."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from loopid.arrays import Floats, Mask
from loopid.history.record import Stretch
from loopid.history.signals import bridge, runs

# An input is moving where, within a window, it covers this share of the most it ever does.
WINDOW = 64
MOVING = 0.15
# Samples kept before a move, for its baseline, and after it, for its response.
BEFORE = 256
AFTER = 768
# Missing inputs are bridged up to this many samples; a longer hole cuts the stretch.
LONGEST_HOLE = 4
# An input that holds still for this share of a window is moved by hand or by a test signal.
HELD = 0.7


def informative(
    history: list[Stretch], since: float = -np.inf, after: int = AFTER
) -> list[Stretch]:
    """The parts of the history, from the time `since` on, that lie around moves of an input.

    If no input has ever moved, that is all of it.
    """
    whole = [part for stretch in history for part in _unbroken(stretch, since)]
    if not whole:
        return []
    moving = _moving([stretch.u for stretch in whole])
    if not any(mask.any() for mask in moving):
        return whole
    # Where the setpoint is known, moves of the controller's own making say little.
    stepped = _moving([stretch.sp[:, None] for stretch in whole])
    if any(mask.any() for mask in stepped) and whole[0].u.shape[1] == 1:
        moving = [s | (m & _by_hand(w)) for s, m, w in zip(stepped, moving, whole, strict=True)]
    return [
        stretch[start:stop]
        for stretch, mask in zip(whole, moving, strict=True)
        for start, stop in runs(_widen(mask, max(BEFORE, after // 4), after))
    ]


def latest(stretches: list[Stretch], count: int) -> list[Stretch]:
    """The last `count` samples."""
    kept: list[Stretch] = []
    for stretch in reversed(stretches):
        if count > 0:
            kept.insert(0, stretch[-count:])
        count -= len(stretch)
    return kept


def _unbroken(stretch: Stretch, since: float) -> list[Stretch]:
    usable = stretch.t >= since
    for start, stop in runs(np.isnan(stretch.u.sum(axis=1))):
        if stop - start > LONGEST_HOLE:
            usable[start:stop] = False
    parts = [stretch[start:stop] for start, stop in runs(usable)]
    return [part for part in parts if np.isfinite(part.y).any()]


def _widen(mask: Mask, before: int, after: int) -> Mask:
    wide = np.zeros(len(mask), bool)
    for start, stop in runs(mask):
        wide[max(start - before, 0) : stop + after] = True
    return wide


def _moving(signals: list[Floats]) -> list[Mask]:
    ranges = [
        maximum_filter1d(own, WINDOW, axis=0) - minimum_filter1d(own, WINDOW, axis=0)
        for own in map(bridge, signals)
    ]
    most = np.max([local.max(axis=0) for local in ranges], axis=0)
    return [np.asarray((local > MOVING * most).any(axis=1)) for local in ranges]


def _by_hand(stretch: Stretch) -> Mask:
    """Where no controller seems to move the input: in manual, or holding still between steps."""
    held = uniform_filter1d((np.diff(bridge(stretch.u[:, 0]), prepend=0.0) == 0) * 1.0, WINDOW)
    return np.where(
        np.isfinite(stretch.auto), stretch.auto < 0.5, np.isnan(stretch.sp) | (held > HELD)
    )
