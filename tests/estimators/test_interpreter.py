"""Interpreted kernels must leave the bits that compiled ones do."""

import numpy as np
import pytest

from loopid import Loop
from loopid.kernels import compiled
from tests.support import data
from tests.support.plants import answer, changing, closed_loop, moves, open_loop, part


def untidy(seed=0, n=1500):
    """Spikes, missing values, gaps, jitter, a duplicate, a shutdown, manual, and a new day."""
    rng, record = np.random.default_rng(seed), closed_loop(seed, n)
    record = {name: np.array(record[name], float) for name in ("u", "y", "sp")}
    t = 86_000 + np.cumsum(1 + 40 * (rng.random(n) < 0.003)) + 0.05 * rng.normal(size=n)
    t[300] = t[299]
    record["y"][rng.integers(n, size=6)] = [np.nan, np.nan, -9999, 80, 3.4e38, 0]
    record["u"][rng.integers(n, size=2)] = np.nan, 9999
    record["u"][900:960], record["y"][1100:1140] = record["u"][900], record["y"][1100]
    at = np.arange(n)
    return record | {"t": t, "auto": abs(at - 930) > 30, "running": abs(at - 700) > 25}


def several(names, n=120):
    u = {name: moves(np.random.default_rng(seed), n, 9) for seed, name in enumerate(names)}
    return {"u": u, "y": answer(u["a"])["y"] - answer(u["b"], dead_time=2)["y"]}


GIVEN = {"na": 2, "nb": 1, "nk": 8}
CASES = {
    "untidy": ({}, untidy),
    "short": ({}, lambda: open_loop(n=90)),
    "still": ({}, lambda: {"u": np.zeros(100), "y": np.zeros(100)}),
    "a change": ({"estimator": {"forgetting": 0.99}}, lambda: changing(n=1200, at=700, factor=3)),
    "two inputs": ({"inputs": [*"ab"]}, lambda: several("ab")),
    "four inputs": ({"inputs": [*"abcd"]}, lambda: several("abcd")),
    "a given structure": ({"model": GIVEN}, lambda: untidy(1)),
    "kalman": (
        {"model": GIVEN, "estimator": {"kind": "kalman", "process_noise": 1e-6}},
        lambda: open_loop(n=300),
    ),
    "measured": ({}, lambda: part(data.rig("air_pid"), 0, 1000)),
}


def outcome(spec, record):
    loop = Loop(spec)
    return loop.update(**record), loop.model(), loop.candidates(), loop.export_state()


@pytest.mark.parametrize("case", CASES)
def test_interpreted_kernels_leave_the_same_state(case, monkeypatch):
    spec, record = CASES[case][0], CASES[case][1]()
    expected = outcome(spec, record)
    monkeypatch.setattr(compiled, "_ENTRIES", {})
    monkeypatch.setattr(compiled, "_is_interpreted", lambda _: True)
    assert outcome(spec, record) == expected
    assert not compiled._ENTRIES
