"""A loop's health, judged on request and remembered for those who ask often.

Judging takes milliseconds, far longer than a request. While the requests ask for more of that than
a share of one core, a verdict serves again until the loop has had a few per cent more samples.
"""

import time
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from loopid.engine.codec import read_findings
from loopid.faults.survey import surveyed
from loopid.health.assess import assess
from loopid.reports.health import HealthReport
from loopid.timeline.timeline import Timeline
from loopid_service.analysis.summary import note_health
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.registry import Registry
from loopid_service.workers import REPORTS

# The share of one core within which every request gets a verdict on the very latest sample, and
# the seconds of it that may be saved up.
SHARE = 0.1
BURST = 0.25
# Beyond it, a verdict serves for new samples up to this share of those that it judged, and for at
# most this many seconds.
NEWS_SHARE = 1 / 32
LONGEST = 60.0
# Loops of one registry whose verdicts are remembered. Each takes about 3 kB.
REMEMBERED = 16_384


@dataclass(frozen=True, slots=True)
class _Verdict:
    report: HealthReport
    mark: object
    made_at: float


class _Recent:
    def __init__(self) -> None:
        self.verdicts: dict[str, _Verdict] = {}
        self.paid_until = 0.0  # the monotonic time by which the share covers the work so far


_RECENT = WeakKeyDictionary[Registry, _Recent]()


async def health(registry: Registry, loop_id: str, *, fresh: bool = False) -> HealthReport:
    recent = _RECENT.get(registry) or _RECENT.setdefault(registry, _Recent())

    def remembered() -> HealthReport | None:
        loop_entry, verdict = registry.loop_entry(loop_id), recent.verdicts.get(loop_id)
        if verdict is None or verdict.mark != _mark(registry, loop_entry):
            return None
        report, samples, now = verdict.report, loop_entry.samples, time.monotonic()
        if samples == report.samples:
            return report
        is_pressed = not fresh and recent.paid_until > now + BURST / SHARE
        is_close = samples - report.samples <= NEWS_SHARE * (report.judged_samples or 0)
        if is_pressed and is_close and now < verdict.made_at + LONGEST:
            return report.model_copy(update={"samples": samples, "as_of": loop_entry.newest})
        return None

    async def job() -> HealthReport:
        if report := remembered():
            return report
        began, mark = time.monotonic(), _mark(registry, registry.loop_entry(loop_id))
        loop_entry, snapshot = await registry.snapshot(loop_id)
        timeline, known = Timeline(snapshot), read_findings(await registry.findings(loop_entry))
        report = await REPORTS.in_thread(
            lambda: assess(timeline, surveyed(timeline, known, thorough=fresh))
        )
        note_health(registry, loop_entry, report)
        now = time.monotonic()
        owed = max(recent.paid_until, now) + (now - began) / SHARE
        recent.paid_until = min(owed, now + 2 * BURST / SHARE)
        recent.verdicts.pop(loop_id, None)
        recent.verdicts[loop_id] = _Verdict(report, mark, now)
        if len(recent.verdicts) > REMEMBERED:
            del recent.verdicts[next(iter(recent.verdicts))]
        return report

    return remembered() or await REPORTS.in_turn(loop_id, job)


def _mark(registry: Registry, loop_entry: LoopEntry) -> object:
    """Differs after anything but ordinary samples: a reset, a freeze, a duplicate, a surprise."""
    other_changes = int(registry.loops.index["changes"][loop_entry.handle]) - loop_entry.samples
    if (tracking := loop_entry.group.pool.arrays.get("tracking")) is None:
        return loop_entry.born, other_changes
    state = tracking[loop_entry.row]
    return loop_entry.born, other_changes, state["strikes"], state["changes"]
