"""The cost of a refit beside a plain SciPy fit, and how soon and how falsely changes are seen."""

import time

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from loopid import Loop
from loopid.process.findings import review
from loopid.reports.process import Findings
from tests.support.plants import changing, closed_loop, loop_of, part

SAMPLES = 5000
SETTLING = 88
LOOPS = 100


def scipy_fit(u: np.ndarray, y: np.ndarray) -> None:
    """One first-order output-error fit from a good start: no search, noise model or verdict."""

    def errors(values: np.ndarray) -> np.ndarray:
        gain, lag, delay, level = values
        late = np.interp(np.arange(len(u)) - delay, np.arange(len(u)), u - u[0])
        pole = np.exp(-1 / lag)
        return y - level - lfilter([0, gain * (1 - pole)], [1, -pole], late)

    least_squares(errors, [1.5, 15, 5.5, y[0]])


def time_refits() -> None:
    for name, make in (("open loop", changing), ("closed loop", closed_loop)):
        ours, peer = [], []
        for seed in range(15):
            record = make(seed, SAMPLES, SAMPLES) if make is changing else make(seed, SAMPLES)
            loop = loop_of(record)
            began = time.perf_counter()
            loop.process()
            ours.append(time.perf_counter() - began)
            scipy_fit(record["u"], record["y"])
            peer.append(time.perf_counter() - began - ours[-1])
        cost, ratio = 1e3 * np.median(ours), np.median(ours) / np.median(peer)
        print(f"refit of {SAMPLES} samples, {name}: {cost:.0f} ms, {ratio:.0f} × one SciPy fit")


def time_growth() -> None:
    """With every sample kept and fitted, as for a file."""
    costs = np.zeros((7, 2))
    for seed, size in np.ndindex(costs.shape):  # in turn, so that a busy machine slows both alike
        count, loop = SAMPLES * 10**size, Loop(keep_all=True)
        loop.update(**changing(seed, count, count))
        began = time.perf_counter()
        loop.process()
        costs[seed, size] = time.perf_counter() - began
    short, long = np.median(costs, axis=0)
    print(f"ten times the samples take {long / short:.1f} times as long")


def noticed(record: dict, every: int) -> list[float]:
    loop, known = Loop(), Findings()
    for start in range(0, len(record["u"]), every):
        loop.update(**part(record, start, start + every))
        known = review(loop._timeline(), known, thorough=False)
    return [event.noticed_at for event in known.events if event.code == "plant_changed"]


def watch_changes() -> None:
    records = (changing(seed, 3000, 2000, (0.5, 1.5)[seed % 2]) for seed in range(20))
    delays = [(min(noticed(record, 50), default=np.inf) - 2000) / SETTLING for record in records]
    print(f"a 50 % gain change is seen after {np.median(delays):.1f} settling times,", end=" ")
    print(f"{max(delays):.1f} at worst, in {len(delays)} loops")
    unchanged = (
        changing(seed, 20_000, factor=1) if seed % 2 else closed_loop(seed, 20_000)
        for seed in range(LOOPS)
    )
    false = sum(len(noticed(record, 500)) for record in unchanged)
    print(f"{false} false changes in {LOOPS} unchanged loops of 20,000 samples")


if __name__ == "__main__":
    time_refits()
    time_growth()
    watch_changes()
