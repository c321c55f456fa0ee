"""A loop's retained history, read back as plain arrays."""

from collections.abc import Iterable, Mapping

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.history.days import DAY_SLOTS, RECORD, end_spells
from loopid.history.pages import (
    COARSE,
    FINE,
    FINE_PAGE_SLOTS,
    INPUT,
    MODE,
    OUTPUT,
    PAGE,
    PAGE_SLOTS,
    PAGE_SLOTS_BLOCK,
    SETPOINT,
    SHORT_COUNTS,
    STRIDE,
    page_dtype,
)
from loopid.kernels.compiled import kernel
from loopid.signals.stretch import Stretch


def page_slots_in_use(row: Struct) -> list[int]:
    """The page slots that hold a closed page, and after them those that hold a closed day."""
    days = range(PAGE_SLOTS, PAGE_SLOTS + min(int(row["day"]["serial"]), DAY_SLOTS))
    return [*np.flatnonzero(row[PAGE_SLOTS_BLOCK]["serial"]).tolist(), *days]


def is_current(row: Struct, page_slot: int, page: bytes | None) -> bool:
    """Whether `page` is the one that this state has in that page slot."""
    is_day = page_slot >= PAGE_SLOTS
    dtype = RECORD if is_day else page_dtype(row["history_values"].shape[-1])
    if page is None or len(page) != dtype.itemsize:
        return False
    found = np.frombuffer(page, dtype)[0]
    if is_day:
        serial, closed = int(found["day"]["serial"]), int(row["day"]["serial"])
        return 0 < closed - serial <= DAY_SLOTS and serial % DAY_SLOTS == page_slot - PAGE_SLOTS
    return bool(found["page"] % SHORT_COUNTS == row[PAGE_SLOTS_BLOCK]["page"][page_slot])


def read_days(row: Struct, pages: Mapping[int, bytes]) -> Structs:
    """The closed days and the open one, oldest first, as `RECORD`."""
    closed = b"".join(page for page_slot, page in pages.items() if page_slot >= PAGE_SLOTS)
    records = np.frombuffer(closed, RECORD)
    if row["day_latest"]["is_open"]:
        day, spells, latest = (
            row[name][None].copy() for name in ("day", "day_spells", "day_latest")
        )
        _end_spells(day, spells[0], latest)
        records = np.append(records, np.frombuffer(day.tobytes() + spells.tobytes(), RECORD))
    return records[np.argsort(records["day"]["serial"])]


@kernel
def _end_spells(day: Structs, spells: Structs, latest: Structs) -> None:
    end_spells(day[0], spells, latest[0], day[0].last)


def closed_pages(row: Struct, pages: Mapping[int, bytes], tier_index: int) -> list[bytes]:
    """The closed pages of one tier, out of `pages`, which has all of them by page slot."""
    tier = range(FINE_PAGE_SLOTS) if tier_index == FINE else range(FINE_PAGE_SLOTS, PAGE_SLOTS)
    return [pages[page_slot] for page_slot in page_slots_in_use(row) if page_slot in tier]


def read_stretches(
    row: Struct, pages: Iterable[bytes], sample_time: float, coarse: Iterable[bytes] | None = None
) -> list[Stretch]:
    """The history from full-rate pages, oldest first, cut wherever a page was let go.

    With the `coarse` pages too, their means stand in for the pages that were let go.
    """
    kept = tier_pages(row, pages, FINE)
    if coarse is not None:
        stand_ins = _at_full_rate(tier_pages(row, coarse, COARSE), sample_time)
        is_missing = ~np.isin(stand_ins["page"], kept["page"])
        kept = np.concatenate([kept, stand_ins[is_missing]])
    kept = kept[np.argsort(kept["page"])]
    stretches = []
    for run in np.split(kept, np.flatnonzero(np.diff(kept["page"]) != 1) + 1):
        values = (run["values"] + run["origin"][:, None, :]).reshape(-1, kept["origin"].shape[1])
        t = _times(run, sample_time)
        present = np.flatnonzero(np.isfinite(values[:, OUTPUT:]).any(axis=1))
        if len(present):
            columns = values[:, INPUT:], values[:, OUTPUT], values[:, SETPOINT], values[:, MODE]
            stretches.append(Stretch(t, *columns, sample_time)[present[0] : present[-1] + 1])
    return _in_order(stretches)


def _times(run: Structs, sample_time: float) -> Floats:
    """The time of every slot of consecutive pages, each of which knows that of one slot."""
    t = (run["time"][:, None] + (np.arange(PAGE) - run["first"][:, None]) * sample_time).ravel()
    if (np.diff(t) > 0).all():
        return np.asarray(t)
    # A gap that was measured with a young, inexact sample time has a few slots too many.
    slots, known = np.arange(len(t)), PAGE * np.arange(len(run)) + run["first"]
    lateness = np.interp(slots, known, run["time"] - known * sample_time)
    return np.asarray(slots * sample_time + lateness)


def _in_order(stretches: list[Stretch]) -> list[Stretch]:
    """Without the samples that later ones were stamped before: those were taken back as strays."""
    kept: list[Stretch] = []
    for stretch in reversed(stretches):
        if not kept or stretch.t[-1] < kept[-1].t[0]:
            kept.append(stretch)
            continue
        is_present = np.isfinite(stretch.y) | np.isfinite(stretch.u).any(axis=1)
        earlier = np.flatnonzero(is_present & (stretch.t < kept[-1].t[0]))
        if len(earlier):
            kept.append(stretch[: earlier[-1] + 1])
    return kept[::-1]


def tier_pages(row: Struct, closed: Iterable[bytes], tier_index: int) -> Structs:
    """The closed pages and the open one."""
    dtype = page_dtype(row["history_values"].shape[-1])
    return np.concatenate(
        [np.frombuffer(b"".join(closed), dtype), _open_page(row, tier_index, dtype)]
    )


def _at_full_rate(coarse: Structs, sample_time: float) -> Structs:
    """Coarse pages laid out as fine ones.

    An input's mean is held over the samples that it covers. The output's mean stands in the middle
    of them, and its other values are missing.
    """
    pages = np.repeat(coarse, STRIDE)
    part = np.tile(np.arange(STRIDE), len(coarse))
    pages["page"] = STRIDE * pages["page"] + part
    pages["time"] += (PAGE * part - STRIDE * pages["first"]) * sample_time
    pages["first"] = 0
    values = np.repeat(coarse["values"], STRIDE, axis=1).reshape(pages["values"].shape)
    values[:, np.arange(PAGE) % STRIDE != STRIDE // 2, OUTPUT] = np.nan
    pages["values"] = values
    return pages


def _open_page(row: Struct, tier_index: int, dtype: np.dtype[np.void]) -> Struct:
    tier = row["history_tiers"][tier_index]
    page = np.zeros(1 if tier["filled"] else 0, dtype)
    for name in ("page", "first", "time"):
        page[name] = tier[name]
    page["origin"] = row["history_channels"]["origin"][tier_index]
    page["values"] = row["history_values"][tier_index]
    return page
