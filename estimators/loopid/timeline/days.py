"""The indices of each day, from its sums and from what the loop was doing."""

import math
from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from loopid.arrays import Structs
from loopid.history.days import SECONDS_A_DAY
from loopid.reports.performance import DailyIndices
from loopid.signals.stretch import Doing
from loopid.timeline.timeline import Timeline

DAYS_KEPT = 62
HOUR = 3600.0
EPOCH = date(1970, 1, 1)
# The days that have a date. Samples stamped outside them are in no day.
FIRST_DAY, LAST_DAY = (date.min - EPOCH).days, (date.max - EPOCH).days


def daily_indices(timeline: Timeline) -> list[DailyIndices]:
    """Oldest first. A day has several records if its clock went back."""
    records, by_number = timeline.days["day"], defaultdict(list)
    for index, record in enumerate(records):
        number = math.floor(record["first"] / SECONDS_A_DAY + 1e-11)
        if record["samples"] and FIRST_DAY <= number <= LAST_DAY:
            by_number[number].append(index)
    numbers = sorted(by_number)[-DAYS_KEPT:] if timeline.history else []
    return [_indices(timeline, number, records[by_number[number]]) for number in numbers]


def _indices(timeline: Timeline, number: int, records: Structs) -> DailyIndices:
    def total(name: str) -> float:
        return float(records[name].sum())

    def share(flags: Doing) -> float:
        span = number * SECONDS_A_DAY, (number + 1) * SECONDS_A_DAY
        return min(timeline.course.seconds(*span, flags) / (samples * step), 1.0)

    step, samples, errors = timeline.history[-1].step, total("samples"), total("errors") or math.nan
    hours, mean, square = samples * step / HOUR, total("error") / errors, total("squares") / errors
    has_setpoint = not math.isnan(total("absolute"))
    at_limits = sum(
        int(record[f"at_{end}"]) * timeline.habits.is_limit(float(record[end]))
        for record in records
        for end in ("low", "high")
    )
    manual = total("manual") / samples if total("has_mode") else share(Doing.MANUAL)
    return DailyIndices(
        day=EPOCH + timedelta(number),
        hours=hours,
        manual_share=min(manual, 1.0),
        saturated_share=max(share(Doing.LIMITED), min(at_limits / samples, 1 - manual), 0.0),
        mean_error=mean if has_setpoint else None,
        mean_absolute_error=total("absolute") / errors,
        rms_error=float(np.sqrt(square if has_setpoint else np.maximum(square - mean * mean, 0.0))),
        travel_per_hour=total("travel") / hours,
        reversals_per_hour=total("reversals") / hours,
    )
