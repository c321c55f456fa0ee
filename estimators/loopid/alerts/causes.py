"""What the reports say of each cause of an alert: that it shows, is gone, or cannot be seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopid.engine.snapshot import Snapshot
from loopid.faults.regulation import regulation_of
from loopid.faults.window import LONGEST, latest_window
from loopid.health.assess import WARM_UP
from loopid.history.days import SECONDS_A_DAY
from loopid.process.findings import report
from loopid.recursive.consistency import consistency, doubt
from loopid.reports.alerts import Cause, KeptAlert
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.process import Findings
from loopid.signals.stretch import Doing
from loopid.specs.loop import gain_names
from loopid.timeline.timeline import Timeline

# A fault must have been gone for this share of the samples judged. Verdicts on a fault that lasts
# lapse for less than that: benchmarks/alerts.py counts the alerts that open a second time.
FAULT_HOLD_SHARE = 0.25
# The same for a model, which answers sooner; but never for fewer samples than this.
MODEL_HOLD_SHARE = 0.05
SHORTEST_HOLD = 100
# Manual is routine for up to a shift. A habit of it has ended after a whole day in automatic.
SHIFT = 8 * 3600.0
# An estimate is clearly outside a limit by this many standard errors, and inside by this many.
OUTSIDE_DEVIATIONS = 3.0
INSIDE_DEVIATIONS = 1.0
# A valve has been tried if u's means over this many parts of the window span this share of its
# band: a stuck one would have left an error by then. Or else if those means keep coming back,
# with a correlation under this, where an integrator with no hold on its plant would wander.
TRIED_PARTS = 32
TRIED_SHARE = 1 / 3
WANDERING = 0.5
# A valve that explains less than this share must have shown for half of a fault's hold. A sound one
# can reach 0.06 in a single survey, while its plant's gain drifts.
PLAIN_VALVE = 0.2
# A fault is back soon after its clearing only if the error has grown this many times since.
RELAPSE = 1.5

_AWAY = Doing.DOWN | Doing.RESTARTING | Doing.GAP
_BLIND = _AWAY | Doing.FROZEN | Doing.CLIPPED


@dataclass(frozen=True)
class Look:
    """One look for a cause, at the time `t`."""

    t: float
    shows: Reason | None = None
    # Whether the reports show it to be absent. That may take work, so it is asked only when needed.
    is_gone: Callable[[KeptAlert], bool] = lambda _: False
    hold: float = 0.0  # The seconds for which it must be so, of those with none of the flags...
    unless: Doing = _BLIND | Doing.MANUAL  # ...that hide it.
    is_moot: bool = False  # The user has withdrawn what it was measured against.


class Causes:
    """The verdict in `known` must be of its faults."""

    def __init__(self, timeline: Timeline, known: Findings, now: float) -> None:
        self._timeline, self._snapshot, self._known = timeline, timeline.snapshot, known
        self._now, self._step = now, timeline.snapshot.sample_time or 1.0
        self._judged_at = now if known.faults.as_of is None else known.faults.as_of
        self._verdict = known.performance.verdict
        self._codes = {found.code for found in known.quoted}
        # Whether no fault keeps the loop's control from being judged.
        self._is_judged = not any(found.verdict for found in known.quoted)

    def look(self, cause: Cause) -> Look:
        looks = {
            "sensor": self._sensor,
            "valve": self._valve,
            "saturation": self._saturation,
            "cycle": self._cycle,
            "manual": self._manual,
            "baseline": self._baseline,
            "limits": self._limits,
            "frozen_model": self._frozen_model,
        }
        return looks[cause]()

    def _hold(self, share: float) -> float:
        return max(share * min(self._snapshot.samples, LONGEST), SHORTEST_HOLD) * self._step

    def _quoted(self, verdict: str) -> Reason | None:
        return next((f.reason for f in self._known.quoted if f.verdict == verdict), None)

    def _headline(self, *verdicts: str) -> Reason | None:
        return self._known.performance.reasons[0] if self._verdict in verdicts else None

    def _of_fault(self, shows: Reason | None, is_gone: Callable[[KeptAlert], bool]) -> Look:
        return Look(self._judged_at, shows, is_gone, self._hold(FAULT_HOLD_SHARE))

    def _unless_past(self, cause: Cause, shows: Reason | None) -> Reason | None:
        """A verdict can relapse while its samples still reach back to a fault that has cleared."""
        cleared = [
            kept.alert.cleared for kept in self._known.alerts if kept.cause == cause and kept.sound
        ]
        if not (shows and cleared) or (end := cleared[-1]) is None or end > self._judged_at:
            return shows
        hold, start = self._hold(FAULT_HOLD_SHARE), self._known.faults.start
        if start is None or start >= end - hold:
            return shows
        window = latest_window(self._timeline)
        t, squares = window.t[window.known], window.error[window.known] ** 2
        sound = squares[(t > end - hold) & (t <= end)]
        lately = squares[t > max(end, self._judged_at - hold / 2)]
        is_back = len(lately) and (not len(sound) or lately.mean() > RELAPSE**2 * sound.mean())
        return shows if is_back else None

    def _sensor(self) -> Look:
        """A live reading shows in manual too."""
        is_seen = self._is_judged or self._verdict in ("valve", "saturated", "manual")

        def is_gone(_: KeptAlert) -> bool:
            lately = self._timeline.history[-1].y[-SHORTEST_HOLD:]
            return is_seen and len(np.unique(lately[np.isfinite(lately)])) > 1

        hold = self._hold(FAULT_HOLD_SHARE)
        return Look(self._judged_at, self._quoted("sensor"), is_gone, hold, _BLIND)

    def _valve(self) -> Look:
        faults = self._known.faults

        def is_gone(kept: KeptAlert) -> bool:
            if not self._is_judged or faults.may_stick:
                return False
            has_play = faults.valve and faults.valve.stiction.value > kept.band / 2 > 0
            return not has_play and self._is_valve_tried(kept)

        shows, unseen = self._quoted("valve"), self._known.valve_unseen
        if shows and unseen is not None and faults.valve and faults.valve.explained < PLAIN_VALVE:
            has_lasted = abs(self._judged_at - unseen) >= self._hold(FAULT_HOLD_SHARE) / 2
            if not (
                has_lasted or any(k.cause == "valve" and k.is_open for k in self._known.alerts)
            ):
                shows = None
        return self._of_fault(self._unless_past("valve", shows), is_gone)

    def _is_valve_tried(self, kept: KeptAlert) -> bool:
        """A valve that nothing asks to move looks sound, however it sticks."""
        if not (loop := regulation_of(self._timeline, self._known.faults)):
            return False
        # No valve is sought behind a few upsets, and a fault that has just begun looks like those.
        if loop.window.t[0] < kept.alert.opened and loop.shakes_off_upsets:
            return False
        means = np.array([part.mean() for part in np.array_split(loop.window.op, TRIED_PARTS)])
        if np.ptp(means) > TRIED_SHARE * kept.band:
            return True
        means -= means.mean()
        integrates = loop.controller and loop.controller.ti
        return bool(integrates and means[1:] @ means[:-1] < WANDERING * (means @ means))

    def _saturation(self) -> Look:
        is_seen = self._is_judged or self._verdict == "valve"
        about = self._snapshot.spec.about
        if about and about.normally_at_limit:
            return Look(self._judged_at, is_moot=True)
        return self._of_fault(self._headline("saturated"), lambda _: is_seen)

    def _cycle(self) -> Look:
        """A cycle that comes from elsewhere is the alert of the loop that makes it."""
        is_calm = self._is_judged and Code.OSCILLATION not in self._codes
        shows = self._unless_past("cycle", self._headline("aggressive", "oscillating"))
        return self._of_fault(shows, lambda _: is_calm or self._verdict == "disturbed")

    def _manual(self) -> Look:
        """Only of a loop whose controller has been seen at work: others may have none."""
        shows, now = self._headline("manual"), self._judged_at
        if shows and not (shows.code == Code.IN_MANUAL and self._known.controller):
            return Look(now)
        if shows:
            since = now - SECONDS_A_DAY
            if self._timeline.course.seconds(since, now, Doing.MANUAL, _AWAY | Doing.TEST) < SHIFT:
                return Look(now)
        return Look(now, shows, lambda _: True, SECONDS_A_DAY, _AWAY | Doing.MANUAL)

    def _baseline(self) -> Look:
        known = self._known
        found = report(known).baseline if known.baseline else None
        if known.baseline is None or (self._is_pinned_anew and not (found and found.changed)):
            return Look(self._now, is_moot=True)
        if found and found.changed and known.process.usable:
            message = (
                f"The plant has left its baseline: {found.message}. Check the tuning against the "
                "new model, and pin that if the change is to stay."
            )
            return Look(self._now, Reason(code="left_baseline", message=message))
        is_back = bool(found and not found.changed and known.process.trusted)
        return self._of_model(None, is_back)

    @property
    def _is_pinned_anew(self) -> bool:
        """Whether the baseline is of later samples than those that opened its alert."""
        pinned = self._known.baseline.as_of if self._known.baseline else None
        return any(
            kept.cause == "baseline" and kept.is_open and kept.alert.opened <= (pinned or -math.inf)
            for kept in self._known.alerts
        )

    def _limits(self) -> Look:
        if not (limits := self._snapshot.spec.limits):
            return Look(self._now, is_moot=True)
        outside, is_inside, estimates = [], True, _estimates(self._snapshot)
        for name, (low, high) in limits.items():
            value, std = estimates.get(name, (math.nan, math.nan))
            for limit, sign, side in ((low, -1, "under"), (high, 1, "over")):
                if limit is None:
                    continue
                is_inside &= sign * (limit - value) >= INSIDE_DEVIATIONS * std
                if sign * (value - limit) > OUTSIDE_DEVIATIONS * std and self._is_running:
                    outside.append(
                        f"{name[:200]} is {value:.4g} ± {std:.2g}, {side} its limit of {limit:g}"
                    )
        message = f"{'; '.join(outside[:3])}. Check the plant, and the loop's health."
        shows = Reason(code="outside_limits", message=message) if outside else None
        return self._of_model(shows, is_inside)

    def _frozen_model(self) -> Look:
        row = self._snapshot.row
        if not row["estimator"]["frozen"]:
            return Look(self._now, is_moot=True)
        found = doubt(row, consistency(row))
        if found and self._is_running:
            return Look(self._now, Reason(code="left_frozen_model", message=found.message))
        return self._of_model(None, not found)

    def _of_model(self, shows: Reason | None, is_gone: bool) -> Look:
        """A model learns in manual as well."""
        return Look(self._now, shows, lambda _: is_gone, self._hold(MODEL_HOLD_SHARE), _BLIND)

    @cached_property
    def _is_running(self) -> bool:
        return not self._timeline.doing_now & (Doing.DOWN | Doing.RESTARTING)


def _estimates(snapshot: Snapshot) -> dict[str, tuple[float, float]]:
    """Each value with its standard error, by name. None counts until the estimator is warm."""
    found = snapshot.recursive
    if snapshot.row["estimator"]["updates"] < WARM_UP * len(found.theta):
        return {}
    gains, gain_std = snapshot.gains()
    names = [*found.theta_map.names, *gain_names(snapshot.spec)]
    values = np.concatenate([found.theta, gains[:1], gains]).tolist()
    deviations = np.concatenate([snapshot.std, gain_std[:1], gain_std]).tolist()
    return dict(zip(names, zip(values, deviations, strict=True), strict=True))
