"""Health judges the filter as it ran."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from tests.support.reference import arx_record, binary, codes

LINE, ARX = {"kind": "regression"}, {"na": 2, "nb": 2, "nk": 3}


def fed(model, estimator, **samples):
    loop = Loop({"model": model, "estimator": estimator})
    loop.update(**samples)
    return loop


@pytest.mark.parametrize(
    ("walk", "is_lagging"), [(1e-12, True), (1e-9, True), (1e-5, False), (1e-3, False)]
)
def test_too_small_a_process_noise_is_named(walk, is_lagging):
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    y = np.linspace(2, 1, 6000) * x + rng.normal(0, 0.1, 6000)
    health = fed(LINE, {"kind": "kalman", "process_noise": walk}, u=x, y=y).health()
    assert (health.status, codes(health)) == (
        ("degraded", ["lagging"]) if is_lagging else ("good", [])
    )


def test_an_arx_model_that_forgets_too_slowly_is_lagging():
    u, y = arx_record(n=6000)
    assert "lagging" in codes(
        fed(ARX, {"forgetting": 0.9999}, u=u, y=y * np.linspace(1, 2, 6000)).health()
    )
    assert fed(ARX, {"forgetting": 0.9999}, u=u, y=y).health().status == "good"


def test_a_filter_that_follows_a_fast_drift_is_good_and_its_fit_is_that_of_its_own_errors():
    rng, n = np.random.default_rng(0), 8000
    current = 15 + rng.normal(size=n)
    volts = 16.8 - 2 * np.arange(n) / n - 0.1 * current + rng.normal(0, 0.01, n)
    loop = Loop({"model": LINE, "estimator": {"kind": "kalman", "process_noise": [0, 1e-6]}})
    rows = loop.filter(u=current, y=volts)
    own = 100 * (1 - rows.innovation[-2048:].std() / volts[-2048:].std())
    assert (loop.health().status, loop.health().fit.one_step) == ("good", pytest.approx(own, abs=3))


def test_an_arx_filter_whose_offset_follows_the_load_is_not_poor():
    rng, n = np.random.default_rng(0), 8000
    u, load = binary(rng, n, 10), rng.normal(0, 0.02, n).cumsum()
    y = lfilter([1], [1, -0.8], lfilter([0, 0.4], 1, u) + load + rng.normal(0, 0.05, n))
    estimator = {"kind": "kalman", "process_noise": [0, 0, 4e-4], "measurement_noise": 0.0025}
    loop = fed({"na": 1, "nb": 1, "nk": 1}, estimator, u=u, y=y)
    assert loop.model().dc_gain == pytest.approx(2, rel=0.05)
    assert loop.health().status != "poor"


@pytest.mark.parametrize("model", [LINE, {"kind": "fir", "nb": 2, "nk": 0}])
def test_a_model_that_is_fed_by_a_laboratory_warms_up(model):
    rng = np.random.default_rng(0)
    u = rng.normal(100, 3, 43_200)
    y = np.where(np.arange(43_200) % 480 == 479, 0.3 * u + rng.normal(0, 0.1, 43_200), np.nan)
    assert fed(model, {}, u=u, y=y).health().status == "good"


@pytest.mark.parametrize("model", [LINE, ARX, {}])
@pytest.mark.parametrize("fault", ["none", "bias", "noise"])
def test_a_plant_that_leaves_a_frozen_model_changes_the_status_and_logs_one_event(model, fault):
    rng, (u, y) = np.random.default_rng(1), arx_record(n=4000)
    y = 2 * u + rng.normal(0, 0.1, 4000) if model is LINE else y
    loop = fed(model, {}, u=u[:3000], y=y[:3000])
    loop.freeze()
    y = y + {"none": 0, "bias": 1.0, "noise": rng.normal(0, 0.5, 4000)}[fault]
    for start in 3000, 3500:
        loop.update(u=u[start : start + 500], y=y[start : start + 500])
        logged = [event for event in loop.events() if event.source == "frozen_model"]
        assert (loop.health().status == "good", len(logged)) == (
            (True, 0) if fault == "none" else (False, 1)
        )
        assert bool({"lagging", "errors_grown"} & set(codes(loop.health()))) == (fault != "none")


def test_a_noisy_regression_is_degraded_and_an_unrelated_one_poor():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    assert fed(LINE, {}, u=x, y=0.5 * x + noise).health().status == "degraded"
    assert fed(LINE, {}, u=x, y=noise).health().status == "poor"


def test_a_given_memory_that_has_passed_without_a_y_is_named():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    loop = fed(LINE, {"forgetting": 0.99}, u=x, y=x + 0.1 * noise)
    for expected in [], ["output_missing"]:
        loop.update(u=x[:60], y=np.full(60, np.nan))
        assert codes(loop.health()) == expected
    loop.update(u=1.0, y=1.0)
    assert loop.health().status == "good"


def test_a_theta_that_swings_about_the_plant_is_never_good():
    rng, n = np.random.default_rng(0), 6000
    x = 50 + lfilter([0.06], [1, -0.998], rng.normal(size=n))
    y = np.linspace(1, 0.4, n) * x + 0.1 * rng.normal(size=n)
    loop = Loop({"model": {"kind": "regression"}, "estimator": {"forgetting": 0.99}})
    loop.update(u=x[:3000], y=y[:3000])
    for start in range(3000, n, 100):
        loop.update(u=x[start : start + 100], y=y[start : start + 100])
        assert "lagging" in [reason.code for reason in loop.health().reasons]
