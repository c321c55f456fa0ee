"""Any node shows the whole cluster."""

from contextlib import contextmanager

import numpy as np

from loopid import Loop
from loopid_client import Client
from tests.fixtures.make_store import unpack_store
from tests.support.cluster import is_shared
from tests.support.connectors import RECORD, SAMPLES, TAGS, assert_same_model, plant_file
from tests.support.plants import open_loop
from tests.support.processes import run
from tests.support.reference import arx_record, recursive
from tests.support.server import Server, eventually


def post(http, lines):
    return http.post("/api/v2/write", content="\n".join(lines))


LOOPS = [f"L{index}" for index in range(16)]


@contextmanager
def pair(folder, *flags, env=None):
    first, second = (Server(folder / name, *flags, env=env) for name in "ab")
    with first, second:
        eventually(lambda: is_shared([first, second], 4))
        yield first, second
        assert "Traceback" not in first.log + second.log


def test_lists_subscriptions_and_large_bodies_cross_nodes(tmp_path, flags):
    with (
        pair(tmp_path, *flags) as nodes,
        Client(nodes[0].url) as one,
        Client(nodes[1].url) as other,
    ):
        one.scan(LOOPS, t=0, u=np.zeros(16), y=np.zeros(16))
        page = other.loops(offset=3, limit=5)
        assert (page.total, [line.id for line in page.loops]) == (16, sorted(LOOPS)[3:8])
        summaries, reports = other.subscribe(interval=0.1), other.subscribe(*LOOPS, interval=0.1)
        for updates in (summaries, reports):
            assert {next(updates).loop for _ in LOOPS} == set(LOOPS)
            updates.close()

        with nodes[0].http() as http:
            one.create("L0", {"inputs": ["a", "b"]}, replace=True)
            scan = {"loops": LOOPS, "t": 1, "u": [0] * 16, "y": [0] * 16}
            assert http.post("/v1/samples", json=scan).status_code == 422
        assert {line.samples for line in other.loops().loops[1:]} == {1}

        u, y = arx_record(n=200_000)
        local = Loop()
        local.update(u=u, y=y)
        for client in (one, other):
            client.import_state("x", Loop().export_state(), replace=True)
            client.send("x", u=u, y=y)
            assert recursive(client.export_state("x")) == recursive(local.export_state())


def test_tags_wait_for_each_other_across_nodes(tmp_path, flags):
    lines = [
        f"opcua A.{tag}={RECORD[key][k]} {RECORD['t'][k]:.0f}000000000"
        for k in range(SAMPLES)
        for tag, key in TAGS.items()
    ]
    with pair(tmp_path, *flags, "--plant-file", plant_file(tmp_path, "")) as (first, second):
        with first.http() as one, second.http() as other:
            assert post(other, lines[:1000]).status_code == 204  # ends within a sample
            assert post(one, lines[1000:2000]).status_code == 204
            assert first.stop() == 0
            eventually(lambda: post(other, lines[2000:]).status_code == 204)
        with Client([first.url, second.url], retry_for=0) as client:
            assert_same_model(client, "A")


def test_one_command_moves_a_store_and_can_be_rerun(tmp_path, flags):
    unpack_store(tmp_path / "old" / "data")
    with Server(tmp_path / "node", *flags) as node, Client(node.url) as cluster:
        command = ("migrate", tmp_path / "old" / "data", "--url", node.url)
        cluster.send("reset", u=1, y=1)
        done = run(*command)
        assert (done.returncode, done.stdout[:12]) == (1, "3 of 4 loops")
        assert "'reset': --replace" in done.stderr
        cluster.delete("reset")
        assert run(*command).stdout.startswith("4 of 4 loops")
        with Server(tmp_path / "old") as old, Client(old.url) as alone:
            for line in alone.loops().loops:
                assert recursive(cluster.export_state(line.id)) == recursive(
                    alone.export_state(line.id)
                )
            assert cluster.baseline("plant") == alone.baseline("plant")
            assert "Another loopid server is using" in run(*command).stderr


def test_a_cluster_is_backed_up_and_restored_into_one_of_another_shape(tmp_path, flags):
    folder, names = tmp_path / "backup", [*LOOPS, "plant"]
    tokens = {"LOOPID_TOKEN": "w" * 16, "LOOPID_READ_TOKEN": "r" * 16}
    with (
        pair(tmp_path, *flags, env=tokens) as nodes,
        Client(nodes[0].url, token=tokens["LOOPID_TOKEN"]) as client,
    ):
        client.scan(LOOPS, t=0, u=np.arange(16), y=np.arange(16))
        client.send("plant", **open_loop(n=1500))
        client.process("plant", fresh=True)
        baseline, saved = client.pin_baseline("plant"), client.save_fit("plant", "March")
        states = {name: recursive(client.export_state(name)) for name in names}
        command = ("backup", folder, "--url", ",".join(node.url for node in nodes))
        assert (run(*command).returncode, folder.exists()) == (1, False)
        done = run(*command, env={"LOOPID_TOKEN": tokens["LOOPID_READ_TOKEN"]})
        assert (done.returncode, "17 loops, verified" in done.stdout) == (0, True), done.stderr

    other = (*flags, "--cluster-name", f"{flags[3]}b", "--partitions", 3)
    with Server(tmp_path / "new", *other) as node, Client(node.url) as client:
        client.send("L3", u=7, y=7)
        done = run("restore", folder, "--url", node.url)
        assert (done.returncode, "'L3': --replace" in done.stderr) == (1, True)
        assert run("restore", folder, "--url", node.url, "--replace").returncode == 0
        assert {name: recursive(client.export_state(name)) for name in names} == states
        assert (client.baseline("plant"), client.saved_fits("plant")) == (baseline, [saved])
