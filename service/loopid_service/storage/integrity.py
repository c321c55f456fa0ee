"""Telling whether rows are as they were written, and all there. Each check raises `StateError`."""

import sqlite3
import zlib

from loopid.errors import StateError
from loopid_service.storage.framing import unpack
from loopid_service.storage.interface import Checkpoint
from loopid_service.storage.schema import RESTORE

_COUNTS = """
SELECT trimmed, loops,
    coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'journal'), 0),
    (SELECT count(*) FROM journal WHERE position > trimmed),
    (SELECT count(*) FROM loops)
FROM tally
"""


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


def check_complete(db: sqlite3.Connection) -> None:
    """Positions have no gaps, so the journal has a row for each since the last trim."""
    counts = db.execute(_COUNTS).fetchone()
    if counts is None or any(type(count) is not int for count in counts):
        raise StateError(f"the tally of rows is damaged: {RESTORE}")
    trimmed, saved, newest, rows, loops = counts
    if rows != newest - trimmed:
        raise StateError(f"the journal has {rows} of its {newest - trimmed} rows: {RESTORE}")
    if loops != saved:
        raise StateError(f"there are checkpoints of {loops} of the {saved} loops: {RESTORE}")
