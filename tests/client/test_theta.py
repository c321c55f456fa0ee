"""θ from a stream, and `filter`."""

import asyncio
import dataclasses
import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid import InputError, Loop, LoopidError
from loopid_client import AsyncClient, Client, ConnectError, ServiceError
from tests.support.cluster import free_ports
from tests.support.plants import loop_of, open_loop, part
from tests.support.server import Server

FIXED = {"model": {"na": 1, "nb": 2, "nk": 8}}


def timed(n):
    return {"t": np.arange(float(n)), **open_loop(n=n)}


def assert_same_rows(found, expected):
    assert found.names == expected.names
    for field in dataclasses.fields(found)[1:]:
        assert_allclose(getattr(found, field.name), getattr(expected, field.name), rtol=1e-9)


def test_each_send_that_asks_has_its_own_answer_among_those_that_do_not(client, name):
    record, loop = timed(6000), Loop(FIXED)
    client.create(name, FIXED)
    edges = [0, 5000, *range(5001, 5200), 5200, 5200]
    parts = [part(record, *edges[k : k + 2]) for k in range(len(edges) - 1)]
    with client.stream() as stream:
        answers = [stream.send(name, **p, theta=k % 3 != 1 and "each") for k, p in enumerate(parts)]
        last = stream.send(name, **parts[-1], theta="each")
    for k, (samples, answer) in enumerate(zip(parts, answers, strict=True)):
        receipt = loop.update(**samples)
        assert (answer is None) == (k % 3 == 1)
        if answer:
            told = answer.result(0)
            assert (told.accepted, told.theta) == (receipt.accepted, loop.theta.tolist())
    assert (last.result(0).accepted, last.result(0).nk) == (0, 8)


def test_an_async_stream_answers_sends_and_scans(server, name):
    record = timed(500)

    async def main():
        async with AsyncClient(server.url) as client, client.stream() as stream:
            one = await stream.send(name, **record, theta=True)
            theta = (await one).theta
            scan = await stream.scan([f"{name}-new", name], t=499, u=[1, 1], y=[1, 1], theta="each")
            return theta, await scan

    theta, scan = asyncio.run(main())
    assert theta == scan.theta[1] == loop_of(record).theta.tolist()
    assert (scan.accepted, scan.duplicates, scan.dc_gain[0]) == (1, 1, None)


def test_an_answer_raises_what_kept_it_away(client, name):
    with client.stream() as stream:
        with pytest.raises(InputError, match="theta"):
            stream.send(name, t=0, u=1, y=1, theta="all")
        refused = stream.send(name, t=0, u={"other": 1}, y=1, theta="each")
        assert refused.exception(30).problem.field == "u"
        with pytest.raises(ServiceError):
            stream.flush()


def test_no_answer_is_left_waiting_when_the_stream_ends():
    url = f"http://127.0.0.1:{free_ports(1)[0]}"
    with (
        Client(url, retry_for=0.2) as client,
        pytest.raises(ConnectError),
        client.stream() as stream,
    ):
        lost = stream.send("a", t=0, u=1, y=1, theta=True)
    assert isinstance(lost.exception(5), ConnectError)
    with Client(url) as client:
        stream = client.stream().__enter__()
        cut_off = stream.send("a", t=0, u=1, y=1, theta=True)
        stream.__exit__(KeyboardInterrupt, None, None)
    assert isinstance(cut_off.exception(5), LoopidError)


def test_an_answer_comes_after_an_outage(tmp_path):
    record = timed(300)
    with Server(tmp_path) as server, Client(server.url) as client, client.stream() as stream:
        server.kill()
        answer = stream.send("a", **record, theta="each")
        server.start()
        assert answer.result(60).theta == loop_of(record).theta.tolist()


def test_late_outputs_keep_their_place_however_their_inputs_are_given(client, name):
    spec = {"sample_time": 1.0, "model": {"kind": "regression"}, "late_outputs": 10.0}
    client.create(name, spec)
    loop, sends = Loop(spec), []
    for t, u in enumerate(np.random.default_rng(0).normal(size=300).tolist()):
        sends += [{"t": 2 * t + k, "u": {"u": u}, "y": None} for k in range(2)]
        sends += [{"t": 2 * t, "u": None, "y": 3 * u + 1}] * 2
    with client.stream() as stream:
        for samples in sends:
            stream.send(name, **samples)
            loop.update(**samples)
    assert (stream.receipt.accepted, stream.receipt.duplicates) == (900, 300)
    assert client.model(name) == loop.model()
    assert loop.theta == pytest.approx([3, 1])


@pytest.mark.parametrize(
    "spec",
    [{}, FIXED, {"model": {"kind": "armax"}}, {"model": {"kind": "ar"}}, {"inputs": ["b", "a"]}],
    ids=["default", "fixed", "armax", "ar", "two"],
)
def test_filter_gives_the_librarys_rows(client, name, spec):
    record = timed(400)
    record["y"][200], record["t"][300] = np.nan, 10
    if "inputs" in spec:
        record["u"] = {"a": record["u"], "b": open_loop(seed=1, n=400)["u"]}
    client.create(name, spec)
    assert_same_rows(client.filter(name, **record), Loop(spec).filter(**record))


def test_filter_is_awaited_or_called_within_an_event_loop(server, client, name):
    record, loop = timed(200), Loop()

    async def main():
        async with AsyncClient(server.url) as other:
            first = await other.filter(name, **part(record, 0, 100))
        return first, client.filter(name, **part(record, 100, 200))

    for k, rows in enumerate(asyncio.run(main())):
        assert_same_rows(rows, loop.filter(**part(record, 100 * k, 100 * k + 100)))
    with pytest.raises(InputError, match="t: is needed"):
        client.filter(name, u=[1, 2], y=[1, 2])


def test_new_arguments_are_sent_only_when_given():
    assert inspect.unwrap(Client.predict)("a", [1.0]).body == b'{"u":[1.0]}'
    assert set(inspect.unwrap(Client.parameters)("a").query.values()) == {None}
