import asyncio
import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from loopid import Loop
from loopid_client import Client
from loopid_service import Settings
from loopid_service.cluster.connection import Connection
from loopid_service.cluster.stream import fetch
from tests.fixtures.make_cluster import FLAGS, unpack_cluster
from tests.fixtures.make_store import DIAGNOSED, HERE, SAVED, SPEC, TOTAL, record, unpack_store
from tests.support.cluster import Nats
from tests.support.plants import loop_of, open_loop, part
from tests.support.reference import least_squares, regression
from tests.support.server import NO_REVIEWS, Server

FORMATS = pytest.mark.parametrize("version", [1, 2])


def recorded_in(folder):
    return json.loads((HERE / folder / "recorded.json").read_text())


def batch_theta(samples):
    theta, _ = least_squares(*regression(**part(record(), 0, samples), na=1, nb=2, nk=8))
    return pytest.approx(theta, rel=1e-6)


def assert_whole(client, recorded):
    assert {line.id: (line.samples, line.frozen) for line in client.loops().loops} == {
        "default": (1, False),
        "imported": (SAVED, True),
        "plant": (TOTAL, False),
        "reset": (0, False),
        **({"sticky": (DIAGNOSED, False)} if "performance" in recorded else {}),
    }
    assert client.model("plant").theta == batch_theta(TOTAL)
    assert client.model("imported").theta == batch_theta(SAVED)
    assert [event.model_dump() for event in client.events("plant")] == recorded["events"]
    assert client.events("imported")[-1].code == "baseline_cleared"
    assert client.baseline("plant").gain.value == recorded["baseline_gain"]
    assert client.process("plant").gain.value == recorded["gain"]
    # These two are worked out afresh from the stored pages of history.
    assert client.process("plant", "fopdt").gain.value == pytest.approx(3, rel=0.1)
    expected = loop_of(record(), SPEC).residuals().autocorrelation
    assert client.residuals("plant").autocorrelation == pytest.approx(expected, abs=1e-4)
    assert client.performance("plant", fresh=True).verdict == "manual"
    if performance := recorded.get("performance"):
        served = client.performance("sticky").model_dump(mode="json")
        assert {name: served[name] for name in performance} == performance
        assert "retuned" in [event.code for event in client.events("sticky", retunings=True)]


@FORMATS
def test_a_store_opens_with_all_that_it_held(tmp_path, version):
    unpack_store(tmp_path / "data", version)
    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        assert_whole(client, recorded_in(f"store-{version}"))


@FORMATS
def test_a_cluster_opens_with_all_that_it_held(tmp_path, version):
    unpack_cluster(tmp_path, version)
    with (
        Nats(tmp_path, 1) as nats,
        Server(tmp_path, "--nats", nats.urls, *FLAGS) as node,
        Client(node.url) as client,
    ):
        assert_whole(client, recorded_in(f"cluster-{version}"))


def assert_carries_on_across_restarts(server):
    """New samples and a change of P, first from the journal and then from a checkpoint."""
    with Client(server.url) as client:
        names = [line.id for line in client.loops().loops]
        loops = {name: Loop.from_state(client.export_state(name)) for name in names}
        events = client.events("plant")
        for end in (server.kill, server.stop):
            for name, loop in loops.items():
                assert client.send(name, **open_loop(n=300)) == loop.update(**open_loop(n=300))
            assert client.set_estimator("plant", inflate=2) == loops["plant"].set_estimator(
                inflate=2
            )
            end()
            server.start()
            assert [client.model(name) for name in names] == [loops[n].model() for n in names]
        assert client.events("plant")[: len(events)] == events


def test_a_store_of_format_2_is_upgraded_and_carries_on(tmp_path):
    unpack_store(tmp_path / "data", 2)
    with Server(tmp_path, *NO_REVIEWS) as server:
        assert_carries_on_across_restarts(server)
    with closing(sqlite3.connect(server.data / "loopid.db")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (3,)


def test_a_cluster_of_format_2_is_upgraded_and_carries_on(tmp_path):
    async def roster():
        connection = Connection(Settings(nats=nats.urls))
        await connection.open()
        subject = f"$KV.{connection.name}.roster"
        message = await fetch(connection, f"KV_{connection.name}", last_by_subj=subject)
        await connection.close()
        return json.loads(message.data)

    unpack_cluster(tmp_path, 2)
    with Nats(tmp_path, 1) as nats:
        assert asyncio.run(roster())["format"] == 2
        with Server(tmp_path, "--nats", nats.urls, *FLAGS) as node:
            assert_carries_on_across_restarts(node)
        assert asyncio.run(roster())["format"] == 3


@FORMATS
def test_an_export_carries_on(version):
    packed = (HERE / f"store-{version}" / "plant.state.gz").read_bytes()
    loop = Loop.from_state(gzip.decompress(packed))
    assert loop.baseline().gain.value == recorded_in(f"store-{version}")["baseline_gain"]
    loop.update(**part(record(), SAVED, TOTAL))
    assert loop.model().theta == batch_theta(TOTAL)
