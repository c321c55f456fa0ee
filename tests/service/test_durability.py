import threading

import numpy as np

from loopid import Loop
from loopid_client import Client
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import NO_REVIEWS, Server, eventually


def test_after_a_kill_in_mid_stream_the_resend_gives_an_uninterrupted_run(tmp_path):
    u, y = arx_record(n=400_000)
    t, specs = np.arange(len(u)), {"fixed": exact(), "default": {}}
    with (
        Server(tmp_path, "--checkpoint-bytes", 1 << 20, *NO_REVIEWS) as server,
        Client(server.url) as client,
    ):
        for name, spec in specs.items():
            client.create(name, spec)
        restart = threading.Thread(target=server.start)
        with client.stream() as stream:
            for start in range(0, len(u), 1000):
                part = slice(start, start + 1000)
                for name in specs:
                    stream.send(name, t=t[part], u=u[part], y=y[part])
                if start == 200_000:
                    server.kill()
                    assert 0 < stream.receipt.accepted < 2 * part.stop
                    restart.start()
        restart.join()
        for name, spec in specs.items():
            local = Loop(spec)
            local.update(t=t, u=u, y=y)
            assert recursive(client.export_state(name)) == recursive(local.export_state())


def test_every_kind_of_change_survives_a_kill_and_a_clean_stop(tmp_path):
    u, y = arx_record()
    with Server(tmp_path) as server, Client(server.url) as client:

        def states():
            return {
                loop.id: recursive(client.export_state(loop.id)) for loop in client.loops().loops
            }

        for name in ("kept", "reset", "frozen", "deleted", "reborn"):
            client.send(name, u=u, y=y)
        before = states()
        assert server.stop() == 0
        server.start()
        assert states() == before

        client.import_state("copy", client.export_state("kept"))
        client.scan(["kept", "deleted", "reborn"], u=[1, 2, 3], y=[4, 5, 6])
        client.reset("reset"), client.freeze("frozen")
        client.delete("deleted"), client.delete("reborn")
        client.create("reborn", exact())
        client.send("reborn", u=y, y=u)
        before = states()
        for end in (server.kill, server.stop):
            end()
            server.start()
            assert states() == before
        assert "deleted" not in before


def test_the_store_does_not_grow_with_the_samples(tmp_path):
    u, y = arx_record(n=100_000)
    with (
        Server(tmp_path, "--checkpoint-bytes", 1 << 20, *NO_REVIEWS) as server,
        Client(server.url) as client,
    ):
        client.create("a", exact())
        for _ in range(30):
            client.send("a", u=u, y=y)
        assert client.model("a").samples == 3_000_000  # 48 MB as a journal
        eventually(lambda: sum(file.stat().st_size for file in server.data.iterdir()) < 16e6)


def test_frames_that_pass_a_long_scan_are_replayed_to_the_same_state(tmp_path):
    u, y = arx_record(n=3000)
    plant = [f"p{index}" for index in range(len(u))]
    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        client.send("other", t=0, u=u[0], y=y[0])
        with client.stream() as stream:
            for k in range(1, 20):
                stream.scan(plant, t=k, u=np.roll(u, k), y=np.roll(y, k))
                stream.send("other", t=k, u=u[k], y=y[k])
                stream.send("p7", t=k + 0.5, u=0, y=k)
                stream.flush()
        before = [recursive(client.export_state(name)) for name in ("other", "p7")]
        assert [client.model(name).samples for name in ("other", "p7")] == [20, 38]
        server.kill()
        server.start()
        assert [recursive(client.export_state(name)) for name in ("other", "p7")] == before
