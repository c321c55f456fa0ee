"""Setting θ and P by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid import InputError, Loop
from tests.estimators.test_contract import MODELS
from tests.support.reference import arx_record, exact, regression
from tests.support.textbook import covariance_filter


def fed(spec, n=600):
    loop, (u, y) = Loop(spec), arx_record(n=n)
    loop.update(u=u, y=y)
    return loop


@pytest.mark.parametrize("estimator", [{}, {"kind": "kalman", "process_noise": 1e-9}])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_what_is_set_is_read_back_and_the_history_stays(model, estimator):
    loop = fed({"model": model, "estimator": estimator})
    theta, p, history = loop.theta, loop.p, loop.signals()
    loop.set_estimator(inflate=25)
    assert_allclose(loop.theta, theta, rtol=1e-9)
    assert_allclose(loop.p, 25 * p, rtol=1e-6, atol=1e-12 * p.max())
    if loop.spec.model.takes_vectors:
        loop.set_estimator(theta=0.99 * theta, p=0.01)
        assert_allclose(loop.theta, 0.99 * theta, rtol=1e-7, atol=1e-12)
        assert_allclose(loop.p, 0.01 * np.eye(len(theta)), atol=1e-9)
    assert loop.signals() == history
    assert Loop.from_state(loop.export_state()).model() == loop.model()
    assert "user" in [event.source for event in loop.events()]


def test_the_filter_carries_on_from_what_was_set_as_the_textbook_s_would():
    loop, (u, y) = Loop(exact()), arx_record()
    loop.update(u=u[:304], y=y[:304])
    loop.set_estimator(theta=[-1, 0.2, 0, 0, 0], p=[1, 1, 2, 2, 3])
    loop.update(u=u[304:], y=y[304:])
    phi, target = (part[300:] for part in regression(u, y))
    theta = covariance_filter(phi, target, [-1, 0.2, 0, 0, 0], np.diag([1, 1, 2, 2, 3]))[0]
    assert_allclose(loop.theta, theta[-1], rtol=1e-7)


@pytest.mark.parametrize("model", [{}, MODELS["arx"]])
def test_an_inflated_p_learns_a_repaired_plant_at_once(model):
    loop, (u, y) = fed({"model": model, "estimator": {"forgetting": 1.0}}, 3000), arx_record(1, 300)
    loop.set_estimator(inflate=1e6)
    loop.update(t=4000.0 + np.arange(300), u=u, y=1.5 * y)
    assert loop.model().dc_gain == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(
    ("spec", "change", "field"),
    [
        (exact(), {"theta": [1.0]}, "theta"),
        (exact(), {"p": [[1.0, 2.0], [2.0, 1.0]]}, "p"),
        (exact(estimator={"window": 50}), {"inflate": 2}, "estimator"),
    ],
)
def test_a_change_that_does_not_suit_changes_nothing(spec, change, field):
    loop = fed(spec)
    before = loop.export_state()
    with pytest.raises(InputError) as raised:
        loop.set_estimator(**change)
    assert (raised.value.field, loop.export_state()) == (field, before)


@pytest.mark.parametrize("spec", [{}, exact()])
def test_a_new_loop_can_be_given_a_theta(spec):
    loop = Loop(spec)
    theta = np.linspace(0.1, 0.2, len(loop.theta))
    assert_allclose(loop.set_estimator(theta=theta).theta, theta)
    u, y = arx_record(n=3000)
    loop.update(u=u, y=y)
    assert loop.model().dc_gain == pytest.approx(2, rel=0.05)
