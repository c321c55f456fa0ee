"""What the user gives means what the textbook says, whatever the sizes and the gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from loopid import Loop
from loopid.recursive.methods.catalogue import METHODS, method_of
from tests.estimators.test_contract import ESTIMATORS
from tests.support.reference import arx_record, regression
from tests.support.textbook import covariance_filter, weighted

N, INPUTS = 260, ["a", "b", "c"]
streams = given(
    seed=st.integers(0, 2**32), powers=st.lists(st.integers(-8, 8), min_size=3, max_size=3)
)
some = settings(max_examples=8)


def stream(seed, powers):
    """Times with gaps, φ with a column of ones, y with holes, and each parameter's scale."""
    rng, sizes = np.random.default_rng(seed), 10.0 ** np.array([*powers, 0])
    phi = np.column_stack([rng.normal(rng.normal(size=3), size=(N, 3)), np.ones(N)]) * sizes
    theta = (rng.normal(size=4) + rng.normal(0, 0.01, (N, 4)).cumsum(axis=0)) / sizes
    y = (phi * theta).sum(axis=1) + rng.normal(0, 0.1, N)
    y[rng.random(N) < 0.1] = y[150:180] = np.nan
    slots = np.where(rng.random(N) < 0.05, rng.integers(2, 200, N), 1)
    slots[0] = 1
    return slots, phi, y, 1 / sizes


def filtered(estimator, slots, phi, y, **more):
    spec = {"sample_time": 2, "inputs": INPUTS, "model": {"kind": "regression"}, **more}
    loop = Loop({**spec, "estimator": estimator})
    return loop, loop.filter(t=2.0 * slots.cumsum(), u=phi[:, :3], y=y)


def assert_equal_rows(rows, reference, noise):
    theta, p, prediction, variance = reference
    std = np.sqrt(np.diagonal(p, axis1=1, axis2=2))
    assert_allclose(rows.theta / std, theta / std, atol=1e-6)
    assert_allclose(rows.prediction, prediction, atol=1e-7)
    if noise:
        assert_allclose(rows.std, std, rtol=1e-7)
        assert_allclose(rows.innovation_std, np.sqrt(variance), rtol=1e-7)


def test_every_estimator_is_under_contract():
    served = {
        method_of(Loop({"model": {"kind": "fir"}, "estimator": e}).spec)
        for e in ESTIMATORS.values()
    }
    assert served == set(METHODS)


@pytest.mark.parametrize("mode", ["directional", "exponential"])
@pytest.mark.parametrize("forgetting", [0.9, 0.99, 1.0])
@some
@streams
def test_rls_is_the_textbook_s(forgetting, mode, seed, powers):
    slots, phi, y, scales = stream(seed, powers)
    prior = {"theta": scales.tolist(), "p": (100 * scales**2).tolist()}
    loop, rows = filtered({"forgetting": forgetting, "mode": mode}, slots, phi, y, prior=prior)
    reference = covariance_filter(phi, y, scales, np.diag(prior["p"]), forgetting=forgetting)
    assert_equal_rows(rows, reference, noise=False)
    across = np.outer(scales, scales)
    assert_allclose(loop.p / across, reference[1][-1] / across, rtol=1e-6, atol=1e-9)


@some
@streams
def test_the_kalman_filter_is_the_textbook_s(seed, powers):
    slots, phi, y, scales = stream(seed, powers)
    walk, prior = 1e-4 * scales**2 * [1, 0, 3, 1], {"theta": scales, "p": 100 * scales**2}
    estimator = {"kind": "kalman", "process_noise": walk, "measurement_noise": 0.01}
    _, rows = filtered(estimator, slots, phi, y, prior=prior)
    p = np.diag(prior["p"])
    assert_equal_rows(
        rows, covariance_filter(phi, y, scales, p, walk=walk, noise=0.01, slots=slots), True
    )


@pytest.mark.parametrize("estimator", [{"forgetting": 1.0}, {"forgetting": 0.97}, {"window": 40}])
@some
@streams
def test_each_row_is_batch_least_squares_so_far(estimator, seed, powers):
    slots, phi, y, scales = stream(seed, powers)
    _, rows = filtered(estimator, slots, phi, y)
    known = np.flatnonzero(np.isfinite(y))
    assert np.isnan(rows.theta[: known[3]]).all()
    for k in range(known[5], N):
        used = known[known <= k][-estimator.get("window", N) :]
        theta = weighted(phi[used], y[used], estimator.get("forgetting", 1.0))
        assert_allclose(rows.theta[k] / scales, theta / scales, atol=1e-7)


def test_an_arx_filter_s_p_grows_across_a_gap_missing_outputs_and_a_freeze():
    (u, y), walk = arx_record(), np.array([1e-8, 0, 1e-6, 1e-6, 1e-5])
    estimator = {"kind": "kalman", "process_noise": walk, "measurement_noise": 4e-4}
    spec = {"model": {"na": 2, "nb": 2, "nk": 3}, "estimator": estimator, "sample_time": 1}
    loop = Loop({**spec, "screen_outliers": False})
    loop.update(u=u, y=y)
    theta, p = loop.theta, loop.p
    loop.update(u=u[:100], y=np.full(100, np.nan))
    loop.update(t=len(u) + 119, u=0.0, y=None)
    loop.freeze()
    loop.update(u=u[:30], y=y[:30])
    assert_allclose(loop.theta, theta, rtol=1e-10)
    assert_allclose(loop.p, p + 150 * np.diag(walk), rtol=1e-8, atol=1e-16)


@pytest.mark.parametrize("noise", [1e-3, 1.0, 1e3])
def test_a_kalman_prior_is_a_covariance_although_the_noise_is_not_given(noise):
    rng = np.random.default_rng(0)
    x = noise * rng.normal(20, 1, 2000)
    y = 50 * x + rng.normal(0, noise, 2000)
    spec = {"model": {"kind": "regression", "offset": False}}
    spec["estimator"] = {"kind": "kalman", "process_noise": 0}
    for start, deviation in (45, 5), (50.01, 0.003), (0, 1e4):
        loop = Loop({**spec, "prior": {"theta": [start], "p": deviation**2}})
        assert loop.p[0, 0] == pytest.approx(deviation**2)
        rows = loop.filter(u=x[:60], y=y[:60])
        theta, p, *_ = covariance_filter(x[:60, None], y, [start], [[deviation**2]], noise=noise**2)
        assert rows.std[-1, 0] == pytest.approx(p[-1, 0, 0] ** 0.5, rel=0.3)
        assert rows.theta[-1, 0] == pytest.approx(theta[-1, 0], abs=rows.std[-1, 0])


@pytest.mark.parametrize("upset", ["a wild regressor", "a large test", "a tight prior"])
def test_the_default_mode_forgets_whatever_came_before(upset):
    rng, spec = np.random.default_rng(0), {"model": {"kind": "regression"}}
    x = rng.normal(size=6000) * np.where(np.arange(6000) < 500, 1000 if "test" in upset else 1, 1)
    y = np.where(np.arange(6000) < 1000, 3, 1.5) * x - 4 + rng.normal(0, 0.1, 6000)
    x[7] = 1e6 if "wild" in upset else x[7]
    prior = {"theta": [1.0, -4.0], "p": 1e-9} if "prior" in upset else None
    loop = Loop({**spec, "estimator": {"forgetting": 0.99}, "prior": prior})
    loop.update(u=x, y=y)
    assert_allclose(loop.theta, weighted(np.column_stack([x, x * 0 + 1]), y, 0.99), rtol=1e-6)


def test_arx_forgets_large_steps_under_small_ones():
    u, y = arx_record(n=6000, noise=1e-3)
    scale = np.where(np.arange(6000) < 1000, 100, 1)
    u, y = u * scale, y * scale * np.where(np.arange(6000) < 2000, 1, 2)
    loop = Loop({"model": {"na": 2, "nb": 2, "nk": 3}, "estimator": {"forgetting": 0.99}})
    loop.update(u=u, y=y)
    assert_allclose(loop.theta, weighted(*regression(u, y), 0.99), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("step", [0.1, 0.001])
def test_an_epoch_time_is_a_regressor_like_any_other(step):
    x = 1.7e9 + step * np.arange(20_000)
    y = 5 + (x - x[0]) * (1 + 40e-6) + np.random.default_rng(0).normal(0, 1e-5, len(x))
    loop = Loop({"model": {"kind": "regression"}, "estimator": {"forgetting": 1.0}})
    loop.update(u=x, y=y)
    assert loop.theta[0] == pytest.approx(np.polyfit(x - x[0], y, 1)[0], abs=1e-10)


def test_a_regression_takes_64_inputs():
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(65)]
    x = rng.normal(size=(600, 64))
    y = x @ np.arange(64) + rng.normal(size=600)
    loop = Loop(
        {"inputs": names[:64], "model": {"kind": "regression"}, "estimator": {"forgetting": 1}}
    )
    loop.update(u=x, y=y)
    assert_allclose(loop.theta, weighted(np.column_stack([x, np.ones(600)]), y), atol=1e-9)
    assert loop.health().status == "good"
    with pytest.raises(ValueError, match="64"):
        Loop({"inputs": names, "model": {"kind": "regression"}})
    with pytest.raises(ValueError, match="the limit is 8, or 64 for a regression"):
        Loop({"inputs": names[:9]})
