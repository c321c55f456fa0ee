import numpy as np
import pytest

from loopid import Loop, batch
from loopid_client import Client, ServiceError
from tests.estimators.test_contract import MODELS
from tests.support.plants import loop_of, open_loop, part
from tests.support.reference import arx_record, recursive
from tests.support.server import Server

SPECS = {name: {"model": model} for name, model in MODELS.items()}
SPECS["window"] = {"model": MODELS["arx"], "estimator": {"window": 50}}


def test_every_kind_streams_and_survives_a_kill_bit_for_bit(tmp_path):
    u, y = arx_record(n=400)
    record, names = {"t": np.arange(400.0), "u": u, "y": y}, list(SPECS)
    with Server(tmp_path) as server, Client(server.url) as client:
        for name, spec in SPECS.items():
            client.create(name, spec)
            client.send(name, **part(record, 0, 200))
        with client.stream() as stream:
            for k in range(200, 250):
                stream.scan(names, t=k, u=[u[k]] * len(names), y=[y[k]] * len(names))
        server.kill()
        server.start()
        for name, spec in SPECS.items():
            client.send(name, **part(record, 250, 400))
            loop = loop_of(record, spec)
            assert recursive(client.export_state(name)) == recursive(loop.export_state())
            assert client.model(name) == loop.model()
            assert client.validate(name, u=u, y=y) == loop.validate(u=u, y=y)
        assert "Traceback" not in server.log


def test_only_a_time_series_takes_samples_with_no_input(client, name):
    with pytest.raises(ServiceError, match="u: is required"):
        client.send(name, y=[1, 2])
    client.create(name, {"model": {"kind": "ar"}})
    assert client.send(name, y=[1, 2]).accepted == 2


def test_a_mistake_in_a_kind_names_its_field(http, name):
    answer = http.put(f"/v1/loops/{name}", json={"model": {"kind": "bj", "nf": -1}})
    assert (answer.status_code, answer.json()["field"]) == (422, "model.nf")


def test_batch_methods_run_on_the_retained_history(client, name):
    client.send(name, **open_loop())
    history = Loop.from_state(client.export_state(name)).history()
    options = {"model": {"na": 1, "nb": 2, "nk": 8}, "errors": "ar1"}
    assert client.least_squares(name, options) == batch.least_squares(history, options)
    assert client.order_table(name) == batch.order_table(history)
    assert client.select_terms(name) == batch.select_terms(history)
    assert client.subspace(name).fit == pytest.approx(batch.subspace(history).fit)
    assert client.plan_test(name, {"signal": "steps"}).sample_time in (1, 2)


def test_a_plan_comes_as_csv(http):
    answer = http.get("/v1/plan", params={"lag": 60, "amplitude": 2, "format": "csv"})
    assert answer.headers["content-type"].startswith("text/csv")
    assert {line.split(",")[1] for line in answer.text.splitlines()} == {"u", "0.0", "2.0", "-2.0"}
    assert http.get("/v1/plan", params={"lag": 60}).json()["field"] == "amplitude"
