"""A unit of two inputs and two outputs, whose matrix is known."""

import numpy as np
from scipy.signal import lfilter

# By output and input. Each output answers most to the other's input, so the pairing is crossed.
GAINS = np.array([[1.0, 3.0], [-2.0, 1.0]])
RELATIVE_GAINS = GAINS * np.linalg.inv(GAINS).T
LAG, DEAD_TIME, SAMPLES = 10, 3, 900


def moves(seed):
    rng = np.random.default_rng(seed)
    return np.repeat(np.resize([0.0, 5.0], 60), rng.integers(15, 60, 60))[:SAMPLES]


def output(gains, inputs):
    pole = np.exp(-1 / LAG)
    clean = lfilter([0] * (DEAD_TIME + 1) + [1 - pole], [1, -pole], np.dot(gains, inputs))
    return 50 + clean + np.random.default_rng(0).normal(0, 0.05, SAMPLES)


U = np.array([moves(1), moves(2)])
Y = np.array([output(gains, U) for gains in GAINS])
STILL = np.zeros(SAMPLES)
