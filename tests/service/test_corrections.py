"""Patching and rewinding a server's loops."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loopid import InputError, Loop
from loopid_client import AsyncClient, Client, ServiceError
from tests.estimators.test_corrections import FIXED, assert_close, spoilt, timed
from tests.support.cluster import Nats, nodes
from tests.support.plants import days_of, loop_of, open_loop, part
from tests.support.reference import recursive
from tests.support.server import Server, eventually

RECORD = timed(open_loop(n=3000))
WRONG = spoilt(RECORD, 1500)
PATCHES = {
    "forgetting": {"estimator": {"forgetting": 0.99}},
    "kalman": {"estimator": {"kind": "kalman", "process_noise": 1e-8}, "about": {"area": "A"}},
    "kind": {"model": {"kind": "armax", "nk": 8}},
}


def test_a_rewind_and_a_resend_give_the_loop_that_never_had_the_wrong_samples(client, name):
    with client.stream() as stream:
        stream.send(name, **WRONG)
        stream.flush()
        assert client.process(name, fresh=True).gain.value == pytest.approx(3.6, rel=0.02)
        assert "plant_changed" in [event.code for event in client.events(name)]
        line = client.rewind(name, "1970-01-01T00:24:59")
        assert (line.samples, line.as_of) == (1500, 1499)
        assert line.gain is None or line.gain == pytest.approx(2, rel=0.02)
        state = recursive(client.export_state(name))
        client.rewind(name, 1499)
        assert recursive(client.export_state(name)) == state
        stream.send(name, **RECORD)
        stream.flush()
        assert stream.receipt.duplicates == 1500
    sound, process = loop_of(RECORD), client.process(name, fresh=True)
    assert (process.trusted, process.changed_at) == (True, None)
    assert process.gain.value == pytest.approx(sound.process().gain.value, rel=1e-4)
    assert_close(Loop.from_state(client.export_state(name)), sound)
    assert client.health(name).status == sound.health().status
    events = client.events(name)
    assert "plant_changed" not in [event.code for event in events]
    assert [event.t for event in events if event.source == "rewind"] == [1499]


@pytest.mark.parametrize("live", [10, 100])
def test_a_source_that_was_not_stopped_shuts_nothing_out_for_good(client, name, live):
    client.create(name, FIXED)
    client.send(name, **part(WRONG, 0, 2000))
    client.rewind(name, 1499)
    client.send(name, **part(RECORD, 2000, 2000 + live))
    if live == 100:  # by now the hole passes for an outage
        assert client.send(name, **part(RECORD, 1500, 2000)).accepted == 0
        client.rewind(name, 1499)
    assert client.send(name, **part(RECORD, 1500, 3000)).accepted == 1500
    sound = loop_of(RECORD, FIXED).model()
    assert client.model(name).dc_gain == pytest.approx(sound.dc_gain, abs=sound.dc_gain_std)


def test_samples_that_come_during_patches_are_each_applied_once(client, name):
    exact = {**FIXED, "estimator": {"forgetting": 1.0}, "screen_outliers": False}
    client.create(name, exact)

    def send():
        return sum(
            client.send(name, **part(RECORD, k, k + 50)).accepted for k in range(0, 3000, 50)
        )

    with ThreadPoolExecutor(1) as thread:
        sending, count = thread.submit(send), 0
        while count < 30 and not (count and sending.done()):
            client.patch(name, {"model": {"na": 2}}), client.patch(name, {"model": {"na": 1}})
            count += 1
        assert sending.result() == 3000
    assert_close(Loop.from_state(client.export_state(name)), loop_of(RECORD, exact), 0.001)


def test_a_put_keeps_the_data_and_what_it_leaves_out(client, http, name):
    client.create(name, FIXED)
    client.send(name, **part(RECORD, 0, 1000))
    model, path = client.model(name), f"/v1/loops/{name}"
    assert client.process(name, fresh=True).kind == "fopdt"
    assert http.put(path, json={**FIXED, "about": {"area": "Crude"}}).status_code == 200
    assert http.patch(path, json={"about": {"importance": 2.0}}).status_code == 200
    answer = http.put(path, json={**FIXED, "labels": {"description": "Reboiler"}})
    assert (answer.status_code, "about" in answer.json()) == (200, False)
    spec = client.spec(name)
    assert (spec.about.area, spec.about.importance, spec.labels.description) == (
        "Crude",
        2,
        "Reboiler",
    )
    assert client.patch(name, {"about": None, "process": {"kind": "sopdt"}}).about is None
    assert (client.process(name).kind, client.model(name)) == ("sopdt", model)
    assert "PATCH" in http.put(path, json=FIXED).json()["detail"]


def test_a_saved_fit_and_the_baseline_outlive_both(client, name):
    client.send(name, **part(RECORD, 0, 1000))
    client.save_fit(name, "march")
    before = client.simulation(name, selection={"fit": "march"}), client.pin_baseline(name)
    client.send(name, **part(RECORD, 1000, 1100))
    client.patch(name, FIXED), client.rewind(name, 1050)
    assert (client.simulation(name, selection={"fit": "march"}), client.baseline(name)) == before


def test_limits_outlive_a_put_and_a_rewind_clears_the_alert_of_a_wrong_gain(client, name):
    def is_open():
        client.performance(name, fresh=True)
        return [alert.cleared is None for alert in client.alerts(area=name).alerts]

    client.send(name, **WRONG)
    assert is_open() == []
    client.patch(name, {"limits": {"dc_gain": [None, 2.5]}, "about": {"area": name}})
    client.create(name)
    assert is_open() == [True]
    client.rewind(name, 1499)
    assert is_open() == [False]


@pytest.mark.awaits_review
def test_a_subscriber_hears_of_a_rewind_and_of_no_old_event_again(client, name):
    client.send(name, **part(RECORD, 0, 1000))
    client.pin_baseline(name)
    client.send(name, **part(RECORD, 1000, 1200))
    client.process(name, fresh=True)
    updates = client.subscribe(name, interval=0.1)
    next(updates)
    client.rewind(name, 1099)
    update = next(update for update in updates if update.events)
    updates.close()
    assert (update.events[0].source, update.model.samples) == ("rewind", 1100)
    eventually(lambda: client.loops(q=name).loops[0].trusted)


def test_bad_requests_are_named_and_change_nothing(client, http, name):
    path = f"/v1/loops/{name}"
    assert http.patch(path, json={}).status_code == 404
    assert http.post(f"{path}/rewind", json={"to": 1}).status_code == 404
    client.send(name, **part(RECORD, 100, 200))
    before = recursive(client.export_state(name))
    deep = '{"labels":' * 500 + "1" + "}" * 500
    for method, rest, body, field in [
        ("PATCH", "", '{"inputs": ["a"], "labels": {"description": "new"}}', "inputs"),
        ("PATCH", "", '{"sample_time": 5}', "sample_time"),
        ("PATCH", "", '{"estimator": {"kind": "lms"}}', "estimator"),
        ("PATCH", "", deep, "labels.labels"),
        ("PATCH", "", "[]", "body"),
        ("PATCH", "", "", "body"),
        ("POST", "/rewind", '{"to": 99}', "to"),
        ("POST", "/rewind", '{"to": true}', "to"),
        ("POST", "/rewind", "{}", "to"),
    ]:
        answer = http.request(method, path + rest, content=body)
        assert (answer.status_code, answer.json()["field"]) == (422, field)
    with pytest.raises(InputError, match=r"estimator\.forgetting"):
        client.patch(name, {"estimator": {"forgetting": np.nan}})
    assert recursive(client.export_state(name)) == before


def correct(client):
    """Returns the library's loops that have had the same corrections."""
    loops = {name: loop_of(part(RECORD, 0, 1000)) for name in PATCHES}
    for name, changes in PATCHES.items():
        client.send(name, **part(RECORD, 0, 1000))
        assert client.patch(name, changes) == loops[name].patch(changes)
        (
            client.send(name, **part(RECORD, 1000, 1100)),
            loops[name].update(**part(RECORD, 1000, 1100)),
        )
    days = days_of(70)
    loop = loops["rewound"] = loop_of(days)
    client.rewind("rewound", days["t"][4000]), loop.rewind(days["t"][4000])
    client.send("rewound", **part(days, 4000, 4400)), loop.update(**part(days, 4000, 4400))
    return loops


def assert_same_bits(client, loops):
    for name, loop in loops.items():
        assert recursive(client.export_state(name)) == recursive(loop.export_state())
    assert [event.source for event in client.events("rewound")].count("rewind") == 1


def test_a_kill_and_a_stop_leave_the_same_bits_and_the_guards_hold(tmp_path):
    env = {"LOOPID_TOKEN": "a-token-that-may-write", "LOOPID_READ_TOKEN": "a-token-that-only-reads"}
    with (
        Server(tmp_path, "--max-memory", "2MB", env=env) as server,
        Client(server.url, token=env["LOOPID_TOKEN"]) as client,
    ):
        client.send("rewound", **days_of(70))
        server.stop(), server.start()  # so that its history is on disk
        loops = correct(client)
        huge = {
            "model": {"na": 2, "nb": 2, "nk": 1},
            "estimator": {"window": 35_000, "forgetting": None},
        }
        with pytest.raises(ServiceError, match="max-memory"):
            client.patch("forgetting", huge)

        async def as_reader():
            async with AsyncClient(server.url, token=env["LOOPID_READ_TOKEN"]) as reader:
                for call in (reader.patch("kind", {}), reader.rewind("kind", 500)):
                    with pytest.raises(ServiceError, match="403"):
                        await call

        asyncio.run(as_reader())
        for end in (server.kill, server.stop):
            end(), server.start()
            assert_same_bits(client, loops)


def test_a_failover_leaves_the_same_bits(tmp_path):
    with Nats(tmp_path, 1) as nats, nodes(nats, 2, "--replicas", 1) as (first, second):
        with Client(second.url) as client:
            client.send("rewound", **days_of(70))
            loops = correct(client)
            first.kill()
            assert_same_bits(client, loops)
            first.start(), second.kill()
        with Client(first.url) as client:
            assert_same_bits(client, loops)
