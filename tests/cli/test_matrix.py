"""Several inputs and outputs, from the command. The guide's own commands are tested with it."""

import json
import re

import numpy as np
import pytest

from loopid import MatrixReport
from tests.support.processes import run
from tests.support.units import GAINS, SAMPLES, STILL, U, Y, moves

UNIT = "--u a --u b --y x --y [bold]z"


@pytest.fixture
def loopid(tmp_path):
    columns = {"time_s": np.arange(SAMPLES), "a": U[0], "b": U[1], "fan": moves(3), "door": STILL}
    columns |= {"x": Y[0], "[bold]z": Y[1], "of_a": Y[0] - 3 * Y[1]}
    table, names = np.column_stack(list(columns.values())), ",".join(columns)
    np.savetxt(tmp_path / "unit.csv", table, delimiter=",", header=names, comments="")
    return lambda line: run(*line.split(), cwd=tmp_path, env={"COLUMNS": "200", "no_proxy": "*"})


def test_a_file_and_a_server_give_one_matrix(loopid, server, client, name):
    of_file = MatrixReport.model_validate_json(loopid(f"fit unit.csv {UNIT} --json").stdout)
    assert of_file.pairing == {"x": "b", "[bold]z": "a"}
    client.create(name, {"inputs": ["a", "b"], "sample_time": 1})
    client.send(name, u={"a": U[0], "b": U[1]}, y=Y[0])
    served = json.loads(loopid(f"matrix {name} --input b --json --url {server.url}").stdout)
    assert served["inputs"] == ["b"]
    gains = served["cells"][name]["b"]["gain"]["value"], of_file.cells["x"]["b"].gain.value
    assert gains == pytest.approx([GAINS[0, 1]] * 2, rel=0.03)
    exported = loopid(f"matrix {name} --export matlab --url {server.url}").stdout
    assert exported == client.export_matrix([name], "matlab")


def test_an_untested_input_gets_no_figure_and_names_stay_text(loopid):
    printed = loopid("fit unit.csv --u a --u door --y of_a --y [bold]z").stdout
    assert re.search(r"of_a +grade +trusted +unknown\s+gain +7\S* \(.*\) +not tested", printed)
    assert "[bold]z  grade" in printed
    assert "Pairing: none\n  no_pairing" in printed
    assert "e+" not in printed


@pytest.mark.parametrize(
    ("first", "shown"), [("door", r"\(unknown\)\s+gain +not tested"), ("fan", r"\(none\).*\n.*±")]
)
def test_one_output_shows_each_grade_and_the_input_that_can_be_tuned(loopid, first, shown):
    printed = loopid(f"fit unit.csv --u {first} --u a --y of_a").stdout
    assert re.search(f"No model from {first} {shown}", printed)
    assert "FOPDT from a (trusted), with 95 % intervals" in printed
    assert "Kc" in loopid(printed.rpartition("loopid ")[2]).stdout


def test_a_matrix_with_no_times_says_that_it_counts_samples(loopid):
    line = "fit unit.csv --u a --y of_a --y x --time none"
    assert re.search(r"lag +\S+ samples", loopid(line).stdout)
    assert "Times are samples" in loopid(f"{line} --export control").stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"fit unit.csv {UNIT} --export scipy", "control, matlab, csv"),
        (f"fit unit.csv {UNIT} --export csv --json", "leave out --json"),
        (f"fit unit.csv {UNIT} --report a.html", "--report: is for one loop"),
        (f"fit unit.csv {UNIT} --y 6", "names x twice"),
        (f"fit unit.csv {UNIT} --y a", "also given as an input"),
        (f"fit unit.csv {UNIT} --y {{loop}}.PV", "name each column"),
        (f"export unit.csv {UNIT}", "`loopid fit` takes several"),
    ],
)
def test_a_mistake_is_named(loopid, line, words):
    done = loopid(line)
    assert (done.returncode, done.stdout) == (1, "")
    assert words in done.stderr
