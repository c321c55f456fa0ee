"""Gathering the process models of a unit's loops, which may be in different registries."""

import asyncio

from loopid.errors import InputError
from loopid.matrix.join import MOST_OUTPUTS
from loopid.reports.process import ProcessReport
from loopid_service.analysis import reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.errors import RefusedError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.admission import check_id
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote
from loopid_service.workers import FITTERS


async def processes(site: Site, loops: list[str], *, fresh: bool) -> dict[str, ProcessReport]:
    """In the order given. A mistake in any id is refused before the first fit begins."""
    if not 1 <= len(loops) <= MOST_OUTPUTS:
        message = f"name from 1 to {MOST_OUTPUTS} loops, one for each output, not {len(loops)}"
        raise InputError("loop", message)
    for loop_id in loops:
        if loops.count(check_id(loop_id, "loop")) > 1:
            raise InputError("loop", f"{loop_id!r} is named twice, and can be only one row")
        await site.call(loop_id, check_served, loop_id)
    waiting, found = iter(loops), {}

    async def fetch_in_turn() -> None:
        pace = Pace(READERS)
        for loop_id in waiting:
            found[loop_id] = await site.call(loop_id, own_process, (loop_id, fresh))
            await pace.keep()

    # A few at a time, so that others' fits get their turns in between.
    await asyncio.gather(*(fetch_in_turn() for _ in range(FITTERS)))
    return {loop_id: found[loop_id] for loop_id in loops}


@remote
async def check_served(registry: Registry, loop_id: str) -> None:
    try:
        registry.loop_entry(loop_id)
    except RefusedError as error:
        raise RefusedError(error.status, str(error), "loop") from None


@remote
async def own_process(registry: Registry, wanted: tuple[str, bool]) -> ProcessReport:
    loop_id, fresh = wanted
    return (await reports.get(registry, loop_id, "process", Freshness.of(fresh))).process
