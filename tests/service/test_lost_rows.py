"""Journal rows that are damaged or gone: the store opens, and says what it may have lost."""

import asyncio
import shutil
import sqlite3

import pytest

from loopid import Loop, LoopSpec
from loopid_client import Client
from loopid_service.registry import entries
from loopid_service.registry.entries import Create
from loopid_service.storage import sqlite
from loopid_service.storage.backup import BackupError, back_up
from loopid_service.storage.sqlite import SqliteStorage
from tests.support.damage import execute
from tests.support.server import Server
from tests.support.stores import feed, journal, restored, scan

FLIP = "UPDATE journal SET entries = flip(entries) WHERE position = {}"
DROP = "DELETE FROM journal WHERE position = {}"


def told(state):
    return [event for event in Loop.from_state(state).events() if event.source == "storage"]


def samples(state):
    return Loop.from_state(state).model().samples


@pytest.mark.parametrize("row", [3, 4])
@pytest.mark.parametrize(("damage", "words"), [(FLIP, "is damaged"), (DROP, "is missing")])
def test_loops_that_a_lost_row_may_concern_are_told_once(tmp_path, caplog, row, damage, words):
    commits = [[Create(["a", "reset"], LoopSpec())], [feed("a", 0, 5)], [feed("a", 5, 10)]]
    commits += [[feed("a", 10, 15)], [Create(["reset", "later"], LoopSpec())]]
    journal(tmp_path, *commits)
    execute(damage.format(row))(tmp_path / "loopid.db")
    for _ in range(2):
        states, set_aside = restored(tmp_path)
        [event] = told(states["a"])
        assert f"journal row {row} {words}" in event.message
        assert (samples(states["a"]), set_aside) == (10, {})
        assert told(states["reset"]) == told(states["later"]) == []
    assert caplog.text.count(f"journal row {row} {words}") == 1
    kept = [file.read_bytes() for file in tmp_path.glob("damaged/*")]
    whole = entries.encode(commits[row - 1][0])
    assert [len(data) for data in kept] == ([len(whole) + 8] if damage == FLIP else [])


def test_loops_whose_spec_was_in_a_lost_row_are_set_aside_until_replaced(tmp_path):
    renamed = LoopSpec(inputs=["steam", "feed"])
    journal(
        tmp_path,
        [Create(["sound"], LoopSpec()), Create(["changed"], renamed)],
        [Create(["changed", "new"], LoopSpec())],
        [scan(["changed", "sound", "new"], 0)],
    )
    execute(FLIP.format(2))(tmp_path / "loopid.db")
    for _ in range(2):
        states, set_aside = restored(tmp_path)
        assert set_aside == dict.fromkeys(
            ["changed", "new"], "the journal row with its spec is lost"
        )
        assert samples(states["sound"]) == 1
    restored(tmp_path, lambda registry: registry.put("new", LoopSpec(), replace=True))
    assert list(restored(tmp_path)[1]) == ["changed"]


def test_a_long_gap_is_trimmed_with_the_rest(tmp_path, caplog):
    journal(tmp_path, [Create(["a"], LoopSpec())], *[[feed("a", i, i + 1)] for i in range(150)])
    execute("DELETE FROM journal WHERE position BETWEEN 5 AND 140")(tmp_path / "loopid.db")
    restored(tmp_path), restored(tmp_path)
    assert caplog.text.count("are lost") == caplog.text.count("rows 5 to 140 are missing") == 1


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The folder of a server that was killed with 20 samples in its write-ahead log."""
    with Server(tmp_path_factory.mktemp("killed")) as server, Client(server.url) as client:
        for t in range(20):
            client.send("a", t=t, u=t % 3, y=t % 5)
    return server.data


@pytest.mark.parametrize("how", ["cut", "flipped", "header", "deleted"])
def test_commits_that_a_damaged_log_drops_are_named(killed, tmp_path, caplog, how):
    folder = shutil.copytree(killed, tmp_path / "data")
    wal = folder / "loopid.db-wal"
    data = bytearray(wal.read_bytes())
    data[0 if how == "header" else len(data) // 2] ^= 1
    wal.write_bytes(data := data[: len(data) // 2] if how == "cut" else data)
    if how == "deleted":
        wal.unlink()
    with pytest.raises(BackupError, match="the journal has"):
        back_up(folder, tmp_path / "backup")
    states, _ = restored(folder)
    assert "loopid.db-wal is damaged or missing" in caplog.text
    assert "acknowledged changes are lost" in caplog.text
    if how in ("cut", "flipped"):
        assert told(states["a"])[0].t == samples(states["a"]) - 1 < 19
    kept = [file.read_bytes() for file in folder.glob("damaged/*")]
    assert kept == ([] if how == "deleted" else [data])


def test_a_kill_alone_loses_nothing_and_raises_no_alarm(killed, tmp_path, caplog):
    states, _ = restored(shutil.copytree(killed, tmp_path / "data"))
    assert (samples(states["a"]), told(states["a"]), caplog.text) == (20, [], "")


@pytest.mark.parametrize(("version", "is_aside"), [((3, 51, 2), False), ((3, 51, 3), True)])
def test_only_a_mended_sqlite_empties_the_log_beside_the_writer(
    tmp_path, monkeypatch, version, is_aside
):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    monkeypatch.setattr(sqlite, "_empty_log", (sweepers := []).append)

    async def write():
        storage = SqliteStorage(tmp_path)
        for _ in range(3):
            await storage.append([bytes(sqlite.SWEEP_BYTES // 3)])
        is_full = await storage._writer.run(lambda db: db.execute("PRAGMA fullfsync").fetchone())
        await storage.close()
        return is_full, [db is not storage._writer.db for db in sweepers]

    assert asyncio.run(write()) == ((1,), [is_aside])
