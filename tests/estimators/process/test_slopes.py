"""Every slope that the fit uses, against finite differences of what it is the slope of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopid.process.data.dataset import prepare
from loopid.process.fitting.fit import Fit, shifted
from loopid.process.fitting.problem import Problem
from loopid.signals.stretch import Stretch
from loopid.transfer.forms import Form
from tests.support.plants import open_loop

FORMS = [
    Form("fopdt", lag=17.0, dead_time=6.3),
    Form("sopdt", lag=9.0, damping=1.4, dead_time=3.3),
    Form("sopdt", lag=9.0, damping=1.0, dead_time=3.3),
    Form("sopdt_zero", lag=9.0, damping=0.6, dead_time=3.3, blur=0.8),
    Form("ipdt", dead_time=4.6),
    Form("ipdt_lag", lag=5.0, dead_time=2.6),
]
STEP = 1e-4


def fit_of(form, at_rest, row):
    """Two stretches that start far from rest, with some measurements missing."""
    record, none = open_loop(n=900), np.full(900, np.nan)
    record["y"] += 3 * np.exp(-(np.arange(900) % 500) / 20)
    record["y"][100:104] = np.nan
    whole = Stretch(np.arange(900.0), record["u"][:, None], record["y"], none, none)
    data = prepare([whole[:500], whole[500:]], 1.0, row)
    return Fit(Problem.plain(data, 100, at_rest=at_rest), [form], np.full(8, 0.08))


def cost(fit):
    return len(fit.errors) * fit.variance / 2


@pytest.mark.parametrize("row", [1, 3, 8])
@pytest.mark.parametrize("at_rest", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_the_gradient_is_that_of_the_cost(form, at_rest, row):
    fit = fit_of(form, at_rest, row)
    gradient, expected = fit.normal_equations[1], np.zeros(len(fit.jacobian))
    for place, name in fit.nonlinear_rows(0):
        less, more = (fit.with_form(0, shifted(form, name, step)) for step in (-STEP, STEP))
        expected[place] = (cost(less) - cost(more)) / (2 * STEP)
    for place, term in enumerate(np.eye(8)[fit.problem.noise_terms], fit.plant_size):
        less, more = (Fit(fit.problem, [form], fit.noise + step * term) for step in (-STEP, STEP))
        expected[place] = (cost(less) - cost(more)) / (2 * STEP)
    assert_allclose(gradient, expected, rtol=2e-3, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("form", FORMS)
def test_the_slopes_of_the_step_response_follow_from_those_of_the_parameters(form):
    fit, t = fit_of(form.but(blur=0.0), True, 1), np.linspace(8, 80, 10)
    found = fit.forms[0]
    for direction, slopes in zip(fit.natural(0).T, fit.step_slopes(0, t), strict=True):
        step = 1e-6 / (np.abs(direction / (np.abs(found.vector()) + 1e-3)).max() or 1)
        moved = Form(form.kind, *(found.vector() + step * direction))
        expected = (moved.step(t) - found.step(t)) / step
        assert_allclose(slopes, expected, atol=1e-2 * np.abs(expected).max() + 1e-8)
