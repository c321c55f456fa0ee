"""Control loops in routine operation, simulated without the code under test."""

from dataclasses import dataclass, field, replace

import numpy as np

from loopid import Loop
from loopid.reports.process import Findings
from loopid.review import review_performance
from tests.support.plants import drift

START = 1_700_000_000.0


@dataclass(frozen=True)
class Rig:
    """A plant, a valve and a PID controller. Times are in scans, and signals start from zero."""

    gain: float = 2.0
    lags: tuple = (20.0,)
    delay: int = 6
    integrates: bool = False
    kc: float = 0.4
    ti: float = 20.0
    td: float = 0.0
    weight: float = 1.0  # of the setpoint in the proportional term
    stiction: float = 0.0
    jump: float = 0.0
    slides: bool = False  # Kano's valve, and not He's
    bend: float = 0.0  # of an equal-percentage valve, per unit of travel
    roughness: float = 0.0  # the deviation of the friction from one stop to the next, as a share
    dead_zone: float = 0.0  # of travel about zero, in which the flow does not change
    resonance: tuple = ()  # a further pair of poles: its period, and its damping
    gain_step: tuple = (0, 1.0)  # the scan from which the gain is so many times as large
    reads_every: int = 1  # scans for which the sensor holds each reading
    gap: float = 0.0  # the controller ignores an error under this
    limits: tuple = (-np.inf, np.inf)
    retuned: dict = field(default_factory=dict)  # by scan, the new kc and ti

    def but(self, **changes):
        return replace(self, **changes)

    def run(self, sp, upset=0.0, load=0.0, manual=False):
        """u and y, with `upset` added to the measurement and `load` to the valve's flow."""
        n, poles = len(sp), [np.exp(-1 / lag) for lag in self.lags]
        signals = (np.broadcast_to(s, n).tolist() for s in (sp, upset, load, manual))
        states, flows, us, ys = [0.0] * len(poles), [0.0] * self.delay, [], []
        x = u = stem = heading = rate = last_y = last_p = swing = speed = 0.0
        frictions, friction = iter(np.random.default_rng(n).normal(1, self.roughness, n)), 1.0
        kc, ti, smoothing = self.kc, self.ti, self.td / (self.td + 8)
        for k, (wanted, off, extra, is_manual) in enumerate(zip(*signals, strict=True)):
            kc, ti = self.retuned.get(k, (kc, ti))
            y, before = last_y if k % self.reads_every else x + off, u
            rate = smoothing * rate + (1 - smoothing) * (y - last_y)
            seen = y if abs(wanted - y) > self.gap else wanted
            p = self.weight * wanted - seen - self.td * rate
            if not is_manual:
                u = min(
                    max(u + kc * (p - last_p + (wanted - seen) / ti), self.limits[0]),
                    self.limits[1],
                )
            last_y, last_p = y, p
            if abs(u - stem) > (self.stiction + self.jump * friction) / 2:
                heading, friction = 1.0 if u > stem else -1.0, max(next(frictions), 0.0)
            elif not (self.slides and heading * (u - before) > 0):
                heading = 0.0
            stem = u - heading * (self.stiction - self.jump) / 2 if heading else stem
            flow = stem - min(max(stem, -self.dead_zone / 2), self.dead_zone / 2)
            flows.append((np.expm1(self.bend * flow) / self.bend if self.bend else flow) + extra)
            signal = self.gain * flows[k] * (self.gain_step[1] if k >= self.gain_step[0] else 1)
            if self.resonance:
                omega = 2 * np.pi / self.resonance[0]
                speed += omega * (omega * (signal - swing) - 2 * self.resonance[1] * speed)
                signal = swing = swing + speed
            for i, pole in enumerate(poles):
                signal = states[i] = pole * states[i] + (1 - pole) * signal
            x = x + signal if self.integrates else signal
            us.append(u)
            ys.append(y)
        return np.array(us), np.array(ys)

    def record(self, sp, upset=0.0, load=0.0, manual=False, every=1, scan=1.0):
        """As a historian has it that keeps one scan in `every`."""
        u, y = self.run(sp, upset, load, manual)
        t = START + scan * np.arange(len(u))
        columns = {"t": t, "u": u + 50, "y": y + 350, "sp": sp + 350}
        return {name: column[::every].round(5) for name, column in columns.items()}


def performance_of(record):
    """From the record alone, without the time that a process model would take to fit."""
    loop = Loop({"model": {"kind": "arx", "na": 1, "nb": 1, "nk": 1}})
    loop.update(**record)
    return review_performance(loop._timeline(), Findings(), thorough=True).performance


def noise(rng, n, white=0.04, wander=0.1, memory=100):
    return white * rng.normal(size=n) + wander * drift(rng, n, memory)


def steps(n, count, size=2.0):
    """A setpoint that goes up and down `count` times in all."""
    return size * (np.arange(n) * (count + 1) // n % 2)


def wandering_cycle(rng, n, period, jitter):
    """The phase, in radians, of a cycle whose period wanders by the share `jitter`."""
    return 2 * np.pi * np.cumsum(1 + jitter * drift(rng, n, 2 * period)) / period


def operated(verdict, seed=0, n=3000):
    """A record that deserves this verdict."""
    rng, rig, still = np.random.default_rng(seed), Rig(), np.zeros(n)
    upset = noise(rng, n)
    match verdict:
        case "good":
            return rig.record(still, upset)
        case "manual":
            manual = np.arange(n) >= n // 4
            return {**rig.record(still, upset, manual=manual), "auto": ~manual * 1.0}
        case "saturated":
            load = -1 - np.sin(20 * np.arange(n) / n)
            return rig.but(limits=(-np.inf, 1.0)).record(still, upset, load)
        case "sensor":
            record = rig.record(still, upset)
            record["y"][-n // 5 :] = record["y"][-n // 5]
            return record
        case "valve":
            return rig.but(stiction=2.0, jump=1.2).record(still, upset + 0.6)
        case "aggressive":
            return rig.but(kc=2.1).record(steps(n, 2), upset)
        case "sluggish":
            return rig.but(kc=0.04).record(steps(n, 2, 4.0), upset / 2)
        case "disturbed":
            return rig.record(still, upset + np.sin(2 * np.pi * np.arange(n) / 90))
        case "oscillating":
            return rig.but(kc=2.2).record(still, upset)
        case "unknown":
            return rig.record(still[:60], upset[:60])
    raise ValueError(verdict)


def some_rig(rng):
    """A first-order plant under a calm PI controller."""
    lag = float(np.exp(rng.uniform(np.log(6), np.log(40))))
    gain, delay = (
        rng.choice([-1, 1]) * np.exp(rng.uniform(-1, 1.5)),
        round(lag * rng.uniform(0.15, 0.8)),
    )
    return Rig(gain, (lag,), delay, kc=lag / gain / (2.5 * delay + 0.2 * lag + 1), ti=lag)


def shaken_plant(seed=0, loops=30, shaken=10, n=4000):
    """Records by name. The valve of "source" sticks, and its cycle reaches "shaken-…".

    Some of those get it through another. Two of the "other-…" loops have cycles of their own.
    """
    rng, still = np.random.default_rng(seed), np.zeros(n)
    rig, size = some_rig(rng), rng.uniform(1, 3)
    rig = rig.but(stiction=size, jump=size * rng.uniform(0.4, 0.9))
    upset = abs(rig.gain) * (noise(rng, n, 0.02, 0.04) + 0.2)
    records = {"source": rig.record(still, upset)}
    for i in range(loops - 1):
        rig = some_rig(rng)
        upset, load = abs(rig.gain) * noise(rng, n, 0.03, 0.06), 0.0
        if i < shaken:
            swing = records["source" if i % 3 < 2 else f"shaken-{i - 1:02}"]["y"] - 350
            late = np.append(np.zeros(rng.integers(1, 30)), swing)[:n]
            load = rng.choice([-1, 1]) * rng.uniform(0.4, 1.5) * late / swing.std()
        elif i < shaken + 2:
            load = np.sin(wandering_cycle(rng, n, rng.uniform(50, 300), 0.03))
        name = f"{'shaken' if i < shaken else 'other'}-{i:02}"
        records[name] = rig.record(still, upset, load)
    return records
