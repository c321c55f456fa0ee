"""Simulated loops under PI control, whose operators move the setpoints now and then."""

import math
import random
from collections import deque
from dataclasses import dataclass

SAMPLE_TIME = 1.0


@dataclass
class SimulatedLoop:
    """A first-order plant with dead time, in whole seconds, around an operating point."""

    name: str
    gain: float
    lag: float
    dead_time: int
    level: float

    def __post_init__(self) -> None:
        self._random = random.Random(self.name)
        self._pipe = deque([0.0] * self.dead_time)
        self._state = self._load = self._integral = self._setpoint = 0.0
        self._next_move = 60

    def step(self) -> tuple[float, float, float]:
        """The controller output, the measurement and the setpoint, one sample on."""
        size, noise = abs(self.gain), self._random.gauss
        self._next_move -= 1
        if self._next_move == 0:
            self._setpoint = math.copysign(self._random.uniform(2, 5) * size, -self._setpoint)
            self._next_move = round((self.lag + self.dead_time) * self._random.uniform(4, 8))
        self._load = 0.995 * self._load + noise(0, 0.01 * size)
        y = self._state + self._load + noise(0, 0.05 * size)
        error = self._setpoint - y
        self._integral += error * SAMPLE_TIME / self.lag
        u = self.lag / (self.gain * (3 * self.dead_time + self.lag / 2)) * (error + self._integral)
        self._pipe.append(u)
        pole = math.exp(-SAMPLE_TIME / self.lag)
        self._state = pole * self._state + (1 - pole) * self.gain * self._pipe.popleft()
        return 50 + u, self.level + y, self.level + self._setpoint


def small_plant() -> list[SimulatedLoop]:
    return [
        SimulatedLoop("FIC-101", gain=1.8, lag=6, dead_time=2, level=120),
        SimulatedLoop("PIC-204", gain=-0.04, lag=25, dead_time=5, level=6.5),
        SimulatedLoop("TIC-310", gain=0.9, lag=80, dead_time=20, level=185),
    ]
