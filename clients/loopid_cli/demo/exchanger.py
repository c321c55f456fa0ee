"""A heat exchanger that fouls, whose UA the recursive estimator follows. A sample is a minute."""

import math
import time

import numpy as np

from loopid import Labels, LoopSpec, Regression
from loopid.arrays import Floats
from loopid_client import Client, Stream

DAY = 86_400
SAMPLE_TIME = 60.0
# UA in kW/K when clean, and the share by which its thermal resistance grows each day.
CLEAN_UA, FOULING = 50.0, 0.01
# ΔT's mean and deviation in K, and the share of a departure that is left after a sample.
USUAL_DIFFERENCE, WANDER, PERSISTENCE = 20.0, 2.0, 0.95
# The noise of the measured duty, in kW: about 1 %.
NOISE = 10.0
# Days that its clock starts behind the real one, and how many of them are sent at once.
BEGAN_AGO, HEAD_START = 40, 3
# Samples at each later step, until its clock has caught up with the real one.
PACE = 30


class Exchanger:
    """Duty Q = UA·ΔT, as a regression of Q on ΔT. Nothing tells the estimator how fast UA falls."""

    name = "E-405"

    def __init__(self, seed: int = 0) -> None:
        self._random, self._count = np.random.default_rng(seed), 0
        self._departure = 0.0
        self._began = (time.time() // DAY - BEGAN_AGO) * DAY

    @property
    def has_begun(self) -> bool:
        return self._count > 0

    def ua(self, t: float | Floats) -> Floats:
        """The truth at those times."""
        days: Floats = (np.asarray(t) - self._began) / DAY
        return CLEAN_UA / (1 + FOULING * days)

    def send(self, client: Client, stream: Stream) -> None:
        """The next samples, and the truth after them in the loop's description."""
        count = PACE if self.has_begun else round(HEAD_START * DAY / SAMPLE_TIME)
        t = self._began + SAMPLE_TIME * (self._count + np.arange(count))
        if not len(t := t[t <= time.time()]):
            return
        difference = np.array([self._next_difference() for _ in t])
        duty = self.ua(t) * difference + self._random.normal(0, NOISE, len(t))
        client.create(self.name, self._spec(t[-1]))
        stream.send(self.name, t=t, u={"dT": difference}, y=duty)
        stream.flush()
        self._count += len(t)

    def _next_difference(self) -> float:
        kick = self._random.normal(0, WANDER * math.sqrt(1 - PERSISTENCE**2))
        self._departure = PERSISTENCE * self._departure + kick
        return USUAL_DIFFERENCE + self._departure

    def _spec(self, now: float) -> LoopSpec:
        law = f"{CLEAN_UA:g}/(1 + {FOULING:g}·days)"
        text = (
            f"Q = UA·dT in a fouling exchanger, so θ is UA. True {law} kW/K, now {self.ua(now):.2f}"
        )
        labels = Labels(description=text, tags={"y": "duty Q"}, units={"dT": "K", "y": "kW"})
        model = Regression(offset=False)
        return LoopSpec(sample_time=SAMPLE_TIME, inputs=["dT"], model=model, labels=labels)
