"""With over three inputs, the default search works on a window of samples."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from tests.support.plants import moves

GAINS, DELAYS = np.array([2, -1, 0.7, 1.5, -1.8, 1.2]), [1, 4, 7, 2, 11, 5]
SPEC = {"inputs": list("abcdef")}


def answer(u, noise=0.02):
    y = 80 + noise * np.random.default_rng(0).normal(size=len(u))
    for gain, delay, column in zip(GAINS, DELAYS, u.T, strict=True):
        y += lfilter([0] * delay + [0.1 * gain], [1, -0.9], column)
    return {"u": 50 + u, "y": y}


def together(n):
    return np.column_stack([moves(np.random.default_rng(j), n, 25) for j in range(len(GAINS))])


def gains(loop):
    return np.array(list(loop.model().dc_gain.values()))


def test_every_delay_and_gain_is_found():
    loop = Loop(SPEC)
    loop.update(**answer(together(3000)))
    assert loop.model().model.nk == DELAYS
    assert gains(loop) == pytest.approx(GAINS, rel=0.01)
    assert [one.model for one in loop.candidates() if one.in_use] == [loop.model().model]


def test_an_input_keeps_its_gain_when_its_test_has_left_the_window():
    turns = [np.outer(moves(np.random.default_rng(0), 900, 40), one) for one in np.eye(len(GAINS))]
    loop = Loop(SPEC)
    loop.update(**answer(np.vstack(turns)))
    assert gains(loop) == pytest.approx(GAINS, rel=0.05)


def test_a_step_of_the_load_and_a_gap_leave_the_gains():
    record, loop = answer(together(4000)), Loop(SPEC)
    record["y"][2500:] += 6
    t = np.arange(4000.0)
    loop.update(**record, t=t + 500 * (t > 1400))
    assert gains(loop) == pytest.approx(GAINS, rel=0.05)


def test_the_state_is_the_same_however_the_samples_came():
    record, whole, pieces = answer(together(2600)), Loop(SPEC), Loop(SPEC)
    whole.update(**record)
    for rows in np.split(np.arange(2600), [1, 2, 77, 530, 531, 2100]):
        pieces.update(u=record["u"][rows], y=record["y"][rows])
        pieces.model()
        pieces = Loop.from_state(pieces.export_state())
    assert pieces.model() == whole.model()
    assert np.array_equal(pieces.p, whole.p)
