"""Reviewing loops with new samples, unasked.

All such loops are reviewed in turn, within a share of one core. Unless the server is held to that
share, those with much news also get the idle cores, the most promising first.
"""

import asyncio
import logging
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid_service.analysis import freshness, reports
from loopid_service.analysis.freshness import Depth
from loopid_service.errors import RefusedError
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.lines import COMMIT_SAMPLES
from loopid_service.registry.loops import Loops
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.workers import FITS, FITTERS

log = logging.getLogger("loopid")

# The share of one core for reviews in turn, where the settings give none.
USUAL_SHARE = 0.2
# This many samples since its review are much news: a page of history, which may hold a whole test.
MUCH_NEWS = 256
# The least seconds between reviews of one loop, so that a busy loop cannot take all of them.
REVIEW_INTERVAL = 0.5
# Seconds before a review that failed is tried again, after each failure in a row.
RETRY_PAUSES = 1, 4, 15, 60, 240, 600
# Seconds between looks for work while there is none.
POLL = 0.1
# Loops are ranked this many at a time, out of those many times more that have waited longest.
RANKED = 32
CONSIDERED = 1024
# Seconds of work that may be saved up, so that a few loops get their reviews at once.
BURST = 1.0
# The server is hurried while samples take over this share of the time, as in a backfill,
# and from the moment that more than a commit of them is queued.
BUSY = 0.2
# Seconds that it takes to receive and answer a frame, which for short ones is nearly all the work.
FRAME_SECONDS = 3e-5
# Seconds over which that share is measured.
HURRY_WINDOW = 0.5
# Samples come first: while hurried, reviews get this many times less than their usual share.
HURRIED_SLOWDOWN = 10
# Seconds of work that reviews owe when a hurry begins, so that a short backfill runs undisturbed.
HURRIED_DEBT = BURST / 4
# A hurried server needs a core for its event loop and one for a backfill's kernels.
HURRIED_CORES = 2


class _Due(NamedTuple):
    registry: Registry
    loop: LoopEntry
    reviewed: float  # when it last was, as it was ranked


class _Share:
    """The time that reviews in turn may use. `credit` is the seconds of it not yet spent."""

    def __init__(self, site: Site) -> None:
        self.credit, self.is_hurried = BURST, False
        self._site, self._then, self._busy = site, time.monotonic(), _busy(site)

    def update(self, share: float) -> None:
        now, busy = time.monotonic(), _busy(self._site)
        is_behind = any(own.committer.queued > COMMIT_SAMPLES for own in self._site.registries())
        if (passed := now - self._then) < HURRY_WINDOW and (self.is_hurried or not is_behind):
            return
        was_hurried = self.is_hurried
        self.is_hurried = is_behind or busy - self._busy > BUSY * passed
        if self.is_hurried and not was_hurried:
            self.credit = min(self.credit, -HURRIED_DEBT)
        earned = passed * share / (HURRIED_SLOWDOWN if self.is_hurried else 1)
        self.credit, self._then, self._busy = min(self.credit + earned, BURST), now, busy


def _busy(site: Site) -> float:
    return site.busy + FRAME_SECONDS * sum(own.committer.answered for own in site.registries())


async def run(site: Site) -> None:
    given, share = site.settings.refit_share, _Share(site)
    if given == 0:
        return
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_in_turn(site, share, given or USUAL_SHARE))
        ranked = deque[_Due]()
        for number in range(FITTERS if given is None else 0):
            tasks.create_task(_on_idle_core(site, share, ranked, number))


async def _in_turn(site: Site, share: _Share, size: float) -> None:
    ranked = deque[_Due]()
    while True:
        share.update(size)
        due = _next(site, ranked, by_promise=False) if share.credit > 0 else None
        share.credit -= await _review(due)


async def _on_idle_core(site: Site, share: _Share, ranked: deque[_Due], number: int) -> None:
    while True:
        share.update(USUAL_SHARE)  # `_in_turn` does not while it waits for a review
        is_idle = not share.is_hurried or number < FITTERS - HURRIED_CORES
        await _review(_next(site, ranked, by_promise=True) if is_idle else None)


async def _review(due: _Due | None) -> float:
    """Returns the seconds spent. With nothing due, it waits a little."""
    if due is None:
        await asyncio.sleep(POLL)
        return 0.0
    state = due.registry.loops.index[due.loop.handle]
    began = state["reviewed"] = time.monotonic()
    try:
        spent = await _routine(due.registry, due.loop)
    except Exception as error:
        if not isinstance(error, RefusedError):  # as for a full disk, or a process that has died
            log.exception("the review of %r failed", due.loop.id)
        _try_later(due.registry, due.loop)
        # Other loops do not go without for the time that this one has wasted.
        return min(time.monotonic() - began, BURST)
    due.loop.failed_reviews = 0
    return spent


async def _routine(registry: Registry, loop: LoopEntry) -> float:
    """Review a loop as far as its news calls for. Returns the seconds that its turn took."""
    depth, is_live = freshness.usual_depth(registry, loop), freshness.is_live(loop)
    state = registry.loops.index[loop.handle]
    state["unreviewed"], seen = False, state["changes"]

    async def job() -> float:
        began = time.monotonic()
        found = await reports.review(registry, loop.id, depth)
        if registry.holds(loop):
            is_done = is_live or depth is Depth.THOROUGH or freshness.is_complete(loop, found)
            state = registry.loops.index[loop.handle]
            state["seen"] = seen
            state["unreviewed"] |= not is_done
        return time.monotonic() - began

    return await FITS.in_turn(loop.id, job)


def _try_later(registry: Registry, loop: LoopEntry) -> None:
    if registry.holds(loop):
        pause = RETRY_PAUSES[min(loop.failed_reviews, len(RETRY_PAUSES) - 1)]
        loop.failed_reviews += 1
        state = registry.loops.index[loop.handle]
        state["unreviewed"], state["reviewed"] = True, time.monotonic() + pause


def _next(site: Site, ranked: deque[_Due], *, by_promise: bool) -> _Due | None:
    registries = site.registries()
    if not ranked:
        found = [item for registry in registries for item in _best(registry, by_promise)]
        ranked += [due for _, due in sorted(found, key=lambda item: -item[0])[:RANKED]]
    while ranked:
        registry, loop, reviewed = due = ranked.popleft()
        is_held = registry in registries and registry.holds(loop)
        if is_held and registry.loops.index["reviewed"][loop.handle] == reviewed:
            return due
    return None


def _best(registry: Registry, by_promise: bool) -> list[tuple[float, _Due]]:
    """A registry's loops that are most due, each with its score."""
    loops, index = registry.loops, registry.loops.index
    is_due = index["unreviewed"] & (index["reviewed"] <= time.monotonic() - REVIEW_INTERVAL)
    if by_promise:
        is_due &= index["changes"] - index["seen"] >= MUCH_NEWS
    handles = np.flatnonzero(is_due)
    handles = handles[_highest(-index["reviewed"][handles], CONSIDERED)]
    scores = _promise(loops, handles) if by_promise else -index["reviewed"][handles]
    return [
        (scores[i], _Due(registry, loops.by_handle(handles[i]), index["reviewed"][handles[i]]))
        for i in _highest(scores, RANKED)
    ]


def _highest(scores: Floats, count: int) -> Ints:
    return (
        np.argpartition(-scores, count)[:count] if len(scores) > count else np.arange(len(scores))
    )


def _promise(loops: Loops, handles: Ints) -> Floats:
    """Loops with no verdict come first, then those whose output stands clearest of its noise."""
    clarity = np.zeros(len(handles))
    for group, positions in loops.groups(handles):
        chosen = slice(None) if positions is None else positions
        rows = loops.index["row"][handles[chosen]]
        clarity[chosen] = group.lagging.signal_to_noise(rows)
    return np.asarray((loops.index["reviewed"][handles] == 0) + 1 - 1 / (1 + clarity))
