"""Settings from identified models, tried on the true plants: `python -m benchmarks.tuning`.

The true loop is judged here by its frequency response and its roots, with no code of loopid's.
"""

import numpy as np
from scipy import signal

from loopid import Loop, NoModelError

PLANTS = 100
FINE = 5  # steps a sample, so that dead times may be fractional


def random_plant(rng):
    """Up to three lags or a resonance, perhaps a zero, or an integrator; either sign."""
    lag, family = np.exp(rng.uniform(np.log(4), np.log(80))), rng.integers(6)
    den = [lag, 1.0]
    for _ in range([0, 1, 2, 1, 0, 0][family]):
        den = np.convolve(den, [lag * rng.uniform(0.1, 0.8), 1.0])
    num = [lag * rng.uniform(-0.5, 0.5), 1.0] if family == 3 else [1.0]
    if family == 4:
        den = [lag**2 / 4, lag * rng.uniform(0.3, 0.9), 1.0]
    if family == 5:
        den = [lag**2 / 5, lag, 0.0]
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)
    return gain * np.array(num), np.array(den), round(FINE * lag * rng.uniform(0.05, 1.2)), lag


def sampled(num, den, delay):
    """B and A of the held and sampled plant; `delay` is in fine steps."""
    a = np.poly(np.exp(np.roots(den))).real
    step = signal.step((num, den), T=np.arange(FINE * (len(a) + 2)) / FINE)[1]
    samples = np.append(np.zeros(delay % FINE), step)[::FINE]
    b = np.convolve(a, np.diff(samples, prepend=0))[: len(a) + 1]
    return np.append(np.zeros(delay // FINE), b), a


def record(rng, b, a, lag):
    """A test of some 16 moves, with sensor noise and a drifting load."""
    hold = 3 * lag + len(b)
    u = np.repeat((-1.0) ** np.arange(16), (hold * rng.uniform(0.6, 1.4, 16)).astype(int))
    y = signal.lfilter(b, a, u)
    drift = signal.lfilter([0.14], [1, -0.99], rng.normal(size=len(u)))
    noise = rng.uniform(0.01, 0.1) * rng.normal(size=len(u)) + rng.uniform(0, 0.05) * drift
    return {"u": 50 + u, "y": 100 + y + y.std() * noise}


def true_peak(b, a, own):
    """Infinite if the loop is unstable."""
    lag = own.td / 10
    change, smooth = np.array([1.0, -1.0]), np.array([lag + 1, -lag])
    den = np.convolve(change, smooth)
    num = own.kc * (den + np.append(smooth, 0) / own.ti + own.td * np.convolve(change, change))
    open_den = np.convolve(a, den)
    closed = np.polynomial.polynomial.polyadd(open_den, np.convolve(b, num))
    if np.abs(np.roots(closed)).max() >= 1:
        return np.inf
    return np.abs(signal.freqz(open_den, closed, np.geomspace(1e-4, np.pi, 4000))[1]).max()


def peaks(seed, tunings):
    """For each tuning; NaN if the model was not trusted, so that there were no settings."""
    rng, loop = np.random.default_rng(seed), Loop()
    num, den, delay, lag = random_plant(rng)
    b, a = sampled(num, den, delay)
    loop.update(**record(rng, b, a, lag))
    try:
        return [true_peak(b, a, loop.tune(tuning).proposed) for tuning in tunings]
    except NoModelError:
        return [np.nan] * len(tunings)


def main():
    tunings = [{"rule": r, "controller": c} for r in ("simc", "lambda") for c in ("pi", "pid")]
    found = np.array([peaks(seed, tunings) for seed in range(PLANTS)])
    print(f"{'':12}{'Ms < 2':>8}{'refused':>9}{'unstable':>10}{'median':>8}{'worst':>7}")
    for tuning, own in zip(tunings, found.T, strict=True):
        title = " ".join(tuning.values())
        counts = f"{(own < 2).sum():8}{np.isnan(own).sum():9}{np.isinf(own).sum():10}"
        print(f"{title:12}{counts}{np.nanmedian(own):8.2f}{np.nanmax(own):7.2f}")


if __name__ == "__main__":
    main()
