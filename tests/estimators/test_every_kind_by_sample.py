"""The short paths for one plain sample and for θ, beside arrays and the report."""

import numpy as np
import pytest

from loopid import InputError, Loop
from loopid.models.warm_start import WARM_START_SAMPLES
from tests.estimators.test_contract import MODELS
from tests.support.reference import arx_record

ARX = {"na": 2, "nb": 2, "nk": 3}
TWO = {"inputs": ["steam", "feed"]}
SPECS = {
    **{name: {"model": model} for name, model in MODELS.items()},
    "two inputs": TWO,
    "two states": {**TWO, "model": {"kind": "measured_states", "states": ["feed"]}},
    "a loose bound": {"model": ARX, "bounds": {"b1": [-5, 5]}},
    "a bound that binds": {"model": ARX, "bounds": {"b1": [1, 5]}},
}


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_around_the_end_of_a_warm_start_and_through_a_freeze(spec):
    first, last = WARM_START_SAMPLES - 3, WARM_START_SAMPLES + 9
    (u, y), single, whole = arx_record(n=last), Loop(spec), Loop(spec)
    inputs = {"feed": np.roll(u, 50), "steam": u} if len(single.spec.inputs) > 1 else {"u": u}

    def send(loop, rows):
        given = {name: values[rows] for name, values in inputs.items()}
        loop.update(y=y[rows], **({"u": given} if loop.spec.model.has_inputs else {}))

    send(single, slice(first))
    for k in range(first, last):
        if k == last - 3:
            single.freeze()
        send(single, k)
        assert single.theta.tolist() == single.model().theta
    send(whole, slice(last - 3))
    whole.freeze()
    send(whole, slice(last - 3, last))
    assert single.export_state() == whole.export_state()


@pytest.mark.parametrize(
    "u",
    [
        {"steam": 1.0},
        {"steam": 1.0, "fuel": 1.0},
        {"steam": 1.0, "feed": 1.0, "fuel": 1.0},
        {"steam": 1.0, "feed": np.inf},
        {},
        1.0,
    ],
)
def test_wrong_inputs_are_refused(u):
    loop = Loop(TWO)
    with pytest.raises(InputError, match=r"^u"):
        loop.update(u=u, y=1.0)
    assert loop.export_state() == Loop(TWO).export_state()
