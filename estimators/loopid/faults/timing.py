"""Faults of the samples' times: which samples are being dropped, and why."""

import math

from loopid.arrays import Struct
from loopid.engine.snapshot import Snapshot
from loopid.intake.drops import MEMORY
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.finding import Finding
from loopid.reports.health import Status

# Share of samples off the grid at which the sample time itself is in doubt. A source that merely
# drops a scan now and then stays well under it.
OFF_GRID = 0.2
# This many more are let pass, so that a gap or two in a new loop raise no alarm.
OFF_GRID_ALLOWANCE = 2
# Duplicates are named once there are this many in a row, or so many recent spells of them. A retry
# or two of a live source stays under it.
NOTABLE = 4
# Strays are named until this many more samples have been accepted: long enough to be seen.
STRAYS_NAMED_FOR = 1000


def timing(snapshot: Snapshot) -> list[Finding]:
    """The reasons that concern the clock. One that leaves the model sound is rated good."""
    drops = snapshot.drops
    found: list[tuple[Status, Reason | None]] = [
        ("degraded", None if drops is None else shut_out(drops, snapshot.row["clock"])),
        ("degraded", _off_grid(snapshot) or _crowded(snapshot)),
        ("good", thinned(snapshot)),
        ("good", _strays(snapshot)),
    ]
    return [Finding(Code(one.code), one.message, status=status) for status, one in found if one]


def shut_out(drops: Struct, clock: Struct) -> Reason | None:
    """Why only duplicates have come since the last new sample, unless they were a whole resend."""
    count, repeats = int(drops["spell"]), int(drops["repeats"])
    if drops["spell_at"] != clock["accepted"] or count < NOTABLE or 0 < repeats < NOTABLE:
        return None
    dropped = f"The last {count} samples were dropped as duplicates"
    behind = float(clock["latest"] - drops["time"])
    if repeats:
        message = (
            f"{dropped}, and {repeats} in a row share the time of the latest sample: "
            "the source's clock has stopped, or its stamps are too coarse."
        )
    elif behind < 0:
        message = (
            f"{dropped}, as their times are those of samples that were stamped ahead and taken "
            "back. Unless they were sent again, the loop goes on once it has passed those times."
        )
    else:
        message = (
            f"{dropped}: the loop's latest time is {behind:.6g} s ahead of the last of them. "
            "Unless they were resent, the source's clock has gone back or they are out of order. "
            "The loop goes on when their times pass its own; to go on sooner, rewind or reset it."
        )
    return Reason(code=Code.DUPLICATE_TIMES, message=message)


def _recent(snapshot: Snapshot, tally: str) -> float:
    """One of the fading counts, as it stands now."""
    if snapshot.drops is None:
        return 0.0
    age = int(snapshot.row["clock"]["measured"]) - int(snapshot.drops["faded_at"])
    return float(snapshot.drops[tally]) * math.exp(-age / MEMORY)


def _recently_accepted(snapshot: Snapshot) -> float:
    """The accepted samples with a y, counted with the same fading."""
    return MEMORY * -math.expm1(-int(snapshot.row["clock"]["measured"]) / MEMORY)


def thinned(snapshot: Snapshot, *, only_shared: bool = False) -> Reason | None:
    """Duplicates that keep coming between new samples."""
    shared, earlier = _recent(snapshot, "shared"), _recent(snapshot, "earlier") * (not only_shared)
    share = (shared + earlier) / max(shared + earlier + _recently_accepted(snapshot), 1)
    if _recent(snapshot, "spells") < NOTABLE or share <= OFF_GRID:
        return None
    cause = (
        "share the time of the one before: stamp them more finely, or send each only once"
        if shared >= earlier
        else "come out of order: sort them by time, and feed the loop from one source only"
    )
    if shared < earlier and not snapshot.spec.model.has_past_outputs:
        cause += ". If they are outputs that come late, set or raise late_outputs in the spec"
    message = f"{share * 100:.0f} % of recent samples were dropped as duplicates. They {cause}."
    return Reason(code=Code.DUPLICATE_TIMES, message=message)


def _off_grid(snapshot: Snapshot) -> Reason | None:
    gaps, crowded = (int(snapshot.row["clock"][name]) for name in ("gaps", "crowded"))
    if not snapshot.spec.model.is_dynamic:
        return None
    if gaps + crowded <= OFF_GRID * snapshot.samples + OFF_GRID_ALLOWANCE:
        return None
    message = (
        f"Of {snapshot.samples} samples, {gaps} follow a gap and {crowded} share a slot of the "
        f"{snapshot.sample_time:g} s grid: set sample_time to the source's scan rate."
    )
    return Reason(code=Code.IRREGULAR_SAMPLING, message=message)


def _crowded(snapshot: Snapshot) -> Reason | None:
    """A source that has lately become faster, which a long life's counts would hide."""
    crowded, accepted = _recent(snapshot, "crowded"), _recently_accepted(snapshot)
    if crowded <= OFF_GRID * accepted + OFF_GRID_ALLOWANCE:
        return None
    message = (
        f"{crowded / max(accepted, crowded) * 100:.0f} % of recent samples were dropped because "
        f"they share a slot of the {snapshot.sample_time:g} s grid: set sample_time to the "
        "source's scan rate."
    )
    return Reason(code=Code.IRREGULAR_SAMPLING, message=message)


def _strays(snapshot: Snapshot) -> Reason | None:
    leap = snapshot.row["clock_leap"]
    if not leap["strays"] or snapshot.samples - leap["strayed_at"] > STRAYS_NAMED_FOR:
        return None
    message = (
        f"The source's clock leapt {float(leap['lead']):.6g} s ahead and came back. Samples that "
        f"were stamped ahead are left out, {int(leap['strays'])} so far: check that clock."
    )
    return Reason(code=Code.STRAY_TIME, message=message)
