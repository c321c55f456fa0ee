"""The logged input is a demand. The model must be of the plant behind the actuator."""

import numpy as np
import pytest

from benchmarks.accuracy.families import record
from tests.support import data
from tests.support.plants import answer, closed_loop, loop_of, moves, respond


def codes(found):
    return [reason.code for reason in found.reasons]


def fitted(family, run=0):
    log = record(family, 0, run)
    return log.plant, loop_of(log.fields()).process()


@pytest.mark.parametrize("family", ["logged_before_clamp", "rate_limited"])
def test_a_limit_is_named_and_does_not_pass_for_a_lag_or_a_low_gain(family):
    plant, found = fitted(family, 1)
    assert "actuator_limit" in codes(found)
    assert found.gain.value == pytest.approx(plant.gain, rel=0.03)
    assert found.time_constants[0] == pytest.approx(plant.lags[0], rel=0.15)


def test_noise_on_the_logged_input_is_no_limit():
    plant, found = fitted("noisy_input", 3)
    assert "actuator_limit" not in codes(found)
    assert found.gain.value == pytest.approx(plant.gain, rel=0.05)


def test_a_curved_gain_is_tuned_for_its_highest():
    u = np.repeat(np.append(0, np.random.default_rng(0).uniform(-1, 1, 60)), 60)
    curved = answer(np.tanh(1.5 * u) / 1.5, noise=0.01) | {"u": u}
    loop, steepest = loop_of(curved), loop_of(answer(u, noise=0.01))
    assert (loop.process().usable, codes(loop.process())) == (True, ["nonlinear"])
    assert 0.6 < loop.tune().proposed.kc / steepest.tune().proposed.kc < 1.15


def switched(window, lag, kc):
    """A heater of gain 2.5 under PI control, which is on for a share of each window."""
    sp = np.repeat([200.0, 220, 195, 215], [700, 900, 800, 600])
    noise, pole = np.random.default_rng(0).normal(0, 0.1, len(sp)), np.exp(-1 / lag)
    u, y, heats, state, integral = [], [], [50.0] * 5, 200.0, 50.0
    for k, wanted in enumerate(sp):
        y.append(state + noise[k])
        integral += kc * (wanted - y[-1]) / lag
        u.append(np.clip(integral + kc * (wanted - y[-1]), 0, 100))
        heats.append(100 * np.clip(u[-1] * window / 100 - k % window, 0, 1))
        state += (1 - pole) * (200 + 2.5 * (heats[-6] - 50) - state)
    return {"u": u, "y": y, "sp": sp}


@pytest.mark.parametrize("window", [10, 20, 30, 45])
def test_the_ripple_of_a_switched_heater_is_not_offered_as_the_plant(window):
    found = loop_of(switched(window, lag=100, kc=1)).process()
    assert found.usable or window > 20
    if found.usable:
        assert found.gain.value == pytest.approx(2.5, rel=0.15)
        assert found.time_constants[0] == pytest.approx(100, rel=0.15)


def test_rests_on_a_stop_leave_the_test_between_them_whole():
    plant, found = fitted("rests_on_stop")
    assert found.trusted
    assert found.gain.value == pytest.approx(plant.gain, rel=0.01)


@pytest.mark.parametrize("family", ["backlash", "wide_backlash"])
def test_the_gain_behind_a_slack_valve_is_mostly_within_its_interval(family):
    trials = [fitted(family, run) for run in range(5)]
    assert all(found.usable for _, found in trials)
    assert sum(found.gain.low < plant.gain < found.gain.high for plant, found in trials) >= 4


def test_half_of_the_measured_sticky_flows_whose_setpoint_moves_are_usable():
    flows = [r for _, r in data.plant_loops("stiction/*FIC*") if np.ptp(r["sp"]) and np.ptp(r["y"])]
    found = [loop_of(flow).process() for flow in flows]
    assert 2 * sum(process.usable for process in found) >= len(found) > 4
    assert all(process.gain.value > 0 and not process.trusted for process in found)


@pytest.mark.parametrize("first", [0.0, 2.5])
def test_an_output_that_answers_at_once_gets_its_whole_gain(first):
    """The slow part starts from zero, and so in motion unless the first current is zero too."""
    rng = np.random.default_rng(0)
    current = np.repeat(np.append(first, rng.uniform(-3, 3, 60)), 50)
    volts = 3.7 - 0.04 * current - respond([0.04], [25, 1], 0, current)
    found = loop_of({"u": current, "y": volts + rng.normal(0, 3e-4, len(volts))}).process()
    assert (found.trusted, codes(found)) == (True, ["same_sample_response"])
    assert [found.gain.value, found.time_constants[0]] == pytest.approx([-0.08, 25], rel=0.02)


def test_a_load_that_comes_with_each_move_widens_the_gain():
    u = moves(np.random.default_rng(0), 1500, 150)
    loads = np.cumsum(np.diff(u, prepend=0) * np.random.default_rng(1).normal(0, 0.25, len(u)))
    found = loop_of(answer(u + loads, noise=0.01) | {"u": u}).process()
    assert found.gain.low < 2 < found.gain.high


def test_a_sound_valve_under_setpoint_steps_is_named_for_nothing():
    assert codes(loop_of(closed_loop()).process()) == []
