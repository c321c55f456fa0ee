"""Results to InfluxDB, and influxdb-client's writes to loopid."""

import asyncio
import json
from contextlib import suppress

import httpx
import pytest
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from interop.peers import Influx
from interop.ramps import STEP, ZERO, assert_no_gap, await_true_samples
from loopid import LoopSummary
from loopid_client.connectors import influx
from loopid_client.connectors.interface import Parameter
from tests.support.server import Server


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as peer:
        ask(peer, "CREATE DATABASE models")
        yield peer


def ask(peer, query):
    url = f"http://127.0.0.1:{peer.port}/query?db=models"
    return httpx.post(url, data={"q": query}, trust_env=False).json()["results"][0]


def results(peer, query):
    config = influx.ResultsConfig(kind="influx", url=f"http://127.0.0.1:{peer.port}/write{query}")
    return influx.Results(config, None)


@pytest.mark.parametrize(
    ("query", "fault"), [("?db=models", None), ("", "database is required"), ("?db=a", "not found")]
)
def test_a_check_passes_only_where_results_would_be_stored(database, query, fault):
    faults = asyncio.run(results(database, query).check(["a"]))
    assert [fault in found for found in faults] == ([True] if fault else [])


def test_ids_are_stored_as_they_are(database):
    ids = [r"Area\FIC1", r"\\PI\a\ b", r"a\,b\=c", 'a b,c="d"', "Kühler"]
    loops = [LoopSummary(id=name, status="good", trusted=True, gain=2) for name in [*ids, "a\\"]]
    asyncio.run(results(database, "?db=models").write(loops))
    stored = ask(database, "SELECT gain FROM loopid GROUP BY loop")["series"]
    assert {one["tags"]["loop"]: one["values"][0][1] for one in stored} == dict.fromkeys(ids, 2)


def test_the_names_of_parameters_are_stored_as_they_are(database):
    names = ["b1[steam]", "log(h)", "u(t-1)*y(t-2)^2", r"a\,b\=c", 'a b,c="d"', "ΔT"]
    parameters = {"E 1": dict.fromkeys([*names, "a\\", "a\nb"], Parameter(-2.0, 1e-7))}
    asyncio.run(results(database, "?db=models").write([LoopSummary(id="E 1")], parameters))
    stored = ask(database, "SELECT theta, std FROM loopid_theta GROUP BY parameter")["series"]
    found = {one["tags"]["parameter"]: one["values"][0][1:] for one in stored}
    assert found == {name: [-2, 1e-7] for name in names}


def points(loop, count=100):
    for t in (900 + STEP * k for k in range(count)):
        point = Point("plant").tag("loop", loop).field("u", t).field("y", t)
        yield point.time(round(1000 * (ZERO + t)), WritePrecision.MS)


def write(url, records, **options):
    with InfluxDBClient(url, org="plant", **{"token": "none"} | options) as theirs:
        theirs.write_api(SYNCHRONOUS).write(
            "tags", record=records, write_precision=WritePrecision.MS
        )


def test_the_client_can_ping(server):
    with InfluxDBClient(server.url, token="none") as theirs:
        assert theirs.ping()


@pytest.mark.parametrize("gzip", [False, True])
def test_the_clients_points_are_samples(server, client, name, gzip):
    loop = f"{name} a,b=c"
    write(server.url, list(points(loop)), enable_gzip=gzip)
    assert_no_gap(await_true_samples(client, loop, ZERO + 949), ZERO + 900)


@pytest.mark.parametrize(
    "odd",
    [
        Point("log").field("text", "two\nlines"),
        Point("log").field("text", "x" * 70_000),
        "plant u=,y=1",
    ],
    ids=["a newline", "a long string", "malformed"],
)
def test_one_odd_line_costs_no_other(server, client, name, odd):
    first, *rest = points(name)
    lines = [one if isinstance(one, str) else one.to_line_protocol() for one in (first, odd, *rest)]
    with suppress(ApiException):  # InfluxDB too answers a partial write with an error
        write(server.url, lines)
    assert client.model(name).samples == 100


def test_a_wrong_token_is_refused_in_words_that_the_client_reads(tmp_path, name):
    with Server(tmp_path, "--lazy-kernels", "--token", "t" * 32) as guarded:
        write(guarded.url, list(points(name)), token="t" * 32)
        with pytest.raises(ApiException) as caught:
            write(guarded.url, list(points(name)), token="wrong")
    assert caught.value.status == 401
    assert "token" in json.loads(caught.value.body)["message"]
