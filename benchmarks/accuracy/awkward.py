"""Plants outside the process model's forms, and control schemes beyond one PI loop."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from .closed_loop import controlled, setpoints
from .open_loop import bumped, excite
from .plant import Plant, Vector
from .records import (
    Record,
    Rng,
    background,
    chain,
    duration,
    load_steps,
    log_uniform,
    many_lags,
    moves,
    ordinary,
    scaled,
    stamp,
    tank,
    wander,
)


def smoothed(signal: Vector, lag: float) -> Vector:
    pole = np.exp(-1 / lag)
    return lfilter([1 - pole], [1, -pole], signal - signal[0]) + signal[0]


def creeping(rng: Rng) -> Plant:
    """A fifth to a half of the response comes through a lag 6 to 20 times as long."""
    fast, share = log_uniform(rng, 4, 15), rng.uniform(0.2, 0.5)
    slow = fast * rng.uniform(6, 20)
    den = chain(fast, slow, fast * rng.uniform(0.1, 0.4))
    return scaled(rng, den, fast * rng.uniform(0, 1), (1 - share) * slow + share * fast)


def slow_tail(rng: Rng) -> Record:
    return bumped(rng, creeping(rng))


def slow_tail_control(rng: Rng) -> Record:
    plant = creeping(rng)
    sp = setpoints(rng, plant)
    kp = 0.4 / plant.gain
    reset = plant.dead_time / plant.sample_time + plant.lags[1] / plant.sample_time
    u, y = plant.regulate(sp, background(rng, plant, len(sp)), settings=(kp, kp / reset))
    return stamp(rng, plant, u, y, sp)


def drum_level(rng: Rng) -> Record:
    """An integrator that first goes the wrong way, in manual."""
    lag = rng.uniform(4, 15)
    den = np.append(chain(lag), 0.0) * 6 * lag
    return bumped(rng, scaled(rng, den, rng.uniform(0, 5), -lag * rng.uniform(0.5, 3)))


def lagging_level(rng: Rng) -> Record:
    """An integrator behind three lags, in automatic."""
    lags = rng.uniform(2, 8, 3)
    plant = scaled(rng, np.append(chain(*lags), 0.0) * 6 * lags.sum(), rng.uniform(0, 5))
    return controlled(rng, plant, setpoints(rng, plant))


def conveyor(rng: Rng) -> Record:
    """Nearly all dead time, in automatic."""
    plant = scaled(rng, chain(rng.uniform(1, 4)), rng.uniform(20, 80))
    return controlled(rng, plant, setpoints(rng, plant))


def filtered_sensor(rng: Rng) -> Record:
    """A transmitter's damping, which smooths the noise and is part of the plant."""
    lag, damping = log_uniform(rng, 6, 40), rng.uniform(2, 10)
    plant = scaled(rng, chain(lag, damping, lag / 5), lag * rng.uniform(0, 0.6))
    u, _ = excite(rng, plant)
    noise = smoothed(3 * background(rng, plant, len(u)), damping)
    return stamp(rng, plant, u, plant.respond(u) + noise)


def noisy_input(rng: Rng) -> Record:
    """The input is itself a measurement, such as a flow."""
    plant = ordinary(rng)
    u, y = excite(rng, plant)
    return stamp(rng, plant, u + rng.uniform(0.03, 0.2) * rng.normal(size=len(u)), y)


def curved_valve(rng: Rng) -> Record:
    """The gain differs by up to 60 % between the ends of the test."""
    plant = ordinary(rng)
    u, _ = excite(rng, plant)
    y = plant.respond(u + rng.uniform(0.05, 0.15) * u * u) + background(rng, plant, len(u))
    return stamp(rng, plant, u, y)


def drifting_input(rng: Rng) -> Record:
    """An input that only wanders smoothly, under a wandering load."""
    plant = ordinary(rng)
    n = duration(rng, plant, 25)
    u = smoothed(wander(rng, n, 2 * plant.settling), plant.settling / 4)
    load = rng.uniform(0.05, 0.3) * plant.reach * wander(rng, n, 2 * plant.settling)
    return stamp(rng, plant, u, plant.respond(u) + load + background(rng, plant, n))


def operator_chasing(rng: Rng) -> Record:
    """In manual, the operator steps the valve against the load now and then."""
    plant = ordinary(rng)
    n = duration(rng, plant, 25)
    load = plant.respond(wander(rng, n, 3 * plant.settling)) + background(rng, plant, n)
    u = np.zeros(n)
    for at in np.cumsum(rng.uniform(1, 2.5, 30) * plant.settling).astype(int):
        if at < n:
            u[at:] -= 0.8 * (plant.respond(u) + load)[at - 5 : at].mean() / plant.gain
    return replace(stamp(rng, plant, u, plant.respond(u) + load), informative=False)


def cascade_slave(rng: Rng) -> Record:
    """The setpoint comes from a slower loop that fights its own load."""
    plant = ordinary(rng)
    n = duration(rng, plant, 40)
    sp = plant.reach * smoothed(wander(rng, n, 3 * plant.settling), plant.settling / 3)
    return controlled(rng, plant, sp, 0.2 * wander(rng, n, 2 * plant.settling))


def feedforward(rng: Rng) -> Record:
    """The input answers a load that is not logged, under a still setpoint."""
    plant = ordinary(rng)
    n = duration(rng, plant, 22)
    load = moves(rng, n, 8)
    ahead = -rng.uniform(0.5, 0.9) * load
    still = controlled(rng, plant, np.zeros(n), smoothed(load, plant.settling / 10) + ahead)
    size = np.std(still.u) / np.std(load + ahead)
    return replace(still, u=still.u + size * ahead, informative=False)


def rate_changes(rng: Rng) -> Record:
    """Each setpoint step comes with a load step, as at a change of grade."""
    plant = ordinary(rng)
    sp = setpoints(rng, plant)
    load = np.cumsum(np.diff(sp, prepend=0) / plant.reach * rng.normal(0, 0.4, len(sp)))
    return replace(controlled(rng, plant, sp, load), informative=False)


def two_bumps(rng: Rng) -> Record:
    """A step and its return, with a load step at any time."""
    plant = ordinary(rng)
    n = 4 * plant.settling + 60
    u = ((np.arange(n) > 0.15 * n) & (np.arange(n) < 0.55 * n)).astype(float)
    y = plant.respond(u + 0.5 * load_steps(rng, n, 1)) + background(rng, plant, n)
    return replace(stamp(rng, plant, u, y), informative=False)


def clean(rng: Rng, plant: Plant, closed: bool) -> Record:
    """As from a simulator: no load, and no noise or next to none."""
    n = duration(rng, plant)
    noise = plant.reach * rng.normal(0, rng.choice([0, 1e-4, 1e-3]), n)
    if closed:
        sp = plant.reach * moves(rng, n, 6)
        return stamp(rng, plant, *plant.regulate(sp, noise), sp)
    u = excite(rng, plant, n)[0]
    return stamp(rng, plant, u, plant.respond(u) + noise)


def clean_test(rng: Rng) -> Record:
    return clean(rng, (ordinary, many_lags, creeping, tank)[rng.integers(4)](rng), closed=False)


def clean_control(rng: Rng) -> Record:
    return clean(rng, (ordinary, many_lags, tank)[rng.integers(3)](rng), closed=True)
