"""Storing what a line-protocol request brings before it is acknowledged."""

import asyncio
import time
from collections import ChainMap
from functools import partial
from typing import Any

import numpy as np
import orjson
from starlette.types import Scope

from loopid.errors import InputError
from loopid.samples import parse_samples
from loopid.specs.about import About
from loopid.specs.loop import LoopSpec
from loopid_service.errors import RefusedError, StartupError, UnavailableError, UnconfirmedError
from loopid_service.line_protocol.points import Rows, Sorter
from loopid_service.line_protocol.protocol import Refusals, parse
from loopid_service.pacing import WRITERS, Pace
from loopid_service.registry.entries import Feed
from loopid_service.registry.feeds import MAX_AHEAD, scan_feed
from loopid_service.registry.jobs import Sequence
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote
from loopid_service.storage.interface import Storage
from loopid_service.storage.notes import read_note
from loopid_service.web.bodies import LONG_BODY
from loopid_service.workers import BODIES
from loopid_tags.aligner import Aligned, Aligner
from loopid_tags.mapping import read_plant, with_about
from loopid_tags.notices import Notices
from loopid_tags.series import Series, Silence

FILE_NAME = "waiting-tags.json"
FORMAT = 1
# Samples that one request may make, as holding values across a jump in time multiplies them.
MOST_SAMPLES = 5_000_000
# Loops at fault that are sought out in one request, which bounds the time that it takes.
MOST_REFUSED_LOOPS = 1000
# Whole samples that are stored at a time: half a megabyte of journal, which others wait behind.
SCAN_ROWS = 8192


class Writer:
    """Events whose loops still wait for another tag are kept in a note of the store."""

    def __init__(self, settings: Settings) -> None:
        self._plant = read_plant(settings.plant_file) if settings.plant_file else None
        self._turn, self._say = asyncio.Lock(), Notices().say
        self._told: set[str] = set()  # the loops that have been given the plant file's `about`
        if self._plant:
            path = settings.data_dir / FILE_NAME
            self._aligner({}, None if settings.nats else read_note(path), path)  # it may raise

    async def write(self, site: Site, scope: Scope, body: bytes, precision: str) -> None:
        """Store the good lines, and then raise `RefusedError` if there were others."""
        now, refusals = time.time(), Refusals()
        read = partial(self._read, body, precision, now, refusals)
        is_long = len(body) > LONG_BODY
        found = await (BODIES.in_turn("line protocol", read) if is_long else read())
        if found.unused:
            like = f"{found.unused.measurement!r:.100} with {list(found.unused.fields)!r:.200}"
            text = "ignoring line-protocol points with neither u and y nor a tag of the plant"
            self._say("unused", f"{text}, such as {like}")
        for kind, word in found.unknown.items():
            self._say(kind, f"line protocol: the unknown {kind} {word!r:.50} is missing")
        await _store_rows(site, found.rows(), refusals)
        if events := found.events():
            async with self._turn:
                await self._align(site, site.registry_for(scope).storage, events, now, refusals)
        if refusals.lines:
            self._say("refused", f"line protocol: {refusals}")
            raise RefusedError(refusals.status, str(refusals), "body")

    async def _read(self, body: bytes, precision: str, now: float, refusals: Refusals) -> Sorter:
        """In slices, and not in a thread, where it would hold up each step of every request."""
        found, pace = Sorter(self._plant), Pace(WRITERS)
        for point in parse(body, precision, now, refusals):
            if point and point.t > now + MAX_AHEAD:
                cause = "is more than a day ahead of the server's clock: check precision."
                refusals.add(f"The time of {point.measurement!r:.100}, {point.t:.0f} s, {cause}")
            elif point:
                found.add(point)
            await pace.keep()
        return found

    def _aligner(
        self, latest: dict[str, float | None], note: bytes | None, where: object = FILE_NAME
    ) -> Aligner:
        assert self._plant
        aligner = Aligner(self._plant, latest.get, say=self._say, max_ahead=MAX_AHEAD)
        if note is None:
            return aligner
        try:
            stored = orjson.loads(note)
            if stored["format"] != FORMAT:
                raise StartupError(f"{where} has format {stored['format']}: upgrade loopid.")
            aligner.restore(stored)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            advice = "Delete it; that loses only events not yet made into samples."
            raise StartupError(f"{where} is damaged. {advice}") from error
        return aligner

    async def _align(
        self, site: Site, storage: Storage, events: list[Series], now: float, refusals: Refusals
    ) -> None:
        latest = dict(ChainMap(*await site.call_all(latest_times, None)))
        aligner = await asyncio.to_thread(self._aligner, latest, await storage.note(FILE_NAME))
        samples = await asyncio.to_thread(_drain, aligner, events, now)
        new = {loop.id: loop for loop, _ in samples if loop.id not in latest}
        for loop, _ in samples:
            if loop.id in latest and loop.id not in self._told:
                if about := loop.loop_spec().about:
                    await site.call(
                        loop.id, tell_about, (loop.id, about.model_dump(exclude_unset=True))
                    )
                self._told.add(loop.id)
        unmade: dict[str, Exception] = {}
        for loop in new.values():
            try:
                await site.call(loop.id, create_loop, (loop.id, loop.loop_spec()))
            except UnavailableError:
                raise
            except (RefusedError, InputError) as error:
                unmade[loop.id] = error
        for aligned in samples:
            if aligned.loop.id in unmade:
                _refuse(refusals, aligned, unmade[aligned.loop.id])
        samples = [aligned for aligned in samples if aligned.loop.id not in unmade]
        feeds = [Feed([loop.id], parse_samples(fields)) for loop, fields in samples]
        sequence = Sequence()
        submitted = [site.submit(feed, sequence) for feed in feeds]
        answers = await asyncio.gather(*submitted, return_exceptions=True)
        for aligned, answer in zip(samples, answers, strict=True):
            if isinstance(answer, UnavailableError):
                raise answer
            if isinstance(answer, BaseException):  # one loop's spec must not stop the others
                _refuse(refusals, aligned, answer)
        await storage.keep_note(FILE_NAME, await asyncio.to_thread(_encode, aligner))


def _refuse(refusals: Refusals, aligned: Aligned, cause: BaseException) -> None:
    t = aligned.fields["t"]
    which = f"Loop {aligned.loop.id!r:.100}, from {t[0]:.15g} to {t[-1]:.15g} s"
    refusals.add(f"{which}: {cause}", len(t))


async def _store_rows(site: Site, rows: Rows, refusals: Refusals) -> None:
    is_long = len(rows.owners) > SCAN_ROWS
    rows = await asyncio.to_thread(rows.by_loop_and_time) if is_long else rows.by_loop_and_time()
    for start in range(0, len(rows.owners), SCAN_ROWS):
        try:
            await _store_scan(site, rows.take(slice(start, start + SCAN_ROWS)), refusals)
        except UnavailableError as error:
            if start and not isinstance(error, UnconfirmedError):
                raise UnconfirmedError(f"Only part of the lines was stored. {error}") from error
            raise


async def _store_scan(site: Site, rows: Rows, refusals: Refusals) -> None:
    """A scan is refused whole, so it is then halved until the loops at fault are found."""
    try:
        await site.submit(scan_feed(rows.as_scan()))
    except UnavailableError:
        raise
    except (RefusedError, InputError) as error:
        starts = np.flatnonzero(np.diff(rows.owners)) + 1  # of each loop but the first
        if not len(starts) or refusals.loops >= MOST_REFUSED_LOOPS:
            refusals.add(f"Loop {rows.ids[rows.owners[0]]!r:.100}: {error}", len(rows.owners))
            refusals.loops += 1
            return
        middle = starts[len(starts) // 2]
        for half in (slice(middle), slice(middle, None)):
            await WRITERS.give_way()
            await _store_scan(site, rows.take(half), refusals)


def _drain(aligner: Aligner, events: list[Series], now: float) -> list[Aligned]:
    """A request shows only that its own sender is alive, so no loop's clock runs by ours."""
    aligner.add(events, now)
    samples, count = [], 0
    for aligned in aligner.drain(silence=Silence.UNKNOWN):
        samples.append(aligned)
        count += len(aligned.fields["t"])
        if count > MOST_SAMPLES:
            message = f"These times span over {MOST_SAMPLES} samples: set max_age for the tags."
            raise RefusedError(413, message, "body")
    return samples


@remote
async def latest_times(registry: Registry, _: None) -> dict[str, float | None]:
    return {name: loop_entry.latest for name, loop_entry in registry.loops.by_id.items()}


@remote
async def create_loop(registry: Registry, loop: tuple[str, LoopSpec]) -> bool:
    return await registry.put(*loop, replace=False)


@remote
async def tell_about(registry: Registry, told: tuple[str, dict[str, Any]]) -> bool:
    """Give a loop these keys of `about`. One that has gone or changed meanwhile is passed over."""
    loop_id, keys = told
    try:
        spec = with_about(registry.loop_entry(loop_id).spec, About.model_validate(keys))
        await registry.put(loop_id, spec, replace=False)
    except UnavailableError:
        raise
    except RefusedError:
        return False
    return True


def _encode(aligner: Aligner) -> bytes:
    return orjson.dumps({"format": FORMAT, **aligner.state()})
