"""Score θ, its standard errors and health on streams whose truth is known at every sample.

Errors are RMS, as a multiple of the textbook's: with the best forgetting factor in hindsight where
the memory is learnt, and with the same factor where it is given. At rest they are a multiple of the
error before. Exits 1 if a limit is missed.
"""

import argparse
import sys
import zlib

import numpy as np

from benchmarks.theta.scoring import GIVEN, Score, score
from benchmarks.theta.streams import FAMILIES

MOST_RATIO = 2.0
# A search must find the delay and the prefilter that its yardstick is told. Under a given factor it
# does so from a hundred samples, and has no limit.
MOST_RATIO_OF_A_SEARCH = 3.0
LEAST_COVERED, LEAST_COVERED_IN_A_FAMILY = 0.85, 0.6
MOST_MISLEADING, MOST_FALSE_ALARMS = 0.005, 0.02


def scores(name: str, forgetting: float | None, runs: int, seed: int) -> Score:
    """The median ratio, and the mean of each share."""
    seeds = ([seed, zlib.crc32(name.encode()), run] for run in range(runs))
    found = [score(FAMILIES[name](np.random.default_rng(each)), forgetting) for each in seeds]
    table = np.array([list(vars(each).values()) for each in found])
    return Score(float(np.median(table[:, 0])), *table[:, 1:].mean(axis=0))


def holds(name: str, learnt: Score, given: Score) -> bool:
    if name.startswith("default"):
        is_close = learnt.ratio <= MOST_RATIO_OF_A_SEARCH
    else:
        is_close = learnt.ratio <= MOST_RATIO and given.ratio <= MOST_RATIO
    return is_close and learnt.covered >= LEAST_COVERED_IN_A_FAMILY


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=9, help="streams a family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="families whose names hold this")
    options = parser.parse_args()
    print(
        f"{'family':24}{'learnt':>8}{GIVEN:>8}{'covered':>9}{'misleading':>12}{'false alarms':>14}"
    )
    missed, shares = [], []
    for name in (name for name in FAMILIES if options.only in name):
        learnt, given = (scores(name, f, options.runs, options.seed) for f in (None, GIVEN))
        misleading = (learnt.misleading + given.misleading) / 2
        alarms = (learnt.false_alarms + given.false_alarms) / 2
        shares.append((learnt.covered, misleading, alarms))
        missed += [] if holds(name, learnt, given) else [name]
        ratios = f"{learnt.ratio:8.2f}{given.ratio:8.2f}"
        print(f"{name:24}{ratios}{learnt.covered:9.0%}{misleading:12.1%}{alarms:14.1%}", flush=True)
    covered, misleading, alarms = np.mean(shares, axis=0)
    print(f"{'all':40}{covered:9.0%}{misleading:12.2%}{alarms:14.2%}")
    print(f"missed: {', '.join(missed) or 'none'}")
    is_honest = covered >= LEAST_COVERED and misleading <= MOST_MISLEADING
    return int(bool(missed) or not is_honest or alarms > MOST_FALSE_ALARMS)


if __name__ == "__main__":
    sys.exit(main())
