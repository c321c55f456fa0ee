"""Families of loops in routine operation. Each gives its rig and its record."""

import numpy as np
from scipy.signal import lfilter

from tests.support.loops import noise, some_rig, steps, wandering_cycle
from tests.support.plants import drift

# By name: the function, and the verdicts that are right.
FAMILIES = {}


def family(*verdicts):
    def register(function):
        FAMILIES[function.__name__] = function, verdicts
        return function

    return register


def span(rig):
    return int(4 * sum(rig.lags) + (10 if rig.integrates else 1) * rig.delay)


def run(rng, rig, spans=30, sp=None, upset=0.0, white=0.03, wander=0.06, **options):
    """`sp`, `upset` and `load` are functions of the length, in units of the valve's travel."""
    n, size = spans * span(rig), abs(rig.gain) * (4 * rig.delay if rig.integrates else 1)
    upset = noise(rng, n, white, wander, span(rig)) + (upset(n) if callable(upset) else upset)
    load = options.pop("load", lambda n: 0.0)(n)
    return rig, rig.record(size * sp(n) if sp else np.zeros(n), size * upset, load, **options)


def second_order(rng):
    rig = some_rig(rng)
    second = rig.lags[0] * rng.uniform(0.2, 0.8)
    closed = 2.5 * (rig.delay + second / 2) + 0.2 * rig.ti
    ti = rig.ti + second / 2
    return rig.but(lags=(*rig.lags, second), kc=ti / rig.gain / closed, ti=ti)


def level(rng):
    rig, delay = some_rig(rng), int(rng.integers(4, 12))
    gain, closed = rig.gain / (10 * delay), 3 * delay + 3
    return rig.but(
        gain=gain, lags=(2.0,), delay=delay, integrates=True, kc=1 / gain / closed, ti=5 * closed
    )


def flow(rng):
    rig = some_rig(rng)
    return rig.but(lags=(rng.uniform(1, 3),), delay=1, kc=0.3 / rig.gain, ti=rng.uniform(3, 5))


def sticky(rng, rig, jumps=(0.3, 0.9), **changes):
    size = rng.uniform(0.8, 3)
    return rig.but(stiction=size, jump=size * rng.uniform(*jumps), **changes)


def tight(rng, rig):
    """With a gain margin of 1.1 to 1.35."""
    back = np.exp(-1j * np.geomspace(1e-2, np.pi, 3000))
    loop = (1 + 1 / rig.ti / (1 - back)) * back ** (rig.delay + 1) / (1 - back * rig.integrates)
    for pole in np.exp(-1 / np.array(rig.lags)):
        loop *= (1 - pole) / (1 - pole * back)
    crossing = np.argmax(np.unwrap(np.angle(loop * 1j)) < -np.pi / 2)
    return rig.but(kc=1 / rig.gain / abs(loop[crossing]) / rng.uniform(1.1, 1.35))


def wanders(rng, rig):
    return lambda n: (
        2 * lfilter([1 / span(rig)], [1, 1 / span(rig) - 1], drift(rng, n, 2 * span(rig)))
    )


def phase(rng, rig, jitter=0.0):
    period = span(rig) * rng.uniform(0.5, 1.5)
    return lambda n: wandering_cycle(rng, n, period, jitter)


@family("good")
def quiet(rng):
    return run(rng, some_rig(rng))


@family("good")
def quiet_pid(rng):
    rig = second_order(rng)
    return run(rng, rig.but(td=rig.lags[1] / 2), white=0.01)


@family("good")
def quiet_logged_slowly(rng):
    return run(rng, some_rig(rng), 150, every=int(rng.integers(3, 8)))


@family("good")
def quiet_coarse(rng):
    rig, record = run(rng, some_rig(rng))
    return rig, {**record, "u": record["u"].round(2), "y": record["y"].round(2)}


@family("good")
def quiet_level(rng):
    rig = level(rng)
    return run(rng, rig, white=0.01, wander=0, load=lambda n: 0.3 * drift(rng, n, span(rig)))


@family("good")
def load_steps(rng):
    return run(
        rng,
        second_order(rng),
        load=lambda n: np.cumsum(rng.normal(size=n) * (rng.random(n) < 8 / n)),
    )


@family("good")
def setpoint_steps_i_pd(rng):
    return run(rng, second_order(rng).but(weight=0.0), sp=lambda n: steps(n, 5))


@family("good")
def cascade_second_order(rng):
    rig = second_order(rng)
    return run(rng, rig, sp=wanders(rng, rig), white=0.01, wander=0.01)


@family("good")
def cascade_curved_valve(rng):
    rig = some_rig(rng).but(bend=0.1)
    return run(rng, rig, sp=wanders(rng, rig))


@family("good")
def analyser(rng):
    rig, every = some_rig(rng), int(rng.integers(8, 30))
    rig = rig.but(reads_every=every, kc=rig.kc * rig.delay / (rig.delay + every / 2))
    return run(rng, rig, 100, sp=lambda n: steps(n, 3, 0.5))


@family("good")
def gain_step(rng):
    rig = second_order(rng)
    change = int(span(rig) * rng.uniform(8, 22)), rng.choice([0.4, 0.7, 1.6])
    return run(rng, rig.but(gain_step=change), sp=lambda n: steps(n, 12), white=0.01, wander=0.01)


@family("good")
def dead_zone(rng):
    rig = some_rig(rng).but(dead_zone=rng.uniform(0.5, 1.5))
    return run(rng, rig, sp=lambda n: steps(n, 8) - 1, white=0.01, wander=0.02)


@family("good")
def resonant(rng):
    rig = some_rig(rng)
    rig = rig.but(resonance=(rig.lags[0] * rng.uniform(1, 2) + 12, 0.25), kc=rig.kc / 2)
    return run(rng, rig, sp=lambda n: steps(n, 8), white=0.005, wander=0.01)


@family("good", "oscillating")
def gap_control(rng):
    rig = some_rig(rng)
    return run(rng, rig.but(gap=0.15 * abs(rig.gain)), 60, wander=0.15)


def as_archived(rng, rig, **options):
    """750 rows of a historian that skips scans, holds y within a deadband, and rounds u."""
    every = max(int(span(rig) * rng.uniform(6, 25) / 750), 1)
    rig, record = run(rng, rig, 750 * every // span(rig) + 1, every=every, **options)
    y, band = record["y"], rng.uniform(0, 1.2) * np.median(np.abs(np.diff(record["y"])))
    for k in range(1, len(y)):
        y[k] = y[k] if abs(y[k] - y[k - 1]) > band else y[k - 1]
    record["u"] = record["u"].round(2)
    return rig, {name: column[:750] for name, column in record.items()}


def archived(rng, is_sticky):
    """A flow, a level or a slower loop, under a load and perhaps a few steps of the setpoint."""
    rig, count = rng.choice([flow, level, second_order])(rng), int(rng.integers(0, 4))
    if rig.lags[0] < 3 and not rig.integrates:
        rig = rig.but(kc=rig.kc / rng.uniform(1, 4), lags=(4 * rig.lags[0],), ti=4 * rig.ti)
    if is_sticky:
        rig = sticky(rng, rig, (0.1, 0.9), roughness=0.3, slides=rng.random() < 0.5)
    wander = rng.uniform(0.05, 0.3)
    return as_archived(
        rng,
        rig,
        sp=lambda n: steps(n, count, 1.5),
        load=lambda n: 0.3 + wander * drift(rng, n, 4 * span(rig)),
        white=rng.uniform(0.02, 0.1),
        wander=0.02,
    )


@family("good")
def archived_sound(rng):
    return archived(rng, False)


@family("valve")
def archived_sticky(rng):
    return archived(rng, True)


@family("valve")
def sticky_behind_analyser(rng):
    rig = some_rig(rng)
    rig = sticky(rng, rig, reads_every=8, kc=rig.kc * rig.delay / (rig.delay + 4))
    return run(rng, rig, 80, upset=0.3)


@family("valve")
def sticky_second_order(rng):
    return run(rng, sticky(rng, second_order(rng)), 40, upset=0.3)


@family("valve")
def sticky_kano(rng):
    return run(
        rng, sticky(rng, some_rig(rng), slides=True), 40, upset=0.3, white=0.005, wander=0.03
    )


@family("valve")
def sticky_flow(rng):
    return run(rng, sticky(rng, flow(rng)), 150, upset=0.3)


@family("valve")
def sticky_logged_slowly(rng):
    return run(rng, sticky(rng, some_rig(rng)), 60, upset=0.3, every=4)


@family("valve")
def sticky_level_under_load(rng):
    rig = sticky(rng, level(rng))
    return run(
        rng, rig, 40, white=0.01, wander=0, load=lambda n: 0.3 + 0.1 * drift(rng, n, span(rig))
    )


@family("valve")
def sticky_pid(rng):
    rig = second_order(rng)
    return run(rng, sticky(rng, rig, td=rig.lags[1] / 2), 40, upset=0.3, white=0.005)


@family("valve")
def backlash_steps(rng):
    return run(rng, sticky(rng, some_rig(rng), (0, 0)), sp=lambda n: steps(n, 6))


@family("valve")
def backlash_cascade(rng):
    rig = sticky(rng, second_order(rng), (0, 0))
    return run(rng, rig, sp=wanders(rng, rig), wander=0.03)


@family("aggressive")
def tight_second_order(rng):
    return run(rng, tight(rng, second_order(rng)), sp=lambda n: steps(n, 2, 1.0), white=0.01)


@family("aggressive")
def tight_still_setpoint(rng):
    return run(rng, tight(rng, some_rig(rng)), white=0.01, wander=0.1)


@family("aggressive")
def tight_level(rng):
    return run(rng, tight(rng, level(rng)), sp=lambda n: steps(n, 2, 1.0), white=0.005, wander=0.02)


@family("aggressive")
def level_with_short_reset(rng):
    rig = level(rng)
    rig = rig.but(kc=rig.kc / 3, ti=rig.ti / 8)
    return run(rng, rig, 60, white=0.01, wander=0, load=lambda n: 0.2 * drift(rng, n, span(rig)))


@family("aggressive")
def unstable_between_limits(rng):
    rig = tight(rng, some_rig(rng))
    return run(rng, rig.but(kc=1.6 * rig.kc, limits=(-5, 5)))


@family("sluggish")
def slow_second_order(rng):
    rig = second_order(rng)
    return run(rng, rig.but(kc=rig.kc / 10), 45, sp=lambda n: steps(n, 4), wander=0.02)


@family("sluggish")
def long_reset(rng):
    rig = some_rig(rng)
    return run(
        rng, rig.but(kc=rig.kc / 2, ti=rig.ti * 8), 60, sp=lambda n: steps(n, 4), wander=0.02
    )


@family("disturbed")
def sine_upstream(rng):
    rig = second_order(rng)
    return run(rng, rig, load=lambda n: np.sin(phase(rng, rig)(n)))


@family("disturbed")
def square_wave_upstream(rng):
    rig = some_rig(rng)
    return run(rng, rig, load=lambda n: np.sign(np.sin(phase(rng, rig)(n))))


@family("disturbed")
def wandering_sine_upstream(rng):
    rig = some_rig(rng)
    return run(rng, rig, upset=lambda n: np.sin(phase(rng, rig, 0.05)(n)))


@family("disturbed")
def sticky_valve_upstream(rng):
    rig, other = some_rig(rng), sticky(rng, some_rig(rng))

    def load(n):
        swing = other.run(np.zeros(n), abs(other.gain) * (0.2 + noise(rng, n, 0.02, 0.04)))[1]
        return swing / swing.std()

    return run(rng, rig, 40, load=load)


@family("disturbed")
def tight_loop_upstream(rng):
    rig, other = some_rig(rng), tight(rng, some_rig(rng))

    def upset(n):
        swing = other.run(np.zeros(n), noise(rng, n, 0.01, 0.1))[0]
        return swing / swing.std()

    return run(rng, rig, upset=upset)


@family("disturbed")
def cycling_setpoint(rng):
    rig = some_rig(rng)
    return run(rng, rig, sp=lambda n: np.sin(phase(rng, rig, 0.05)(n)))


@family("saturated")
def too_small_a_valve(rng):
    return run(rng, some_rig(rng).but(limits=(-1, np.inf)), load=lambda n: 2 * np.arange(n) / n)


@family("manual")
def left_in_manual(rng):
    rig = some_rig(rng)
    return run(rng, rig, manual=np.arange(30 * span(rig)) > 10 * span(rig))
