"""Tests made in manual: awkward plants, disturbances and poor logging."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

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
    sign,
    stamp,
    switching,
    tank,
    wander,
)


def excite(rng: Rng, plant: Plant, n: int | None = None) -> tuple[Vector, Vector]:
    n = n or duration(rng, plant)
    u = switching(rng, n, max(3.0, plant.settling * rng.uniform(0.3, 0.8)))
    return u, plant.respond(u) + background(rng, plant, n)


def bumped(rng: Rng, plant: Plant, n: int | None = None) -> Record:
    return stamp(rng, plant, *excite(rng, plant, n))


def bumped_under_loads(rng: Rng, plant: Plant) -> Record:
    u, y = excite(rng, plant)
    return stamp(rng, plant, u, y + plant.respond(load_steps(rng, len(u), rng.integers(2, 6))))


def open_loop_test(rng: Rng) -> Record:
    """The reference: an ordinary plant and a switching input."""
    return bumped(rng, ordinary(rng))


def high_order(rng: Rng) -> Record:
    """Three to five comparable lags."""
    return bumped(rng, many_lags(rng))


def high_order_loads(rng: Rng) -> Record:
    """The same, with load steps."""
    return bumped_under_loads(rng, many_lags(rng))


def underdamped(rng: Rng) -> Record:
    """A damping ratio of 0.15 to 0.7."""
    lag, damping = log_uniform(rng, 3, 30), rng.uniform(0.15, 0.7)
    den = np.array([lag**2, 2 * damping * lag, 1.0])
    return bumped(rng, scaled(rng, den, lag * rng.uniform(0, 2)))


def with_zero(rng: Rng, ratio: float) -> Record:
    lag = log_uniform(rng, 10, 60)
    den = chain(lag, lag * rng.uniform(0.15, 0.6))
    return bumped(rng, scaled(rng, den, lag * rng.uniform(0, 0.6), ratio * lag))


def inverse_response(rng: Rng) -> Record:
    """The output first goes the wrong way."""
    return with_zero(rng, -rng.uniform(0.3, 1.5))


def lead(rng: Rng) -> Record:
    """The output overshoots without ringing."""
    return with_zero(rng, rng.uniform(1.4, 3.0))


def long_dead_time(rng: Rng) -> Record:
    """A dead time of 150 to 600 samples and 3 to 10 lags."""
    delay = rng.uniform(150, 600)
    return bumped(rng, scaled(rng, chain(delay / rng.uniform(3, 10)), delay))


def no_dead_time(rng: Rng) -> Record:
    """The dead time lies on the edge of its range."""
    return bumped(rng, replace(ordinary(rng), dead_time=0.0))


def oversampled(rng: Rng) -> Record:
    """A lag of 500 to 3,000 samples."""
    lag = log_uniform(rng, 500, 3000)
    plant = scaled(rng, chain(lag), lag * rng.uniform(0.03, 0.5))
    return bumped(rng, plant, min(100_000, duration(rng, plant, 10)))


def fast_plant(rng: Rng) -> Record:
    """A lag of 1 to 3 samples."""
    return bumped(rng, scaled(rng, chain(rng.uniform(1, 3)), rng.uniform(0, 4)))


def open_integrator(rng: Rng) -> Record:
    """A tank in manual, with inflow and outflow not quite in balance."""
    plant = tank(rng)
    u, y = excite(rng, plant)
    return stamp(rng, plant, u, y + plant.respond(np.full(len(u), rng.uniform(-0.1, 0.1))))


def open_loop_loads(rng: Rng) -> Record:
    """Unmeasured load steps nearly as large as the test's moves."""
    return bumped_under_loads(rng, ordinary(rng))


def unsteady_start(rng: Rng) -> Record:
    """The log begins in the middle of a transient 4 to 12 times the size of the test."""
    plant = ordinary(rng)
    past = np.full(2 * plant.settling, sign(rng) * rng.uniform(4, 12))
    u = np.append(past, switching(rng, duration(rng, plant, 8), plant.settling / 2))
    y = plant.respond(u) + background(rng, plant, len(u))
    return stamp(rng, plant, u, y).rows(slice(len(past), None))


def sinusoidal_load(rng: Rng) -> Record:
    """A neighbouring loop oscillates."""
    plant = ordinary(rng)
    u, y = excite(rng, plant)
    cycles = np.arange(len(u)) / (plant.settling * log_uniform(rng, 0.2, 3)) + rng.random()
    swing = plant.reach * rng.uniform(0.2, 0.7) * np.sin(2 * np.pi * cycles)
    return stamp(rng, plant, u, y + swing)


def slow_analyser(rng: Rng) -> Record:
    """The measurement is refreshed every 4 to 15 samples and held in between."""
    cycle = int(rng.integers(4, 16))
    lag = cycle * rng.uniform(4, 10)
    plant = scaled(rng, chain(lag), cycle + lag * rng.uniform(0.1, 0.7))
    u, y = excite(rng, plant)
    return stamp(rng, plant, u, y[np.arange(len(y)) // cycle * cycle])


def heavy_noise(rng: Rng) -> Record:
    """Sensor noise about as large as the response."""
    plant = ordinary(rng)
    u, y = excite(rng, plant, duration(rng, plant, 30))
    return stamp(rng, plant, u, y + rng.normal(0, plant.reach * rng.uniform(0.5, 1.2), len(y)))


def odd_units(rng: Rng) -> Record:
    """Tags scaled by 1e-6 or 1e6, or riding on a level of 1e6."""
    base = open_loop_test(rng)
    units = [(1e-6, 0.0), (1e6, 0.0), (1.0, 1e6)]
    (u_scale, u_level), (y_scale, y_level) = (units[i] for i in rng.integers(3, size=2))
    plant = replace(base.plant, num=tuple(b * y_scale / u_scale for b in base.plant.num))
    return replace(base, plant=plant, u=base.u * u_scale + u_level, y=base.y * y_scale + y_level)


def jitter_and_gaps(rng: Rng) -> Record:
    """Stamps off by up to a fifth of a sample, lost rows, missing values and three outages."""
    base = open_loop_test(rng)
    n = len(base.t)
    keep = rng.random(n) > 0.02
    for start in rng.integers(n, size=3):
        keep[start : start + int(base.plant.settling * rng.uniform(0.2, 1.2))] = False
    t = base.t + base.plant.sample_time * rng.uniform(-0.2, 0.2, n)
    u, y = (np.where(rng.random(n) < 0.005, np.nan, tag) for tag in (base.u, base.y))
    return replace(base, t=t, u=u, y=y).rows(keep)


def swinging_door(y: Vector, deviation: float) -> Vector:
    """What a historian gives back: straight lines between the points that it archived."""
    values, archived = y.tolist(), [0]
    low, high = -np.inf, np.inf
    for k in range(1, len(values)):
        rise, run = values[k] - values[archived[-1]], k - archived[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
        if low > high:
            archived.append(k - 1)
            rise = values[k] - values[k - 1]
            low, high = rise - deviation, rise + deviation
    archived.append(len(values) - 1)
    return np.interp(np.arange(len(y)), archived, y[archived])


def compressed(rng: Rng) -> Record:
    """Swinging-door compression of the measurement, at 5 to 20 % of the response."""
    plant = ordinary(rng)
    u, y = excite(rng, plant)
    return stamp(rng, plant, u, swinging_door(y, plant.reach * rng.uniform(0.05, 0.2)))


def dead_time_change(rng: Rng) -> Record:
    """The dead time grows or shrinks by 0.5 to 1.5 lags half way through."""
    short = ordinary(rng)
    long = replace(short, dead_time=short.dead_time + short.lags[0] * rng.uniform(0.5, 1.5))
    before, after = (short, long) if rng.random() < 0.5 else (long, short)
    u, y = excite(rng, after, duration(rng, long, 30))
    half = len(u) // 2
    y[:half] += (before.respond(u) - after.respond(u))[:half]
    return stamp(rng, after, u, y)


def square_wave(rng: Rng) -> Record:
    """A periodic test: half a period more dead time looks like the opposite sign."""
    plant = ordinary(rng)
    n, half = duration(rng, plant), int(plant.settling * rng.uniform(0.4, 1.2))
    beat = np.arange(n) // half
    u = np.where(beat > 0, (-1.0) ** beat, 0.0)
    return stamp(rng, plant, u, plant.respond(u) + background(rng, plant, n))


def unrelated(rng: Rng, plant: Plant, u: Vector, y: Vector) -> Record:
    y = plant.reach * y + background(rng, plant, len(y))
    return replace(stamp(rng, replace(plant, num=(0.0,)), u, y), informative=False)


def unrelated_trends(rng: Rng) -> Record:
    """Two tags that both trend, neither because of the other."""
    plant = ordinary(rng)
    n = duration(rng, plant)
    u, y = (
        sign(rng) * np.linspace(0, rng.uniform(2, 5), n) + 0.2 * wander(rng, n, n / 8)
        for _ in range(2)
    )
    return unrelated(rng, plant, u, y)


def unrelated_steps(rng: Rng) -> Record:
    """The input of one loop and the output of another, both stepped a few times."""
    plant = ordinary(rng)
    n = duration(rng, plant)
    y = plant.respond(load_steps(rng, n, rng.integers(2, 7))) / plant.gain
    return unrelated(rng, plant, moves(rng, n, rng.integers(2, 7)), y)
