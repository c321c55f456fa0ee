"""Tests as people really run them, and plants that are not quite linear."""

import re

import numpy as np
import pytest

from loopid import Loop
from tests.support.plants import answer, drift, loop_of, moves, part, respond, under_pi
from tests.support.reference import codes

POLE = np.exp(-1 / 20)


def assert_right(found, gain=2, lag=20, rel=0.06):
    assert [found.gain.value, sum(found.time_constants)] == pytest.approx([gain, lag], rel=rel)


def joined(*records):
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


def bumps(seed, n=2000, size=5, **plant):
    return answer(50 + size * moves(np.random.default_rng(seed), n, 100), seed=seed, **plant)


@pytest.mark.parametrize("before", [1, 3, 200])
def test_one_clean_step_is_trusted_with_a_note(before):
    found = loop_of(answer(np.repeat([40.0, 45.0], [before, 200]))).process()
    assert (found.trusted, codes(found)) == (True, ["single_move"])
    assert_right(found)


@pytest.mark.parametrize("before", [20, 300])
def test_a_step_and_its_return_are_two_moves(before):
    found = loop_of(answer(np.repeat([0, 20, 0], [before, 900, 900]), den=[200, 1])).process()
    assert (found.trusted, codes(found)) == (True, [])


@pytest.mark.parametrize(("hold", "start"), [(15, 503), (25, 531), (50, 517)])
def test_a_square_wave_logged_in_mid_run_gives_the_right_action(hold, start):
    wave = answer(np.resize(np.repeat([45.0, 55.0], hold), 2600), den=[60, 1], dead_time=10)
    loop = loop_of(part(wave, start, None))
    found = loop.process()
    assert (found.usable, found.trusted) == (True, False)
    assert "ambiguous" in codes(found)
    assert found.dead_time.value == pytest.approx(10, abs=0.5)
    assert found.gain.value / found.time_constants[0] == pytest.approx(2 / 60, rel=0.05)
    assert loop.tune().action == "reverse"


def test_a_heater_seen_for_a_tenth_of_its_lag_is_usable_by_its_slope():
    record = answer(np.repeat([0.0, 50.0], [50, 300]), den=[3000, 1], dead_time=25, noise=0.02)
    loop = loop_of(record)
    found, settings = loop.process(), loop.tune().proposed
    assert (found.usable, found.trusted, codes(found)[0]) == (True, False, "not_settled")
    # SIMC on the slope alone gives Kc = lag / (2 · gain · dead time).
    assert 0.4 < settings.kc / (3000 / (2 * 2 * 25)) < 1.1


@pytest.mark.parametrize("seen", [3, 5, 7, 10])
def test_the_first_few_samples_of_a_response_are_not_usable(seen):
    u = np.repeat([0.0, 1.0], [60, 17 + seen])
    assert not loop_of(answer(u, den=[600, 76, 1], dead_time=17, noise=0.002)).process().usable


def test_a_flow_whose_lag_is_under_a_sample_is_usable_by_its_gain():
    sp = np.repeat(moves(np.random.default_rng(0), 600, 40), 10)
    record = under_pi(sp, np.exp(-1 / 3), 2 * (1 - np.exp(-1 / 3)), 1, 0.05, 3)
    found = loop_of({name: values[::10] for name, values in record.items()}).process()
    assert (found.usable, found.trusted, codes(found)[0]) == (True, False, "sampling_too_slow")
    assert found.gain.value == pytest.approx(2, rel=0.03)


def test_an_oversampled_coarse_and_held_reading_gives_one_verdict():
    u = np.repeat([0.0, 1.0, 0.0], [1000, 7000, 7000])
    y = np.round(answer(u, den=[1200, 1], dead_time=90, noise=0.004)["y"] / 0.02) * 0.02
    record = {"t": np.arange(15_000.0), "u": u, "y": np.repeat(y[::3], 3)}
    for rows in (slice(None), slice(0, None, 2), slice(1, None, 2)):
        found = loop_of({name: values[rows] for name, values in record.items()}).process()
        assert found.trusted
        assert_right(found, lag=1200)


def test_pulses_of_one_sample_identify_the_plant():
    u = np.zeros(3000)
    u[np.cumsum(np.random.default_rng(1).integers(50, 100, 30))] = 1
    found = loop_of(answer(u, gain=100)).process()
    assert found.trusted
    assert_right(found, gain=100)


def test_small_tests_after_a_large_one_show_a_doubled_gain():
    loop = loop_of(bumps(0, size=30))
    assert_right(loop.process())
    loop.update(**joined(answer(np.full(500, 50.0)), bumps(1, size=2, gain=4)))
    assert loop.process().trusted
    assert_right(loop.process(), gain=4)
    assert "plant_changed" in [event.code for event in loop.events()]


def test_one_move_that_contradicts_the_earlier_ones_is_not_trusted():
    loop = loop_of(joined(bumps(0), answer(np.full(300, 50.0))))
    loop.update(**answer(np.repeat([50.0, 55.0], [300, 600]), gain=4))
    assert (loop.process().trusted, codes(loop.process())[0]) == (False, "single_move")


@pytest.mark.parametrize("marker", [32767, 1234.5, -500])
def test_markers_in_the_input_do_not_blind_the_fit(marker):
    record = bumps(0, n=4000)
    record["u"][1500:1512] = marker
    found = loop_of(record).process()
    assert found.trusted
    assert_right(found)


def test_a_shutdown_between_tests_is_left_out_and_named():
    down = {"u": np.zeros(4000), "y": 350 * np.exp(-np.arange(4000) / 300)}
    after = bumps(1, n=5000)
    after["y"] *= 1 - np.exp(-np.arange(5000) / 300)
    loop = loop_of(joined(bumps(0), down, after))
    assert (loop.process().trusted, codes(loop.process())) == (True, ["shutdown"])
    assert_right(loop.process())
    assert [event.code for event in loop.events()] == ["trusted"]


@pytest.mark.parametrize(("level", "span"), [(50, 3), (0, 3), (95, 0.3)])
def test_a_re_ranging_in_manual_is_neither_a_response_nor_the_recovery_from_an_upset(level, span):
    upset = answer(np.repeat([50, level, 50], [100, 300, 2500]))
    re_ranged = bumps(1, n=4000, size=1)
    re_ranged["y"] *= span
    found = loop_of(joined(bumps(0, size=1), upset, re_ranged)).process()
    assert found.trusted
    assert_right(found, gain=2 * span)


@pytest.mark.parametrize(("span", "zero"), [(0.2, 0), (4, -900), (1, 25)])
def test_a_re_ranging_in_automatic_is_no_setpoint_step(span, zero):
    steps = np.repeat([0.0, 2, 0, -2, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, -2, 2, 0], 250)
    record = under_pi(steps, POLE, 2 * (1 - POLE), delay=6, kc=0.4, ti=20)
    for name in ("sp", "y"):
        record[name][2000:] = span * record[name][2000:] + zero
    found = loop_of(record).process()
    assert found.trusted
    assert_right(found, gain=2 * span)


def test_a_shutdown_alone_is_no_test_unless_the_user_chooses_it():
    y = 100 * np.exp(-np.maximum(np.arange(1500) - 505, 0) / 100)
    loop = loop_of({"u": np.repeat([50.0, 0.0], [500, 1000]), "y": y})
    assert not loop.process().usable
    assert "shutdown" in codes(loop.process())
    assert_right(loop.process(start=0), lag=100)


def test_a_sticky_valve_under_a_moving_setpoint_is_named_and_not_taken_for_a_lag():
    sp = respond([2], [60, 1], 0, moves(np.random.default_rng(0), 4000, 400))
    found = loop_of(under_pi(sp, POLE, 2 * (1 - POLE), 6, 0.3, 20, band=0.4)).process()
    assert codes(found)[0] == "valve_stiction"
    assert_right(found, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_setpoint_steps_among_load_steps_are_usable(seed):
    rng = np.random.default_rng(seed)
    load = respond([1], [15, 1], 0, np.repeat(rng.normal(0, 1.2, 6), 500))
    record = under_pi(moves(rng, 3000, 370), POLE, 2 * (1 - POLE), 6, 0.35, 20, load, noise=0.05)
    found = loop_of(record).process()
    assert found.usable
    assert found.gain.value / sum(found.time_constants) == pytest.approx(0.1, rel=0.25)


def test_an_unstable_plant_is_named_and_gets_no_settings():
    pole = np.exp(1 / 80)
    record = under_pi(moves(np.random.default_rng(0), 4000, 350), pole, pole - 1, 2, 8, 50)
    found = loop_of(record).process()
    assert (found.usable, codes(found)[0]) == (False, "unstable_plant")


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_split_range_is_named_with_its_gain_on_each_side(seed):
    u = np.repeat(np.random.default_rng(seed).choice([30.0, 40, 50, 60, 70], 30), 120)
    loop = loop_of({**answer(np.where(u > 50, 3, 0.6) * (u - 50), gain=1, noise=0.2), "u": u})
    found = loop.process()
    assert "nonlinear" in codes(found)
    assert not found.trusted
    assert [piece.u_low for piece in found.gain_curve] == pytest.approx([30, 40, 50, 60])
    gains = [piece.gain.value for piece in found.gain_curve]
    assert gains == pytest.approx([0.6, 0.6, 3, 3], rel=0.05)
    assert loop.events() == []


def test_the_advice_is_never_to_make_a_smaller_move_than_was_made():
    record = bumps(0, n=700, size=10, gain=0.05)
    record["y"] += 0.5 * drift(np.random.default_rng(0), 700, 50)
    sizes = re.findall(r"by ([\d.]+) units", loop_of(record).process().reasons[0].message)
    assert float(sizes[0]) >= 20


def test_a_loop_that_keeps_all_fits_more_than_its_bounded_history():
    loop = Loop(keep_all=True)
    loop.update(**bumps(0, n=40_000))
    assert loop.process().fitted_samples > 39_000
