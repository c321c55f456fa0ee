"""Finding the moment at which a controller's settings were changed."""

import math
from typing import NamedTuple

import numpy as np

from loopid.faults.controller import identify_controller, regression
from loopid.faults.regression import unit_scales
from loopid.reports.base import Interval
from loopid.reports.performance import ControllerEstimate
from loopid.reports.process import Findings
from loopid.signals.stretch import Stretch

# The moment is first sought among this many evenly spaced ones.
MOMENTS = 32
# The most retunings that one survey looks for.
MOST_RETUNINGS = 4
# Two surveys have found the same retuning if their times are within this share of the window.
SAME_MOMENT = 0.002
# Two controllers, one after the other, must leave at most this share of what one leaves.
LEFT_BY_TWO = 0.5
# Settings are compared only where each explains this many per cent of the output's moves.
CLEAR_FIT = 95.0
# A setting has changed if it is beyond both intervals, and by this ratio.
CHANGED_RATIO = 1.15
# Of the output's moves. Misses below this share are rounding, whatever their pattern.
EXACT = 1e-6


class Change(NamedTuple):
    t: float
    before: ControllerEstimate | None  # The settings until then, if they show.


def history_of(window: Stretch) -> tuple[list[Change], ControllerEstimate | None]:
    """The retunings within a window, and the present settings."""
    changes: list[Change] = []
    while len(changes) < MOST_RETUNINGS and (found := _retuned_at(window)):
        window = window[found[0] :]
        changes.append(Change(float(window.t[0]), found[1]))
    present = identify_controller(window)
    return changes, present and present.model_copy(
        update={"since": changes[-1].t} if changes else {}
    )


def logged(
    known: Findings,
    changes: list[Change],
    present: ControllerEstimate | None,
    start: float,
    now: float,
) -> Findings:
    """With an event for each retuning that is new. `start` is that of the window."""
    before = known.controller
    since = before.since if before and before.since is not None and before.since <= now else None
    afters = [*(change.before for change in changes[1:]), present]
    # A retuning is found again at each survey, at much the same time, until it leaves the window.
    seen = -math.inf if since is None else since + SAME_MOMENT * (now - start)
    news = [(*change, new) for change, new in zip(changes, afters, strict=False) if change.t > seen]
    if present and before and not news and _differ(before, present):
        # It happened among samples that are no longer retained.
        news = [(max(start, present.since or start, since or start), before, present)]
    for since, old, new in news:
        if (old := old or before) and new and _differ(old, new):
            words = f"from {_in_words(old)} to {_in_words(new)}"
            known = known.with_event(
                "retuned", f"The controller was retuned {words}.", since, now=now
            )
        before = new
    if not present or present.fit < CLEAR_FIT:
        return known
    return known.model_copy(update={"controller": present.model_copy(update={"since": since})})


def _retuned_at(window: Stretch) -> tuple[int, ControllerEstimate | None] | None:
    """The sample from which other settings apply, if any do, and those before it if they show."""
    split = _best_split(window)
    if split is None:
        return None
    before, after = identify_controller(window[:split]), identify_controller(window[split:])
    if after is None or after.fit < CLEAR_FIT:
        return None
    if before is None or before.fit < CLEAR_FIT:
        return split, None
    return (split, before) if _differ(before, after) else None


def _differ(one: ControllerEstimate, other: ControllerEstimate) -> bool:
    if min(one.fit, other.fit) < CLEAR_FIT:
        return False
    pairs = (one.kc, other.kc), (one.ti, other.ti), (one.td, other.td)
    return any(first and second and _are_apart(first, second) for first, second in pairs)


def _in_words(controller: ControllerEstimate) -> str:
    times = ("Ti", controller.ti), ("Td", controller.td)
    parts = [f"{name} {time.value:.3g} s" for name, time in times if time and time.value]
    return ", ".join([f"Kc {controller.kc.value:.3g}", *parts])


def _are_apart(one: Interval, other: Interval) -> bool:
    is_close = math.isclose(one.value, other.value, rel_tol=1 - 1 / CHANGED_RATIO)
    return not is_close and (one.high < other.low or other.high < one.low)


def _best_split(window: Stretch) -> int | None:
    if (found := regression(window, 1)) is None or len(found.moves) < 2 * MOMENTS:
        return None
    if found.unexplained() < EXACT:
        return None
    found = found.with_term("derivative", np.diff(np.nan_to_num(window.error), prepend=0.0))
    table = np.vstack([found.terms, found.moves])
    table /= unit_scales(table @ table.T)[:, None]
    grams = np.cumsum([part @ part.T for part in np.array_split(table, MOMENTS, axis=1)], axis=0)
    sides = np.stack([grams, grams[-1] - grams])
    ridge = 1e-12 * np.eye(len(found.terms))
    thetas = np.linalg.solve(sides[..., :-1, :-1] + ridge, sides[..., :-1, -1:])[..., 0]
    left = (sides[..., -1, -1] - (thetas * sides[..., :-1, -1]).sum(axis=-1)).sum(axis=0)
    best = int(left.argmin())
    if left[best] > LEFT_BY_TWO * left[-1]:
        return None
    early, late = (table[-1] - thetas[:, best] @ table[:-1]) ** 2
    # The move across the change belongs to neither, so the later side begins after it.
    return int(found.rows[np.cumsum(early - late).argmin()]) + 1
