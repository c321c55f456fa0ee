"""θ's past, its forecast, a frozen model's event and a wide regression, through a server."""

import json
import sys

import numpy as np
import pytest

from loopid_client import Client, ServiceError
from tests.support.plants import changing, loop_of, open_loop, part
from tests.support.processes import run
from tests.support.server import NO_REVIEWS, Server, eventually

REGRESSION = {"kind": "regression"}


def wide(inputs, n=3000):
    """A record, and the weights and offset behind it."""
    rng = np.random.default_rng(0)
    u, weights = rng.normal(size=(inputs, n)), np.arange(1.0, inputs + 1)
    y = weights @ u + 5 + 0.01 * rng.normal(size=n)
    named = {f"u{k + 1}": column for k, column in enumerate(u)}
    return {"t": np.arange(float(n)), "u": named, "y": y}, pytest.approx([*weights, 5], abs=0.01)


def as_csv(record):
    rows = np.column_stack([record["t"], *record["u"].values(), record["y"]]).tolist()
    return "\n".join(",".join(map(str, row)) for row in [["time", *record["u"], "y"], *rows])


def test_the_past_of_theta_is_cut_and_thinned(client, http, name):
    client.send(name, **open_loop())
    asked = {"start": "1970-01-01T00:05", "end": 1500, "points": 5}
    points = client.parameters(name, **asked).recursive
    assert points == loop_of(open_loop()).parameters(**asked).recursive
    assert [300 <= point.t <= 1500 and bool(point.std) for point in points] == [True] * 5
    assert client.parameters(name).recursive[-1].t == 1999
    for query, field in (("points=1", "points"), ("start=x", "start"), ("start=9&end=1", "end")):
        problem = http.get(f"/v1/loops/{name}/parameters?{query}").json()
        assert (problem["status"], problem["field"]) == (422, field)


def test_a_recursive_forecast_needs_no_process_fit(tmp_path):
    with (
        Server(tmp_path, *NO_REVIEWS) as server,
        Client(server.url) as client,
        server.http() as http,
    ):
        client.send("a", **open_loop())
        ahead = client.predict("a", [52.0] * 200, source="recursive")
        assert ahead == loop_of(open_loop()).predict([52.0] * 200, source="recursive")
        assert ahead.y.value[-1] == pytest.approx(354, abs=0.5)
        by_query = http.post("/v1/loops/a/predict?source=recursive", json={"u": [52.0] * 200})
        assert by_query.json() == ahead.model_dump()
        assert client.loops().loops[0].process_as_of is None


@pytest.mark.parametrize(
    ("query", "more", "field"),
    [
        ("", {"source": "other"}, "source"),
        ("", {"source": [1]}, "source"),
        ("source=other", {}, "source"),
        ("source=process", {"source": "recursive"}, "source"),
        ("kind=fopdt", {"source": "recursive"}, "source"),
        ("source=recursive", {"u": [None]}, "u"),
    ],
)
def test_a_bad_request_for_a_forecast_is_named(client, http, name, query, more, field):
    client.send(name, u=1, y=1)
    problem = http.post(f"/v1/loops/{name}/predict?{query}", json={"u": [1]} | more).json()
    assert (problem["status"], problem["field"]) == (422, field)
    with pytest.raises(ServiceError, match="409"):
        client.predict(name, [1], source="recursive")


@pytest.mark.parametrize("fresh", [False, True], ids=["background", "fresh"])
@pytest.mark.awaits_review
def test_an_event_says_once_that_the_plant_has_left_a_frozen_model(client, name, fresh):
    def logged():
        if fresh:
            return [e for e in client.events(name, fresh=True) if e.source == "frozen_model"]
        # An export is never brought up to date for its reader, as the route of the events is.
        return b"frozen_model" in client.export_state(name)

    record = changing(factor=3)
    client.send(name, **part(record, 0, 1500))
    client.freeze(name)
    client.send(name, **part(record, 1500, 2000))
    assert "frozen_model" not in [event.source for event in client.events(name, fresh=True)]
    client.send(name, **part(record, 2000, 3000))
    assert logged() if fresh else eventually(logged)
    client.send(name, **part(record, 3000, 4000))
    assert [event.source for event in client.events(name, fresh=True)].count("frozen_model") == 1


@pytest.mark.awaits_review
def test_a_regression_of_64_inputs_is_served_by_every_way_in(client, name):
    record, truth = wide(64)
    spec = {"inputs": list(record["u"]), "model": REGRESSION}
    client.create(f"{name}-rest", spec), client.create(f"{name}-stream", spec)
    assert client.send(f"{name}-rest", **record).accepted == 3000
    with client.stream() as stream:
        answer = stream.send(f"{name}-stream", **record, theta="each").result(120)
    assert (answer.accepted, answer.theta, list(answer.dc_gain)) == (3000, truth, spec["inputs"])
    columns = {"u": spec["inputs"], "y": "y", "model": "regression"}
    assert client.load_file(f"{name}-file", as_csv(record).encode(), **columns).accepted == 3000
    assert client.estimates(q=name).theta == [truth] * 3
    eventually(lambda: client.loops(q=f"{name}-file").loops[0].status == "good", 120)
    loop = f"{name}-rest"
    assert client.health(loop).status == "good"
    assert client.process(loop, fresh=True).kind is None
    assert client.performance(loop, fresh=True).as_of == 2999
    ahead = client.predict(loop, {key: [1.0] for key in record["u"]}, source="recursive")
    assert ahead.y.value == pytest.approx([5 + 64 * 65 / 2], abs=0.05)
    assert client.set_estimator(loop, p=np.eye(65)).theta == truth
    client.import_state(f"{name}-copy", client.export_state(loop))
    client.parameters(loop), client.residuals(loop), client.simulation(loop), client.signals(loop)
    client.plant(q=name)


@pytest.mark.parametrize(("inputs", "kind", "limit"), [(9, "arx", 8), (65, "regression", 64)])
def test_too_many_inputs_are_refused_with_the_limit(client, http, name, inputs, kind, limit):
    record, _ = wide(inputs, 50)
    spec = {"inputs": list(record["u"]), "model": {"kind": kind}}
    problem = http.put(f"/v1/loops/{name}", content=json.dumps(spec)).json()
    assert problem["status"] == 422
    assert "inputs" in problem["detail"]
    assert f" {limit}" in problem["detail"]
    with pytest.raises(ServiceError, match=f"u: .* {limit}"):
        client.load_file(name, as_csv(record).encode(), u=spec["inputs"], y="y", model=kind)


KERNELS_LOADED = """
import asyncio
import numpy as np
from numba.core.dispatcher import Dispatcher
from loopid import LoopSpec
from loopid.engine.pool import Pool
from loopid.engine.shape import shape_of
from loopid.engine.table import table_of_pool
from loopid_service.kernels import load_kernels, load_kind

compile = Dispatcher.compile

def refuse(kernel, signature):
    assert signature in kernel.overloads, kernel
    return compile(kernel, signature)

async def main():
    await load_kernels(lazy=True)
    for fields in (
        {"model": {"kind": "fir"}},
        {"model": {"kind": "fir"}, "late_outputs": 10.0},
        {"model": {"kind": "regression"}},
        {"model": {"kind": "regression"}, "inputs": ["a", "b"]},
    ):
        spec, Dispatcher.compile = LoopSpec(**fields), compile
        await load_kind(spec)
        Dispatcher.compile = refuse
        pool, rows = Pool(shape_of(spec)), np.zeros(50, np.int64)
        pool.add(pool.shape.new_row(spec))
        samples = np.random.default_rng(0).random((50, pool.shape.width))
        samples[:, 0] = np.arange(50)
        pool.update(rows, samples, print)
        assert table_of_pool(pool, spec, rows[:1])

asyncio.run(main())
"""


def test_no_kernel_is_left_for_the_event_loop_to_load():
    done = run("-c", KERNELS_LOADED, command=[sys.executable])
    assert done.returncode == 0, done.stderr
