import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid import InputError, Loop, NoModelError
from tests.support.plants import answer, loop_of, moves, open_loop, part, respond


@pytest.fixture(scope="module")
def loop():
    return loop_of(open_loop(noise=0.2))


def share_inside(band, truth):
    return np.mean((np.array(band.low) <= truth) & (truth <= np.array(band.high)))


def test_the_step_and_impulse_responses_hold_the_truth(loop):
    step, impulse = loop.step_response(), loop.impulse_response()
    t = np.array(step.t)
    decay = np.exp(-np.maximum(t - 7.4, 0) / 20)
    assert share_inside(step.y, 2 * (1 - decay)) > 0.9
    assert share_inside(impulse.y, 0.1 * decay * (t > 7.4)) > 0.9
    assert step.y.high[-1] == pytest.approx(loop.process().gain.high, rel=0.01)


def test_the_frequency_response_holds_the_truth(loop):
    found = loop.frequency_response()
    omega = np.array(found.frequency)
    assert share_inside(found.magnitude, 2 / np.hypot(1, 20 * omega)) > 0.9
    assert share_inside(found.phase, -np.degrees(np.arctan(20 * omega) + 7.4 * omega)) > 0.9


def test_a_prediction_follows_what_then_happens():
    record, clean = open_loop(), open_loop(noise=0)
    found = loop_of(part(record, 0, 1700)).predict(record["u"][1700:])
    assert found.t == list(range(1700, 2000))
    assert_allclose(found.y.value, clean["y"][1700:], atol=0.05)
    assert 0.9 < share_inside(found.y, record["y"][1700:]) < 1


def test_residual_correlations_agree_with_health(loop):
    found, health = loop.residuals(), loop.health()
    assert found.autocorrelation[found.lags.index(0)] == pytest.approx(1)
    assert np.abs(found.autocorrelation[26:]).max() == health.whiteness.largest


def test_the_parameter_history_spans_the_loop_s_life(loop):
    points = loop.parameters().recursive
    assert points[0].t < 50
    assert points[-1].t > 1900
    assert points[-1].dc_gain == pytest.approx(loop.model().dc_gain, rel=0.01)


def test_mistakes_are_named(loop):
    with pytest.raises(NoModelError, match="send at least"):
        Loop().step_response()
    with pytest.raises(InputError, match="inputs are"):
        loop.step_response(input="steam")
    with pytest.raises(InputError, match="none missing"):
        loop.predict([1, None])


def test_the_empirical_response_shows_what_no_form_has():
    """An echo, as from a recycle: half as much again comes 60 s after the first answer."""
    u = moves(np.random.default_rng(0), 4000, 90)
    echo = respond([1], [8, 1], 63, u)
    record = answer(u, den=[8, 1], dead_time=3)
    loop = loop_of(record | {"y": record["y"] + echo})
    found = loop.empirical_response(duration=120, points=121)
    truth = respond([2], [8, 1], 3, np.ones(121)) + respond([1], [8, 1], 63, np.ones(121))
    assert np.abs(found.y.value - truth).max() < 0.1
    assert "unmodelled_dynamics" in [reason.code for reason in loop.process().reasons]
    assert not found.trusted
