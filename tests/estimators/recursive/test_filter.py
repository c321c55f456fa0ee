"""`Loop.filter`, and θ's past."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopid import InputError, Loop
from tests.estimators.test_contract import MODELS, awkward
from tests.support.reference import arx_record, exact, least_squares, regression


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_it_is_update_with_the_reports_read_after_each_sample(model):
    record = {name: values[:220] for name, values in awkward().items()}
    loop, twin = Loop({"model": model}), Loop({"model": model})
    rows = loop.filter(**record)
    twin.update(**{name: values[:200] for name, values in record.items()})
    for k in range(200, 220):
        twin.update(**{name: float(values[k]) for name, values in record.items()})
        report = twin.model()
        if report.names == rows.names:
            assert_array_equal(rows.theta[k], report.theta)
            assert_allclose(rows.std[k], report.std, rtol=1e-9)
        assert_allclose(rows.dc_gain[k], np.array(report.dc_gain, float), rtol=1e-6)
    assert loop.export_state() == twin.export_state()
    assert np.flatnonzero(~rows.accepted).tolist() == [100]
    assert np.isnan(rows.innovation[[50, 100]]).all()
    assert np.isfinite(rows.innovation[185:198]).all()
    assert_allclose((rows.prediction + rows.innovation)[185:198], record["y"][185:198])


def test_an_arx_prediction_is_by_least_squares_on_the_samples_before():
    u, y = arx_record(n=200)
    rows, (phi, target) = Loop(exact()).filter(u=u, y=y), regression(u, y)
    for k in range(30, len(target)):
        theta, covariance = least_squares(phi[:k], target[:k])
        noise = np.sum((target[:k] - phi[:k] @ theta) ** 2) / (k - 5)
        assert_allclose(rows.theta[3 + k], theta, rtol=1e-7)
        assert rows.prediction[4 + k] == pytest.approx(phi[k] @ theta, abs=1e-9)
        assert rows.innovation_std[4 + k] ** 2 == pytest.approx(
            noise + phi[k] @ covariance @ phi[k]
        )


def test_a_sample_that_waited_in_the_screen_has_its_prediction_in_its_own_row():
    u = np.repeat([0.0, 1.0, 0.0, 30.0], 100)
    y = 2 * u + np.random.default_rng(0).normal(0, 0.01, 400)
    rows = Loop({"model": {"kind": "fir", "nb": 1, "nk": 0}}).filter(u=u, y=y)
    assert_allclose(rows.prediction[295:305], 2 * u[295:305], atol=0.3)


def test_no_samples_give_no_rows():
    assert Loop().filter(u=[], y=[]).theta.shape[0] == 0


@pytest.mark.parametrize("model", [{}, MODELS["arx"], MODELS["regression"]])
def test_the_past_of_theta_is_what_the_model_was_then(model):
    u, y = arx_record(n=20_000)
    loop = Loop({"model": model})
    rows = loop.filter(u=50 + u, y=70 + y)
    past = loop.parameters(start=1000).recursive
    assert past[-1].t == 19_999
    assert np.diff([point.t for point in past]).max() < 1000
    for point in past:
        assert_allclose(list(point.theta.values()), rows.theta[int(point.t)], rtol=1e-9)
        assert_allclose(list(point.std.values()), rows.std[int(point.t)], rtol=0.003)


def test_the_past_is_cut_and_thinned_on_request():
    u, y = arx_record(n=5000)
    loop = Loop()
    loop.update(u=u, y=y)
    times = [point.t for point in loop.parameters(start=1000, end=3000, points=5).recursive]
    assert len(times) == 5
    assert 1000 <= times[0] < 1200 < 2800 < times[-1] <= 3000
    for bad in {"points": 1}, {"start": 5, "end": 4}, {"start": "soon"}:
        with pytest.raises(InputError):
            loop.parameters(**bad)
