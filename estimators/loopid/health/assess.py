"""From evidence to a status and its reasons."""

import numpy as np

from loopid.arrays import Complexes
from loopid.engine.snapshot import Snapshot
from loopid.faults.timing import timing
from loopid.health import gain
from loopid.health.correlation import independence, whiteness
from loopid.health.evidence import excitation, gather, is_remembered
from loopid.recursive.consistency import consistency, doubt
from loopid.reports.codes import Code
from loopid.reports.finding import Finding
from loopid.reports.health import Counts, Fit, HealthReport, Status
from loopid.reports.process import Findings
from loopid.timeline.timeline import Timeline

# Samples per parameter before a fit means anything. With fewer, it mostly fits the noise.
WARM_UP = 8
# A static model needs fewer, as each of its samples stands alone.
WARM_UP_STATIC = 2
# Simulation fits, in percent. Under this, the error is over 40 % of the output's variation, and
# the model is degraded...
GOOD_FIT = 60.0
# ...and under this it explains only about half of the variance, and is poor.
POOR_FIT = 30.0
# That does not hold for a regression with a slope of this many standard errors.
CLEAR_SLOPE = 5.0
# With thousands of samples a trifling correlation is significant, so it must also be this large,
# at which it accounts for 4 % of the residuals' variance.
LEAST_CORRELATION = 0.2
# A pole is unstable beyond this radius. Rounding or noise can put an integrator's a little outside
# the unit circle.
UNSTABLE_RADIUS = 1.002
# With fits above these two, the data are free of noise. The residuals are then rounding error,
# whose correlations mean nothing.
EXACT_ONE_STEP_FIT = 99.99
EXACT_SIMULATION_FIT = 99.9


def assess(timeline: Timeline, known: Findings) -> HealthReport:
    """The health of a loop: its timing, the faults that are known, and how its model fits."""
    snapshot, row, cycle = timeline.snapshot, timeline.snapshot.row, known.faults.oscillation
    counts = Counts(
        updates=row["estimator"]["updates"],
        gaps=row["clock"]["gaps"],
        spikes=row["screen"]["spikes"],
        crowded=row["clock"]["crowded"],
        strays=row["clock_leap"]["strays"],
    )
    report = HealthReport(
        status="good",
        reasons=[],
        samples=snapshot.samples,
        as_of=snapshot.as_of,
        counts=counts,
        faults_as_of=known.faults.as_of,
        oscillation_period=cycle.period if cycle and known.faults.get(Code.OSCILLATION) else None,
    )
    findings = timing(snapshot) + gain.surprises(snapshot) + known.of_the_signals
    kind = snapshot.spec.model
    evidence, own = gather(timeline), consistency(row)
    needed = (WARM_UP if kind.is_dynamic else WARM_UP_STATIC) * max(
        len(snapshot.recursive.theta), 1
    )
    # Without past outputs, each prediction is a simulation, and history may hold few of the y's.
    count = evidence.count if kind.has_past_outputs else max(own.judged, counts.updates)
    if count < needed:
        message = f"{count} usable samples so far: send at least {needed}."
        findings.append(Finding(Code.TOO_FEW_SAMPLES, message, status="warming_up"))
        return _conclude(report, findings)

    if reason := doubt(row, own):
        findings.append(Finding(Code(reason.code), reason.message, status="degraded"))
    linear = snapshot.predictor.linear
    poles = linear.poles() if linear else np.empty(0, complex)
    one_step = own.fit if own.judged else evidence.fit.one_step
    has_evidence = evidence.count >= needed
    is_simulated = kind.has_past_outputs or (kind.is_dynamic and has_evidence)
    fit = Fit(one_step=one_step, simulation=evidence.fit.simulation if is_simulated else one_step)
    stretches = evidence.stretches if kind.is_dynamic else snapshot.history
    fields = {
        "judged_samples": evidence.count if is_simulated else own.judged or evidence.count,
        "fit": fit,
        "excitation": excitation(stretches, snapshot.spec.inputs) if stretches else None,
        "stable": linear and bool((np.abs(poles) < 1).all()),
    }
    if has_evidence and is_remembered(snapshot):
        fields["whiteness"] = whiteness(evidence.errors, evidence.count)
        fields["input_correlation"] = independence(evidence.errors, evidence.inputs, evidence.count)
    report = report.model_copy(update=fields)
    if not kind.has_inputs:
        report = report.model_copy(update={"input_correlation": None, "excitation": None})
        return _conclude(report, findings + _colour(report, "degraded") + _poles(poles))
    if unexcited := _unexcited(report):
        return _conclude(report, findings + unexcited)
    findings += _misfit(
        report, evidence.fit, not kind.is_dynamic and _has_clear_slope(snapshot)
    ) + _poles(poles)
    if has_evidence and (fit.simulation or 0) >= POOR_FIT:
        with np.errstate(all="ignore"):
            findings += gain.doubts(snapshot, evidence)
    return _conclude(report, findings)


def _conclude(report: HealthReport, findings: list[Finding]) -> HealthReport:
    """Give the report its reasons, worst first, and the status of the worst."""
    ranks = ["poor", "warming_up", "degraded", "good"]
    findings = sorted(findings, key=lambda found: ranks.index(found.status))
    status = findings[0].status if findings else "good"
    return report.model_copy(update={"status": status, "reasons": [f.reason for f in findings]})


def _unexcited(report: HealthReport) -> list[Finding]:
    ranges = report.excitation.input_range if report.excitation else {}
    still = [name for name, size in ranges.items() if size == 0]
    message = f"The input {', '.join(still)} has not moved: step it, or step the setpoint."
    return [Finding(Code.NO_EXCITATION, message, status="poor")] if still else []


def _has_clear_slope(snapshot: Snapshot) -> bool:
    found = snapshot.recursive
    is_slope = np.array(found.theta_map.names) != "offset"
    return bool((np.abs(found.theta) > CLEAR_SLOPE * snapshot.std)[is_slope].any())


def _misfit(report: HealthReport, present: Fit, is_related: bool) -> list[Finding]:
    """`present` is the fit of the present θ. A regression that `is_related` is merely noisy."""
    found, fit = [], report.fit.simulation
    if fit is None or fit < GOOD_FIT:
        share = "none" if fit is None or fit <= 0 else f"only {fit:.0f} %"
        message = (
            f"Simulated from the input alone, the model follows {share} of the output: "
            "make larger moves, and check that the tags belong together."
        )
        status: Status = "degraded" if is_related or (fit or 0) >= POOR_FIT else "poor"
        found.append(Finding(Code.POOR_FIT, message, status=status))
    exact = (present.one_step or 0) > EXACT_ONE_STEP_FIT and (
        present.simulation or 0
    ) > EXACT_SIMULATION_FIT
    found += [] if exact else _colour(report, "good")
    input_test = report.input_correlation
    if (
        input_test
        and not input_test.passed
        and input_test.largest > LEAST_CORRELATION
        and not exact
    ):
        message = (
            "The residuals follow past inputs, so the model misses part of the response: "
            "check the delay and the orders, or leave them to be chosen from the data."
        )
        found.append(Finding(Code.RESIDUALS_FOLLOW_INPUT, message, status="degraded"))
    return found


def _colour(report: HealthReport, status: Status) -> list[Finding]:
    """The finding that the residuals are coloured, which is to say not white, if they are."""
    white = report.whiteness
    if not white or white.passed or white.largest <= LEAST_CORRELATION:
        return []
    message = (
        "The residuals are not white, so the standard errors of θ are too small: "
        "rely on the intervals of the process model, or raise the orders."
    )
    return [Finding(Code.RESIDUALS_NOT_WHITE, message, status=status)]


def _poles(poles: Complexes) -> list[Finding]:
    if not len(poles):
        return []
    slowest = poles[np.argmax(np.abs(poles))]
    if abs(slowest) > UNSTABLE_RADIUS:
        message = (
            f"The model is unstable, with a pole of size {abs(slowest):.3f}. Unless the plant "
            "runs away in manual, do not use it: step the setpoint for better data."
        )
        return [Finding(Code.UNSTABLE, message, status="poor")]
    if slowest.imag == 0 and slowest.real < 0:
        message = (
            f"The slowest pole is {slowest.real:.2f}, and a negative pole has no time constant: "
            "sample faster, or check that the data do not alternate between two sources."
        )
        return [Finding(Code.NEGATIVE_POLE, message, status="degraded")]
    return []
