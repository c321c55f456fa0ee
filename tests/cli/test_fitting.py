"""Fitting in the command's own processes."""

import json
import operator
import os

import numpy as np
import pytest
from typer.testing import CliRunner

from loopid import LoopSpec
from loopid.kernels.interpreter import is_interpreting
from loopid_cli import compilation, fitting
from loopid_cli.app import app
from loopid_service import kernels
from tests.support.compilers import compilers_of
from tests.support.plants import open_loop
from tests.support.processes import FROM_NOTHING, SCRIPT, run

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
    monkeypatch.setattr(compilation, "show_compilation", lambda: None)  # It outlasts a test.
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


def test_a_first_fit_does_not_wait_for_the_large_kernels(tmp_path):
    record, file, cache = open_loop(n=700), tmp_path / "test.csv", tmp_path / "kernels"
    np.savetxt(file, np.c_[record["u"], record["y"]], delimiter=",", header="u,y", comments="")
    command = "fit", file, "--u", "u", "--y", "y", "--json"
    first = run(*command, env={"NUMBA_CACHE_DIR": str(cache)}, command=FROM_NOTHING)
    compilers = compilers_of(cache)
    for compiler in compilers:
        compiler.kill()
    assert len(compilers) == 1
    assert not list(cache.rglob("advance-*"))
    assert "in the background" in first.stderr
    assert json.loads(first.stdout) == json.loads(run(*command).stdout)


def test_a_record_too_long_to_interpret_is_begun_again_with_compiled_kernels(monkeypatch):
    record, asked = open_loop(n=1200), []
    monkeypatch.setattr(compilation, "show_compilation", lambda: None)
    monkeypatch.setattr(compilation, "_spent", [])
    monkeypatch.setattr(compilation, "PATIENCE", 1e-9)
    monkeypatch.setattr(kernels, "are_usual_cached", lambda: False)

    def fields(rows):
        asked.append(rows)
        return {name: record[name][rows] for name in "uy"}

    loop, duplicates = compilation.fed_loop(LoopSpec(), 1200, fields)
    assert asked == [slice(0, compilation.STRIDE), slice(None)]
    assert (loop.model().samples, duplicates, is_interpreting.get()) == (1200, 0, False)
