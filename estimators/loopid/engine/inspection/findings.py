"""Checks of a loop's findings, beyond the types that reading them has proved."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from loopid.engine.inspection.rules import between, require
from loopid.kernels.layout import MAX_COUNT
from loopid.reports.base import Report
from loopid.reports.performance import ControllerEstimate, PerformanceReport
from loopid.reports.process import Channel, Findings, ProcessReport
from loopid.specs.loop import LoopSpec
from loopid.times import MAX_TIME

# The time constants that each form has.
LAGS = {"ipdt": 0, "fopdt": 1, "ipdt_lag": 1, "sopdt": 2, "sopdt_zero": 2}
# Far outside what a fit gives, even one that has run away, yet safe to square and to divide by.
SECONDS = (1e-30, 1e30)
DAMPINGS = (1e-15, 1e15)
LARGEST_GAIN = 1e150
# Well over the days, and the steps of a trend, that are kept.
LONGEST_LIST = 400


def check_findings(spec: LoopSpec, findings: Findings) -> None:
    """Raise StateError unless these can be the findings of a loop with this spec."""
    check_numbers("findings", findings)
    check_process("findings.process", spec.inputs, findings.process)
    if findings.baseline:
        require(findings.baseline.kind is not None, "findings.baseline.kind")
        check_process("findings.baseline", spec.inputs, findings.baseline)
    _check_performance(findings.performance)
    for controller in filter(None, (findings.controller, findings.performance.controller)):
        _check_controller(controller)


def check_numbers(whole: str, report: Report) -> None:
    for name, number in _numbers(whole, report.model_dump()):
        require(
            0 <= number <= MAX_COUNT if isinstance(number, int) else math.isfinite(number), name
        )


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _numbers(name, item)
    elif isinstance(value, int | float):
        yield name, value


def check_process(name: str, inputs: list[str], process: ProcessReport) -> None:
    if process.kind is None:
        require(not (process.usable or process.inputs or process.gain), f"{name}.kind")
        return
    require(list(process.inputs) == inputs, f"{name}.inputs")
    require(process.trusted or bool(process.reasons), f"{name}.reasons")
    require(between(process.sample_time or 0.0, *SECONDS), f"{name}.sample_time")
    for channel in (process, *process.inputs.values()):
        _check_channel(name, channel)


def _check_channel(name: str, channel: Channel) -> None:
    kind, gain, dead_time = channel.kind, channel.gain, channel.dead_time
    if not (kind and gain and dead_time):
        return require(False, f"{name}.kind")
    require(abs(gain.value) <= LARGEST_GAIN, f"{name}.gain")
    require(between(dead_time.value, 0, SECONDS[1]), f"{name}.dead_time")
    require(len(channel.time_constants) == LAGS[kind], f"{name}.time_constants")
    require(between(channel.time_constants, *SECONDS), f"{name}.time_constants")
    if LAGS[kind] == 2:
        require(
            between(channel.damping.value if channel.damping else 0, *DAMPINGS), f"{name}.damping"
        )
    require(not channel.lead or abs(channel.lead.value) <= SECONDS[1], f"{name}.lead")
    require(bool(channel.num and channel.den), f"{name}.den")
    return require(np.diagonal(channel.covariance) >= 0, f"{name}.covariance")


def _check_performance(report: PerformanceReport) -> None:
    name, trend, cycle = "findings.performance", report.trend, report.oscillation
    times = [report.start or 0.0, report.as_of or 0.0, trend.start if trend else 0.0]
    require(between(times, -2 * MAX_TIME, 2 * MAX_TIME), f"{name}.as_of")
    require(between(report.priority, 0, 100), f"{name}.priority")
    require(not cycle or between(cycle.period, *SECONDS), f"{name}.oscillation")
    require(len(report.days) <= LONGEST_LIST, f"{name}.days")
    for day in report.days:
        shares = [day.manual_share or 0.0, day.saturated_share or 0.0]
        require(between(shares, 0, 1) & between(day.hours, 0, SECONDS[1]), f"{name}.days")
    if trend:
        require(between(trend.step, *SECONDS), f"{name}.trend")
        require(max(map(len, (trend.sp, trend.y, trend.u))) <= LONGEST_LIST, f"{name}.trend")


def _check_controller(controller: ControllerEstimate) -> None:
    name, ti, td = "findings.controller", controller.ti, controller.td
    require(between(abs(controller.kc.value), 1 / LARGEST_GAIN, LARGEST_GAIN), f"{name}.kc")
    require(not ti or between(ti.value, *SECONDS), f"{name}.ti")
    require(not td or between(td.value, 0, SECONDS[1]), f"{name}.td")
    require(between(controller.since or 0.0, -2 * MAX_TIME, 2 * MAX_TIME), f"{name}.since")
