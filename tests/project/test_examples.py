"""The programs in examples/, run as a user runs them.

Their heater has a gain of 0.8, a lag of 120 s and a dead time of 25 s, sampled every 5 s.
"""

import csv
import re

import pandas as pd
import pytest

from tests.project.transcripts import follow, transcripts
from tests.support.data import ROOT
from tests.support.processes import SCRIPT, run

STEP_TEST = ROOT / "examples" / "step_test.csv"
# SIMC for that heater, with half a sample added to the dead time.
KC, TI = 120 / (0.8 * 2 * 27.5), 120


def example(script, *arguments):
    path = ROOT / "examples" / script
    return run(path, *arguments, command=SCRIPT, env={"no_proxy": "*"})


def test_the_step_test_is_what_its_script_makes():
    assert example("make_step_test.py").stdout == STEP_TEST.read_text()


def test_a_streamed_loop_is_identified_and_can_be_polled(server, client, name):
    loop = f"{name} #1"
    where = ["--url", server.url, "--loop", loop]
    streamed = example("stream_from_control_loop.py", *where, "--speed", "inf")
    assert streamed.returncode == 0, streamed.stderr
    assert client.model(loop).samples == 720
    assert client.process(loop).gain.value == pytest.approx(0.8, rel=0.03)

    polled = example("poll_over_rest.py", *where, "--polls", 1)
    assert polled.returncode == 0, polled.stderr
    settings = [float(value) for value in re.findall(r"= ([\d.]+)", polled.stdout)]
    assert settings == pytest.approx([KC, TI], rel=0.05)


@pytest.mark.parametrize("exists", [False, True])
def test_polling_says_why_it_waits_and_gives_up(server, client, name, exists):
    if exists:
        client.send(name, u=[45, 45], y=[70, 70])
    options = ["--url", server.url, "--loop", name, "--polls", 2, "--every", 0]
    done = example("poll_over_rest.py", *options)
    assert done.stdout.count("Waiting: ") == 2
    assert (done.returncode, done.stderr) == (1, f"{name} has no trusted model.\n")


def test_the_historian_job_gives_figures_only_for_the_loop_that_was_tested(tmp_path):
    table = pd.read_csv(STEP_TEST).head(430)
    table["idle.OP"], table["idle.PV"] = 45.0, table["TIC-101.PV"]
    table.loc[100, "TIC-101.PV"] = None
    table.to_csv(tmp_path / "unit.csv", index=False)
    done = example("historian_job.py", tmp_path / "unit.csv")
    assert done.returncode == 0, done.stderr
    tested, idle = csv.DictReader(done.stdout.splitlines())
    figures = [float(tested[key]) for key in ("kc", "ti", "gain", "lag", "dead_time")]
    assert figures == pytest.approx([KC, TI, 0.8, 120, 25], rel=0.05)
    assert (idle["usable"], idle["kc"], idle["gain"]) == ("False", "", "")
    assert "no_excitation" in idle["reasons"]


def test_the_index_shows_what_its_command_prints(tmp_path):
    ((command, shown),) = transcripts("examples/README.md")
    follow(command, shown, tmp_path)


def test_the_guide_to_drift_shows_what_its_example_prints(tmp_path):
    ((command, shown),) = transcripts("docs/drift.md")
    follow(command, shown, tmp_path)
