import json
import re
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.data import shared
from tests.support.loops import operated
from tests.support.processes import run
from tests.support.reference import arx_record, exact

SPEC = json.dumps(exact())


@pytest.fixture
def record(tmp_path):
    path = tmp_path / "record.csv"
    table = np.column_stack([2 * np.arange(600), *arx_record()])
    np.savetxt(path, table, delimiter=",", header="time,OP,PV", comments="")
    return path


def test_fit_prints_the_published_gas_furnace_model():
    file = shared("tests/gas_furnace.csv")
    done = run("fit", file, "--u", "InputGasRate", "--y", "CO2", "--spec", SPEC, "--json")
    theta = json.loads(done.stdout)["model"]["theta"]
    assert_allclose(theta[:4], [-1.45661, 0.57913, -0.70668, 0.32559], atol=6e-6)


def test_replay_sends_the_dryer_and_a_second_run_adds_nothing(server, client, name):
    arguments = ["--url", server.url, "--loop", name, "--u", 1, "--y", 2, "--spec", SPEC]
    for expected in ("1000 accepted, 0 duplicates", "0 accepted, 1000 duplicates"):
        assert expected in run("replay", shared("tests/dryer.dat"), *arguments).stdout
    assert_allclose(client.model(name).theta[:4], [-1.28872, 0.40665, 0.06552, 0.04383], atol=6e-6)


def test_a_paced_replay_keeps_to_the_record_s_times(server, client, name, record):
    began = time.monotonic()
    arguments = ["--u", "OP", "--y", "PV", "--time", "time", "--speed", 400]
    run("replay", record, "--url", server.url, "--loop", name, *arguments)
    assert time.monotonic() - began > 1198 / 400
    assert (client.model(name).samples, client.model(name).sample_time) == (600, 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--u", "MV", "--y", "PV"], "the file has OP, PV"),
        (["--y", "PV"], "perhaps as --u 'OP' --y 'PV'"),
        (["--u", "OP", "--y", "PV", "--time-zone", "Mars"], "--time-zone: 'Mars' is not a zone"),
        (["--u", "{loop}.OP", "--y", "{loop}.PV"], "no loop fits"),
        (["--u", "OP", "--y", "PV", "--report", "no/such.html"], "there is no folder no"),
        (["--u", "OP", "--y", "PV", "--spec", "{"], "--spec: is not JSON"),
        (["--u", "OP", "--y", "PV", "--spec", '{"modle": 1}'], "modle: unknown field"),
    ],
)
def test_a_mistake_is_one_line_that_names_it(record, arguments, cause):
    done = run("fit", record, *arguments)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr


def test_the_client_and_the_help_load_no_heavy_package():
    heavy = {"numba", "scipy", "pyarrow"}
    code = f"import sys, loopid_client, loopid_cli.app; print({heavy} & set(sys.modules))"
    assert run("-c", code, command=[sys.executable]).stdout == "set()\n"


def test_fit_adds_the_reports_asked_for(record):
    arguments = ["fit", record, "--u", "OP", "--y", "PV"]
    keys = {"model", "process", "health", "performance"}
    assert set(json.loads(run(*arguments, "--json").stdout)) == keys
    shown = ["--show", "step_response", "--show", "empirical_response"]
    found = json.loads(run(*arguments, *shown, "--predict", "[1, 1]").stdout)
    assert found["step_response"]["y"]["value"][-1] == pytest.approx(2, rel=0.05)
    assert found["empirical_response"]["y"]["value"][-1] == pytest.approx(2, rel=0.1)
    assert found["prediction"]["t"] == [1200, 1202]
    assert "Process model: trusted" in run(*arguments).stdout


def test_fit_leads_with_the_verdict_on_the_chosen_range(tmp_path):
    """The sensor freezes for the last fifth of the record."""
    record, path = operated("sensor"), tmp_path / "routine.csv"
    table = np.column_stack([np.arange(3000), record["u"], record["y"], record["sp"]])
    np.savetxt(path, table, delimiter=",", header="time,OP,PV,SP", comments="")
    arguments = ["fit", path, "--u", "OP", "--y", "PV", "--sp", "SP"]
    whole, earlier = run(*arguments).stdout, run(*arguments, "--end", 2300).stdout
    assert whole.startswith("Verdict: sensor\n")
    assert "Next: check the measurement" in whole
    assert earlier.startswith("Verdict: good\n")
    assert float(re.search(r"controller: Kc (\S+)", earlier)[1]) == pytest.approx(0.4, rel=0.05)
    assert "Process model: NOT USABLE" in earlier
    assert "95 % intervals" not in earlier


@pytest.fixture
def plant_export(tmp_path):
    """Loops A and B have gains 2 and 6; C's sensor is dead."""
    u, y = arx_record()
    tags = {"A.OP": u, "A.PV": y, "B.OP": u, "B.PV": 3 * y, "C.OP": u, "C.PV": ["Bad"] * len(u)}
    rows = [f"{tag},{2 * k},{v}" for tag, values in tags.items() for k, v in enumerate(values)]
    (tmp_path / "plant.csv").write_text("\n".join(["tag,time,value", *rows]))
    return tmp_path / "plant.csv"


def test_patterns_fit_every_loop_and_one_bad_loop_stops_no_other(plant_export):
    done = run("fit", plant_export, "--u", "{loop}.OP", "--y", "{loop}.PV", "--json")
    a, b, c = json.loads(done.stdout)
    assert (a["loop"], b["loop"], c["loop"]) == ("A", "B", "C")
    assert_allclose([a["model"]["dc_gain"], b["model"]["dc_gain"]], [2, 6], rtol=0.05)
    assert (a["rank"]["id"], a["rank"]["verdict"]) == ("A", a["performance"]["verdict"])
    assert "C.PV has no numbers" in c["error"]
    assert "Read 3600 rows" in done.stderr


def test_a_plant_file_gives_a_row_a_loop(plant_export):
    plant = plant_export.with_suffix(".toml")
    plant.write_text('[[loops]]\nu = "{loop}.OP"\ny = "{loop}.PV"\nsp = "{loop}.SP"')
    rows = run("fit", plant_export, "--plant", plant).stdout.split("\n\n")[0].splitlines()
    assert [row.split()[0] for row in rows] == ["loop", "A", "B", "C"]


def test_replay_sends_every_loop(server, client, name, plant_export):
    arguments = ["--u", "{loop}.OP", "--y", "{loop}.PV", "--loop", name + ".{loop}"]
    assert "1200 accepted" in run("replay", plant_export, "--url", server.url, *arguments).stdout
    assert client.model(f"{name}.B").dc_gain == pytest.approx(6, rel=0.05)


def test_a_file_with_no_times_has_its_lags_in_samples(server, client, name, tmp_path):
    path = tmp_path / "untimed.csv"
    np.savetxt(path, np.column_stack(arx_record()), delimiter=",")
    shown = run("replay", path, "--u", 1, "--y", 2, "--url", server.url, "--loop", name).stdout
    assert re.search(r"dead time +[\d.]+ samples", shown)
    assert "600 samples, with no times" in shown
    client.load_file(f"{name}-uploaded", path, u="1", y="2")
    for loop in (name, f"{name}-uploaded"):
        assert client.process(loop, fresh=True).reasons[-1].code == "sample_time_assumed"
