"""What keeps a controller from acting at all: the unit is down, in manual, or at a limit."""

import numpy as np

from loopid.faults.cycle import strongest_cycle
from loopid.history.days import SECONDS_A_DAY
from loopid.reports.codes import Code
from loopid.reports.finding import Finding
from loopid.signals.stretch import Doing, Stretch
from loopid.timeline.timeline import Timeline
from loopid.times import in_words

# A mode has lasted if the loop has been in it for the last of this share of the time judged.
LASTING_SHARE = 0.25
# Otherwise a loop is in manual if it has been for this share in all...
MOSTLY_MANUAL = 0.5
# ...of at least this many seconds, in which a habit of one shift shows.
SHIFTS = 2 * SECONDS_A_DAY
# A time in manual is a test if the plant is answering steps for this share of it...
TESTING_SHARE = 0.25
# ...unless that has gone on for this many seconds, in over this many bouts: then it is run by hand.
LONGEST_TEST, MOST_BOUTS = SECONDS_A_DAY, 5
# The share of the time at a limit that counts. A sound valve may touch its stop.
SATURATED_SHARE = 0.15


def shut_down(window: Stretch) -> Finding | None:
    """Until it has lasted, the time before it is judged."""
    if not _has_lasted(window, Doing.DOWN):
        return None
    message = "The unit is down, so its control is not judged, and these samples are not fitted."
    return Finding(Code.SHUTDOWN, message, verdict="unknown")


def in_manual(timeline: Timeline, window: Stretch) -> Finding | None:
    course, now = timeline.course, window.t[-1] + window.step
    start = max(min(window.t[0], now - SHIFTS), course.edges[0])
    away = Doing.DOWN | Doing.GAP
    manual = course.seconds(start, now, Doing.MANUAL, unless=away)
    running = now - start - course.seconds(start, now, away, unless=Doing(0))
    if timeline.doing_now & Doing.MANUAL:
        has_lasted = _has_lasted(window, Doing.MANUAL)
    elif now - course.last(Doing.MANUAL) >= LASTING_SHARE * (now - start):
        return None
    else:
        has_lasted = False
    if not has_lasted and manual < MOSTLY_MANUAL * running:
        return None
    has_mode = (window.auto >= 0).any()
    how = "is" if has_mode else "seems, from the way its output holds still, to be"
    idle = course.seconds(start, now, Doing.MANUAL, unless=away | Doing.TEST)
    bouts = sum(one.kind == "test" and one.end > start for one in course.episodes(window.step))
    if idle <= (1 - TESTING_SHARE) * manual and (manual < LONGEST_TEST or bouts <= MOST_BOUTS):
        message = (
            f"This is a test of {in_words(manual)}: the loop {how} in manual, and its output is "
            "stepped. It shows the plant, and not how well the controller does."
        )
        return Finding(Code.UNDER_TEST, message, verdict="manual")
    message = (
        f"The loop {how} in manual for {100 * min(manual / (running or 1), 1):.0f} % of the time. "
        "Unless it is out of service, ask the operators why they do not trust it in automatic."
    )
    return Finding(Code.IN_MANUAL, message, verdict="manual")


def saturated(window: Stretch, *, is_meant: bool) -> Finding | None:
    running = window.known & ~window.where(Doing.DOWN | Doing.RESTARTING | Doing.FROZEN)
    limited, u = window.where(Doing.LIMITED)[running], window.op[running]
    if not limited[len(limited) // 2 :].any() or limited.mean() < SATURATED_SHARE:
        return None
    if is_meant:
        message = "The output sits at its limit, as this loop's is meant to."
        return Finding(Code.IN_CONTROL, message, verdict="good") if limited.mean() > 0.5 else None
    low, high = u[limited].min(), u[limited].max()
    is_both = high - low > np.ptp(u) / 2
    # An output that beats from one limit to the other has a cycle, whose cause is the fault.
    if is_both and (cycle := strongest_cycle(u)) and cycle.is_regular:
        return None
    where = f"{low:.4g} or {high:.4g}" if is_both else f"{high:.4g}"
    message = (
        f"The output sits at its limit ({where}) for {100 * limited.mean():.0f} % of the time, and "
        "the loop cannot control there. Check the valve's size, the output limits and the "
        "operating point: retuning will not help."
    )
    return Finding(Code.SATURATION, message, status="degraded", verdict="saturated")


def _has_lasted(window: Stretch, flags: Doing) -> bool:
    lately = window[-max(int(LASTING_SHARE * len(window)), 1) :]
    return bool(lately.known.any() and lately.where(flags)[lately.known].all())
