"""Looking for every fault of a loop, and keeping what was found up to date."""

import numpy as np

from loopid.faults import operation, retuning, sensor
from loopid.faults.regulation import FEWEST_SAMPLES, Regulation, regulation_of
from loopid.faults.window import in_automatic, latest_window
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Faults, Finding
from loopid.reports.process import Findings
from loopid.signals.series import spread
from loopid.signals.stretch import Doing, Stretch
from loopid.specs.loop import about_of
from loopid.timeline.timeline import Timeline

# New samples are worth a survey once they are this share of those judged, and this many.
GROWTH, FEWEST_NEWS = 0.05, 16
# The readings' quality is judged on the newest pages of history, which are always kept.
RECENT_SAMPLES = 2048
# A slower view is worth taking if it covers this many times as long.
LONGER_RATIO = 1.5
# A valve's band matters if it is this share of u's range. A narrower one is only reported.
HARMFUL_BAND = 0.04
# An irregular cycle of a faulty loop is reported if the error's autocorrelation dips this far.
FAULTY_SWING = 0.25
# A change of these is news at once. A limit may be touched at every other sample.
LASTING = Doing.MANUAL | Doing.FROZEN | Doing.DOWN


def surveyed(timeline: Timeline, known: Findings, *, thorough: bool) -> Findings:
    """With the faults as they now are. Unless `thorough`, a little news leaves `known` as it is."""
    if not is_due(timeline, known.faults, thorough=thorough):
        return known
    now, model = timeline.snapshot.settled, timeline.snapshot.spec.model
    if not (model.is_dynamic and model.has_inputs):
        message = f"A loop of the kind {model.kind} has no controller to judge: read its θ instead."
        found = Faults(findings=[Finding(Code.NO_CONTROLLER, message, verdict="unknown")])
    elif now is None or not timeline.history:
        found = Faults(findings=[_too_few(0)])
    else:
        with np.errstate(all="ignore"):
            window = latest_window(timeline)
            changes, controller = retuning.history_of(window)
            found = _faults(timeline, window, Faults(controller=controller, start=window.t[0]))
        known = retuning.logged(known, changes, controller, float(window.t[0]), now)
    update = {"as_of": now, "doing": timeline.doing_now}
    return known.model_copy(update={"faults": found.model_copy(update=update)})


def is_due(timeline: Timeline, old: Faults, *, thorough: bool) -> bool:
    now, step = timeline.snapshot.settled, timeline.snapshot.sample_time or 1.0
    if old.as_of == now:
        return now is None and not old.findings
    if thorough or now is None or old.as_of is None or old.start is None or now < old.as_of:
        return True
    enough = max(GROWTH * (old.as_of - old.start), FEWEST_NEWS * step)
    return now - old.as_of >= enough or bool((timeline.doing_now ^ old.doing) & LASTING)


def _faults(timeline: Timeline, window: Stretch, found: Faults) -> Faults:
    """A loop that is not being controlled cannot be judged further."""
    findings = [
        operation.shut_down(window),
        sensor.frozen_sensor(window),
        sensor.clipped_sensor(window),
        _at_a_standstill(window) or operation.in_manual(timeline, window),
        operation.saturated(window, is_meant=about_of(timeline.snapshot.spec).normally_at_limit),
    ]
    if (count := int(window.known.sum())) < FEWEST_SAMPLES:
        findings.insert(0, _too_few(count))
    if not any(one and one.verdict for one in findings):
        found = _in_control(timeline, window, found)
    readings = sensor.poor_readings(window[-RECENT_SAMPLES:], timeline.snapshot.spec.inputs)
    every = [*filter(None, findings), *found.findings, *readings]
    first_of_each = {one.code: one for one in sorted(every, key=lambda f: not f.verdict)[::-1]}
    return found.model_copy(update={"findings": [*first_of_each.values()][::-1]})


def _in_control(timeline: Timeline, window: Stretch, found: Faults) -> Faults:
    loop = regulation_of(timeline, found)
    findings = _of_regulation(loop) if loop else []
    if not findings and (not loop or not loop.is_settled):
        slowly = found.model_copy(update={"is_slow": True})
        slow = regulation_of(timeline, slowly)
        if slow and slow.seconds > LONGER_RATIO * (loop.seconds if loop else 0.0):
            loop, found, findings = slow, slowly, _of_regulation(slow)
    if not loop:
        return found.model_copy(update={"findings": [_too_few(len(in_automatic(window)))]})
    cycle, is_sticky = loop.cycle, any(one.verdict == "valve" for one in findings)
    shows = cycle and (loop.oscillates or (is_sticky and cycle.swing > FAULTY_SWING))
    oscillation = cycle.report(loop.window.step) if cycle and shows else None
    update = {"findings": findings, "valve": loop.valve, "may_stick": loop.may_stick}
    return found.model_copy(update={**update, "oscillation": oscillation})


def _of_regulation(loop: Regulation) -> list[Finding]:
    findings, valve = [], loop.valve
    cycles = f"the loop {loop.cycle_in_words()}" if loop.oscillates else ""
    if valve and valve.stiction.value >= HARMFUL_BAND * np.ptp(loop.window.op):
        size, slips = valve.stiction, valve.slip_jump is not None and valve.slip_jump.low > 0
        message = (
            f"The valve {'sticks and then jumps' if slips else 'sticks or has backlash'}: u must "
            f"turn back by {size.value:.2g} ({size.low:.2g} to {size.high:.2g}) before it follows"
            f"{cycles and ', and ' + cycles}. Confirm it with small steps in manual, and have the "
            "valve serviced: retuning will not cure it."
        )
        denies = Denies.USE if cycles else Denies.TRUST
        findings.append(Finding(Code.VALVE_STICTION, message, denies, "degraded", "valve"))
    elif loop.valve_is_suspect:
        message = (
            "The valve may stick, but the data fall short of proof. Test it with small steps in "
            "manual, or step the setpoint up and down a few times."
        )
        findings.append(Finding(Code.VALVE_SUSPECT, message))
    if cycles and loop.is_coarse:
        message = (
            f"{cycles.capitalize()}, between a few readings {loop.resolution:.2g} apart. Give the "
            "measurement more resolution, or turn off its compression, before you look further."
        )
        findings.append(
            Finding(Code.COARSE_QUANTISATION, message, status="degraded", verdict="sensor")
        )
    if cycles:
        message = (
            f"{cycles.capitalize()}. Put it in manual for a few periods: if the cycle goes on, "
            "look upstream. Or step the setpoint up and down, which shows tuning and valve."
        )
        findings.append(Finding(Code.OSCILLATION, message, status="degraded"))
    return findings


def _at_a_standstill(window: Stretch) -> Finding | None:
    if window.setpoint_moves or spread(window.op) or spread(window.y):
        return None
    message = "Nothing moves, neither u nor y. The unit may be stopped, or its source stale."
    return Finding(Code.NO_EXCITATION, message, verdict="unknown")


def _too_few(count: int) -> Finding:
    message = (
        f"{count} samples of u and y in automatic are too few to judge the loop: it takes "
        f"{FEWEST_SAMPLES} in a row."
    )
    return Finding(Code.TOO_FEW_SAMPLES, message, verdict="unknown")
