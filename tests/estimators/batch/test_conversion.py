import numpy as np
import pytest
from scipy import signal

from loopid import InputError
from loopid.batch import to_continuous, to_discrete

SYSTEMS = [
    ([2], [20, 1]),
    ([2], [100, 10, 1]),
    ([-3, 1], [60, 17, 1]),
    ([0.1], [1, 0]),
    ([1], [8, 12, 6, 1]),
    ([4, 1], [9, 1]),
]


def test_the_worked_hold():
    b, a = to_discrete([2], [100, 10, 1], 5)
    assert [*b, *a] == pytest.approx([0, 0.2088, 0.1766, 1, -1.414, 0.6065], abs=5e-4)


def test_a_fractional_dead_time_has_the_closed_form():
    b, a = to_discrete([2], [20, 1], 5, dead_time=12)
    taps = [2 * (1 - np.exp(-3 / 20)), 2 * np.exp(-5 / 20) * (np.exp(2 / 20) - 1)]
    assert [*b, *a] == pytest.approx([0, 0, 0, *taps, 1, -np.exp(-5 / 20)])


@pytest.mark.parametrize(("ours", "theirs"), [("zoh", "zoh"), ("tustin", "bilinear")])
@pytest.mark.parametrize("system", SYSTEMS)
def test_both_ways_agree_with_scipy(system, ours, theirs):
    b, a, _ = signal.cont2discrete(system, 2, theirs)
    assert np.concatenate(to_discrete(*system, 2, method=ours)) == pytest.approx([*b[0], *a])
    num, den, dead_time = to_continuous(np.append([0, 0], b[0]), a, 2, ours)
    for s in (0.01j, 0.3j):
        exact = np.polyval(system[0], s) / np.polyval(system[1], s)
        assert np.polyval(num, s) / np.polyval(den, s) == pytest.approx(exact)
    assert dead_time == pytest.approx(4)


@pytest.mark.parametrize("dead_time", [0.3, 1.97, 4, 7.43])
@pytest.mark.parametrize("system", SYSTEMS[:5])
def test_a_fractional_dead_time_comes_back(system, dead_time):
    back = to_continuous(*to_discrete(*system, 2, dead_time), 2)
    assert [*back.num, *back.den, back.dead_time] == pytest.approx(
        [*system[0], *system[1], dead_time]
    )


def test_tustin_keeps_the_phase_of_a_fractional_dead_time():
    b, a = to_discrete([1], [1], 1, 2.4, "tustin")
    assert signal.freqz(b, a, [0.05])[1][0] == pytest.approx(np.exp(-0.05j * 2.4), abs=1e-4)


def test_a_negative_pole_is_said_to_have_no_equivalent():
    with pytest.raises(InputError, match="no continuous equivalent"):
        to_continuous([0, 1], [1, 0.5], 1)
