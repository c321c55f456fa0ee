import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.accuracy.step_tests import unsettled_step
from loopid import Loop
from tests.support.plants import open_loop, respond
from tests.support.reference import arx_record, codes, exact, regression


def health(spec, u, y):
    loop = Loop(spec)
    loop.update(u=u, y=y)
    return loop.health()


def test_a_new_loop_is_warming_up():
    assert (Loop().health().status, codes(Loop().health())) == ("warming_up", ["too_few_samples"])
    assert Loop().model().dc_gain is None


def test_the_right_model_is_good_and_its_residuals_pass():
    u, y = arx_record()
    report = health(exact(), u, y)
    phi, target = regression(u, y)
    misfit = np.sqrt(np.linalg.lstsq(phi, target)[1][0]) / np.linalg.norm(target - target.mean())
    assert report.fit.one_step == pytest.approx(100 * (1 - misfit), abs=0.2)
    assert (report.status, report.reasons, report.stable) == ("good", [], True)
    assert report.whiteness.passed
    assert report.input_correlation.passed


def test_a_wrong_delay_shows_in_the_residuals():
    report = health(exact(1, 1, 1), *arx_record())
    assert {"residuals_not_white", "residuals_follow_input"} <= set(codes(report))
    assert report.status != "good"


def test_simulation_decides_where_the_one_step_fit_flatters():
    rng = np.random.default_rng(0)
    y = lfilter([1], np.poly([0.999, 0.99]), rng.normal(size=2000))
    report = health(exact(1, 1, 1), rng.normal(size=2000), y)
    assert report.fit.one_step > 98
    assert "poor_fit" in codes(report)


def test_a_still_input_is_named():
    report = health({}, np.full(500, 50.0), np.random.default_rng(0).normal(size=500))
    assert (report.status, codes(report), report.excitation.order) == ("poor", ["no_excitation"], 0)


def test_a_sine_excites_two_terms():
    u = np.sin(2 * np.pi * np.arange(1000) / 20)
    assert health(exact(1, 1, 1), u, lfilter([0, 1], [1, -0.5], u)).excitation.order == 2


def test_a_negative_pole_is_a_reason():
    assert "negative_pole" in codes(health(exact(1, 1, 1), *arx_record(a=[1, 0.5], b=[0, 1])))


def test_an_unstable_model_is_poor():
    report = health(exact(1, 1, 1), *arx_record(n=200, a=[1, -1.02], b=[0, 1]))
    assert (report.status, report.stable) == ("poor", False)
    assert "unstable" in codes(report)


def test_a_gain_that_load_steps_have_loosened_is_pointed_out():
    record = open_loop(n=3000, hold=80)
    assert "loose_gain" not in codes(health(None, record["u"], record["y"]))
    load = respond([2], [20, 1], 0, np.repeat([0, 0.7, 1.5], 1000))
    assert "loose_gain" in codes(health(None, record["u"], record["y"] + load))


@pytest.mark.parametrize("run", [25, 46, 54])
def test_the_start_of_a_slow_step_is_not_taken_for_an_integrator(run):
    record = unsettled_step(np.random.default_rng([1, run, *b"unsettled_step"]))
    loop = Loop()
    loop.update(**record.fields())
    assert abs(loop.model().dc_gain / record.plant.gain - 1) > 0.25
    assert "loose_gain" in codes(loop.health())
