"""A store whose journal is damaged: it opens and names the loss, or is refused in words.

An input is a list of changes, each to one byte. Its first byte picks what they are made in: the
rows; the entries, under a right checksum; or the files of a store that was not closed.
"""

import asyncio
import logging
import sqlite3
import struct
import tempfile
from contextlib import closing
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from benchmarks.fuzz.target import Target
from loopid import Loop, LoopSpec, StateError
from loopid.samples import parse_samples
from loopid_service.errors import StartupError
from loopid_service.registry import entries
from loopid_service.registry.entries import Command, Create, Feed
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_service.storage.framing import pack, unpack
from loopid_service.storage.sqlite import SqliteStorage

ROWS, ENTRIES, LOG = range(3)
# Which row, which byte, and its new value. Among the rows, a 0 deletes one.
CHANGE = struct.Struct("<BIB")


def feed(loops, start, count):
    t = np.arange(start, start + count, dtype=float)
    return Feed(loops, parse_samples({"t": t, "u": t % 7, "y": t % 5}))


def commits():
    state = Loop().export_state()
    return [
        [Create(["a", "b", "gone"], LoopSpec()), Create(["c"], LoopSpec(inputs=["p", "q"]))],
        [feed(["a"], 0, 40), feed(["b"], 0, 1)],
        [Create(["c"], LoopSpec()), Command("d", "import", state)],
        [feed(["a", "b", "c", "d"], 40, 4), Command("a", "freeze")],
        [Command("c", "advance", state), Command("b", "labels", b"{}")],
        [Command("gone", "delete"), Command("a", "findings", b"{}"), feed(["c"], 50, 9)],
    ]


@cache
def files():
    """As a kill leaves them."""

    async def write(folder):
        storage = SqliteStorage(folder)
        for commit in commits():
            await storage.append([entries.encode(entry) for entry in commit])
        found = {path.name: path.read_bytes() for path in folder.iterdir()}
        await storage.close()
        return found

    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(write(Path(folder)))


def changed(content, place, value):
    place %= len(content)
    return content[:place] + bytes([value]) + content[place + 1 :]


def damage(folder, mode, changes):
    if mode == LOG:
        log = folder / "loopid.db-wal"
        for _, place, value in changes:
            log.write_bytes(changed(log.read_bytes(), place, value))
        return
    with closing(sqlite3.connect(folder / "loopid.db")) as db, db:
        rows = dict(db.execute("SELECT position, entries FROM journal"))
        for row, place, value in changes:
            if (position := 1 + row % len(commits())) not in rows:
                continue
            if mode == ENTRIES:
                parts = unpack(rows[position], "the row")
                which = row // len(commits()) % len(parts)
                parts[which] = changed(parts[which], place, value)
                rows[position] = pack(parts)
            elif value:
                rows[position] = changed(rows[position], place, value)
            else:
                del rows[position]
        db.execute("DELETE FROM journal")
        db.executemany("INSERT INTO journal VALUES (?, ?)", rows.items())


async def restore(folder):
    """The samples of each loop and the loops that are set aside, after which all is saved."""
    registry = Registry(SqliteStorage(folder), Settings())
    try:
        await registry.restore()
        await registry.checkpointer.save_all()
        loops = registry.loops
        return {name: loop.samples for name, loop in loops.by_id.items()}, set(loops.set_aside)
    finally:
        await registry.storage.close()


def outcome(mode, changes):
    with tempfile.TemporaryDirectory() as name:
        for file, content in files().items():
            Path(name, file).write_bytes(content)
        damage(Path(name), mode, changes)
        first = asyncio.run(restore(Path(name)))
        assert asyncio.run(restore(Path(name))) == first, "the next start has other loops"
        return first


@cache
def undamaged():
    return outcome(LOG, [])


def check_journal(data):
    mode = data[0] % 3 if data else ROWS
    changes = list(CHANGE.iter_unpack(data[1 : len(data) - (len(data) - 1) % CHANGE.size]))
    log, errors = logging.getLogger("loopid"), BufferingHandler(1000)
    log.addHandler(errors)
    try:
        found = outcome(mode, changes[:20])
    except (StateError, StartupError):
        if mode != ENTRIES:  # A right checksum over nonsense is no accident, and stops the start.
            raise
    else:
        assert mode == ENTRIES or found == undamaged() or errors.buffer, "a loss is not logged"
    finally:
        log.removeHandler(errors)


def journal_seeds():
    undamaged()
    rows = range(2 * len(commits()))
    return [bytes([mode]) + CHANGE.pack(row, 12, 49) for mode in range(3) for row in rows]


JOURNAL = Target(check_journal, journal_seeds)
