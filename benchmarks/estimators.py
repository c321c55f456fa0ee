"""The whole per-sample path of one loop, beside other online least-squares libraries.

loopid starts from raw t, u and y, and its time includes checks, time grid, regressor and
history. The peers are handed a ready regressor matrix. Rounds are interleaved and the best of
each is kept, so that a busy machine slows all alike.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.signal import lfilter

import loopid

SAMPLES = 500_000
PYTHON_SAMPLES = 10_000
ROUNDS = 7
FORGETTING = 0.999
ARX = {"na": 2, "nb": 2, "nk": 3}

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


def padasip() -> Run:
    from padasip.filters import FilterRLS

    rls = FilterRLS(5, mu=FORGETTING, w="zeros")
    return lambda: [rls.adapt(y[k], phi[k]) for k in range(PYTHON_SAMPLES)], PYTHON_SAMPLES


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


def polars_online() -> Run:
    import polars as pl
    import polars_online as po

    features = {f"x{i}": phi[:, i].copy() for i in range(4)}
    frame = pl.DataFrame({"y": y, **features})
    half_life = np.log(0.5) / np.log(FORGETTING)
    bank = po.ModelBank(
        [po.spec.rls("m", targets=["y"], features=[*features], half_life=half_life)]
    )
    return lambda: bank.fit_predict(frame), SAMPLES


def contenders() -> dict[str, Callable[[], Run]]:
    plain = {"model": ARX, "screen_outliers": False}
    found = {
        "loopid ARX(2,2,3), exponential": ours(
            {**plain, "estimator": {"forgetting": FORGETTING, "mode": "exponential"}}
        ),
        "loopid ARX(2,2,3), directional, screened": ours({"model": ARX}),
        "loopid ARX(2,2,3), Kalman": ours(
            {**plain, "estimator": {"kind": "kalman", "process_noise": 1e-6}}
        ),
        "loopid default spec (256 candidates)": ours({}),
    }
    for peer in (polars_online, padasip, river, filterpy):
        if find_spec(peer.__name__):
            found[peer.__name__] = peer
        else:
            print(f"{peer.__name__} is not installed (polars-online needs Python 3.12); left out")
    return found


def main() -> None:
    entries = contenders()
    best = dict.fromkeys(entries, np.inf)
    for _ in range(ROUNDS):
        for name, prepare in entries.items():
            work, count = prepare()
            start = time.perf_counter()
            work()
            best[name] = min(best[name], (time.perf_counter() - start) / count)
    peers = [name for name in ("polars_online", "padasip") if name in best]
    table = Table("estimator", "ns/sample", *(f"× {name}" for name in peers))
    for name, cost in best.items():
        table.add_row(name, f"{cost * 1e9:,.0f}", *(f"{best[peer] / cost:.3g}" for peer in peers))
    Console().print(table)


if __name__ == "__main__":
    main()
