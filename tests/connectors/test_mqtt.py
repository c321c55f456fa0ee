"""The MQTT connector against a real broker."""

import asyncio
import json
import subprocess
from contextlib import aclosing

import numpy as np
import pytest

from loopid import InputError, LoopSummary
from loopid_client import Client
from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.mqtt import Results, ResultsConfig, Source, SourceConfig
from loopid_tags.mapping import Plant
from tests.support.broker import Broker, bd_seq, field, metric, payload
from tests.support.connectors import (
    RECORD,
    SAMPLES,
    START,
    TAGS,
    Connector,
    assert_same_model,
    latest,
    plant_file,
)
from tests.support.server import NO_REVIEWS, Server, eventually

HALF = SAMPLES // 2
PLANT = Plant(sample_time=1, loops=[{"id": "a", "u": "p/OP", "y": "p/PV"}])


@pytest.fixture
def broker(tmp_path):
    # NATS sends an unacknowledged message again only after this wait, 30 s by default.
    with Broker(tmp_path / "broker", 'ack_wait: "1s"') as running:
        yield running


def file_for(folder, broker, prefix, keys):
    loops = "[[loops]]\n" + "".join(f'{r} = "{prefix}/{{loop}}/{t}"\n' for t, r in TAGS.items())
    return plant_file(folder, f'[source]\nkind = "mqtt"\nurl = "{broker.url}"\n{keys}', loops)


def source_of(url, **keys):
    config = SourceConfig(kind="mqtt", url=url, topics=["p/#"], payload="plain", **keys)
    return Source(config, PLANT)


def changes(k):
    """Reported by exception."""
    return {
        tag: float(RECORD[role][k])
        for tag, role in TAGS.items()
        if k in (0, SAMPLES - 1) or role != "sp" or RECORD[role][k] != RECORD[role][k - 1]
    }


def test_json_gives_the_librarys_model_though_the_broker_is_killed(
    tmp_path, broker, server, client, name
):
    def messages(start, stop):
        rows = ({"timestamp": (START + k) * 1000, **changes(k)} for k in range(start, stop))
        return [(f"plant/{name}", json.dumps(row)) for row in rows]

    keys = 'topics = ["plant/#"]\npayload = "json"\nclient_id = "one"\n'
    results = f'[[results]]\nkind = "mqtt"\nurl = "{broker.url}"\nevery = 0.5'
    with Connector(file_for(tmp_path, broker, "plant", keys + results), server.url) as connector:
        eventually(lambda: "subscribed" in connector.log, 60)
        broker.publish([(f"plant/{name}", "{")] * 3 + messages(0, HALF - 50))
        eventually(lambda: latest(client, name) > START + HALF - 60)
        broker.kill()
        broker.start().publish(messages(HALF - 53, SAMPLES))
        assert_same_model(client, name)
        with broker.client("loopid/#") as listener:
            assert json.loads(eventually(lambda: listener.heard)[0].payload)["loop"] == name
        assert connector.log.count("malformed") <= 2


def test_sparkplug_gives_the_librarys_model_though_the_service_is_killed(tmp_path, broker):
    aliases = {tag: alias for alias, tag in enumerate(TAGS)}

    def data(k):
        metrics = (metric(alias=aliases[tag], value=value) for tag, value in changes(k).items())
        return "spBv1.0/G/DDATA/N/D", payload(START + k, (k + 1) % 256, *metrics)

    first = [metric(f"TIC/{tag}", aliases[tag], value, 10) for tag, value in changes(0).items()]
    births = [
        ("spBv1.0/G/NBIRTH/N", payload(START, 0, bd_seq(0))),
        ("spBv1.0/G/DBIRTH/N/D", payload(START, 1, *first)),
    ]
    file = file_for(tmp_path, broker, "G/N/D", 'topics = ["spBv1.0/G/#"]\npayload = "sparkplug"')
    with (
        Server(tmp_path / "server", *NO_REVIEWS) as server,
        broker.client("spBv1.0/G/NCMD/#") as node,
        Connector(file, server.url),
    ):
        command = eventually(lambda: node.heard, 60)[0].payload
        assert field(1, "Node Control/Rebirth") in command
        assert command.endswith(field(4, 11) + field(14, 1))
        broker.publish([*births, *map(data, range(1, HALF))])
        with Client(server.url) as client:
            eventually(lambda: latest(client, "TIC") > START + HALF - 10)
        server.kill()
        broker.publish(map(data, range(HALF, SAMPLES)))
        with Client(server.start().url) as client:
            assert_same_model(client, "TIC")
        assert len(node.heard) == 1


def test_check_names_a_missing_tag(tmp_path, broker, server):
    broker.publish([("p/PV", "1")], retain=True)
    source = f'[source]\nkind = "mqtt"\nurl = "{broker.url}"\ntopics = ["p/#"]\npayload = "plain"'
    loops = '[[loops]]\nid = "a"\nu = "p/OP"\ny = "p/PV"'
    done = Connector(plant_file(tmp_path, f"{source}\ncheck_wait = 0.5", loops), server.url).check()
    assert done.returncode == 1
    assert "tag p/OP: nothing was published" in done.stdout
    assert "tag p/PV" not in done.stdout


def test_nothing_is_sent_to_a_node_when_rebirth_requests_are_off(broker):
    plant = Plant(loops=[{"id": "a", "u": "G/N/OP", "y": "G/N/PV"}])
    keys = {"topics": ["spBv1.0/#"], "request_rebirth": False, "check_wait": 0.2}
    config = SourceConfig(kind="mqtt", url=broker.url, payload="sparkplug", **keys)
    with broker.client("spBv1.0/#") as node:
        asyncio.run(Source(config, plant).check())
        assert node.heard == []


def test_a_full_queue_is_reported_and_leaves_the_rest_with_the_broker(broker):
    source, seen = source_of(broker.url, client_id="one", max_queued=20), set()

    async def take():
        async with aclosing(source.batches(0)) as batches:
            async for batch in batches:
                if not seen:
                    assert broker.is_connected("one")
                    broker.publish([("p/OP", str(k)) for k in range(30)])
                    # Delivery comes after the publisher's acknowledgement. Take none until then.
                    eventually(lambda: not broker.is_connected("one"))
                    seen.add(0)
                seen.update(value for series in batch.events for value in series.value)
                if len(seen) == 30:
                    return

    with pytest.raises(OutageError, match="max_queued"):
        asyncio.run(asyncio.wait_for(take(), 20))
    source = source_of(broker.url, client_id="one")  # the rest may all come at once
    asyncio.run(asyncio.wait_for(take(), 20))
    assert seen == set(range(30))


def test_tls_and_the_login_are_checked(tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    settings = "tls {cert_file: cert.pem, key_file: key.pem}\nauthorization {user: a, password: b}"
    login = {"username": "a", "password_env": "PASSWORD", "check_wait": 0.1}
    with Broker(tmp_path, settings) as broker:
        url, trust = broker.url.replace("mqtt", "mqtts"), {"ca_file": tmp_path / "cert.pem"}
        monkeypatch.setenv("PASSWORD", "b")
        assert asyncio.run(source_of(url, **login, **trust).check()).keys() == {"p/OP", "p/PV"}
        with pytest.raises(OutageError, match="certificate"):
            asyncio.run(source_of(url, **login).check())
        monkeypatch.setenv("PASSWORD", "wrong")
        with pytest.raises(InputError, match="refused the login"):
            asyncio.run(source_of(url, **login, **trust).check())


def test_a_check_of_results_needs_the_broker(tmp_path):
    with Broker(tmp_path) as broker:
        results = Results(ResultsConfig(kind="mqtt", url=broker.url), PLANT)
        assert asyncio.run(results.check(["a"])) == []
    with pytest.raises(OutageError, match="cannot connect"):
        asyncio.run(results.check(["a"]))


def test_results_are_retained_and_an_id_stays_one_level_of_text(broker):
    loops = [
        LoopSummary(id="007", trusted=True, gain=2),
        LoopSummary(id="a/+/#", usable=True, gain=3),
    ]
    asyncio.run(Results(ResultsConfig(kind="mqtt", url=broker.url), PLANT).write(loops))
    with broker.client("loopid/+") as listener:
        eventually(lambda: len(listener.heard) == 2)
    found = {message.topic: json.loads(message.payload) for message in listener.heard}
    common = {"as_of": None, "health": "warming_up"}
    assert found == {
        "loopid/007": {"loop": "007", "gain": 2, "trusted": True, "usable": True, **common},
        "loopid/a%2F%2B%2F%23": {"loop": "a/+/#", "trusted": False, "usable": True, **common},
    }


def test_a_regression_s_theta_is_written_back_unless_that_is_turned_off(
    tmp_path, broker, server, name
):
    spec = '{ model = { kind = "regression", terms = [{ h = "log" }] } }'
    loops = f'[[loops]]\nid = "{name}"\nu = {{ h = "tank/h" }}\ny = "tank/y"\nspec = {spec}\n'
    peer = f'kind = "mqtt"\nurl = "{broker.url}"\n'
    tables = f'[source]\n{peer}topics = ["tank"]\npayload = "json"\n'
    tables += f"[[results]]\n{peer}every = 0.3\n"
    tables += f'[[results]]\n{peer}every = 0.3\ntopic_prefix = "bare"\ntheta = false\n'
    rng = np.random.default_rng(0)
    levels = rng.uniform(1, 9, 200)
    outputs = 3 * np.log(levels) + 7 + rng.normal(0, 0.01, 200)
    rows = [
        json.dumps({"timestamp": (START + k) * 1000, "h": h, "y": y})
        for k, (h, y) in enumerate(zip(levels, outputs, strict=True))
    ]

    def await_result(prefix):
        def is_whole():
            return listener.heard and (newest()["as_of"] or 0) > START + 190

        def newest():
            return json.loads(listener.heard[-1].payload)

        with broker.client(f"{prefix}/{name}") as listener:
            eventually(is_whole, 60)
            return newest()

    with Connector(plant_file(tmp_path, tables, loops), server.url) as connector:
        eventually(lambda: "subscribed" in connector.log, 60)
        broker.publish([("tank", row) for row in rows])
        whole, bare = await_result("loopid"), await_result("bare")
    assert whole["theta"] == pytest.approx({"log(h)": 3, "offset": 7}, abs=0.01)
    assert whole["std"].keys() == whole["theta"].keys()
    assert all(0 < std < 0.01 for std in whole["std"].values())
    assert not {"theta", "std"} & bare.keys()
