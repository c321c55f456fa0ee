"""Keeping a source flowing into the service, and results flowing back, through outages."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import aclosing, closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from loopid import InputError
from loopid_client.client import AsyncClient
from loopid_client.connectors import diagnosis
from loopid_client.connectors.feeder import Feeder
from loopid_client.connectors.interface import (
    NO_PARAMETERS,
    LiveSection,
    OutageError,
    Results,
    Source,
    SourceSection,
    known_parameters,
)
from loopid_client.connectors.sender import summaries
from loopid_client.connectors.spool import Delivery, Spool
from loopid_client.errors import ServiceError
from loopid_tags.aligner import Aligner
from loopid_tags.backoff import Backoff
from loopid_tags.mapping import Plant, read_section
from loopid_tags.notices import Notices, Say, span

log = logging.getLogger("loopid")

# Each kind, with the extra that installs its libraries.
SOURCES = {"opcua": "opcua", "mqtt": "mqtt", "pi": None, "sql": "sql"}
RESULTS = {"mqtt": "mqtt", "influx": None, "pi": None}
# Bytes that may wait in memory, where there is no spool on disk.
IN_MEMORY = 64e6
NO_SPOOL = "events wait in memory, and are lost if the connector stops; set spool to another path"
# Seconds for which a connector that is told to stop still waits for the server.
LAST_CALL = 3.0
# Seconds after which the user is told: of a wait for the server, of a loop that has had no sample
# yet, and of one that has had no more. A slow loop has ten sample times at least.
SERVER_SILENT = 3.0
NEVER_FED = 10.0
NO_LONGER_FED = 120.0
IDLE_SAMPLES = 10
# An outage may last for days, so a connector never gives up; it only comes to try less often.
BACKOFF = Backoff(first=0.2, longest=10.0)
# After a refused login for results: seldom enough not to lock the account.
REFUSED_PAUSE = 1800.0


def open_source(plant: Plant) -> tuple[Source, SourceSection]:
    """The plant's source, and its table."""
    if plant.source is None:
        raise InputError("source", "the plant file needs a [source] table")
    module = _module(plant.source, SOURCES, "source")
    config = read_section(module.SourceConfig, plant.source, "source")
    return module.Source(config, plant), config


def open_results(plant: Plant) -> list[tuple[Results, float]]:
    """Each place for results, and the seconds between writes to it."""
    opened = []
    for fields in plant.results:
        module = _module(fields, RESULTS, "results")
        config = read_section(module.ResultsConfig, fields, "results")
        opened.append((module.Results(config, plant), config.every))
    return opened


async def run(plant: Plant, client: AsyncClient, spool_file: Path | None = None) -> None:
    """Until cancelled, or until an error that trying again will not mend.

    `spool_file` is where live events wait, unless the plant file names another place.
    """
    Aligner(plant)  # raises now, before connecting, if the plant has no sample time
    (source, config), places, say = open_source(plant), open_results(plant), Notices().say
    floor = time.time() - config.backfill if source.has_history else None
    with closing(_open_spool(config, spool_file, say)) as spool:
        feeder = Feeder(plant, client, spool, floor, say)
        persist = partial(_persist, feeder.sender.fed_at)
        jobs = [
            persist("the source", lambda: _receive(plant, client, source, floor, spool)),
            persist("the server", feeder.feed),
            _watch(plant, feeder, spool, say),
            *(persist("results", _reporter(client, feeder, *place)) for place in places),
        ]
        receiving, feeding, *_ = tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            receiving.cancel()
            if not feeding.done():
                with suppress(TimeoutError):
                    await asyncio.wait_for(feeder.finish(), LAST_CALL)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if spool.events or spool.held:
                fate = "will be read again" if source.has_history else "are lost"
                fate = f"wait in {spool.path} for the next start" if spool.path else fate
                left = [f"{spool.events} events"] * bool(spool.events)
                if spool.held:
                    left.append(f"the refused samples of {diagnosis.some(list(spool.held))}")
                log.warning("%s have not reached the server, and %s", " and ".join(left), fate)


def _open_spool(config: SourceSection, default: Path | None, say: Say) -> Spool:
    """History can be read again, so only live events need the disk."""
    if isinstance(config, LiveSection) and (path := config.spool or default):
        try:
            return Spool(path, config.spool_megabytes * 1e6, say)
        except InputError as error:
            if config.spool:
                raise
            log.warning("%s; so %s", error, NO_SPOOL)
    return Spool(None, IN_MEMORY, say)


def _module(fields: dict[str, Any], kinds: dict[str, str | None], table: str) -> Any:
    kind = str(fields.get("kind"))
    if kind not in kinds:
        raise InputError(f"{table} kind", f"must be one of {', '.join(kinds)}")
    try:
        return import_module(f"loopid_client.connectors.{kind}")
    except ModuleNotFoundError as error:
        message = f"{kind} needs {error.name}: install loopid with the extra [{kinds[kind]}]"
        raise InputError(f"{table} kind", message) from None


async def _persist(fed: Collection[str], name: str, job: Callable[[], Awaitable[None]]) -> None:
    """Run `job` again whenever it ends, unless by an error that is not an outage.

    Once a loop has been `fed`, the URL and the token are known to have been right. A refusal is
    then an outage, so that live events still go to the spool.
    """
    pauses, pause = BACKOFF.pauses(), BACKOFF.first / 2
    while True:
        began = time.monotonic()
        try:
            await job()
        except (OutageError, OSError, TimeoutError, ServiceError) as error:
            if isinstance(error, ServiceError) and error.problem.status < 500 and not fed:
                raise
            if time.monotonic() - began > BACKOFF.longest:  # it had worked, so this outage is new
                pauses = BACKOFF.pauses()
            pause = next(pauses)
            log.warning("%s: %s; trying again in %.1f s", name, str(error) or repr(error), pause)
        await asyncio.sleep(pause)


async def _receive(
    plant: Plant, client: AsyncClient, source: Source, floor: float | None, spool: Spool
) -> None:
    """One connection's worth. A source without history is read whether or not the server is up."""
    since = time.time() if floor is None else await _since(plant, client, source, floor)
    batches: Any = source.batches(since)
    is_first = True
    async with aclosing(batches):
        async for batch in batches:
            await spool.append(Delivery(batch, time.time(), is_first))
            is_first = False


async def _since(plant: Plant, client: AsyncClient, source: Source, floor: float) -> float:
    """The earliest time that any loop needs."""
    standing = {loop.id: loop.as_of for loop in await summaries(client)}
    tags = await source.check() if plant.patterns else {}
    loops = plant.resolve(tag for tag, fault in tags.items() if fault is None)
    return min((standing.get(loop.id) or floor for loop in loops), default=floor)


def _reporter(
    client: AsyncClient, feeder: Feeder, results: Results, every: float
) -> Callable[[], Awaitable[None]]:
    async def report() -> None:
        while True:
            await asyncio.sleep(every)
            loops = [loop for loop in await summaries(client) if loop.id in feeder.sender.fed_at]
            parameters = NO_PARAMETERS
            if results.takes_theta:
                parameters = known_parameters(await client.estimates())
            try:
                await results.write(loops, parameters)
            except InputError as error:  # the samples matter more, and must go on
                log.error("%s; trying again in %.0f s", error, REFUSED_PAUSE)
                await asyncio.sleep(REFUSED_PAUSE)

    return report


async def _watch(plant: Plant, feeder: Feeder, spool: Spool, say: Say) -> None:
    """Say why, whenever samples are not flowing."""
    began = time.monotonic()
    while True:
        await asyncio.sleep(1)
        now, aligner = time.monotonic(), feeder.aligner
        if (waited := now - (feeder.sender.waiting_since or now)) > SERVER_SILENT:
            text = f"the server has not answered for {span(waited)}"
            say("server", f"{text}; events wait in {spool.path or 'memory'}")
        elif now - began > NEVER_FED and not waited:
            if not aligner.slots:
                say("idle", f"nothing is fed: {diagnosis.why_no_loops(aligner)}")
            elif unused := diagnosis.strays(aligner):
                say("unused", f"in no whole loop, and not fed: {diagnosis.some(unused)}")
            for slots in aligner.slots:
                loop, fed_at = slots.loop, feeder.sender.fed_at.get(slots.loop.id)
                if loop.id in spool.held:  # the sender says why
                    continue
                slow = IDLE_SAMPLES * (loop.sample_time or 1.0) + (plant.max_wait or 0.0)
                if now - (fed_at or began) > max(NO_LONGER_FED if fed_at else NEVER_FED, slow):
                    why = diagnosis.why_idle(slots, feeder.standing.get(loop.id))
                    say(f"idle {loop.id}", f"loop {loop.id!r} gets no samples: {why}")
