"""Score `Loop.process()` on simulated plants. Exits 1 if false trust is 1 % or more.

Coverage is the share of trusted models whose 95 % interval holds the true gain. A family marked
* is not informative: withholding trust is a right answer there.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import mean, median

import loopid

from .families import FAMILIES, Record, record
from .scoring import Outcome, Process, judge

FALSE_TRUST_LIMIT = 0.01
ROW = "{:20}{:>9}{:>9}{:>8}{:>6}{:>8}{:>7}  {:12}{}"


@dataclass(frozen=True)
class Trial:
    record: Record
    process: Process
    outcome: Outcome
    seconds: float


def run(sample: Record) -> Trial:
    loop = loopid.Loop()
    loop.update(**sample.fields())
    start = time.perf_counter()
    process = loop.process()
    seconds = time.perf_counter() - start
    return Trial(sample, process, judge(sample.plant, process), seconds)


def percent(share: float) -> str:
    return f"{share:.1%}" if share < 10 else ">999%" if share < float("inf") else "-"


def coverage(outcomes: Iterable[Outcome]) -> str:
    covered = [outcome.covered for outcome in outcomes if outcome.trusted]
    return f"{mean(covered):.0%}" if covered else "-"


def row(name: str, trials: Sequence[Trial]) -> str:
    outcomes = [trial.outcome for trial in trials]
    kinds = Counter(trial.process.kind or "none" for trial in trials)
    reasons = Counter(r.code for t in trials if not t.outcome.trusted for r in t.process.reasons)
    return ROW.format(
        name if trials[0].record.informative else f"{name}*",
        percent(median(outcome.gain_error for outcome in outcomes)),
        percent(median(outcome.step_error for outcome in outcomes)),
        f"{mean(outcome.trusted for outcome in outcomes):.0%}",
        sum(outcome.false_trust for outcome in outcomes),
        coverage(outcomes),
        f"{1000 * mean(trial.seconds for trial in trials):.0f}",
        kinds.most_common(1)[0][0],
        ", ".join(f"{code} {count}" for code, count in reasons.most_common(3)),
    ).rstrip()


def transfer(num: Sequence[float], den: Sequence[float], dead_time: float) -> str:
    top, bottom = (" ".join(f"{c:.4g}" for c in polynomial) for polynomial in (num, den))
    return f"[{top}] / [{bottom}], dead time {dead_time:.4g}"


def detail(i: int, trial: Trial) -> str:
    plant, process, outcome = trial.record.plant, trial.process, trial.outcome
    verdict = "FALSE TRUST" if outcome.false_trust else "untrusted"
    codes = ", ".join(reason.code for reason in process.reasons)
    found = "no model"
    if process.kind is not None and (gain := process.gain) is not None:
        dead_time = 0.0 if process.dead_time is None else process.dead_time.value
        found = (
            f"gain {gain.value:.4g} ({gain.low:.4g} to {gain.high:.4g}), "
            f"{process.kind} {transfer(process.num, process.den, dead_time)}"
        )
    return (
        f"    run {i}: {verdict}, step error {percent(outcome.step_error)} ({codes})\n"
        f"      truth gain {plant.gain:.4g}, {transfer(plant.num, plant.den, plant.dead_time)}, "
        f"{len(trial.record.t)} samples of {plant.sample_time:g} s\n"
        f"      found {found}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="records a family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", action="extend", choices=FAMILIES, metavar="FAMILY")
    parser.add_argument("--verbose", action="store_true", help="show each miss")
    args = parser.parse_args()
    if args.runs < 1 or args.seed < 0:
        parser.error("--runs must be at least 1, and --seed at least 0")

    run(record("setpoint_moves", 0, 0))  # keeps compilation out of the timings
    print(
        ROW.format("family", "gain", "step", "trusted", "false", "covered", "ms", "kind", "reasons")
    )
    outcomes: list[Outcome] = []
    for name in args.only or FAMILIES:
        trials = [run(record(name, args.seed, i)) for i in range(args.runs)]
        outcomes += [trial.outcome for trial in trials]
        print(row(name, trials), flush=True)
        for i, trial in enumerate(trials):
            withheld = trial.record.informative and not trial.outcome.trusted
            if args.verbose and (withheld or trial.outcome.false_trust):
                print(detail(i, trial))
    false = sum(outcome.false_trust for outcome in outcomes)
    share = false / len(outcomes)
    print(f"false trust {share:.2%} ({false} of {len(outcomes)}), coverage {coverage(outcomes)}")
    return int(share >= FALSE_TRUST_LIMIT)


if __name__ == "__main__":
    sys.exit(main())
