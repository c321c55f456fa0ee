"""Bringing a loop's findings up to date: its faults, then its process model, then its verdict."""

from loopid.faults.survey import surveyed
from loopid.performance.assess import assess
from loopid.process import findings
from loopid.reports.process import Findings
from loopid.timeline.timeline import Timeline


def review_process(timeline: Timeline, known: Findings, *, thorough: bool) -> Findings:
    """Unless `thorough`, a little unsurprising news causes no refit."""
    new = findings.review(timeline, surveyed(timeline, known, thorough=False), thorough=thorough)
    if new.fitted_up_to == known.fitted_up_to or new.performance.as_of != timeline.snapshot.settled:
        return new
    # A verdict on these very samples is older than the fit, and so is to be made again.
    return new.model_copy(
        update={"performance": new.performance.model_copy(update={"as_of": None})}
    )


def review_performance(timeline: Timeline, known: Findings, *, thorough: bool) -> Findings:
    """Review the process model first. Unless `thorough`, a few new samples cause no work."""
    now, old = timeline.snapshot.settled, known.performance
    known = surveyed(timeline, known, thorough=thorough)
    if old.reasons and old.as_of == known.faults.as_of:
        return known
    if known.faults.as_of != now:  # They were surveyed for another report, and samples have come.
        known = surveyed(timeline, known, thorough=True)
    known = findings.requoted(known)
    return known.model_copy(update={"performance": assess(timeline, known)})
