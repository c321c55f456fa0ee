"""Measured records, against their published or independently fitted models."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import signal

from tests.support import data
from tests.support.plants import loop_of

TUNABLE = (
    "motor_step motor_setpoint_step motor_setpoint_step_2 air_step air_pi air_pid plate_steps "
    "plate_prbs pot_on_off kettle_on_off hot_end_pulse hot_end_pid pot_step air_heater wheel_steps"
)


def step(num, den, dead_time, t):
    return np.interp(t - dead_time, t, signal.step((num, den), T=t)[1], left=0.0)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("name", TUNABLE.split())
def test_a_test_that_an_engineer_would_tune_from_is_usable_and_right(name, every):
    record = {column: values[::every] for column, values in data.rig(name).items()}
    reference, found = data.rigs()[name], loop_of(record).process()
    t = np.linspace(0, float(reference["horizon"]), 300)
    lags = np.array(reference["lags"].split(), float)
    den = np.poly(-1 / lags) * lags.prod()
    expected = step([float(reference["gain"])], den, float(reference["dead time"]), t)
    assert found.usable
    gaps = step(found.num, found.den, found.dead_time.value, t) - expected
    assert np.abs(gaps).max() < 0.25 * np.abs(expected).max()


def test_a_loop_that_cycles_under_a_still_setpoint_is_refused():
    found = loop_of(data.rig("air_at_stability_limit")).process()
    assert (found.usable, found.reasons[0].code) == (False, "feedback_only")


def test_a_valve_stepped_over_its_whole_travel_is_named_nonlinear():
    found = loop_of(data.rig("valve_staircase")).process()
    gains = [piece.gain.value for piece in found.gain_curve]
    assert "nonlinear" in [reason.code for reason in found.reasons]
    assert max(gains) > 3 * min(gains)


def test_flows_in_routine_operation_are_usable_and_agree_within_a_tag():
    gains = defaultdict(list)
    for name, record in data.plant_loops("no_stiction/*FIC*"):
        if (found := loop_of(record).process()).usable:
            gains[name.split("_")[1]].append(found.gain.value)
    assert sum(map(len, gains.values())) >= 6
    assert all(0 < max(same) < 1.5 * min(same) for same in gains.values())


@pytest.mark.parametrize("tags", [("u", "y", "sp"), ("u", "y")])
def test_no_flow_is_usable_with_a_negative_gain(tags):
    records = dict(data.plant_loops("*/*FIC*"))
    assert len(records) > 10
    found = {name: loop_of({tag: r[tag] for tag in tags}).process() for name, r in records.items()}
    gains = {name: process.gain.value for name, process in found.items() if process.usable}
    assert len(gains) >= 2 * len(tags)
    assert min(gains.values()) > 0, gains
