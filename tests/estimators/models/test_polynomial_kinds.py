import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter

from loopid import Loop
from tests.support import data
from tests.support.plants import loop_of
from tests.support.reference import binary, least_squares, plain, regression

A, B, GAIN = [1, -1.5, 0.7], [0, 0, 0, 0, 1, 0.5], 7.5
# The noise of each kind's own system, as numerator and denominator, and its true θ.
SYSTEMS = {
    "armax": ([1, -1, 0.2], A, [-1.5, 0.7, 1, 0.5, -1, 0.2]),
    "oe": ([2], [1], [1, 0.5, -1.5, 0.7]),
    "bj": ([1, 0.5], [1, -1.2, 0.4], [1, 0.5, -1.5, 0.7, 0.5, -1.2, 0.4]),
    "gls": ([1], np.convolve(A, [1, -0.7]), [-1.5, 0.7, 1, 0.5, -0.7]),
    "iv": ([2], [1], [-1.5, 0.7, 1, 0.5]),
}


def record(kind, seed=0, n=4000):
    rng = np.random.default_rng(seed)
    u = binary(rng, n, 2)
    return {
        "u": 50 + u,
        "y": 350 + lfilter(B, A, u) + lfilter(*SYSTEMS[kind][:2], rng.normal(size=n)),
    }


@pytest.mark.parametrize("kind", SYSTEMS)
def test_each_kind_finds_its_system_and_delay(kind):
    model, truth = loop_of(record(kind), plain({"kind": kind})).model(), SYSTEMS[kind][2]
    assert model.model.nk == 4
    assert (np.abs(np.subtract(model.theta[:-1], truth)) < 4 * np.array(model.std[:-1])).all()
    assert model.dc_gain == pytest.approx(GAIN, rel=0.1)
    poles = [complex(pole.real, pole.imag) for pole in model.poles]
    assert np.poly(poles) == pytest.approx(A, abs=0.03)


@pytest.mark.parametrize("kind", ["armax", "oe", "bj"])
def test_the_bias_of_arx_on_coloured_noise_is_removed(kind):
    def bias(model):
        gains = [loop_of(record(kind, seed), plain(model)).model().dc_gain for seed in range(20)]
        return abs(np.mean(gains) / GAIN - 1)

    assert bias({"kind": kind, "nk": 4}) < 0.02 < 0.03 < bias({"na": 2, "nb": 2, "nk": 4})


@pytest.mark.parametrize("kind", ["armax", "oe", "bj"])
def test_std_matches_the_spread_over_runs(kind):
    spec = plain({"kind": kind, "nk": 4})
    models = [loop_of(record(kind, seed, 2500), spec).model() for seed in range(30)]
    spread = np.std([model.dc_gain for model in models])
    assert np.median([model.dc_gain_std for model in models]) == pytest.approx(spread, rel=0.35)
    assert np.mean([model.dc_gain for model in models]) == pytest.approx(GAIN, abs=spread / 2)


@pytest.mark.parametrize("orders", [{}, {"nb": 3, "nf": 1, "nc": 0}])
def test_box_jenkins_finds_the_gas_furnace(orders):
    u, y = data.gas_furnace()
    loop = loop_of({"u": u, "y": y}, {"model": {"kind": "bj", **orders}})
    assert loop.model().model.nk == 3
    assert loop.model().dc_gain == pytest.approx(-3.16, rel=0.05)


@pytest.mark.parametrize(("kind", "c"), [("ar", []), ("arma", [0.6])])
def test_a_time_series_needs_no_input(kind, c):
    y = 20 + lfilter([1, *c], A, np.random.default_rng(0).normal(size=5000))
    loop = loop_of({"y": y}, plain({"kind": kind}))
    assert loop.model().theta[:-1] == pytest.approx([*A[1:], *c], abs=0.03)
    assert (loop.model().dc_gain, loop.health().status) == (None, "good")
    assert loop.health().whiteness.passed
    assert loop.process().reasons[0].code == "no_process"


def test_fir_is_the_impulse_response():
    model = loop_of(record("oe"), plain({"kind": "fir", "nb": 40})).model()
    assert model.theta[:40] == pytest.approx(lfilter(B, A, np.eye(41)[0])[1:], abs=0.25)


@pytest.mark.parametrize("kind", ["armax", "oe", "bj"])
def test_units_missing_values_and_a_quiet_start_do_not_matter(kind):
    own, rng = record(kind), np.random.default_rng(1)
    quiet = {"u": np.full(3000, 50.0), "y": 350 + rng.normal(size=3000)}
    u, y = (np.append(quiet[name], own[name]) for name in "uy")
    u[rng.integers(0, len(u), 60)] = y[rng.integers(0, len(u), 60)] = np.nan
    usual = loop_of({"u": u, "y": y}, {"model": {"kind": kind}}).model()
    odd = loop_of({"u": 1e3 * u, "y": 1e-6 * y}, {"model": {"kind": kind}}).model()
    assert (usual.model.nk, usual.dc_gain) == (4, pytest.approx(GAIN, rel=0.1))
    assert odd.dc_gain * 1e9 == pytest.approx(usual.dc_gain, rel=1e-4)


def test_two_inputs_get_their_own_delays():
    rng = np.random.default_rng(0)
    u = {"a": binary(rng, 2000, 3), "b": binary(rng, 2000, 3)}
    y = lfilter([0, 0, 1], [1, -0.8], u["a"]) + lfilter([0] * 9 + [-2], [1, -0.8], u["b"])
    spec = plain({"kind": "oe", "nb": 1, "nf": 1}, inputs=["a", "b"])
    model = loop_of({"u": u, "y": y + rng.normal(size=2000)}, spec).model()
    assert model.model.nk == [2, 9]
    assert model.dc_gain == pytest.approx({"a": 5, "b": -10}, rel=0.05)


@pytest.mark.parametrize("kind", ["armax", "oe", "bj"])
def test_predictors_stay_stable_on_data_that_pull_them_out(kind):
    rng, loop = np.random.default_rng(0), Loop({"model": {"kind": kind, "nk": 1}})
    u = binary(rng, 3000)
    y = lfilter([0, 0.1], [1, -1.002], u) + np.diff(rng.normal(size=3001))
    for start in range(0, 3000, 100):
        loop.update(u=u[start : start + 100], y=y[start : start + 100])
        found = loop.model().polynomials
        assert np.abs(np.roots(np.convolve(found.c, found.f))).max() < 1


def test_a_prior_starts_the_predictor_at_once():
    theta = [*SYSTEMS["oe"][2], 0.2 * 350 - 1.5 * 50]
    loop = Loop({"model": {"kind": "oe", "nk": 4}, "prior": {"theta": theta, "p": 1e-8}})
    loop.update(**record("oe", n=200))
    assert loop.model().theta == pytest.approx(theta, abs=0.01)


def test_a_young_loop_that_is_frozen_holds_its_model():
    loop = loop_of(record("oe", n=100), {"model": {"kind": "oe"}})
    before = loop.model().theta
    loop.freeze()
    loop.update(**record("bj", n=300))
    assert loop.model().theta == before


@pytest.mark.parametrize("count", [150, 200, 203, 1777])
def test_a_window_is_least_squares_on_the_latest_samples(count):
    own = record("armax", n=count)
    spec = plain({"na": 2, "nb": 2, "nk": 4}, estimator={"window": 200})
    phi, y = regression(own["u"], own["y"], nk=4)
    theta, covariance = least_squares(phi[-200:], y[-200:])
    loop = loop_of(own, spec)
    assert loop.model().theta == pytest.approx(theta, rel=1e-7)
    assert np.array(loop.covariance().covariance) == pytest.approx(covariance, rel=1e-6)


def test_a_window_lets_go_of_a_huge_value_entirely():
    own = record("armax", n=530)
    own["y"][310] = 1e8
    loop = loop_of(own, plain({"na": 2, "nb": 2, "nk": 4}, estimator={"window": 200}))
    phi, y = regression(own["u"], own["y"], nk=4)
    assert loop.model().theta == pytest.approx(least_squares(phi[-200:], y[-200:])[0], rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"estimator": {"window": 100}}, "needs model.na"),
        ({"model": {"kind": "fir"}, "estimator": {"window": 10}}, "from 32 to"),
        ({"model": {"kind": "neural"}, "estimator": {"window": 99}}, "the kind neural"),
        ({"estimator": {"window": 100, "forgetting": 0.9}}, "not both"),
        ({"model": {"kind": "oe", "na": 2}}, "na"),
        ({"model": {"kind": "narx", "na": 30, "degree": 5}}, "lower them"),
        ({"model": {"kind": "narx", "terms": ["exec(1)"]}}, "such as y"),
        ({"model": {"kind": "regression", "terms": [{"h": 2}]}}, "the inputs are"),
        ({"model": {"kind": "local", "centres": [2, 1]}}, "must rise"),
        ({"model": {"kind": "local", "over": "z"}}, "one of"),
        ({"model": {"kind": "state_space", "free": ["a12"]}}, "such as a11"),
        ({"model": {"kind": "state_space", "c": [1, 2]}}, "square"),
        ({"model": {"kind": "measured_states", "states": ["u"]}}, "not all"),
    ],
)
def test_a_spec_that_cannot_work_says_why(spec, cause):
    with pytest.raises(ValidationError, match=cause):
        Loop(spec)
