"""`loopid connect --check`: all that a run would do, short of writing."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from pathlib import Path
from typing import Any, TypeVar

from websockets.exceptions import InvalidStatus, WebSocketException

from loopid import LoopidError
from loopid_client.client import AsyncClient
from loopid_client.connectors import diagnosis, runner
from loopid_client.connectors.interface import Batch, Listener, LiveSection, OutageError, Source
from loopid_client.connectors.sender import NO_WEBSOCKET, summaries
from loopid_client.errors import raise_if_refused
from loopid_client.link import Link
from loopid_tags.aligner import Aligner
from loopid_tags.loop_slots import LoopSlots
from loopid_tags.mapping import Plant
from loopid_tags.timeline import Timeline

R = TypeVar("R")

# How long to wait for each step, so that a check always ends.
CHECK_SECONDS = 60
# Seconds of history that are read, and how near the present they must come to be the latest.
RECENT = 600.0
CAUGHT_UP = 90.0
# Seconds for which a source that is connected may take to give the rest of its values.
PATIENCE = 5.0
# Its first values may take this many times as long as finding its tags did, besides.
FIRST_VALUES_FACTOR = 4


class Rehearsal:
    """Gives each finding to `show`.

    Attributes:
        faults: What would keep a run from feeding every loop.
        doubts: What a run would assume, drop or wait for.
    """

    def __init__(self, plant: Plant, spool_file: Path, show: Callable[[str], None]) -> None:
        self._plant, self._spool_file, self._show = plant, spool_file, show
        self.faults: list[str] = []
        self.doubts: dict[str, str] = {}
        self._aligner = Aligner(plant, say=self.doubts.__setitem__)
        self._source, self._config = runner.open_source(plant)
        self._places = runner.open_results(plant)
        self._standing: dict[str, float | None] = {}
        self._loops: dict[str, list[str]] = {}

    async def run(self, client: AsyncClient, link: Link) -> None:
        await self._step("server", self._server(client, link))
        self._spool()
        began = time.monotonic()
        if loops := await self._step("source", self._tags()) or []:
            patience = PATIENCE + FIRST_VALUES_FACTOR * (time.monotonic() - began)
            await self._step("source", self._listen(loops, patience))
            self._latest_values(loops)
        for fields, (results, _) in zip(self._plant.results, self._places, strict=True):
            name = f"results to {fields['kind']}"
            faults = await self._step(name, results.check(loops))
            self.faults += [f"{name}: {fault}" for fault in faults or []]
            if faults == []:
                self._show(f"{name}: connected")

    async def _step(self, name: str, work: Awaitable[R]) -> R | None:
        try:
            return await asyncio.wait_for(work, CHECK_SECONDS)
        except (LoopidError, OSError, WebSocketException) as error:
            self.faults.append(f"{name}: {str(error) or 'no answer'}")
            return None

    async def _server(self, client: AsyncClient, link: Link) -> None:
        self._standing = {loop.id: loop.as_of for loop in await summaries(client)}
        try:
            async with link.socket("/v1/stream"):
                self._show(f"server: ready, with {len(self._standing)} loops")
        except InvalidStatus as error:
            if error.response.status_code in (401, 403):
                raise_if_refused(error)
            raise OutageError(f"{NO_WEBSOCKET} ({error.response.status_code})") from None

    def _spool(self) -> None:
        if isinstance(self._config, LiveSection):
            path = self._config.spool or self._spool_file
            if os.access(path.parent, os.W_OK) and not path.is_dir():
                self._show(f"spool: {path}")
            elif self._config.spool:
                self.faults.append(f"source spool: {path} cannot be written")
            else:
                self.doubts["spool"] = f"{path} cannot be written, so {runner.NO_SPOOL}"

    async def _tags(self) -> list[str]:
        """The ids of the loops that have their tags."""
        tags = await self._source.check()
        found = {tag for tag, fault in tags.items() if fault is None}
        loops = [loop for loop in self._plant.resolve(found) if found.issuperset(loop.needed)]
        self._show(f"source: connected; {len(found)} tags make {len(loops)} loops")
        tags = dict.fromkeys(self._plant.named_tags, "not found") | tags
        self.faults += [f"tag {tag}: {fault}" for tag, fault in tags.items() if fault]
        self.faults += [] if loops else ["source: no loop has both its input and its output"]
        if unused := sorted(found - {tag for loop in loops for tag in loop.tags}):
            self.doubts["unused"] = f"in no whole loop: {diagnosis.some(unused)}"
        self._loops = {loop.id: [tag for tag in loop.tags if tag in found] for loop in loops}
        return list(self._loops)

    async def _listen(self, loops: list[str], patience: float) -> None:
        if isinstance(self._source, Listener):
            for arrived, batch in self._source.heard:
                self._take(batch, arrived)
            return
        wanted = {tag for loop in loops for tag in self._loops[loop]}
        live_since = math.inf
        batches: Any = _until_quiet(self._source, patience)
        async with aclosing(batches):
            async for batch in batches:
                self._take(batch, now := time.time())
                if batch.complete is None or batch.complete > now - CAUGHT_UP:
                    live_since = min(live_since, now)
                    if wanted <= self._aligner.lines.keys() or now - live_since > PATIENCE:
                        return
        if not self._aligner.lines:
            cause = "its clock is behind this one" if self._source.has_history else "it is slow"
            self.doubts["source"] = f"source: no recent value came in time; perhaps {cause}"

    def _take(self, batch: Batch, arrived: float) -> None:
        self._aligner.add(batch.events, arrived, is_history=batch.complete is not None)
        self.faults += [f"tag {tag}: {cause}" for tag, cause in batch.missing.items()]
        for _ in self._aligner.drain(complete=batch.complete, now=arrived, silence=batch.silence):
            pass

    def _latest_values(self, loops: list[str]) -> None:
        found = {slots.loop.id: slots for slots in self._aligner.slots}
        for loop in loops:
            values = (f"{tag} {_shown(self._aligner.lines.get(tag))}" for tag in self._loops[loop])
            self._show(f"  {loop}: {', '.join(values)}")
            if loop in found:
                self._judge(found[loop])

    def _judge(self, slots: LoopSlots) -> None:
        loop, on_server = slots.loop, self._standing.get(slots.loop.id)
        why = f"loop {loop.id}: {diagnosis.why_idle(slots, on_server)}"
        if diagnosis.bad_tags(slots):
            self.faults.append(why)
        elif slots.lacking or slots.lines[loop.y].latest < max(
            time.time() - RECENT, (on_server or 0) - CAUGHT_UP
        ):
            self.doubts[loop.id] = why
        for tag in slots.distrusted:
            self.faults.append(self.doubts.pop(f"distrusted {tag}", f"tag {tag}: off the clock"))


async def _until_quiet(source: Source, patience: float) -> AsyncIterator[Batch]:
    """The source's recent batches, until it has no more for a while."""
    batches: Any = source.batches(time.time() - RECENT)
    async with aclosing(batches):
        while True:
            try:
                async with asyncio.timeout(patience) as limit:
                    batch = await anext(batches)
            except StopAsyncIteration:
                return
            except TimeoutError:
                if limit.expired():
                    return
                raise
            patience = PATIENCE
            yield batch


def _shown(line: Timeline | None) -> str:
    if line is None or line.is_empty:
        return "has no recent value"
    value = "bad" if math.isnan(line.last_value) else f"{line.last_value:g}"
    return f"= {value} ({diagnosis.age(line.latest)})"
