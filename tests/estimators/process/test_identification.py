import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import data
from tests.support.plants import closed_loop, drift, loop_of, moves, open_loop, part, respond
from tests.support.reference import codes


@pytest.mark.parametrize(
    ("kind", "num", "den", "dead_time"),
    [
        ("fopdt", [2], [20, 1], 7.4),
        ("fopdt", [-0.5], [10, 1], 0),
        ("fopdt", [2], [30, 1], 240),
        ("sopdt", [2], [200, 30, 1], 4),
        ("sopdt", [2], [64, 4, 1], 5),
        ("sopdt_zero", [-24, 2], [150, 25, 1], 3),
        ("sopdt_zero", [80, 2], [100, 25, 1], 6),
        ("ipdt", [0.05], [1, 0], 6.6),
        ("ipdt_lag", [0.05], [12, 1, 0], 5),
    ],
)
def test_the_simplest_true_form_is_found(kind, num, den, dead_time):
    found = loop_of(open_loop(n=4000, num=num, den=den, dead_time=dead_time, noise=0.03)).process()
    assert (found.kind, found.trusted) == (kind, True)
    assert_allclose(found.num, num, rtol=0.05)
    assert_allclose(found.den, den, rtol=0.1)
    assert found.dead_time.value == pytest.approx(dead_time, abs=0.4)


@pytest.mark.parametrize("tags", [("u", "y", "sp"), ("u", "y")])
def test_setpoint_moves_identify_a_closed_loop(tags):
    record = closed_loop()
    found = loop_of({tag: record[tag] for tag in tags}).process()
    assert (found.trusted, found.closed_loop) == (True, True)
    assert [found.gain.value, *found.time_constants] == pytest.approx([2, 20], rel=0.08)
    assert found.dead_time.value == pytest.approx(6, abs=0.5)


def test_intervals_cover_the_truth_under_a_drifting_load():
    covered = []
    for seed in range(60):
        record = open_loop(seed, n=900, hold=150)
        record["y"] += 0.15 * drift(np.random.default_rng(seed), 900, 90)
        found = loop_of(record).process()
        covered.append(found.gain.low < 2 < found.gain.high)
        assert found.gain.high - found.gain.low < 0.75
    assert np.mean(covered) >= 0.88


def test_a_start_far_from_rest_does_no_harm():
    record = open_loop(n=600)
    record["y"] += 15 * np.exp(-np.arange(600) / 20)
    assert loop_of(record).process().gain.value == pytest.approx(2, rel=0.02)


def test_several_inputs_get_a_model_each():
    rng = np.random.default_rng(0)
    u = {"steam": moves(rng, 3000, 50), "feed": moves(rng, 3000, 70)}
    y = respond([2], [20, 1], 5, u["steam"]) + respond([-1], [8, 1], 30, u["feed"])
    found = loop_of({"u": u, "y": y + 0.05 * rng.normal(size=3000)}, {"inputs": list(u)}).process()
    assert found.trusted
    steam, feed = ([own.gain.value, own.dead_time.value] for own in found.inputs.values())
    assert_allclose([*steam, *feed], [2, 5, -1, 30], rtol=0.05)
    assert found.gain == found.inputs["steam"].gain


@pytest.mark.parametrize("kind", [None, "fopdt"])
def test_more_lags_than_the_form_has_leave_the_gain_right_under_a_drifting_load(kind):
    den, t = np.poly([-1 / 12] * 5) * 12**5, np.arange(200)
    errors, covered = [], []
    for seed in range(8):
        record = open_loop(seed, n=3000, den=den, dead_time=3, hold=110, noise=0.03)
        record["y"] += 0.1 * drift(np.random.default_rng(seed), 3000, 300)
        found = loop_of(record, {"process": {"kind": kind}}).process()
        assert (found.kind, found.trusted) == (kind or "sopdt", True)
        step = respond(found.num, found.den, found.dead_time.value, np.ones(len(t)))
        assert_allclose(step, respond([2], den, 3, np.ones(len(t))), atol=0.3 if kind else 0.1)
        errors.append(found.gain.value / 2 - 1)
        covered.append(found.gain.low < 2 < found.gain.high)
    assert abs(np.mean(errors)) < 0.025  # two lags fitted directly are 9 % low
    assert sum(covered) >= 7


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize(
    ("kind", "num", "den"),
    [
        ("sopdt", [2], [1000, 300, 30, 1]),
        ("sopdt_zero", [130, 2], np.poly([-1 / 90, -1 / 8, -1 / 3]) * 90 * 8 * 3),
        ("ipdt_lag", [0.05], [12, 1, 0]),
    ],
)
def test_a_simulation_with_next_to_no_noise_is_identified(kind, num, den, noise):
    found = loop_of(open_loop(1, 4000, num, den, 5.2, 150, noise)).process()
    assert (found.kind, found.trusted) == (kind, True)
    assert found.gain.value == pytest.approx(num[-1], rel=0.01)
    assert found.fit > 95


def test_a_named_kind_that_cannot_follow_the_plant_is_not_trusted():
    found = loop_of(open_loop(den=[100, 3, 1]), {"process": {"kind": "fopdt"}}).process()
    assert (found.kind, found.trusted) == ("fopdt", False)
    assert "unmodelled_dynamics" in codes(found)
    assert found.gain.value == pytest.approx(2, rel=0.02)


def test_the_user_may_name_the_kind():
    record = open_loop(den=[200, 30, 1])
    loop = loop_of(record)
    assert (loop.process("fopdt").kind, loop.process().kind) == ("fopdt", "sopdt")
    assert loop_of(record, {"process": {"kind": "fopdt"}}).process().kind == "fopdt"


def test_units_change_neither_model_nor_verdict():
    record = closed_loop()
    plain = loop_of(record).process()
    odd = {"u": record["u"] * 1e3, **{tag: record[tag] * 1e-6 + 1 for tag in ("y", "sp")}}
    scaled = loop_of(odd, {"sample_time": 60.0}).process()
    assert (scaled.trusted, codes(scaled)) == (plain.trusted, codes(plain))
    assert scaled.gain.high == pytest.approx(plain.gain.high * 1e-9, rel=1e-3)
    assert scaled.dead_time.value == pytest.approx(plain.dead_time.value * 60, rel=1e-3)


def test_jitter_and_an_hour_missing_give_the_same_model():
    record = open_loop(n=6000)
    t = np.arange(6000) + np.random.default_rng(0).uniform(-0.1, 0.1, 6000)
    kept = (t < 1200) | (t > 4800)
    found = loop_of({name: values[kept] for name, values in {**record, "t": t}.items()}).process()
    assert found.trusted
    assert found.gain.low < loop_of(record).process().gain.value < found.gain.high


def test_a_huge_value_does_no_harm_even_unscreened():
    record = open_loop()
    record["y"][700], record["u"][1200] = 1e8, 1e8
    found = loop_of(record, {"screen_outliers": False}).process()
    assert found.gain.value == pytest.approx(2, rel=0.02)


def test_a_slow_analyser_is_fitted_at_its_updates():
    record = open_loop(n=9000, den=[100, 1], dead_time=40, hold=200)
    record["y"] = np.repeat(record["y"][::30], 30)
    found = loop_of(record).process()
    assert "slow_sensor" in codes(found)
    assert [found.gain.value, found.dead_time.value] == pytest.approx([2, 40], rel=0.08)


def test_a_plant_too_slow_for_the_fine_history_is_fitted_on_the_coarse():
    found = loop_of(open_loop(n=90_000, den=[2500, 1], dead_time=900, hold=9000)).process()
    assert (found.trusted, codes(found)) == (True, ["sampling_too_fast"])
    assert [found.gain.value, found.dead_time.value] == pytest.approx([2, 900], rel=0.02)


def test_an_input_stamped_late_is_not_taken_for_feedback():
    rng = np.random.default_rng(0)
    u = rng.normal(size=2001)
    y = respond([2], [5, 1], 0, u) + 0.05 * rng.normal(size=2001)
    found = loop_of({"u": u[:-1], "y": y[1:]}).process()
    assert (found.trusted, codes(found)) == (True, ["same_sample_response"])
    assert found.gain.value == pytest.approx(2, rel=0.03)


def test_quiet_weeks_neither_erase_the_model_nor_cause_refits():
    record = open_loop()
    record["u"][1800:] = 50
    record["y"] = 350 + respond([2], [20, 1], 7.4, record["u"] - 50)
    noise = 0.05 * np.random.default_rng(1).normal(size=1_000_000)
    loop = loop_of({"u": record["u"], "y": record["y"] + noise[:2000]})
    quiet = {"u": np.full(len(noise), 50.0), "y": 350 + noise}
    loop.update(**part(quiet, 0, 500_000))
    before = loop.process()
    loop.update(**part(quiet, 500_000, None))
    assert before.trusted
    assert before.gain.value == pytest.approx(2, rel=0.02)
    assert loop.process() == before.model_copy(update={"as_of": loop.model().as_of})
    assert len(loop.parameters().process) == 1


def tclab():
    t, u, y = np.loadtxt(data.shared("tests/tclab_steps.csv"), delimiter=",", unpack=True)
    return u, y, t


@pytest.mark.parametrize(
    ("read", "gain"), [(data.gas_furnace, -3.24), (data.dryer, 0.907), (tclab, 0.361)]
)
def test_real_experiments_are_trusted_with_their_published_gains(read, gain):
    loop = loop_of(dict(zip("uyt", read(), strict=False)))
    assert loop.process().trusted
    assert loop.process().gain.value == pytest.approx(gain, rel=0.1)
    assert loop.model().dc_gain == pytest.approx(gain, rel=0.2)
