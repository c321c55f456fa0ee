"""What more inputs cost a loop with the default spec, beside one input in the same run.

Exits 1 if eight take over 16 times the time of one, or over 8 times the bytes.
"""

import sys
import time

import numpy as np

from loopid import Loop
from tests.support.plants import moves, respond

COUNTS, SAMPLES, FITTED, ROUNDS = (1, 2, 3, 4, 8), 50_000, 3000, 7
MOST_TIME, MOST_BYTES = 16, 8


def record(inputs: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    u = np.column_stack([moves(rng, SAMPLES, 40) for _ in range(inputs)])
    y = sum(respond([1 + j / 4], [10 + j, 1], j + 1, column) for j, column in enumerate(u.T))
    return {"u": u, "y": y + 0.1 * rng.normal(size=SAMPLES)}


def costs(samples: dict[str, np.ndarray]) -> tuple[float, int, float]:
    """The seconds to take the samples, the bytes of the state, and the seconds of one fit."""
    spec = {"inputs": [f"u{j}" for j in range(samples["u"].shape[1])]}
    loop, short = Loop(spec), Loop(spec)
    short.update(**{name: values[:FITTED] for name, values in samples.items()})
    began = time.perf_counter()
    loop.update(**samples)
    taken = time.perf_counter()
    short.process()
    return taken - began, loop._pool.shape.dtype.itemsize, time.perf_counter() - taken


def main() -> int:
    records = [record(inputs) for inputs in COUNTS]
    rounds = np.array([[costs(one) for one in records] for _ in range(ROUNDS)])
    ratios = np.median(rounds / rounds[:, :1], axis=0)
    for inputs, (samples, size, fit) in zip(COUNTS[1:], ratios[1:], strict=True):
        print(f"{inputs} inputs: samples {samples:.1f} ×, bytes {size:.1f} ×, a fit {fit:.1f} ×")
    return int(ratios[-1, 0] > MOST_TIME or ratios[-1, 1] > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
