"""The alerts of all loops: the list, acknowledging, silence and the webhook."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pydantic import ValidationError

from loopid_client import Client, ServiceError
from loopid_service.alerts.webhook import signature
from loopid_service.settings import Settings, signing_key
from tests.support.cluster import Nats, nodes
from tests.support.lives import Life
from tests.support.processes import run
from tests.support.receiver import PATH, SECRET, Receiver
from tests.support.server import NO_REVIEWS, Server, eventually


def feed(client, name, gain):
    u = np.random.default_rng(0).normal(size=(2, 400))
    client.send(name, u=u[0], y=gain * u[0] + 0.1 * u[1])
    client.performance(name, fresh=True)


def alarm(client, name, area):
    """Make a loop whose gain is under its limit."""
    spec = {"sample_time": 3600.0, "model": {"na": 0, "nb": 1, "nk": 0}, "about": {"area": area}}
    limited = {"estimator": {"forgetting": 0.98}, "limits": {"dc_gain": [1.5, None]}}
    client.create(name, spec | limited)
    feed(client, name, 1.0)


def test_a_receiver_that_was_down_hears_of_a_sticky_valve_across_kills(tmp_path):
    record = Life(25_000, sticky=[(slice(1000, 5000), 3.0)]).record()

    def send(start, stop):
        client.send("FIC", **{name: column[start:stop] for name, column in record.items()})
        client.performance("FIC", fresh=True)

    with Receiver() as receiver, Receiver() as proxy:
        env = receiver.env | {"HTTP_PROXY": f"http://127.0.0.1:{proxy.server_port}", "NO_PROXY": ""}
        receiver.status = None
        server = Server(tmp_path, *NO_REVIEWS, "--log-level", "debug", env=env)
        with server, Client(server.url) as client, server.http() as http:
            send(0, 5000)
            [alert] = client.alerts(open=True).alerts
            assert (alert.loop, alert.code) == ("FIC", "valve_stiction")
            client.acknowledge(alert.id, note="Work order 7")
            eventually(lambda: "the webhook fails" in server.log)
            assert "loopid_webhook_failing_seconds 0.0\n" not in http.get("/metrics").text
            assert not any(part in server.log for part in (PATH, SECRET, str(receiver.server_port)))
            server.kill()
            receiver.status = 307
            receiver.gate.clear()  # A receiver that hangs holds up nothing.
            server.start()
            send(5000, 25_000)
            [cleared] = client.alerts().alerts
            assert (cleared.id, cleared.note) == (alert.id, "Work order 7")
            assert cleared.cleared > record["t"][5000]
            receiver.gate.set()
            eventually(lambda: "status 307" in server.log)
            server.kill()
            receiver.status = 204
            server.start()
            eventually(lambda: len(receiver.heard()) == 2)
            assert receiver.heard() == [
                ("alert.opened", cleared.model_dump() | {"cleared": None}),
                ("alert.cleared", cleared.model_dump()),
            ]
            # From a checkpoint this time, and what has been delivered is not sent again.
            server.stop()
            server.start()
            alarm(client, "next", "A")
            client.delete("next")
            eventually(lambda: len(receiver.heard()) == 4)
            assert [one["data"]["loop"] for _, one in receiver.taken].count("FIC") <= 3
            assert client.alerts().alerts[0] == cleared
            assert client.alerts(open=True).alerts == []
    assert set(receiver.tries) == {PATH}
    assert not proxy.tries


def test_a_poller_misses_none_of_the_alerts_that_open_at_once(client, name):
    names, seen = [f"{name}-{k}" for k in range(8)], []
    with ThreadPoolExecutor(4) as pool:
        made = [pool.submit(alarm, client, one, name) for one in names]
        while True:
            is_last = all(one.done() for one in made)
            page = client.alerts(after=seen[-1].id if seen else None, area=name, limit=3)
            seen += page.alerts
            if is_last and not page.more:
                break
            time.sleep(0.01)
    assert sorted(alert.loop for alert in seen) == names
    assert [alert.id for alert in seen] == sorted({alert.id for alert in seen})
    assert client.alerts(area=name, open=True).alerts == seen


def test_a_loop_that_is_made_again_or_imported_gets_alerts_of_its_own(client, name):
    alarm(client, name, name)
    state = client.export_state(name)
    client.delete(name)
    alarm(client, name, name)
    client.import_state(f"{name}-copy", state)
    feed(client, f"{name}-copy", 1.0)
    feed(client, name, 2.0)
    found = client.alerts(area=name).alerts
    assert [(alert.loop, alert.cleared is None) for alert in found] == [
        (name, False),
        (name, False),
        (f"{name}-copy", True),
    ]
    assert client.alerts(area=name, open=False).alerts == found[:2]
    assert client.acknowledge(found[0].id, note="gone").note == "gone"


def test_a_rewind_and_a_patch_clear_what_they_take_away(client, name):
    alarm(client, name, name)
    client.rewind(name, 3600.0)
    feed(client, name, 1.0)
    assert [alert.cleared is None for alert in client.alerts(area=name).alerts] == [False, True]
    client.patch(name, {"limits": None, "about": {"area": f"{name}-new"}})
    client.performance(name, fresh=True)
    assert len(client.alerts(area=f"{name}-new", open=False).alerts) == 2


def test_an_alert_is_acknowledged_or_shelved_with_a_note(client, http, name):
    alarm(client, name, name)
    [alert], before = client.alerts(area=name).alerts, time.time()
    assert http.post(f"/v1/alerts/{alert.id}/acknowledge").json()["acknowledged"] >= before
    feed(client, name, 1.0)
    assert client.alerts(area=name).alerts[0].acknowledged >= before
    for wrong in ({"until": 3600}, {"until": "soon"}, {"note": "x" * 1001}, {"who": "me"}):
        answer = http.post(f"/v1/alerts/{alert.id}/acknowledge", json=wrong)
        assert (answer.status_code, answer.json()["field"]) == (422, *wrong)
    with pytest.raises(ServiceError, match="404"):
        client.acknowledge(7)
    assert client.acknowledge(alert.id, note="<i>", until=time.time() + 1).until
    back = [alert.model_copy(update={"note": "<i>"})]
    eventually(lambda: client.alerts(area=name).alerts == back)


def test_the_command_and_the_metrics_show_an_alert(standalone, name):
    with Client(standalone.url) as client, standalone.http() as http:
        alarm(client, name, f'"{name}')
        flags = "alerts", "--url", standalone.url, "--area", f'"{name}'
        [alert] = json.loads(run(*flags, "--json").stdout)["alerts"]
        note = "[red]a\x1b[2J"
        shown = run(*flags, "--acknowledge", alert["id"], "--note", note, "--until", "2100-01-01")
        assert "[red]a\\x1b[2J" in shown.stdout
        assert "2100-01-01" in shown.stdout
        series = f'loopid_alerts{{area="\\"{name}",code="outside_limits",state="shelved"}} 1.0'
        assert series in http.get("/metrics").text


def test_a_backup_of_exports_has_the_alerts(tmp_path):
    with Server(tmp_path / "a", *NO_REVIEWS) as server, Client(server.url) as client:
        alarm(client, "one", "A")
        alert = client.acknowledge(client.alerts().alerts[0].id, note="kept")
        made = run("backup", tmp_path / "b" / "data", "--url", server.url, "--no-verify")
        assert made.returncode == 0
    with Server(tmp_path / "b", *NO_REVIEWS) as server, Client(server.url) as client:
        assert client.alerts().alerts == [alert]


def test_a_source_that_stops_is_one_alert_through_a_failover(tmp_path):
    names = [f"L{k:02}" for k in range(40)]

    def scan(loops):
        client.scan(loops, u=np.ones(len(loops)), y=np.ones(len(loops)))

    def heard_while(loops, count):
        return eventually(lambda: (loops and scan(loops), len(receiver.heard()) >= count)[1])

    flags = "--replicas", 1, "--partitions", 4, "--stale-after", 1, *NO_REVIEWS
    with Receiver() as receiver, Nats(tmp_path, 1) as nats:
        with (
            nodes(nats, 1, *flags, env=receiver.env, total=4) as [first],
            Client(first.url) as client,
        ):
            for name in names:
                client.create(name, {"sample_time": 0.01, "about": {"area": name[:2]}})
            scan(names)
            heard_while(names[30:], 1)
            [alert] = client.alerts().alerts
            assert (alert.code, alert.loops) == ("silent", names[:30])
            assert [len(client.alerts(area=area).alerts) for area in ("L2", "L3")] == [1, 0]
            alert = client.acknowledge(alert.id, note="The link is down")
            first.stop()
        with (
            nodes(nats, 2, *flags, env=receiver.env, total=4) as both,
            Client(both[0].url) as client,
        ):
            end = time.monotonic() + 2
            eventually(lambda: (scan(names[30:]), time.monotonic() > end)[1])
            assert client.alerts().alerts == [alert]
            heard_while(names, 2)
            assert [(kind, one["id"]) for kind, one in receiver.heard()] == [
                ("alert.opened", alert.id),
                ("alert.cleared", alert.id),
            ]
            assert not any("Traceback" in node.log for node in both)


def test_the_signature_is_that_of_the_reference_libraries():
    key = signing_key(
        Settings(webhook_secret="whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").webhook_secret
    )
    signed = signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


@pytest.mark.parametrize(
    "wrong",
    [
        {"webhook": "ftp://localhost/private"},
        {"webhook": "http://localhost:private/"},
        {"webhook": "http:///private"},
        {"webhook_secret": "whsec_private"},
    ],
)
def test_a_wrong_webhook_is_refused_and_not_repeated(wrong):
    with pytest.raises(ValidationError, match="expected") as refusal:
        Settings(**wrong)
    assert "private" not in str(refusal.value)
