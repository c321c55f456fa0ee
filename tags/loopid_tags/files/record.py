"""One loop's samples, from the events of its tags."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from loopid.arrays import Floats, Mask
from loopid.errors import InputError
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.process import ProcessReport
from loopid.specs.base import MAX_REGRESSORS
from loopid.specs.loop import LoopSpec, TimeBasis
from loopid.specs.selection import Selection
from loopid_tags.aligner import TOLERANCE, Aligner
from loopid_tags.files import uneven
from loopid_tags.files.clock import Clock
from loopid_tags.mapping import LoopTags, Plant, TagRule
from loopid_tags.notices import span
from loopid_tags.series import Series

# Times are regular if this share of their steps are the usual one; the rest are gaps.
REGULAR = 0.9
# Among irregular events the short steps show the scan period, but the shortest may be a fluke.
SCAN_QUANTILE = 0.1
# A regular measurement that is silent for this many samples has an outage, not a steady value.
OUTAGE = 10
# A model is not usable if more than this share of its measurements had to be made up. Holding
# is allowed less, since it delays y: by a third of a sample on average at this share.
MOST_HELD, MOST_INTERPOLATED = 0.25, 0.5
# More slots than this for each event mean a wrong sample time, and would fill the memory.
SLOTS_PER_EVENT = 1000
# This many slots fit in memory, however few the events.
HARMLESS_SLOTS = 1e6
# Seconds. Irregular events that seem to need a shorter sample time have faulty times.
SHORTEST_STEP = 1e-3
# A measured step within this share of a round figure is that figure, blurred by jitter.
ROUNDING = 0.01
# A gap hides the time of a move if it is over this many slots, which rows that come at random
# seldom are, and over this share of the response time. A dead time shows if it is over so many.
LONG_GAP, GAP_SHARE, SEEN_DELAY = 8, 0.25, 2
WHOLE = Selection()


@dataclass(frozen=True)
class Record:
    """`timed` is false if the file has no times. `filled` marks each y that was made up.

    Uneven readings have, at each slot, the time between the last two rows in `gaps`, and that
    between the rows around it, unless they keep a pace, in `odd_gaps`.
    `clock` is the measurement's time column, and `origin` the time of its first row.
    """

    spec: LoopSpec
    t: Floats
    u: list[Floats]
    y: Floats
    sp: Floats | None = None
    auto: Floats | None = None
    timed: bool = True
    filled: Mask | None = None
    gaps: Floats | None = None
    odd_gaps: Floats | None = None
    interpolated: bool = False
    clock: Clock | None = None
    origin: float = 0.0
    running: Floats | None = None

    def fields(self, part: slice = slice(None)) -> dict[str, Any]:
        """Keyword arguments for `Loop.update` or `Stream.send`."""
        u = {name: column[part] for name, column in zip(self.spec.inputs, self.u, strict=True)}
        sp, auto = (None if signal is None else signal[part] for signal in (self.sp, self.auto))
        fields = {"t": self.t[part], "u": u, "y": self.y[part], "sp": sp, "auto": auto}
        return fields if self.running is None else {**fields, "running": self.running[part]}

    @property
    def yields_to_a_sample_time(self) -> bool:
        """Whether its rows have no times, or only guessed ones, so a sample time places them."""
        if self.spec.sample_time:
            return False
        return self.clock is None or self.clock.is_guess

    def within(self, chosen: Selection) -> Mask:
        kept = self.t >= (-np.inf if chosen.start is None else chosen.start)
        kept &= self.t <= (np.inf if chosen.end is None else chosen.end)
        for start, end in chosen.exclude:
            kept &= (self.t < start) | (self.t > end)
        return kept

    def compression(self, chosen: Selection = WHOLE) -> Reason | None:
        """What the file shows against any model of these times, and the samples alone may not."""
        if self.filled is None or not (kept := self.within(chosen) & np.isfinite(self.y)).any():
            return None
        share = self.filled[kept].mean()
        if share <= (MOST_INTERPOLATED if self.interpolated else MOST_HELD):
            return None
        message = (
            f"The file has no measurement for {100 * share:.0f} % of the samples, the mark "
            "of historian compression, which distorts lags and dead time: export raw values, or "
            "turn compression off for a test."
        )
        return Reason(code=Code.INTERPOLATED_DATA, message=message)

    def judge(self, process: ProcessReport, chosen: Selection = WHOLE) -> ProcessReport:
        """The report of a loop that was fed this record, with the record's own doubt."""
        if doubt := self.compression(chosen) or self._sparse_rows(process, chosen):
            usable = False
        elif doubt := self._unseen_moves(process, chosen):
            # With no dead time left, the output may have been answering before the move was seen.
            delay = process.dead_time.value if process.dead_time else 0.0
            usable = process.usable and delay > SEEN_DELAY * (self.spec.sample_time or 1.0)
        else:
            return process
        others = [reason for reason in process.reasons if reason.code != doubt.code]
        inputs = {
            name: one.model_copy(update={"grade": "rough"}) if one.grade == "trusted" else one
            for name, one in process.inputs.items()
        }
        grade = next((one.grade for one in inputs.values()), None)
        grades = {"trusted": False, "usable": usable, "grade": grade, "inputs": inputs}
        return process.model_copy(update={**grades, "reasons": [doubt, *others]})

    def _sparse_rows(self, process: ProcessReport, chosen: Selection) -> Reason | None:
        """Compression may leave no mark on the values, but harms only if rows are far apart."""
        if self.odd_gaps is None or not (kept := self.within(chosen)).any():
            return None
        longest = GAP_SHARE * _response(process)
        if not process.usable or str(process.kind).startswith("ipdt"):  # it has no response time
            longest = max(longest, LONG_GAP * np.ptp(self.t) / np.isfinite(self.y).sum() / 2)
        if (share := np.mean(self.odd_gaps[kept] > longest)) <= MOST_HELD:
            return None
        message = (
            f"For {100 * share:.0f} % of the time the rows are uneven and over {span(longest)} "
            "apart, as under historian compression, which distorts lags and dead time: export raw "
            "values, or log more often."
        )
        return Reason(code=Code.INTERPOLATED_DATA, message=message)

    def _unseen_moves(self, process: ProcessReport, chosen: Selection) -> Reason | None:
        """A move is dated by the first row that shows it, and may have come at any time before."""
        if self.gaps is None or process.dead_time is None:
            return None
        moves = np.nan_to_num(abs(np.diff(self.u[0], prepend=np.nan))) * self.within(chosen)
        gap = float(moves @ self.gaps / (moves.sum() or 1.0))
        if gap <= max(LONG_GAP * (self.spec.sample_time or 1.0), GAP_SHARE * _response(process)):
            return None
        message = (
            f"The input moved between rows that are about {span(gap)} apart, so the dead time may "
            "be longer by up to that: log at the quick rate from before the first move."
        )
        return Reason(code=Code.SAMPLING_TOO_SLOW, message=message)


def _response(process: ProcessReport) -> float:
    return (process.dead_time.value if process.dead_time else 0.0) + sum(process.time_constants)


def regular_step(t: Floats) -> float | None:
    steps = np.diff(t)
    if not len(steps):
        return None
    step = float(np.median(steps))
    return step if np.mean(abs(steps - step) <= TOLERANCE * step) >= REGULAR else None


def is_uneven_log(loop: LoopTags, events: list[Series], plant: Plant | None) -> bool:
    """Whether the events are readings at uneven times. A rule for what lies between says not."""
    by_tag = {series.tag: series for series in events}
    y, *inputs = (by_tag[tag] for tag in loop.needed)
    if y.interpolate or (plant and plant.rule_for(y.tag).between):
        return False
    is_even = regular_step(y.t) and not uneven.changes_pace(y.t)
    return not is_even and uneven.are_readings(y, inputs)


def slot_step(loop: LoopTags, events: list[Series], *, is_uneven: bool) -> float:
    """The seconds between slots that suit these events."""
    by_tag = {series.tag: series for series in events}
    t, needed = by_tag[loop.y].t, [by_tag[tag] for tag in loop.needed]
    return _rounded(uneven.quickest_pace(t) if is_uneven else regular_step(t) or _scan(needed))


def with_step(spec: LoopSpec, step: float) -> LoopSpec:
    """The spec with a sample time that was measured from a file, and so may be out of range."""
    try:
        return spec.model_copy(update={"sample_time": LoopSpec(sample_time=step).sample_time})
    except ValidationError:
        cause = f"the times suggest a sample every {step:g} s, which no loop can have"
        advice = "look for a stray date such as 1970-01-01, or give the sample time"
        raise InputError("--sample-time", f"{cause}: {advice}") from None


def with_basis(spec: LoopSpec, basis: TimeBasis | None) -> LoopSpec:
    """The spec with a label that says how little is known of the time, for reports to repeat."""
    if basis is None:
        return spec
    units = dict([("t", basis.value), *spec.labels.units.items()][: MAX_REGRESSORS + 1])
    return spec.model_copy(update={"labels": spec.labels.model_copy(update={"units": units})})


def check_samples(count: int, max_samples: int | None) -> None:
    if max_samples is not None and count > max_samples:
        advice = "give a longer sample time, or use `loopid replay`"
        raise InputError("file", f"makes over {max_samples} samples: {advice}")


def align(
    loop: LoopTags,
    events: list[Series],
    plant: Plant | None,
    spec: LoopSpec,
    max_samples: int | None = None,
    *,
    is_uneven: bool = False,
) -> Record:
    """Put events on slots that start at the first measurement, a sample time of the spec apart."""
    by_tag = {series.tag: series for series in events}
    y = by_tag[loop.y]
    y_step, step = None if is_uneven else regular_step(y.t), spec.sample_time or 1.0
    count = sum(len(series.t) for series in events)
    times = np.sort(np.concatenate([series.t for series in events]))
    is_faulty = step < SHORTEST_STEP and not regular_step(y.t)
    if is_faulty or (times[-1] - times[0]) / step > max(SLOTS_PER_EVENT * count, HARMLESS_SLOTS):
        cause = f"{count} values span {times[-1] - times[0]:g} s, too long for steps of {step:g} s"
        raise InputError("--sample-time", f"{cause}: check the times, or give a longer one")
    rules = {tag: plant.rule_for(tag) if plant else TagRule() for tag in by_tag}
    lines = y.interpolate if rules[y.tag].between is None else rules[y.tag].between != "hold"
    if y_step and rules[y.tag].max_age is None:
        rules[y.tag] = rules[y.tag].model_copy(update={"max_age": OUTAGE * max(y_step, step)})
    # A plant file's least sample time is for live sources. A PLC's trace may be faster.
    paced = loop.model_copy(update={"sample_time": step})
    aligner = Aligner(Plant(loops=[paced], tags=rules), origin=float(y.t[0]))
    # A reading belongs to the nearest slot, where an event belongs to the next.
    early = (0.5 - TOLERANCE) * step * is_uneven
    aligner.add([own if own is y else own._replace(t=own.t - early) for own in events])
    blocks, made = [], 0
    for block in aligner.drain(final=True):
        blocks.append(block.fields)
        made += len(block.fields["t"])
        check_samples(made, max_samples)
    if not blocks:
        raise InputError("--u", f"{', '.join(loop.needed)} have no period in common")
    whole = {key: np.concatenate([b[key] for b in blocks]) for key in blocks[0] if key != "u"}
    u = [np.concatenate([block["u"][name] for block in blocks]) for name in loop.inputs]
    t, sp, auto = whole["t"], whole.get("sp"), whole.get("auto")
    record = Record(spec, t, u, whole["y"], sp, auto, running=whole.get("running"))
    rows = uneven.nearest_rows(y.t, t)
    unmeasured = abs(y.t[rows] - t) > step / 2
    if not is_uneven:
        return replace(record, filled=unmeasured, interpolated=lines)
    last = np.searchsorted(y.t, t + step / 2, "right") - 1
    is_away = uneven.outages(y.t)[last] & unmeasured
    return replace(
        record,
        u=[np.where(is_away, np.nan, column) for column in u],
        y=np.where(unmeasured, np.nan, y.value[rows]),
        gaps=np.diff(y.t, prepend=y.t[0])[last],
        odd_gaps=uneven.odd_gaps(y.t)[last],
    )


def _scan(events: list[Series]) -> float:
    steps = [np.diff(series.t) for series in events if len(series.t) > 1]
    if not steps:
        raise InputError("--sample-time", "is needed, since each tag has a single time")
    return float(min(np.quantile(tag_steps, SCAN_QUANTILE, method="lower") for tag_steps in steps))


def _rounded(step: float) -> float:
    """The round figure that a measured step stands for."""
    rough = float(f"{step:.2g}")
    return rough if abs(rough - step) < ROUNDING * step and step % 1 else float(f"{step:.6g}")
