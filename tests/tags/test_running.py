"""Whether the unit is running, by each way that tags come in."""

import json
import math
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import loopid_tags
from loopid_service.line_protocol.points import Sorter
from loopid_service.line_protocol.protocol import Refusals, parse
from loopid_tags.files.reader import ReadOptions, read_file
from loopid_tags.mapping import Plant
from tests.support.connectors import Connector, latest, plant_file
from tests.support.processes import run
from tests.support.server import eventually

nan = math.nan
COUNT, DOWN = 300, range(100, 180)
START = time.time() // 1 - 1000
# y = 2 u while the unit runs, and 7 while it is down. No fit that takes in both has a gain of 2.
ROWS = [(START + k, k % 9, 7 if k in DOWN else 2 * (k % 9), k not in DOWN) for k in range(COUNT)]
LINE = {"model": {"kind": "regression", "offset": False}, "estimator": {"forgetting": 1.0}}


def export(words=("Stopped", "Running")):
    return "time,OP,PV,unit\n" + "".join(f"{t},{u},{y},{words[on]}\n" for t, u, y, on in ROWS)


def assert_learnt_only_while_running(client, loop):
    model = client.model(loop)
    assert (model.samples, model.theta[0]) == (COUNT, pytest.approx(2))


@pytest.mark.parametrize(
    "words", ["Stopped Running", "OFF ON", "0 1", "false true", "0 3", "Tripped Run", "Aus Ein"]
)
def test_a_file_s_column_is_read_in_a_plant_s_words(tmp_path, words):
    (path := tmp_path / "a.csv").write_text(export(words.split()))
    found = loopid_tags.read(path, u="OP", y="PV", running="unit", spec=LINE)
    assert_array_equal(np.flatnonzero(found.samples["running"] != 1), DOWN)
    assert found.loop.theta == pytest.approx([2])


def test_an_unknown_word_in_a_file_is_missing_and_is_named():
    file = read_file(b"u,y,r\n1,2,Running\n2,3,Auto\n3,4,Purge\n4,5,Down", "f", ReadOptions())
    assert_array_equal(file.record(["u"], "y", running="r").running, [1, nan, nan, 0])
    assert any("'Auto', 'Purge'; first on line 3" in note for note in file.notes)


def test_the_command_holds_one_tag_s_changes_for_all_the_loops_of_a_long_file(tmp_path):
    lines = [f"{START + k},unit,{word}" for k, word in ((0, "On"), (100, "Off"), (180, "On"))]
    for t, u, y, _ in ROWS:
        lines += [f"{t},{a}.{tag},{v}" for a in "ab" for tag, v in (("OP", u), ("PV", y))]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,tag,value", *sorted(lines)]))
    columns = "--u", "{loop}.OP", "--y", "{loop}.PV", "--running", "unit"
    done = run("fit", path, *columns, "--spec", json.dumps(LINE), "--json")
    assert [loop["model"]["theta"][0] for loop in json.loads(done.stdout)] == pytest.approx([2, 2])


def test_a_batch_fit_leaves_out_the_time_that_the_unit_was_down(tmp_path):
    (path := tmp_path / "a.csv").write_text(export())
    method = "--method", "least-squares", "--options", json.dumps({"model": LINE["model"]})
    done = run("batch", path, "--u", "OP", "--y", "PV", "--running", "unit", *method, "--json")
    assert json.loads(done.stdout)["theta"] == pytest.approx([2])


def test_an_upload_takes_the_column(client, name):
    client.load_file(name, export().encode(), u="OP", y="PV", running="unit", model="regression")
    assert_learnt_only_while_running(client, name)


def test_line_protocol_takes_the_field(http, client, name):
    client.create(name, LINE)
    words = ['"Stopped"', "true", "0i", "4", "false", '"Running"']
    lines = [
        f"plant,loop={name} u={u},y={y},Running={words[2 * (u % 3) + on]} {t:.0f}"
        for t, u, y, on in ROWS
    ]
    assert http.post("/api/v2/write?precision=s", content="\n".join(lines)).status_code == 204
    assert_learnt_only_while_running(client, name)


def test_an_unknown_word_from_a_source_is_named(caplog):
    loop = {"u": "{loop}.OP", "y": "{loop}.PV", "running": "unit"}
    read = Plant.model_validate({"loops": [loop]}).read
    assert [read("unit", "Stopped", 2), read("unit", "Betrieb", 1)] == [0, 1]
    assert math.isnan(read("unit", "Purge"))
    assert "'Betrieb', so its number 1 decides" in caplog.messages[0]
    assert "'Purge', so it is missing" in caplog.messages[1]

    sorter, [point] = Sorter(None), parse(b'a u=1,y=2,running="Purge" 1', "s", 0, Refusals())
    sorter.add(point)
    assert sorter.unknown == {"running state": "Purge"}


def test_a_connector_holds_a_tag_that_two_loops_share(tmp_path, server, client, name):
    loops = f"{name}-a", f"{name}-b"
    rows = [(START + k, "unit", word) for k, word in ((0, "Run"), (100, "Stop"), (180, "Run"))]
    for loop in loops:
        client.create(loop, {**LINE, "sample_time": 1})
        rows += [(t, f"{loop}.{tag}", v) for t, u, y, _ in ROWS for tag, v in (("u", u), ("y", y))]
    with closing(sqlite3.connect(tmp_path / "a.db")) as database, database:
        database.execute("CREATE TABLE history (time, tag, value)")
        database.executemany("INSERT INTO history VALUES (?, ?, ?)", rows)
    source = f"""[source]
kind = "sql"
url = "sqlite:///{tmp_path / "a.db"}"
query = "SELECT * FROM history WHERE time > :start AND time <= :end"
time_format = "epoch_s"
poll_interval = 0.1
backfill = {time.time() - START + 100}
"""
    tags = '[[loops]]\nu = "{loop}.u"\ny = "{loop}.y"\nrunning = "unit"\n'
    with Connector(plant_file(tmp_path, source, tags), server.url):
        eventually(lambda: all(latest(client, loop) == START + COUNT - 1 for loop in loops))
    for loop in loops:
        assert_learnt_only_while_running(client, loop)
