"""What to fix first across the plant: the most urgent loops of every registry, compared.

A comparison reads each loop's stored findings, so it is bounded, only one is made at a time, and
those who wait for the same one share it.
"""

import asyncio
import heapq
import time
from functools import partial
from itertools import chain, islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import orjson

from loopid.engine.codec import FINDINGS
from loopid_service.analysis import jobs, listing, reports
from loopid_service.analysis.fitters import OutOfTimeError, fitters
from loopid_service.analysis.freshness import Freshness, comparison_expiry
from loopid_service.errors import RefusedError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import Codec, RemoteCall, as_json, remote
from loopid_service.storage.framing import pack, unpack
from loopid_service.workers import COMPARISONS, FITS, FITTERS, REPORTS

# The most loops that are compared. The work grows with the square of their number.
MOST_COMPARED = 2000
# Up to this many loops are compared in about a tenth of a second, so each request gets a comparison
# that began after it did, and a thread may make it.
FEW_LOOPS = 100
# Searches whose latest comparison is kept. One may take a megabyte.
KEPT = 8
# Findings that are held at once while they are cut down to what a comparison reads.
BATCH = 32
# A loop that is deleted meanwhile, set aside or damaged must not hide the others.
LOOPS_OWN_FAULTS = (404, 409)
# The fields of a performance report that `rank_loops` reads.
COMPARED_FIELDS = ("verdict", "reasons", "priority", "oscillation", "valve", "trend")


class _Comparison(NamedTuple):
    report: bytes
    began: float  # monotonic times
    serves_until: float


_LATEST = WeakKeyDictionary[Site, dict[str, _Comparison]]()


async def report_json(site: Site, text: str, *, fresh: bool = False) -> bytes:
    """The `PlantReport` of the loops with this text in their id or description."""
    text, latest = text.casefold(), _LATEST.setdefault(site, {})
    if fresh:
        await _review_all(site, text)
    asked = time.monotonic()

    def remembered() -> bytes | None:
        last = latest.get(text)
        if last and (last.began > asked or (not fresh and asked < last.serves_until)):
            return last.report
        return None

    async def job() -> bytes:
        if report := remembered():
            return report
        comparison = await _compare(site, text)
        latest.pop(text, None)
        latest[text] = comparison
        if len(latest) > KEPT:
            del latest[next(iter(latest))]
        return comparison.report

    return remembered() or await COMPARISONS.in_turn(text, job)


async def _compare(site: Site, text: str) -> _Comparison:
    began = time.monotonic()
    ids, total = await _most_urgent(site, text)
    parts = list(chain(*await site.call_all(own_reports, ids)))
    is_small = len(ids) <= FEW_LOOPS
    rank = partial(fitters(site.settings).call, jobs.rank, parts, total, is_small=is_small)
    # The key is no loop's id, and the comparison takes its turn at the processes as a loop does.
    report = await FITS.in_turn(COMPARISONS, rank)
    expiry = began if is_small else comparison_expiry(began, time.monotonic())
    return _Comparison(report, began, expiry)


async def _most_urgent(site: Site, text: str) -> tuple[list[str], int]:
    """The loops to compare, and how many there are in all."""
    await READERS.give_way()
    parts = await site.call_all(own_priorities, text)
    merged = heapq.merge(*(loops for loops, _ in parts), key=lambda loop: (-loop[1], loop[0]))
    ids = [loop_id for loop_id, _ in islice(merged, MOST_COMPARED)]
    return ids, sum(count for _, count in parts)


async def _review_all(site: Site, text: str) -> None:
    """A few at a time, so that others' fits get their turns in between."""
    waiting = iter((await _most_urgent(site, text))[0])

    async def review_in_turn() -> None:
        pace = Pace(READERS)
        for loop_id in waiting:
            await site.call(loop_id, review_fully, loop_id)
            await pace.keep()

    await asyncio.gather(*(review_in_turn() for _ in range(FITTERS)))


@remote
async def review_fully(registry: Registry, loop_id: str) -> None:
    try:
        await reports.get(registry, loop_id, "performance", Freshness.FRESH)
    except OutOfTimeError:
        pass  # it is compared as it was last reviewed, since it would be out of time again
    except RefusedError as error:
        if error.status not in LOOPS_OWN_FAULTS:
            raise


@remote
async def own_priorities(registry: Registry, text: str) -> tuple[list[tuple[str, float]], int]:
    """One registry's most urgent loops with their priorities, and how many have the text."""
    ids = await listing.by_priority(registry, await listing.matching(registry, text))
    urgent = [(loop_id, listing.priority_of(registry, loop_id)) for loop_id in ids[:MOST_COMPARED]]
    return urgent, len(ids)


async def own_performance(registry: Registry, ids: list[str]) -> list[bytes]:
    """JSON objects with what a comparison reads of each of these loops that the registry has."""
    own = [name for name in ids if name in registry.loops.by_id or name in registry.set_aside]
    parts, pace = [], Pace(READERS)
    for start in range(0, len(own), BATCH):
        stored = {name: await _findings(registry, name) for name in own[start : start + BATCH]}
        parts.append(await REPORTS.run(COMPARISONS, partial(_cut_down, stored)))
        await pace.keep()
    return parts


async def _findings(registry: Registry, loop_id: str) -> bytes | None:
    try:
        return (await registry.attachments(registry.loop_entry(loop_id), [FINDINGS])).get(FINDINGS)
    except RefusedError as error:
        if error.status not in LOOPS_OWN_FAULTS:
            raise
        return None


def _cut_down(stored: dict[str, bytes | None]) -> bytes:
    kept = {}
    for loop_id, findings in stored.items():
        report = orjson.loads(findings).get("performance", {}) if findings else {}
        kept[loop_id] = {name: report[name] for name in COMPARED_FIELDS if name in report}
    return orjson.dumps(kept)


own_reports = RemoteCall[list[str], list[bytes]](
    own_performance, as_json(list[str]), Codec(pack, lambda data: unpack(data, "an answer"))
)
