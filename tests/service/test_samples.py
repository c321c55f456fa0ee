import json
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid import Loop
from loopid_client import Client
from tests.support import data
from tests.support.reference import arx_record, exact, least_squares, recursive, regression
from tests.support.server import NO_REVIEWS, Server


def replies(socket, frames):
    for frame in frames:
        socket.send(frame if isinstance(frame, str) else json.dumps(frame))
    return [json.loads(socket.recv(30)) for _ in frames]


@pytest.mark.parametrize("record", [data.gas_furnace, data.dryer])
def test_a_real_record_gives_batch_least_squares_by_either_route(client, socket, name, record):
    u, y = record()
    client.create(name, exact())
    client.create(f"{name}-rest", exact())
    frames = [{"seq": k, "loop": name, "t": 9 * k, "u": u[k], "y": y[k]} for k in range(len(u))]
    assert [reply["ack"] for reply in replies(socket, frames)] == list(range(len(u)))
    client.send(f"{name}-rest", t=9 * np.arange(len(u)), u=u, y=y)
    theta, covariance = least_squares(*regression(u, y))
    assert_allclose(client.model(name).theta, theta, rtol=1e-9)
    assert_allclose(client.covariance(name).covariance, covariance, rtol=1e-9)
    assert recursive(client.export_state(name)) == recursive(client.export_state(f"{name}-rest"))


def test_a_scan_reaches_loops_of_different_shapes(client, name):
    specs = {f"{name}-{i}": spec for i, spec in enumerate([{}, exact(), {}, exact(1, 1, 1)])}
    records = np.array([arx_record(seed, n=60) for seed in range(4)])
    for loop, spec in list(specs.items())[1:]:
        client.create(loop, spec)
    for k in range(60):
        assert client.scan(list(specs), t=k, u=records[:, 0, k], y=records[:, 1, k]).accepted == 4
    for (loop, spec), (u, y) in zip(specs.items(), records, strict=True):
        local = Loop(spec)
        local.update(t=np.arange(60), u=u, y=y)
        assert recursive(client.export_state(loop)) == recursive(local.export_state())


def test_a_repeated_long_scan_follows_loops_that_are_deleted_and_made_again(tmp_path):
    loops = [f"loop-{i}" for i in range(1100)]
    with Server(tmp_path, *NO_REVIEWS) as fresh_server, Client(fresh_server.url) as client:
        for t in range(4):
            if t == 2:
                client.delete(loops[0])
                client.create("other")  # takes the place that the deleted loop has left
            client.scan(loops, t=t, u=np.ones(1100), y=np.ones(1100))
        assert [client.model(loop).samples for loop in (*loops[:2], "other")] == [2, 4, 0]


def test_each_frame_gets_its_own_counts(socket, name):
    frames = [
        {"seq": 1, "loop": name, "t": [1, 2], "u": [0, 0], "y": [0, None]},
        {"seq": 2, "loop": name, "t": 2, "u": 0, "y": 0},
        {"seq": 3, "loop": name, "t": [], "u": [], "y": []},
        {"seq": 4, "loops": [name, f"{name}b", name], "t": [1, 1, 3], "u": [0] * 3, "y": [0] * 3},
        {"seq": 5, "loops": [], "u": [], "y": []},
    ]
    counts = [tuple(reply.values()) for reply in replies(socket, frames)]
    assert counts == [(1, 2, 0), (2, 0, 1), (3, 0, 0), (4, 2, 1), (5, 0, 0)]


def test_a_refused_frame_is_answered_in_order_and_the_socket_stays_open(socket, client, name):
    good = {"loop": name, "u": 1, "y": 1}
    frames = [{"seq": 1, **good}, {"seq": 2, **good, "y": "x"}, "{", good, {"seq": 5, **good}]
    first, bad, broken, unnumbered, last = replies(socket, frames)
    assert (first["ack"], last["ack"], client.model(name).samples) == (1, 5, 2)
    assert (bad["seq"], bad["error"]["field"]) == (2, "y")
    assert (broken["seq"], unnumbered["error"]["field"]) == (None, "seq")


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"u": [1, 2], "y": [1]}', "u"),
        ('{"u": 1}', "y"),
        ('{"u": [0.5, true], "y": [1, 2]}', "u"),
        ('{"u": [[1]], "y": [1]}', "u"),
        ('{"u": 1, "y": NaN}', "body"),
        ('{"u": 1, "y": 1, "pv": 1}', "pv"),
        ('{"u": {"steam": 1}, "y": 1}', "u"),
        ('{"t": 5, "u": [1, 2], "y": [1, 2]}', "t"),
        ('{"t": "2999-01-01T00:00:00Z", "u": 1, "y": 1}', "t"),
        ("[]", "body"),
    ],
)
def test_a_malformed_request_changes_nothing(http, name, body, field):
    answer = http.post(f"/v1/loops/{name}/samples", content=body)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert http.get(f"/v1/loops/{name}").status_code == 404


def test_one_bad_loop_refuses_the_whole_scan(http, name):
    scan = {"loops": [name, "a/b"], "t": time.time(), "u": [1, 1], "y": [1, 1]}
    assert http.post("/v1/samples", json=scan).json()["field"] == "loops"
    assert http.get(f"/v1/loops/{name}").status_code == 404


@pytest.mark.parametrize("place", [0, 499, 500, 1200])
def test_a_time_far_ahead_is_refused_anywhere_in_a_long_frame(socket, name, place):
    t = np.arange(1201.0)
    frame = {"seq": 1, "loop": name, "t": t.tolist(), "u": [1.0] * len(t), "y": [2.0] * len(t)}
    t[place] = time.time() + 2 * 86_400
    refusal, answer = replies(socket, [frame | {"seq": 0, "t": t.tolist()}, frame])
    assert "more than a day ahead" in refusal["error"]["detail"]
    assert answer == {"ack": 1, "accepted": len(t), "duplicates": 0}
