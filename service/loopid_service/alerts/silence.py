"""Alerts for loops that have gone stale. Those that fell silent together share one.

No loop's findings can hold such an alert, so the registry numbered 0 keeps it, for all the others.
"""

import asyncio
import math
import time
from typing import NamedTuple

import numpy as np

from loopid.reports.alerts import Alert, KeptAlert
from loopid_service.analysis.summary import area_of, is_stale, was_heard
from loopid_service.errors import UnavailableError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.alerts import Unowned
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote

# Looks in each `stale_after`, and the least and the most seconds between two.
LOOKS = 8
PAUSES = 0.05, 15.0
# Loops fell silent together if one was last heard within a sample and this share of `stale_after`
# of another. An alert waits as long for the rest of them.
TOGETHER = 0.5
# The loops that an alert names.
NAMED = 1000


class Heard(NamedTuple):
    """How a loop's source is doing."""

    loop: str
    silence: float  # seconds
    period: float
    samples: int
    area: str | None
    is_stale: bool
    is_unheard: bool  # since the registry was restored, so that the silence may be far longer


@remote
async def own_silence(registry: Registry, watched: list[str]) -> list[Heard]:
    """Of its stale loops, and of any of the `watched` that it has."""
    loops, found, pace = registry.loops, [], Pace(READERS)
    long_ago = time.monotonic() - registry.settings.stale_after
    heard = loops.index["heard"]
    # A free place in the index has no time, or that of a loop which is gone.
    is_any = bool(np.any((heard > 0) & (heard < long_ago)))
    wanted = set(watched)
    for name in list(loops.by_id) if is_any else watched:
        await pace.keep()
        if (loop := loops.by_id.get(name)) and (
            (stale := is_stale(registry, loop)) or name in wanted
        ):
            is_unheard = not was_heard(registry, loop)
            silence = registry.silence(loop)
            found.append(
                Heard(name, silence, loop.period, loop.samples, area_of(loop), stale, is_unheard)
            )
    return found


class SilenceWatch:
    def __init__(self, site: Site, registry: Registry) -> None:
        self._site, self._storage, self._index = site, registry.storage, registry.loops.alerts
        self._stale_after = site.settings.stale_after
        self._back: dict[str, float] = {}  # when each silent loop was first seen to be back

    async def run(self) -> None:
        pause = min(max(self._stale_after / LOOKS, PAUSES[0]), PAUSES[1])
        serving_since = time.monotonic()
        while True:
            began = time.monotonic()
            await asyncio.sleep(pause)
            # While the server cannot take samples, their lack is not the fault of a source.
            if time.monotonic() - began > pause + TOGETHER * self._stale_after:
                serving_since = time.monotonic()
            try:
                await self._look(time.monotonic() - serving_since)
            except UnavailableError:
                serving_since = time.monotonic()

    def _open(self) -> list[Unowned]:
        return [one for one in self._index.unowned.values() if one.waiting]

    async def _look(self, serving: float) -> None:
        watched = {loop: count for one in self._open() for loop, count in one.waiting.items()}
        parts, now = await self._site.call_all(own_silence, list(watched)), time.time()
        heard = {one.loop: one for part in parts for one in part}
        clock = time.monotonic()
        self._back = {
            loop: self._back.get(loop, clock)
            for loop, count in watched.items()
            if (one := heard.get(loop)) and one.samples != count and not one.is_stale
        }
        ended = {loop for loop in watched if loop not in heard or not heard[loop].samples}
        ended |= {loop for loop, since in self._back.items() if clock - since >= self._stale_after}
        new = [one for one in heard.values() if one.is_stale and one.loop not in watched]
        if min(serving, max((one.silence for one in new), default=0)) < self._patience:
            new = []
        if new or ended:
            await self._index.amend(self._storage, lambda: self._changed(new, ended, now))

    @property
    def _patience(self) -> float:
        return (1 + TOGETHER) * self._stale_after

    def _changed(self, new: list[Heard], ended: set[str], now: float) -> list[Unowned]:
        # Each open alert, or None for a new one, with when it was last heard and who joins it.
        groups: list[tuple[Unowned | None, list[Heard]]] = [(one, []) for one in self._open()]
        times = [one.heard for one in self._open()]
        for one in sorted(new, key=lambda one: (-one.silence, one.loop)):
            gaps = [abs(now - one.silence - heard) for heard in times]
            reach = math.inf if one.is_unheard else TOGETHER * self._stale_after + one.period
            if gaps and min(gaps) <= reach:
                place = gaps.index(min(gaps))
                times[place] = max(times[place], now - one.silence)
                groups[place][1].append(one)
            else:
                times.append(now - one.silence)
                groups.append((None, [one]))
        return [
            self._with(old or self._opened(now), joining, ended, heard, now)
            for (old, joining), heard in zip(groups, times, strict=True)
            if joining or (old and not ended.isdisjoint(old.waiting))
        ]

    def _opened(self, now: float) -> Unowned:
        alert = Alert(id=self._index.stamp(), code="silent", message="", opened=now)
        return Unowned(kept=KeptAlert(alert=alert))

    def _with(
        self, old: Unowned, joining: list[Heard], ended: set[str], heard: float, now: float
    ) -> Unowned:
        waiting = {loop: count for loop, count in old.waiting.items() if loop not in ended}
        waiting |= {one.loop: one.samples for one in joining}
        count, alert = old.count + len(joining), old.kept.alert
        loops = sorted({*alert.loops, *(one.loop for one in joining)})[:NAMED]
        areas = sorted({*old.areas, *(one.area for one in joining if one.area)})
        message = "No new sample is coming: check the source of this loop."
        if count > 1:
            left = f", and {len(waiting)} still are" if 0 < len(waiting) < count else ""
            message = f"{count} loops fell silent together{left}: check the source that they share."
        area = areas[0] if len(areas) == 1 else None
        kept = old.kept.but(loop=alert.loop or loops[0], loops=loops, message=message, area=area)
        kept = kept if waiting else self._index.cleared(kept, now)
        return Unowned(kept=kept, areas=areas, waiting=waiting, count=count, heard=heard)
