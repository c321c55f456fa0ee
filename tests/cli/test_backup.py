import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loopid_client import Client
from tests.fixtures.make_store import unpack_store
from tests.support.damage import execute
from tests.support.plants import loop_of
from tests.support.processes import run
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import Server, eventually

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

    restored = Server(tmp_path / "restored")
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
            result = run("backup", restored.data, env={"LOOPID_DATA_DIR": str(live.data)})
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


def test_a_backup_needs_no_numba_and_overwrites_nothing(tmp_path):
    unpack_store(tmp_path / "data")
    arguments = "backup", tmp_path / "copy", "--data-dir", tmp_path / "data"
    first = run(*arguments, command=[sys.executable, "-X", "importtime", "-m", "loopid_cli"])
    assert first.returncode == 0
    assert "numba" not in first.stderr
    (tmp_path / "copy" / "loopid.db").write_bytes(b"precious")
    second = run(*arguments)
    assert (second.returncode, "is not empty" in second.stderr) == (1, True)
    assert (tmp_path / "copy" / "loopid.db").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("damage", "words", "is_kept"),
    [
        (lambda path: path.unlink(), "There is no store", False),
        (execute("UPDATE loops SET state = flip(state)"), "is damaged", False),
        (execute("DELETE FROM journal"), "the journal has 0", False),
        (execute("UPDATE attachments SET content = flip(content)"), "'plant'", True),
    ],
)
def test_a_backup_reports_damage(tmp_path, damage, words, is_kept):
    damage(unpack_store(tmp_path / "data"))
    result = run("backup", tmp_path / "copy", "--data-dir", tmp_path / "data")
    assert result.returncode == 1
    assert words in result.stderr
    assert "Traceback" not in result.stderr
    assert (tmp_path / "copy").exists() == is_kept
