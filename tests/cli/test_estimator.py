"""The recursive model on the command line."""

import csv
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from loopid import Loop
from tests.support.plants import loop_of, open_loop
from tests.support.processes import run

FIXED = {"model": {"na": 1, "nb": 2, "nk": 8}}
REGRESSION = '{"model": {"kind": "regression"}}'


def weighted(path, names):
    """Writes a file whose y has the weights 1, 2, … Returns its inputs, and the flags for it."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=(400, len(names)))
    y = u @ np.arange(1, len(names) + 1) + 0.01 * rng.normal(size=400)
    with path.open("w", newline="") as file:
        table = np.column_stack([np.arange(400), u, y]).tolist()
        csv.writer(file).writerows([["time", *names, "y"], *table])
    flags = [word for k in range(len(names)) for word in ("--u", k + 2)]
    return {"u": u, "y": y}, [path, *flags, "--y", "y"]


def test_estimator_sets_theta_and_shows_the_model(server, client, name):
    client.create(name, FIXED)
    client.send(name, **open_loop())
    loop, where = loop_of(open_loop(), FIXED), [name, "--url", server.url]
    shown = run("estimator", *where, "--inflate", 100).stdout
    loop.set_estimator(inflate=100)
    assert re.search(rf"memory .* (s|min), {loop.model().memory:.0f} samples", shown)
    done = run("estimator", *where, "--theta", "[-0.5, 1, 1, 3]", "--p", 2, "--json")
    assert json.loads(done.stdout)["theta"] == pytest.approx([-0.5, 1, 1, 3])
    for flags, cause in (([], "--inflate"), (["--p", "["], "--p"), (["--theta", "[1]"], "theta")):
        done = run("estimator", *where, *flags)
        assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (
            1,
            True,
            False,
        )


def test_rows_are_those_of_filter_and_names_stay_text(tmp_path):
    names = ["=1+1", "@feed"]
    record, flags = weighted(tmp_path / "in.csv", names)
    assert run("fit", *flags, "--spec", REGRESSION, "--rows", tmp_path / "out.csv").returncode == 0
    with (tmp_path / "out.csv").open(newline="") as file:
        headings, *cells = csv.reader(file)
    assert headings[5:8] == ["theta.=1+1", "theta.@feed", "theta.offset"]
    assert all(heading[0].isalpha() for heading in headings)
    rows = Loop({"inputs": names, **json.loads(REGRESSION)}).filter(**record)
    expected = [np.arange(400), record["y"], rows.prediction, rows.innovation, rows.innovation_std]
    expected = np.column_stack([*expected, rows.theta, rows.std, rows.dc_gain])
    written = [[float(cell or "nan") for cell in line] for line in cells]
    assert_array_equal(written, np.where(np.isfinite(expected), expected, np.nan))


@pytest.mark.parametrize("target", ["in.csv", "absent/out.csv"])
def test_rows_are_refused_a_place_where_they_cannot_go(tmp_path, target):
    _, flags = weighted(tmp_path / "in.csv", ["a"])
    done = run("fit", *flags, "--rows", tmp_path / target)
    assert (done.returncode, done.stderr.startswith("loopid: --rows")) == (1, True)


def test_a_regression_of_64_columns_is_fitted_and_replayed(server, client, name, tmp_path):
    names, truth = [f"x{k}" for k in range(64)], pytest.approx([*range(1, 65), 0], abs=0.01)
    _, flags = weighted(tmp_path / "in.csv", names)
    model = json.loads(run("fit", *flags, "--spec", REGRESSION, "--json").stdout)["model"]
    assert (model["names"], model["theta"]) == ([*names, "offset"], truth)
    assert run("fit", *flags, "--spec", REGRESSION, "--report", tmp_path / "a.html").returncode == 0
    done = run("replay", *flags, "--spec", REGRESSION, "--url", server.url, "--loop", name)
    assert (done.returncode, client.model(name).theta) == (0, truth)


@pytest.mark.parametrize(("count", "spec", "limit"), [(9, "{}", 8), (65, REGRESSION, 64)])
def test_too_many_columns_are_refused_with_the_limit(tmp_path, count, spec, limit):
    _, flags = weighted(tmp_path / "in.csv", [f"x{k}" for k in range(count)])
    done = run("fit", *flags, "--spec", spec)
    assert done.returncode == 1
    assert re.search(rf"inputs.* {limit}\b", done.stderr)
