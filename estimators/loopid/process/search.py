"""Starting points for a fit: simple models at every dead time at once, by FFT."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from loopid.arrays import Floats
from loopid.process.dataset import Dataset
from loopid.process.forms import Form

Spectra = NDArray[np.complex128]

# Lags tried, each this many times the one before.
LAG_RATIO = 2.5
RESONANCE_RATIO = 1.6
RESONANCE_DAMPING = 0.3
# Nothing is known of the noise yet, so the search is run for a load that drifts over each of
# these shares of the data, from a random walk to nearly white noise.
DRIFT_SHARES = (0.0, 0.005, 0.1)
# A later dead time must match this much better than an earlier one, as periodic inputs tie.
EARLY_PREFERENCE = 0.05


class Search:
    """How well any shape, at any dead time, matches one input to `y` at the kept slots."""

    def __init__(self, data: Dataset, index: int, y: Floats, longest_delay: float) -> None:
        self._delays, self._longest = int(longest_delay) + 1, data.longest
        self._size = next_fast_len(data.longest + max(self._delays, data.longest // 4), real=True)
        filled = np.interp(np.arange(len(data.kept)), np.flatnonzero(data.kept), y)
        bins = self._size // 2 + 1
        self._cross, self._power = np.zeros(bins, complex), np.zeros(bins)
        for start, stop in pairwise(data.edges):
            signals = np.diff([data.u[index, start:stop], filled[start:stop]])
            moves, changes = rfft(signals, self._size)
            self._cross += changes * moves.conj()
            self._power += np.abs(moves) ** 2
        self._shift = np.exp(-2j * np.pi * np.arange(bins) / self._size)

    def first_order(self) -> list[Form]:
        """Distinct first-order models."""
        lags = _ladder(0.7, self._longest / 2, LAG_RATIO)
        forms = [Form("fopdt", lag=lag) for lag in lags]
        plants = self._shift / (1 - np.exp(-1 / np.array(lags))[:, None] * self._shift)
        guesses: list[Form] = []
        for share in DRIFT_SHARES:
            found = self._best(forms, plants, share)[: 2 if share == DRIFT_SHARES[1] else 1]
            guesses += [form for form in found if not any(_alike(form, seen) for seen in guesses)]
        return guesses

    def resonant(self) -> Form:
        """The best underdamped model, which no first-order one need be near."""
        lags = _ladder(1.0, self._longest / 20, RESONANCE_RATIO)
        forms = [Form("sopdt", lag=lag, damping=RESONANCE_DAMPING) for lag in lags]
        a, shift = np.array([form.sampled()[2] for form in forms]), self._shift
        plants = shift * (1 + shift) / (1 + shift * (a[:, 1:2] + a[:, 2:] * shift))
        return self._best(forms, plants, DRIFT_SHARES[1])[0]

    def _best(self, forms: list[Form], plants: Spectra, drift_share: float) -> list[Form]:
        """The best match, and the best of the other sign, which may be its rival."""
        pole = np.exp(-1 / max(drift_share * self._longest, 0.01))
        weight = np.abs(1 - pole * self._shift) ** -2
        weight[0] = 0.0
        weight /= weight.max()
        products = (plants.conj() * (self._cross * weight)).astype(np.complex64)
        match = irfft(products, self._size)[:, : self._delays].astype(float)
        energies = (plants.real**2 + plants.imag**2) @ (self._power * weight) + 1e-300
        preference = 1 - EARLY_PREFERENCE * np.arange(self._delays) / self._delays
        scores = match * np.abs(match) / energies[:, None] * preference
        places = sorted((scores.argmax(), scores.argmin()), key=lambda i: -abs(scores.flat[i]))
        return [forms[i // self._delays].but(dead_time=float(i % self._delays)) for i in places]


def _ladder(first: float, last: float, ratio: float) -> list[float]:
    return [first * ratio**i for i in range(max(math.ceil(math.log(last / first, ratio)), 0) + 1)]


def _alike(one: Form, other: Form) -> bool:
    near = abs(one.dead_time - other.dead_time) <= 1 + 0.2 * min(one.lag, one.dead_time)
    return near and one.lag == other.lag
