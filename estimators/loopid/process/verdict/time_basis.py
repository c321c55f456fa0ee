"""Doubts about the times: those that were assumed, and stamps that are too coarse."""

from loopid.engine.snapshot import Snapshot
from loopid.faults.timing import thinned
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.specs.loop import LoopSpec, TimeBasis


def time_doubts(spec: LoopSpec, sample_time: float | None) -> list[Finding]:
    basis = spec.labels.units.get("t")
    if basis == TimeBasis.SAMPLES:
        message = (
            "The data have no times, so each sample counts as 1 s: lags, dead time and the times "
            "of any settings are in samples. Give --sample-time to have them in seconds."
        )
        return [Finding(Code.SAMPLE_TIME_ASSUMED, message, Denies.NOTHING)]
    if basis not in (TimeBasis.ASSUMED_UNIT, TimeBasis.DOUBTFUL_UNIT) or sample_time is None:
        return []
    message = (
        f"The times state no unit, and were read as a sample every {sample_time:.3g} s. If that is "
        "wrong, so is every time here, by the same factor. Give --time-unit, such as s or ms."
    )
    denies = Denies.TRUST if basis == TimeBasis.DOUBTFUL_UNIT else Denies.NOTHING
    return [Finding(Code.TIME_UNIT_ASSUMED, message, denies)]


def shared_stamps(snapshot: Snapshot, *, has_model: bool) -> list[Finding]:
    """The one sample that is kept of each stamp is taken for up to a stamp earlier than it was."""
    if not (found := thinned(snapshot, only_shared=True)):
        return []
    return [Finding(Code.DUPLICATE_TIMES, found.message, Denies.TRUST if has_model else Denies.USE)]
