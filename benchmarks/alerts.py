"""Alerts over simulated lives: how many sound loops raise, and how soon and how often faults do."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from loopid import Loop
from tests.support.lives import DAY, HOUR, SCAN, Life

DAYS = 8
# A fault's first scan and the one after its last, and the code that it should raise.
Fault = tuple[int, int, str]
Family = Callable[[Life, np.random.Generator], Fault | None]


def _operated(life: Life, rng: np.random.Generator) -> None:
    starts = np.sort(rng.integers(0, life.length, 4 * DAYS))
    life.setpoints += [(slice(start, None), 150 + rng.uniform(-4, 4)) for start in starts]


def _span(rng: np.random.Generator, days: float) -> slice:
    start = int(rng.uniform(2, 3) * DAY)
    return slice(start, start + int(days * DAY))


def upset(life: Life, rng: np.random.Generator) -> None:
    life.tested(2 * HOUR)
    for start in rng.integers(DAY, life.length, 3 * DAYS):
        life.loads.append((slice(start, start + rng.integers(HOUR, 6 * HOUR)), rng.uniform(-8, 8)))


def shut_down(life: Life, rng: np.random.Generator) -> None:
    _operated(life, rng)
    span = _span(rng, rng.uniform(0.3, 2))
    life.shut_down(span.start, span.stop)


def cycling_valve(life: Life, rng: np.random.Generator) -> Fault:
    life.sticky.append((span := _span(rng, 2), rng.uniform(1.5, 3)))
    return span.start, span.stop, "valve_stiction"


def valve_through_a_shutdown(life: Life, rng: np.random.Generator) -> Fault:
    _operated(life, rng)
    life.sticky.append((span := _span(rng, 3), rng.uniform(1.5, 3)))
    life.shut_down(span.start + 30 * HOUR, span.start + 50 * HOUR)
    return span.start, span.stop, "valve_stiction"


def frozen_sensor(life: Life, rng: np.random.Generator) -> Fault:
    _operated(life, rng)
    life.frozen.append((span := _span(rng, rng.uniform(0.3, 1)), 1))
    return span.start, span.stop, "frozen_sensor"


def left_in_manual(life: Life, rng: np.random.Generator) -> Fault:
    _operated(life, rng)
    life.by_hand.append((span := _span(rng, 1.5), None))
    return span.start, span.stop, "in_manual"


FAMILIES: list[Family] = [
    upset,
    shut_down,
    cycling_valve,
    valve_through_a_shutdown,
    frozen_sensor,
    left_in_manual,
]


@dataclass
class Score:
    sound_days: float = 0.0
    false: int = 0  # alerts that opened while the loop was sound
    repeated: int = 0  # further alerts of one fault
    delays: list[float] = field(default_factory=list)  # hours from each fault to its alert
    clearings: list[float] = field(default_factory=list)  # and from its repair to the clearing

    def add(self, name: str, record: dict, fault: Fault | None, every: int) -> None:
        loop, t = Loop({"sample_time": SCAN}), record["t"]
        for start in range(0, len(t), every):
            loop.update(**{key: column[start : start + every] for key, column in record.items()})
            alerts = loop.alerts()
        start, stop, code = fault or (0, 0, "")
        began, ended = t[start], t[0] + SCAN * stop
        own = [alert for alert in alerts if began <= alert.opened <= ended]
        self.sound_days += (len(t) - stop + start) / DAY
        self.false += len(alerts) - len(own)
        self.repeated += max(len(own) - 1, 0)
        if fault:
            is_right = own and own[0].code == code
            self.delays.append((own[0].opened - began) / 3600 if is_right else np.inf)
            if own and stop < len(t):
                self.clearings.append(((own[0].cleared or np.inf) - ended) / 3600)
        days = [
            [a.code, *((x - t[0]) / 86_400 for x in (a.opened, a.cleared or np.inf))]
            for a in alerts
        ]
        print(
            f"{name}:",
            ", ".join("{} from day {:.2f} to {:.2f}".format(*d) for d in days),
            flush=True,
        )

    def __str__(self) -> str:
        soon = sum(delay <= 24 for delay in self.delays)
        return (
            f"{self.false} alerts in {self.sound_days:.0f} sound loop-days, or "
            f"{100 * self.false / self.sound_days:.2f} in 100. {soon} of {len(self.delays)} faults "
            f"raised theirs within a day, at a median of {np.median(self.delays):.1f} h, and "
            f"{self.repeated} raised another. They cleared from {min(self.clearings):.0f} to "
            f"{max(self.clearings):.0f} h after the repair."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="of each family")
    parser.add_argument("--hours", type=int, default=3, help="between reviews")
    options, score = parser.parse_args(), Score()
    for family in FAMILIES:
        for seed in range(options.runs):
            life = Life(DAYS * DAY, seed)
            fault = family(life, np.random.default_rng(seed))
            score.add(family.__name__, life.record(), fault, options.hours * HOUR)
    print(score)


if __name__ == "__main__":
    main()
