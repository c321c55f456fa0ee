"""What the user knows of a loop bears on its fit, its diagnosis and its rank."""

import numpy as np
import pytest

from loopid import rank_loops
from tests.support.plants import answer, loop_of, open_loop


def knowing(record, **about):
    return loop_of(record, {"about": about})


def test_a_model_of_the_other_sign_is_refused():
    assert knowing(open_loop(), gain_sign=1).process().trusted
    found = knowing(open_loop(), gain_sign=-1).process()
    assert (found.usable, found.reasons[0].code) == (False, "wrong_sign")


def test_the_type_settles_whether_a_short_ramp_is_an_integrator():
    ramps = answer(np.repeat([0, 1, -1, 0], 40), gain=0.05, den=[1, 0], dead_time=4, noise=0.02)
    assert (loop_of(ramps).process().kind, loop_of(ramps).process().trusted) == ("ipdt", False)
    assert knowing(ramps, type="level").process().trusted
    assert knowing(ramps, type="temperature").process().kind == "fopdt"


def test_one_stay_at_the_end_of_the_transmitters_range_is_left_out():
    record = answer(np.repeat([0, 1, 0, -1, 0, 3, 0], 150), noise=0.0)
    record["y"] = np.minimum(record["y"], 353.0)
    found = knowing(record, y_range=(300, 353)).process()
    assert "saturation" in [reason.code for reason in found.reasons]
    assert found.gain.value == pytest.approx(2, rel=0.01)


def pressed_against(end):
    """An output in milliamperes, which an offset holds at one end."""
    y = 48 + 0.05 * np.random.default_rng(0).normal(size=1000)
    return {"u": np.full(1000, end), "y": y, "sp": np.full(1000, 50.0)}


def test_the_outputs_range_tells_a_limit_from_manual():
    assert loop_of(pressed_against(20.0)).performance().verdict == "manual"
    assert knowing(pressed_against(20.0), u_range=(4, 20)).performance().verdict == "saturated"


def test_a_loop_that_is_meant_to_sit_at_its_limit_is_good():
    found = knowing(pressed_against(100.0), normally_at_limit=True).performance()
    assert (found.verdict, found.priority) == ("good", 0)


def test_importance_orders_loops_with_the_same_fault():
    sizes = {"a": 0.5, "b": 1.0, "c": 20.0}
    reports = {n: knowing(pressed_against(100.0), importance=sizes[n]).performance() for n in sizes}
    assert reports["b"].priority == loop_of(pressed_against(100.0)).performance().priority
    assert [line.id for line in rank_loops(reports).ranking] == ["c", "b", "a"]
    assert reports["c"].priority < 100
