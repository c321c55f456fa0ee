"""One loop or reader does not hold up another. These test order; the benchmark has the times."""

import asyncio
import json
import re
import socket as sockets
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import orjson
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.sync.client import connect

from loopid_client import Client, ServiceError
from loopid_service.errors import UnavailableError
from loopid_service.pacing import SLICE_TIME, TURNS, Door
from loopid_service.web import long_json
from loopid_service.workers import Workers
from tests.support.plants import loop_of, open_loop, part
from tests.support.reference import recursive
from tests.support.server import NO_REVIEWS, Server, eventually

SLOW = {"model": {"kind": "bj", "nb": 31, "nf": 32, "nc": 32, "nd": 32}}


def metric(http, name):
    lines = http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


def test_a_slow_backfill_holds_up_neither_other_loops_nor_a_stop_nor_the_next_start(tmp_path):
    minutes_of_work = {
        name: values.round(1).tolist() for name, values in open_loop(n=400_000).items()
    }
    with Server(tmp_path) as server, server.http() as http, ThreadPoolExecutor() as threads:
        http.put("/v1/loops/slow", json=SLOW).raise_for_status()
        http.put("/v1/loops/armax", json={"model": {"kind": "armax"}}).raise_for_status()
        with connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None) as socket:
            threads.submit(socket.send, json.dumps({"seq": 1, "loop": "slow", **minutes_of_work}))
            eventually(lambda: metric(http, "loopid_queued_samples") > 100_000)
            for loop in ("quiet", "armax"):
                for count in (1, 5000):
                    frame = {name: values[:count] for name, values in minutes_of_work.items()}
                    assert http.post(f"/v1/loops/{loop}/samples", json=frame).status_code == 200
            assert http.get("/v1/loops/quiet/process?fresh=true").json()["usable"]
            assert http.get("/v1/loops/slow/model").json()["samples"] == 0
        assert server.stop() == 0
        server.start()
        lines = http.get("/v1/loops").json()["loops"]
        assert [line["samples"] for line in lines] == [5001, 5001, 0]


def test_an_import_that_waits_for_its_loop_holds_up_no_other(tmp_path):
    minutes_of_work, state = open_loop(n=400_000), loop_of(open_loop(n=100)).export_state()
    frame = orjson.dumps(minutes_of_work, option=orjson.OPT_SERIALIZE_NUMPY)
    with ThreadPoolExecutor() as threads, Server(tmp_path) as server, server.http() as http:
        http.put("/v1/loops/slow", json=SLOW).raise_for_status()
        threads.submit(http.post, "/v1/loops/slow/samples", content=frame)
        held = eventually(lambda: (count := metric(http, "loopid_queued_samples")) > 1 and count)
        waiting = threads.submit(http.put, "/v1/loops/slow/state?replace=true", content=state)
        eventually(lambda: metric(http, "loopid_queued_samples") > held)
        assert http.put("/v1/loops/other/state", content=state).status_code == 201
        assert not waiting.done()
        server.kill()


def test_a_long_list_of_loops_is_parsed_once_and_never_taken_for_another():
    def parsed(ids, y):
        return long_json.parse_in_pieces(json.dumps({"loops": ids, "y": y}).encode())["loops"]

    ids = [f"loop-{index:05}" for index in range(10_000)]
    other = [*ids[:5000], "loop-other", *ids[5001:]]
    assert parsed(ids, 1) is parsed(ids, 2)
    assert (parsed(other, 1), parsed(ids, 1)) == (other, ids)


@pytest.mark.parametrize("spec", [None, {"model": {"kind": "armax"}}])
def test_a_backfill_is_journalled_as_its_result(tmp_path, spec):
    record = open_loop(n=60_000) | {"t": np.arange(60_000)}
    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        if spec:
            client.create("a", spec)
        with server.http() as http:
            for start, stop, new in [(0, 100, 100), (0, 50_000, 49_900), (49_000, 60_000, 10_000)]:
                body = orjson.dumps(part(record, start, stop), option=orjson.OPT_SERIALIZE_NUMPY)
                assert http.post("/v1/loops/a/samples", content=body).json()["accepted"] == new
        server.kill()
        server.start()
        assert recursive(client.export_state("a")) == recursive(
            loop_of(record, spec).export_state()
        )


def test_fits_whose_clients_have_gone_are_never_started(standalone, name):
    with Client(standalone.url) as client, standalone.http() as http:
        client.send(name, **open_loop(n=4000))
        client.process(name)
        route = 'loopid_requests_total{method="GET",route="/v1/loops/{id}/process",status="408"}'
        before = metric(http, route)
        for start in range(40):
            with sockets.create_connection(("127.0.0.1", standalone.port)) as line:
                path = f"/v1/loops/{name}/process?kind=sopdt&start={start}"
                line.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        eventually(lambda: metric(http, route) >= before + 20)


def test_keys_take_turns_and_their_lines_are_bounded():
    async def run():
        workers, order = Workers("jobs", threads=1, most_waiting=3), []
        jobs = [
            asyncio.ensure_future(workers.run(key, lambda key=key: order.append(key)))
            for key in "aaaaabbc"
        ]
        await asyncio.sleep(0)
        jobs[6].cancel()
        return order, await asyncio.gather(*jobs, return_exceptions=True)

    order, answers = asyncio.run(run())
    assert "".join(order) == "abcaaa"
    assert isinstance(answers[4], UnavailableError)


def test_requests_that_come_together_begin_in_order_with_room_between_them():
    async def run():
        door, log = Door(), []

        async def request(number):
            await door.enter()
            log.append(number)
            time.sleep(SLICE_TIME)  # noqa: ASYNC251

        requests = [asyncio.create_task(request(number)) for number in range(5)]
        await asyncio.sleep(0)
        requests[2].cancel()
        while not requests[-1].done():
            log.append("-")
            await asyncio.sleep(0)
        return "".join(map(str, log))

    log = asyncio.run(asyncio.wait_for(run(), 30))
    assert log.replace("-", "") == "0134"
    assert min(map(len, re.findall(r"(?<=\d)-*(?=\d)", log))) >= TURNS


def test_a_verdict_is_reviewed_before_it_is_served_however_far_behind_the_background_is(tmp_path):
    before, after = open_loop(n=1500), open_loop(n=1500, seed=1, num=(4,))
    with Server(tmp_path, "--refit-share", 1e-9) as server, Client(server.url) as client:
        client.send("a", **before)
        assert client.process("a", fresh=True).trusted
        for number in range(40):  # these spend all that the background may
            client.send(f"other{number}", **open_loop(seed=number))
        client.send("a", **after)
        process = eventually(lambda: (p := client.process("a")).gain.value > 3 and p)
        assert process.gain.value == pytest.approx(4, rel=0.05)


def test_refits_go_on_under_traffic_that_never_pauses(reviewing_standalone, name):
    with Client(reviewing_standalone.url) as client, ThreadPoolExecutor() as threads:
        client.send(name, **open_loop(n=1500))
        client.process(name, fresh=True)
        until = [time.monotonic() + 30]

        def chatter(number):
            while time.monotonic() < until[0]:
                client.send(f"{name}-{number}", u=1, y=1)

        traffic = [threads.submit(chatter, number) for number in range(3)]
        try:
            client.send(name, **open_loop(n=1500, seed=1, num=(4,)))
            eventually(lambda: client.loops(q=name).loops[0].gain > 3)
        finally:
            until[0] = 0
        assert [job.result() for job in traffic] == [None] * 3


@pytest.mark.awaits_review
def test_a_subscriber_is_told_the_same_events_again_after_a_reset(server, client, name):
    def next_events(socket):
        return eventually(lambda: json.loads(socket.recv(30))["events"])

    client.send(name, **open_loop())
    client.pin_baseline(name)
    url = f"ws://127.0.0.1:{server.port}/v1/subscribe?loop={name}&interval=1"
    with connect(url, proxy=None) as socket:
        told = next_events(socket)
        client.reset(name)
        client.send(name, **open_loop())
        assert next_events(socket)[0] == told[0]


TEXT = st.text(alphabet='ab,]["\\\0tf ', max_size=4)
ITEM = st.one_of(st.none(), st.floats(-1e300, 1e300), st.integers(-9, 9))
ARRAY = st.one_of(st.lists(ITEM, max_size=12), st.lists(st.one_of(ITEM, TEXT, st.booleans())))
OBJECT = st.dictionaries(TEXT, st.one_of(ARRAY, TEXT, st.dictionaries(TEXT, ARRAY, max_size=2)))


def plain(value):
    if isinstance(value, np.ndarray):
        return [None if np.isnan(number) else number for number in value.tolist()]
    return {key: plain(item) for key, item in value.items()} if type(value) is dict else value


@given(OBJECT, st.integers(0, 60), st.sampled_from(["", ",", "]", '"']))
def test_a_parse_in_pieces_is_right_or_declines(monkeypatch, fields, place, slip):
    monkeypatch.setattr(long_json, "PIECE", 6)
    text = json.dumps(fields)
    text = text[:place] + slip + text[place:]
    if (found := long_json.parse_in_pieces(text.encode())) is not None:
        assert plain(found) == json.loads(text)


def test_an_ordinary_long_body_is_parsed_in_pieces():
    fields = {"t": ["2026-01-01T00:00:00Z"] * 9000, "u": {"a": [0.5, None] * 9000}, "sp": [1, 2]}
    found = long_json.parse_in_pieces(json.dumps(fields).encode())
    assert isinstance(found["u"]["a"], np.ndarray)
    assert plain(found) == fields


def test_large_fits_run_in_a_process_whose_death_costs_at_most_one_answer(tmp_path):
    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        record = open_loop(n=8000)
        client.send("a", **record)
        assert client.process("a").gain == loop_of(record).process().gain
        [fitter] = psutil.Process(server.process.pid).children()
        assert fitter.nice() > psutil.Process(server.process.pid).nice()
        fitter.kill()
        eventually(lambda: fitter.status() == psutil.STATUS_ZOMBIE)
        assert client.pin_baseline("a").trusted
        client.send("b", u=[1] * 8000, y=[1] * 8000)
        with pytest.raises(ServiceError, match="no trusted model"):
            client.pin_baseline("b")


def test_the_slow_loops_of_a_scan_of_history_are_journalled_as_their_results(tmp_path):
    spec, record = (
        {"model": {"na": 9, "nb": 9, "nk": 1}},
        open_loop(n=1000) | {"t": np.arange(1000)},
    )
    rows = {name: np.repeat(values, 3).tolist() for name, values in record.items()}
    with Server(tmp_path, *NO_REVIEWS) as server, Client(server.url) as client:
        for loop in "ab":
            client.create(loop, spec)
        client.send("b", **part(record, 0, 10))
        receipt = client.scan(["a", "quick", "b"] * 1000, **rows)
        assert (receipt.accepted, receipt.duplicates) == (2990, 10)
        server.kill()
        with closing(sqlite3.connect(next(server.data.glob("*.db")))) as store:
            journal = "\n".join(store.iterdump()).lower()
        assert journal.count(b'"action":"advance"'.hex()) == 2
        server.start()
        for loop, own in {"a": spec, "b": spec, "quick": None}.items():
            local = loop_of(record, own)
            assert recursive(client.export_state(loop)) == recursive(local.export_state())


def test_loops_with_names_or_specs_of_their_own_are_charged_only_for_themselves(standalone, name):
    with Client(standalone.url) as client, standalone.http() as http:
        before, loops = metric(http, "loopid_loop_memory_bytes"), [f"{name}-{n}" for n in range(20)]
        for loop in loops:
            client.create(
                f"{loop}-two", {"inputs": [f"{loop}.OP", "feed"], "model": {"kind": "fir"}}
            )
        assert metric(http, "loopid_loop_memory_bytes") - before < 20 * 500_000
        for loop in loops:
            client.create(loop, {"inputs": [f"{loop}.OP"]})
        assert client.scan(loops, u=[1] * 20, y=[1] * 20).accepted == 20
        assert client.send(loops[1], u={f"{loops[1]}.OP": 1}, y=1).accepted == 1
        with pytest.raises(ServiceError, match=f"{loops[1]}.OP"):
            client.scan(loops[:2], u={f"{loops[0]}.OP": [1, 1]}, y=[1, 1])


def test_theta_is_given_for_only_so_many_repeats_of_an_id(standalone, name):
    with Client(standalone.url) as client:
        client.send(name, u=1, y=1)
        assert client.estimates([name] * 1001).samples == [1] * 1001
        with pytest.raises(ServiceError, match="1000 repeated ids"):
            client.estimates([name] * 1002)
