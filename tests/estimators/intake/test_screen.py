import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from tests.support.reference import arx_record, exact


def fitted(u, y, screen, **orders):
    loop = Loop(exact(screen_outliers=screen, **orders))
    loop.update(u=u, y=y)
    return loop


@pytest.mark.parametrize(("width", "value"), [(1, 30.0), (3, -30.0), (50, -9999.0)])
def test_spikes_and_markers_count_as_missing_values(width, value):
    u, y = arx_record()
    spiked, blanked = y.copy(), y.copy()
    spiked[300 : 300 + width], blanked[300 : 300 + width] = value, np.nan
    loop = fitted(u, spiked, True)
    assert loop.model().theta == fitted(u, blanked, False).model().theta
    assert loop.health().counts.spikes == width


def test_a_real_step_out_of_silence_is_kept_whole():
    u = np.repeat([0.0, 1000.0], 100)
    y = lfilter([0, 0.5], [1, -0.5], u) + 1e-3 * np.random.default_rng(0).normal(size=200)
    screened, plain = (fitted(u, y, screen, na=1, nb=1, nk=1) for screen in (True, False))
    assert screened.model().theta == plain.model().theta


@pytest.mark.parametrize("marker", [32767.0, -9999.0])
def test_markers_in_the_input_count_as_missing_values(marker):
    u, y = arx_record()
    marked, blanked = u.copy(), u.copy()
    marked[300:310], blanked[300:310] = marker, np.nan
    assert fitted(marked, y, True).model().theta == fitted(blanked, y, False).model().theta


@pytest.mark.parametrize(("noise", "lost"), [(0, 0), (1e-3, 1)])
def test_pulses_of_one_sample_are_moves(noise, lost):
    u = (np.arange(2000) % 97 == 50) + noise * np.random.default_rng(0).normal(size=2000)
    loop = fitted(u, lfilter([0, 0.1], [1, -0.9], u), True)
    assert loop.health().counts.spikes == lost


def spikes(u, y):
    loop = Loop({"model": {"na": 1, "nb": 1, "nk": 1}})
    loop.update(u=u, y=y)
    return loop.health().counts.spikes


@pytest.mark.parametrize("delay", [0, 1, 12])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_answer_to_a_pulse_is_no_spike_but_a_spike_between_pulses_is(width, delay):
    u = 5.0 * (np.arange(1560) % 200 // width == 30)
    y = 3.7 - 0.02 * np.roll(u, delay) + np.random.default_rng(0).normal(0, 1e-3, 1560)
    assert spikes(u, y) == 0
    y[[990, 1000 + 30 * width + 20]] = 3.6, 50.0
    assert spikes(u, y) == 2


def test_a_fault_that_zeroes_every_tag_is_no_pulse():
    u, y = arx_record()
    u, y = u + 50, y + 70
    u[300] = y[300] = 0.0
    assert spikes(u, y) == 2


@pytest.mark.parametrize("step", [0, 0.0625])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_sensor_s_power_on_readings_are_spikes(count, step):
    y = 21 + np.random.default_rng(0).normal(0, 0.01, 200)
    y = step * np.round(y / step) if step else y
    y[:count] = 85
    assert spikes(np.full(200, 50.0), y) == count


def test_a_step_in_the_first_samples_is_no_power_on():
    u = np.append([0.0, 0.0], np.ones(50))
    assert spikes(u, 20 + 5 * u + np.random.default_rng(0).normal(0, 1e-2, 52)) == 0
