"""The guide to several inputs and outputs, on its simulated board and on the measured one."""

import re

import pytest

from tests.project.transcripts import assert_shows, transcripts, typed
from tests.support.data import ROOT, shared
from tests.support.processes import SCRIPT, run

STEPS = transcripts("docs/units.md")
[CODE] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/units.md").read_text(), re.DOTALL)


def printed_by(steps, server, folder):
    for command, _ in steps:
        is_served = command.split()[1] in ("replay", "matrix")
        yield typed(command, folder, *["--url", server.url] * is_served)


def simulated_rises(folder):
    (folder / "simulate.py").write_text(f"import sys; sys.path.insert(0, '.')\n{CODE}")
    done = run("simulate.py", command=SCRIPT, cwd=folder)
    assert done.returncode == 0, done.stderr
    return [float(rise) for rise in re.findall(r"by (\S+)", done.stdout)]


def test_the_simulated_board_gives_what_the_guide_shows(server, tmp_path):
    for printed, (_, shown) in zip(printed_by(STEPS, server, tmp_path), STEPS, strict=True):
        assert_shows(printed, shown)
    assert simulated_rises(tmp_path) == pytest.approx([0.5, 0.12, 0.16, 0.32], abs=0.011)


def test_the_measured_board_pairs_each_heater_with_its_own_sensor(server, tmp_path):
    (tmp_path / "heaters.csv").symlink_to(shared("units/tclab_prbs.csv"))
    steps = [step for step in STEPS if re.match("loopid (fit|replay|matrix)", step[0])]
    printed = "".join(printed_by(steps, server, tmp_path))
    assert "Pairing: y1 with u1, y2 with u2" in printed
    assert "Pairing: TI-1 with u1, TI-2 with u2" in printed
    own, across, back, other = simulated_rises(tmp_path)
    assert [own, other] == pytest.approx([0.5, 0.3], rel=0.3)
    assert 0 <= across < other
    assert 0 <= back < other
