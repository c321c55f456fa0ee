"""Opening, clearing and acknowledging a loop's alerts, so that one cause gives one."""

import math

from loopid.alerts.causes import Causes, Look
from loopid.errors import InputError
from loopid.reports.alerts import ALERTS_KEPT, Alert, Cause, KeptAlert
from loopid.reports.process import Findings
from loopid.signals.stretch import Doing
from loopid.specs.alerts import Acknowledging
from loopid.timeline.timeline import Timeline

# Each cause, and the earlier ones of which it may be a symptom. It opens no alert beside theirs.
EXPLAINED_BY: dict[Cause, tuple[Cause, ...]] = {
    "sensor": (),
    "valve": ("sensor",),
    "saturation": ("sensor",),
    "cycle": ("sensor", "valve"),
    "manual": ("sensor", "valve", "saturation", "cycle"),
    "baseline": ("sensor", "valve"),
    "limits": ("sensor",),
    "frozen_model": ("sensor", "valve"),
}
# A symptom that may show before its cause does. Its alert then becomes that of the cause.
FORERUNNER: dict[Cause, Cause] = {"valve": "cycle", "sensor": "saturation"}
# Progress towards a clearing is stored in this many steps at most, as each is a write.
STEPS = 8


def followed(timeline: Timeline, known: Findings) -> Findings:
    """With the alerts brought up to date with the rest of the findings."""
    if (now := timeline.snapshot.settled) is None or not timeline.history:
        return known
    is_sticky = any(found.verdict == "valve" for found in known.quoted)
    if not is_sticky and known.valve_unseen != known.faults.as_of:
        known = known.model_copy(update={"valve_unseen": known.faults.as_of})
    causes, alerts = Causes(timeline, known, now), list(known.alerts)
    for cause, roots in EXPLAINED_BY.items():
        look = causes.look(cause)
        places = {kept.cause: place for place, kept in enumerate(alerts) if kept.is_open}
        if cause in places:
            kept = alerts[places[cause]] = _after(look, alerts[places[cause]], timeline, known)
            if kept.is_open:
                continue
        if not look.shows or any(root in places for root in roots):
            continue
        number = max((kept.alert.id for kept in alerts), default=0) + 1
        alert = Alert(id=number, opened=look.t, **dict(look.shows))
        new = KeptAlert(alert=alert, cause=cause, seen=look.t, band=_band(known))
        place = places.get(FORERUNNER[cause]) if cause in FORERUNNER else None
        if place is not None and _may_be_symptom(alerts[place], known):
            symptom = alerts[place].but(**dict(look.shows), acknowledged=None, until=None)
            alerts[place] = new.model_copy(update={"alert": symptom.alert})
        else:
            alerts.append(new)
    if alerts == known.alerts:
        return known
    for oldest in [kept for kept in alerts if not kept.is_open][
        : max(len(alerts) - ALERTS_KEPT, 0)
    ]:
        alerts.remove(oldest)
    return known.model_copy(update={"alerts": alerts})


def _may_be_symptom(kept: KeptAlert, known: Findings) -> bool:
    """A valve may take weeks to prove, but a sensor's fault shows within the samples judged."""
    return kept.cause == "cycle" or kept.alert.opened >= (known.faults.start or math.inf)


def _band(known: Findings) -> float:
    return known.faults.valve.stiction.value if known.faults.valve else 0.0


def _after(look: Look, kept: KeptAlert, timeline: Timeline, known: Findings) -> KeptAlert:
    """An open alert after one more look."""
    if look.t < kept.alert.opened and not look.shows:  # as after a stray time
        return kept.withdrawn()
    if look.is_moot:
        return kept.but(cleared=max(look.t, kept.alert.opened))
    passed = look.t - kept.seen
    if passed < 0 or (look.shows and kept.sound):
        return kept.model_copy(update={"seen": look.t, "sound": 0.0})
    step = timeline.snapshot.sample_time or 1.0
    if passed < max(look.hold / STEPS, STEPS * step):
        return kept
    if look.shows:
        return kept.model_copy(update={"seen": look.t, "band": _band(known) or kept.band})
    if not look.is_gone(kept):
        return kept.model_copy(update={"seen": look.t})
    # The reports say nothing of a time from before the samples that they judged.
    start = max(kept.seen, known.faults.start or -math.inf)
    sound = kept.sound + look.t - start
    sound -= timeline.course.seconds(start, look.t, look.unless, unless=Doing(0))
    kept = kept.model_copy(update={"seen": look.t, "sound": sound})
    return kept.but(cleared=look.t) if sound >= look.hold else kept


def acknowledged(known: Findings, number: int, given: Acknowledging, now: float) -> Findings:
    if all(kept.alert.id != number for kept in known.alerts):
        raise InputError("id", f"there is no alert {number!r}")
    fields = given.fields_at(now)
    alerts = [kept.but(**fields) if kept.alert.id == number else kept for kept in known.alerts]
    return known.model_copy(update={"alerts": alerts})
