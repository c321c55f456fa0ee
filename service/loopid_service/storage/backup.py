"""A consistent, verified copy of a store, whether or not a server is using it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from loopid.errors import LoopidError, StateError
from loopid_service.storage import integrity, schema
from loopid_service.storage.framing import unpack


class BackupError(LoopidError):
    """The backup is not as it should be, and the message says why."""


class Backup(NamedTuple):
    size: int  # bytes
    damaged: list[str]  # loops with a damaged attachment, which is copied as it is


def back_up(folder: Path, destination: Path) -> Backup:
    """Make `destination`, which must be new or empty, a data folder. Raises a `LoopidError`."""
    source = folder / schema.FILE_NAME
    try:
        if not source.is_file():
            raise BackupError(f"There is no store in {folder}: set --data-dir.")
        is_new = not destination.exists()
        destination.mkdir(parents=True, exist_ok=True)
        _check_empty(destination)
        # Keeps a server, or a second backup, out of the destination meanwhile.
        with FileLock(destination / schema.LOCK_NAME, timeout=0):
            _check_empty(destination)
            try:
                return _write(source, destination)
            except BaseException:
                if is_new:  # or a server would start afresh in it
                    shutil.rmtree(destination, ignore_errors=True)
                raise
    except Timeout:
        raise BackupError(f"Another loopid is using {destination}: name a new folder.") from None
    except (OSError, sqlite3.Error, StateError) as error:
        raise BackupError(f"Cannot back up {folder} to {destination}: {error}.") from error


def _check_empty(destination: Path) -> None:
    if any(path.name not in (schema.LOCK_NAME, "lost+found") for path in destination.iterdir()):
        raise BackupError(f"{destination} is not empty: name a new folder.")


def _write(source: Path, destination: Path) -> Backup:
    draft = destination / schema.UNFINISHED_BACKUP
    schema.check_header(source)
    try:
        with closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as db:
            schema.check_format(db, source)
            # One read transaction: it sees a single moment, and never blocks the writer.
            db.execute("VACUUM INTO ?", [str(draft.resolve())])
        with closing(sqlite3.connect(draft)) as db:
            backup = Backup(draft.stat().st_size, _verify(db))
        schema.publish(draft, destination / schema.FILE_NAME)
    finally:
        draft.unlink(missing_ok=True)
    return backup


def _verify(db: sqlite3.Connection) -> list[str]:
    """Raise if a server would refuse this store. Returns the loops with damaged attachments."""
    integrity.check_complete(db)
    for row in db.execute("SELECT id, position, checksum, state FROM loops"):
        integrity.read_checkpoint(*row)
    for row in db.execute("SELECT position, entries FROM journal"):
        integrity.read_entries(*row)
    damaged = set()
    for loop, name, content in db.execute("SELECT loop, name, content FROM attachments"):
        try:
            unpack(content, name)
        except StateError:
            damaged.add(loop)
    return sorted(damaged)
