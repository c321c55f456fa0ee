"""Storage in one SQLite file, in WAL mode with a sync at every commit."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from loopid.errors import StateError
from loopid_service.errors import StartupError, UnavailableError
from loopid_service.storage.framing import pack, unpack
from loopid_service.storage.interface import Checkpoint

R = TypeVar("R")

FILE_NAME = "loopid.db"
FORMAT = 1
APPLICATION_ID = int.from_bytes(b"lpid")
# Rows read at a time on start, and journal rows let go in one transaction.
CHUNK = 64

_SCHEMA = f"""
PRAGMA page_size = 8192;
BEGIN;
CREATE TABLE journal (position INTEGER PRIMARY KEY AUTOINCREMENT, entries BLOB NOT NULL);
CREATE TABLE loops (id TEXT PRIMARY KEY, position INTEGER NOT NULL, state BLOB NOT NULL);
CREATE TABLE attachments (
    loop TEXT NOT NULL, name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (loop, name)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class _Connection:
    """A connection with a thread of its own."""

    def __init__(self, path: Path, name: str) -> None:
        self.db = sqlite3.connect(path, check_same_thread=False, timeout=10)
        self._thread = ThreadPoolExecutor(1, name)

    async def run(self, work: Callable[[sqlite3.Connection], R]) -> R:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, self.db)

    async def close(self) -> None:
        await self.run(sqlite3.Connection.close)
        self._thread.shutdown()


class SqliteStorage:
    """Holds the folder's lock from construction to `close`. Raises `StartupError`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock = FileLock(folder / "lock", thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            if not self.path.exists():
                _create(self.path)
            self._writer = _Connection(self.path, "loopid-writer")
            check_format(self._writer.db, self.path)
            self._writer.db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                "PRAGMA journal_size_limit = 16777216;"
            )
            self._reader = _Connection(self.path, "loopid-reader")
        except Timeout:
            message = f"Another loopid server is using {folder}: stop it, or set another data-dir."
            raise StartupError(message) from None
        except (OSError, sqlite3.Error) as error:
            raise StartupError(f"Cannot open the store {self.path}: {error}.") from error

    async def append(self, entries: Sequence[bytes]) -> int:
        def insert(db: sqlite3.Connection) -> int:
            return (
                db.execute("INSERT INTO journal VALUES (NULL, ?)", [pack(entries)]).lastrowid or 0
            )

        return await self._write(insert)

    async def checkpoint(self, saved: Sequence[Checkpoint], deleted: Sequence[str]) -> None:
        def store(db: sqlite3.Connection) -> None:
            db.executemany("DELETE FROM loops WHERE id = ?", zip(deleted))
            db.executemany("DELETE FROM attachments WHERE loop = ?", zip(deleted))
            db.executemany("REPLACE INTO loops VALUES (?, ?, ?)", (item[:3] for item in saved))
            db.executemany(
                "REPLACE INTO attachments VALUES (?, ?, ?)",
                (
                    (item.loop, name, pack([content]))
                    for item in saved
                    for name, content in item.attachments.items()
                ),
            )

        await self._write(store)

    async def trim(self, position: int) -> None:
        query = (
            "DELETE FROM journal WHERE position IN "
            "(SELECT position FROM journal WHERE position <= ? ORDER BY position LIMIT ?)"
        )
        while await self._write(lambda db: db.execute(query, [position, CHUNK]).rowcount) == CHUNK:
            pass

    async def attachments(self, loop: str, names: Sequence[str]) -> dict[str, bytes]:
        marks = ", ".join("?" * len(names))
        query = f"SELECT name, content FROM attachments WHERE loop = ? AND name IN ({marks})"
        rows = await self._read(query, loop, *names)
        return {name: unpack(content, f"{name} of {loop!r}")[0] for name, content in rows}

    async def checkpoints(self) -> AsyncIterator[Checkpoint]:
        async for _, loop, position, state in self._scan("loops", "id, position, state"):
            yield Checkpoint(loop, position, state, {})

    async def replay(self) -> AsyncIterator[tuple[int, list[bytes]]]:
        async for position, entries in self._scan("journal", "entries"):
            yield position, unpack(entries, f"journal entry {position}")

    async def close(self) -> None:
        await self._reader.close()
        await self._writer.close()
        self._lock.release()

    async def _scan(self, table: str, columns: str) -> AsyncIterator[tuple[Any, ...]]:
        """Every row, reading the next chunk while the caller works on this one."""
        query = f"SELECT rowid, {columns} FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?"
        rows = await self._read(query, -1, CHUNK)
        while rows:
            ahead = asyncio.ensure_future(self._read(query, rows[-1][0], CHUNK))
            await asyncio.sleep(0)
            for row in rows:
                yield row
            rows = await ahead

    async def _read(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        try:
            return await self._reader.run(lambda db: db.execute(query, parameters).fetchall())
        except sqlite3.Error as error:
            raise StateError(f"{self.path} is damaged: {error}") from error

    async def _write(self, work: Callable[[sqlite3.Connection], R]) -> R:
        def transaction(db: sqlite3.Connection) -> R:
            with db:
                return work(db)

        try:
            return await self._writer.run(transaction)
        except sqlite3.Error as error:
            raise UnavailableError(f"Nothing was stored: {error}. Send it again later.") from error


def check_format(db: sqlite3.Connection, path: Path) -> None:
    application, version = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        raise StartupError(f"{path} is empty or is not a loopid store: restore it from a backup.")
    if version != FORMAT:
        raise StartupError(
            f"{path} has format {version}, and this loopid reads format {FORMAT}: upgrade loopid."
        )


def _create(path: Path) -> None:
    """Made aside and renamed, so that a file without the schema always means damage."""
    if path.with_name(path.name + "-wal").exists():
        raise StartupError(f"{path} is missing, but its -wal file is there: restore a backup.")
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    db = sqlite3.connect(draft)
    try:
        db.executescript(_SCHEMA)
    finally:
        db.close()
    draft.rename(path)
