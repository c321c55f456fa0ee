"""One loop's samples, made from its own tags and on its own clock."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats
from loopid_tags.mapping import LoopTags
from loopid_tags.notices import Say, span
from loopid_tags.series import Silence, as_flags
from loopid_tags.tag_clock import ADVICE, AGREEMENT, TagClock
from loopid_tags.timeline import LONGEST_ARREARS, REGULAR_EVENTS, Timeline

# An event this share of a sample after a slot counts as on it, which absorbs jitter.
TOLERANCE = 0.25
# The default wait for a late tag, in sample times.
WAIT_SAMPLES = 5
# Samples made at a time, which bounds the memory that a long span takes.
BLOCK = 65_536
# No value is held across a silence of all a loop's tags for longer than this many samples.
LONGEST_HOLD = 100_000
# Events up to this many samples apart have left none out between them.
NEIGHBOURS = 1.5
# The samples of silence that mean an outage, where nothing shows the sender to be alive: for a
# measurement that had been coming at every sample, and for one that is sent when it changes.
REGULAR_SILENCE = 5
IRREGULAR_SILENCE = 60
# The share of its recent events that must have come at every sample, which allows for a few lost.
REGULAR_SHARE = 0.9
# Repeats of a value among a tag's recent events that show it to be polled, and not sent on change.
POLLED_REPEATS = 3
# Seconds. A time before any event, that arithmetic can still be done with.
LONG_AGO = 1e300
# Deliveries in a row that come after their slots were made, before the tag counts as missing.
LATE_DELIVERIES = 3


class Evidence(NamedTuple):
    """What is known of the source. `Aligner.drain` explains the fields."""

    complete: float | None
    now: float | None
    silence: Silence
    final: bool
    outages: Sequence[tuple[float, float]]


@dataclass
class Progress:
    """What a loop remembers from one delivery to the next.

    Attributes:
        settled: The time up to which its tags' values have been taken as known.
        skipped: The time up to which no sample is made, for want of a trusted measurement.
        late: For each tag, its deliveries so far, and how many of the last came too late.
    """

    settled: float | None = None
    skipped: float | None = None
    late: dict[str, tuple[int, int]] = field(default_factory=dict)


class LoopSlots:
    """The loop's clock is that of its measurement. It is given no tags but its own."""

    def __init__(
        self, loop: LoopTags, max_wait: float | None, origin: float, progress: Progress, say: Say
    ) -> None:
        self.loop, self.progress, self._origin, self._say = loop, progress, origin, say
        self._step = loop.sample_time or 1.0
        self._wait = WAIT_SAMPLES * self._step if max_wait is None else max_wait
        self.lines: dict[str, Timeline] = {}
        self.distrusted: Mapping[str, str] = {}
        self._next: int | None = None
        self._made: float | None = None

    @property
    def lacking(self) -> list[str]:
        """The tags without which the loop cannot begin, and which have had no event."""
        return [t for t in self.loop.needed if t not in self.lines or self.lines[t].is_empty]

    @property
    def upcoming(self) -> float:
        """The time of the next slot; minus infinity before the loop has begun."""
        return -math.inf if self._next is None else float(self._time(self._next))

    def begin(self, after: float | None) -> None:
        """At the first slot that has all its values, and is later than `after`."""
        self._made = after
        start = max(self.lines[tag].first for tag in self.loop.needed)
        self._next = math.ceil((start - self._origin) / self._step - TOLERANCE)
        for time in (after, self.progress.skipped):
            if time is not None:
                self._next = max(self._next, self._slot_after(time))

    def samples(self, evidence: Evidence) -> Iterator[dict[str, Any]]:
        """The fields of the samples that can now be made, in blocks."""
        assert self._next is not None
        self.distrusted = self._off_the_clock()
        if self.loop.y in self.distrusted:
            # Its times would leave the loop's samples in the future, and shut out the true ones.
            self.progress.skipped = (self.lines[self.loop.y].clock.arrived or 0.0) + AGREEMENT
            self._next = self._slot_after(max(self.progress.skipped, self._made or -math.inf))
            return
        until = self._until(evidence)
        if math.isfinite(until):
            self.progress.settled = until
        while (first := self._next) <= (until - self._origin) / self._step:
            last = min(math.floor((until - self._origin) / self._step), first + BLOCK - 1)
            self._next = self._skip_silence(last + 1, until)
            t = self._time(np.arange(first, last + 1))
            if fields := self._fields(t[self._has_evidence(t, evidence)], evidence.silence):
                self._made = float(fields["t"][-1])
                yield fields

    def _time(self, slot: Any) -> Any:
        return self._origin + slot * self._step

    def _slot_after(self, time: float) -> int:
        return math.floor((time - self._origin) / self._step + TOLERANCE) + 1

    def _off_the_clock(self) -> dict[str, str]:
        """The tags whose times cannot be set beside the measurement's, each with the cause."""
        y, faults = self.lines[self.loop.y], {}
        # Two deliveries may differ in their delay, which shows once both are ahead of us.
        margin = max(AGREEMENT, self._step) + self._wait * (y.clock.lead > AGREEMENT)
        for tag, line in self.lines.items():
            if line is y or line.clock.arrived is None:
                continue
            if (ahead := line.clock.lead - max(y.clock.lead, 0)) > margin:
                faults[tag] = f"is stamped {span(ahead)} ahead of {y.tag!r}; {ADVICE}"
            elif _lead_over(y.clock, line.clock) > margin:
                faults[y.tag] = f"is stamped {span(y.clock.lead)} ahead of {tag!r}; {ADVICE}"
            elif not line.late_rows and self._late_deliveries(line) >= LATE_DELIVERIES:
                faults[tag] = (
                    f"keeps coming after its samples were made; raise max_wait, or {ADVICE}"
                )
        for tag, fault in faults.items():
            text = f"loop {self.loop.id!r}: tag {tag!r} counts as missing, since it {fault}"
            self._say(f"distrusted {tag}", text)
        return faults

    def _late_deliveries(self, line: Timeline) -> int:
        advances, late = self.progress.late.get(line.tag, (1, 0))
        if line.clock.advances > advances:
            behind = (self.progress.settled or -math.inf) - line.clock.stamp
            late = late + 1 if behind > self._step else 0
            self.progress.late[line.tag] = (line.clock.advances, late)
            if late:
                text = f"tag {line.tag!r} came {span(behind)} after its sample was made with the"
                self._say(f"late {line.tag}", f"{text} value before it; raise max_wait")
        return late

    def _until(self, evidence: Evidence) -> float:
        """The time up to which the loop's values are settled."""
        y, slack = self.lines[self.loop.y], TOLERANCE * self._step
        lines = [line for tag, line in self.lines.items() if tag not in self.distrusted]
        newest = max(line.latest for line in lines)
        if evidence.final:
            return newest + slack
        heard = y.latest if evidence.silence is Silence.UNKNOWN or y.clock.suspects else newest
        if (complete := evidence.complete) is not None:
            # Interpolation needs the next event, which may be late, so it is waited for too.
            awaited = (line.latest + slack for line in lines if line.interpolates)
            until = min(
                max(min(awaited, default=math.inf), complete - self._wait), complete - slack
            )
            # A historian that stores a value only at the next change has yet to tell this one.
            owed = min((line.latest + slack for line in lines if line.late_rows), default=math.inf)
            until = min(until, max(owed, complete - LONGEST_ARREARS))
            return until if evidence.silence is Silence.UNCHANGED else min(until, heard + slack)
        # The value that a measurement had at connection may be old, and then tells no time.
        tells_time = y.clock.advances > 1 or evidence.silence is Silence.UNKNOWN
        leader = y if tells_time else max(lines, key=lambda line: _reading(line, evidence))
        has_all = len(lines) == len(set(self.loop.tags))
        reached = min(line.latest for line in lines) + slack if has_all else -math.inf
        until = max(reached, _reading(leader, evidence) - self._wait)
        if evidence.silence is Silence.PROVISIONAL:
            if self._awaits_backlog(evidence.now):
                return -math.inf
            if math.isnan(y.last_value):  # the slot of a death is left for a backlog to fill
                heard -= self._step
        is_vouched = evidence.silence is Silence.UNCHANGED and leader.clock.is_live
        return until if is_vouched and not y.clock.suspects else min(until, heard + slack)

    def _awaits_backlog(self, now: float | None) -> bool:
        """A sender that comes back gives its present values first, and then what it had stored."""
        refilled = self.lines[self.loop.y].refilled_at
        return now is not None and refilled is not None and now - refilled < self._wait

    def _skip_silence(self, slot: int, until: float) -> int:
        """The next slot worth making, so that one wild time does not make years of samples."""
        time = self._time(slot)
        if until - time < BLOCK * self._step:
            return slot
        times = np.concatenate([line.events().t for line in self.lines.values()])
        if time - times[times <= time].max(initial=-math.inf) < LONGEST_HOLD * self._step:
            return slot
        following = times[times > time].min(initial=until)
        return max(slot, math.ceil((following - self._origin) / self._step - TOLERANCE))

    def _has_evidence(self, t: Floats, evidence: Evidence) -> NDArray[np.bool_]:
        """Which slots lie at a time when the source is known to have been alive."""
        y, step, outages = self.lines[self.loop.y], self._step, self._outages(evidence)
        is_vouched = evidence.silence is not Silence.UNKNOWN
        if outages:
            since = self._last_good(t[0])
            outages = [(start, end) for start, end in outages if end > since]
        if is_vouched and not outages:
            return np.ones(len(t), bool)
        _, times, values, _ = y.events()
        if is_vouched:  # a bad event may only mark the start of an outage
            times = times[np.isfinite(values)]
        # The measurement's events around each slot; the pads stand for those that there are not.
        padded = np.concatenate([[-LONG_AGO, -LONG_AGO / 2], times, [math.inf]])
        at = np.searchsorted(padded, t + TOLERANCE * step, "right") - 1
        last, following = padded[at], padded[at + 1]
        age, silence = t - last, following - last
        is_measured: NDArray[np.bool_] = age < (1 - TOLERANCE) * step
        if evidence.silence is Silence.UNCHANGED:  # a lone event is a value found on reconnecting
            is_measured &= last - padded[at - 1] <= NEIGHBOURS * step
            last = following = t  # and only the outage itself is in doubt, not the silence round it
        if is_measured.all():
            return is_measured
        in_outage = np.zeros(len(t), bool)
        for start, end in outages:
            in_outage |= (start < following) & (last < end)
        if is_vouched:
            is_held = np.ones(len(t), bool)
        elif y.max_age is not None:
            is_held = age <= y.max_age
        else:
            is_regular = _is_regular(times, step)[np.maximum(at - 2, 0)]
            is_held = silence <= np.where(is_regular, REGULAR_SILENCE, IRREGULAR_SILENCE) * step
        kept: NDArray[np.bool_] = (
            is_measured | (silence <= NEIGHBOURS * step) | (is_held & ~in_outage)
        )
        if (unexplained := ~kept & ~in_outage & (silence < LONG_AGO / 4)).any():
            text = f"{y.tag!r} was silent for {span(silence[unexplained].max())}, which is a gap"
            advice = "if it is sent only when it changes, give it a longer max_age"
            self._say(f"gap {y.tag}", f"loop {self.loop.id!r}: {text}; {advice}")
        return kept

    def _last_good(self, time: float) -> float:
        _, times, values, _ = self.lines[self.loop.y].events()
        return float(times[np.isfinite(values) & (times <= time)].max(initial=-math.inf))

    def _outages(self, evidence: Evidence) -> list[tuple[float, float]]:
        """On the loop's clock, with any time that it jumped over. History has its own evidence."""
        if evidence.complete is not None:
            return []
        clock = self.lines[self.loop.y].clock
        lead = clock.lead if clock.is_live or clock.is_steady else 0.0
        # Stamps that trail ours may be a slow clock's or a backlog's, so both are allowed for.
        outages = [(start + lead, end + max(lead, 0)) for start, end in evidence.outages]
        return [*outages, *filter(None, [clock.leap])]

    def _has_stopped(self, line: Timeline, t: Floats) -> NDArray[np.bool_]:
        """The slots at which a polled tag has fallen silent, while the measurement goes on."""
        _, times, values, _ = line.events()
        measured, slots = self.lines[self.loop.y].events().t, t + TOLERANCE * self._step
        at = np.searchsorted(times, slots, "right") - 1
        silence = measured[np.maximum(np.searchsorted(measured, slots, "right") - 1, 0)] - times[at]
        stopped: NDArray[np.bool_] = (at >= 0) & (silence > REGULAR_SILENCE * self._step)
        if not stopped.any() or not (stopped := stopped & _is_regular(times, self._step)[at]).any():
            return stopped
        repeats = np.cumsum(np.append(False, np.diff(values) == 0))
        is_polled = repeats[at] - repeats[np.maximum(at - REGULAR_EVENTS, 0)] >= POLLED_REPEATS
        is_polled |= bool(line.is_polled)
        text = f"loop {self.loop.id!r}: {line.tag!r} had come at every sample, and has stopped"
        if (stopped & is_polled).any():
            self._say(f"stopped {line.tag}", f"{text}, so it counts as missing")
        elif (stopped & (np.round(silence / self._step) == IRREGULAR_SILENCE)).any():
            advice = "if it is not sent only when it changes, give it a max_age"
            self._say(f"held {line.tag}", f"{text}. It is taken to be unchanged; {advice}")
        stopped &= is_polled
        return stopped

    def _fields(self, t: Floats, silence: Silence) -> dict[str, Any] | None:
        def column(tag: str | None, hold: bool = False) -> Floats | None:
            if tag in self.distrusted:
                return np.full(len(t), np.nan)
            if not (line := self.lines.get(tag or "")):
                return None
            values = line.at(t, TOLERANCE * self._step, hold=hold)
            is_judged = silence is Silence.UNKNOWN and line.max_age is None and not line.is_empty
            if is_judged and tag != self.loop.y:
                values[self._has_stopped(line, t)] = np.nan
            return values

        loop = self.loop
        y, u = column(loop.y), {name: column(tag) for name, tag in loop.inputs.items()}
        rest = {"t": t, "y": y, "sp": column(loop.sp, hold=True)}
        flags = ("auto", loop.mode, loop.auto_values), ("running", loop.running, None)
        for name, tag, true_values in flags:
            if (states := column(tag, hold=True)) is not None:
                rest[name] = as_flags(states, true_values)
        # A slot with nothing in it is a gap, and is not sent.
        kept = np.isfinite(np.array([y, *u.values()], float)).any(axis=0)
        fields: dict[str, Any] = {name: v[kept] for name, v in rest.items() if v is not None}
        fields["u"] = {name: values[kept] for name, values in u.items() if values is not None}
        return fields if kept.any() else None


def _lead_over(clock: TagClock, other: TagClock) -> float:
    """How far a clock is ahead of ours, while the other has since been seen to agree with ours."""
    is_recent = other.advances > 1 and (other.arrived or 0.0) >= clock.steady_since
    return clock.lead if is_recent and abs(other.lead) <= AGREEMENT else 0.0


def _is_regular(times: Floats, step: float) -> NDArray[np.bool_]:
    """For each event, whether the tag had lately come at nearly every sample."""
    is_prompt = np.append(False, np.diff(times) <= NEIGHBOURS * step)
    so_far, index = np.cumsum(is_prompt), np.arange(len(times))
    count = np.minimum(index, REGULAR_EVENTS)
    is_mostly_prompt = so_far - so_far[index - count] >= REGULAR_SHARE * count
    regular: NDArray[np.bool_] = is_prompt & is_mostly_prompt & (count >= REGULAR_SILENCE)
    return regular


def _reading(line: Timeline, evidence: Evidence) -> float:
    """What the tag's clock shows now. It is not taken to have run while the source was away."""
    clock, now = line.clock, evidence.now
    if now is None or clock.arrived is None:
        return line.latest
    returned = evidence.outages[-1][1] if evidence.outages else -math.inf
    if evidence.silence is not Silence.UNCHANGED or not clock.is_live:
        return max(line.latest, clock.stamp + now - max(clock.arrived, returned))
    return max(line.latest, now + clock.lead)
