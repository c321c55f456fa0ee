"""The PI connector, against a stand-in for the PI Web API."""

import asyncio
import time
from contextlib import aclosing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from loopid import Estimates, InputError, LoopSummary
from loopid_client import Client
from loopid_client.connectors import runner
from loopid_client.connectors.interface import OutageError, Parameter, known_parameters
from loopid_client.connectors.pi import session
from loopid_tags.aligner import Aligner
from loopid_tags.backoff import Backoff
from loopid_tags.mapping import Plant
from loopid_tags.series import Silence
from tests.support import pi as api
from tests.support.connectors import RECORD, TAGS, Connector, assert_same_model, latest, plant_file
from tests.support.server import Server, eventually

T0 = 1_700_000_000
ENV = {"PI_PASSWORD": api.PASSWORD}
PATTERN = {"u": "{loop}.OP", "y": "{loop}.PV", "sp": "{loop}.SP"}
GOOD = LoopSummary(id="A", trusted=True, status="good", gain=2, lag=20, dead_time=6)


@pytest.fixture
def pi(monkeypatch):
    monkeypatch.setenv("PI_PASSWORD", api.PASSWORD)
    stand_in = api.StandIn().start()
    yield stand_in
    stand_in.kill()


def plant_of(pi, loop=PATTERN, **keys):
    return Plant(sample_time=1, loops=[loop], source=pi.keys | keys)


def read(plant, windows=1, between=lambda: None):
    async def batches():
        found = []
        async with aclosing(runner.open_source(plant)[0].batches(T0)) as source:
            while len(found) < windows:
                found.append(await anext(source))
                between()
        return found

    return asyncio.run(asyncio.wait_for(batches(), 60))


def events(plant):
    return {series.tag: series for series in read(plant)[0].events}


def column(plant, batches, name):
    aligner, parts = Aligner(plant), []
    for batch in batches:
        aligner.add(batch.events)
        parts += [drained.fields[name] for drained in aligner.drain(complete=batch.complete)]
    return np.concatenate(parts)


def results_of(pi, loop=PATTERN, **points):
    return runner.open_results(Plant(loops=[loop], results=[pi.keys | points]))[0][0]


def test_truncated_pages_lose_and_repeat_nothing_even_within_one_instant(pi):
    t = T0 + np.sort(np.r_[np.arange(30), [0] * 7, [11] * 13, [20] * 6])
    pi.add("A.PV", t, range(len(t)))
    found = events(plant_of(pi, page_size=4, window=20))["A.PV"]
    assert_array_equal(found.t, t[t <= T0 + 21])
    assert_array_equal(found.value, np.flatnonzero(t <= T0 + 21))


def test_a_line_is_drawn_to_events_beyond_the_window_unless_the_point_steps(pi):
    for tag, step in (("A.OP", True), ("A.PV", False)):
        pi.add(tag, [T0, T0 + 100], [0, 100], step=step)
    plant = plant_of(pi, window=10)
    batches = read(plant, 3)
    assert column(plant, batches, "y") == pytest.approx(np.arange(30))
    assert not any(series.interpolate for series in batches[0].events if series.tag == "A.OP")


def test_bad_values_are_missing_and_digital_states_are_read_by_name(pi):
    bad = [api.IO_TIMEOUT, {"Value": 5, "Good": False}, api.FAILED_VALUE]
    states = [api.state("Auto", 0), api.state("Manual", 1), api.state("Program", 4)]
    pi.add("A.PV", T0 + np.arange(7), [7, *bad, *states])
    assert_array_equal(events(plant_of(pi))["A.PV"].value, [7, np.nan, np.nan, np.nan, 1, 0, 4])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"auto_values": [16, 32]}, [1, 1, 0, 0]),
        ({"auto_values": [32]}, [0, 1, 0, 0]),
        ({}, [1, 1, 0, 0]),
    ],
)
def test_modes_are_automatic_as_configured_or_else_by_name(pi, keys, expected):
    states = [("AUTO", 16), ("CAS", 32), ("MAN", 8), ("Manual Lock", 3)]
    pi.add("A.MODE", T0 + np.arange(4), [api.state(*state) for state in states])
    for tag in TAGS:
        pi.add(f"A.{tag}", T0 + np.arange(5), range(5))
    plant = plant_of(pi, PATTERN | {"mode": "{loop}.MODE"} | keys, window=4)
    assert_array_equal(column(plant, read(plant), "auto"), expected)


@pytest.mark.parametrize("spacing", [1, 100])
def test_an_unreadable_point_is_missing_only_while_that_lasts(pi, caplog, spacing):
    for tag in TAGS:
        pi.add(f"A.{tag}", T0 - 1 + spacing * np.arange(40), [5] * 40)
    changes = iter([{"A.SP"}, set(), set()])
    plant = plant_of(pi, window=10)
    batches = read(plant, 3, lambda: setattr(pi, "unreadable", next(changes)))
    assert_array_equal(column(plant, batches, "sp"), [5] * 11 + [np.nan] * 10 + [5] * 10)
    assert "'A.SP' counts as missing" in caplog.text


def test_what_an_interface_had_buffered_is_read_when_it_comes(pi):
    lengths = iter([5, 40, 40])
    pi.add("A.PV", T0 + np.arange(5), range(5))

    def deliver():
        count = next(lengths)
        pi.add("A.PV", T0 + np.arange(count), range(count))

    batches = read(plant_of(pi, window=10), 3, deliver)
    assert {value for batch in batches for value in batch.events[0].value} >= set(range(30))
    assert {batch.silence for batch in batches} == {Silence.PROVISIONAL}


def test_a_busy_server_is_retried_and_one_that_stays_so_is_an_outage(pi, monkeypatch):
    monkeypatch.setattr(session, "BACKOFF", Backoff(first=0.01, longest=0.01, max_tries=4))
    pi.add("A.PV", [T0], [3])
    pi.faults = [api.RATE_LIMIT, api.UNAVAILABLE, api.BROKEN_OFF]
    assert_array_equal(events(plant_of(pi))["A.PV"].value, [3])
    pi.faults = [api.RATE_LIMIT] * 4
    with pytest.raises(OutageError, match="429: Rate limit"):
        read(plant_of(pi))


def test_thousands_of_tags_take_few_requests(pi):
    for number in range(1100):
        pi.add(f"L{number}.OP", [T0], [1])
        pi.add(f"L{number}.PV", [T0], [2])
    pi.add("L0.OTHER")
    assert len(events(plant_of(pi))) == 2200
    assert pi.requests < 120
    assert pi.cache_refreshes == 0


def test_a_bearer_token_logs_in(pi, monkeypatch):
    monkeypatch.setenv("PI_TOKEN", api.TOKEN + "\n")
    pi.add("A.PV", [T0], [3])
    assert events(plant_of(pi, username=None, password_env=None, token_env="PI_TOKEN"))


def test_refused_credentials_are_neither_retried_nor_shown(pi, monkeypatch):
    monkeypatch.setenv("PI_PASSWORD", "mistyped")
    with pytest.raises(InputError, match=r"credentials.*401") as refusal:
        read(plant_of(pi))
    assert pi.requests == 1
    assert "mistyped" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data_server": "OTHER"}, "data_server"),
        ({"password_env": None}, "together"),
        ({"token_env": "PI_PASSWORD"}, "not both"),
        ({"ca_file": "absent.pem"}, "ca_file"),
    ],
)
def test_a_mistake_in_the_source_is_named(pi, keys, message):
    with pytest.raises(InputError, match=message):
        read(plant_of(pi, **keys))


@pytest.mark.parametrize(
    ("loop", "point", "message"),
    [
        (PATTERN, "{loop}.SP", "never writes to a controller"),
        (PATTERN, "{loop}.op", "never writes to a controller"),
        ({"id": "A", "u": "A.OP", "y": "A.PV"}, "{loop}.op", "never writes to a controller"),
        (PATTERN, "GAIN", "several loops"),
    ],
)
def test_results_to_a_tag_that_is_read_or_shared_are_refused(pi, loop, point, message):
    with pytest.raises(InputError, match=message):
        results_of(pi, loop, gain=point)


def test_a_loop_whose_id_makes_a_result_point_a_read_tag_is_not_written(pi, caplog):
    pi.add("FEED.K")
    results = results_of(pi, PATTERN | {"sp": "FEED.K"}, gain="{loop}.K")
    asyncio.run(results.write([GOOD.model_copy(update={"id": "feed"})]))
    assert not pi.written
    assert "never writes to a controller" in caplog.text


def test_a_point_that_fails_is_logged_once_and_the_rest_are_written(pi, caplog):
    for tag in ("A.K", "A.T", "A.OK"):
        pi.add(tag)
    pi.read_only = {"A.T"}
    points = {"gain": "K", "lag": "T", "dead_time": "L", "trusted": "OK"}
    results = results_of(pi, **{key: "{loop}." + end for key, end in points.items()})
    for _ in range(2):
        asyncio.run(results.write([GOOD]))
    assert pi.written == {"A.K": 2, "A.OK": 1}
    assert caplog.text.count("'A.T' was not written: 403 No write access") == 1
    assert caplog.text.count("'A.L' was not written: not found") == 1


def test_a_verdict_and_its_indices_go_to_the_points_that_are_named(pi):
    points = {name: "{loop}." + name.upper() for name in ("verdict", "priority", "stiction")}
    for name in points:
        pi.add(f"A.{name.upper()}")
    sticky = LoopSummary(id="A", verdict="valve", priority=70, stiction=2.5, harris_index=0.1)
    asyncio.run(results_of(pi, **points).write([sticky]))
    assert pi.written == {"A.VERDICT": "valve", "A.PRIORITY": 70, "A.STICTION": 2.5}


def test_check_names_a_missing_tag(pi, server, tmp_path):
    pi.add("A.OP")
    pi.add("a.pv")
    loops = '[[loops]]\nid = "A"\nu = "A.OP"\ny = "A.PV"\nsp = "A.SETPOINT"'
    file = plant_file(tmp_path, pi.table("[source]"), loops)
    checked = Connector(file, server.url, ENV).check()
    assert checked.returncode == 1
    assert "2 tags make 1 loops" in checked.stdout
    assert "tag A.SETPOINT: not found" in checked.stdout


def test_theta_goes_to_the_points_that_are_named_once_it_is_known(pi, caplog):
    for tag in ("A.B1", "A.B1_STD", "B.B1", "B.B1_STD"):
        pi.add(tag)
    theta = {"b1[steam]": "{loop}.B1", "b1[stem]": "{loop}.TYPO"}
    results = results_of(pi, theta=theta, std={"b1[steam]": "{loop}.B1_STD"})
    found = Estimates.model_construct(
        loops=["A", "B", "set aside"],
        names=[["a1", "b1[steam]"], ["b1[steam]"], None],
        theta=[[-0.9, 0.2], [0.0], None],
        std=[[0.01, 0.03], [None], None],
    )
    for _ in range(2):
        asyncio.run(results.write([GOOD, LoopSummary(id="B")], known_parameters(found)))
    assert pi.written == {"A.B1": 0.2, "A.B1_STD": 0.03}
    assert caplog.text.count("no loop has a parameter") == 1
    assert "'b1[stem]' yet, only 'a1', 'b1[steam]'" in caplog.text


def test_theta_is_never_written_to_a_tag_that_is_read_or_shared(pi):
    with pytest.raises(InputError, match=r"theta\.u.*never writes to a controller"):
        results_of(pi, theta={"u": "{loop}.OP"})
    with pytest.raises(InputError, match="a point of its own"):
        results_of(pi, theta={"u": "{loop}.K"}, std={"u": "{loop}.k"})


def test_only_the_loops_that_have_a_parameter_need_its_point(pi, caplog):
    pi.add("A.UA")
    results = results_of(pi, theta={"dT": "{loop}.UA"}, std={"dT": "{loop}.UA_STD"})
    faults = asyncio.run(results.check(["A", "B"]))
    assert faults == ["point A.UA_STD: not found", "point B.UA_STD: not found"]
    parameters = {"A": {"dT": Parameter(45.0, 0.1)}, "B": {"b1": Parameter(1.0, 0.1)}}
    asyncio.run(results.write([GOOD, LoopSummary(id="B")], parameters))
    assert pi.written == {"A.UA": 45}
    assert "B.UA" not in caplog.text


def test_check_names_a_missing_result_point_and_writes_nothing(pi, server, tmp_path):
    for tag in ("A.OP", "A.PV", "A.K"):
        pi.add(tag)
    results = pi.table("[[results]]", gain="{loop}.K", lag="{loop}.T")
    file = plant_file(tmp_path, pi.table("[source]") + results)
    checked = Connector(file, server.url, ENV).check()
    assert checked.returncode == 1
    assert "results to pi: point A.T: not found" in checked.stdout
    assert "A.K" not in checked.stdout
    assert not pi.written


def test_a_refused_login_for_results_does_not_stop_the_samples(pi, server, client, name, tmp_path):
    t = RECORD["t"] - RECORD["t"][0] + int(time.time()) - 2000
    for tag, role in TAGS.items():
        pi.add(f"{name}.{tag}", t, RECORD[role])
    tables = pi.table("[source]", backfill=2500, poll_every=0.1, delay=5)
    tables += pi.table("[[results]]", every=0.3, health="{loop}.K", password_env="EXPIRED")
    pi.clock = t[400]
    with Connector(plant_file(tmp_path, tables), server.url, ENV | {"EXPIRED": "x"}) as connector:
        eventually(lambda: "refused them (401)" in connector.log)
        pi.clock = t[800]
        eventually(lambda: latest(client, name) >= t[790])
        assert connector.log.count("(401)") == 1
        assert "results to pi: results credentials" in connector.check().stdout


def test_the_model_is_the_librarys_through_kills_of_either_end_and_results_arrive(pi, tmp_path):
    t = RECORD["t"] - RECORD["t"][0] + int(time.time()) - 2000
    for tag, name in TAGS.items():
        pi.add(f"A.{tag}", t, RECORD[name], step=tag != "PV")
    for tag in ("A.GAIN", "A.HEALTH", "A.TRUSTED", "A.USABLE"):
        pi.add(tag)
    points = {name: "{loop}." + name.upper() for name in ("gain", "health", "trusted", "usable")}
    tables = pi.table("[source]", backfill=2500, poll_every=0.1, delay=5, window=250, page_size=64)
    file = plant_file(tmp_path, tables + pi.table("[[results]]", every=0.3, **points))
    pi.clock, pi.faults = t[400], [api.RATE_LIMIT, api.BROKEN_OFF]
    with (
        Server(tmp_path / "server") as server,
        Client(server.url) as client,
        Connector(file, server.url, ENV) as connector,
    ):
        eventually(lambda: latest(client, "A") >= t[390])
        pi.kill()
        eventually(lambda: "the source: no answer" in connector.log)
        pi.clock = t[800]
        pi.start()
        eventually(lambda: latest(client, "A") >= t[790])
        server.kill()
        pi.clock = t[-1] + 6
        server.start()
        assert_same_model(client, "A", RECORD | {"t": t})
        eventually(lambda: pi.written.get("A.GAIN") == pytest.approx(2, rel=0.15))
        assert pi.written["A.TRUSTED"] == pi.written["A.USABLE"] == 1
        assert isinstance(pi.written["A.HEALTH"], str)
        assert api.PASSWORD not in connector.log
