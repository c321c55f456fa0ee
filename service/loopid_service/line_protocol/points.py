"""What a point means: a loop's whole sample, or events of the plant file's tags."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats, Ints
from loopid_service.line_protocol.protocol import Point
from loopid_tags.mapping import Plant
from loopid_tags.quality import is_good
from loopid_tags.series import (
    Polled,
    Series,
    as_flags,
    is_unknown,
    read_mode,
    read_running,
    read_value,
)

ROLES = {"u": "u", "op": "u", "y": "y", "pv": "y", "sp": "sp", "auto": "auto", "mode": "auto"}
ROLES["running"] = "running"
# The fields that have words of their own: how each is read, and what the log calls it.
STATES: dict[str, tuple[Callable[[object], float], str]] = {
    "auto": (read_mode, "mode"),
    "running": (read_running, "running state"),
}
COLUMNS = ("t", "u", "y", "sp", *STATES)
# The default measurement of Telegraf's polled OPC UA input, which leaves out a node that is bad.
# Its listener has the same, but Telegraf rounds only a poll's stamps to whole seconds.
POLLED = "opcua"


class Rows(NamedTuple):
    """Whole samples. Each has a row of `table`, and in `owners` the place of its loop's id."""

    ids: list[str]
    owners: Ints
    table: Floats

    def take(self, rows: slice | Ints) -> "Rows":
        return Rows(self.ids, self.owners[rows], self.table[rows])

    def by_loop_and_time(self) -> "Rows":
        return self.take(np.lexsort((self.table[:, 0], self.owners)))

    def as_scan(self) -> dict[str, Any]:
        loops = [self.ids[owner] for owner in self.owners.tolist()]
        return {"loops": loops, **dict(zip(COLUMNS, self.table.T.copy(), strict=True))}


class Sorter:
    """Sorts points into whole samples and events. `unused` is one of those that are neither.

    They are kept as plain numbers, since an object for each would set off the garbage collector.
    """

    def __init__(self, plant: Plant | None) -> None:
        self.unused: Point | None = None
        self.unknown: dict[str, object] = {}
        self._unpolled: set[str] = set()
        self._plant, self._places = plant, dict[str, int]()
        self._owners, self._table = array("q"), array("d")
        self._events: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, point: Point) -> None:
        if self._plant and self._add_events(point, self._plant):
            return
        sample = {ROLES.get(key.lower()): value for key, value in point.fields.items()}
        if "u" not in sample or "y" not in sample:
            self.unused = point
            return
        if not _is_good(point):
            sample.clear()
        loop = point.tags.get("loop", point.measurement)
        self._owners.append(self._places.setdefault(loop, len(self._places)))
        numbers = [read_value(sample.get(role, math.nan)) for role in ("u", "y", "sp")]
        self._table.extend((point.t, *numbers))
        for role, (read, kind) in STATES.items():
            self._table.append(read(sample[role]) if role in sample else math.nan)
            if role in sample and is_unknown(sample[role], read):
                self.unknown[kind] = sample[role]

    def rows(self) -> Rows:
        table = np.array(self._table).reshape(-1, len(COLUMNS))
        running = table[:, COLUMNS.index("running")]
        running[:] = as_flags(running)
        return Rows(list(self._places), np.array(self._owners), table)

    def events(self) -> list[Series]:
        return [
            (Series if tag in self._unpolled else Polled)(tag, *np.reshape(pairs, (-1, 2)).T)
            for tag, pairs in self._events.items()
        ]

    def _add_events(self, point: Point, plant: Plant) -> bool:
        """False if the plant file wants none of the point's fields."""
        good, is_tagged = _is_good(point), False
        fields = point.fields
        if not good and len(fields) == 1:  # a bad node with no value is known by its id
            fields = dict.fromkeys(("value", point.tags.get("id", "").split(";s=")[-1]), math.nan)
        for key, value in fields.items():
            if tag := _tag(point, key, plant):
                self._events[tag].extend((point.t, plant.read(tag, value) if good else math.nan))
                is_tagged = True
                if point.measurement != POLLED or point.t % 1:
                    self._unpolled.add(tag)
        return is_tagged


def _is_good(point: Point) -> bool:
    quality = point.fields.get("Quality", point.fields.get("quality"))
    # A bare number is left alone: 0 is good in OPC UA and bad in classic OPC.
    return not isinstance(quality, str) or is_good(quality)


def _tag(point: Point, key: str, plant: Plant) -> str | None:
    """The first of the usual spellings that the plant file wants."""
    if key.lower() == "quality":
        return None
    owners = [*(point.tags[k] for k in ("loop", "tag", "name", "topic") if k in point.tags)]
    owners.append(point.measurement)
    names = owners if key == "value" else [key, *(f"{owner}.{key}" for owner in owners)]
    return next(filter(plant.wants, names), None)
