import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import data
from tests.support.plants import bilinear, loop_of
from tests.support.reference import plain


def named(model):
    return dict(zip(model.names, model.theta, strict=True))


def valve(seed=0, n=4000):
    """A lag behind a valve whose flow is u²/100, so that the gain is u/50."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(10, 90, n // 8), 8)
    return {"u": u, "y": lfilter([0, 0.3], [1, -0.7], u**2 / 100) + 0.1 * rng.normal(size=n)}


@pytest.mark.parametrize("name", data.NIST)
def test_streamed_regression_has_the_certified_values(name):
    record, theta, std = data.nist(name)
    spec = plain({"kind": "regression", "degree": data.NIST[name]}, inputs=list(record["u"]))
    model = loop_of(record, spec).model()
    assert model.theta == pytest.approx(theta, rel=1e-7, abs=0)
    assert model.std == pytest.approx(std, rel=1e-7, abs=0 if std.any() else 1e-8)


def test_the_straight_line():
    loop = loop_of({"u": [0, 1, 2], "y": [0, 0.9, 2.1]}, plain({"kind": "regression"}))
    assert named(loop.model()) == pytest.approx({"u": 1.05, "offset": -0.05})
    assert loop.model().noise_variance == pytest.approx(0.015)


def test_a_tanks_outflow_by_logarithms():
    rng = np.random.default_rng(0)
    h = rng.uniform(0.2, 4, 500)
    q = 3 * h**0.5 * np.exp(0.01 * rng.normal(size=500))
    h[7], q[9] = 0, -1  # which have no logarithm
    model = {"kind": "regression", "terms": [{"h": "log"}], "output": "log"}
    loop = loop_of({"u": h, "y": q}, {"inputs": ["h"], "model": model})
    assert named(loop.model()) == pytest.approx({"log(h)": 0.5, "offset": np.log(3)}, abs=0.005)
    point = loop.model().operating_point
    assert point.gain == pytest.approx(1.5 / point.u**0.5, rel=0.01)
    assert not loop.spec.screen_outliers
    assert loop.health().status == "good"


@pytest.mark.parametrize(("kind", "c"), [("narx", 0.0), ("narmax", 0.7)])
def test_a_polynomial_system_is_recovered(kind, c):
    model = {"kind": kind, "na": 1, "nb": 2} | ({"nc": 1} if c else {})
    found = loop_of(bilinear(c=c), plain(model)).model()
    truth = {"y(t-1)": 0.5, "u(t-1)": 1, "y(t-1)*u(t-2)": 0.2, "u(t-1)^2": -0.3, "e(t-1)": c}
    for name, value, std in zip(found.names, found.theta, found.std, strict=True):
        assert abs(value - truth.get(name, 0)) < 3 * std < 0.1


def test_volterra_kernels_are_recovered():
    rng = np.random.default_rng(0)
    u = rng.normal(size=3000)
    y = lfilter([0, 1, 0.5], [1], u) ** 2 + np.roll(u, 3) + 0.1 * rng.normal(size=3000)
    found = named(loop_of({"u": u, "y": y}, plain({"kind": "volterra", "nb": 3})).model())
    truth = {"u(t-1)^2": 1, "u(t-1)*u(t-2)": 1, "u(t-2)^2": 0.25, "u(t-3)": 1}
    assert found == pytest.approx({name: truth.get(name, 0) for name in found}, abs=0.02)


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "local", "centres": [20.0, 35.0, 50.0, 65.0, 80.0]},
        {"kind": "narx"},
        {"kind": "neural"},
        {"kind": "neural", "recurrent": True},
    ],
    ids=str,
)
def test_the_gain_follows_the_valve_and_a_free_run_the_plant(model):
    loop = loop_of(valve(), {"model": {"na": 1, "nb": 1, **model}})
    inside = [point for point in loop.model().gain_curve if 19 < point.u < 81]
    assert len(inside) >= 5
    for point in inside:
        assert point.y == pytest.approx(point.u**2 / 100, rel=0.05)
        assert point.gain == pytest.approx(point.u / 50, abs=0.05)
        assert 0 < point.gain_std < 0.05
    assert loop.model().poles[0].real == pytest.approx(0.7, abs=0.01)
    other = valve(seed=1, n=400)
    assert loop.validate(**other).fit.simulation > 98
    blind = loop.validate(u=other["u"], y=np.where(np.arange(400) < 1, other["y"], np.nan))
    assert blind.simulated == loop.validate(**other).simulated


def test_a_network_is_the_same_in_any_units():
    own, spec = valve(n=800), {"model": {"kind": "neural", "na": 1, "nb": 1}}
    odd = loop_of({"u": 1e3 * own["u"], "y": 1e6 + 1e-2 * own["y"]}, spec).model()
    assert odd.dc_gain * 1e5 == pytest.approx(loop_of(own, spec).model().dc_gain, rel=1e-3)


def test_a_recurrent_network_beats_every_linear_model_on_the_cascaded_tanks():
    fitting, validation = data.cascaded_tanks()

    def error(model):
        return loop_of(fitting, {"model": model}).validate(**validation).simulation_rms

    linear = min(error({"kind": kind}) for kind in ("arx", "armax", "oe", "bj", "iv"))
    assert error({"kind": "neural", "recurrent": True}) < 0.9 * linear
