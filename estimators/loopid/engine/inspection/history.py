"""Checks of a loop's pages of history."""

from collections.abc import Mapping

import numpy as np

from loopid.arrays import Struct
from loopid.engine.inspection.row import FINITE, SIGNAL, furthest_time
from loopid.engine.inspection.rules import between, missing_or_within, require
from loopid.history.pages import COARSE, FINE, PAGE, STRIDE, page_dtype
from loopid.history.record import closed_pages, read_days


def check_history(row: Struct, pages: Mapping[int, bytes]) -> None:
    """Raise StateError unless these pages, by page slot, can be a loop's history."""
    tiers, furthest = row["history_tiers"], furthest_time(row)
    require(tiers["page"] == tiers["slot"] // PAGE, "history_tiers.page")
    require(tiers["slot"][COARSE] == tiers["slot"][FINE] // STRIDE, "history_tiers.slot")
    days, spells = (read_days(row, pages)[name] for name in ("day", "spells"))
    sums, spans = [days["error"], days["squares"], days["travel"]], [spells["start"], spells["end"]]
    require(between([days["first"], days["last"]], -furthest, furthest), "a day's times")
    require(between(sums, -FINITE, FINITE), "a day's sums")
    require(between(spans, -2 * furthest, 2 * furthest), "a day's spells")
    dtype = page_dtype(row["history_values"].shape[-1])
    for index in (FINE, COARSE):
        closed = np.frombuffer(b"".join(closed_pages(row, pages, index)), dtype)
        require(tiers["filled"][index] or not tiers["slot"][index], "history_tiers.filled")
        require(closed["page"] < tiers["page"][index], "a page's number")
        require(len(np.unique(closed["page"])) == len(closed), "a page's number")
        require(between(closed["first"], 0, PAGE - 1), "a page's first slot")
        require(between(closed["time"], -furthest, furthest), "a page's time")
        require(missing_or_within(closed["origin"], SIGNAL), "a page's origin")
        require(missing_or_within(closed["values"], SIGNAL), "a page's values")
