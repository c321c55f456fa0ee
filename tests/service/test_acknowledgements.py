"""What an acknowledgement says of θ, and of which moment."""

import json

import numpy as np
import pytest

from loopid import Loop
from tests.support.plants import open_loop, part

FIXED = {"na": 1, "nb": 2, "nk": 8}
LATEST = "prediction", "innovation", "innovation_std"
FIGURES = {"names", "theta", "std", "p_diagonal", "dc_gain", "nk", *LATEST}
SPECS = {
    "default": {},
    "fixed": {"model": FIXED, "estimator": {"kind": "kalman"}},
    "bounded": {"model": FIXED, "bounds": {"b1": [0.08, None]}},
    "slow": {"model": {"kind": "armax", **FIXED}},
    "regression": {"model": {"kind": "regression"}},
}


def pipelined(socket, frames):
    for seq, frame in enumerate(frames):
        socket.send(json.dumps({"seq": seq, **frame}, default=np.ndarray.tolist))
    return [json.loads(socket.recv(120)) for _ in frames]


def assert_is_of(reply, loop):
    model = loop.model()
    assert (reply["names"], reply["theta"]) == (model.names, model.theta)
    assert reply["nk"] == getattr(model.model, "nk", None)
    assert reply["std"] == pytest.approx(model.std)
    assert reply["dc_gain"] == pytest.approx(model.dc_gain)
    assert reply["p_diagonal"] == pytest.approx(np.diag(loop.p))


@pytest.mark.parametrize("kind", SPECS)
def test_each_frame_is_told_the_values_just_after_it(client, socket, name, kind):
    """Long and short frames, asking or not, which would otherwise share commits."""
    client.create(name, SPECS[kind])
    sizes = [200, 1, 1, 1, 40, 40, 200, 200, 1, 5000, 1, 1, 4090, 5, 5, 1, 5000, 1, 1]
    silent = {0, 2, 12, 16, 18}
    record, edges = open_loop(n=sum(sizes)), np.cumsum([0, *sizes])
    parts = [part(record, *edges[k : k + 2]) for k in range(len(sizes))]
    frames = [{"loop": name, "theta": k not in silent and "each", **p} for k, p in enumerate(parts)]
    loop = Loop(SPECS[kind])
    for k, reply in enumerate(pipelined(socket, frames)):
        assert (reply.pop("ack"), reply.pop("accepted"), reply.pop("duplicates")) == (
            k,
            sizes[k],
            0,
        )
        loop.update(**part(parts[k], 0, -1))
        last = loop.filter(**part(parts[k], -1, None))
        assert set(reply) == (set() if k in silent else FIGURES)
        if reply:
            assert_is_of(reply, loop)
            assert [reply[name] for name in LATEST] == [getattr(last, name)[0] for name in LATEST]


@pytest.mark.parametrize("theta", [True, "each"])
def test_a_scan_is_told_of_each_of_its_loops_in_order(client, socket, name, theta):
    specs = [*SPECS.values(), {"model": FIXED, "bounds": {"b1": [None, 0.01]}}]
    ids, loops, record = [f"{name}-{k}" for k in range(6)], list(map(Loop, specs)), open_loop()
    for loop_id, loop in zip(ids, loops, strict=True):
        client.create(loop_id, loop.spec)
        client.send(loop_id, **part(record, 0, 500))
        loop.update(**part(record, 0, 500))
    samples = [(record["u"][k], record["y"][k]) for k in range(500, 501 if theta is True else 520)]
    scans = [{"loops": ids, "u": [u] * 6, "y": [y] * 6, "theta": theta} for u, y in samples]
    for (u, y), reply in zip(samples, pipelined(socket, scans), strict=True):
        for k, loop in enumerate(loops):
            row = loop.filter(u=u, y=y)
            assert_is_of({name: reply[name][k] for name in FIGURES}, loop)
            assert reply["prediction"][k] + reply["innovation"][k] == pytest.approx(y)
            assert reply["prediction"][k] == row.prediction[0]
    # These two share a pool, and each is held at its own bound.
    assert (reply["theta"][2][1], reply["theta"][5][1]) == pytest.approx((0.08, 0.01))
    assert client.estimates(ids).theta == reply["theta"]


@pytest.mark.parametrize("theta", [True, "each"])
def test_what_is_unknown_is_null(socket, name, theta):
    frames = [{"loop": name, "u": 1, "y": 2}, {"loops": [], "u": [], "y": []}]
    first, empty = pipelined(socket, [frame | {"theta": theta} for frame in frames])
    assert [first[name] for name in (*LATEST, "dc_gain")] == [None] * 4
    assert set(first["std"]) == {None}
    assert [empty[name] for name in FIGURES] == [[]] * len(FIGURES)


def test_a_suspected_spike_is_not_given_the_prediction_of_the_sample_before(socket, name):
    frames = [open_loop(n=500), {"u": 50, "y": 900}]
    usual, spike = pipelined(socket, [{"loop": name, "theta": "each", **f} for f in frames])
    assert usual["innovation"] == pytest.approx(0, abs=0.5)
    assert [spike[name] for name in LATEST] == [None] * 3
    assert spike["theta"] == usual["theta"]


def test_a_refused_frame_leaves_its_neighbours_their_answers(socket, name):
    good = {"loop": name, "u": 1, "y": 2, "theta": "each"}
    frames = [good, good | {"u": {"a": 1}}, good | {"theta": 1}, good | {"theta": ["each"]}, good]
    first, *refused, last = pipelined(socket, frames)
    assert [reply["error"]["field"] for reply in refused] == ["u", "theta", "theta"]
    assert first["names"][-1] == last["names"][-1] == "offset"
    assert (first["ack"], last["ack"]) == (0, 4)
