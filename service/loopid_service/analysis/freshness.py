"""Whether a report is fresh enough to serve. Every such decision of the service is made here."""

import time
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

from loopid.reports.finding import OF_THE_SIGNALS, Faults
from loopid.reports.health import HealthReport
from loopid.reports.process import Findings, ProcessReport
from loopid.specs.selection import Selection
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.registry import Registry

# A loop with new samples gets a review before its findings are served, however far behind the
# background is, if its last is this many seconds old or it has had this many samples since.
OVERDUE_SECONDS = 2.0
OVERDUE_SAMPLES = 64
# A backfill that has been silent this many seconds has its last samples fitted, however few.
IDLE_SECONDS = 2.0
# A loop whose latest sample is within this many more sample times of the clock is live.
LIVE_SAMPLES = 3
# Seconds for which a fit of chosen data may serve again although samples have come since. One
# view draws a simulation, a response and settings from it, and all must be of the same model.
SELECTION_SECONDS = 30.0
# Health takes milliseconds, far longer than a request. Within this share of one core, of which
# these seconds may be saved up, every request gets it for the very latest sample.
HEALTH_CORE_SHARE = 0.1
HEALTH_BURST = 0.25
# Beyond that, it serves for new samples up to this share of those that it judged.
HEALTH_NEWS_SHARE = 1 / 32
# Loops of one registry whose health is cached. Each takes 3 to 6 kB.
HEALTH_CACHED = 16_384
# A comparison of many loops serves again for this many times as long as it took.
COMPARISON_REUSE_RATIO = 4
# Neither that nor health serves for longer than this many seconds.
MAX_AGE = 60.0

Part = Literal["process", "performance"]


class Freshness(Enum):
    STORED = auto()  # for subscribers, who are told of later changes
    RECENT = auto()  # a few of the latest samples may be left out
    FRESH = auto()  # of every acknowledged sample

    @classmethod
    def of(cls, fresh: bool) -> "Freshness":
        """What a request's `?fresh=` asks for."""
        return cls.FRESH if fresh else cls.RECENT


class Depth(Enum):
    ROUTINE = auto()  # a review that does only what the news calls for
    THOROUGH = auto()  # one that takes in any news, however little


def review_needed(
    registry: Registry, loop: LoopEntry, found: Findings, part: Part, freshness: Freshness
) -> Depth | None:
    """The review that stored findings need before this part of them is served."""
    if is_complete(loop, found) and (found.process.kind or found.process.as_of == loop.newest):
        return None
    as_of = found.fitted_up_to if part == "process" else found.performance.as_of
    if as_of is None or freshness is Freshness.FRESH or _is_contradicted(registry, loop, found):
        return Depth.THOROUGH
    if part == "process" and not found.process.kind:  # any new sample may give the first model
        is_current = (as_of, found.process.as_of) == (loop.latest, loop.newest)
        return None if is_current else Depth.THOROUGH
    if freshness is Freshness.STORED or as_of == loop.latest or registry.settings.refit_share == 0:
        return None
    news = registry.loops.index["changes"][loop.handle] - loop.reviewed.changes
    is_old = time.monotonic() - loop.reviewed.at > OVERDUE_SECONDS
    return usual_depth(registry, loop) if news >= (1 if is_old else OVERDUE_SAMPLES) else None


def is_complete(loop: LoopEntry, found: Findings) -> bool:
    times = {found.fitted_up_to, found.faults.as_of, found.performance.as_of}
    return loop.latest is not None and times == {loop.latest}


def is_live(loop: LoopEntry) -> bool:
    return time.time() - (loop.latest or 0.0) < IDLE_SECONDS + LIVE_SAMPLES * loop.period


def usual_depth(registry: Registry, loop: LoopEntry) -> Depth:
    # A live source is silent between its samples too; only a backfill's silence means it has ended.
    has_ended = registry.silence(loop) > IDLE_SECONDS and not is_live(loop)
    return Depth.THOROUGH if has_ended else Depth.ROUTINE


def summary_is_behind(loop: LoopEntry) -> bool:
    return loop.samples != (loop.summary.samples if loop.summary else 0)


def cached_selection(
    loop: LoopEntry, found: Findings, selection: Selection, freshness: Freshness
) -> ProcessReport | None:
    last = loop.last_selected
    if not last or (last.selection, last.changed_at) != (selection, found.process.changed_at):
        return None
    is_same = (last.samples, last.faults_as_of) == (loop.samples, found.faults.as_of)
    is_recent = time.monotonic() - last.made_at < SELECTION_SECONDS
    return last.process if is_same or (is_recent and freshness is not Freshness.FRESH) else None


def comparison_expiry(began: float, ended: float) -> float:
    return ended + min(COMPARISON_REUSE_RATIO * (ended - began), MAX_AGE)


class CachedHealth(NamedTuple):
    report: HealthReport
    version: tuple[object, ...]
    made_at: float  # monotonic time
    faults: Faults | None  # of a survey that health had to make itself, and that is not stored


@dataclass
class HealthCache:
    entries: dict[str, CachedHealth] = field(default_factory=dict)
    paid_until: float = 0.0  # the monotonic time by which the share covers the work so far

    def get(self, registry: Registry, loop: LoopEntry, freshness: Freshness) -> HealthReport | None:
        cached, now = self.entries.get(loop.id), time.monotonic()
        if cached is None or cached.version != health_version(registry, loop):
            return None
        report, news = cached.report, loop.samples - cached.report.samples
        if freshness is Freshness.FRESH:
            return report if not news and report.faults_as_of == loop.latest else None
        if not news:
            return report
        is_pressed = self.paid_until > now + HEALTH_BURST / HEALTH_CORE_SHARE
        is_close = news <= HEALTH_NEWS_SHARE * (report.judged_samples or 0)
        if is_pressed and is_close and now < cached.made_at + MAX_AGE:
            return report.model_copy(update={"samples": loop.samples, "as_of": loop.newest})
        return None

    def put(self, loop_id: str, cached: CachedHealth, began: float) -> None:
        now = cached.made_at
        owed = max(self.paid_until, now) + (now - began) / HEALTH_CORE_SHARE
        self.paid_until = min(owed, now + 2 * HEALTH_BURST / HEALTH_CORE_SHARE)
        self.entries.pop(loop_id, None)
        self.entries[loop_id] = cached
        if len(self.entries) > HEALTH_CACHED:
            del self.entries[next(iter(self.entries))]

    def unstored_faults(self, loop: LoopEntry) -> Faults | None:
        """Until a review stores a survey of its own."""
        cached = self.entries.get(loop.id)
        return cached.faults if cached and cached.version[0] == (loop.born, loop.surveys) else None


_HEALTH = WeakKeyDictionary[Registry, HealthCache]()


def health_cache(registry: Registry) -> HealthCache:
    return _HEALTH.get(registry) or _HEALTH.setdefault(registry, HealthCache())


def health_version(registry: Registry, loop: LoopEntry) -> tuple[object, ...]:
    """Differs after anything but ordinary samples: a survey, a freeze, a duplicate, a surprise."""
    other_changes = int(registry.loops.index["changes"][loop.handle]) - loop.samples
    version = (loop.born, loop.surveys), other_changes
    if (tracking := loop.group.pool.arrays.get("tracking")) is None:
        return version
    return *version, tracking[loop.row]["strikes"], tracking[loop.row]["changes"]


def _is_contradicted(registry: Registry, loop: LoopEntry, found: Findings) -> bool:
    """Whether health has told of other faults than the stored ones. Older formats have none."""
    newer, stored = health_cache(registry).unstored_faults(loop), found.faults
    if newer is None or stored.as_of is None:
        return False
    return any(bool(newer.get(code)) != bool(stored.get(code)) for code in OF_THE_SIGNALS)
