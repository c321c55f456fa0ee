"""Three NATS servers and two or three nodes, under load, through one fault after another."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from loopid_client import Client
from tests.support.cluster import Nats, is_shared, nodes, partitions
from tests.support.plants import days_of, loop_of
from tests.support.reference import arx_record, exact, recursive
from tests.support.relay import Relay
from tests.support.server import Server, eventually, suspend

SERVED_WITHIN = 20
# So that checkpoints and trimming run all the time.
FLAGS = ("--checkpoint-bytes", "110000", "--refit-share", "0.05")
SPECS = [{}, exact(), {"estimator": {"kind": "kalman"}}, {"model": {"kind": "armax"}}]
LOOPS = {f"TIC {index}.*": SPECS[index % 4] for index in range(20)}  # some in each partition
FRAME, SCANS, MOST_ROUNDS = 30, 3, 1500
ROUND = FRAME + SCANS
RECORDS = np.array([arx_record(seed, n=ROUND * MOST_ROUNDS) for seed in range(len(LOOPS))])


class Load:
    """Frames and scans for every loop, through a client that knows all the URLs."""

    def __init__(self, client):
        self.client, self.acknowledged, self.is_wanted = client, 0, True

    def run(self):
        with self.client.stream() as stream:
            while self.is_wanted and self.acknowledged < ROUND * MOST_ROUNDS:
                t = self.acknowledged + np.arange(FRAME)
                for loop, (u, y) in zip(LOOPS, RECORDS, strict=True):
                    stream.send(loop, t=t, u=u[t], y=y[t])
                for k in t[-1] + 1 + np.arange(SCANS):
                    stream.scan(list(LOOPS), t=k, u=RECORDS[:, 0, k], y=RECORDS[:, 1, k])
                stream.flush()
                self.acknowledged += ROUND
                time.sleep(0.1)


@contextmanager
def loaded(servers):
    with Client([server.url for server in servers]) as client, ThreadPoolExecutor(1) as threads:
        for loop, spec in LOOPS.items():
            client.create(loop, spec)
        client.send("old", **days_of(70))
        load = Load(client)
        running = threads.submit(load.run)
        try:
            eventually(lambda: load.acknowledged > 5 * ROUND or running.done())
            yield load
        finally:
            load.is_wanted = False
            running.result()


def is_served(http, load):
    """Whatever a node does answer must hold all that had been acknowledged before."""
    for loop in LOOPS:
        acknowledged = load.acknowledged
        answer = http.get(f"/v1/loops/{loop}/model")
        if answer.status_code != 200:
            assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
            return False
        assert answer.json()["samples"] >= acknowledged
    return True


@contextmanager
def recovering(name, server, load):
    """After the fault, every loop takes new samples and is read through `server` again."""
    yield
    began, mark = time.monotonic(), load.acknowledged + 2 * ROUND
    with server.http() as http:
        eventually(lambda: is_served(http, load) and load.acknowledged >= mark, SERVED_WITHIN)
    print(f"{name}: served again after {time.monotonic() - began:.1f} s")


def assert_same_loops(node, standalone, load):
    t = np.arange(load.acknowledged)
    with Client(node.url) as cluster, Client(standalone.url) as alone:
        for (loop, spec), (u, y) in zip(LOOPS.items(), RECORDS, strict=True):
            alone.create(loop, spec)
            alone.send(loop, t=t, u=u[t], y=y[t])
            assert cluster.model(loop).samples == len(t)
            assert recursive(cluster.export_state(loop)) == recursive(alone.export_state(loop))
            alone.delete(loop)
        assert cluster.performance("old").days == loop_of(days_of(70)).performance().days


def test_no_fault_loses_or_repeats_an_acknowledged_sample(tmp_path, standalone):
    with Nats(tmp_path) as nats, nodes(nats, 2, *FLAGS) as (first, second):
        with loaded([first, second]) as load:
            with recovering("a node killed", second, load):
                first.kill()
            with recovering("a node added", first, load):
                first.start()
            eventually(lambda: is_shared([first, second]))

            leader = nats.leader("loopid-0")
            with recovering("a stream's leader killed", first, load):
                nats.kill(leader)
            nats.start(leader)

            eventually(lambda: is_shared([first, second]))
            with recovering("a node paused", first, load):
                suspend(second.process)
            with second.http() as http, ThreadPoolExecutor(1) as threads:
                waiting = threads.submit(is_served, http, load)  # meets it as it wakes
                time.sleep(0.2)
                with recovering("that node resumed", second, load):
                    second.process.send_signal(signal.SIGCONT)
                waiting.result()
            assert "struck this one off" in second.log

            with Server(tmp_path / "third", "--nats", nats.urls, *FLAGS) as third:
                eventually(lambda: is_shared([first, second, third]))
                with recovering("a node stopped", third, load):
                    assert first.stop() == 0
                with recovering("another node stopped", second, load):
                    assert third.stop() == 0

        assert partitions(second) == 12
        assert not any("Traceback" in node.log for node in (first, second, third))
        assert_same_loops(second, standalone, load)
        states = [nats.streams()[f"loopid-{number}"]["state"] for number in range(12)]
        assert (
            sum(state["messages"] for state in states)
            < sum(state["last_seq"] for state in states) / 2
        )


def test_a_node_cut_off_serves_nothing_stale_and_its_late_writes_change_nothing(
    tmp_path, standalone
):
    flags = ("--replicas", "1", *FLAGS)
    with (
        Nats(tmp_path, 1) as nats,
        Relay(nats.ports[0]) as link,
        Server(tmp_path / "near", "--nats", nats.urls, *flags) as near,
        Server(tmp_path / "far", "--nats", f"nats://127.0.0.1:{link.port}", *flags) as far,
    ):
        eventually(lambda: is_shared([near, far]))
        with loaded([far, near]) as load, far.http() as http:
            with recovering("a node cut off", near, load):
                link.cut()
            assert not is_served(http, load)
            assert http.get("/readyz").status_code == 503
            with recovering("that node reached again", far, load):
                link.mend()
            eventually(lambda: is_shared([near, far]))
        assert not any("Traceback" in node.log for node in (near, far))
        assert_same_loops(far, standalone, load)


def test_without_a_majority_nothing_is_acknowledged(tmp_path):
    with (
        Nats(tmp_path) as nats,
        Server(tmp_path / "node", "--nats", nats.urls, "--partitions", "2") as node,
        node.http() as http,
    ):
        path = "/v1/loops/a/samples"
        assert http.post(path, json={"t": 0, "u": 0, "y": 0}).status_code == 200
        nats.kill(0), nats.kill(1)
        answer = http.post(path, json={"t": 1, "u": 0, "y": 0})
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
        eventually(lambda: http.get("/readyz").status_code == 503)
        assert http.get("/v1/loops/a/model").status_code == 503
        assert http.get("/healthz").status_code == 200

        nats.start(0)
        with Client(node.url) as client:
            assert client.send("a", t=[0, 1, 2], u=[0, 0, 0], y=[0, 0, 0]).duplicates == 1
            node.kill()
            node.start()
            assert client.model("a").samples == 3
