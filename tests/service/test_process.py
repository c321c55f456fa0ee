import pytest
from scipy import signal

from loopid_client import Client, ServiceError
from tests.support.plants import changing, loop_of, open_loop, part
from tests.support.server import Server, eventually


def test_a_fresh_fit_and_all_that_follows_match_the_library(client, name):
    record = open_loop()
    client.send(name, **record)
    local = loop_of(record)
    assert client.process(name, fresh=True).gain.value == pytest.approx(local.process().gain.value)
    assert client.process(name, "sopdt").kind == "sopdt"
    assert client.residuals(name) == local.residuals()
    assert client.parameters(name).recursive == local.parameters().recursive
    for curve in ("step_response", "impulse_response"):
        assert getattr(client, curve)(name).y.high == pytest.approx(getattr(local, curve)().y.high)
    assert len(client.frequency_response(name, points=7).frequency) == 7
    plan = record["u"][:50]
    assert client.predict(name, plan).y.value == pytest.approx(local.predict(plan).y.value)


def test_the_empirical_response_is_the_plant_s_even_if_the_form_is_not(client, name):
    client.send(name, **open_loop(den=(400, 12, 1), dead_time=0, hold=150))
    client.process(name, fresh=True)
    asked = {"duration": 150, "points": 31, "selection": {"kind": "fopdt"}}
    found = client.empirical_response(name, **asked)
    truth = signal.step(([2], [400, 12, 1]), T=found.t)[1]
    assert found.t == pytest.approx(range(0, 151, 5))
    assert found.y.value == pytest.approx(truth, abs=0.15)
    assert client.step_response(name, **asked).y.value != pytest.approx(truth, abs=0.4)
    with pytest.raises(ServiceError, match="input"):
        client.empirical_response(name, input="steam")


@pytest.mark.awaits_review
def test_the_background_refits_unasked(client, name):
    client.send(name, **open_loop())
    line = eventually(lambda: [line for line in client.loops(q=name).loops if line.trusted])[0]
    assert [line.gain, line.lag, line.dead_time] == pytest.approx([2, 20, 7.4], rel=0.05)


def test_what_needs_a_model_says_so(http, name):
    http.put(f"/v1/loops/{name}")
    assert http.get(f"/v1/loops/{name}/process").json()["kind"] is None
    for route in ("response/step", "response/empirical", "baseline"):
        assert http.get(f"/v1/loops/{name}/{route}").status_code == 409
    assert http.put(f"/v1/loops/{name}/baseline").status_code == 409


def test_a_subscription_that_is_not_valid_is_told_why(client):
    for loops, interval, field in (["a"], 0, "interval"), (map(str, range(101)), 1, "loop"):
        with pytest.raises(ServiceError, match=field) as refusal:
            next(client.subscribe(*loops, interval=interval))
        assert (refusal.value.problem.status, refusal.value.problem.field) == (422, field)


@pytest.mark.awaits_review
def test_a_subscriber_hears_of_a_change(client, name):
    record = changing()
    updates = client.subscribe(name, interval=0.1)
    assert next(updates).summary is None
    client.send(name, **part(record, 0, 2000))
    assert next(update for update in updates if update.process).health.samples == 2000
    client.send(name, **part(record, 2000, 4000))
    told = next(u for u in updates if any(event.code == "plant_changed" for event in u.events))
    assert told.process.gain.value == pytest.approx(3, rel=0.05)
    updates.close()
    everyone = client.subscribe()
    assert next(update for update in everyone if update.loop == name).summary.trusted
    everyone.close()


def test_events_baseline_and_history_survive_a_kill_and_a_stop(tmp_path):
    record = changing()
    with Server(tmp_path) as server, Client(server.url) as client:
        client.send("a", **part(record, 0, 2000))
        client.pin_baseline("a")
        client.send("a", **part(record, 2000, 4000))
        before = client.process("a", fresh=True), client.events("a"), client.baseline("a")
        assert before[0].baseline.changed
        performance = client.performance("a", fresh=True)
        for end in (server.kill, server.stop):
            end()
            server.start()
            assert (client.process("a"), client.events("a"), client.baseline("a")) == before
            assert client.loops().loops[0].finding == performance.reasons[0]
        assert client.loops().loops[0].baseline == before[0].baseline
        assert client.process("a", "fopdt").gain.value == pytest.approx(3, rel=0.05)
        client.reset("a")
        assert client.events("a") == []
