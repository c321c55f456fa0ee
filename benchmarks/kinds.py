"""Each recursive kind's cost a sample, beside plain ARX and padasip in the same run.

The cost is that of a grown loop: in arrays, and at one sample a call with a read of θ, where
padasip has as many parameters. The first 1,000 samples, with their fits, are timed apart.
"""

import time

import numpy as np

from benchmarks.estimators import arx, padasip, t, u, y
from loopid import Loop

YOUTH, GROWN, SAMPLES, SINGLES, ROUNDS = 1000, 60_000, 50_000, 5000, 5
INPUTS = [np.roll(u, 1000 * i) for i in range(3)]
FILTER = {"a": [[1.4, -0.5], [1, 0]], "b": [[1], [0]], "c": [0.1, 0.05], "state_noise": 1e-4}
SPECS = {
    "arx": {"model": arx(5)},
    "arx, window of 500": {"model": arx(5), "estimator": {"window": 500}},
    **{
        kind: {"model": {"kind": kind}}
        for kind in ("ar", "arma", "fir", "armax", "gls", "iv", "oe", "bj", "regression")
    },
    **{
        kind: {"model": {"kind": kind, "nk": 3}}
        for kind in ("narx", "narmax", "volterra", "neural")
    },
    "neural, recurrent": {"model": {"kind": "neural", "nk": 3, "recurrent": True}},
    "local": {"model": {"kind": "local", "nk": 3, "centres": [-2, -1, 0, 1, 2]}},
    "measured_states": {"model": {"kind": "measured_states"}},
    "state_space, given": {"model": {"kind": "state_space", **FILTER}},
    "state_space, free": {"model": {"kind": "state_space", **FILTER, "free": ["a11", "c1", "c2"]}},
    "the default spec": {},
    "the same, two inputs": {"inputs": ["a", "b"]},
    "regression, three": {"model": {"kind": "regression"}, "inputs": ["a", "b", "c"]},
    "arx, loose bounds": {"model": arx(5), "bounds": {"b1": [-1, 1]}},
}


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def inputs_of(loop, rows):
    """The keyword for `update`, of a slice or of one sample."""
    names = loop.spec.inputs if loop.spec.model.has_inputs else []
    if len(names) > 1:
        return {"u": {name: INPUTS[i][rows] for i, name in enumerate(names)}}
    return {"u": u[rows]} if names else {}


def by_sample(loop, start):
    calls = [{"y": y[k], **inputs_of(loop, k)} for k in range(start, start + SINGLES)]

    def work():
        for call in calls:
            loop.update(**call)
            _ = loop.theta

    peer, _ = padasip(np.random.default_rng(0).normal(size=(SINGLES, max(len(loop.theta), 1))))
    return timed(work), timed(peer)


def costs(spec):
    loop, edges = Loop(spec), (0, YOUTH, GROWN, GROWN + SAMPLES)
    parts = [slice(*edges[i : i + 2]) for i in range(3)]
    warm_start, _, grown = (
        timed(lambda p=p: loop.update(t=t[p], y=y[p], **inputs_of(loop, p))) for p in parts
    )
    ours, theirs = by_sample(loop, edges[-1])
    return warm_start, grown / SAMPLES, ours / SINGLES, theirs / ours


def main():
    rounds = np.median([[costs(spec) for spec in SPECS.values()] for _ in range(ROUNDS)], axis=0)
    print(f"{'kind':22}size     ns  × arx  first, ms  µs a call  × padasip")
    for (name, spec), (warm_start, cost, call, ratio) in zip(SPECS.items(), rounds, strict=True):
        arrays = f"{cost * 1e9:7.0f}{cost / rounds[0, 1]:7.1f}{warm_start * 1e3:11.1f}"
        print(f"{name:22}{len(Loop(spec).theta):4}{arrays}{call * 1e6:11.1f}{ratio:11.1f}")


if __name__ == "__main__":
    main()
