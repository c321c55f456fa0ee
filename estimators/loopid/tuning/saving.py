"""Making a saved fit: its settings, and as many of its samples as there is room for."""

import math

from pydantic import ValidationError

from loopid.engine import saved_fits
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError, NoModelError, first_mistake
from loopid.process.response import estimate_for, holding
from loopid.reports.fits import SavedFit
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import ProcessReport
from loopid.signals.stretch import Stretch, within
from loopid.specs.fits import FitRequest
from loopid.specs.selection import Selection
from loopid.specs.tuning import completed
from loopid.tuning.advice import tune


def to_save(
    snapshot: Snapshot,
    name: str,
    request: FitRequest,
    process: ProcessReport,
    performance: PerformanceReport,
    source: SavedFit | None,
) -> saved_fits.ToSave:
    """`snapshot` and `process` are those of the request's choice, which may be the fit `source`."""
    estimate_for(process, None)
    selection = source.selection if source else request.selection
    stretches = snapshot.history if source else _kept(snapshot, process, selection)
    if source and request.tuning is None:
        tuning, settings = source.tuning, source.settings
    else:
        try:
            tuning = completed(request.tuning, snapshot.spec, source.tuning if source else None)
            settings = tune(process, tuning, performance, snapshot, selection)
        except (NoModelError, ValidationError) as error:
            if request.tuning is None:
                tuning = settings = None
            elif isinstance(error, ValidationError):
                raise InputError("tuning", first_mistake(error.errors()).message) from None
            else:
                raise
    record = SavedFit(
        name=name,
        note=request.note,
        selection=selection,
        process=process.model_copy(update={"baseline": None}),
        tuning=tuning,
        settings=settings,
        samples=sum(map(len, stretches)),
        start=stretches[0].t[0],
        end=stretches[-1].t[-1],
        sample_time=stretches[0].step,
    ).model_dump_json()
    if len(record.encode()) > saved_fits.MOST_RECORD_BYTES:
        raise InputError("start", "the fit has too many stretches to keep: choose a shorter range")
    # It is read back, so that the caller is told what a later read will give.
    return saved_fits.ToSave(
        SavedFit.model_validate_json(record), saved_fits.write_samples(stretches)
    )


def _kept(snapshot: Snapshot, process: ProcessReport, selection: Selection) -> list[Stretch]:
    """The chosen samples; if they are too many, the fitted ones; and if need be, their means."""
    first = selection.start if selection.has_range else process.changed_at
    # The history has the times of slots, which may be a little later than those of their samples.
    latest = (process.as_of or 0.0) + (process.sample_time or 1.0) / 2
    span = -math.inf if first is None else first, latest if selection.end is None else selection.end
    kept = within(holding(snapshot, process), *span, selection.exclude)
    room = saved_fits.most_samples(len(process.inputs))
    if sum(map(len, kept)) > room:
        kept = [one for span in process.stretches for one in within(kept, span.start, span.end)]
    size = -(-sum(map(len, kept)) // room)
    if not (kept := [one.averaged(size) for one in kept if len(one) >= size]):
        raise NoModelError("The samples that the process model was fitted on are no longer kept.")
    return kept
