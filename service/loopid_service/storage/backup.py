"""Making a data folder that is a copy of a store, or that holds exported loops."""

import shutil
import sqlite3
import tempfile
from collections.abc import AsyncIterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from loopid.errors import LoopidError, StateError
from loopid_service.errors import UnavailableError
from loopid_service.storage import integrity, schema
from loopid_service.storage.files import publish
from loopid_service.storage.framing import unpack
from loopid_service.storage.interface import Checkpoint
from loopid_service.storage.sqlite import SqliteStorage
from loopid_service.storage.witness import witnessed

# A copy made without locks is spoilt if a server starts or stops meanwhile, which is rare.
COPY_TRIES = 3
DAMAGED_HISTORY = "It has damaged history. Reset the loop, or import an export of it."
DAMAGED_CHECKPOINT = "Its checkpoint is damaged. Delete the loop, or import an export of it."


class BackupError(LoopidError):
    """The backup is not as it should be, and the message says why."""


class Backup(NamedTuple):
    size: int  # bytes
    damaged: list[str]  # loops with a damaged checkpoint or attachment, which is copied as it is


def back_up(folder: Path, destination: Path) -> Backup:
    """Copy a store exactly, checking only its checksums. Raises a `LoopidError`."""
    with drafting(destination) as draft:
        copy_store(folder, draft)
        damaged = check_rows(draft)
    return Backup((destination / schema.FILE_NAME).stat().st_size, sorted(damaged))


@contextmanager
def drafting(destination: Path) -> Iterator[Path]:
    """A folder to make a store in. Unless that fails, it goes to the new or empty `destination`."""
    draft, is_new = destination / schema.UNFINISHED_BACKUP, not destination.exists()
    try:
        destination.mkdir(parents=True, exist_ok=True)
        _check_empty(destination)
        # Keeps a server, or a second backup, out of the destination meanwhile.
        with FileLock(destination / schema.LOCK_NAME, timeout=0):
            _check_empty(destination)
            unwanted = destination if is_new else draft  # or a server would start afresh in it
            try:
                draft.mkdir()
                yield draft
                with closing(sqlite3.connect(draft / schema.FILE_NAME)) as db:
                    db.execute("PRAGMA journal_mode = DELETE")  # which leaves all in one file
                publish(draft / schema.FILE_NAME, destination / schema.FILE_NAME)
                unwanted = draft
            finally:
                shutil.rmtree(unwanted, ignore_errors=True)
    except Timeout:
        raise BackupError(f"Another loopid is using {destination}: name a new folder.") from None
    except (OSError, sqlite3.Error, StateError, UnavailableError) as error:
        raise BackupError(f"Cannot back up to {destination}: {error}.") from error


def _check_empty(destination: Path) -> None:
    if any(path.name not in (schema.LOCK_NAME, "lost+found") for path in destination.iterdir()):
        raise BackupError(f"{destination} is not empty: name a new folder.")


def copy_store(folder: Path, draft: Path) -> None:
    """Copy the store as it is at one moment. A server may be using `folder`; it is only read."""
    source, target = (folder / schema.FILE_NAME).resolve(), (draft / schema.FILE_NAME).resolve()
    try:
        if not source.is_file():
            raise BackupError(
                f"There is no store in {folder}: set --data-dir, or --url for a cluster."
            )
        schema.check_header(source)
        acknowledged = witnessed(folder)
        for _ in range(COPY_TRIES):
            if _copy_with_locks(source, target) or _copy_at_rest(source, target):
                with closing(sqlite3.connect(target)) as db:
                    integrity.expect_rows(db, acknowledged)
                return
            target.unlink(missing_ok=True)
    except (OSError, sqlite3.Error) as error:
        raise BackupError(f"Cannot copy {source}: {error}.") from error
    raise BackupError(
        f"A server is writing to {source}, and its -shm file cannot be read from here. "
        "Back up as the server's user, or with --url."
    )


def _beside(source: Path, suffix: str) -> Path:
    return source.with_name(source.name + suffix)


def _copy_with_locks(source: Path, target: Path) -> bool:
    """Read beside a server, through the files that it shares. False if they are not to be had."""
    if not (_beside(source, "-wal").exists() and _beside(source, "-shm").exists()):
        return False
    try:
        _vacuum(source, "mode=ro", target)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            return False
        raise
    return True


def _copy_at_rest(source: Path, target: Path) -> bool:
    """Read without locks, which would need new files in the folder. False if the store changed."""
    log = _beside(source, "-wal")

    def stamps() -> list[tuple[int, int]]:
        files = [path.stat() for path in (source, log) if path.exists()]
        return [(file.st_size, file.st_mtime_ns) for file in files]

    before = stamps()
    try:
        if log.exists():  # It holds the latest commits, and SQLite must write an index to read it.
            with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                for path in (source, log):
                    shutil.copyfile(path, Path(scratch, path.name))
                _vacuum(Path(scratch, source.name), "mode=ro", target)
        else:
            _vacuum(source, "immutable=1", target)
    except (OSError, sqlite3.Error):
        if stamps() == before:
            raise
    return stamps() == before


def _vacuum(source: Path, access: str, target: Path) -> None:
    with closing(sqlite3.connect(f"{source.as_uri()}?{access}", uri=True)) as db:
        schema.check_format(db, source)
        # One read transaction: it sees a single moment, and never blocks the writer.
        db.execute("VACUUM INTO ?", [str(target)])


async def write_store(draft: Path, exports: AsyncIterable[tuple[str, bytes]]) -> None:
    """Make a store of loops, each given as its id and its export."""
    from loopid.engine import codec  # which loads numba, as copying a store need not

    storage = SqliteStorage(draft)
    try:
        position = await storage.append([])
        async for loop, export in exports:
            try:
                spec, row, attachments = codec.decode(export)
                alerts = codec.read_findings(attachments.get(codec.FINDINGS)).alerts
            except StateError as error:
                raise StateError(f"the export of loop {loop!r} cannot be read: {error}") from error
            state = codec.encode(spec, row, codec.alerts_section(alerts))
            await storage.checkpoint([Checkpoint(loop, position, state, attachments)], [])
        await storage.trim(position)
    finally:
        await storage.close()


def check_rows(folder: Path) -> dict[str, str]:
    """Raise `StateError` if rows that a start needs are damaged or missing.

    Returns the loops whose own rows are damaged, each with what to do about it.
    """
    damaged = {}
    with closing(sqlite3.connect(folder / schema.FILE_NAME)) as db:
        integrity.check_loops(db)
        integrity.check_journal(db)
        for row in db.execute("SELECT position, entries FROM journal"):
            integrity.read_entries(*row)
        for loop, name, content in db.execute("SELECT loop, name, content FROM attachments"):
            try:
                unpack(content, name)
            except StateError:
                damaged[loop] = DAMAGED_HISTORY
        for row in db.execute("SELECT id, position, checksum, state FROM loops"):
            try:
                integrity.read_checkpoint(*row)
            except StateError:
                if "/" in str(row[0]):  # no loop's row, but the store's own
                    raise
                damaged[str(row[0])] = DAMAGED_CHECKPOINT
    return damaged
