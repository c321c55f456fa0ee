"""The search skips samples of no weight, and brings its filters up to date afterwards."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from tests.support.plants import moves

DELAYS, NOISE, POLE = [3, 6, 2], 0.01, np.exp(-1 / 14)


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_the_best_candidate_errs_by_the_noise_alone(inputs):
    n, rng = 4000, np.random.default_rng(0)
    u = {f"u{j}": moves(rng, n, 25) for j in range(inputs)}
    y = NOISE * rng.normal(size=n)
    for delay, values in zip(DELAYS, u.values(), strict=False):
        y += lfilter([0] * delay + [1 - POLE], [1, -POLE], values)
    loop = Loop({"inputs": list(u)})
    loop.update(u=u, y=y, weight=np.arange(n) % 500 < 150)
    best = loop.candidates()[0]
    assert np.ravel(best.model.nk).tolist() == DELAYS[:inputs]
    assert best.prefilter_pole == pytest.approx(POLE, abs=1e-3)  # A slower one would not skip.
    assert np.sqrt(best.fpe) == pytest.approx(NOISE, rel=0.1)
