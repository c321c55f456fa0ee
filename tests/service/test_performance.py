"""A loop's performance and the plant's ranking, as a server gives them."""

import json
from functools import cache
from typing import Literal

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel, TypeAdapter
from websockets.sync.client import connect

from loopid import Event, InputError, Loop, rank_loops
from loopid.engine import codec
from loopid_client import Client, ServiceError
from tests.support.loops import operated
from tests.support.plants import loop_of, open_loop, part
from tests.support.processes import run
from tests.support.server import NO_REVIEWS, Server, eventually

VERDICTS = ("good", "manual", "valve")


class ReleasedEvent(BaseModel):
    """The codes that the first released client can read."""

    code: Literal["plant_changed", "trusted", "untrusted", "baseline_pinned", "baseline_cleared"]


@cache
def judged(verdict):
    """The library's loop, after its review."""
    loop = Loop()
    loop.update(**operated(verdict))
    loop.performance()
    return loop


def test_a_fresh_report_is_the_librarys_and_a_new_life_has_none(client, name):
    client.send(name, **operated("valve"))
    report, expected = client.performance(name, fresh=True), judged("valve").performance()
    assert (report.verdict, report.as_of) == ("valve", operated("valve")["t"][-1])
    assert report.valve.stiction.value == pytest.approx(expected.valve.stiction.value)
    [line] = client.loops(q=name).loops
    assert (line.verdict, line.priority) == ("valve", report.priority)
    assert (line.finding, line.stiction) == (report.reasons[0], report.valve.stiction.value)
    updates = client.subscribe(name)
    assert next(updates).performance == report
    updates.close()

    state = client.export_state(name)
    assert (client.reset(name).verdict, client.performance(name).valve) == ("unknown", None)
    client.import_state(name, state, replace=True)
    assert client.performance(name) == report
    client.create(name, {"sample_time": 7}, replace=True)
    assert client.plant(q=name).ranking[0].verdict == client.performance(name).verdict == "unknown"


@pytest.mark.awaits_review
def test_the_background_judges_unasked_and_an_outdated_verdict_is_not_served(client, name):
    record = operated("good")
    client.send(name, **record)
    eventually(lambda: client.loops(q=name, verdict="good").loops)
    t = record["t"] + (record["t"][-1] + record["t"][1] - 2 * record["t"][0])
    client.send(name, t=t, u=np.full(len(t), 50.0), y=record["y"], sp=record["sp"], auto=False)
    assert client.performance(name).as_of == t[-1]


def test_the_list_and_the_plant_rank_loops_of_every_partition(client, name):
    reports = {}
    for number in range(9):
        loop = judged(VERDICTS[number % 3])
        client.import_state(f"{name} {number}", loop.export_state())
        reports[f"{name} {number}"] = loop.performance()
    assert client.plant(q=name.upper(), fresh=True) == rank_loops(reports)

    urgent = sorted(reports, key=lambda loop_id: -reports[loop_id].priority)
    page = client.loops(q=name, sort="priority", offset=2, limit=5)
    assert (page.total, [line.id for line in page.loops]) == (9, urgent[2:7])
    page = client.loops(q=name, verdict="valve", offset=1)
    assert (page.total, [line.id for line in page.loops]) == (3, [f"{name} 5", f"{name} 8"])


def test_the_list_is_sorted_filtered_and_counted_across_partitions(client, name):
    for number, verdict in ((101, "good"), (2, "valve"), (30, "sensor")):
        client.import_state(f"{name}-{number}", judged(verdict).export_state())
    client.create(f"{name}-4", {"labels": {"tags": {"y": f"TT{name}"}}, "about": {"area": name}})
    client.send(f"{name}-4", **open_loop(n=600))
    client.plant(q=name, fresh=True)

    def numbers(q=name, **options):
        return [int(line.id.split("-")[-1]) for line in client.loops(q=q, **options).loops]

    assert numbers() == [101, 2, 30, 4]
    assert numbers(sort="name", reverse=True, offset=1) == [30, 4, 2]
    assert numbers(sort="verdict") == [30, 2, 4, 101]
    assert numbers(sort="gain")[0] == numbers(sort="gain", reverse=True)[0] == 4  # the usable one
    assert numbers(show="test") == numbers(q=f" tt{name} ") == [4]
    page = client.loops(limit=1, tally=True)
    assert page.tally["all"] >= page.tally["test"] + page.tally["valve"] >= 2
    assert name in page.areas


def test_a_retuning_reaches_only_those_who_ask(server, client, http, name):
    loop = loop_of(open_loop())
    [trusted] = loop.events()
    spec, row, attachments = codec.decode(loop.export_state())
    retuned = Event(id=2, code="retuned", message="Kc went from 1 to 2.", t=9, noticed_at=20)
    found = codec.read_findings(attachments[codec.FINDINGS])
    found = found.model_copy(update={"events": [trusted, retuned]})
    attachments[codec.FINDINGS] = found.model_dump_json().encode()
    client.import_state(name, codec.encode(spec, row, attachments))
    client.pin_baseline(name)

    with connect(f"ws://127.0.0.1:{server.port}/v1/subscribe?loop={name}", proxy=None) as socket:
        sent = [json.loads(socket.recv(30))["events"]]
    sent += [http.get(f"/v1/loops/{name}/events{query}").json() for query in ("", "?fresh=true")]
    for events in sent:
        codes = [event.code for event in TypeAdapter(list[ReleasedEvent]).validate_python(events)]
        assert codes == ["trusted", "baseline_pinned"]
    assert client.events(name, after=1, retunings=True)[0] == retuned


def test_signals_are_the_latest_samples_as_they_came(client, name):
    client.create(name, {"sample_time": 2, "inputs": ["valve", "feed"], "screen_outliers": False})
    assert client.signals(name).u == {"valve": [], "feed": []}
    client.send(name, t=np.arange(0, 20, 2), u={"valve": [1] * 10, "feed": [5] * 10}, y=[9] * 10)
    u = {"valve": [2, 3, 4], "feed": [6, 7, 8]}
    client.send(name, t=[20, 22, 26], u=u, y=[8, None, 6], sp=7, auto=[True, False, True])
    assert client.signals(name, points=4).model_dump() == {
        "t": [20, 22, 24, 26],
        "u": {"valve": [2, 3, None, 4], "feed": [6, 7, None, 8]},
        "y": [8, None, None, 6],
        "sp": [7, 7, None, 7],
        "auto": [True, False, None, True],
    }
    with pytest.raises(ServiceError, match="points"):
        client.signals(name, points=1)


def test_signals_break_where_history_is_missing():
    loop, record = Loop({"sample_time": 1.0}), part(open_loop(), 0, 10)
    for start in (0, 5000):
        loop.update(t=start + np.arange(10), u=record["u"], y=record["y"])
    signals = loop.signals(points=12)
    assert signals.t[:3] == [9, 2504.5, 5000]
    assert signals.y[:3] == pytest.approx([record["y"][-1], None, record["y"][0]])
    with pytest.raises(InputError, match="points"):
        loop.signals(points=0)


def test_a_verdict_outlasts_a_kill_and_leads_a_plant_too_large_to_compare(tmp_path):
    flags = *NO_REVIEWS, "--loop-metrics"
    with Server(tmp_path, *flags) as server, Client(server.url) as client:
        client.send("sticky", **operated("valve"))
        assert client.loops().loops[0].performance_as_of is None
        report = client.performance("sticky")
        server.kill()
        server.start()
        [line] = client.loops().loops
        assert (line.verdict, line.priority) == ("valve", report.priority)

        with server.http() as http:
            families = text_string_to_metric_families(http.get("/metrics").text)
        series = {(s.name, s.labels.get("verdict")): s.value for f in families for s in f.samples}
        assert series["loopid_loops_by_verdict", "good"] == 0
        assert series["loopid_loops_by_verdict", "valve"] == 1
        assert series["loopid_loop_verdict", "valve"] == 1
        assert series["loopid_loop_stiction", None] == report.valve.stiction.value

        idle = [f"idle {number}" for number in range(2000)]
        client.scan(idle, t=0, u=np.zeros(2000), y=np.zeros(2000))
        plant = client.plant()
        assert (plant.total, len(plant.ranking), plant.ranking[0].id) == (2001, 2000, "sticky")
        first = run("status", "--url", server.url).stdout.splitlines()[1].split()
        assert first[:3] == ["sticky", "valve", f"{report.priority:.0f}"]
        # Its model is a guess, which a table and a chart would show without that grade.
        assert (line.usable, line.gain is None) == (False, False)
        assert ("loopid_loop_gain", None) not in series
        assert f"{line.gain:.3g}" not in first
