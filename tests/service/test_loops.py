from urllib.parse import quote

import numpy as np
import pytest

from loopid import Loop
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import Server, eventually


def test_the_same_spec_again_changes_nothing_and_another_is_a_conflict(http, name):
    path = f"/v1/loops/{name}"
    assert http.put(path, json=exact()).status_code == 201
    http.post(f"{path}/samples", json={"u": 1, "y": 2})
    assert http.put(path, json=http.get(path).json()).status_code == 200
    assert http.put(path, json={}).status_code == 409
    assert http.get(f"{path}/model").json()["samples"] == 1
    assert http.put(path, json={}, params={"replace": "true"}).status_code == 200
    assert http.get(f"{path}/model").json()["samples"] == 0
    assert http.delete(path).status_code == 204
    assert [http.request(verb, path).status_code for verb in ("GET", "DELETE")] == [404, 404]


@pytest.mark.parametrize(
    ("spec", "field"),
    [
        ({"colour": 1}, "colour"),
        ({"sample_time": 0}, "sample_time"),
        ({"model": {"na": 1000}}, "model.na"),
        ({"model": {"nb": 0}}, "model.nb"),
        ({"estimator": {"forgetting": 2}}, "estimator.forgetting"),
        ({"estimator": {"kind": "magic"}}, "estimator"),
        ({"prior": {"theta": [1, 2], "p": [[1, 2], [2, 1]]}}, "prior"),
    ],
)
def test_a_bad_spec_is_a_problem_that_names_the_field(http, name, spec, field):
    answer = http.put(f"/v1/loops/{name}", json=spec)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert answer.headers["content-type"] == "application/problem+json"
    assert http.get(f"/v1/loops/{name}").status_code == 404


@pytest.mark.parametrize("text", ["2#CDU.FIC 1?x=%41", "温度 <b>", "..", "x" * 200])
def test_an_id_is_any_printable_text(client, text):
    client.create(text)
    assert text in [summary.id for summary in client.loops(q=text).loops]
    client.delete(text)


@pytest.mark.parametrize("text", ["x" * 201, "a\nb"])
def test_other_ids_are_refused(http, text):
    assert http.put(f"/v1/loops/{quote(text)}", json={}).status_code == 422


def test_the_list_is_paged_and_filtered(client, name):
    u, y = arx_record()
    for index in range(5):
        client.send(
            f"{name}-{index}", u=u[: 600 if index < 2 else 3], y=y[: 600 if index < 2 else 3]
        )
    page = client.loops(q=name.upper(), offset=1, limit=2)
    assert (page.total, [loop.id[-1] for loop in page.loops]) == (5, ["1", "2"])
    assert [loop.samples for loop in client.loops(q=name, status="good").loops] == [600, 600]


def test_freeze_resume_and_reset_match_the_library(client, name):
    u, y = arx_record()
    local = Loop()
    for step, part in zip(("freeze", "resume", "reset"), np.split(np.arange(600), 3), strict=True):
        client.send(name, u=u[part], y=y[part])
        local.update(u=u[part], y=y[part])
        assert getattr(client, step)(name).frozen == (step == "freeze")
        getattr(local, step)()
        assert recursive(client.export_state(name)) == recursive(local.export_state())


def test_state_moves_between_the_library_and_a_server(client, http, name):
    u, y = arx_record(n=2000)
    local = Loop()
    local.update(u=u[:900], y=y[:900])
    client.import_state(name, local.export_state())
    client.send(name, u=u[900:], y=y[900:])
    local.update(u=u[900:], y=y[900:])
    assert recursive(client.export_state(name)) == recursive(local.export_state())
    assert client.health(name) == local.health()
    assert client.candidates(name) == local.candidates()
    assert http.put(f"/v1/loops/{name}/state", content=local.export_state()).status_code == 409
    assert http.put(f"/v1/loops/{name}2/state", content=b"junk").status_code == 422


def test_settings_forbid_new_loops_and_mark_silent_ones(tmp_path):
    server = Server(tmp_path, "--no-auto-create", env={"LOOPID_STALE_AFTER": "0.2"})
    with server, server.http() as http:
        assert http.post("/v1/loops/a/samples", json={"u": 1, "y": 1}).status_code == 404
        http.put("/v1/loops/a", json={"sample_time": 0.01})
        assert http.post("/v1/loops/a/samples", json={"u": 1, "y": 1}).status_code == 200
        eventually(lambda: http.get("/v1/loops/a/health").json()["status"] == "stale")
        assert http.get("/v1/loops", params={"status": "stale"}).json()["total"] == 1
