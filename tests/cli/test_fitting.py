"""Fitting in the command's own processes."""

import json
import operator
import os

import numpy as np
import pytest
from typer.testing import CliRunner

from loopid_cli import fitting
from loopid_cli.app import app
from tests.support.plants import open_loop
from tests.support.processes import SCRIPT, run

COMPILES_TWICE = """
import sys
import numba
from loopid_cli.compilation import show_compilation

show_compilation()
show_compilation()
print("nothing yet", file=sys.stderr)
print(numba.njit(lambda x: x + 1)(1), numba.njit(lambda x: 3 * x)(1))
"""


@pytest.fixture
def slow_work(monkeypatch):
    """Any work counts as long enough for more processes, and there are two cores for them."""
    monkeypatch.setattr(fitting, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(fitting, "usable_cores", lambda: 2)


def test_quick_work_starts_no_process():
    found = fitting.on_every_core(operator.call, dict.fromkeys("abcd", os.getpid))
    assert found == dict.fromkeys("abcd", os.getpid())


def test_slow_work_moves_to_other_processes_once_two_items_are_timed(
    slow_work, tmp_path, monkeypatch
):
    (tmp_path / "signal.py").write_text("raise SystemExit('not the one that Python means')")
    monkeypatch.chdir(tmp_path)
    found = fitting.on_every_core(operator.call, dict.fromkeys("dcba", os.getpid))
    assert list(found) == [*"dcba"]
    assert [pid == os.getpid() for pid in found.values()] == [True, True, False, False]


def test_a_loop_fitted_in_another_process_has_the_same_reports(slow_work, monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "show_compilation", lambda: None)  # It would outlast the test.
    record, file, page = open_loop(n=400), tmp_path / "plant.csv", tmp_path / "plant.html"
    table = np.column_stack([record["u"], record["y"]] * 3)
    np.savetxt(file, table, delimiter=",", header="A.OP,A.PV,B.OP,B.PV,C.OP,C.PV", comments="")
    columns = ["--u", "{loop}.OP", "--y", "{loop}.PV"]
    done = CliRunner().invoke(app, ["fit", str(file), *columns, "--json", "--report", str(page)])
    assert done.exit_code == 0, done.output
    here, _, there = json.loads(done.stdout)
    assert there["process"]["gain"]["value"] == pytest.approx(2, rel=0.05)
    assert (there["loop"], there["model"]["theta"]) == ("C", here["model"]["theta"])
    assert '"id":"C"' in page.read_text(encoding="utf-8")


def test_the_first_compilation_is_announced_once_when_it_begins(tmp_path):
    (tmp_path / "compiles.py").write_text(COMPILES_TWICE)
    done = run(tmp_path / "compiles.py", command=SCRIPT)
    assert done.stdout == "2 3\n"
    assert done.stderr == "nothing yet\nCompiling kernels, which takes up to a minute, once.\n"
