"""Storing what a line-protocol request brings, all of it, before it is acknowledged."""

import asyncio
import logging
import os
import time
from pathlib import Path

import numpy as np
import orjson

from loopid.errors import InputError
from loopid.samples import parse_samples
from loopid_service.api.bodies import MAX_AHEAD, scan_feed
from loopid_service.errors import RefusedError, StartupError, UnavailableError
from loopid_service.influx.points import sort_points
from loopid_service.influx.protocol import parse
from loopid_service.registry.entries import Feed
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_tags.aligner import Aligned, Aligner
from loopid_tags.mapping import read_plant
from loopid_tags.series import Series

log = logging.getLogger("loopid")

FILE_NAME = "waiting-tags.json"
FORMAT = 1
# Samples that one request may make, as holding values across a jump in time multiplies them.
MOST_SAMPLES = 5_000_000


class Writer:
    """Events whose loops still wait for another tag are kept in a file beside the store."""

    def __init__(self, settings: Settings) -> None:
        self._plant = read_plant(settings.plant_file) if settings.plant_file else None
        self._path = settings.data_dir / FILE_NAME
        self._waiting = _load(self._path) if self._plant else []
        self._turn, self._warned = asyncio.Lock(), False
        if self._plant:
            Aligner(self._plant)  # refuses a plant with no sample time

    async def write(self, registry: Registry, body: bytes, precision: str) -> None:
        now = time.time()
        found = await asyncio.to_thread(
            lambda: sort_points(parse(body, precision, now), self._plant)
        )
        if any(series.t.max() > now + MAX_AHEAD for series in found.events):
            raise InputError("precision", "a time is more than a day ahead of the server's clock")
        if found.unused and not self._warned:
            self._warned = True
            log.warning("ignoring line-protocol points with neither u and y nor a tag of the plant")
        if found.scan:
            await registry.committer.submit(scan_feed(dict(found.scan)))
        if found.events:
            async with self._turn:
                await self._align(registry, found.events)

    async def _align(self, registry: Registry, events: list[Series]) -> None:
        assert self._plant
        latest = {name: member.latest for name, member in registry.loops.members.items()}
        aligner = Aligner(self._plant, latest.get)
        samples = await asyncio.to_thread(_drain, aligner, [*self._waiting, *events])
        for loop in {
            own.loop.id: own.loop for own in samples if own.loop.id not in latest
        }.values():
            await registry.put(loop.id, loop.loop_spec(), replace=False)
        feeds = [Feed([loop.id], parse_samples(fields)) for loop, fields in samples]
        answers = await asyncio.gather(
            *map(registry.committer.submit, feeds), return_exceptions=True
        )
        for feed, answer in zip(feeds, answers, strict=True):
            if isinstance(answer, UnavailableError):
                raise answer
            if isinstance(answer, BaseException):  # one loop's spec must not stop the others
                log.error("samples of %r were refused: %s", feed.loops[0], answer)
        waiting = aligner.pending()
        await asyncio.to_thread(_save, self._path, waiting)
        self._waiting = waiting


def _drain(aligner: Aligner, events: list[Series]) -> list[Aligned]:
    aligner.add(events)
    samples, count = [], 0
    for aligned in aligner.drain(now=aligner.newest):
        samples.append(aligned)
        count += len(aligned.fields["t"])
        if count > MOST_SAMPLES:
            message = f"These times span over {MOST_SAMPLES} samples: set max_age for the tags."
            raise RefusedError(413, message, "body")
    return samples


def _save(path: Path, waiting: list[Series]) -> None:
    tags = {series.tag: [series.t.tolist(), series.value.tolist()] for series in waiting}
    draft = path.with_suffix(".new")
    try:
        with draft.open("wb") as file:
            file.write(orjson.dumps({"format": FORMAT, "tags": tags}))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        if os.name == "posix":
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise UnavailableError(f"The tags could not be stored: {error.strerror}.") from error


def _load(path: Path) -> list[Series]:
    if not path.exists():
        return []
    try:
        stored = orjson.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise StartupError(f"{path} has format {stored['format']}: upgrade loopid.")
        return [Series(tag, *np.array(own, float)) for tag, own in stored["tags"].items()]
    except (OSError, ValueError, KeyError, TypeError) as error:
        message = f"{path} is damaged. Delete it; that loses only events not yet made into samples."
        raise StartupError(message) from error
