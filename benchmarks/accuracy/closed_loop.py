"""Records made in automatic, where feedback ties the input to the noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from .plant import IDEAL, Plant, Valve, Vector
from .records import (
    Record,
    Rng,
    background,
    chain,
    duration,
    load_steps,
    many_lags,
    moves,
    ordinary,
    scaled,
    sign,
    stamp,
    tank,
    wander,
)

LOGGED_EVERY = 10


def setpoints(rng: Rng, plant: Plant) -> Vector:
    return plant.reach * moves(rng, duration(rng, plant, 22), rng.integers(5, 10))


def controlled(
    rng: Rng,
    plant: Plant,
    sp: Vector,
    load: Vector | None = None,
    valve: Valve = IDEAL,
    integral: bool = True,
) -> Record:
    """Run a randomly tuned loop, with `load` at the plant's input."""
    noise, calm = background(rng, plant, len(sp)), rng.uniform(1.2, 4)
    u, y = plant.regulate(sp, noise, input_load=load, valve=valve, calm=calm, integral=integral)
    return stamp(rng, plant, u, y, sp)


def held(
    rng: Rng, plant: Plant, load: Vector, valve: Valve = IDEAL, integral: bool = True
) -> Record:
    still = controlled(rng, plant, np.zeros(len(load)), load, valve, integral)
    return replace(still, informative=False)


def setpoint_moves(rng: Rng) -> Record:
    """The reference: an ordinary plant and five to nine setpoint steps."""
    plant = ordinary(rng)
    return controlled(rng, plant, setpoints(rng, plant))


def high_order_control(rng: Rng) -> Record:
    """Three to five comparable lags, and setpoint steps."""
    plant = many_lags(rng)
    return controlled(rng, plant, setpoints(rng, plant))


def level_control(rng: Rng) -> Record:
    """An integrator with a lag, setpoint steps and a wandering inflow."""
    plant = tank(rng)
    sp = setpoints(rng, plant)
    inflow = rng.uniform(0.05, 0.2) * wander(rng, len(sp), 3 * plant.settling)
    return controlled(rng, plant, sp, inflow)


def moves_with_loads(rng: Rng) -> Record:
    """Load steps at the plant's input among the setpoint steps."""
    plant = ordinary(rng)
    sp = setpoints(rng, plant)
    return controlled(rng, plant, sp, load_steps(rng, len(sp), rng.integers(2, 6)))


def moves_without_tag(rng: Rng) -> Record:
    """The setpoint moves, but is not logged."""
    return replace(setpoint_moves(rng), sp=None)


def ramped_setpoint(rng: Rng) -> Record:
    """Each setpoint change is spread over 0.5 to 1.5 settling times."""
    plant = ordinary(rng)
    width = int(plant.settling * rng.uniform(0.5, 1.5))
    sp = lfilter(np.full(width, 1 / width), [1.0], setpoints(rng, plant))
    return controlled(rng, plant, sp)


def still_with_loads(rng: Rng) -> Record:
    """A still setpoint: the input only answers load steps."""
    plant = ordinary(rng)
    return held(rng, plant, load_steps(rng, duration(rng, plant, 25), rng.integers(4, 10)))


def still_without_tag(rng: Rng) -> Record:
    """The same, and nothing in the log says that the loop is closed."""
    return replace(still_with_loads(rng), sp=None)


def proportional_only(rng: Rng) -> Record:
    """P-only regulation: the input is an exact multiple of the output."""
    plant = ordinary(rng)
    load = 0.5 * wander(rng, duration(rng, plant, 25), plant.settling)
    return held(rng, plant, load, integral=False)


def slowly_logged(rng: Rng) -> Record:
    """A still setpoint, logged at every tenth run of the controller."""
    lag = rng.uniform(20, 150)
    plant = scaled(rng, chain(lag), lag * rng.uniform(0.1, 0.8))
    load = 0.5 * wander(rng, duration(rng, plant, 60), plant.settling)
    log = held(rng, plant, load).rows(slice(None, None, LOGGED_EVERY))
    return replace(log, plant=replace(plant, sample_time=LOGGED_EVERY * plant.sample_time))


def sticky_still(rng: Rng) -> Record:
    """A limit cycle from stiction, which looks like a test and is not one."""
    plant = ordinary(rng)
    n = duration(rng, plant, 30)
    load = sign(rng) * rng.uniform(0.2, 0.4) + 0.05 * wander(rng, n, plant.settling)
    return held(rng, plant, load, Valve(stiction=rng.uniform(0.5, 1.2)))


def sticky_moves(rng: Rng) -> Record:
    """Setpoint steps through a valve that sticks for 5 to 25 % of a move."""
    plant = ordinary(rng)
    valve = Valve(stiction=rng.uniform(0.05, 0.25))
    return controlled(rng, plant, setpoints(rng, plant), valve=valve)


def backlash(rng: Rng) -> Record:
    """Setpoint steps through a linkage with slack of 5 to 25 % of a move."""
    plant = ordinary(rng)
    valve = Valve(backlash=rng.uniform(0.05, 0.25))
    return controlled(rng, plant, setpoints(rng, plant), valve=valve)


def saturating(rng: Rng) -> Record:
    """The largest setpoint steps ask for more than the valve has; the log shows the limit."""
    plant = ordinary(rng)
    sp = setpoints(rng, plant)
    limit = float(np.abs(sp).max() / plant.reach * rng.uniform(0.6, 0.9))
    return controlled(rng, plant, sp, valve=Valve(limit=limit))


def manual_bumps(rng: Rng) -> Record:
    """Two or three doublets in manual, between stretches of regulation."""
    plant = ordinary(rng)
    count, hold = int(rng.integers(2, 4)), plant.settling
    n = (10 * count + 5) * hold
    manual = np.full(n, np.nan)
    for i in range(count):
        start = int((10 * i + rng.uniform(4, 7)) * hold)
        manual[start : start + 4 * hold] = 0.0
        times = start + (hold * (np.arange(3) + rng.uniform(0.3, 0.7, 3))).astype(int)
        manual[times] = sign(rng) * rng.uniform(0.7, 1.3) * np.array([1.0, -2.0, 1.0])
    sp, load = np.zeros(n), 0.08 * wander(rng, n, 2 * hold)
    u, y = plant.regulate(sp, background(rng, plant, n), input_load=load, manual=manual)
    return replace(stamp(rng, plant, u, y, sp), auto=np.isnan(manual))
