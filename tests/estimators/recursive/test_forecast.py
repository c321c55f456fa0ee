import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from loopid import InputError, Loop, NoModelError
from tests.estimators.test_contract import MODELS, OTHER_PLANTS
from tests.support.reference import arx_record, least_squares, plain


def inside(band, y):
    return (np.array(band.low) <= y) & (y <= np.array(band.high))


def test_a_regression_s_band_is_the_prediction_interval_of_least_squares():
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    loop, phi, ahead = (
        Loop(plain({"kind": "regression"})),
        np.c_[x, np.ones(30)],
        np.c_[[0, 9], [1, 1]],
    )
    loop.update(u=x, y=2 * x + noise)
    theta, covariance = least_squares(phi, 2 * x + noise)
    variance = np.sum((2 * x + noise - phi @ theta) ** 2) / 28 + np.diag(
        ahead @ covariance @ ahead.T
    )
    band = loop.predict([0, 9], source="recursive").y
    assert_allclose(band.value, ahead @ theta)
    assert_allclose(np.subtract(band.high, band.value), 1.96 * np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_forecasts(name):
    loop, (u, y) = Loop({"model": MODELS[name]}), arx_record(n=2200)
    loop.update(u=u[:2000], y=y[:2000])
    ahead = loop.predict(u[2000:], source="recursive")
    assert ahead.t[0] == 2000
    assert np.isfinite(np.array([ahead.y.low, ahead.y.high], float)).all()
    if name not in OTHER_PLANTS:
        assert inside(ahead.y, y[2000:]).mean() > 0.8
        assert np.std(ahead.y.value - y[2000:]) < 0.15


@pytest.mark.parametrize("source", ["process", "recursive"])
def test_the_band_remembers_that_y_has_been_missing(source):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([45.0, 55.0], 94), 30)
    y = lfilter([0, 0.08], [1, -0.9], u - 50) + lfilter(
        [1], [1, -0.995], rng.normal(0, 0.05, len(u))
    )
    loop = Loop()
    loop.update(u=u[:2500], y=y[:2500])
    far = loop.predict(u[2500:], source=source).y
    loop.update(u=u[2500:2800], y=np.full(300, np.nan))
    now = loop.predict(u[2800:], source=source).y
    assert (
        now.high[0] - now.low[0]
        > 0.8 * (far.high[300] - far.low[300])
        > 2 * (far.high[0] - far.low[0])
    )
    assert now.value[0] == pytest.approx(far.value[300], abs=0.1)


def test_a_forecast_that_cannot_be_made_says_why():
    with pytest.raises(NoModelError, match="too few samples"):
        Loop().predict([1.0], source="recursive")
    with pytest.raises(InputError, match="source"):
        Loop().predict([1.0], source="theta")
    with pytest.raises(InputError, match="not fitted again"):
        Loop().predict([1.0], source="recursive", selection={"start": 0})
