"""From a file to settings, and choosing the data and the kind on the way."""

import json
import shlex

import numpy as np
import pytest

from loopid import Loop
from loopid_cli import display
from tests.support import plants
from tests.support.data import shared
from tests.support.grades import usable_state
from tests.support.processes import run
from tests.support.server import eventually

COLUMNS = ["--u", "OP", "--y", "PV"]


def save(path, record, seconds_a_unit=1):
    table = np.column_stack(
        [np.arange(len(record["y"])) / seconds_a_unit, record["u"], record["y"]]
    )
    np.savetxt(path, table, delimiter=",", header="time,OP,PV", comments="")
    return path


@pytest.fixture
def changing(tmp_path):
    """The gain is 2 until t = 2000, and 3 from then on."""
    return save(tmp_path / "a test.csv", plants.changing())


def fitted(*arguments):
    done = run("fit", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def follow(printed):
    """Run the command that `fit` ends with."""
    program, *arguments = shlex.split(printed.splitlines()[-1])
    assert (program, arguments[0]) == ("loopid", "tune")
    assert "--force" not in arguments
    return run(*arguments, "--json")


def test_fit_prints_the_command_that_tunes_the_same_model(tmp_path):
    record = plants.changing()
    file = save(tmp_path / "a test.csv", record, 60)
    done = run("fit", file, *COLUMNS, "--time-unit", "min", "--start", 40, "--kind", "fopdt")
    assert "Fitting from 2400 s to the end." in done.stderr
    expected = plants.loop_of(record).tune(selection={"start": 2400, "kind": "fopdt"}).proposed
    found = json.loads(follow(done.stdout).stdout)["proposed"]
    assert [found["kc"], found["ti"]] == pytest.approx([expected.kc, expected.ti], rel=0.02)


def test_one_clean_step_of_a_motor_gives_settings():
    done = run("fit", shared("rigs/motor_step.csv"), "--u", "u", "--y", "y")
    assert "Times are from t" in done.stderr
    assert json.loads(follow(done.stdout).stdout)["usable"]


def test_fit_says_what_test_to_make_and_tune_refuses(tmp_path):
    file = save(tmp_path / "still.csv", {"u": np.ones(300), "y": plants.open_loop(n=300)["y"]})
    advice = run("fit", file, *COLUMNS).stdout.split("Next: ")[1]
    assert "step it" in advice
    assert "loopid tune" not in advice
    assert "has not moved" in run("tune", file, *COLUMNS).stderr


def test_an_end_and_an_exclusion_choose_the_data(changing):
    found = fitted(changing, *COLUMNS, "--end", "33min", "--exclude", "300..500")["process"]
    assert found["gain"]["value"] == pytest.approx(2, rel=0.05)
    assert not any(span["start"] < 400 < span["end"] for span in found["stretches"])


def test_the_extras_and_the_export_are_of_the_chosen_model(changing):
    found = fitted(changing, *COLUMNS, "--kind", "ipdt", "--show", "step_response")
    *_, before, last = found["step_response"]["y"]["value"]
    slope = (last - before) / found["step_response"]["t"][1]
    assert slope == pytest.approx(found["process"]["gain"]["value"])
    assert (
        str(found["process"]["den"]) in run("export", changing, *COLUMNS, "--kind", "ipdt").stdout
    )


def test_a_choice_applies_to_each_of_many_loops(changing):
    changing.write_text(changing.read_text().replace("OP,PV", "A.OP,A.PV"))
    [found] = fitted(changing, "--u", "{loop}.OP", "--y", "{loop}.PV", "--start", 3000)
    assert found["process"]["stretches"][0]["start"] >= 3000


def test_the_start_of_a_long_file_is_not_let_go(tmp_path):
    file = save(tmp_path / "long.csv", plants.open_loop(n=25_000))
    assert fitted(file, *COLUMNS)["process"]["stretches"][0]["start"] < 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", *COLUMNS, "--start", 5000], "--start: is outside the file"),
        (["fit", *COLUMNS, "--exclude", "5"], "--exclude: takes two times"),
        (["fit", *COLUMNS, "--start", 9, "--end", 3], "--end: must be after the start"),
        (["tune", *COLUMNS, "--kind", "arx"], "--kind: "),
        (["tune", *COLUMNS, "--from", "saved.json"], "no --from"),
        (["tune"], "--u: is needed"),
    ],
)
def test_a_bad_choice_is_named(changing, arguments, message):
    done = run(*arguments, changing)
    assert (done.returncode, message in done.stderr) == (1, True), done.stderr


def test_a_choice_reaches_a_server(server, client, name):
    client.send(name, **plants.changing())
    flags = ["--url", server.url, "--start", "1970-01-01T00:40", "--kind", "sopdt"]
    selection = {"start": 2400, "kind": "sopdt"}
    assert run("export", name, *flags).stdout == client.export(name, selection=selection)
    printed = json.loads(run("tune", name, *flags, "--force", "--json").stdout)["proposed"]
    assert printed["kc"] == client.tune(name, {"force": True}, selection=selection).proposed.kc


@pytest.mark.awaits_review
def test_a_usable_model_is_listed_and_tuned_without_force(server, client, name):
    client.import_state(name, usable_state())
    eventually(lambda: client.loops(q=name).loops[0].usable)
    assert " usable " in run("status", "--url", server.url, "--search", name).stdout
    done = run("tune", name, "--url", server.url)
    assert "from a usable model" in done.stdout, done.stderr


def test_the_gain_curve_is_printed(capsys):
    display.show_process(Loop.from_state(usable_state()).process(), [])
    printed = " ".join(capsys.readouterr().out.split())
    assert "Process model: usable" in printed
    assert "input 40 to 60 2.75 (2.6 to 2.9)" in printed
