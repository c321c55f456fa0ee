"""The MQTT connector through kills and cuts, against Mosquitto."""

import json
import random
import time

import pytest

from loopid_client import Client
from tests.support.broker import Mosquitto, bd_seq, metric, payload
from tests.support.connectors import (
    RECORD,
    SAMPLES,
    TAGS,
    Connector,
    assert_same_model,
    latest,
    plant_file,
)
from tests.support.server import NO_REVIEWS, Server, eventually

JSON = 'topics = ["p/#"]\npayload = "json"\nclient_id = "one"'


def file_for(folder, broker, keys=JSON, prefix="p", roles=("OP", "PV")):
    loops = "[[loops]]\n" + "".join(f'{TAGS[t]} = "{prefix}/{{loop}}/{t}"\n' for t in roles)
    source = f'[source]\nkind = "mqtt"\nurl = "{broker.url}"\n{keys}'
    return plant_file(folder, source, loops, top="sample_time = 1\nmax_wait = 1")


def message(tag, t, value):
    return f"p/{tag}", json.dumps({"timestamp": t, "value": value})


def subscribed(connector, times):
    eventually(lambda: connector.log.count("subscribed") >= times, 60)


def test_a_connector_killed_at_random_loses_nothing_whether_the_server_is_up_or_down(tmp_path):
    rng = random.Random(0)
    messages = [
        message(f"a/{tag}", RECORD["t"][k], RECORD[role][k])
        for k in range(SAMPLES)
        for tag, role in TAGS.items()
        if k == 0 or role != "sp" or RECORD[role][k] != RECORD[role][k - 1]
    ]
    cuts = [0, *sorted(rng.sample(range(len(messages)), 5)), len(messages)]
    with (
        Mosquitto(tmp_path / "broker", "max_queued_messages 0") as broker,
        Server(tmp_path / "server", *NO_REVIEWS) as server,
        Connector(file_for(tmp_path, broker, roles=TAGS), server.url) as connector,
        broker.client() as publisher,
    ):
        for turn in range(6):
            subscribed(connector, turn + 1)
            if turn == 2:
                server.kill()
            for sent in messages[cuts[turn] : cuts[turn + 1]]:
                publisher.publish(*sent, qos=1)
            # Some kills come while messages flow, and one after a checkpoint.
            time.sleep(2.5 if turn == 1 else rng.uniform(0, 0.2))
            connector.kill()
            connector.start()
        with Client(server.start().url) as client:
            assert_same_model(client, "a")


def test_a_stop_with_the_server_away_says_what_waits_and_a_steady_valve_survives(tmp_path):
    start = round(time.time()) - 100
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Server(tmp_path / "server", *NO_REVIEWS) as server,
        Connector(file_for(tmp_path, broker), server.url) as connector,
        Client(server.url) as client,
    ):
        subscribed(connector, 1)
        measured = [message("a/PV", start + k, k) for k in range(56)]
        broker.publish([message("a/OP", start, 40), *measured[:20]])
        eventually(lambda: latest(client, "a") == start + 19)
        server.kill()
        broker.publish(measured[20:40])
        eventually(lambda: "the server has not answered" in connector.log)
        connector.process.terminate()
        assert connector.process.wait(20) == 0
        assert "plant.toml.spool for the next start" in connector.log
        connector.start()
        server.start()
        broker.publish(measured[40:])
        eventually(lambda: latest(client, "a") == start + 55)
        assert client.model("a").samples == 56
        assert "are taken to be as they were" in connector.log


def test_what_a_kept_session_could_not_hold_is_a_gap(tmp_path, server, client, name):
    def rows(*seconds):
        return [message(f"{name}/{tag}", start + k, k) for k in seconds for tag in ("OP", "PV")]

    start = round(time.time()) - 60
    with (
        Mosquitto(tmp_path / "broker", "max_queued_messages 20") as broker,
        Connector(file_for(tmp_path, broker), server.url) as connector,
    ):
        subscribed(connector, 1)
        broker.publish(rows(*range(10)))
        eventually(lambda: latest(client, name) == start + 9)
        connector.process.terminate()
        connector.process.wait(20)
        broker.publish(rows(*range(10, 53)))
        subscribed(connector.start(), 2)
        eventually(lambda: latest(client, name) == start + 19)
        broker.publish(rows(*range(53, 60)))
        eventually(lambda: latest(client, name) == start + 59)
        assert client.model(name).samples == 27


def test_a_sparkplug_host_keeps_no_session(tmp_path, server, client, name):
    """Kept messages would be read by the aliases of a birth that they came before or after."""

    def birth(t, session, op, pv):
        tags = metric(f"{name}/OP", op, 1.0, 10), metric(f"{name}/PV", pv, 2.0, 10)
        return "spBv1.0/G/NBIRTH/N", payload(t, 0, bd_seq(session), *tags)

    keys = 'topics = ["spBv1.0/#"]\npayload = "sparkplug"\nclient_id = "one"'
    start = round(time.time()) - 9
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Connector(file_for(tmp_path, broker, keys, "G/N"), server.url) as connector,
    ):
        subscribed(connector, 1)
        broker.publish([birth(start, 0, 1, 2)])
        eventually(lambda: latest(client, name) == start)
        connector.kill()
        subscribed(connector.start(), 2)
        broker.publish([birth(start + 9, 1, 2, 1)])
        eventually(lambda: latest(client, name) == start + 9)
        assert "kept session" not in connector.log
        assert client.model(name).samples == 2


@pytest.mark.parametrize(("topic", "code"), [("p/a", 0), ("p/a/b/PV", 1)])
def test_a_check_shows_values_or_else_what_the_broker_sent(tmp_path, server, topic, code):
    with Mosquitto(tmp_path / "broker") as broker:
        body = {"timestamp": time.time() - 1800, "OP": 40.5, "PV": 7}
        broker.publish([(topic, json.dumps({"raw": 1} if code else body))], retain=True)
        done = Connector(
            file_for(tmp_path, broker, JSON + "\ncheck_wait = 0.5"), server.url
        ).check()
    assert done.returncode == code
    assert ("'p/a/b/PV/raw'" if code else "p/a/OP = 40.5 (30 min old)") in done.stdout + done.stderr
    assert not list(tmp_path.glob("*.spool*"))
