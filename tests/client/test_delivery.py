"""Every sample is stored once, or its sender is told which were not and why."""

import asyncio
import json
import pickle

import pytest
from websockets.sync.client import connect

from loopid import InputError
from loopid.reports.service import UNCONFIRMED
from loopid_client import AsyncClient, Client, ConnectError, ServiceError
from tests.support.gateway import BODIES, Gateway
from tests.support.server import Server, full_disk, linux

FAR_AHEAD = 9e10


def named(error):
    return [(one.loop, one.times) for one in error.undelivered]


def test_a_bad_stamp_among_joined_sends_costs_only_itself(server, client, name):
    async def run():
        # Nothing yields between these sends, so they all wait together.
        async with AsyncClient(server.url) as sender, sender.stream() as stream:
            for t in range(5000):
                await stream.send(name, t=FAR_AHEAD + t if t in (7, 4500) else t, u=1, y=2)

    with pytest.raises(
        ServiceError, match=f"Loop '{name}', the sample at t = 90000000007"
    ) as error:
        asyncio.run(run())
    assert named(error.value) == [(name, [FAR_AHEAD + 7]), (name, [FAR_AHEAD + 4500])]
    assert named(pickle.loads(pickle.dumps(error.value))) == named(error.value)
    assert client.model(name).samples == 4998


def test_inputs_in_any_order_keep_their_order_in_time(server, client, name):
    client.create(name, {"inputs": ["a", "b"]})

    async def run():
        async with AsyncClient(server.url) as sender, sender.stream() as stream:
            for t in range(100):
                await stream.send(name, t=t, u={"a": 1, "b": 2} if t % 3 else {"b": 2, "a": 1}, y=t)
        return stream.receipt

    assert asyncio.run(run()).accepted == 100


def test_an_error_in_the_block_does_not_drop_what_waits(server, client, name):
    async def run():
        async with AsyncClient(server.url) as sender, sender.stream() as stream:
            await stream.send(name, t=[1, 2], u=[1, 2], y=[1, 2])
            await stream.scan([name], t=FAR_AHEAD, u=[1], y=[2])
            raise KeyError("the caller's own")

    with pytest.raises(KeyError) as error:
        asyncio.run(run())
    assert "t = 90000000000" in error.value.__notes__[0]
    assert client.model(name).samples == 2


def test_an_interrupted_block_names_what_it_leaves(standalone, name):
    with Gateway(standalone.port) as gateway, Client(gateway.url) as client:
        gateway.turn_away(60)
        with pytest.raises(KeyboardInterrupt) as error, client.stream() as stream:  # noqa: PT012
            stream.send(name, t=[1, 2], u=[1, 2], y=[1, 2])
            raise KeyboardInterrupt
    assert f"Loop '{name}', 2 samples from t = 1 to 2: not ack" in error.value.__notes__[0]


def test_a_stream_that_gives_up_names_what_it_holds(standalone, name):
    with Gateway(standalone.port) as gateway, Client(gateway.url, retry_for=0.1) as client:
        gateway.turn_away(60)
        with pytest.raises(ConnectError) as error, client.stream() as stream:
            stream.scan(["a", "b"], t=[1, 2], u=[1, 2], y=[1, 2])
    assert named(error.value) == named(pickle.loads(pickle.dumps(error.value)))
    assert named(error.value) == [("a", [1]), ("b", [2])]


@pytest.mark.parametrize("loop", [7, "\ud800", ["a"]])
def test_an_id_that_cannot_be_sent_is_refused_at_its_call(standalone, loop):
    with Client(standalone.url) as client, client.stream() as stream, pytest.raises(InputError):
        stream.send(loop, t=1, u=1, y=1)


@pytest.mark.parametrize("media_type", BODIES)
def test_after_a_gateways_503_only_samples_with_times_go_again(standalone, name, media_type):
    with Gateway(standalone.port) as gateway, Client(gateway.url) as client:
        gateway.lose_next_reply(media_type)
        with pytest.raises(ServiceError) as error:
            client.send(name, u=[1, 2], y=[1, 2])
        assert error.value.problem.type == UNCONFIRMED
        gateway.lose_next_reply(media_type)
        assert client.send(name, t=2, u=1, y=1).duplicates == 1
        assert client.model(name).samples == 3


def test_the_longest_subscription_is_served(client):
    ids = [f"{k:03}".ljust(200, "\N{THERMOMETER}") for k in range(100)]
    updates = client.subscribe(*ids)
    assert next(updates).loop in ids
    updates.close()


@linux
def test_after_a_503_a_socket_takes_nothing_until_that_frame_comes_again(tmp_path):
    def status(seq, t):
        socket.send(json.dumps({"seq": seq, "loop": "a", "t": t, "u": 1, "y": 2}))
        return json.loads(socket.recv(30)).get("error", {"status": 200})["status"]

    with (
        Server(tmp_path) as server,
        connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None) as socket,
    ):
        assert status(1, t=1) == 200
        with full_disk(server):
            assert status(2, t=2) == 503
        assert status(3, t=3) == 503
        assert [status(4, t=2), status(5, t=3)] == [200, 200]
