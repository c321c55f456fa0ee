"""From a loop's history to its process model and the verdict on it.

1. Take the history since the plant last changed, or the range that the user chose.
2. Leave out shutdowns, the jump of a re-ranging, and excursions that the other data contradict.
3. Fit it at the plant's pace, and collect the doubts (`attempt`).
4. If the plant changed within those data, start again from the change.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopid.process.attempt import Attempt, Source, attempt
from loopid.process.data.ranges import Upsets, ranges_of, upsets
from loopid.process.describe import describe
from loopid.process.verdict.change import CERTAIN, LARGE, Change, find_change
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.reports.process import ProcessReport
from loopid.signals.stretch import Range, Stretch, within
from loopid.specs.loop import ProcessKind
from loopid.specs.selection import Selection
from loopid.transfer.comparison import differ

# Changes followed in one refit, which bounds its cost. The next refit follows more.
MOST_CHANGES = 3


@dataclass(frozen=True)
class Identified:
    """`row` is the number of samples that were averaged into each row of the fit."""

    report: ProcessReport
    changes: list[Change]
    row: int
    tested_valve: tuple[float, Finding] | None  # As in `Findings`.


def identify(source: Source, changed_at: float | None) -> Identified:
    """Fit the history since the plant's last change, which may be a new one."""
    changes: list[Change] = []
    with np.errstate(all="ignore"):
        found = _fit(source, changed_at, Selection())
        # Where the data cannot identify the plant, they cannot show it changing either.
        while found.case and found.shows_the_plant and len(changes) < MOST_CHANGES:
            if (change := find_change(found.case.model)) is None:
                break
            since = _fit(source, change.t, Selection())
            if not since.shows_the_plant or (change.is_gradual and not since.usable):
                break
            index = source.timeline.snapshot.spec.inputs.index(found.case.inputs[change.index])
            changes.append(replace(change, index=index))
            found, changed_at = since, change.t
        row = found.case.model.data.samples_per_row if found.case else 1
        return Identified(
            describe(source.timeline.snapshot, found, changed_at),
            changes,
            row,
            _tested_valve(found),
        )


def identify_selected(
    source: Source, changed_at: float | None, selection: Selection
) -> ProcessReport:
    """Fit what the user chose, as one plant."""
    with np.errstate(all="ignore"):
        return describe(source.timeline.snapshot, _fit(source, changed_at, selection), changed_at)


def _tested_valve(found: Attempt) -> tuple[float, Finding] | None:
    """In automatic it is for the survey to say whether a valve sticks."""
    if not (found.case and found.case.model.valve) or found.case.feedback.drives_the_test:
        return None
    end = float(found.case.model.data.stretches[-1].t[-1])
    return next(((end, one) for one in found.doubts if one.code == Code.VALVE_STICTION), None)


def _fit(source: Source, changed_at: float | None, selection: Selection) -> Attempt:
    spec = source.timeline.snapshot.spec
    if not ((model := spec.model).is_dynamic and model.has_inputs):
        message = f"A loop of the kind {model.kind} has no process model: read its θ instead."
        return Attempt(None, [Finding(Code.NO_PROCESS, message, Denies.USE)])
    kind = selection.kind or spec.process.kind
    if selection.has_range:
        start = -math.inf if selection.start is None else selection.start
        end = math.inf if selection.end is None else selection.end
        whole = Stretch.joined(history) if (history := source.timeline.history) else None
        said_down = ranges_of(whole, whole.auto < 0) if whole else []
        return attempt(source, start, end, [*selection.exclude, *said_down], kind)
    start = -math.inf if changed_at is None else changed_at
    found = upsets(within(source.timeline.history, start, math.inf, selection.exclude))
    best = _around_upsets(source, start, selection.exclude, found, kind)
    # A load that came with one move would look just like a change of the plant.
    return best if changed_at is None else best.distrusting(Code.SINGLE_MOVE)


def _around_upsets(
    source: Source, start: float, exclude: list[Range], found: Upsets, kind: ProcessKind | None
) -> Attempt:
    """An excursion is fitted only if it adds to the rest of the data, and agrees with them."""
    exclude = [*exclude, *found.shutdowns, *found.re_rangings]
    best = attempt(source, start, math.inf, [*exclude, *found.excursions], kind)
    left_out = found.excursions
    if left_out and not best.trusted:
        whole = attempt(source, start, math.inf, exclude, kind)
        if whole.usable and not (best.usable and _contradict(best, whole)):
            best, left_out = whole, []
    if found.shutdowns:
        message = (
            f"A time for which the unit was down is left out: {_times(found.shutdowns)}. If it "
            "was a test, choose its time range."
        )
        best = best.noting(Code.SHUTDOWN, message)
    if left_out:
        message = (
            f"The input went far outside its working range, and that is left out: "
            f"{_times(left_out)}. If it was a test, choose its time range."
        )
        best = best.noting(Code.INPUT_EXCURSION, message)
    return best


def _contradict(one: Attempt, other: Attempt) -> bool:
    assert one.case
    assert other.case
    if one.case.inputs[0] != other.case.inputs[0]:
        return True
    return differ(one.case.model.in_units[0], other.case.model.in_units[0], LARGE, CERTAIN / 2)


def _times(ranges: list[Range]) -> str:
    start, end = ranges[-1]
    earlier = f", and {len(ranges) - 1} earlier" if len(ranges) > 1 else ""
    return f"t = {start:.10g} to {end:.10g}{earlier}"
