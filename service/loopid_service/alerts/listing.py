"""Reading the alerts of all registries in one order, and acknowledging one."""

import heapq
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from loopid.alerts.following import acknowledged
from loopid.engine.codec import read_findings
from loopid.reports.alerts import Alert, AlertPage, KeptAlert
from loopid.specs.alerts import Acknowledging
from loopid_service.analysis.summary import area_of
from loopid_service.errors import RefusedError
from loopid_service.registry.alerts import Unowned, flush_if_able, stamp_at
from loopid_service.registry.entries import Command
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote

# An opening or a clearing: its stamp, the alert as it now is, and the stamp of its clearing.
Change = tuple[int, Alert, int | None]


class Wanted(NamedTuple):
    after: int
    limit: int
    area: str | None = None
    is_open: bool | None = None
    news: bool = False  # Clearings too, and no alert that had cleared before it was imported.
    up_to: int = 0
    loop: str | None = None


class Part(NamedTuple):
    changes: list[Change]
    settled: int  # No more can appear up to this stamp.
    newest: int


async def page(site: Site, wanted: Wanted) -> AlertPage:
    found = await changes(site, wanted._replace(limit=wanted.limit + 1))
    alerts = [alert for _, alert, _ in found[: wanted.limit]]
    return AlertPage.model_construct(alerts=alerts, more=len(found) > wanted.limit)


async def changes(site: Site, wanted: Wanted) -> list[Change]:
    """The first few, such that no other can ever come before the last of them."""
    wanted = wanted._replace(up_to=max(wanted.up_to, stamp_at(time.time())))
    parts = await site.call_all(own_alerts, wanted)
    # A registry's stamps may be ahead of this clock, and its latest are to be seen too.
    if (newest := max(part.newest for part in parts)) > wanted.up_to:
        parts = await site.call_all(own_alerts, wanted._replace(up_to=newest))
    settled = min(part.settled for part in parts)
    merged = heapq.merge(*(part.changes for part in parts), key=lambda change: change[0])
    return [change for change in islice(merged, wanted.limit) if change[0] <= settled]


@remote
async def own_alerts(registry: Registry, wanted: Wanted) -> Part:
    index = registry.loops.alerts
    await flush_if_able(index, registry.storage)
    settled = await index.settle(wanted.up_to)
    found = list(islice(_matching(registry, wanted), wanted.limit))
    return Part(found, settled, found[-1][0] if found else 0)


def _matching(registry: Registry, wanted: Wanted) -> Iterator[Change]:
    index, now = registry.loops.alerts, time.time()
    for stamp, kept in index.after(wanted.after, only_open=bool(wanted.is_open)):
        number = kept.alert.id
        if kept.clearing == number if wanted.news else stamp != number:
            continue
        if wanted.is_open is False and kept.is_open:
            continue
        if wanted.loop not in (None, kept.alert.loop, *kept.alert.loops):
            continue
        area = present_area(registry, kept)
        areas = index.unowned[number].areas if number in index.unowned else ()
        if wanted.area not in (None, area, *areas):
            continue
        alert = (kept if area == kept.alert.area else kept.but(area=area)).alert
        yield stamp, alert.at(now), kept.clearing


def present_area(registry: Registry, kept: KeptAlert) -> str | None:
    """The spec may have changed since the loop's last review."""
    loop = registry.loops.by_id.get(kept.alert.loop or "")
    is_unowned = loop is None or kept.alert.id in registry.loops.alerts.unowned
    return kept.alert.area if is_unowned else area_of(loop)


async def acknowledge(site: Site, number: int, given: Acknowledging) -> Alert:
    for alert in await site.call_all(own_acknowledging, (number, given)):
        if alert:
            return alert
    raise RefusedError(404, f"There is no alert {number}.", "id")


async def acknowledge_own(registry: Registry, asked: tuple[int, Acknowledging]) -> Alert | None:
    """None if the alert is not this registry's."""
    (number, given), index, now = asked, registry.loops.alerts, time.time()
    await index.flush(registry.storage)
    if (kept := index.by_stamp.get(number)) is None or kept.alert.id != number:
        return None
    loop_id, fields = kept.alert.loop or "", given.fields_at(now)

    def change() -> list[Unowned]:
        old = index.unowned.get(number)
        return [old.model_copy(update={"kept": old.kept.but(**fields)})] if old else []

    async def decide() -> Command:
        known = read_findings(await registry.findings(registry.loop_entry(loop_id)))
        found = acknowledged(known, number, given, now)
        return Command(loop_id, "findings", found.model_dump_json().encode())

    if number in index.unowned:
        await index.amend(registry.storage, change)
    else:
        await registry.committer.decide(loop_id, decide, findings=True)
    kept = index.by_stamp.get(number, kept)
    return kept.but(area=present_area(registry, kept)).alert


own_acknowledging = replace(remote(acknowledge_own), changes=True)
