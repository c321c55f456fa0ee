"""Each sample is stored by the server, or held in the spool, or named in the log as lost."""

import asyncio
import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from loopid import InputError, LoopSpec, LoopSummary
from loopid_client.client import AsyncClient
from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.spool import Fields, Spool
from loopid_client.errors import ServiceError
from loopid_client.stream import AsyncStream
from loopid_tags.aligner import MAX_AHEAD
from loopid_tags.mapping import LoopTags, with_about
from loopid_tags.notices import Say

log = logging.getLogger("loopid")

# Samples of a loop that are on their way at a time. They fit one frame, which is stored or refused
# whole. A second frame might be stored after a refusal, and turn the first into duplicates.
PIECE = 1024
# Samples that are gathered before they are sent, which bounds the memory that a backfill takes.
MOST_GATHERED = 131_072
# Seconds between offers of held samples, and the longest that these keep the other loops waiting.
RETRY_EVERY = 2.0
RETRY_FOR = 0.5
# Seconds between searches for the cause of duplicates, as each lists all the server's loops.
DUPLICATES_EVERY = 60.0
# The most loops that the server lists on one page.
PAGE = 10_000
BAD_TOKEN = (401, 403)
NO_WEBSOCKET = "it refuses the WebSocket; a proxy in between must pass on the Upgrade header"


async def summaries(client: AsyncClient) -> list[LoopSummary]:
    found: list[LoopSummary] = []
    while page := (await client.loops(offset=len(found), limit=PAGE)).loops:
        found += page
    return found


class Sender:
    """Once samples of a loop are held, its later ones wait behind them. Other loops go on.

    Attributes:
        loops: Those of the plant file that have been found, by id.
        fed_at: For each loop, when the server last stored a sample, on the monotonic clock.
        waiting_since: Likewise, when the present wait for the server began.
    """

    def __init__(self, client: AsyncClient, spool: Spool, say: Say) -> None:
        self._client, self._spool, self._say = client, spool, say
        self.loops: dict[str, LoopTags] = {}
        self.fed_at: dict[str, float] = {}
        self.waiting_since: float | None = None
        self._created: set[str] = set()
        self._pieces: dict[str, deque[Fields]] = defaultdict(deque)
        self._gathered, self._turns = 0, deque[str]()
        self._retry_at = self._search_at = -math.inf

    async def standing(self) -> dict[str, float | None]:
        """Each loop's latest time on the server."""
        with self._waiting():
            return {loop.id: loop.as_of for loop in await summaries(self._client)}

    def discard(self) -> None:
        """Forget what has been gathered, since it will be made again."""
        self._pieces.clear()
        self._gathered = 0

    async def add(self, stream: AsyncStream, loop: LoopTags, fields: Fields) -> None:
        self.loops[loop.id], pieces, count = loop, self._pieces[loop.id], len(fields["t"])
        pieces.extend(_cut(fields, slice(k, k + PIECE)) for k in range(0, count, PIECE))
        self._gathered += count
        if self._gathered >= MOST_GATHERED:
            await self.flush(stream)

    async def flush(self, stream: AsyncStream) -> None:
        """Afterwards all that was added is on the server's disk, or held in the spool."""
        held: dict[str, deque[Fields]] = {}
        while self._pieces:
            going = {}
            for loop, pieces in self._pieces.items():
                if loop not in self._spool.held and await self._exists(loop):
                    going[loop] = _take_piece(pieces)
            refused = await self._stream(stream, going)
            for loop in list(self._pieces):
                if loop in refused:
                    self._pieces[loop].appendleft(going[loop])
                if loop in refused or loop not in going:
                    held[loop] = self._pieces.pop(loop)
                elif not self._pieces[loop]:
                    del self._pieces[loop]
        self._gathered = 0
        if held:
            await self._spool.hold([(loop, one) for loop, pieces in held.items() for one in pieces])
        await self._make_room()

    async def retry(self, *, now: bool = False) -> None:
        """Offer held samples again, if it is time to. The loops take turns."""
        if not now and time.monotonic() < self._retry_at:
            return
        self._turns = self._turns or deque(self._spool.held)
        deadline, pause = time.monotonic() + RETRY_FOR, RETRY_EVERY
        while self._turns and time.monotonic() < deadline:
            if await self._offer_held(loop := self._turns.popleft()):
                self._turns.extend([loop] * (loop in self._spool.held))
                pause = 0.0
        self._retry_at = time.monotonic() + pause

    async def _exists(self, loop: str) -> bool:
        try:
            await self._create(loop)
        except (ServiceError, InputError):  # `retry` meets it again, and decides
            return False
        return True

    async def _create(self, loop: str) -> None:
        """Before any sample, which would else make a loop with the default spec."""
        if loop in self._created or loop not in self.loops:
            return
        with self._waiting():
            try:
                await self._client.create(loop, await self._told_about(loop))
            except ServiceError as error:
                if error.problem.status != 409:
                    raise
                try:
                    await self._client.spec(loop)
                except ServiceError:  # there is no such loop, and no room for it
                    raise error from None
                self._say(f"spec {loop}", f"loop {loop!r} is left as it is on the server: {error}")
        self._created.add(loop)

    async def _told_about(self, loop: str) -> LoopSpec:
        """The file's spec. A loop that exists gets its `about` first, whatever its own spec is."""
        wanted = self.loops[loop].loop_spec()
        if wanted.about is None:
            return wanted
        try:
            held = await self._client.spec(loop)
        except ServiceError as error:
            if error.problem.status != 404:
                raise
            return wanted
        if (told := with_about(held, wanted.about)) != held:
            await self._client.create(loop, told)
        return wanted.model_copy(update={"about": told.about})

    async def _stream(self, stream: AsyncStream, pieces: dict[str, Fields]) -> set[str]:
        """Returns the loops whose piece was not stored."""
        refused, duplicates = set[str](), stream.receipt.duplicates
        with self._waiting():
            for loop, fields in pieces.items():
                try:
                    await stream.send(loop, **fields)
                except ServiceError as error:
                    refused |= {loop, *(one.loop for one in error.undelivered)}
                except InputError:
                    refused.add(loop)
            refused |= await settle(stream)
        self.fed_at |= dict.fromkeys(pieces.keys() - refused, time.monotonic())
        if stream.receipt.duplicates > duplicates:
            await self._name_overtaken({k: v for k, v in pieces.items() if k not in refused})
        return refused

    async def _name_overtaken(self, pieces: dict[str, Fields]) -> None:
        """A duplicate is a harmless resend, unless the server has got further than we have."""
        if time.monotonic() < self._search_at:
            return
        self._search_at, standing = time.monotonic() + DUPLICATES_EVERY, await self.standing()
        for loop, fields in pieces.items():
            if (latest := standing.get(loop)) and latest > fields["t"][-1]:
                self._say_overtaken(loop, fields, f"it has samples up to {_date(latest)}")

    def _say_overtaken(self, loop: str, fields: Fields, why: str) -> None:
        text = f"the server passed over {_which(loop, fields)}, as {why}"
        self._say(f"overtaken {loop}", f"{text}; does another sender feed this loop?")

    async def _offer_held(self, loop: str) -> bool:
        """Whether the loop's oldest held samples could be let go."""
        # Samples from a time when this clock was far ahead must not keep the true ones out.
        found = await self._spool.oldest_held(loop, PIECE, time.time() + MAX_AHEAD)
        if not found:
            if loop in self._spool.held:
                text = f"refused samples of loop {loop!r} are dated ahead of this clock, and wait"
                self._say(f"ahead {loop}", text)
            return False
        pieces = deque(fields for _, fields in found)
        fields = _take_piece(pieces)
        try:
            await self._offer(loop, fields)
        except ServiceError as error:
            if error.problem.status in BAD_TOKEN:
                raise
            self._created.discard(loop)  # it may have been deleted
            text = f"the server refuses the samples of loop {loop!r} from {_date(fields['t'][0])}"
            place = self._spool.path or "memory"
            self._say(f"refused {loop}", f"{text} on; they wait in {place}: {error}")
            return False
        await self._spool.let_go(loop, [place for place, _ in found[: len(found) - len(pieces)]])
        return True

    async def _offer(self, loop: str, fields: Fields) -> None:
        """Raises if the server may take the samples later. Those that it never will are named."""
        try:
            await self._create(loop)
            with self._waiting():
                receipt = await self._client.send(loop, **fields)
        except (ServiceError, InputError) as error:
            if isinstance(error, ServiceError):
                is_bad_id = error.problem.status == 422 and error.problem.field == "id"
                is_bad_sample = error.problem.status == 413
            else:
                is_bad_id, is_bad_sample = error.field in ("id", "loop"), error.field in fields
            if is_bad_sample and (half := len(fields["t"]) // 2):
                await self._offer(loop, _cut(fields, slice(half)))
                await self._offer(loop, _cut(fields, slice(half, None)))
            elif is_bad_id or is_bad_sample:
                log.warning("dropped %s, which cannot be stored: %s", _which(loop, fields), error)
            else:
                raise
            return
        self.fed_at[loop] = time.monotonic()
        if receipt.duplicates:
            self._say_overtaken(loop, _cut(fields, slice(receipt.duplicates)), "it is past them")

    async def _make_room(self) -> None:
        """While every loop is refused, waiting holds none up, and so nothing is dropped."""
        while self._spool.holds_too_much:
            if self.loops.keys() <= self._spool.held.keys():
                await asyncio.sleep(self._retry_at - time.monotonic())
                await self.retry()
                continue
            loop = max(self._spool.held, key=self._spool.held.__getitem__)
            found = await self._spool.oldest_held(loop, PIECE, math.inf)
            times = {"t": [t for _, fields in found for t in fields["t"]]}
            text = "dropped %s: the server refuses them, and the other loops need the spool's room"
            log.warning(text, _which(loop, times))
            await self._spool.let_go(loop, [place for place, _ in found])

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self.waiting_since = time.monotonic()
        try:
            yield
        finally:
            self.waiting_since = None


async def settle(stream: AsyncStream) -> set[str]:
    """Wait for every answer. Returns the loops of which samples were refused."""
    refusals: list[ServiceError] = []
    while True:
        try:
            await stream.flush()
            return {one.loop for refusal in refusals for one in refusal.undelivered}
        except ServiceError as error:
            if error.problem.status in BAD_TOKEN:
                raise
            if error in refusals:  # a stream that has ended raises its cause at every call
                raise OutageError(f"{NO_WEBSOCKET} ({error.problem.status})") from error
            refusals.append(error)


def _take_piece(pieces: deque[Fields]) -> Fields:
    """The first, joined with as many of the next as have the same signals and fit."""
    parts = [pieces.popleft()]
    count, signals = len(parts[0]["t"]), (parts[0].keys(), parts[0]["u"].keys())
    while pieces and signals == (pieces[0].keys(), pieces[0]["u"].keys()):
        if (count := count + len(pieces[0]["t"])) > PIECE:
            break
        parts.append(pieces.popleft())
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


def _cut(fields: Fields, rows: slice) -> Fields:
    return {k: _cut(v, rows) if isinstance(v, dict) else v[rows] for k, v in fields.items()}


def _which(loop: str, fields: Fields) -> str:
    t = fields["t"]
    return f"{len(t)} samples of loop {loop!r:.200}, from {_date(t[0])} to {_date(t[-1])}"


def _date(t: float) -> str:
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=t):%Y-%m-%d %H:%M:%S} UTC"
    except OverflowError:
        return f"t = {t:g}"
