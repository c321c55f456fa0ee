from itertools import permutations

import numpy as np
import pytest

from loopid import InputError
from loopid.batch import Record, plan_test, step_test
from tests.support.plants import loop_of, open_loop, respond


def methods(num, den, noise=0.0):
    u = np.repeat([0.0, -4.0], [50, 700])
    y = respond(num, den, 12, u) + noise * np.random.default_rng(0).normal(size=750)
    return {own.method: own for own in step_test(Record(u=u + 50, y=y + 350)).methods}


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.02), (0.04, 0.2)])
def test_first_order_methods_read_a_first_order_plant(noise, tolerance):
    found = methods([2], [40, 1], noise)
    names = ["tangent", "63.2 %", "two points", "Sundaresan-Krishnaswamy", "logarithmic"]
    for own in (found[name] for name in [*names, "least squares, first order"]):
        assert (own.gain, *own.time_constants) == pytest.approx((2, 40), rel=tolerance)
        assert own.dead_time == pytest.approx(12, abs=0.6)
        assert own.fit > 90
    assert "no overshoot" in found["overshoot"].note
    assert "levels off" in found["integrator"].note


@pytest.mark.parametrize(
    ("damping", "method"),
    [(0.3, "overshoot"), (0.3, "Smith"), (1.5, "Smith"), (1.5, "Rangaiah-Krishnaswamy")],
)
def test_second_order_methods_read_a_second_order_plant(damping, method):
    own = methods([2], [400, 40 * damping, 1])[method]
    assert (own.gain, own.damping, own.dead_time) == pytest.approx((2, damping, 12), rel=0.03)
    assert np.prod(own.time_constants) == pytest.approx(400, rel=0.05)


def test_an_integrator_is_read_from_its_slope():
    own = methods([0.01], [1, 0], noise=0.02)["integrator"]
    assert (own.gain, own.dead_time) == pytest.approx((0.01, 12), rel=0.03)


def test_a_record_with_no_step_is_refused():
    with pytest.raises(InputError, match="no step"):
        step_test(Record(u=np.ones(50), y=np.arange(50)))


def test_a_plan_follows_the_rules():
    plan = plan_test({"gain": 2, "lag": 60, "dead_time": 20, "noise": 0.1, "inputs": 3})
    assert plan.sample_time == 5
    assert 2 * plan.amplitude["u1"] * (1 - np.exp(-plan.hold / 60)) == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize("inputs", range(2, 9))
def test_planned_inputs_are_uncorrelated_at_every_lag_of_up_to_five_settling_times(inputs):
    plan = plan_test({"lag": 60, "dead_time": 20, "amplitude": 1, "inputs": inputs})
    u, reach = np.array(list(plan.u.values())), round(5 * 200 / plan.sample_time)
    for one, other in permutations(u, 2):
        products = np.correlate(one, other, "full")[len(one) - 1 :][:reach]
        assert np.abs(products).max() < (0.17 if inputs <= 4 else 0.3) * (one @ one)


@pytest.mark.parametrize("signal", ["prbs", "steps"])
def test_a_planned_test_gives_a_trusted_model(signal):
    plan = plan_test({"signal": signal, "sample_time": 1}, loop_of(open_loop(noise=0.3)).process())
    u = np.array(plan.u["u"])
    y = respond([2], [20, 1], 7.4, u) + 0.3 * np.random.default_rng(1).normal(size=len(u))
    process = loop_of({"t": plan.t, "u": u, "y": y}).process()
    assert process.trusted
    assert process.gain.value == pytest.approx(2, rel=0.1)


def test_a_name_stays_text_in_the_csv():
    process = loop_of(open_loop(), {"inputs": ["=1+1"]}).process()
    assert plan_test({}, process).to_csv().startswith("t,'=1+1\n0.0,0.0\n")
