"""Loops of every kind that a released loopid stored carry on from their θ."""

import json
import zipfile

import numpy as np
import pytest

from loopid import Loop
from tests.fixtures import make_four_inputs as four_inputs
from tests.fixtures.make_states import FILE_NAME, SAVED, SPECS, TOTAL, samples
from tests.fixtures.make_store import HERE


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_loop_carries_on_from_its_theta(version, name):
    with zipfile.ZipFile(HERE / f"store-{version}" / FILE_NAME) as archive:
        loop = Loop.from_state(archive.read(name))
        recorded = json.loads(archive.read("recorded"))[name]
    before = loop.model()
    assert before.theta == pytest.approx(recorded["theta"], rel=1e-9, abs=1e-12)
    assert before.std == pytest.approx(recorded["std"], rel=1e-9)
    past = {point.t: point.theta for point in loop.parameters(points=100).recursive}
    for t, theta in recorded["past"]:
        assert t == SAVED - 1 or past[t] == pytest.approx(theta, rel=1e-9, abs=1e-12)
    assert loop.health().status != "warming_up"

    loop.update(**samples(name, SAVED, SAVED + 3))
    assert (np.abs(loop.theta - before.theta) <= 2 * np.array(before.std)).all()
    loop.update(**samples(name, SAVED + 3, TOTAL))
    assert loop.model().theta != before.theta
    if name.startswith(("default", "arx", "armax", "narx")) and "prior" not in name:
        gain = loop.model().dc_gain
        assert (gain["u"] if isinstance(gain, dict) else gain) == pytest.approx(2, rel=0.05)
    assert Loop.from_state(loop.export_state()).model() == loop.model()


def test_a_stored_loop_with_four_inputs_keeps_its_gains_and_learns_the_rest():
    with zipfile.ZipFile(HERE / "store-2" / four_inputs.FILE_NAME) as archive:
        loop, recorded = Loop.from_state(archive.read("state")), json.loads(archive.read("dc_gain"))
    assert loop.model().dc_gain == pytest.approx(recorded, rel=1e-9)
    for start in range(four_inputs.SAVED, four_inputs.TOTAL, 200):
        loop.update(**four_inputs.samples(start, start + 200))
        assert loop.model().dc_gain["a"] == pytest.approx(2, rel=0.1)
    assert loop.model().dc_gain == pytest.approx(four_inputs.GAINS, rel=0.02)
    assert Loop.from_state(loop.export_state()).model() == loop.model()
