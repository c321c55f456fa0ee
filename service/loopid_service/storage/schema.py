"""The database file: its tables, making one, and knowing one."""

import sqlite3
from contextlib import closing
from pathlib import Path

from loopid_service.errors import StartupError
from loopid_service.storage import witness
from loopid_service.storage.files import publish

FILE_NAME = "loopid.db"
LOCK_NAME = "lock"
DAMAGED_FOLDER = "damaged"
UNFINISHED_BACKUP = "loopid.partial"
FORMAT = 3
APPLICATION_ID = int.from_bytes(b"lpid")
RESTORE = "restore the folder from a backup"

_MAGIC = b"SQLite format 3\0"
# A page of history is just over 4 KB, so it would waste half of a database page of 8 KB.
_SCHEMA = f"""
PRAGMA page_size = 16384;
BEGIN;
CREATE TABLE journal (position INTEGER PRIMARY KEY AUTOINCREMENT, entries BLOB NOT NULL);
CREATE TABLE loops (
    id TEXT PRIMARY KEY, position INTEGER NOT NULL, checksum INTEGER NOT NULL, state BLOB NOT NULL
);
CREATE TABLE attachments (
    loop TEXT NOT NULL, name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (loop, name)
);
CREATE TABLE tally (trimmed INTEGER NOT NULL, loops INTEGER NOT NULL);
INSERT INTO tally VALUES (0, 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def create(path: Path) -> None:
    """Made aside and renamed, so that a file without the schema always means damage."""
    if path.with_name(path.name + "-wal").exists():
        raise StartupError(f"{path} is missing, but its -wal file is there: {RESTORE}.")
    if path.with_name(UNFINISHED_BACKUP).exists():
        raise StartupError(f"{path.parent} holds a backup that was never finished: use another.")
    draft = path.with_suffix(".new")
    for leftover in (draft, path.with_name(witness.FILE_NAME)):
        leftover.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(_SCHEMA)
    publish(draft, path)


def check_header(path: Path) -> None:
    """Call before connecting: SQLite takes an empty file for a new one, and deletes its WAL."""
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise _foreign(path)


def check_format(db: sqlite3.Connection, path: Path) -> None:
    application, version = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        raise _foreign(path)
    if not 1 <= version <= FORMAT:
        raise StartupError(
            f"{path} has format {version}, and this loopid reads up to {FORMAT}: upgrade loopid."
        )


def mark_present_format(db: sqlite3.Connection) -> None:
    """Call before writing. Older formats have the same tables, with other content in them."""
    if db.execute("PRAGMA user_version").fetchone()[0] != FORMAT:
        db.execute(f"PRAGMA user_version = {FORMAT}")


def _foreign(path: Path) -> StartupError:
    return StartupError(f"{path} is empty or is not a loopid store: {RESTORE}.")
