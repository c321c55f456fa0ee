import asyncio
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loopid import Loop
from loopid.engine import codec
from loopid_cli.transfer import list_ids
from loopid_client import AsyncClient, Client
from loopid_service.storage.interface import Checkpoint
from loopid_service.storage.sqlite import SqliteStorage
from tests.fixtures.make_store import unpack_store
from tests.support.damage import execute
from tests.support.plants import loop_of
from tests.support.processes import run
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import NO_REVIEWS, Server, eventually

U, Y = arx_record(n=10_007)
SPECS = {"fixed": exact(), "default": {}}


def samples(start, stop):
    t = np.arange(start, stop)
    return {"t": t, "u": U[t % len(U)], "y": Y[t % len(Y)]}


def test_a_backup_under_load_restores_to_one_moment_of_the_run(tmp_path):
    done = threading.Event()

    def produce(client):
        for start in range(0, 5_000_000, 500):
            for name in SPECS:
                client.send(name, **samples(start, start + 500))
            if done.is_set():
                return

    restored = Server(tmp_path / "restored", *NO_REVIEWS)
    with (
        Server(tmp_path / "live", "--checkpoint-bytes", 1 << 16) as live,
        Client(live.url) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        for name, spec in SPECS.items():
            client.create(name, spec)
        load = pool.submit(produce, client)
        try:
            acknowledged = eventually(lambda: client.model("default").samples)
            env = {"LOOPID_DATA_DIR": str(live.data)}
            result = run("backup", restored.data, "--no-verify", env=env)
        finally:
            done.set()
        load.result()
    assert result.returncode == 0, result.stderr
    with restored, Client(restored.url) as client:
        held = {name: client.model(name).samples for name in SPECS}
        assert held["default"] >= acknowledged
        assert held["fixed"] - held["default"] in (0, 500)
        for name, spec in SPECS.items():
            local = loop_of(samples(0, held[name]), spec)
            assert recursive(client.export_state(name)) == recursive(local.export_state())


def test_an_unverified_backup_needs_no_numba_and_overwrites_nothing(tmp_path):
    unpack_store(tmp_path / "data")
    arguments = "backup", tmp_path / "copy", "--data-dir", tmp_path / "data", "--no-verify"
    first = run(*arguments, command=[sys.executable, "-X", "importtime", "-m", "loopid_cli"])
    assert (first.returncode, "no restore was tried" in first.stdout) == (0, True)
    assert "numba" not in first.stderr
    (tmp_path / "copy" / "loopid.db").write_bytes(b"precious")
    second = run(*arguments)
    assert (second.returncode, "is not empty" in second.stderr) == (1, True)
    assert (tmp_path / "copy" / "loopid.db").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("damage", "words", "is_kept"),
    [
        (lambda path: path.unlink(), "There is no store", False),
        (execute("UPDATE loops SET state = flip(state)"), "'plant': Its checkpoint is", True),
        (execute("UPDATE journal SET entries = flip(entries)"), "is damaged", False),
        (execute("DELETE FROM journal"), "the journal has 0", False),
        (execute("UPDATE attachments SET content = flip(content)"), "'plant'", True),
    ],
)
def test_a_backup_reports_damage(tmp_path, damage, words, is_kept):
    damage(unpack_store(tmp_path / "data"))
    result = run("backup", tmp_path / "copy", "--data-dir", tmp_path / "data", "--no-verify")
    assert result.returncode == 1
    assert words in result.stderr
    assert "Traceback" not in result.stderr
    assert (tmp_path / "copy").exists() == is_kept


def test_a_loop_with_right_checksums_that_cannot_be_restored_is_named(tmp_path):
    spec, row, _ = codec.decode(Loop().export_state())
    specs = {"sound": spec, "poisoned": spec.model_copy(update={"sample_time": -1.0})}

    async def write():
        storage = SqliteStorage(tmp_path / "data")
        position = await storage.append([])
        states = {name: codec.encode(own, row, {}) for name, own in specs.items()}
        await storage.checkpoint([Checkpoint(n, position, s, {}) for n, s in states.items()], [])
        await storage.close()

    asyncio.run(write())
    result = run("backup", tmp_path / "copy", "--data-dir", tmp_path / "data")
    assert (result.returncode, "verified" in result.stdout) == (1, False)
    assert ("\n  'poisoned': " in result.stderr, "sound" in result.stderr) == (True, False)

    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        remote = run("backup", tmp_path / "exports", "--url", server.url, "--no-verify")
        assert (remote.returncode, "'poisoned': It is left out" in remote.stderr) == (1, True)
        for folder, copied, code in (("copy", "1 of 2", 1), ("exports", "1 of 1", 0)):
            client.delete("sound")
            done = run("restore", tmp_path / folder, "--url", server.url)
            assert (done.returncode, done.stdout[:6]) == (code, copied)
            assert client.spec("sound") == spec


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_folder_at_rest_is_backed_up_without_a_write_to_it(tmp_path, end):
    """As on a read-only mount. Permissions do not bind root, so the folder is compared too."""

    def contents():
        files = {path.name: path.read_bytes() for path in live.data.iterdir()}
        return files, live.data.stat().st_mtime_ns

    with Server(tmp_path / "live") as live, Client(live.url) as client:
        client.send("a", **samples(0, 600))
        getattr(live, end)()
    (live.data / "loopid.db-shm").unlink(missing_ok=True)  # as a snapshot may leave it out
    before = contents()
    live.data.chmod(0o555)
    restored = Server(tmp_path / "restored", *NO_REVIEWS)
    result = run("backup", restored.data, "--data-dir", live.data, "--no-verify")
    live.data.chmod(0o755)
    assert result.returncode == 0, result.stderr
    assert contents() == before
    with restored, Client(restored.url) as client:
        local = loop_of(samples(0, 600), {})
        assert recursive(client.export_state("a")) == recursive(local.export_state())


def test_no_loop_is_missed_when_others_are_deleted_between_pages(tmp_path):
    names = [f"L{index:02}" for index in range(20)]
    doomed = names[:6]

    class Deleting(AsyncClient):
        async def loops(self, **page):
            listed = await super().loops(**page)
            for _ in range(min(3, len(doomed))):
                await self.delete(doomed.pop(0))
            return listed

    async def listed():
        async with Deleting(server.url) as client:
            await client.scan(names, u=[0] * 20, y=[0] * 20)
            return await list_ids(client, page_size=4)

    with Server(tmp_path, *NO_REVIEWS) as server:
        assert set(names[6:]) <= set(asyncio.run(listed())) <= set(names)
