"""Streams whose truth is known at every sample: regressions, and first-order plants."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter

SAMPLES = 8000
K = np.arange(SAMPLES)
NOISE = 0.1


@dataclass(frozen=True)
class Stream:
    """`truth` has a row for each sample: the slopes of a regression, or the gain of a plant."""

    u: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    model: dict = field(default_factory=lambda: {"kind": "regression"})
    rests: bool = False  # while it is judged, so the yardstick is the error before

    @property
    def is_static(self) -> bool:
        return self.model.get("kind") == "regression"


def slow(rng, pole, *shape):
    """Noise of unit variance that forgets as the pole does."""
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(SAMPLES, *shape)), axis=0)


def regression(rng, factor=1.0, x=None, level=0.0, noise=None, size=2) -> Stream:
    """Slopes of about one, of which the first is multiplied by `factor`."""
    x = rng.normal(size=(SAMPLES, size)) if x is None else x
    slopes = np.tile(rng.uniform(0.7, 1.5, size) * rng.choice([-1, 1], size), (SAMPLES, 1))
    slopes[:, 0] *= factor
    noise = rng.normal(0, NOISE, SAMPLES) if noise is None else noise
    return Stream(x, (x * slopes).sum(axis=1) + rng.uniform(-50, 50) + level + noise, slopes)


def creeping():
    return np.linspace(1, 0.4, SAMPLES)


def steady(rng):
    return regression(rng)


def daily_cycle(rng):
    return regression(rng, 1 + 0.3 * np.sin(2 * np.pi * K / rng.uniform(1000, 3000)))


def cleaned(rng):
    """It fouls, and is cleaned every 1,300 samples or so."""
    return regression(rng, 1 - 0.4 * (K / rng.uniform(1200, 1400) % 1))


def switching(rng):
    """Products change every few hundred samples."""
    return regression(rng, rng.uniform(0.5, 1.5, 99)[(rng.random(SAMPLES) < 1 / 400).cumsum()])


def fast_walk(rng):
    return regression(rng, 1 + rng.normal(0, 0.01, SAMPLES).cumsum())


def faint_drift(rng):
    return regression(rng, creeping(), noise=rng.normal(size=SAMPLES))


def drifting_level(rng):
    return regression(rng, level=rng.normal(0, 0.02, SAMPLES).cumsum())


def slow_noise(rng):
    return regression(rng, noise=NOISE * slow(rng, 0.95))


def heavy_tails(rng):
    return regression(rng, creeping(), noise=NOISE * rng.standard_t(2.5, SAMPLES) / 2)


def louder_noise(rng):
    return regression(rng, noise=rng.normal(0, NOISE, SAMPLES) * np.where(K < 5000, 1, 5))


def stepped_inputs(rng):
    x = np.column_stack([np.repeat(rng.normal(size=SAMPLES), n)[:SAMPLES] for n in (70, 110)])
    return regression(rng, creeping(), x)


def sluggish_inputs(rng):
    return regression(rng, creeping(), 50 + slow(rng, 0.998, 2))


def eight_inputs(rng):
    return regression(rng, creeping(), size=8)


def laboratory(rng):
    """One sample in twenty has a y."""
    stream = regression(rng, creeping())
    return replace(stream, y=np.where(K % 20 == 19, stream.y, np.nan))


def shrinking_moves(rng):
    x = rng.normal(size=(SAMPLES, 2)) * np.geomspace(1000, 0.5, SAMPLES)[:, None]
    return regression(rng, np.where(K < 3500, 1, 2), x)


def jittery_rest(rng, level=0.0):
    """The regressors stop, and their sensors' noise does not."""
    x = rng.normal(size=(SAMPLES, 2))
    stream = regression(rng, x=np.where((K < 2000)[:, None], x, x[2000]), level=level)
    return replace(stream, u=stream.u + rng.normal(0, 0.01, x.shape), rests=True)


def rest_under_load(rng):
    return jittery_rest(rng, np.where(K < 2500, 0, rng.normal(0, 0.01, SAMPLES)).cumsum())


def one_input_rests(rng):
    x = rng.normal(size=(SAMPLES, 2))
    x[2000:, 1] = x[2000, 1]
    stream = regression(rng, x=x)
    return replace(stream, u=x + rng.normal(0, 0.01, x.shape), rests=True)


def plant(rng, model, factor=1.0, size=1.0, load=0.0) -> Stream:
    """A lag of 5 to 15 samples under a binary test. Given orders get ARX's own noise."""
    pole, hold = np.exp(-1 / rng.uniform(5, 15)), int(rng.integers(15, 40))
    u = size * np.repeat(rng.choice([-1.0, 1.0], SAMPLES), hold)[:SAMPLES]
    gain = rng.uniform(1, 3) * factor * np.ones(SAMPLES)
    noise = rng.normal(0, NOISE / 2, SAMPLES)
    noise = lfilter([0.4], [1, -pole], noise) if model else noise
    y = 100 + lfilter([0, 0, 0, 1 - pole], [1, -pole], gain * u + load) + noise
    return Stream(50 + u[:, None], y, gain[:, None], model)


def _of_plants(name, model):
    def steady(rng):
        return plant(rng, model)

    def fouling(rng):
        return plant(rng, model, creeping())

    def cycle(rng):
        return plant(rng, model, 1 + 0.3 * np.sin(2 * np.pi * K / 4000))

    def jump(rng):
        return plant(rng, model, np.where(K < 3000, 1, rng.choice([0.5, 2])))

    def smaller_moves(rng):
        return plant(rng, model, np.where(K < 3000, 1, 2), np.where(K < 1000, 20, 1))

    def drifting_load(rng):
        return plant(rng, model, load=rng.normal(0, 0.01, SAMPLES).cumsum())

    def rest(rng):
        load = np.where(K < 2500, 0, rng.normal(0, 0.01, SAMPLES)).cumsum()
        return replace(plant(rng, model, size=K < 2000, load=load), rests=True)

    families = steady, fouling, cycle, jump, smaller_moves, drifting_load, rest
    return {f"{name}_{family.__name__}": family for family in families}


_STATIC = (
    steady,
    daily_cycle,
    cleaned,
    switching,
    fast_walk,
    faint_drift,
    drifting_level,
    slow_noise,
    heavy_tails,
    louder_noise,
    stepped_inputs,
    sluggish_inputs,
    eight_inputs,
    laboratory,
    shrinking_moves,
    jittery_rest,
    rest_under_load,
    one_input_rests,
)
FAMILIES = {
    **{family.__name__: family for family in _STATIC},
    **_of_plants("arx", {"na": 1, "nb": 1, "nk": 3}),
    **_of_plants("default", {}),
}
