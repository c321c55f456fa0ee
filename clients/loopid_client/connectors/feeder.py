"""From the spool, through the aligner, to the server."""

import asyncio
import logging
import math
import time

from loopid_client.client import AsyncClient
from loopid_client.connectors.sender import Sender, settle
from loopid_client.connectors.spool import Delivery, Spool
from loopid_client.stream import AsyncStream
from loopid_tags.aligner import MAX_AHEAD, Aligner
from loopid_tags.mapping import Plant
from loopid_tags.notices import Say, span
from loopid_tags.series import Silence

log = logging.getLogger("loopid")

# Pushed events are aligned this often, in seconds, however fast they come; and less often if that
# would take more than this share of the time, as with thousands of loops.
DRAIN_EVERY = 0.2
DRAIN_SHARE = 0.3
# Seconds between checkpoints, at least; and the most of the time that they may take.
CHECKPOINT_EVERY = 2.0
CHECKPOINT_SHARE = 0.1


class Feeder:
    """Deliveries leave the spool only when the sender has dealt with all their samples.

    `floor` is the time before which no sample is made. Only a source with history has one.

    Attributes:
        standing: Each loop's latest time on the server, when last asked.
    """

    def __init__(
        self, plant: Plant, client: AsyncClient, spool: Spool, floor: float | None, say: Say
    ) -> None:
        self._plant, self._client, self._spool = plant, client, spool
        self._floor, self._say = floor, say
        self.sender = Sender(client, spool, say)
        self.standing: dict[str, float | None] = {}
        self._made: dict[str, float] = {}
        self.aligner = self._new_aligner()
        self._heard: float | None = None
        self._drain_every = DRAIN_EVERY
        self._is_finishing, self._finished = False, asyncio.Event()

    async def feed(self) -> None:
        """From the last checkpoint on, until cancelled or the server turns the stream down."""
        self.sender.discard()
        await self._start_afresh()
        self._heard, position, due = None, 0, -math.inf
        if state := await self._spool.checkpoint():
            self.aligner.restore(state["aligner"])
            self._heard = state["heard"]
            self.sender.loops |= {slots.loop.id: slots.loop for slots in self.aligner.slots}
        async with self._client.stream() as stream:
            while True:
                is_last = self._is_finishing
                found = await self._spool.after(position, DRAIN_EVERY)
                await self._take(stream, [delivery for _, delivery in found])
                position = found[-1][0] if found else position
                is_last &= not found
                await self.sender.flush(stream)
                await self.sender.retry(now=is_last)
                if is_last or self._spool.is_filling or time.monotonic() >= due:
                    await settle(stream)  # which shows a refused WebSocket, with nothing to send
                    began = time.monotonic()
                    state = {"aligner": self.aligner.state(), "heard": self._heard}
                    await self._spool.release(position, state)
                    took = time.monotonic() - began
                    due = began + max(CHECKPOINT_EVERY, took / CHECKPOINT_SHARE)
                if is_last:
                    self._finished.set()
                last = found[-1][1] if found else None
                if last and last.batch.complete is None:  # let the next events gather
                    await asyncio.sleep(min(last.arrived - time.time(), 0) + self._drain_every)

    async def finish(self) -> None:
        """Wait until all that the spool's deliveries make is stored, or else held."""
        self._is_finishing = True
        await self._finished.wait()

    def _new_aligner(self) -> Aligner:
        return Aligner(self._plant, self._resume, say=self._say)

    def _resume(self, loop: str) -> float | None:
        times = filter(None, (self.standing.get(loop), self._made.get(loop)))
        return max(times, default=self._floor)

    async def _start_afresh(self) -> None:
        self.standing = await self.sender.standing()
        self._made = await self._spool.latest_held(time.time() + MAX_AHEAD)
        self.aligner = self._new_aligner()

    async def _take(self, stream: AsyncStream, deliveries: list[Delivery]) -> None:
        drained = -math.inf
        for delivery, following in zip(deliveries, [*deliveries[1:], None], strict=False):
            batch, arrived, is_first = delivery
            if is_first and self._heard is not None:
                await self._reconnected(stream, self._heard, arrived, batch.silence)
            self._heard = arrived
            self.aligner.add(batch.events, arrived, is_history=batch.complete is not None)
            self.aligner.lose(batch.missing, arrived if batch.complete is None else batch.complete)
            is_due = batch.complete is not None or arrived - drained >= self._drain_every
            if is_due or following is None or following.is_first:
                drained, began = arrived, time.thread_time()
                for loop, fields in self.aligner.drain(
                    complete=batch.complete, now=arrived, silence=batch.silence
                ):
                    await self.sender.add(stream, loop, fields)
                self._drain_every = max(DRAIN_EVERY, (time.thread_time() - began) / DRAIN_SHARE)
                await asyncio.sleep(0)  # the source must be served while a long spool is read

    async def _reconnected(
        self, stream: AsyncStream, since: float, until: float, silence: Silence
    ) -> None:
        text = f"the source was not heard for {span(until - since)}, which is a gap"
        if self._floor is None:
            text += " unless a backlog fills it; inputs, setpoints and modes are taken to be as"
            log.warning("%s they were, until they are sent again", text)
        else:  # history gives every tag's value anew
            log.warning("%s unless its history fills it", text)
            await self.sender.flush(stream)
            await self._start_afresh()
        self.aligner.away(since, until, silence)
