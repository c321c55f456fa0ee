import contextlib
import json
import re
import socket as sockets
from pathlib import Path

import numpy as np
import pytest
from websockets.client import ClientProtocol
from websockets.sync.client import connect
from websockets.uri import parse_uri

from benchmarks import kills
from loopid_client import Client
from tests.support.plants import loop_of, part
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import NO_REVIEWS, Server, eventually, full_disk, linux


def timed_record(n):
    u, y = arx_record(n=n)
    return {"t": np.arange(n), "u": u, "y": y}


def is_uninterrupted(client, name, record, spec=None):
    return recursive(client.export_state(name)) == recursive(loop_of(record, spec).export_state())


@contextlib.contextmanager
def deaf_socket(server, path):
    """A WebSocket that reads nothing after the handshake. Gives a function that sends a frame."""
    protocol = ClientProtocol(parse_uri(f"ws://127.0.0.1:{server.port}{path}"))
    with sockets.socket() as line:
        line.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 1024)
        line.settimeout(30)
        line.connect(("127.0.0.1", server.port))
        protocol.send_request(protocol.connect())
        line.sendall(b"".join(protocol.data_to_send()))
        while not protocol.events_received():
            protocol.receive_data(line.recv(1))
        assert protocol.handshake_exc is None
        line.settimeout(2)

        def send(text):
            protocol.send_text(text.encode())
            line.sendall(b"".join(protocol.data_to_send()))

        yield send


def resident_bytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])


def test_kills_under_load_lose_nothing_and_repeat_nothing(tmp_path):
    assert kills.run(tmp_path, 3)["samples"]


@linux
def test_a_full_disk_refuses_changes_until_there_is_room(tmp_path):
    record, sample = timed_record(20_000), {"t": 1e6, "u": 1, "y": 1}
    with (
        Server(tmp_path, *NO_REVIEWS) as server,
        Client(server.url) as client,
        server.http() as http,
    ):
        client.send("a", **part(record, 0, 1000))
        before = client.export_state("a")
        with client.stream() as stream, full_disk(server):
            for start in range(1000, 20_000, 1000):
                stream.send("a", **part(record, start, start + 1000))
            eventually(lambda: "refusing changes" in server.log)
            for response in (
                http.post("/v1/loops/a/samples", json=sample),
                http.put("/v1/loops/b"),
                http.delete("/v1/loops/a"),
            ):
                assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
            with connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None) as socket:
                socket.send(json.dumps({"seq": 1, "loop": "a", **sample}))
                assert json.loads(socket.recv(30))["error"]["status"] == 503
            assert stream.receipt.accepted == 0
            assert client.export_state("a") == before
            assert client.health("a").samples == 1000
            assert client.loops().total == 1
        assert stream.receipt.accepted == 19_000
        assert "takes writes again" in server.log
        assert "Traceback" not in server.log
        server.kill()
        server.start()
        assert is_uninterrupted(client, "a", record)
        table = "u,y\n" + "".join(f"{k % 7},{k % 11}\n" for k in range(20_000))
        with full_disk(server, room=100_000):  # enough for a spec, and not for the samples
            answer = http.post("/v1/loops/a/file?u=u&y=y&sample_time=1&replace=true", content=table)
        assert answer.status_code == 503
        assert is_uninterrupted(client, "a", record)


@linux
@pytest.mark.any_back_end
def test_a_producer_that_reads_no_replies_is_held_back(server, client, name):
    client.create(name, exact())
    before = resident_bytes(server)
    # The replies to a million frames are several times what socket buffers can hold.
    frames = (f'{{"seq":{k},"loop":"{name}","t":{k},"u":1,"y":2}}' for k in range(1_000_000))
    with deaf_socket(server, "/v1/stream") as send:
        with pytest.raises(TimeoutError):  # noqa: PT012
            for frame in frames:
                send(frame)
        assert resident_bytes(server) - before < 64e6
        assert client.send(f"{name}-other", u=1, y=2).accepted == 1


@pytest.mark.any_back_end
def test_a_subscriber_that_never_reads_holds_nobody_up(server, client, name):
    record = timed_record(3000)
    with deaf_socket(server, f"/v1/subscribe?loop={name}&interval=0.1"):
        updates = client.subscribe(name, interval=0.1)
        for stop in range(300, 3001, 300):
            client.send(name, **part(record, stop - 300, stop))
            assert any(update.model and update.model.samples == stop for update in updates)
        updates.close()


@pytest.mark.awaits_review
def test_wild_values_in_one_loop_leave_its_neighbour_bit_for_bit(client, name):
    record, wild = timed_record(1500), f"{name}-wild"
    values = np.random.default_rng(0).choice([1e300, -1e300, 1e-300, 1e30, 0, np.nan], (2, 1500))
    with client.stream() as stream:
        for t, u, y, wild_u, wild_y in zip(*record.values(), *values, strict=True):
            stream.scan([wild, name], t=t, u=[wild_u, u], y=[wild_y, y])
    assert client.health(wild).samples == 1500
    assert is_uninterrupted(client, name, record)
