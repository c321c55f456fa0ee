"""The ways in which textbook RLS goes wrong on plant data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from loopid import Loop
from tests.support.reference import arx_record, binary, codes, exact

ARX = {"na": 2, "nb": 2, "nk": 3}
FORGETFUL = {
    "directional": {"model": ARX, "estimator": {"forgetting": 0.98}},
    "exponential": {"model": ARX, "estimator": {"forgetting": 0.98, "mode": "exponential"}},
    "kalman": {"model": ARX, "estimator": {"kind": "kalman", "process_noise": 1e-8}},
    "searched": {"estimator": {"forgetting": 0.98}},
    "default": {},
}
UNIT_FREE = {**FORGETFUL, "kalman": {"model": ARX, "estimator": {"kind": "kalman"}}}


def each(specs):
    return pytest.mark.parametrize("spec", specs.values(), ids=specs)


def fitted(spec, u, y):
    loop = Loop(spec)
    loop.update(u=u, y=y)
    return loop


@each(FORGETFUL)
def test_a_loop_converges_after_200000_zeros(spec):
    loop = fitted(spec, np.zeros(200_000), np.zeros(200_000))
    assert np.isfinite(loop.covariance().p).all()
    u, y = arx_record(n=1000)
    loop.update(u=u, y=y)
    assert loop.model().dc_gain == pytest.approx(fitted(spec, u, y).model().dc_gain, rel=0.03)


@each(FORGETFUL)
def test_p_is_bounded_while_nothing_moves(spec):
    u, y = arx_record()
    loop, sizes = fitted(spec, u, y), []
    for _ in range(2):
        loop.update(u=np.zeros(100_000), y=np.zeros(100_000))
        sizes.append(np.trace(loop.covariance().p))
    assert sizes[1] <= 1.001 * sizes[0]


@pytest.mark.parametrize("spec", [{}, {"model": ARX}])
def test_a_quiet_week_leaves_the_default_model_standing(spec):
    rng = np.random.default_rng(0)
    u = np.append(binary(rng, 2000), np.zeros(600_000))
    forcing = lfilter([0, 0, 0, 0.1, 0.06], [1], u) + 0.02 * rng.normal(size=len(u))
    loop = fitted(spec, u, lfilter([1], [1, -1.4, 0.48], forcing))
    assert loop.model().dc_gain == pytest.approx(2, rel=0.1)
    assert loop.health().status == "good"


@pytest.mark.parametrize("name", ["directional", "exponential"])
def test_p_is_positive_definite_after_ten_million_samples(name):
    loop = Loop(FORGETFUL[name])
    u, y = arx_record(n=1_000_000)
    for _ in range(10):
        loop.update(u=u + 50, y=y + 350)
    p = np.array(loop.covariance().p)
    assert np.array_equal(p, p.T)
    assert np.linalg.eigvalsh(p).min() > 0
    assert loop.model().dc_gain == pytest.approx(2, rel=0.15)


@each(UNIT_FREE)
@pytest.mark.parametrize(("y_scale", "u_scale", "level"), [(1e-6, 1e3, 0), (1, 1, 1e6)])
def test_units_rescale_the_model_and_leave_health_alone(spec, y_scale, u_scale, level):
    u, y = arx_record(n=1500)
    plain, scaled = fitted(spec, u, y), fitted(spec, u * u_scale, y * y_scale + level)
    assert scaled.model().model == plain.model().model
    assert_allclose(scaled.model().polynomials.a, plain.model().polynomials.a, rtol=1e-6)
    assert scaled.model().dc_gain == pytest.approx(plain.model().dc_gain * y_scale / u_scale, 1e-6)
    assert scaled.health().fit.simulation == pytest.approx(plain.health().fit.simulation, 1e-4)
    assert (scaled.health().status, codes(scaled.health())) == ("good", codes(plain.health()))


@each(UNIT_FREE)
def test_an_operating_point_changes_neither_gain_nor_fit(spec):
    u, y = arx_record(n=1500)
    plain, moved = fitted(spec, u, y), fitted(spec, u + 50, y + 350)
    assert moved.model().dc_gain == pytest.approx(plain.model().dc_gain, rel=1e-7)
    assert moved.health().fit.simulation == pytest.approx(plain.health().fit.simulation, 1e-4)


@pytest.mark.parametrize(
    ("a", "b", "nk"),
    [([1, -0.9, 0.3, -0.05], [0.5], 2), ([1, -0.7], [0.5, 0.3, -0.1], 1), ([1, -0.7], [2.0, 1], 0)],
)
def test_the_polynomials_simulate_the_data_exactly(a, b, nk):
    u = binary(np.random.default_rng(0), 300, 1)
    y = lfilter([0] * nk + b, a, u)
    loop = fitted(exact(len(a) - 1, len(b), nk), u, y)
    found = loop.model().polynomials
    assert_allclose(lfilter(found.b["u"], found.a, u), y, atol=1e-9)
    assert loop.health().fit.simulation == pytest.approx(100, abs=1e-3)


@each({"fixed": {"model": ARX}, "default": {}})
@pytest.mark.parametrize("signal", ["u", "y"])
@pytest.mark.parametrize("where", [0, 3, 400])
def test_one_huge_value_leaves_the_model_unharmed(spec, signal, where):
    u, y = arx_record(n=1000)
    record = {"u": u + 50, "y": y + 350}
    clean = fitted(spec, **record).model().dc_gain
    record[signal][where] = 1e8
    loop = fitted(spec, **record)
    assert loop.model().dc_gain == pytest.approx(clean, rel=0.01)
    assert loop.health().status == "good"
