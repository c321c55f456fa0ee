"""A measurement that cannot be believed: frozen, clipped, slow or coarse."""

import numpy as np

from loopid.faults.compression import held_compression, interpolated_data
from loopid.history.days import SHORTEST_HOLD
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.signals.holds import Holds, find_holds, mirrors
from loopid.signals.series import quantile, runs, spread
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.habits import update_interval
from loopid.times import in_words

# The share of the time for which a sensor that is live again must have been frozen.
RECURRING_FREEZE_SHARE = 0.05
# With fewer live readings than this, nothing is left to fit.
FEWEST_LIVE = 50
# Clipped for this share of the time, a measurement leaves its controller blind...
BLIND_SHARE = 0.15
# ...and beyond this share, the rest no longer shows the response.
MOSTLY_CLIPPED = 0.6
# It has dropped out, and is not clipped, if it is under this share of nearly all its live values.
DROPPED = 0.01
# A gain, a lag and a dead time cannot be had from fewer updates.
FEWEST_UPDATES = 20
# Over fewer steps than this, rounding hides the start of a response, and so the dead time.
COARSE_STEPS = 8
# Over this few, even the gain may be out by half...
HOPELESS_STEPS = 2
# ...unless noise dithers the converter, which then repeats itself less often than this.
UNDITHERED_REPEATS = 0.8
# A converter repeats at least this share of its values. A ramp also moves by equal steps, but
# never stays.
CONVERTER_REPEATS = 0.2


def frozen_sensor(window: Stretch) -> Finding | None:
    measured = np.isfinite(window.y)
    y, frozen = window.y[measured], window.where(Doing.FROZEN)[measured]
    is_flat = len(y) >= SHORTEST_HOLD and not np.ptp(y) and not window.where(Doing.DOWN).any()
    if is_flat and (frozen.any() or window.setpoint_moves or spread(window.op)):
        frozen = np.ones(len(y), bool)
    if not frozen.any():
        return None
    denies = Denies.USE if (~frozen).sum() < FEWEST_LIVE else Denies.NOTHING
    if frozen[-1]:
        since = window.t[measured][runs(frozen)[-1, 0]]
        message = (
            f"The measurement has been frozen at {y[-1]:.6g} for "
            f"{in_words(window.t[-1] + window.step - since)} when it should have moved: check the "
            "transmitter, its range and its link to the historian, and that the line is not shut "
            "off."
        )
        return Finding(Code.FROZEN_SENSOR, message, denies, "poor", "sensor")
    if frozen.mean() < RECURRING_FREEZE_SHARE or not _is_recent(window, Doing.FROZEN):
        return None
    message = (
        f"The measurement has been frozen for {100 * frozen.mean():.0f} % of the time, and a "
        "controller then drives the plant blindly. Check the transmitter and its link."
    )
    is_blind = _share_in_control(window, Doing.FROZEN) >= RECURRING_FREEZE_SHARE
    return Finding(Code.FROZEN_SENSOR, message, denies, "degraded", "sensor" if is_blind else None)


def clipped_sensor(window: Stretch) -> Finding | None:
    if not (clipped := window.where(Doing.CLIPPED)).any():
        return None
    share, ends = clipped.sum() / np.isfinite(window.y).sum(), window.y[clipped]
    live = window.y[np.isfinite(window.y) & ~clipped]
    if len(live) and np.nanmax(np.abs(ends)) < DROPPED * quantile(np.abs(live), DROPPED):
        message = (
            f"The measurement drops to zero and comes back, for {100 * share:.2g} % of the time. "
            "Those samples are left out: check the transmitter and its link."
        )
        return Finding(
            Code.SENSOR_DROPOUTS,
            message,
            status="degraded",
            verdict="sensor" if share >= RECURRING_FREEZE_SHARE else None,
        )
    where = " and ".join(dict.fromkeys(f"{end:.5g}" for end in (np.nanmin(ends), np.nanmax(ends))))
    message = (
        f"The measurement is clipped at the end of its range ({where}) for {100 * share:.0f} % of "
        "the time, where a controller is blind: widen the transmitter's range, or make smaller "
        "moves."
    )
    # A valve at its stop can hold the measurement still too.
    is_blind = (
        _share_in_control(window, Doing.CLIPPED) >= BLIND_SHARE > window.where(Doing.LIMITED).mean()
    )
    denies = Denies.USE if share > MOSTLY_CLIPPED else Denies.NOTHING
    return Finding(Code.SATURATION, message, denies, "degraded", "sensor" if is_blind else None)


def poor_readings(samples: Stretch, names: list[str]) -> list[Finding]:
    """How these very samples were made and stored. `names` are those of the inputs."""
    y, inputs = find_holds(samples.y), [find_holds(column) for column in samples.u.T]
    drawn = interpolated_data(y, dict(zip(names, inputs, strict=False)))
    if mirrors(y, inputs):
        return [drawn] if drawn else []
    interval = update_interval(y)
    held = _slow(y, interval, samples.step) if interval else None if drawn else held_compression(y)
    return [found for found in (held, _coarse(y, inputs), drawn) if found]


def _is_recent(window: Stretch, flags: Doing) -> bool:
    return bool(window.where(flags)[len(window) // 2 :].any())


def _share_in_control(window: Stretch, flags: Doing) -> float:
    return float((window.where(flags) & ~window.where(Doing.MANUAL)).sum() / window.known.sum())


def _slow(y: Holds, interval: float, step: float) -> Finding:
    message = (
        f"The measurement updates only every {interval:.3g} samples ({in_words(interval * step)}), "
        "as an analyser does, and repeats in between. Hold each test move for several updates, or "
        "set sample_time to that interval."
    )
    denies = Denies.USE if len(y.starts) < FEWEST_UPDATES else Denies.NOTHING
    return Finding(Code.SLOW_SENSOR, message, denies, "degraded")


def _coarse(y: Holds, inputs: list[Holds]) -> Finding | None:
    # While nothing drives the plant, even a fine converter flickers between two levels.
    is_driven = any(u.extent > u.tolerance for u in inputs)
    if not (y.quantum and is_driven) or y.repeat_share < CONVERTER_REPEATS:
        return None
    if (steps := max(round(y.extent / y.quantum), 1)) >= COARSE_STEPS:
        return None
    message = (
        f"The measurement is quantised in steps of {y.quantum:.3g} and spans only {steps} of "
        "them: make larger moves, record more digits, or narrow the transmitter's range."
    )
    is_hopeless = steps <= HOPELESS_STEPS and y.repeat_share > UNDITHERED_REPEATS
    denies = Denies.USE if is_hopeless else Denies.NOTHING
    return Finding(Code.COARSE_QUANTISATION, message, denies, "degraded")
