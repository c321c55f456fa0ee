import re

import numpy as np
import pytest

from loopid import Loop
from loopid_cli.demo import reactor
from loopid_cli.demo.controlled import HEAD_START
from loopid_cli.demo.exchanger import Exchanger
from loopid_cli.demo.plants import samples, small_plant
from tests.support.processes import run


def test_the_reactor_has_the_published_equilibria():
    published = [(0.8933, 0.5193, -0.5950), (0.5528, 2.7517, 0), (0.1890, 5.1373, 0.6359)]
    assert np.array(reactor.equilibria()) == pytest.approx(np.array(published), abs=1e-4)


def test_only_the_middle_equilibrium_is_unstable():
    ends = [reactor.advance(np.add(state, 0.01), 1.0, 60) for state in reactor.equilibria()]
    returned = [
        np.allclose(*pair, atol=1e-3) for pair in zip(ends, reactor.equilibria(), strict=True)
    ]
    assert returned == [True, False, True]


def test_the_exchangers_fouling_shows_against_its_baseline():
    exchanger, loop = next(plant for plant in small_plant() if plant.name == "TIC-404"), Loop()
    for count in (HEAD_START, 750):
        loop.update(**samples([exchanger], count)["TIC-404"])
        if count == HEAD_START:
            loop.pin_baseline()
    assert loop.process().baseline.gain_change == pytest.approx(-0.4, abs=0.07)


def test_the_band_of_the_streamed_exchanger_holds_its_true_ua(client):
    exchanger = Exchanger()
    with client.stream() as stream:
        for _ in range(100):
            exchanger.send(client, stream)
    points = client.parameters(exchanger.name).recursive
    t, ua, std = np.array([(point.t, point.theta["dT"], point.std["dT"]) for point in points]).T
    truth = 50 / (1 + 0.01 * (t - t[0] // 86_400 * 86_400) / 86_400)
    assert len(points) > 30
    assert np.mean(abs(ua - truth) <= 2 * std) >= 0.8
    assert np.median(2 * std) < (truth[0] - truth[-1]) / 10
    assert client.spec(exchanger.name).labels.description.endswith(f"now {truth[-1]:.2f}")
    assert client.performance(exchanger.name, fresh=True).verdict == "unknown"


def test_the_demo_identifies_and_diagnoses_its_loops():
    # The demo asks for each report, so reviews on idle cores would only make them twice.
    done = run("demo", "--port", 0, "--duration", 0, env={"LOOPID_REFIT_SHARE": "0.01"})
    assert done.returncode == 0
    rows = {row.split()[1]: row for row in done.stdout.splitlines() if row.startswith("│")}
    for loop in ("FIC-101", "LIC-202", "TIC-303", "TIC-404", "R-501"):
        found, true = map(float, re.search(r"(\S+) \((\S+)\)", rows[loop]).groups())
        assert found == pytest.approx(true, rel=0.1)
    assert "stiction" in rows["FIC-606"]
    assert "feedback_only" in rows["PIC-707"]
    verdicts = dict(re.findall(r"^([A-Z]+-\d+) +(\w+)", done.stdout, re.MULTILINE))
    simulated = {"PIC-707": "good", "R-501": "manual", "FIC-606": "valve", "FIC-801": "saturated"}
    simulated |= {"AIC-802": "sensor", "PIC-803": "aggressive", "TIC-804": "sluggish"}
    assert verdicts.items() >= (simulated | {"PIC-806": "disturbed"}).items()
    shaken = {verdicts[loop] for loop in ("PIC-607", "TIC-608", "TIC-805")}
    assert shaken <= {"oscillating", "disturbed"}
    assert "3 loops cycle together" in done.stdout
    assert "TIC-901 gives FIC-902 its setpoint" in done.stdout
    ua, band, true = map(float, re.search(r"UA (\S+) ± (\S+) \((\S+)\)", done.stdout).groups())
    assert abs(ua - true) <= 1.5 * band < 0.5
