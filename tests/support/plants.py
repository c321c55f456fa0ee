"""Continuous plants and loops, simulated without the code under test."""

import numpy as np
from scipy import signal

from loopid import Loop

FINE = 5  # steps a sample, so that dead times may be fractional


def respond(num, den, dead_time, u):
    b, a, _ = signal.cont2discrete((num, den), 1 / FINE)
    delayed = np.append(np.zeros(round(dead_time * FINE)), np.repeat(u, FINE))
    return signal.lfilter(b[0], a, delayed)[: len(u) * FINE : FINE]


def moves(rng, n, hold):
    """Steps between ±1 after uneven holds, starting from 0."""
    holds = rng.integers(hold // 2 + 1, 3 * hold // 2 + 1, 2 * n // hold + 2)
    return np.append(np.zeros(hold), np.repeat((-1.0) ** np.arange(len(holds)), holds))[:n]


def drift(rng, n, memory):
    pole = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=n))


def open_loop(seed=0, n=2000, num=(2,), den=(20, 1), dead_time=7.4, hold=40, noise=0.05):
    rng = np.random.default_rng(seed)
    u = moves(rng, n, hold)
    return {"u": u + 50, "y": respond(num, den, dead_time, u) + noise * rng.normal(size=n) + 350}


def closed_loop(seed=0, n=3000, step=1.0, load=0.05):
    """2·exp(−6s)/(20s + 1) under PI control."""
    rng = np.random.default_rng(seed)
    sp, upset = step * moves(rng, n, 300), load * drift(rng, n, 100) + 0.03 * rng.normal(size=n)
    pole = np.exp(-1 / 20)
    plant_b, plant_a = np.append(np.zeros(7), 2 * (1 - pole)), [1, -pole]
    control_b, control_a = 0.4 * np.array([1.05, -1]), [1, -1]
    closed = np.polynomial.polynomial.polyadd(
        np.convolve(plant_a, control_a), np.convolve(plant_b, control_b)
    )
    u = signal.lfilter(np.convolve(control_b, plant_a), closed, sp - upset)
    return {"u": u + 50, "y": signal.lfilter(plant_b, plant_a, u) + upset + 350, "sp": sp + 350}


def answer(u, gain=2, den=(20, 1), dead_time=7, noise=0.05, seed=0):
    """A record of a plant that was at rest before the first input."""
    u, rng = np.asarray(u, float), np.random.default_rng(seed)
    y = respond([gain], den, dead_time, u - u[0]) + noise * rng.normal(size=len(u))
    return {"u": u, "y": 350 + y}


def under_pi(sp, pole, gain, delay, kc, ti, load=0.0, band=0.0, noise=0.02):
    """y(k+1) = pole·y(k) + gain·stem(k − delay), where the stem slips once u is `band` away."""
    upset = load + noise * np.random.default_rng(0).normal(size=len(sp))
    u, y, stems, state, integral = [], [], [0.0] * (delay + 1), 0.0, 0.0
    for wanted, off in zip(sp, upset, strict=True):
        y.append(state + off)
        integral += (wanted - y[-1]) / ti
        u.append(kc * (wanted - y[-1] + integral))
        stems.append(u[-1] if abs(u[-1] - stems[-1]) > band else stems[-1])
        state = pole * state + gain * stems[-1 - delay]
    return {"u": 50 + np.array(u), "y": 350 + np.array(y), "sp": 350 + sp}


def changing(seed=0, n=4000, at=2000, factor=1.5):
    """`open_loop`'s plant, whose gain changes at one sample."""
    rng = np.random.default_rng(seed)
    u = moves(rng, n, 40)
    y = respond([2], [20, 1], 7.4, u * np.where(np.arange(n) < at, 1, factor))
    return {"u": u + 50, "y": y + 0.1 * rng.normal(size=n) + 0.1 * drift(rng, n, 100) + 350}


def bilinear(seed=0, n=4000, c=0.0):
    """y = 0.5 y₋₁ + u₋₁ + 0.2 y₋₁u₋₂ − 0.3 u₋₁² + e + c·e₋₁."""
    rng = np.random.default_rng(seed)
    u, e, y = rng.uniform(-1, 1, n), 0.15 * rng.normal(size=n), np.zeros(n)
    for t in range(2, n):
        plant = 0.5 * y[t - 1] + u[t - 1] + 0.2 * y[t - 1] * u[t - 2] - 0.3 * u[t - 1] ** 2
        y[t] = plant + e[t] + c * e[t - 1]
    return {"u": u, "y": y}


def part(record, start, stop):
    return {name: values[start:stop] for name, values in record.items()}


def loop_of(record, spec=None):
    loop = Loop(spec)
    loop.update(**record)
    return loop


def days_of(count):
    """A sample every 20 minutes. The unit stands for the whole of the second day."""
    t, rng = 1200.0 * np.arange(72 * count), np.random.default_rng(0)
    u, y = rng.normal(50, 1, (2, len(t)))
    return {"t": t, "u": u, "y": y, "sp": np.full(len(t), 50.0), "running": t // 86_400 != 1}
