"""The gain matrix of a server's loops, which on a cluster are on different nodes."""

import asyncio
import csv

import numpy as np
import pytest

from loopid_client import AsyncClient, Client
from loopid_service.cluster.roster import partition_of
from tests.support.units import DEAD_TIME, GAINS, LAG, RELATIVE_GAINS, STILL, U, Y

FORMULA, QUOTED = '=HYPERLINK("x"), é', "a'\"&b"
INPUTS = ["steam", QUOTED]


def feed(client, loop, inputs, y):
    client.create(loop, {"inputs": list(inputs), "sample_time": 1})
    client.send(loop, u=inputs, y=y)


@pytest.fixture
def unit(client, name):
    loops = [f"{FORMULA} {name}", f"b {name}"]
    for loop, y in zip(loops, Y, strict=True):
        feed(client, loop, dict(zip(INPUTS, U, strict=True)), y)
    return loops


def test_loops_are_joined_paired_and_exported_with_their_names_as_text(server, client, http, unit):
    matrix = client.matrix(unit, fresh=True)
    assert (matrix.outputs, matrix.inputs, matrix.trusted) == (unit, INPUTS, True)
    gains = [[cell.gain.value for cell in row.values()] for row in matrix.cells.values()]
    assert gains == pytest.approx(GAINS, rel=0.03)
    rga = [[one.value for one in row] for row in matrix.rga]
    assert rga == pytest.approx(RELATIVE_GAINS, abs=0.02)
    assert matrix.pairing == {unit[0]: QUOTED, unit[1]: "steam"}

    before = [client.export_state(loop) for loop in unit]
    column = client.matrix(dict.fromkeys(unit), inputs="steam")
    assert (column.inputs, column.rga, column.reasons[0].code) == (["steam"], None, "not_square")

    async def turned():
        async with AsyncClient(server.url) as other:
            return await other.matrix(unit[::-1], inputs=INPUTS[::-1])

    assert asyncio.run(turned()).pairing == matrix.pairing

    source = {}
    exec(client.export_matrix(unit), source)
    assert (source["outputs"], source["inputs"]) == (unit, INPUTS)
    assert source["plant"].dcgain() == pytest.approx(GAINS, rel=0.03)

    names, *rows = csv.reader(client.export_matrix(unit, "csv", inputs=[QUOTED]).splitlines())
    assert names[1] == f"'{unit[0]} / {QUOTED} (trusted)"
    t, *steps = np.array(rows, float).T
    rise = 1 - np.exp(-np.maximum(t - DEAD_TIME, 0) / LAG)
    assert steps == pytest.approx(np.outer(GAINS[:, 1], rise), abs=0.1)

    for form, kind in (("control", "plain"), ("matlab", "plain"), ("csv", "csv")):
        answer = http.get("/v1/matrix/export", params={"loop": unit, "format": form})
        assert answer.headers["content-type"] == f"text/{kind}; charset=utf-8"
    assert [client.export_state(loop) for loop in unit] == before


def test_a_cluster_gathers_from_every_partition(cluster, name):
    homes = {partition_of(loop, 12): loop for loop in (f"{name}-{k}" for k in range(200))}
    # Each of the two nodes holds six partitions, so seven loops cannot all be on one.
    loops = list(homes.values())[:7]
    with Client(cluster.url) as client:
        for k, loop in enumerate(loops, 1):
            feed(client, loop, {"u": U[0, :300]}, k * (Y[0, :300] - 3 * Y[1, :300]))
        cells = client.matrix(loops, fresh=True).cells
    gains = {loop: row["u"].gain.value for loop, row in cells.items()}
    assert list(gains) == loops
    assert list(gains.values()) == pytest.approx(7 * np.arange(1, 8), rel=0.05)


def test_a_bad_request_is_told_what_can_be_given(client, http, name):
    one, other, empty = (f"{name}-{k}" for k in range(3))
    y = Y[0] - 3 * Y[1]  # of the first input alone
    feed(client, one, {"door": STILL, "steam": U[0]}, y)
    feed(client, other, {"steam": U[0]}, y)
    client.create(empty)
    refusals = [
        ({}, 422, "loop", "from 1 to 32"),
        ({"loop": [f"absent-{k}" for k in range(33)]}, 422, "loop", "not 33"),
        ({"loop": [one, ""]}, 422, "loop", "a loop id is text"),
        ({"loop": [one, other, one]}, 422, "loop", "twice"),
        ({"loop": [one, "absent"]}, 404, "loop", "no loop 'absent'"),
        ({"loop": [one, empty]}, 409, None, f"{empty} has no process model"),
        ({"loop": [one, other], "fresh": True}, 422, "inputs", "those that all have: steam"),
        ({"loop": one, "inputs": "air"}, 422, "inputs", "no input air"),
    ]
    for query, status, field, words in refusals:
        for route in ("/v1/matrix", "/v1/matrix/export"):
            answer = http.get(route, params=query)
            assert answer.headers["content-type"] == "application/problem+json", query
            assert (answer.status_code, answer.json()["field"]) == (status, field), query
            assert words in answer.json()["detail"]
    assert http.get(f"/v1/matrix/export?loop={one}&format=scipy").json()["field"] == "format"

    assert client.matrix([one, other], inputs=["steam"]).trusted
    [line] = client.loops(q=one).loops
    assert (line.gain, line.lag, line.dead_time) == (None, None, None)  # its first is untested
