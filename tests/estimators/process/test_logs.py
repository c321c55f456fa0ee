"""Logs as they are kept, and what is too slow for a test to show."""

import numpy as np
import pytest

from loopid import Loop
from tests.support.plants import answer, drift, loop_of, moves, open_loop, part, respond


def codes(found):
    return [reason.code for reason in found.reasons]


@pytest.mark.parametrize("late", [5, 9])
def test_an_input_that_is_logged_late_is_named(late):
    u = np.repeat([0.0, 3, -1, 2, -3, 0, 1], 160)
    record = answer(u, dead_time=2) | {"u": np.append(np.zeros(late), u[:-late])}
    found = loop_of(record).process()
    assert (found.usable, found.reasons[0].code) == (False, "input_logged_late")
    assert found.gain.value == pytest.approx(2, rel=0.02)


def test_stamps_in_whole_seconds_are_named():
    record = open_loop(n=6000, den=[40, 1], hold=300) | {"t": np.arange(6000) // 8}
    found = loop_of(record).process()
    assert not found.trusted
    assert "duplicate_times" in codes(found)


def test_readings_that_drop_to_zero_are_named_and_left_out():
    record = open_loop()
    for start in (310, 905, 1440):
        record["y"][start : start + 25] = 0.0
    found = loop_of(record).process()
    assert (found.trusted, codes(found)) == (True, ["sensor_dropouts"])
    assert found.gain.value == pytest.approx(2, rel=0.02)


def test_a_speed_that_is_renewed_at_each_pulse_is_fitted():
    u = np.repeat(np.tile([0.4, 1.0, 0.6, 0.9, 0.5], 3), 600)
    speed = 80 + respond([200], [120, 1], 0, u - u[0])
    turns = np.floor(np.cumsum(speed) / 1500)
    renewed = np.searchsorted(turns, turns)
    y = (speed + np.random.default_rng(0).normal(0, 1, len(u)))[renewed]
    found = loop_of({"u": u, "y": y}).process()
    assert found.usable
    assert [found.gain.value, found.time_constants[0]] == pytest.approx([200, 120], rel=0.1)


def test_leaving_out_the_samples_of_a_change_gives_the_plant_before_it():
    record, loop = open_loop(n=6000), Loop()
    record["y"][4500:] = 350 + 1.6 * (record["y"][4500:] - 350)
    for start, stop in ((0, 4500), (4500, 6000)):
        loop.update(**part(record, start, stop))
        changed_at = loop.process().changed_at
    assert changed_at
    assert loop.process(exclude=[(4500, 6000)]).gain.value == pytest.approx(2, rel=0.02)


def test_a_gain_that_creeps_is_followed():
    u = moves(np.random.default_rng(0), 9000, 100)
    loop = loop_of(answer(u * np.linspace(1, 2.5, len(u))) | {"u": u})
    assert loop.process().gain.value == pytest.approx(5, rel=0.12)
    assert "plant_changed" in [event.code for event in loop.events()]


def test_a_drift_under_many_moves_is_no_slow_tail():
    for seed in range(8):
        record = open_loop(seed, hold=30, den=[15, 1])
        record["y"] += 0.13 * drift(np.random.default_rng(seed), 2000, 330)
        assert loop_of(record).process().gain.value == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("period", [40, 90, 200])
def test_one_steady_sine_gives_no_usable_model(period):
    record = answer(np.sin(2 * np.pi * np.arange(3000) / period), noise=0.01)
    assert not loop_of(part(record, 300, 3000)).process().usable
