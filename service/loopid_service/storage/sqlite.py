"""Storage in one SQLite file, in WAL mode with a sync at every commit."""

import asyncio
import logging
import sqlite3
import zlib
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from loopid.errors import StateError
from loopid_service.errors import RefusedError, StartupError, UnavailableError
from loopid_service.storage import integrity, schema
from loopid_service.storage.files import write_whole
from loopid_service.storage.framing import pack, unpack
from loopid_service.storage.interface import Checkpoint, Lost
from loopid_service.storage.notes import read_note, write_note
from loopid_service.storage.witness import Witness, witnessed

R = TypeVar("R")
log = logging.getLogger("loopid")

# Rows read at a time on start, and journal rows let go in one transaction.
CHUNK = 64
# A thread empties the write-ahead log at this size. Left to itself, SQLite would do so at 8 MB,
# in the middle of an append, whose acknowledgement would wait.
SWEEP_BYTES = 1 << 20
# A transaction rewrites about three pages of the database, however short it is.
COMMIT_OVERHEAD = 48 << 10
# Seconds to wait for a lock that another connection holds, before a write counts as failed.
LOCK_TIMEOUT = 10
# Before this version, emptying the log on one connection while another commits can, very rarely,
# corrupt the database: https://www.sqlite.org/wal.html#walresetbug
SWEEPS_ASIDE_FROM = 3, 51, 3


class _ThreadedConnection:
    """A connection with a thread of its own."""

    def __init__(self, path: Path, name: str) -> None:
        # Each statement gives up the interpreter, and must win it back. So none is added unasked,
        # and a transaction of several says `BEGIN` itself.
        self.db = sqlite3.connect(
            path, check_same_thread=False, timeout=LOCK_TIMEOUT, isolation_level=None
        )
        # On macOS a plain sync leaves the data in the drive's cache. Elsewhere this does nothing.
        self.db.execute("PRAGMA fullfsync = ON")
        self._thread = ThreadPoolExecutor(1, name)

    async def run(self, work: Callable[[sqlite3.Connection], R]) -> R:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, self.db)

    def start(self, work: Callable[[sqlite3.Connection], object]) -> None:
        """For work whose failure does no harm."""
        self._thread.submit(work, self.db)

    async def close(self) -> None:
        await self.run(sqlite3.Connection.close)
        self._thread.shutdown()


class SqliteStorage:
    """Holds the folder's lock from construction to `close`. Raises `StartupError`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / schema.FILE_NAME
        self._wal = folder / f"{schema.FILE_NAME}-wal"
        self._lock = FileLock(folder / schema.LOCK_NAME, thread_local=False)
        self._damaged: set[str] = set()  # loops whose damage has been logged already
        self._refusing = self._is_marked = False
        self._is_syncing = True  # the writer's present setting
        self._unswept = 0
        try:
            self._open()
        except Timeout:
            message = f"Another loopid server is using {folder}: stop it, or set another data-dir."
            raise StartupError(message) from None
        except (OSError, sqlite3.OperationalError) as error:
            raise StartupError(f"Cannot open the store {self.path}: {error}.") from error
        except (sqlite3.Error, StateError) as error:
            advice = "" if isinstance(error, StateError) else f": {schema.RESTORE}"
            raise StartupError(f"{self.path} is damaged: {error}{advice}.") from error

    def _open(self) -> None:
        with ExitStack() as undo:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            undo.callback(self._lock.release)
            if not self.path.exists():
                schema.create(self.path)
            schema.check_header(self.path)
            self._writer = _ThreadedConnection(self.path, "loopid-writer")
            undo.callback(self._writer.db.close)
            schema.check_format(self._writer.db, self.path)
            self._notice_lost_commits(self._writer.db)
            integrity.check_loops(self._writer.db)
            self._writer.db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                "PRAGMA journal_size_limit = 16777216; PRAGMA wal_autocheckpoint = 512;"
            )
            self._witness = Witness(self.path.parent, integrity.read_tally(self._writer.db).newest)
            self._reader = _ThreadedConnection(self.path, "loopid-reader")
            self._sweeper = self._writer
            if sqlite3.sqlite_version_info >= SWEEPS_ASIDE_FROM:
                self._sweeper = _ThreadedConnection(self.path, "loopid-sweeper")
            undo.pop_all()

    def _notice_lost_commits(self, db: sqlite3.Connection) -> None:
        """Call this before any write, which would overwrite what is left of a damaged log."""
        acknowledged, wal = witnessed(self.path.parent), self._wal
        if acknowledged <= (newest := integrity.read_tally(db).newest):
            return
        left = wal.read_bytes() if wal.exists() else b""
        log.error(
            "%s is damaged or missing: it ends at journal row %d, and %d were acknowledged; %s",
            *(wal, newest, acknowledged, self._keep(wal.name, left)),
        )
        # The log's earlier pages may now hide later ones that had reached the database.
        integrity.check_pages(db)
        integrity.expect_rows(db, acknowledged)

    def _keep(self, name: str, damaged: bytes) -> str:
        """Put damaged bytes where nothing overwrites them, and say where that is."""
        if not damaged:
            return "nothing is left of it"
        path = self.path.with_name(schema.DAMAGED_FOLDER) / f"{name}-{zlib.crc32(damaged):08x}"
        try:
            path.parent.mkdir(exist_ok=True)
            write_whole(path, damaged)
        except OSError as error:
            raise StateError(f"{name} is damaged, and cannot be copied aside: {error}") from error
        return f"its bytes are kept in {path.relative_to(self.path.parent)}"

    async def append(self, entries: Sequence[bytes]) -> int:
        def insert(db: sqlite3.Connection) -> int:
            added = db.execute("INSERT INTO journal VALUES (NULL, ?)", [pack(entries)])
            self._witness.note(position := added.lastrowid or 0)
            return position

        try:
            position = await self._write(insert)
        except UnavailableError as error:
            if not self._refusing:
                log.error("refusing changes until %s takes writes: %s", self.path, error.__cause__)
            self._refusing = True
            raise
        if self._refusing:
            log.info("%s takes writes again", self.path)
        self._refusing = False
        size = sum(map(len, entries))
        # Large appends are a backfill, which can afford to wait while SQLite empties the log.
        if size < SWEEP_BYTES // 2 and self._is_sweep_due(size):
            self._sweeper.start(_empty_log)
        return position

    async def checkpoint(self, saved: Sequence[Checkpoint], deleted: Sequence[str]) -> None:
        rows = [(*item[:2], integrity.checksum(*item[:3]), item.state) for item in saved]

        def store(db: sqlite3.Connection) -> None:
            db.execute("BEGIN")
            # Counting the rows afresh at each slice would take time as the square of the loops.
            gone = zip([*deleted, *(item.loop for item in saved)])
            removed = db.executemany("DELETE FROM loops WHERE id = ?", gone).rowcount
            db.executemany("DELETE FROM attachments WHERE loop = ?", zip(deleted))
            db.executemany("INSERT INTO loops VALUES (?, ?, ?, ?)", rows)
            db.execute("UPDATE tally SET loops = loops + ?", [len(rows) - removed])
            db.executemany(
                "REPLACE INTO attachments VALUES (?, ?, ?)",
                (
                    (item.loop, name, pack([content]))
                    for item in saved
                    for name, content in item.attachments.items()
                ),
            )

        # No sync is needed: the journal can rebuild this until the next trim, which does sync.
        await self._write(store, sync=False)
        parts = (part for item in saved for part in (item.state, *item.attachments.values()))
        if self._is_sweep_due(sum(map(len, parts))):
            await self._sweep()

    def _is_sweep_due(self, written: int) -> bool:
        self._unswept += COMMIT_OVERHEAD + written
        if self._unswept < SWEEP_BYTES:
            return False
        self._unswept = 0
        return True

    async def _sweep(self) -> None:
        try:
            await self._sweeper.run(_empty_log)
        except sqlite3.Error as error:
            raise UnavailableError(f"The checkpoint was not stored: {error}.") from error

    async def trim(self, position: int) -> None:
        def let_go(db: sqlite3.Connection) -> int:
            db.execute("BEGIN")
            ahead = "SELECT position FROM journal ORDER BY position LIMIT 1 OFFSET ?1 - 1"
            db.execute(
                f"UPDATE tally SET trimmed = min(coalesce(({ahead}), ?2), ?2) WHERE trimmed < ?2",
                [CHUNK, position],
            )
            query = "DELETE FROM journal WHERE position <= (SELECT trimmed FROM tally)"
            return db.execute(query).rowcount

        while await self._write(let_go) == CHUNK:
            pass

    async def attachments(self, loop: str, names: Sequence[str]) -> dict[str, bytes]:
        marks = ", ".join("?" * len(names))
        query = f"SELECT name, content FROM attachments WHERE loop = ? AND name IN ({marks})"
        try:
            rows = await self._read(query, loop, *names)
            return {name: unpack(content, name)[0] for name, content in rows}
        except StateError as error:
            message = (
                f"The stored history of loop {loop!r} cannot be read ({error}). "
                "Reset the loop, or import an export of it."
            )
            if loop not in self._damaged:
                self._damaged.add(loop)
                log.error("%s", message)
            raise RefusedError(409, message, "id") from error

    async def checkpoints(self) -> AsyncIterator[Checkpoint]:
        async for row in self._scan("loops", "id, position, checksum, state"):
            try:
                yield integrity.read_checkpoint(*row[1:])
            except StateError:
                yield Checkpoint(str(row[1]), 0, b"", {})

    async def replay(self) -> AsyncIterator[tuple[int, list[bytes] | Lost]]:
        last, newest, _ = await self._reader.run(integrity.read_tally)
        async for position, row in self._scan("journal", "CAST(entries AS BLOB)"):
            if not last < position <= newest:
                raise StateError(f"journal row {position} is out of place: {schema.RESTORE}")
            if position > last + 1:
                yield _missing(last + 1, position - 1)
            try:
                yield position, integrity.read_entries(position, row)
            except StateError:
                kept = await asyncio.to_thread(self._keep, f"journal-{position}", row)
                yield position, Lost(f"journal row {position} is damaged, and {kept}")
            last = position
        if newest > last:
            yield _missing(last + 1, newest)

    async def note(self, name: str) -> bytes | None:
        return await asyncio.to_thread(read_note, self.path.with_name(name))

    async def keep_note(self, name: str, content: bytes) -> None:
        await asyncio.to_thread(write_note, self.path.with_name(name), content)

    async def close(self) -> None:
        for connection in dict.fromkeys((self._reader, self._sweeper, self._writer)):
            await connection.close()
        self._witness.close(self._wal)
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
            raise StateError(f"{self.path} is damaged ({error}): {schema.RESTORE}") from error

    async def _write(self, work: Callable[[sqlite3.Connection], R], *, sync: bool = True) -> R:
        def transaction(db: sqlite3.Connection) -> R:
            if sync != self._is_syncing:
                db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._is_syncing = sync
            if not self._is_marked:
                schema.mark_present_format(db)
                self._is_marked = True
            with db:
                return work(db)

        try:
            return await self._writer.run(transaction)
        except sqlite3.Error as error:
            raise UnavailableError(f"Nothing was stored: {error}. Send it again later.") from error


def _missing(first: int, last: int) -> tuple[int, Lost]:
    rows = f"row {last} is" if first == last else f"rows {first} to {last} are"
    return last, Lost(f"journal {rows} missing")


def _empty_log(db: sqlite3.Connection) -> None:
    db.execute("PRAGMA wal_checkpoint").fetchall()
