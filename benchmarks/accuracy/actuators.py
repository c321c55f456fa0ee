"""Records in which the logged input is not what reached the plant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .closed_loop import controlled, setpoints
from .nonlinear import LOCAL_PLANTS
from .plant import Plant, Valve, Vector
from .records import (
    Record,
    Rng,
    chain,
    log_uniform,
    ordinary,
    quiet,
    scaled,
    stamp,
    stamp_from_cold,
)


def under_pi(
    rng: Rng, plant: Plant, sp: Vector, actuator: Callable[[float, float], float], reach: float
) -> tuple[Vector, Vector]:
    """The controller's raw sum and y. `actuator(position, demand)` is the next position."""
    kp, reset = plant.tuning(rng.uniform(1.2, 2.5))
    noise, demands = quiet(rng, plant, len(sp)), np.zeros(len(sp))
    integral = position = 0.0

    def law(k: int, output: float) -> float:
        nonlocal integral, position
        error = sp[k] - output - noise[k]
        integral = min(max(integral + kp * error * plant.sample_time / reset, -reach), reach)
        demands[k] = integral + kp * error
        return (position := actuator(position, demands[k]))

    return demands, plant.drive(law, len(sp))[1] + noise


def logged_before_clamp(rng: Rng) -> Record:
    """The log holds the controller's raw sum, whose kicks go far beyond the actuator's range."""
    lag = log_uniform(rng, 30, 120)
    plant = scaled(rng, chain(lag), lag * rng.uniform(0.02, 0.08))
    sp = setpoints(rng, plant)
    reach = float(np.abs(sp).max() / plant.reach * rng.uniform(1.1, 1.4))
    u, y = under_pi(rng, plant, sp, lambda _, demand: min(max(demand, -reach), reach), reach)
    return stamp(rng, plant, u, y, sp)


def rate_limited(rng: Rng) -> Record:
    """Steps of all sizes through a motor that takes one to three lags for the largest."""
    plant = ordinary(rng)
    stroke = plant.lags[0] / plant.sample_time * rng.uniform(1, 3)
    levels = np.append(0.0, rng.uniform(-1, 1, rng.integers(8, 14)))
    holds = (plant.settling + stroke) * rng.uniform(0.8, 1.5, len(levels))
    u = np.repeat(levels, holds.astype(int))
    most, stem = np.abs(np.diff(levels)).max() / stroke, u.copy()
    for k in range(1, len(u)):
        stem[k] = np.clip(u[k], stem[k - 1] - most, stem[k - 1] + most)
    return stamp(rng, plant, u, plant.respond(stem) + quiet(rng, plant, len(u)))


def flattening_drive(rng: Rng) -> Record:
    """Dozens of random steps of a drive whose gain falls to a third or less at full power."""
    plant, bend = ordinary(rng), rng.uniform(1.1, 1.6)
    levels = np.append(0.0, rng.uniform(-1, 1, rng.integers(25, 50)))
    u = np.repeat(levels, int(plant.settling * rng.uniform(0.6, 1)))
    y = plant.respond(np.tanh(bend * u) / bend) + quiet(rng, plant, len(u))
    gains = np.geomspace(np.cosh(bend) ** -2, 1, LOCAL_PLANTS)
    return replace(stamp(rng, plant, u, y), local_plants=tuple(map(plant.amplified, gains)))


def rests_on_stop(rng: Rng) -> Record:
    """A test between two long rests, in which the output lies on a stop whatever the input."""
    plant = ordinary(rng)
    plant = plant.amplified(rng.uniform(0.5, 3) / plant.gain)
    levels = np.concatenate([[0, 0, 50], rng.uniform(40, 75, rng.integers(7, 12)), [50, 0, 0]])
    u = np.repeat(levels, (plant.settling * rng.uniform(1, 1.8, len(levels))).astype(int))
    free = plant.respond(u) + 10 * quiet(rng, plant, len(u)) - plant.gain * rng.uniform(10, 25)
    return stamp_from_cold(rng, plant, u, np.maximum(free, 0.0))


def wide_backlash(rng: Rng) -> Record:
    """A quick flow under setpoint steps, whose valve has slack of half a move to a whole one."""
    plant = scaled(rng, chain(rng.uniform(3, 8)), rng.uniform(1, 3))
    sp = np.repeat(setpoints(rng, plant), 3)
    return controlled(rng, plant, sp, valve=Valve(backlash=rng.uniform(0.5, 1.0)))


def steady_sine(rng: Rng) -> Record:
    """One frequency, with the start cut off: a gain and a phase, for three parameters."""
    plant = ordinary(rng)
    period = plant.settling * rng.uniform(0.4, 2)
    u = np.sin(2 * np.pi * np.arange(int(period * rng.uniform(12, 20))) / period)
    log = stamp(rng, plant, u, plant.respond(u) + quiet(rng, plant, len(u)))
    return replace(log.rows(slice(2 * plant.settling, None)), informative=False)
