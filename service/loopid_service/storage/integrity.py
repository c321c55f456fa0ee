"""Telling whether rows are as they were written, and all there. Each check raises `StateError`."""

import sqlite3
import zlib
from typing import NamedTuple

from loopid.errors import StateError
from loopid_service.storage.framing import unpack
from loopid_service.storage.interface import Checkpoint
from loopid_service.storage.schema import RESTORE

_TALLY = """
SELECT trimmed, coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'journal'), 0), loops
FROM tally
"""


class Tally(NamedTuple):
    """Positions have no gaps, so each after `trimmed`, up to `newest`, should have a row."""

    trimmed: int
    newest: int
    loops: int


def checksum(loop: str, position: int, state: bytes) -> int:
    """Covers the position too, since a wrong one would skip or repeat entries of the journal."""
    return zlib.crc32(state, zlib.crc32(f"{position} {loop}".encode()))


def read_checkpoint(loop: str, position: int, expected: int, state: object) -> Checkpoint:
    if not isinstance(state, bytes) or checksum(loop, position, state) != expected:
        raise StateError(f"the checkpoint of loop {loop!r} is damaged: {RESTORE}")
    return Checkpoint(loop, position, state, {})


def read_entries(position: int, row: bytes) -> list[bytes]:
    try:
        return unpack(row, "the row")
    except StateError:
        raise StateError(f"journal row {position} is damaged: {RESTORE}") from None


def read_tally(db: sqlite3.Connection) -> Tally:
    counts = db.execute(_TALLY).fetchone()
    if counts is None or any(type(n) is not int for n in counts) or not 0 <= counts[0] <= counts[1]:
        raise StateError(f"the tally of rows is damaged: {RESTORE}")
    return Tally(*counts)


def expect_rows(db: sqlite3.Connection, newest: int) -> None:
    """Have the rows up to this position count as missing, if the database has not heard of them."""
    if newest > read_tally(db).newest:
        with db:
            db.execute("BEGIN")
            db.execute("DELETE FROM sqlite_sequence WHERE name = 'journal'")
            db.execute("INSERT INTO sqlite_sequence VALUES ('journal', ?)", [newest])


def check_journal(db: sqlite3.Connection) -> None:
    trimmed, newest, _ = read_tally(db)
    [rows] = db.execute("SELECT count(*) FROM journal WHERE position > ?", [trimmed]).fetchone()
    if rows != newest - trimmed:
        raise StateError(f"the journal has {rows} of its {newest - trimmed} rows: {RESTORE}")


def check_loops(db: sqlite3.Connection) -> None:
    saved, [loops] = read_tally(db).loops, db.execute("SELECT count(*) FROM loops").fetchone()
    if loops != saved:
        raise StateError(f"there are checkpoints of {loops} of the {saved} loops: {RESTORE}")


def check_pages(db: sqlite3.Connection) -> None:
    """It reads the whole file."""
    if (fault := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise StateError(f"{' '.join(fault.split())}: {RESTORE}")
