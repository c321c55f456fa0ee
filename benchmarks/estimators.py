"""The whole per-sample path of one loop, beside other online least-squares libraries.

loopid starts from raw t, u and y, and its time includes checks, time grid, regressor and
history. The peers are handed a ready regressor matrix. Each is timed right beside its peer, so
that a busy machine slows both alike, and the medians of the rounds are given.
"""

import os
import time
from collections import defaultdict
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.signal import lfilter

import loopid

SAMPLES = 300_000
PYTHON_SAMPLES = 10_000
ROUNDS = 11
FORGETTING = 0.999
SIZES = range(3, 10)

rng = np.random.default_rng(0)
t = np.arange(SAMPLES, dtype=float)
u = np.repeat(rng.normal(size=SAMPLES // 10), 10)
y = lfilter([0, 0, 0, 0.1, 0.05], [1, -1.4, 0.5], u) + 0.05 * rng.normal(size=SAMPLES)
phi = np.column_stack([-np.roll(y, 1), -np.roll(y, 2), np.roll(u, 3), np.roll(u, 4), 0 * t + 1])

# Each contender prepares a fresh estimator and returns the work to time, and its length.
Run = tuple[Callable[[], object], int]


def ours(spec: dict) -> Callable[[], Run]:
    def prepare() -> Run:
        loop = loopid.Loop(spec)
        return lambda: loop.update(t=t, u=u, y=y), SAMPLES

    return prepare


def ours_by_sample(spec: dict) -> Callable[[], Run]:
    def prepare() -> Run:
        loop = loopid.Loop(spec)

        def work() -> None:
            for k in range(PYTHON_SAMPLES):
                loop.update(u=u[k], y=y[k])
                _ = loop.theta

        return work, PYTHON_SAMPLES

    return prepare


def padasip(rows: np.ndarray = phi[:PYTHON_SAMPLES]) -> Run:
    from padasip.filters import FilterRLS

    rls = FilterRLS(rows.shape[1], mu=FORGETTING, w="zeros")
    return lambda: [rls.adapt(y[k], rows[k]) for k in range(len(rows))], len(rows)


def river() -> Run:
    from river.linear_model import BayesianLinearRegression

    model = BayesianLinearRegression()
    rows = [dict(enumerate(row)) for row in phi[:PYTHON_SAMPLES].tolist()]
    return lambda: [model.learn_one(row, y[k]) for k, row in enumerate(rows)], PYTHON_SAMPLES


def filterpy() -> Run:
    from filterpy.kalman import KalmanFilter

    kalman = KalmanFilter(dim_x=5, dim_z=1)
    kalman.Q = 1e-6 * np.eye(5)

    def work() -> None:
        for k in range(PYTHON_SAMPLES):
            kalman.predict()
            kalman.update(y[k], H=phi[k : k + 1])

    return work, PYTHON_SAMPLES


def polars_online(size: int) -> Callable[[], Run]:
    def prepare() -> Run:
        import polars as pl
        import polars_online as po

        model = arx(size)
        columns = [np.roll(y, 1 + lag) for lag in range(model["na"])]
        columns += [np.roll(u, 3 + lag) for lag in range(model["nb"])]
        features = {f"x{i}": column for i, column in enumerate(columns)}
        frame = pl.DataFrame({"y": y, **features})
        half_life = np.log(0.5) / np.log(FORGETTING)
        bank = po.ModelBank(
            [po.spec.rls("m", targets=["y"], features=[*features], half_life=half_life)]
        )
        return lambda: bank.fit_predict(frame), SAMPLES

    return prepare


def arx(size: int) -> dict:
    """With this many parameters, the offset among them."""
    return {"na": (size - 1) // 2, "nb": size // 2, "nk": 3}


def contenders() -> dict[str, tuple[Callable[[], Run], str | None]]:
    """Each with the name of the peer that it is compared with."""
    rls = {"estimator": {"forgetting": FORGETTING, "mode": "exponential"}, "screen_outliers": False}
    kalman = {"estimator": {"kind": "kalman", "process_noise": 1e-6}, "screen_outliers": False}
    found = {
        "one sample and theta, ARX of 5": (ours_by_sample({"model": arx(5)}), "padasip"),
        "one sample and theta, default spec": (ours_by_sample({}), "padasip"),
        "arrays, default spec": (ours({}), "polars-online of 5"),
        "arrays, ARX of 5, defaults": (ours({"model": arx(5)}), "polars-online of 5"),
        "arrays, Kalman of 5": (ours({"model": arx(5), **kalman}), "polars-online of 5"),
    }
    for size in SIZES:
        peer = f"polars-online of {size}"
        found[f"arrays, RLS of {size}"] = ours({"model": arx(size), **rls}), peer
        if find_spec("polars_online"):
            found[peer] = polars_online(size), None
    for peer in (padasip, river, filterpy):
        if find_spec(peer.__name__):
            found[peer.__name__] = peer, None
    return found


def timed(prepare: Callable[[], Run]) -> float:
    """Seconds a sample."""
    work, count = prepare()
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) / count


def main() -> None:
    entries = contenders()
    compare(entries, "with all cores")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        compare(
            {name: e for name, e in entries.items() if "arrays" in name or "polars" in name},
            "on one core",
        )
    if not find_spec("polars_online"):
        print("polars-online is not installed, and is left out: it needs Python 3.12")


def compare(entries: dict[str, tuple[Callable[[], Run], str | None]], title: str) -> None:
    times, ratios = defaultdict(list), defaultdict(list)
    for _ in range(ROUNDS):
        for name, (prepare, peer) in entries.items():
            times[name].append(timed(prepare))
            if peer in entries:
                ratios[name].append(timed(entries[peer][0]) / times[name][-1])
    table = Table("estimator", "ns/sample", "times as fast as", title=title)
    for name, (_, peer) in entries.items():
        ratio = f"{np.median(ratios[name]):.2f} × {peer}" if name in ratios else ""
        table.add_row(name, f"{np.median(times[name]) * 1e9:,.0f}", ratio)
    Console().print(table)


if __name__ == "__main__":
    main()
