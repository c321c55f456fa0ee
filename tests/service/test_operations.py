import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from loopid_client import Client
from tests.support.cluster import Nats, nodes
from tests.support.plants import open_loop


def theta_series(http, text=""):
    """Each series of θ whose loop has that text in its id, as (metric, loop, parameter, value)."""
    answer = http.get("/metrics", params={"theta": True}).raise_for_status()
    return [
        (sample.name, sample.labels["loop"], sample.labels["parameter"], sample.value)
        for family in text_string_to_metric_families(answer.text)
        for sample in family.samples
        if family.name.startswith("loopid_loop_theta") and text in sample.labels["loop"]
    ]


def series_of_report(client, loop):
    model = client.model(loop)
    return [
        (metric, loop, name, pytest.approx(value))
        for metric, values in (
            ("loopid_loop_theta", model.theta),
            ("loopid_loop_theta_std", model.std),
        )
        for name, value in zip(model.names, values, strict=True)
    ]


def test_the_probes_answer(http):
    assert http.get("/healthz").json() == {"status": "alive"}
    assert http.get("/readyz").json() == {"status": "ready"}


def test_metrics_count_samples(http, name):
    def accepted():
        families = text_string_to_metric_families(http.get("/metrics").text)
        samples = [s for family in families for s in family.samples]
        return sum(s.value for s in samples if s.labels.get("outcome") == "accepted")

    before = accepted()
    http.post(f"/v1/loops/{name}/samples", json={"u": [1, 2], "y": [1, 2]})
    assert accepted() == before + 2


def test_metrics_give_theta_on_request_and_names_stay_text(standalone, name):
    odd, inputs = f'{name} a\\"b}}', ['b1["x"]', "two\nlines\\"]
    u = np.random.default_rng(0).normal(size=(3, 200))
    with Client(standalone.url) as client, standalone.http() as http:
        client.create(odd, {"inputs": inputs, "model": {"kind": "regression"}})
        client.send(odd, u=dict(zip(inputs, u, strict=False)), y=[3, -2, 0.1] @ u + 7)
        client.send(f"{name}-arx", **open_loop())
        found = theta_series(http, odd)
        assert found == series_of_report(client, odd)
        assert [value for *_, value in found[:3]] == pytest.approx([3, -2, 7], abs=0.03)
        assert theta_series(http, f"{name}-arx") == series_of_report(client, f"{name}-arx")
        assert "theta" not in http.get("/metrics").text


@pytest.mark.parametrize("kind", ["arx", "regression"])
def test_a_starting_value_of_theta_is_no_metric(standalone, name, kind):
    with Client(standalone.url) as client, standalone.http() as http:
        client.create(name, {"model": {"kind": kind}})
        client.send(name, u=1, y=2)
        assert theta_series(http, name) == []


def test_a_cluster_s_nodes_give_each_loop_s_theta_once(tmp_path):
    loops = [f"loop {k}" for k in range(12)]
    with Nats(tmp_path, 1) as nats, nodes(nats, 2, "--replicas", 1) as running:
        with Client(running[0].url) as client:
            for seed, loop in enumerate(loops):
                client.send(loop, **open_loop(seed=seed))
            expected = [series for loop in loops for series in series_of_report(client, loop)]
        with running[0].http() as one, running[1].http() as other:
            shares = theta_series(one), theta_series(other)
    assert all(shares)
    assert sorted(shares[0] + shares[1]) == sorted(expected)


def test_every_route_is_typed_in_openapi(http):
    document = http.get("/openapi.json").json()
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for status, answer in operation["responses"].items():
                typed = all(media["schema"] for media in answer.get("content", {}).values())
                assert typed, (path, status)
    assert {"SamplesBody", "LoopSpec", "Problem"} <= set(document["components"]["schemas"])


def test_the_api_page_works_offline(standalone, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(f"{standalone.url}/docs")
    page.get_by_text("Send Scan").click()
    page.get_by_text("The answer comes once they are on disk").wait_for()
    assert all(url.startswith((standalone.url, "data:")) for url in requested)
