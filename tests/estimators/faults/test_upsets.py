"""Upsets that a sound loop shakes off."""

import numpy as np
import pytest

from tests.support.plants import loop_of, respond, under_pi


@pytest.mark.parametrize("seed", range(4))
def test_a_few_steps_of_the_load_are_no_sticky_valve(seed):
    rng, steps = np.random.default_rng(seed), np.zeros(2400)
    steps[rng.integers(200, 2200, 3)] = rng.uniform(2, 6, 3) * [1, -1, 1]
    load = respond([1], [35, 1], 0, np.cumsum(steps))
    record = under_pi(np.zeros(2400), 0.97, 0.045, 11, 0.43, 34, load=load, noise=0.08)
    assert loop_of(record).performance().verdict != "valve"
