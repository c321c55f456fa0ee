"""From a fit and its doubts to the report that users see."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopid.engine.snapshot import Snapshot
from loopid.process.attempt import Attempt
from loopid.process.inputs import left_out
from loopid.process.model import Model
from loopid.process.verdict.case import Case
from loopid.process.verdict.time_basis import shared_stamps, time_doubts
from loopid.reports.base import Interval
from loopid.reports.process import Channel, LocalGain, ProcessReport, Span
from loopid.transfer.channels import channel_of, interval
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form

# Stands for an infinite variance, which JSON cannot hold.
UNKNOWN = 1e100


def describe(snapshot: Snapshot, found: Attempt, changed_at: float | None) -> ProcessReport:
    doubts = [*shared_stamps(snapshot, has_model=bool(found.case)), *found.doubts]
    doubts += time_doubts(snapshot.spec, snapshot.sample_time)
    found = replace(found, doubts=sorted(doubts, key=lambda doubt: doubt.denies))
    return ProcessReport(
        as_of=snapshot.as_of,
        sample_time=snapshot.sample_time,
        changed_at=changed_at,
        trusted=found.trusted,
        usable=found.usable,
        reasons=list(dict.fromkeys(doubt.reason for doubt in found.doubts)),
        **(_model_fields(found, found.case, snapshot.spec.inputs) if found.case else {}),
    )


def _channel(case: Case, name: str) -> Channel:
    model = case.model
    if name not in case.inputs:
        form = model.in_units[0].form
        untested = Form("fopdt", 0.0, form.lag or form.dead_time + model.data.step)
        return channel_of(Estimate(untested, np.diag([UNKNOWN, 0, 0, 0, 0])))
    if (index := case.inputs.index(name)) < len(model.in_units):
        estimate = model.in_units[index]
    else:
        estimate = model.data.in_units(left_out(model.richest, index), index)
    covariance = np.clip(np.nan_to_num(estimate.covariance, nan=UNKNOWN), -UNKNOWN, UNKNOWN)
    channel = channel_of(Estimate(estimate.form, covariance))
    if index or not ((curve := _gain_curve(model)) and (gain := channel.gain)):
        return channel
    ends = [gain.low, gain.high, *(piece.gain.value for piece in curve)]
    reach = Interval(value=gain.value, low=min(ends), high=max(ends))
    return channel.model_copy(update={"gain": reach, "gain_curve": curve})


def _model_fields(found: Attempt, case: Case, names: list[str]) -> dict[str, Any]:
    model, data = case.model, case.model.data
    channels = {
        name: _channel(case, name).model_copy(update={"grade": found.grade(name)}) for name in names
    }
    return {
        **dict(channels[names[0]]),
        "inputs": channels,
        "fit": model.fit_percent,
        "noise_std": float(np.std(model.fit.errors)) * data.y_scale,
        "closed_loop": case.feedback.present,
        "fitted_samples": sum(map(len, data.stretches)),
        "stretches": [Span(start=stretch.t[0], end=stretch.t[-1]) for stretch in data.stretches],
    }


def _gain_curve(model: Model) -> list[LocalGain]:
    if not (curve := model.curve):
        return []
    gain = model.in_units[0].form.gain
    pieces = zip(curve.knots, curve.knots[1:], curve.gains, curve.deviations, strict=False)
    return [
        LocalGain(u_low=low, u_high=high, gain=interval(gain * share, abs(gain) * deviation))
        for low, high, share, deviation in pieces
    ]
