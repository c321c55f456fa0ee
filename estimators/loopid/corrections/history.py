"""Cutting a loop's history, and its days, at a time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopid.arrays import Ints, Struct, Structs
from loopid.corrections.replay import pool_of, retained_steps
from loopid.engine.snapshot import Snapshot
from loopid.errors import InputError
from loopid.history import days
from loopid.history.pages import (
    COARSE,
    FINE,
    FINE_PAGE_SLOTS,
    PAGE,
    PAGE_SLOTS,
    PAGE_SLOTS_BLOCK,
    STRIDE,
    page_dtype,
)
from loopid.history.record import closed_pages, page_slots_in_use, read_days, tier_pages
from loopid.intake.clock import HALF_SLOT
from loopid.intake.steps import Steps
from loopid.kernels.columns import T

# Two times are the same within this share of a sample time, beside their own rounding.
SAME_TIME = 1e-6
# History is single precision, so a sum is lost in the rounding of one this many times its size.
SWAMPED = 1e4
_COUNTS = "samples", "manual", "errors", "reversals", "travel"
_ERRORS = "error", "absolute", "squares"


class Cut(NamedTuple):
    slot: int  # The last that stays.
    t: float  # Its time on the grid.
    latest: float  # No sample that stays was stamped later.
    dropped: int  # The samples after it. Pages that were let go are taken to have been full.
    closed: int  # The fine pages that had closed by then.
    is_whole: bool  # Whether history has all the samples after it.


def find_cut(snapshot: Snapshot, to: float) -> Cut:
    """There must be some history. Raises InputError if it begins after `to`."""
    row, step = snapshot.row, snapshot.sample_time or 1.0
    pages = tier_pages(row, snapshot.archive or closed_pages(row, snapshot.pages, FINE), FINE)
    pages = pages[np.argsort(pages["page"])]
    serials = _serials(row, len(pages))
    t = (pages["time"][:, None] + (np.arange(PAGE) - pages["first"][:, None]) * step).ravel()
    slots = (PAGE * pages["page"][:, None] + np.arange(PAGE)).ravel()
    is_sample = np.isfinite(pages["values"]).any(axis=2)
    is_sample[np.arange(len(pages)), pages["first"]] = True
    is_sample = is_sample.ravel() | (slots == row["history_tiers"]["slot"][FINE])
    same = max(SAME_TIME * step, 8 * math.ulp(to))
    # History has a slot's time and not its sample's, so a sample that may be later goes too.
    doubt = _jitter(row, pages, step)
    doubt *= doubt > 2 * same
    if not (stays := np.flatnonzero(is_sample & (t + doubt <= to + same))).size:
        raise InputError(
            "to",
            f"is before the retained history, which begins at {t[is_sample].min() + doubt:.15g}. "
            "To take back every sample, reset the loop.",
        )
    last, at = stays[-1], stays[-1] // PAGE
    slot, closed = int(slots[last]), int(serials[at]) - 1
    lost = np.append(np.diff(serials[at:]) - 1, 0) * PAGE
    if lost[0] and not is_sample[last + 1 : (at + 1) * PAGE].any():  # `to` is in a hole
        end = int(pages["page"][at + 1]) * PAGE - 1
        slot = min(slot + math.floor((to + same - doubt - t[last]) / step), end)
        closed += min(slot // PAGE - int(pages["page"][at]), 1 + int(lost[0]) // PAGE)
        lost[0] = min(lost[0], end - slot)
    time = float(t[last] + (slot - slots[last]) * step)
    latest = to if time + doubt > to - same else time + doubt
    dropped = int(is_sample[last + 1 :].sum() + lost.sum())
    return Cut(slot, min(time, latest), latest, dropped, closed, not lost.any())


def _serials(row: Struct, count: int) -> Ints:
    """Of the retained pages, in order, and last the open one."""
    serials = np.sort(row[PAGE_SLOTS_BLOCK]["serial"][:FINE_PAGE_SLOTS].astype(np.int64))
    serials = np.append(serials[serials > 0], row["history_tiers"]["closed"][FINE] + 1)
    return serials if len(serials) == count else np.arange(1, count + 1)  # as in an archive


def _jitter(row: Struct, pages: Structs, step: float) -> float:
    """How much later than its slot's time a sample may have been stamped."""
    clock, is_next = row["clock"], np.diff(pages["page"]) == 1
    offsets = np.diff(pages["time"] - pages["first"] * step)[is_next] - PAGE * step
    offsets = np.append(offsets, [clock["previous"] - clock["anchor"], clock["jitter"]])
    # A few samples of the jitter miss its extremes.
    return min(4 * float(np.abs(offsets).max()), HALF_SLOT * step)


def cut_history(snapshot: Snapshot, cut: Cut) -> tuple[Snapshot, dict[int, bytes]]:
    """The loop without the pages and days after the cut, and the pages that are rewritten."""
    row = snapshot.row.copy()
    for tier in (FINE, COARSE):
        _cut_tier(snapshot, row, tier, cut)
    archive = tuple(page for page in snapshot.archive if _number(page) < cut.slot // PAGE)
    pages = {slot: snapshot.pages[slot] for slot in page_slots_in_use(row) if slot < PAGE_SLOTS}
    after = Snapshot(snapshot.spec, row, pages, archive)
    steps = retained_steps(after)
    if after.history:
        # A page inherits a score from the next, whose moves may have had the wrong scale.
        u = np.concatenate([one.u for one in after.history])
        row["history_scores"] = np.fmin(
            row["history_scores"], np.fmax.reduce(u) - np.fmin.reduce(u)
        )
    closed_days = _cut_days(snapshot, row, steps, cut)
    return replace(after, pages=pages | closed_days), closed_days


def _number(page: bytes) -> int:
    return int.from_bytes(page[:8], "little")


def _cut_tier(snapshot: Snapshot, row: Struct, index: int, cut: Cut) -> None:
    """The page with the cut is opened again, blank if it was let go."""
    old, tier, channels = snapshot.row, row["history_tiers"][index], row["history_channels"][index]
    slot, first = (cut.slot, 0) if index == FINE else (cut.slot // STRIDE, FINE_PAGE_SLOTS)
    number, place = divmod(slot, PAGE)
    stored = (index == FINE and snapshot.archive) or closed_pages(old, snapshot.pages, index)
    pages = tier_pages(old, stored, index)
    page = np.zeros((), page_dtype(len(channels)))
    page["first"], page["origin"], page["values"] = place, np.nan, np.nan
    page["time"] = cut.t - (cut.slot % STRIDE) * (snapshot.sample_time or 1.0) * (index == COARSE)
    page = next(iter(pages[pages["page"] == number]), page)
    values = row["history_values"][index]
    values[...] = page["values"]
    values[place + (index == FINE) :] = np.nan  # a mean is written when its slot ends
    channels["origin"] = np.where(np.isfinite(values).any(axis=0), page["origin"], np.nan)
    channels["before"], channels["total"], channels["summed"] = np.nan, 0.0, 0
    if index == COARSE:
        start = cut.slot % PAGE // STRIDE * STRIDE
        own = row["history_values"][FINE, start:] + row["history_channels"]["origin"][FINE]
        channels["total"], channels["summed"] = np.nansum(own, 0), np.isfinite(own).sum(0)
    within = slice(first, first + (FINE_PAGE_SLOTS if index == FINE else PAGE_SLOTS))
    shelves = row[PAGE_SLOTS_BLOCK][within]
    is_kept = np.zeros(len(shelves), bool)
    for at in np.flatnonzero(shelves["serial"]).tolist():
        is_kept[at] = _number(snapshot.pages[first + at]) < number
    for block in (PAGE_SLOTS_BLOCK, "history_scores", "history_tests"):
        row[block][within][~is_kept] = 0
    closed = max(cut.closed * (index == FINE), int(shelves["serial"].max()))
    if index == FINE and is_kept.sum() < closed <= FINE_PAGE_SLOTS and not snapshot.archive:
        # Readers look for holes only once more pages have closed than there is room for.
        shelves["serial"][is_kept] += FINE_PAGE_SLOTS
        closed += FINE_PAGE_SLOTS
    tier["time"], tier["first"], tier["slot"], tier["page"] = (
        page["time"],
        page["first"],
        slot,
        number,
    )
    tier["filled"], tier["closed"] = place - page["first"] + 1, closed
    tier["newest"] = shelves["serial"].argmax()


def _cut_days(snapshot: Snapshot, row: Struct, steps: Steps, cut: Cut) -> dict[int, bytes]:
    """The day of the cut is opened again. Earlier ones are numbered anew, to leave no hole."""
    records, midnight = read_days(snapshot.row, snapshot.pages), _midnight(cut.t)
    earlier = records[records["day"]["first"] < midnight]
    earlier["day"]["serial"] = np.arange(len(earlier))
    counted = _counted(snapshot, steps)
    for name in ("day", "day_spells", "day_latest"):
        row[name] = counted[name]
    row["day"]["serial"] = len(earlier)
    firsts = records["day"]["first"]
    for old in records[(midnight <= firsts) & (firsts <= cut.latest)][-1:]:
        every = retained_steps(snapshot)
        end = int(np.searchsorted(every.table[:, T], midnight + days.SECONDS_A_DAY))
        retained = _counted(snapshot, every.between(0, end))["day"]
        if retained["samples"] < old["day"]["samples"]:
            _restore_day(row, old, retained, cut)
    return {PAGE_SLOTS + serial: record.tobytes() for serial, record in enumerate(earlier)}


def _midnight(t: float) -> float:
    return math.floor(t / days.SECONDS_A_DAY + 1e-11) * days.SECONDS_A_DAY


def _counted(snapshot: Snapshot, steps: Steps) -> Struct:
    """A row whose days have counted these steps alone."""
    pool = pool_of(snapshot.shape, snapshot.shape.new_row(snapshot.spec))
    pool.remember(steps, lambda *_: None)
    return pool.copy(0)


def _restore_day(row: Struct, old: Struct, retained: Struct, cut: Cut) -> None:
    """Add to the open day what history has let go of it, where that is all from before the cut."""
    day, was, spells = row["day"], old["day"], row["day_spells"]
    day["first"], day["has_mode"], end = was["first"], was["has_mode"], cut.t - was["first"]
    spells[...] = old["spells"]
    spells["end"] = np.minimum(spells["end"], end)
    spells[spells["start"] >= end] = 0
    for name in ("mode_since", "u_since", "y_since"):
        row["day_latest"][name] = cut.t
    if not (cut.is_whole or was["last"] <= cut.latest):
        return
    errors = int(day["errors"])
    for name in _COUNTS:
        day[name] += max(was[name].item() - retained[name].item(), 0)
    # Without a setpoint the errors are from the day's first y, which history has let go.
    left = was["squares"] - retained["squares"] + day["squares"]
    is_exact = np.isfinite(was["absolute"]) and retained["squares"] < SWAMPED * left
    for name in _ERRORS:
        if is_exact:
            day[name] += was[name] - retained[name]
        elif errors:
            day[name] *= day["errors"] / errors
    if not (errors or is_exact):
        day["errors"] = 0
    for end_name in ("low", "high"):
        if was[end_name] != retained[end_name]:
            day[end_name], day[f"at_{end_name}"] = was[end_name], was[f"at_{end_name}"]
        elif was[end_name] == day[end_name]:
            at = f"at_{end_name}"
            day[at] += max(int(was[at]) - int(retained[at]), 0)
