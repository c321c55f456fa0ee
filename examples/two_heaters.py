"""Simulate a test of two heaters on one board: `python examples/two_heaters.py heaters.csv`.

Each heater, u1 and u2 in per cent, warms its own sensor, y1 and y2 in °C. More slowly and less, it
warms the other one too. The test is the one that `loopid plan --inputs 2` proposes.
"""

import sys

import numpy as np
from scipy.signal import lfilter

from loopid import batch

SAMPLE_TIME = 5  # s
# From each heater to each sensor: the gain in °C for each per cent, the lag and the dead time in s.
BOARD = {
    "y1": [(0.5, 150, 20), (0.12, 220, 45)],
    "y2": [(0.16, 230, 50), (0.32, 140, 20)],
}
NOISE = 0.1  # °C, the sensors' standard deviation
REST_POWER, REST_TEMPERATURE = 30, {"y1": 43.0, "y2": 38.0}


def warming(moves, gain, lag, dead_time):
    pole = np.exp(-SAMPLE_TIME / lag)
    return lfilter([0] * (1 + dead_time // SAMPLE_TIME) + [gain * (1 - pole)], [1, -pole], moves)


def main(path):
    rough = {"lag": 200, "dead_time": 30, "amplitude": 10, "sample_time": SAMPLE_TIME}
    plan, random = batch.plan_test({**rough, "inputs": 2}), np.random.default_rng(1)
    moves = np.array(list(plan.u.values()))
    columns = {"t": plan.t, "u1": REST_POWER + moves[0], "u2": REST_POWER + moves[1]}
    for sensor, paths in BOARD.items():
        warmth = sum(warming(heater, *path) for heater, path in zip(moves, paths, strict=True))
        columns[sensor] = REST_TEMPERATURE[sensor] + warmth + random.normal(0, NOISE, len(plan.t))
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, fmt="%.5g", delimiter=",", header=",".join(columns), comments="")
    print(f"Wrote {len(table)} rows to {path}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "heaters.csv")
