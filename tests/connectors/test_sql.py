"""The SQL source, against SQLite."""

import asyncio
import sqlite3
import threading
import time
import tomllib
from contextlib import aclosing, closing
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from sqlalchemy import Engine, event, exc

from loopid import InputError
from loopid_client import Client
from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.runner import open_source
from loopid_client.connectors.sql import SourceConfig, database, dialects
from loopid_client.connectors.sql import source as polling
from loopid_client.connectors.sql.config import parameters
from loopid_tags.aligner import Aligner
from loopid_tags.mapping import Plant
from tests.support.connectors import (
    PATTERN,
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

QUERY = "SELECT * FROM history WHERE time > :start AND time <= :end"
OSLO = ZoneInfo("Europe/Oslo")


def store(path, rows, columns="time, tag, value, quality"):
    with closing(sqlite3.connect(path)) as file, file:
        file.execute(f"CREATE TABLE IF NOT EXISTS history ({columns})")
        file.executemany(f"INSERT INTO history VALUES ({','.join('?' * len(rows[0]))})", rows)
    return path


def recorded(start, stop):
    return [
        (RECORD["t"][k], f"FIC.{tag}", RECORD[role][k], 192)
        for k in range(start, stop)
        for tag, role in TAGS.items()
    ]


def table(path):
    return f"""[source]
kind = "sql"
url = "sqlite:///{path}?timeout=0.5"
query = "{QUERY}"
time_format = "epoch_s"
poll_interval = 0.1
backfill = {time.time() - START + 100}
"""


def source(path, **keys):
    fields = tomllib.loads(PATTERN + table(path))
    fields["source"] |= keys
    return open_source(Plant.model_validate({"sample_time": 1, **fields}))[0]


def events(opened, since, until):
    """Each tag's values by time, once the source has got that far."""

    async def gather():
        found = {}
        async with asyncio.timeout(20), aclosing(opened.batches(since)) as batches:
            async for batch in batches:
                for tag, t, value, _ in batch.events:
                    found.setdefault(tag, {}).update(zip(t, value, strict=True))
                if batch.complete >= until:
                    break
        return found

    return asyncio.run(gather())


def test_after_a_rewind_the_next_start_sends_the_corrected_rows(tmp_path, server, client, name):
    rows = [(t, tag.replace("FIC", name), *rest) for t, tag, *rest in recorded(0, 800)]
    file = plant_file(tmp_path, table(store(tmp_path / "plant.db", rows)))
    wrong = {signal: values[:800].copy() for signal, values in RECORD.items()}
    wrong["y"][400:] *= 10
    client.create(name, {"sample_time": 1.0})
    client.send(name, **wrong)
    client.rewind(name, START + 399)
    with Connector(file, server.url):
        eventually(lambda: latest(client, name) == START + 799, 60)
    assert client.signals(name).y == pytest.approx(RECORD["y"][:800])


def test_the_model_is_the_librarys_through_an_outage_of_each_end(tmp_path):
    path, away = store(tmp_path / "plant.db", recorded(0, 400)), tmp_path / "away.db"
    file = plant_file(tmp_path, table(path))
    with (
        Server(tmp_path / "server", *NO_REVIEWS) as server,
        Connector(file, server.url) as connector,
    ):
        with Client(server.url) as client:
            eventually(lambda: latest(client, "FIC") == START + 399, 60)
        with closing(sqlite3.connect(path)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
            eventually(lambda: "locked; trying again" in connector.log)
        server.kill()
        store(path, recorded(400, 800))
        server.start()
        with Client(server.url) as client:
            eventually(lambda: latest(client, "FIC") == START + 799, 60)
            connector.kill()
            store(path.rename(away), recorded(800, SAMPLES))
            connector.start()
            eventually(lambda: "unable to open" in connector.log)
            away.rename(path)
            assert_same_model(client, "FIC")


def test_a_collectors_outage_is_a_gap_even_where_reading_resumes(tmp_path):
    opened = source(store(tmp_path / "a.db", recorded(0, 20) + recorded(50, 60)))
    aligner = Aligner(Plant(sample_time=1, **tomllib.loads(PATTERN)), lambda _: START + 19)

    async def times():
        found = []
        async with asyncio.timeout(20), aclosing(opened.batches(START + 19)) as batches:
            while START + 59 not in found:
                batch = await anext(batches)
                aligner.add(batch.events)
                for _, fields in aligner.drain(complete=batch.complete, silence=batch.silence):
                    found += fields["t"].tolist()
        return found

    assert asyncio.run(times()) == [START + k for k in range(50, 60)]


def test_check_names_a_missing_tag(tmp_path, server):
    loops = '[[loops]]\nid = "a"\nu = "FIC.OP"\ny = "FIC.PV"\nsp = "FIC.SV"'
    file = plant_file(tmp_path, table(store(tmp_path / "plant.db", recorded(0, 5))), loops)
    done = Connector(file, server.url).check()
    assert done.returncode == 1
    assert "tag FIC.SV: not found" in done.stdout
    assert "tag FIC.PV" not in done.stdout


@pytest.mark.parametrize(
    ("form", "spell"),
    [
        ("epoch_ms", lambda t: int(1000 * t)),
        ("datetime", lambda t: f"{datetime.fromtimestamp(t, OSLO):%Y-%m-%d %H:%M:%S}"),
        ("iso", lambda t: f"{datetime.fromtimestamp(t, OSLO):%Y-%m-%dT%H:%M:%S}"),
        ("iso", lambda t: datetime.fromtimestamp(t, OSLO).isoformat()),
    ],
)
def test_wide_rows_are_read_in_each_time_format(tmp_path, form, spell):
    rows = [(spell(START + k), k, -k) for k in range(200)]
    path = store(tmp_path / "plant.db", rows, 'time, "A.OP", "A.PV"')
    opened = source(path, time_format=form, time_zone="Europe/Oslo")
    found = events(opened, START + 49.5, START + 199)
    assert found["A.PV"] == {START + k: -k for k in range(49 - polling.RUN_UP, 200)}


def test_the_hour_that_comes_twice_is_missing(tmp_path):
    rows = [(f"2023-10-29 0{hour}:30:00", "A.PV", hour, 192) for hour in (1, 2, 2, 3)]
    opened = source(store(tmp_path / "a.db", rows), time_format="datetime", time_zone="Europe/Oslo")
    midnight = datetime(2023, 10, 29, tzinfo=UTC).timestamp()
    found = events(opened, midnight - 3600, midnight + 9000)["A.PV"]
    np.testing.assert_equal(
        found, {midnight - 1800: 1, midnight + 1800: np.nan, midnight + 9000: 3}
    )


def test_bad_quality_and_null_are_missing(tmp_path):
    cells = [(1, 0), (2, "OK"), (3, 192), (None, 0), (5, None)]
    path = store(tmp_path / "a.db", [(START + k, "A.PV", *row) for k, row in enumerate(cells)])
    found = events(source(path, good_quality=[0, "ok"]), START - 1, START + 4)
    np.testing.assert_equal(list(found["A.PV"].values()), [1, 2, np.nan, np.nan, np.nan])


def test_quality_0_is_named_until_its_scheme_is_given(tmp_path, caplog):
    path = store(
        tmp_path / "a.db", [(START + k, "A.PV", k, code) for k, code in enumerate([0, 133, 0, 1])]
    )
    assert "set quality_scheme" in asyncio.run(source(path).check())["A.PV"]
    assert caplog.text.count("rows of quality 0 are missing") == 1
    opened = source(path, quality_scheme="wonderware")
    assert asyncio.run(opened.check()) == {"A.PV": None}
    np.testing.assert_equal(
        list(events(opened, START - 1, START + 3)["A.PV"].values()), [0, 1, 2, np.nan]
    )


def test_quality_in_words_is_read_as_everywhere(tmp_path):
    words = ["Good_Provisional", "OK", "NOK", "Not good"]
    path = store(tmp_path / "a.db", [(START + k, "A.PV", k, word) for k, word in enumerate(words)])
    found = events(source(path), START - 1, START + 3)
    np.testing.assert_equal(list(found["A.PV"].values()), [0, 1, np.nan, np.nan])


def test_an_assumed_zone_and_rows_from_another_time_are_logged(tmp_path, caplog):
    path = store(
        tmp_path / "a.db", [(f"{datetime.fromtimestamp(START, UTC):%F %T}", "A.PV", 1, 192)]
    )
    elsewhere = (
        "SELECT datetime(h.time, '-5 years') AS time, tag, value FROM history h"
        " WHERE h.time > :start AND h.time <= :end"
    )
    assert asyncio.run(source(path, time_format="datetime", query=elsewhere).check()) == {}
    assert "are read as UTC" in caplog.text
    assert "rows from outside :start and :end" in caplog.text


def test_a_parameter_may_be_cast_as_in_postgresql():
    query = "SELECT 1 WHERE stamp > :start::timestamptz AND stamp <= :end::timestamptz"
    assert parameters(SourceConfig(kind="sql", url="sqlite://", query=query).query) == {
        "start",
        "end",
    }


@pytest.mark.parametrize("can_cancel", [True, False])
def test_a_query_that_times_out_is_cancelled_or_else_none_joins_it(
    tmp_path, monkeypatch, can_cancel
):
    endless = "WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n WHERE going())"
    query = f"{endless} SELECT max(k) AS time FROM n WHERE :start < :end"
    opened, over = (
        source(store(tmp_path / "a.db", recorded(0, 1)), query=query, timeout=0.3),
        threading.Event(),
    )

    def on_connect(connection, _):
        connection.create_function("going", 0, lambda: not over.wait(0.01))

    monkeypatch.setattr(database, "TIMEOUTS_TO_ABANDON", 1000)
    if not can_cancel:
        monkeypatch.setattr(dialects, "cancel", lambda *_: 1 / 0)
        monkeypatch.setattr(database, "GOODBYE_SECONDS", 0.1)
    event.listen(Engine, "connect", on_connect)
    try:
        for message in (
            "no answer in",
            "no answer in" if can_cancel else "has not ended the query",
        ):
            with pytest.raises(OutageError, match=message):
                asyncio.run(opened.check())
    finally:
        over.set()
        event.remove(Engine, "connect", on_connect)


@pytest.mark.parametrize(
    ("kind", "said", "cause"),
    [
        (
            exc.ProgrammingError,
            "Login failed for user 'me'. Reason: … (18401) (SQLDriverConnect)",
            "outage",
        ),
        (
            exc.InterfaceError,
            "Login failed for user 'me'. (18456); … The login failed. (4060)",
            "outage",
        ),
        (exc.OperationalError, "(18401, b'Login failed for user')", "outage"),
        (exc.InterfaceError, "Login failed for user 'me'. (18456) (SQLDriverConnect)", "login"),
        (exc.ProgrammingError, "Invalid object name 'History'. (208) (SQLExecDirectW)", "query"),
    ],
)
def test_sql_servers_passing_errors_are_outages(kind, said, cause):
    assert dialects.cause(kind(None, None, Exception(said)), said) == cause


def test_crowded_windows_after_years_of_silence_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "MOST_CELLS", 2000)
    found = events(source(store(tmp_path / "a.db", recorded(0, SAMPLES))), 0, RECORD["t"][-1])
    assert found["FIC.PV"] == dict(zip(RECORD["t"], RECORD["y"], strict=True))


def test_last_query_finds_a_setpoint_that_has_long_been_still(tmp_path):
    path = store(tmp_path / "a.db", [(START - 1e6, "A.SP", 7, 192), (START + 5, "A.SP", 8, 192)])
    last = "SELECT max(time) AS time, tag, value FROM history WHERE time <= :end GROUP BY tag"
    assert events(source(path, last_query=last), START, START - polling.RUN_UP) == {
        "A.SP": {START - 1e6: 7}
    }


def test_a_row_that_is_late_within_the_settle_delay_is_read(tmp_path):
    now = time.time()
    path = store(tmp_path / "a.db", [(now - 60, "A.PV", 1, 192), (now, "A.PV", 3, 192)])

    async def values():
        async with aclosing(source(path, settle=2).batches(now - 100)) as batches:
            await anext(batches)
            assert (await anext(batches)).events[0].value.tolist() == [1]
            store(path, [(now - 0.5, "A.PV", 2, 192)])
            return (await anext(batches)).events[0].value

    assert 2 in asyncio.run(values())


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT * FROM history", ":start and :end"),
        (QUERY.replace("history", "absent"), "no such table"),
        (QUERY.replace("*", "tag, value"), "it gives tag, value"),
        (QUERY.replace("SELECT *", "DELETE"), "readonly"),
    ],
)
def test_a_wrong_query_is_not_an_outage(tmp_path, query, message):
    with pytest.raises(InputError, match=message):
        asyncio.run(source(store(tmp_path / "a.db", recorded(0, 5)), query=query).check())


def test_a_missing_file_is_an_outage_and_is_not_created(tmp_path):
    with pytest.raises(OutageError):
        asyncio.run(source(tmp_path / "a.db").check())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["me:hunter2", "nothing://me:hunter2@/a", "sqlite://me:hunter2@/a"])
def test_a_wrong_url_does_not_show_its_password(monkeypatch, url):
    monkeypatch.setenv("HISTORIAN", url)
    for keys in ({"url": url}, {"url": None, "url_env": "HISTORIAN"}):
        with pytest.raises(InputError, match="source url") as caught:
            source("", **keys)
        assert "hunter2" not in str(caught.value)


def test_a_row_behind_newer_ones_is_found_once_and_named(tmp_path, caplog, monkeypatch):
    """As Ignition stores a float: with its own time, but only when the tag next changes."""
    now, path = round(time.time()), tmp_path / "a.db"
    store(
        path, [(now - 900, "A.OP", 40, 192), (now - 500, "A.PV", 1, 192), (now - 60, "A.PV", 2, 0)]
    )
    monkeypatch.setattr(polling, "SEARCH_SHARE", 1e-9)  # so that there is one search

    async def main():
        async with asyncio.timeout(20), aclosing(source(path).batches(now - 600)) as batches:

            async def rows():
                found = (await anext(batches)).events
                return [(tag, now - one) for tag, t, _, _ in found for one in t]

            assert [await rows() for _ in range(3)] == [
                [("A.OP", 900)],
                [("A.PV", 500)],
                [("A.PV", 60)],
            ]
            store(path, [(now - 300, "A.OP", 50, 192)])
            assert await rows() == [("A.OP", 300)]
            store(path, [(now - 100, "A.OP", 60, 192), (now - 30, "A.OP", 70, 192)])
            assert await rows() == [("A.OP", 100), ("A.OP", 30)]

    asyncio.run(main())
    assert "a row of 'A.OP' was found 5 min late" in caplog.text
    assert "Discrete" in caplog.text


def test_the_bad_qualities_of_ignitions_historian_are_missing(tmp_path):
    path = store(tmp_path / "a.db", [(START + q, "A.PV", q, q) for q in (0, 8, 16, 64, 192)])
    found = events(source(path, quality_scheme="ignition"), START - 1, START + 192)
    assert [value for value in found["A.PV"].values() if not np.isnan(value)] == [192]
