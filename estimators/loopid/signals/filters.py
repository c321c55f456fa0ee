"""Linear filters, without scipy.signal, whose import would add a second to every start."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg.lapack import dtbtrs

from loopid.arrays import Floats


def divided(signal: Floats, monic: Floats) -> Floats:
    """signal/monic(q⁻¹) from rest, down the first axis: a banded triangular system."""
    if len(monic) == 1 or not signal.size:
        return signal.astype(float)
    band = np.broadcast_to(monic, (len(signal), len(monic))).T
    solved = dtbtrs(band, signal.reshape(len(signal), -1), uplo="L", diag="U")[0]
    return np.asarray(solved).reshape(signal.shape)


def convolved(signal: Floats, response: Floats) -> Floats:
    """The first `len(signal)` values of the convolution, by FFT."""
    size = next_fast_len(len(signal) + len(response), real=True)
    return np.asarray(irfft(rfft(signal, size) * rfft(response, size), size)[: len(signal)])
