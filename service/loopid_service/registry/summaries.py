"""What a loop's line in the list takes from its findings."""

import contextlib

from loopid.engine.codec import FINDINGS, read_findings
from loopid.errors import StateError
from loopid.process.findings import report
from loopid.reports.process import Findings
from loopid.reports.service import LoopSummary
from loopid_service.registry.groups import LoopEntry

# The fields of a performance report that a summary has under the same names.
MAIN_INDICES = (
    "manual_share",
    "saturated_share",
    "mean_absolute_error",
    "travel_per_hour",
    "reversals_per_hour",
    "harris_index",
)


def note_unsaved_findings(loop_entry: LoopEntry) -> None:
    """For findings that came by an import or from the journal, and not from a review."""
    if stored := loop_entry.unsaved.get(FINDINGS):
        with contextlib.suppress(StateError):  # those who read the findings are told
            loop_entry.summary = summary_with(loop_entry, read_findings(stored))


def forget_health(loop_entry: LoopEntry) -> None:
    """Have the next review judge the loop's health, although it has had no new samples."""
    if loop_entry.summary:
        loop_entry.summary = loop_entry.summary.model_copy(update={"samples": 0})


def summary_with(loop_entry: LoopEntry, found: Findings) -> LoopSummary:
    process, performance = report(found), found.performance
    # A first input that is idle or untested has a form only so that the report has one.
    acts = process.kind and process.grade not in ("none", "unknown")
    fields = {
        "trusted": process.trusted,
        "usable": process.usable,
        "doubt": None if process.trusted else next(iter(process.reasons), None),
        "kind": process.kind,
        "gain": process.gain.value if process.gain and process.grade != "unknown" else None,
        "lag": sum(process.time_constants) if acts else None,
        "dead_time": process.dead_time.value if process.dead_time and acts else None,
        "process_as_of": found.fitted_up_to,
        "changed_at": process.changed_at,
        "baseline": process.baseline,
        "verdict": performance.verdict,
        "finding": next(iter(performance.reasons), None),
        "priority": performance.priority,
        **{index: getattr(performance, index) for index in MAIN_INDICES},
        "oscillation_period": performance.oscillation and performance.oscillation.period,
        "stiction": performance.valve and performance.valve.stiction.value,
        "performance_as_of": performance.as_of,
    }
    return (loop_entry.summary or LoopSummary(id=loop_entry.id)).model_copy(update=fields)
