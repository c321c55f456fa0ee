"""What a source has delivered, kept until the server has the samples made of it."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson

from loopid import InputError
from loopid_client.connectors.interface import Batch, OutageError
from loopid_tags.notices import Say
from loopid_tags.series import Series, Silence

R = TypeVar("R")
# Samples of one loop, as the keyword arguments of `send`.
Fields = dict[str, Any]

FORMAT = 2
# Bytes read back at a time, which bounds the memory that a long outage takes.
READ_BYTES = 4_000_000
# The most of the spool that refused samples may take from the loops that flow.
HELD_SHARE = 0.5
_SETUP = f"""
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;  -- on macOS a plain fsync stops at the drive's cache
    CREATE TABLE IF NOT EXISTS deliveries (
        position INTEGER PRIMARY KEY AUTOINCREMENT, events INTEGER, body BLOB
    );
    CREATE TABLE IF NOT EXISTS checkpoint (only INTEGER PRIMARY KEY, state BLOB);
    CREATE TABLE IF NOT EXISTS held (position INTEGER PRIMARY KEY, loop TEXT, last REAL, body BLOB);
    CREATE INDEX IF NOT EXISTS held_in_order ON held (loop, last);
    PRAGMA user_version = {FORMAT};
"""


class Delivery(NamedTuple):
    """A batch, when it came on our clock, and whether it is the first of a connection."""

    batch: Batch
    arrived: float
    is_first: bool


class Spool:
    """A bounded queue in SQLite, with the state that its reader had at the queue's head.

    Beside the queue it holds the samples that the server has refused for now. With no `path` it
    is in memory. One process at a time may have a file open.

    Attributes:
        held: For each loop that has such samples, their bytes.
    """

    def __init__(self, path: Path | None, most_bytes: float, say: Say) -> None:
        self.path, self._most_bytes, self._say = path, most_bytes, say
        try:
            self._db = _open(path)
        except sqlite3.Error as error:
            is_taken = error.sqlite_errorname == "SQLITE_BUSY"
            cause = "another connector has it open" if is_taken else error
            raise InputError("source spool", f"{path} cannot be used: {cause}") from None
        self._thread = ThreadPoolExecutor(1, "spool")
        self._appended, self._released = asyncio.Event(), asyncio.Event()
        self.events, self._bytes = self._count("")
        sizes = self._db.execute("SELECT loop, sum(length(body)) FROM held GROUP BY loop")
        self.held: dict[str, int] = dict(sizes)

    @property
    def is_filling(self) -> bool:
        return self._bytes > self._room / 2

    @property
    def holds_too_much(self) -> bool:
        return sum(self.held.values()) > HELD_SHARE * self._most_bytes

    @property
    def _room(self) -> float:
        return self._most_bytes - min(sum(self.held.values()), HELD_SHARE * self._most_bytes)

    async def append(self, delivery: Delivery) -> None:
        """Returns once it is synced to disk. While the spool is full, it waits."""
        while self._bytes >= self._room:
            if self.path:
                text = "is full (spool_megabytes), so the source is not read until there is room"
                self._say("spool", f"{self.path} {text}; what the source does not keep is lost")
            self._released.clear()
            await self._released.wait()

        def insert() -> None:
            body, events = _encode(delivery), sum(len(s.t) for s in delivery.batch.events)
            with self._db:
                self._db.execute("INSERT INTO deliveries VALUES (NULL, ?, ?)", (events, body))
            self.events, self._bytes = self.events + events, self._bytes + len(body)

        await self._call(insert)
        self._appended.set()

    async def after(self, position: int, seconds: float) -> list[tuple[int, Delivery]]:
        """The next deliveries with their positions, or none after so many seconds."""

        def select() -> list[tuple[int, Delivery]]:
            found, size = [], 0
            query = "SELECT position, body FROM deliveries WHERE position > ? ORDER BY position"
            for place, body in self._db.execute(query, (position,)):
                found.append((place, _decode(body)))
                if (size := size + len(body)) > READ_BYTES:
                    break
            return found

        self._appended.clear()
        if found := await self._call(select):
            return found
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._appended.wait()
        return await self._call(select)

    async def checkpoint(self) -> dict[str, Any] | None:
        """The state given to the last `release`."""
        row = await self._call(lambda: self._db.execute("SELECT state FROM checkpoint").fetchone())
        return dict(orjson.loads(row[0])) if row else None

    async def release(self, position: int, state: dict[str, Any]) -> None:
        """Put the reader's state in the place of the deliveries up to `position`, in one step."""

        def replace() -> None:
            events, size = self._count(f"WHERE position <= {position:d}")
            with self._db:
                self._db.execute("DELETE FROM deliveries WHERE position <= ?", (position,))
                self._db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (orjson.dumps(state),))
            self.events, self._bytes = self.events - events, self._bytes - size

        await self._call(replace)
        self._released.set()

    async def hold(self, pieces: list[tuple[str, Fields]]) -> None:
        """Keep these loops' samples. Returns once they are synced to disk."""

        def insert() -> list[tuple[str, float, bytes]]:
            rows = [
                (loop, float(fields["t"][-1]), orjson.dumps(fields, np.ndarray.tolist))
                for loop, fields in pieces
            ]
            with self._db:
                self._db.executemany("INSERT INTO held VALUES (NULL, ?, ?, ?)", rows)
            return rows

        for loop, _, body in await self._call(insert):
            self.held[loop] = self.held.get(loop, 0) + len(body)

    async def oldest_held(self, loop: str, samples: int, until: float) -> list[tuple[int, Fields]]:
        """About so many of a loop's samples up to that time, in pieces with their positions."""

        def select() -> list[tuple[int, Fields]]:
            found, count = [], 0
            query = "SELECT position, body FROM held WHERE loop = ? AND last <= ? ORDER BY last"
            for place, body in self._db.execute(query, (loop, until)):
                found.append((place, fields := _as_arrays(orjson.loads(body))))
                if (count := count + len(fields["t"])) >= samples:
                    break
            return found

        return await self._call(select)

    async def latest_held(self, until: float) -> dict[str, float]:
        """For each loop, the time of its latest held sample up to that time."""
        query = "SELECT loop, max(last) FROM held WHERE last <= ? GROUP BY loop"
        return await self._call(lambda: dict(self._db.execute(query, (until,))))

    async def let_go(self, loop: str, positions: list[int]) -> None:
        def delete() -> int:
            rows = f"FROM held WHERE position IN ({','.join(map(str, positions))})"
            (size,) = self._db.execute(f"SELECT total(length(body)) {rows}").fetchone()
            with self._db:
                self._db.execute(f"DELETE {rows}")
            return int(size)

        self.held[loop] -= await self._call(delete)
        if not self.held[loop]:
            del self.held[loop]

    def close(self) -> None:
        self._thread.shutdown()
        self._db.close()

    def _count(self, where: str) -> tuple[int, int]:
        query = f"SELECT total(events), total(length(body)) FROM deliveries {where}"
        events, size = self._db.execute(query).fetchone()
        return int(events), int(size)

    async def _call(self, work: Callable[[], R]) -> R:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except sqlite3.OperationalError as error:  # as when the disk is full
            raise OutageError(f"{self.path}: {error}") from error
        except (sqlite3.DatabaseError, orjson.JSONDecodeError) as error:
            advice = "deleting it loses what the server does not yet have"
            raise InputError("source spool", f"{self.path} is damaged; {advice}") from error


def _open(path: Path | None) -> sqlite3.Connection:
    db = sqlite3.connect(path or ":memory:", timeout=1, check_same_thread=False)
    try:
        if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
            raise InputError("source spool", f"{path} is from a newer loopid: upgrade this one")
        db.executescript(_SETUP)
    except BaseException:
        db.close()
        raise
    return db


def _encode(delivery: Delivery) -> bytes:
    batch, arrived, is_first = delivery
    events = [(s.tag, s.t.tolist(), s.value.tolist(), bool(s.interpolate)) for s in batch.events]
    complete = None if batch.complete is None else float(batch.complete)
    return orjson.dumps([events, complete, dict(batch.missing), batch.silence, arrived, is_first])


def _as_arrays(fields: Fields) -> Fields:
    return {
        k: _as_arrays(v) if isinstance(v, dict) else np.array(v, float) for k, v in fields.items()
    }


def _decode(body: bytes) -> Delivery:
    events, complete, missing, silence, arrived, is_first = orjson.loads(body)
    series = [Series(tag, np.array(t, float), np.array(v, float), i) for tag, t, v, i in events]
    return Delivery(Batch(series, complete, missing, Silence(silence)), arrived, is_first)
