"""What a loop's line in the list takes from its findings."""

import contextlib

from loopid.engine.codec import FINDINGS, read_findings
from loopid.errors import StateError
from loopid.process.findings import report
from loopid.reports.listing import review_fields
from loopid.reports.process import Findings
from loopid.reports.service import LoopSummary
from loopid_service.registry.groups import LoopEntry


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
    fields = review_fields(report(found), found.performance) | {"process_as_of": found.fitted_up_to}
    return (loop_entry.summary or LoopSummary(id=loop_entry.id)).model_copy(update=fields)
