import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid import Loop
from tests.support.reference import arx_record, exact, least_squares, regression


def fitted(spec, **samples):
    loop = Loop(spec)
    loop.update(**samples)
    return loop


def test_theta_and_covariance_equal_batch_least_squares():
    u, y = arx_record()
    loop = fitted(exact(), u=u + 50, y=y + 350)
    theta, covariance = least_squares(*regression(u + 50, y + 350))
    assert loop.model().names == ["a1", "a2", "b1", "b2", "offset"]
    assert_allclose(loop.model().theta, theta, rtol=1e-8)
    assert_allclose(loop.covariance().covariance, covariance, rtol=1e-7)
    assert_allclose(loop.model().std, np.sqrt(np.diag(covariance)), rtol=1e-7)


def test_weights_give_weighted_least_squares():
    u, y = arx_record()
    weight = np.random.default_rng(0).uniform(0.1, 10, len(u))
    phi, target = regression(u, y)
    root = np.sqrt(weight[4:])
    theta, covariance = least_squares(phi * root[:, None], target * root)
    loop = fitted(exact(), u=u, y=y, weight=weight)
    assert_allclose(loop.model().theta, theta, rtol=1e-9)
    assert_allclose(loop.covariance().covariance, covariance, rtol=1e-8)


def test_exponential_forgetting_is_least_squares_with_fading_weights():
    u, y = arx_record()
    phi, target = regression(u, y)
    root = 0.99 ** (np.arange(len(target))[::-1] / 2)
    loop = fitted(exact(estimator={"forgetting": 0.99, "mode": "exponential"}), u=u, y=y)
    theta, _ = least_squares(phi * root[:, None], target * root)
    assert_allclose(loop.model().theta, theta, rtol=1e-9)


@pytest.mark.parametrize(
    "estimator",
    [{"forgetting": 0.99}, {"forgetting": 0.99, "mode": "exponential"}, {"kind": "kalman"}],
)
def test_a_change_of_gain_is_followed(estimator):
    u, y = arx_record(n=8000)
    y[1000:] *= 2
    loop = fitted(exact(estimator=estimator), u=u, y=y)
    assert loop.model().dc_gain == pytest.approx(4, rel=0.08)


def test_a_prior_is_ridge_regression_towards_it():
    u, y = arx_record(n=40)
    start, p = np.array([-1.0, 0.2, 0.3, 0.0, 0.5]), 0.05 * np.eye(5) + 0.01
    loop = Loop(exact(prior={"theta": start.tolist(), "p": p.tolist()}))
    assert_allclose(loop.model().theta, start, atol=1e-12)
    assert_allclose(loop.covariance().p, p)
    loop.update(u=u, y=y)
    phi, target = regression(u, y)
    information = np.linalg.inv(p)
    theta = np.linalg.solve(information + phi.T @ phi, information @ start + phi.T @ target)
    assert_allclose(loop.model().theta, theta, rtol=1e-9)


@pytest.mark.parametrize("drift", [1e-6, [1e-6, 0.0, 1e-4, 1e-5, 1e-3]])
def test_the_kalman_estimator_agrees_with_filterpy(drift):
    from filterpy.kalman import KalmanFilter

    u, y = arx_record()
    estimator = {"kind": "kalman", "process_noise": drift, "measurement_noise": 0.01}
    loop = fitted(exact(estimator=estimator, prior={"theta": [0.0] * 5, "p": 100.0}), u=u, y=y)
    peer = KalmanFilter(dim_x=5, dim_z=1)
    peer.P, peer.Q, peer.R = 100 * np.eye(5), np.eye(5) * drift, np.array([[0.01]])
    for phi, target in zip(*regression(u, y), strict=True):
        peer.predict()
        peer.update(target, H=phi[None])
    assert_allclose(loop.model().theta, np.ravel(peer.x), rtol=1e-8)
    assert_allclose(loop.covariance().p, peer.P, rtol=1e-7)
    assert_allclose(loop.covariance().covariance, peer.P, rtol=1e-7)


def test_standard_errors_match_the_spread_over_repeated_runs():
    records = (arx_record(seed) for seed in range(300))
    models = [fitted(exact(), u=u, y=y).model() for u, y in records]
    stated = np.mean([[*model.std, model.dc_gain_std] for model in models], axis=0)
    spread = np.std([[*model.theta, model.dc_gain] for model in models], axis=0)
    assert_allclose(stated, spread, rtol=0.15)
    assert np.mean([model.noise_variance for model in models]) == pytest.approx(4e-4, rel=0.02)
