"""The jacketed reactor of Oliveira and others (2000), in its dimensionless form.

The state is the concentration, the reactor's temperature and the jacket's; the input is the feed.
"""

import math

import numpy as np
from scipy.optimize import brentq

State = tuple[float, float, float]

DAMKOEHLER, GAMMA, BETA = 0.072, 20.0, 8.0
DELTA, DELTA_1, DELTA_2, COOLANT = 0.3, 0.1, 0.5, 1.65102
# The jacket's own lag is 0.044, so Runge-Kutta steps of this size are accurate.
LONGEST_STEP = 0.04


def _rate(temperature: float) -> float:
    return DAMKOEHLER * math.exp(temperature / (1 + temperature / GAMMA))


def slopes(state: State, feed: float) -> State:
    concentration, temperature, jacket = state
    reaction = _rate(temperature) * concentration
    return (
        feed * (1 - concentration) - reaction,
        BETA * reaction - (feed + DELTA) * temperature + DELTA * jacket,
        (COOLANT * (-1 - jacket) + DELTA * (temperature - jacket) / DELTA_2) / DELTA_1,
    )


def advance(state: State, feed: float, duration: float) -> State:
    steps = math.ceil(duration / LONGEST_STEP)
    x, h = np.array(state), duration / steps
    for _ in range(steps):
        k = [np.array(slopes(tuple(x), feed))]
        for share in (0.5, 0.5, 1.0):
            k.append(np.array(slopes(tuple(x + share * h * k[-1]), feed)))
        x = x + h * (k[0] + 2 * k[1] + 2 * k[2] + k[3]) / 6
    return float(x[0]), float(x[1]), float(x[2])


def equilibria(feed: float = 1.0) -> list[State]:
    """Coldest first. At a given temperature, the other two states follow in closed form."""

    def at(temperature: float) -> State:
        transfer = DELTA / DELTA_2
        jacket = (transfer * temperature - COOLANT) / (transfer + COOLANT)
        return feed / (feed + _rate(temperature)), temperature, jacket

    def heating(temperature: float) -> float:
        return slopes(at(temperature), feed)[1]

    grid = np.linspace(-2, BETA, 400)
    crossings = np.flatnonzero(np.diff(np.sign([heating(x) for x in grid])))
    return [at(brentq(heating, grid[i], grid[i + 1])) for i in crossings]


def gain(feed: float = 1.0) -> float:
    """From the feed to the jacket's temperature, around the cold equilibrium."""
    return (equilibria(feed + 1e-4)[0][2] - equilibria(feed - 1e-4)[0][2]) / 2e-4
