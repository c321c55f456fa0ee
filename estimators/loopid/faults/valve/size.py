"""Whether a valve's friction or play explains a loop's data, and how large it is."""

from itertools import product

import numpy as np

from loopid.arrays import Floats
from loopid.faults.valve.fit import LEANS, PlantFit, best_of, near_delays
from loopid.faults.valve.simulator import JUMP, SLIDES
from loopid.reports.base import Interval
from loopid.reports.performance import ValveEstimate

# The deviance that a valve must gain over every linear account. Searching a thousand valves
# gains up to 25 by chance. At this, benchmarks.diagnosis calls 1 of 300 sound loops sticky.
MIN_VALVE_DEVIANCE = 30.0
# From this on, it is suspected.
SUSPECT_DEVIANCE = 15.0
# A band that is narrow beside u's range can also stand in for a plant that is not quite of first
# order. It must explain this share of the variance too.
NARROW, NARROW_EXPLAINS = 0.25, 0.1
# The interval holds the valves that lose no more than this deviance, or this share of the gain.
# The errors of a mistimed slip are not independent, so the usual 3.84 would be far too tight.
LOST_DEVIANCE, LOST_SHARE = 10.0, 0.1
# Stiction trades against dead time, and valves differ from the model: by this share at least.
LEAST_DOUBT = 0.2


def valve_deviance(sticky: PlantFit, free: PlantFit, rival: float) -> float:
    """What a valve gains over a free one, and over the rival that leaves this mean square."""
    ratio = min(free.cost / sticky.cost, rival / max(sticky.mended_cost, 1e-300))
    return float(len(sticky.errors()) * np.log(ratio)) if sticky.slope else 0.0


def size_valve(sticky: PlantFit, free: PlantFit, rival: float) -> ValveEstimate | None:
    """None unless a valve predicts clearly better than any account with a sound one."""
    deviance, rows = valve_deviance(sticky, free, rival), len(sticky.errors())
    explained = float(-np.expm1(-deviance / rows))
    is_narrow = sticky.stiction < NARROW * np.ptp(free.rows.window.op)
    if not deviance >= MIN_VALVE_DEVIANCE or (is_narrow and explained < NARROW_EXPLAINS):
        return None
    lost = max(LOST_DEVIANCE, LOST_SHARE * deviance) / rows
    sizes, jumps = _as_likely(sticky, sticky.cost * np.exp(lost))
    margin = LEAST_DOUBT * sticky.stiction
    return ValveEstimate(
        stiction=_interval(sticky.stiction, sizes, margin),
        slip_jump=_interval(float(sticky.valve[JUMP]), jumps, 1.5 * margin),
        explained=explained,
    )


def _as_likely(fit: PlantFit, most_cost: float) -> tuple[Floats, Floats]:
    """The stictions and the jumps of the valves that cost no more than this."""
    tried = product(fit.stiction * np.geomspace(0.5, 1.6, 15), np.linspace(0, 1, 6), LEANS)
    valves = np.array([(size, size * jump, lean, fit.valve[SLIDES]) for size, jump, lean in tried])
    plants = np.array([fit.lag]), near_delays(fit), fit.smoothing
    found = best_of(fit.rows, valves.T, *plants, count=len(valves))
    kept = np.array([fit.valve, *(other.valve for other in found if other.cost <= most_cost)])
    return kept[:, 0], kept[:, JUMP]


def _interval(value: float, others: Floats, margin: float) -> Interval:
    low, high = min(others.min(), value - margin), max(others.max(), value + margin)
    return Interval(value=value, low=max(low, 0.0), high=high)
