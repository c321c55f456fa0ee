"""Follow a fouling exchanger and a battery's resistance, beside settings that fail.

Both are simulated, so each estimate can be held against the truth.
"""

import argparse
from pathlib import Path

import numpy as np

import loopid

DAY = 86_400


def exchanger():
    """Duty = UA·ΔT, each minute for 30 days. UA falls from 50 kW/K until a cleaning on day 20."""
    rng, t = np.random.default_rng(0), np.arange(0, 30 * DAY, 60.0)
    ua = 50 / (1 + 0.01 * (t % (20 * DAY)) / DAY)
    difference = 20 + 3 * np.sin(2 * np.pi * t / DAY) + rng.normal(0, 0.5, len(t))
    spec = {"sample_time": 60, "inputs": ["dT"], "model": {"kind": "regression", "offset": False}}
    samples = {"t": t, "u": difference, "y": ua * difference + rng.normal(0, 10, len(t))}
    return spec, samples, ua


def battery():
    """Volts = OCV − R·I, each second for three hours. The cell discharges, and R rises."""
    rng, t = np.random.default_rng(0), np.arange(0, 3 * 3600.0)
    current = np.repeat(rng.uniform(0, 10, len(t) // 5), 5)
    resistance, ocv = 0.020 + 0.010 * (t / t[-1]) ** 2, 4.1 - 0.7 * t / t[-1]
    volts = ocv - resistance * current + rng.normal(0, 0.002, len(t))
    spec = {"sample_time": 1, "inputs": ["amps"], "model": {"kind": "regression"}}
    return spec, {"t": t, "u": current, "y": volts}, -resistance


# Each case has the label of its first parameter, the unit of its time, and the estimators to try.
CASES = {
    exchanger: ("UA, kW/K", ("days", DAY), {"learnt": {}, "never forgets": {"forgetting": 1.0}}),
    battery: (
        "−R, Ω",
        ("hours", 3600),
        {"learnt": {}, "Q too small": {"kind": "kalman", "process_noise": 1e-13}},
    ),
}


def follow(spec, samples, truth, estimator):
    loop = loopid.Loop({**spec, "estimator": estimator})
    rows = loop.filter(**samples)
    theta, std = rows.theta[:, 0], rows.std[:, 0]
    held = np.mean(np.abs(theta - truth) <= 2 * std)
    error = np.nanmedian(np.abs(theta / truth - 1))
    health = loop.health()
    verdict = " ".join([health.status, *(reason.code for reason in health.reasons[:1])])
    return theta, std, f"median error {error:.1%}, band holds the truth {held:.0%}, {verdict}"


def draw(path, label, unit, t, truth, estimates):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(10, 3.2), sharey=True, layout="constrained")
    for panel, (name, (theta, std)) in zip(panels, estimates.items(), strict=True):
        x, shown = t[::20] / unit[1], np.array([theta, theta - 2 * std, theta + 2 * std])[:, ::20]
        panel.fill_between(x, shown[1], shown[2], alpha=0.3, linewidth=0, label="± 2 std")
        panel.plot(x, shown[0], linewidth=0.8, label="θ")
        panel.plot(x, truth[::20], "k--", linewidth=0.8, label="truth")
        margin = 0.2 * np.ptp(truth)
        panel.set(title=name, xlabel=unit[0], ylim=(truth.min() - margin, truth.max() + margin))
    panels[0].set_ylabel(label)
    panels[0].legend(loc="lower left")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="a folder for pictures, which needs matplotlib")
    folder = parser.parse_args().plot
    for case, (label, unit, estimators) in CASES.items():
        (spec, samples, truth), estimates = case(), {}
        for name, estimator in estimators.items():
            *estimates[name], summary = follow(spec, samples, truth, estimator)
            print(f"{case.__name__}, {name}: {summary}")
        if folder:
            draw(folder / f"{case.__name__}.png", label, unit, samples["t"], truth, estimates)


if __name__ == "__main__":
    main()
