"""Keeping a loop's findings up to date: when to refit, and what becomes an event."""

import math

import numpy as np

from loopid.engine.snapshot import Snapshot
from loopid.engine.steering import in_words as in_words_of_change
from loopid.errors import NoModelError
from loopid.faults.survey import surveyed
from loopid.process.attempt import Source
from loopid.process.data.dataset import prepare
from loopid.process.data.ranges import cleaned
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.pace import BEFORE_MOVE, windows
from loopid.process.fitting.problem import MODEL_ERROR, Problem
from loopid.process.identify import identify, identify_selected
from loopid.recursive.consistency import consistency, doubt
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.process import Event, Findings, ProcessPoint, ProcessReport
from loopid.signals.stretch import Stretch, within
from loopid.specs.estimators import EstimatorChange
from loopid.specs.selection import Selection
from loopid.timeline.timeline import Timeline
from loopid.transfer.channels import estimate_of
from loopid.transfer.comparison import compare, in_words

TRAIL_POINTS = 100
# New informative samples, as a share of those fitted, that are worth a refit in themselves.
GROWTH_WHEN_TRUSTED = 0.3
GROWTH_WHEN_NOT = 0.1
# Fewer are worth one if their gain differs by this share and this many deviations, or if their
# errors are this many times the fit's.
SURPRISING_GAIN = 0.1
SURPRISING_DEVIATIONS = 3.0
SURPRISING_NOISE = 1.4
# A change is placed to within this many settling times, as it shows only in the next move.
MISPLACED = 4
# The faults that a process report quotes, and what each is called once it has passed.
AFTER_A_FAULT: dict[str, str] = {
    Code.VALVE_STICTION: "play in the valve",
    Code.FROZEN_SENSOR: "a frozen measurement",
    Code.OSCILLATION: "a cycle",
}


def review(timeline: Timeline, known: Findings, *, thorough: bool) -> Findings:
    """Findings for this snapshot. Unless `thorough`, a little unsurprising news causes no refit."""
    return _with_frozen_model(timeline.snapshot, requoted(_with_process(timeline, known, thorough)))


def requoted(known: Findings) -> Findings:
    """With the process report naming the loop's present faults, and no others.

    What a fault cost the fit stays in the grades, and a past one is named for what it left.
    """
    present, reasons = {str(f.code): f.reason for f in known.quoted if f.code in AFTER_A_FAULT}, []
    for reason in known.process.reasons:
        if reason.code in present:
            reasons.append(present[reason.code])
        elif reason.code in AFTER_A_FAULT:
            message = (
                f"The fitted samples show {AFTER_A_FAULT[reason.code]}, which the loop does not "
                "show now: a new test would give a surer model."
            )
            reasons.append(Reason(code=Code.PAST_FAULT, message=message))
        else:
            reasons.append(reason)
    named = {reason.code for reason in reasons}
    reasons += [reason for code, reason in present.items() if code not in named]
    if (reasons := list(dict.fromkeys(reasons))) == known.process.reasons:
        return known
    return known.model_copy(
        update={"process": known.process.model_copy(update={"reasons": reasons})}
    )


def steered(known: Findings, change: EstimatorChange, now: float | None) -> Findings:
    """With the event that records a user's change of θ or P."""
    return known.with_event("plant_changed", in_words_of_change(change), source="user", now=now)


def _with_frozen_model(snapshot: Snapshot, known: Findings) -> Findings:
    """Log, once for each frozen model, that the plant has left it."""
    state = snapshot.row["estimator"]
    is_watched = state["frozen"] and known.left_frozen != state["updates"]
    if not (found := is_watched and doubt(snapshot.row, consistency(snapshot.row))):
        return known
    known = known.model_copy(update={"left_frozen": int(state["updates"])})
    return known.with_event(
        "plant_changed", found.message, source="frozen_model", now=snapshot.as_of
    )


def _with_process(timeline: Timeline, known: Findings, thorough: bool) -> Findings:
    snapshot, now = timeline.snapshot, timeline.snapshot.settled
    if now is not None and known.fitted_up_to is not None and known.fitted_up_to > now:
        return _refitted(timeline, _wound_back(known, now))
    if known.process.reasons or known.process.kind:
        if known.fitted_up_to == now and known.process.as_of == snapshot.as_of:
            return known
        news = _news(timeline, known)
        if not news:
            process = known.process.model_copy(update={"as_of": snapshot.as_of})
            return known.model_copy(update={"process": process, "fitted_up_to": now})
        if not thorough and not _calls_for_refit(timeline, known, news):
            return known
    return _refitted(timeline, known)


def report(known: Findings) -> ProcessReport:
    comparison = known.baseline and compare(known.baseline, known.process)
    return known.process.model_copy(update={"baseline": comparison})


def selected(snapshot: Snapshot, known: Findings, selection: Selection) -> ProcessReport:
    """A fit of the data and the kind that the user chose. It is not kept."""
    changed_at = known.process.changed_at
    if selection.exclude and changed_at is not None:
        # A change that was only seen in samples that are now left out is none.
        changes = [e.t for e in known.events if e.code == "plant_changed" and not e.source and e.t]
        spans = (
            (t, within(snapshot.history, t, math.inf, selection.exclude))
            for t in [changed_at, *changes[::-1]]
        )
        changed_at = next((t for t, left in spans if _are_enough(left, known)), None)
    process = identify_selected(Source(Timeline(snapshot), known), changed_at, selection)
    return report(known.model_copy(update={"process": process}))


def _are_enough(stretches: list[Stretch], known: Findings) -> bool:
    """Whether they outlast the time by which a change may be misplaced."""
    return sum(len(one) * one.step for one in stretches) > MISPLACED * _settling(known.process)


def events(known: Findings, *, retunings: bool = False) -> list[Event]:
    """Retunings are left out unless asked for, as the first released client cannot read them."""
    return [event for event in known.events if retunings or event.code != "retuned"]


def baseline(known: Findings) -> ProcessReport:
    if known.baseline is None:
        raise NoModelError("No baseline is pinned.")
    return known.baseline


def pinned(known: Findings, force: bool, saved: ProcessReport | None = None) -> Findings:
    process = saved or known.process
    if process.kind is None or not (process.trusted or force):
        raise NoModelError(f"There is no trusted model to pin. {process.reasons[0].message}")
    known = known.model_copy(update={"baseline": process})
    return known.with_event("baseline_pinned", f"Pinned as the baseline: {_outline(process)}.")


def unpinned(known: Findings) -> Findings:
    if known.baseline is None:
        return known
    known = known.model_copy(update={"baseline": None})
    return known.with_event("baseline_cleared", "The baseline was cleared.")


def _wound_back(known: Findings, now: float) -> Findings:
    """Without times that are later than `now`, because the clock had strayed."""
    process, trail = known.process, [point for point in known.trail if point.t <= now]
    if process.changed_at is not None and process.changed_at > now:
        process = process.model_copy(update={"changed_at": now})
    return known.model_copy(update={"process": process, "trail": trail})


def _settling(process: ProcessReport) -> float:
    """In seconds; zero with no model."""
    found = filter(None, map(estimate_of, process.inputs.values()))
    return max((estimate.form.settling() for estimate in found), default=0.0)


def _windows(timeline: Timeline, process: ProcessReport, since: float) -> list[Stretch]:
    """The samples that bear on the plant as it was last found; all of them, with no model."""
    history = within(timeline.history, since, math.inf)
    settling = (
        _settling(process) / (timeline.snapshot.sample_time or 1.0) if process.kind else math.inf
    )
    return windows(history, settling)


def _news(timeline: Timeline, known: Findings) -> int:
    """How many informative samples the last fit has not seen."""
    process, seen = known.process, -np.inf if known.fitted_up_to is None else known.fitted_up_to
    since = -np.inf if process.changed_at is None else process.changed_at
    stretches = _windows(timeline, process, since)
    return sum(int((stretch.t > seen).sum()) for stretch in stretches) if stretches else 1


def _calls_for_refit(timeline: Timeline, known: Findings, news: int) -> bool:
    process, snapshot = known.process, timeline.snapshot
    share = GROWTH_WHEN_TRUSTED if process.trusted else GROWTH_WHEN_NOT
    # News is counted at the full rate, of which less is kept than a slow plant is fitted on.
    if news >= share * min(process.fitted_samples, sum(map(len, snapshot.history))):
        return True
    if not process.usable or known.fitted_up_to is None:
        return False
    # The end of what was fitted is included, as it may hold the start of a change.
    since = known.fitted_up_to - 2 * BEFORE_MOVE * _settling(process)
    data = prepare(
        cleaned(_windows(timeline, process, since)), snapshot.sample_time or 1.0, known.row
    )
    if data is None:
        return False
    forms = [found.form for found in map(estimate_of, process.inputs.values()) if found]
    with np.errstate(all="ignore"):
        problem = Problem.plain(data, np.inf, at_rest=False)
        fit = Fit(problem, list(map(data.in_slots, forms))).with_own_noise()
        for index, (old, fitted) in enumerate(zip(forms, fit.forms, strict=True)):
            unit = data.form_in_units(fitted.but(gain=1.0), index).gain
            gain = unit * fitted.gain
            information = np.sum((fit.natural(index)[0] @ fit.jacobian) ** 2) / fit.variance
            deviation = unit / np.sqrt(information)
            limit = max(SURPRISING_GAIN * abs(old.gain), SURPRISING_DEVIATIONS * deviation)
            if abs(gain - old.gain) > limit:
                return True
    usual = math.hypot((process.noise_std or 0.0) / data.y_scale, MODEL_ERROR)
    return bool(np.std(fit.errors) > SURPRISING_NOISE * usual)


def _refitted(timeline: Timeline, known: Findings) -> Findings:
    snapshot, was_trusted = timeline.snapshot, known.process.trusted
    known = surveyed(timeline, known, thorough=True)
    found = identify(Source(timeline, known), known.process.changed_at)
    process, trail = found.report, known.trail
    if process.gain and process.dead_time and snapshot.settled is not None:
        point = ProcessPoint(
            t=snapshot.settled,
            trusted=process.trusted,
            usable=process.usable,
            gain=process.gain,
            lag=sum(process.time_constants),
            dead_time=process.dead_time.value,
        )
        half = TRAIL_POINTS // 2
        trail = [*(trail if len(trail) < TRAIL_POINTS else trail[:half:2] + trail[half:]), point]
    update = {
        "process": process,
        "trail": trail,
        "row": found.row,
        "tested_valve": found.tested_valve,
    }
    known = known.model_copy(update={**update, "fitted_up_to": snapshot.settled})
    for change in found.changes:
        source = f" (from {snapshot.spec.inputs[change.index]})" * (len(snapshot.spec.inputs) > 1)
        message = f"The plant has changed: {in_words(change.before, change.after)}{source}."
        known = known.with_event("plant_changed", message, change.t)
    if process.trusted and not was_trusted:
        return known.with_event("trusted", f"The model is trusted: {_outline(process)}.")
    if was_trusted and not process.trusted:
        return known.with_event("untrusted", f"Trust is withdrawn. {process.reasons[0].message}")
    return known


def _outline(process: ProcessReport) -> str:
    assert process.gain
    assert process.dead_time
    lags = "".join(f"lag {lag:.3g} s, " for lag in process.time_constants)
    if process.damping and process.damping.value <= 1:
        lags = f"lag {process.time_constants[0]:.3g} s, damping {process.damping.value:.2g}, "
    return f"gain {process.gain.value:.3g}, {lags}dead time {process.dead_time.value:.3g} s"
