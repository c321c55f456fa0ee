import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from scipy.optimize import nnls

from loopid import Loop, LoopSpec
from tests.support.reference import arx_record, exact, least_squares, plain, regression

NAMES = ["a", "b", "c"]


@pytest.mark.parametrize("seed", range(6))
def test_theta_is_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(80, 3)) + 2 * rng.normal(size=(80, 1))) * [1e-4, 1, 1e4]
    y = x @ (rng.normal(size=3) / [1e-4, 1, 1e4]) + rng.normal(size=80)
    bounds = {name: [0, None] for name in NAMES}
    loop = Loop(plain({"kind": "regression", "offset": False}, inputs=NAMES, bounds=bounds))
    rows = loop.filter(u=x, y=y)
    assert (rows.theta[5:] >= 0).all()
    assert_allclose(loop.theta, nnls(x, y)[0], rtol=1e-7)
    assert all(min(point.theta.values()) >= 0 for point in loop.parameters().recursive)


def test_equal_bounds_fix_a_parameter_and_the_others_are_fitted_around_it():
    u, y = arx_record()
    loop = Loop(exact(bounds={"a2": [0.47, 0.47]}))
    loop.update(u=u, y=y)
    phi, target = regression(u, y)
    theta, covariance = least_squares(np.delete(phi, 1, axis=1), target - 0.47 * phi[:, 1])
    model = loop.model()
    assert (model.theta[1], model.std[1]) == (0.47, 0)
    assert_allclose(np.delete(model.theta, 1), theta, rtol=1e-6)
    assert_allclose(np.delete(model.std, 1), np.sqrt(np.diag(covariance)), rtol=0.02)
    assert model.dc_gain == pytest.approx((theta[1] + theta[2]) / (1.47 + theta[0]))


def test_a_bound_that_does_not_bind_changes_nothing():
    u, y = arx_record()
    loops = Loop(exact(bounds={"b1": [0, 1]})), Loop(exact())
    for loop in loops:
        loop.update(u=u, y=y)
    assert_allclose(loops[0].theta, loops[1].theta, rtol=1e-10)
    assert "bounds" not in LoopSpec().model_dump_json()


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"bounds": {"b1": [0, None]}}, "arx with na, nb and nk"),
        (exact(bounds={"b7": [0, None]}), "θ's names are"),
        (exact(bounds={"b1": [1, 0]}), "in that order"),
    ],
)
def test_bad_bounds_are_refused_with_their_cause(spec, cause):
    with pytest.raises(ValidationError, match=cause):
        Loop(spec)
