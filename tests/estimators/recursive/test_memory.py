"""What the user leaves out is learnt, and the standard errors describe the error."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.theta import __main__ as benchmark
from benchmarks.theta.scoring import GIVEN
from loopid import Loop
from tests.support.reference import binary, lagged_record

LINE = {"sample_time": 60, "model": {"kind": "regression", "offset": False}}
QUICK = ["cleaned", "slow_noise", "laboratory", "rest_under_load", "arx_fouling", "default_fouling"]


@pytest.mark.parametrize("family", QUICK)
def test_theta_is_close_to_the_best_in_hindsight_and_its_band_holds_the_truth(family):
    learnt, given = (benchmark.scores(family, f, runs=1, seed=1) for f in (None, GIVEN))
    assert benchmark.holds(family, learnt, given), (learnt, given)


def exchanger(fouling, n=20_000):
    rng = np.random.default_rng(0)
    ua, difference = 50 - fouling * np.arange(n), rng.normal(20, 2, n)
    return ua, {"u": difference, "y": ua * difference + rng.normal(0, 10, n)}


@pytest.mark.parametrize("kind", ["rls", "kalman"])
def test_the_memory_suits_the_drift(kind):
    """For a ramp r and a noise s of one sample's estimate, the best is (s²/4r²)^⅓ samples."""
    for fouling in 1e-5, 1e-3:
        loop, (ua, record) = Loop({**LINE, "estimator": {"kind": kind}}), exchanger(fouling)
        rows, best = loop.filter(**record), 60 * (0.5**2 / (4 * fouling**2)) ** (1 / 3)
        assert best / 4 < loop.model().memory < 4 * best
        assert np.mean(np.abs(rows.theta[:, 0] - ua)[5000:] < 2 * rows.std[5000:, 0]) > 0.8


@pytest.mark.parametrize(
    ("estimator", "samples"),
    [({"forgetting": 0.99}, 100), ({"window": 250}, 250), ({"forgetting": 1}, 3000)],
)
@pytest.mark.parametrize("every", [1, 10])
def test_a_given_memory_is_reported_in_seconds(estimator, samples, every):
    loop, (_, record) = Loop({**LINE, "estimator": estimator}), exchanger(0, 3000)
    assert loop.model().memory is None
    loop.update(t=60.0 * every * np.arange(3000), **record)
    assert loop.model().memory == pytest.approx(60 * every * samples, rel=0.01)


def test_a_learnt_band_widens_while_y_is_missing():
    loop, (ua, record) = Loop(LINE), exchanger(2e-4, 6000)
    record["y"][5000:] = np.nan
    rows = loop.filter(**record)
    assert rows.std[-1, 0] > 2 * rows.std[4999, 0]
    assert abs(rows.theta[-1, 0] - ua[-1]) < 3 * rows.std[-1, 0]


@pytest.mark.parametrize("estimator", [{}, {"forgetting": 0.99}])
@pytest.mark.parametrize("model", [{"kind": "regression"}, {"na": 1, "nb": 1, "nk": 1}, {}])
def test_a_quiet_week_with_noisy_sensors_neither_winds_p_up_nor_erases_the_model(model, estimator):
    rng, n = np.random.default_rng(0), 60_480
    u = np.append(binary(rng, 3000, 20), np.ones(n))
    y = 2 * u if model.get("kind") else lfilter([0, 0.4], [1, -0.8], u)
    y = (
        y
        + rng.normal(0, 0.02, len(u))
        + np.append(np.zeros(4000), rng.normal(0, 0.002, n - 1000)).cumsum()
    )
    u = u + rng.normal(0, 0.002, len(u))
    loop = Loop({"sample_time": 10, "model": model, "estimator": estimator})
    loop.update(u=u[:3000], y=y[:3000])
    before = loop.model()
    loop.update(u=u[3000:], y=y[3000:])
    assert loop.model().dc_gain == pytest.approx(2, rel=0.03)
    assert loop.model().dc_gain_std < 8 * before.dc_gain_std


@pytest.mark.parametrize("hold", [3, 30])
def test_small_moves_after_a_large_test_are_learnt_from(hold):
    rng, k = np.random.default_rng(0), np.arange(9000)
    u = binary(rng, 9000, hold) * np.where(k < 2000, 20, 1)
    y = lfilter([0, 0.1], [1, -0.9], np.where(k < 6000, 2, 4) * u) + rng.normal(0, 0.02, 9000)
    loop = Loop()
    loop.update(u=50 + u, y=100 + y)
    assert loop.model().dc_gain == pytest.approx(4, rel=0.05)


def test_a_ramp_of_the_load_does_not_loosen_the_gain():
    u, y = lagged_record(n=10_000, noise=0.01)
    loop = Loop()
    loop.update(u=u, y=y + 0.002 * np.arange(10_000))
    assert loop.model().dc_gain == pytest.approx(2, rel=0.03)
    assert loop.model().dc_gain_std < 0.1


def self_tuned(seed):
    """The controller's last gain, and its mean error at the end."""
    rng, loop, n = np.random.default_rng(seed), Loop({"sample_time": 1}), 9000
    kc, u, level, pipe, last, errors = 1.5, 0.0, 0.0, [0.0] * 6, 0.0, []
    for k in range(n):
        sp = rng.uniform(-1, 1) if k % 200 == 0 else sp  # noqa: F821
        y = level + 0.01 * rng.normal()
        u, last = float(np.clip(u + kc * (sp - y - last + (sp - y) / 20), -50, 50)), sp - y
        loop.update(u=u, y=y, sp=sp, auto=True)
        pipe.append(u)
        level += ((1 + 4 * k / n) * (pipe.pop(0) + 0.001 * k) - level) / 20
        errors.append(abs(sp - level))
        if k % 20 == 0 and k > 500:
            model = loop.model()
            if 0.1 < model.dc_gain < 50 and model.dc_gain_std < 0.3 * model.dc_gain:
                kc += 0.3 * (1.5 / model.dc_gain - kc)
    return kc, np.mean(errors[-2000:])


def test_a_self_tuner_holds_a_loop_whose_gain_grows_fivefold_under_a_drifting_load():
    gains, errors = np.array([self_tuned(seed) for seed in range(5)]).T
    assert np.median(gains) == pytest.approx(1.5 / 5, rel=0.1)
    assert errors.max() < 0.12


def test_a_change_of_the_dead_time_is_found_in_a_loop_that_was_long_steady():
    u, early = lagged_record(n=14_000, noise=0.02)
    loop = Loop()
    loop.update(u=u, y=np.where(np.arange(14_000) < 12_000, early, np.roll(early, 7)))
    assert loop.model().model.nk == pytest.approx(15, abs=1)
    assert loop.model().dc_gain == pytest.approx(2, rel=0.05)


def test_a_step_of_a_load_that_has_been_drifting_does_not_carry_the_gain_away():
    errors = []
    for seed in range(7):
        (u, y), k = lagged_record(seed, n=7000, noise=0.02), np.arange(7000)
        loop = Loop()
        loop.update(u=u, y=y + 0.002 * np.minimum(k, 4000) + 4 * (k >= 6500))
        errors.append(abs(loop.model().dc_gain / 2 - 1))
    assert np.median(errors) < 0.03
