"""Days in the life of a heater under PI control, scanned every 10 s, with a script of upsets."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.plants import drift

SCAN, HOUR, DAY = 10.0, 360, 8640
MIDNIGHT = 86_400.0 * 20_000
GAIN, LAG, DELAY, WORKING, AMBIENT = 0.8, 20, 4, 150.0, 25.0


@dataclass
class Life:
    """Each list holds slices of scans, with a value where one is needed."""

    length: int
    seed: int = 0
    by_hand: list = field(default_factory=list)  # the output; None holds it
    setpoints: list = field(default_factory=list)
    loads: list = field(default_factory=list)
    cold: list = field(default_factory=list)  # the unit cools to ambient
    frozen: list = field(default_factory=list)
    sticky: list = field(default_factory=list)

    def tested(self, start):
        """With four steps in manual, which take 500 scans."""
        for i, level in enumerate((50, 55, 45, 54, 50)):
            self.by_hand.append((slice(start + 100 * i, start + 100 * (i + 1)), level))
        return self

    def shut_down(self, start, stop):
        self.by_hand += [(slice(start, stop), 0), (slice(stop, stop + 200), 50)]
        self.cold.append((slice(start, stop), 1))
        return self

    def record(self):
        rng, n, pole = np.random.default_rng(self.seed), self.length, np.exp(-1 / LAG)
        hand = self._signal(
            [(part, np.inf if u is None else u) for part, u in self.by_hand], np.nan
        )
        sp, load = self._signal(self.setpoints, WORKING), self._signal(self.loads, 0.0)
        upset = 0.04 * rng.normal(size=n) + 0.2 * drift(rng, n, 2 * HOUR)
        script = hand, sp, load, upset, *map(self._signal, (self.cold, self.frozen, self.sticky))
        stems, us, ys = [50.0] * DELAY, [], []
        u, y, x, cooled, before = 50.0, WORKING, 0.0, 0.0, 0.0
        for moved, wanted, extra, off, cold, frozen, band in np.transpose(script).tolist():
            cooled = pole * cooled + (1 - pole) * cold
            y = y if frozen else (WORKING + x) * (1 - cooled) + AMBIENT * cooled + off
            error = wanted - y
            if np.isnan(moved):
                u = min(max(u + 1.2 * (error - before + error / LAG), 0.0), 100.0)
            elif moved != np.inf:
                u = moved
            before = error
            stems.append(u if abs(u - stems[-1]) > band else stems[-1])
            x = pole * x + (1 - pole) * GAIN * (stems[-1 - DELAY] - 50 + extra)
            us.append(u)
            ys.append(y)
        t = MIDNIGHT + SCAN * np.arange(n)
        return {
            "t": t,
            "u": np.round(us, 4),
            "y": np.round(ys, 4),
            "sp": sp,
            "auto": np.isnan(hand),
        }

    def _signal(self, parts, otherwise=0.0):
        signal = np.full(self.length, otherwise)
        for part, value in parts:
            signal[part] = value
        return signal
