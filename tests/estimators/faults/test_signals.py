"""Faults that show in the signals, on simulated loops whose faults are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from loopid.faults.survey import surveyed
from loopid.process.data.ranges import fresh_output
from loopid.reports.finding import Denies
from loopid.reports.process import Findings
from tests.support.data import dryer, gas_furnace, shared

N = 3000


def timeline_of(u, y, sp=None, auto=None, sample_time=1.0):
    model = {"na": 1, "nb": 1, "nk": 1}
    held = Loop({"sample_time": sample_time, "model": model, "screen_outliers": False})
    held.update(u=u, y=y, sp=sp, auto=auto)
    return held._timeline()


def survey(*signals, **more):
    return surveyed(timeline_of(*signals, **more), Findings(), thorough=True)


def symptoms(*signals, **more):
    return {found.code: found for found in survey(*signals, **more).of_the_signals}


def left_out(*signals):
    [stretch] = timeline_of(*signals).history
    return np.isnan(fresh_output(stretch))


def lagged(u, lag=20.0, delay=5):
    pole = np.exp(-1 / lag)
    return lfilter([0] * delay + [1 - pole], [1, -pole], u)


def binary_test(noise=0.03, hold=50, seed=0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], N // hold), hold)
    return u, lagged(u) + noise * rng.normal(size=N)


def loop(kp=0.5, reset=10.0, lag=5.0, band=0.0, slip=1.0, limit=np.inf, noise=0.01, **more):
    """PI control through a valve that sticks within `band` and then slips that share of it."""
    rng = np.random.default_rng(more.get("seed", 0))
    sp, delay = more.get("sp", np.zeros(N)), more.get("delay", 2)
    upset = 0.3 + noise * rng.normal(size=N) + more.get("load", 0.0)
    pole = np.exp(-1 / lag)
    keep = 1.0 if more.get("level") else pole
    u, y, valve = np.zeros(N), np.zeros(N), np.zeros(N + delay + 1)
    state, integral, place = 0.0, 0.0, 0.0
    for k in range(N):
        state = keep * state + (1 - pole) * (valve[k] - 0.13)
        y[k] = state + upset[k]
        integral = np.clip(integral + kp * (sp[k] - y[k]) / reset, -limit, limit)
        u[k] = np.clip(kp * (sp[k] - y[k]) + integral, -limit, limit)
        if abs(u[k] - place) > band:
            place = u[k] - np.sign(u[k] - place) * band * (1 - slip)
        valve[k + delay + 1] = place
    return u, y, sp


def analyser(interval=30, step=0.0, noise=0.03):
    u, y = binary_test(noise, hold=150)
    y = np.round(y / step) * step if step else y
    return u, y[np.arange(N) // interval * interval]


def frozen(start=N - 200, stop=N, noise=0.03):
    u, y = binary_test(noise)
    y[start:stop] = y[start]
    return u, y


def quantised(step, noise=0.03):
    u, y = binary_test(noise)
    return u, np.round(y / step) * step


def interpolated(every):
    u, y = binary_test()
    return u, np.interp(np.arange(N), np.arange(0, N, every), y[::every])


def clipped(noise=0.03):
    u, y = binary_test(noise)
    return u, np.minimum(y, 0.7)


def healthy():
    u, smooth = binary_test(0.0)
    steps = np.repeat([0.0, 1.0, 0.0, 2.0, 1.0], N // 5)
    levels = np.repeat(np.random.default_rng(1).normal(size=N // 30), 30)
    square = np.sign(np.sin(np.arange(N) / 30 + 0.1))
    return {
        "noisy": binary_test(),
        "noise-free": (u, smooth),
        "noise-free and slow": (u, lagged(u, 2000.0)),
        "noise-free and rounded": (u, smooth.round(3)),
        "at rest": (steps, lagged(steps)),
        "at rest after a long dead time": (steps, lagged(steps, 5.0, 150)),
        "at rest and quantised": (steps, (lagged(steps) / 0.05).round() * 0.05),
        "quantised": quantised(0.1),
        "integrator": (levels, np.cumsum(levels)),
        "pure delay": (levels, 2 * np.append(np.zeros(3), levels[:-3])),
        "square wave": (square, lagged(square)),
        "periodic setpoint": loop(sp=square),
        "noise-free control": loop(sp=steps, noise=0.0),
        "regulation": loop(),
    }


HEALTHY = healthy()
FAULTS = {
    "frozen_sensor": frozen(),
    "slow_sensor": analyser(),
    "saturation": clipped(),
    "coarse_quantisation": quantised(0.5),
    "interpolated_data": interpolated(25),
    "valve_stiction": loop(band=0.5)[:2],
}


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_data_have_no_symptom_and_are_all_usable(name):
    assert symptoms(*HEALTHY[name]) == {}
    assert not left_out(*HEALTHY[name]).any()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (-1, 1e6), (1e29, 0)])
@pytest.mark.parametrize("code", FAULTS)
def test_each_fault_is_named_alone_in_any_units(code, scale, offset):
    u, y = FAULTS[code]
    assert set(symptoms(1e3 * u + 50, scale * y + offset)) - {"oscillation"} == {code}


@pytest.mark.parametrize(("interval", "step"), [(2, 0.0), (5, 0.0), (30, 0.0), (30, 0.05)])
def test_a_slow_sensor_is_given_its_interval_and_keeps_only_updates(interval, step):
    u, y = analyser(interval, step)
    assert f"every {interval} samples" in symptoms(u, y)["slow_sensor"].message
    kept = np.flatnonzero(~left_out(u, y))
    np.testing.assert_array_equal(kept, np.arange(interval, len(y), interval))


def test_an_analyser_can_freeze_too():
    u, y = analyser()
    y[-600:] = y[-600]
    assert set(symptoms(u, y)) == {"slow_sensor", "frozen_sensor"}


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_a_past_freeze_is_left_out_but_not_reported(noise):
    u, y = frozen(1100, 1500, noise)
    assert symptoms(u, y) == {}
    missing = np.flatnonzero(left_out(u, y))
    np.testing.assert_array_equal(missing, np.arange(1101, 1500))


def test_a_sensor_that_never_answers_the_input_blocks_trust():
    assert symptoms(binary_test()[0], np.full(N, 7.3))["frozen_sensor"].denies == Denies.USE


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_clipped_values_are_left_out(noise):
    u, y = clipped(noise)
    np.testing.assert_array_equal(left_out(u, y), y == 0.7)


def test_an_input_at_its_stop_is_named():
    found = symptoms(*loop(limit=1.0, sp=np.repeat([0.0, 2.0, 0.0], N // 3)))
    assert set(found) == {"saturation"}
    assert "limit (1)" in found["saturation"].message
    assert found["saturation"].denies == Denies.NOTHING


@pytest.mark.parametrize("digits", [4, 12])
@pytest.mark.parametrize(("every", "heavy"), [(4, False), (40, True)])
def test_only_heavy_compression_blocks_trust(every, heavy, digits):
    u, y = interpolated(every)
    found = symptoms(u, y.round(digits))["interpolated_data"]
    assert "compression" in found.message
    assert (found.denies == Denies.USE) == heavy


def test_an_upstream_cycle_has_its_period_and_is_not_stiction():
    found = survey(*loop(load=np.sin(2 * np.pi * np.arange(N) / 80)), sample_time=5.0)
    assert [one.code for one in found.of_the_signals] == ["oscillation"]
    assert found.faults.oscillation.period == pytest.approx(400, rel=0.02)


def test_tight_tuning_is_not_stiction():
    assert set(symptoms(*loop(kp=3.0, reset=40.0, lag=20.0, delay=10, noise=0.05))) == {
        "oscillation"
    }


def test_a_sticking_valve_is_found_in_a_level_loop():
    assert "valve_stiction" in symptoms(*loop(1.0, 100.0, 30.0, band=0.5, level=True))


def test_a_valve_that_sticks_without_a_regular_cycle_is_found():
    sp = np.repeat([0.0, 0.3, -0.2, 0.4, 0.0, -0.3], N // 6)
    found = symptoms(*loop(0.1, 10.0, 2.0, band=0.4, slip=0.0, sp=sp))
    assert set(found) == {"valve_stiction"}
    assert found["valve_stiction"].denies > Denies.USE


def test_a_cycle_in_manual_is_not_the_loops():
    assert "oscillation" not in symptoms(*loop(band=0.5), auto=False)


@pytest.mark.parametrize("n", [0, 1, 2, 5, 70, 300])
@pytest.mark.parametrize("value", [0.0, 1e29, np.nan])
def test_degenerate_data_have_no_symptom(n, value):
    assert symptoms(np.full(n, value), np.full(n, value)) == {}


def tclab():
    return np.loadtxt(shared("tests/tclab_steps.csv"), delimiter=",", unpack=True)[1:]


@pytest.mark.parametrize("record", [gas_furnace, dryer, tclab])
def test_good_public_experiments_have_no_symptom(record):
    assert symptoms(*record()) == {}
    assert not left_out(*record()).any()
