import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from loopid import Loop
from tests.support.data import gas_furnace
from tests.support.reference import arx_record, binary, exact, lagged_record


@pytest.mark.parametrize("nk", [3, None])
def test_bollinger_and_duffie_s_example(nk):
    loop = Loop(exact(1, 1, nk, offset=False, sample_time=0.5))
    y = [0, 0, 0, 0, 0, 0.0244, 0.0476, 0.0696, 0.0662, 0.0630, 0.0843, 0.1046]
    loop.update(u=[0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0], y=y)
    model = loop.model()
    assert model.model.nk == 3
    assert_allclose(model.theta, [-0.9513, 0.02437], rtol=2e-4)
    assert model.dc_gain == pytest.approx(0.50, abs=0.005)
    assert -0.5 / np.log(model.poles[0].real) == pytest.approx(10.0, abs=0.05)


def test_the_first_order_example():
    loop = Loop(exact(1, 1, 1, offset=False, sample_time=0.5))
    loop.update(
        u=[1, 1, 1, 1, 0, 0, 0, 0, 0], y=[0, 0.57, 0.97, 1.26, 1.47, 1.06, 0.76, 0.54, 0.39]
    )
    assert_allclose(loop.model().theta, [-0.7179, 0.5650], atol=5e-5)


def test_the_straight_line_example():
    loop = Loop(exact(0, 1, 0))
    loop.update(u=[0, 1, 2], y=[0, 0.9, 2.1])
    assert_allclose(loop.model().theta, [1.05, -0.05])
    assert loop.model().noise_variance == pytest.approx(0.015)


def test_poles_and_zeros_are_the_plant_s():
    u, y = arx_record(noise=0)
    loop = Loop(exact())
    loop.update(u=u, y=y)
    assert_allclose(sorted(pole.real for pole in loop.model().poles), [0.6, 0.8])
    assert_allclose([zero.real for zero in loop.model().zeros], [-0.6])


@pytest.mark.parametrize("model", [{"na": 1, "nb": [1, 1], "nk": [2, 9]}, {}])
def test_each_of_several_inputs_has_its_own_gain_and_delay(model):
    rng = np.random.default_rng(0)
    steam, feed = binary(rng, 3000, 7), binary(rng, 3000, 11)
    y = lfilter([1], [1, -0.8], 0.4 * np.roll(steam, 2) - 0.1 * np.roll(feed, 9))
    loop = Loop({"inputs": ["steam", "feed"], "model": model})
    loop.update(u={"feed": feed + 9, "steam": steam}, y=y + 0.01 * rng.normal(size=3000))
    assert loop.model().model.nk == [2, 9]
    assert loop.model().dc_gain == pytest.approx({"steam": 2, "feed": -0.5}, rel=0.02)
    assert "b1[feed]" in loop.model().names


@pytest.mark.parametrize(("lag", "delay"), [(3, 0), (20, 7), (8, 30), (60, 15), (100, 300)])
def test_the_default_finds_the_delay_and_has_no_noise_bias(lag, delay):
    u, y = lagged_record(n=40 * (lag + delay) + 500, lag=lag, delay=delay)
    loop = Loop()
    loop.update(u=u + 50, y=y + 350)
    assert loop.model().model.nk - 1 == pytest.approx(delay, abs=1, rel=0.15)
    assert loop.model().dc_gain == pytest.approx(2, rel=0.05)


def test_the_default_s_polynomials_reproduce_the_data_in_raw_units():
    u, y = lagged_record()
    loop = Loop()
    loop.update(u=u + 50, y=y + 350)
    found = loop.model().polynomials
    simulated = lfilter([1], found.a, lfilter(found.b["u"], [1], u + 50) + found.offset)
    assert np.std(found.c) > 0
    assert np.abs(simulated - 350 - lagged_record(noise=0)[1])[1000:].max() < 0.05


def test_the_choice_does_not_flap():
    u, y = lagged_record(n=30_000, delay=12)
    loop, chosen = Loop(), []
    for start in range(0, len(u), 100):
        loop.update(u=u[start : start + 100], y=y[start : start + 100])
        chosen.append((loop.model().model.nk, tuple(loop.model().polynomials.c)))
    assert len(set(chosen[10:])) <= 2


def test_candidates_are_ranked_by_the_textbook_criteria():
    u, y = gas_furnace()
    loop = Loop(exact(2, 2, None))
    loop.update(u=u, y=y)
    best = loop.candidates()[0]
    assert (best.model.nk, best.in_use, loop.model().model.nk) == (3, True, 3)
    # Batch ARX(2,2,3) has a mean squared error of 0.0643 over about 293 rows.
    assert best.fpe == pytest.approx(0.0643 * 298 / 288, rel=0.01)
    assert best.bic - best.aic == pytest.approx(5 * (np.log(293) - 2), rel=0.01)
