"""python -m benchmarks.diagnosis [--runs 20] [--seed 0] [--only FAMILY|plant|time]"""

import argparse
import time

import numpy as np

from benchmarks.diagnosis.families import FAMILIES
from benchmarks.diagnosis.scoring import groups_rightly, score
from loopid import Loop
from loopid.reports.process import Findings
from loopid.review import review_performance
from tests.support.loops import operated


def verdicts(names, runs, seed):
    print(f"{'family':26}{'right':>6}{'wrong':>6}{'settings':>9}{'stiction':>9}{'covered':>8}")
    scores = []
    for name in names:
        scores.append(found := score(name, runs, seed))
        figures = [np.median(found.settings), np.median(found.stictions or [0])]
        line = f"{found.right / runs:6.0%}{found.wrong:6}" + "".join(f"{x:9.0%}" for x in figures)
        print(
            f"{name:26}{line}{np.mean(found.covered or [1]):8.0%}  {dict(found.said)}", flush=True
        )
    right, wrong = sum(s.right for s in scores), sum(s.wrong for s in scores)
    covered = np.mean([held for found in scores for held in found.covered])
    print(f"{right} right and {wrong} wrong of {runs * len(names)}; intervals cover {covered:.0%}")


def review_times():
    """Of the performance alone, from a snapshot whose history has not yet been read."""
    for verdict, limit in ("good", 20), ("valve", 500):
        for n in (3000, 16_384):
            times = []
            for seed in range(7):
                loop = Loop()
                loop.update(**operated(verdict, seed, n))
                timeline, began = loop._timeline(), time.process_time()
                review_performance(timeline, Findings(), thorough=True)
                times.append(1e3 * (time.process_time() - began))
            print(f"review of {n} samples, {verdict}: {np.median(times):.0f} ms (limit {limit})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", action="append", choices=[*FAMILIES, "plant", "time"])
    args = parser.parse_args()
    wanted = args.only or [*FAMILIES, "plant", "time"]
    if names := [name for name in wanted if name in FAMILIES]:
        verdicts(names, args.runs, args.seed)
    if "plant" in wanted:
        right = sum(groups_rightly(100 * args.seed + i) for i in range(10))
        print(f"plants of 30 loops whose 11 shaken ones are grouped, source first: {right} of 10")
    if "time" in wanted:
        review_times()


if __name__ == "__main__":
    main()
