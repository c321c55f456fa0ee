"""θ and the other main figures of many loops' recursive models, as columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from loopid.arrays import Ints
from loopid.engine.snapshot import Snapshot
from loopid.engine.table import Table, table_of_pool, table_of_snapshots
from loopid_service.pacing import Pace
from loopid_service.registry.groups import Group
from loopid_service.registry.loops import Loops
from loopid_service.workers import REPORTS

# Loops that are read in about a slice of the event loop's time. Those of kinds with no quick way
# are read one by one, in a thread.
SLICE = 256
SLOW_SLICE = 16
# The figures of a loop's latest sample.
LATEST = "prediction", "innovation", "innovation_std"

Columns = dict[str, list[Any]]
# Gives `loops`, and any columns that go beside or in place of the table's, for a group's handles.
Describe = Callable[[Group, Ints], Columns]


async def gather(
    loops: Loops, ids: list[str], found: Columns, describe: Describe, pace: Pace
) -> None:
    """Add those of these loops that exist to the columns that `found` has, in any order."""
    ids = list(dict.fromkeys(ids))
    for start in range(0, len(ids), SLICE):
        await pace.keep()
        handles, slow = loops.handles_or_none(ids[start : start + SLICE], remember=False), []
        handles = handles[handles >= 0]
        for group, positions in loops.groups(handles):
            own = handles if positions is None else handles[positions]
            rows = loops.index["row"][own]
            if table := table_of_pool(group.pool, group.spec, rows):
                extend(found, table._asdict() | describe(group, own))
            else:
                slow += [group.by_row[row].id for row in rows.tolist()]
        for first in range(0, len(slow), SLOW_SLICE):
            await _gather_slow(loops, slow[first : first + SLOW_SLICE], found, describe)


async def _gather_slow(loops: Loops, ids: list[str], found: Columns, describe: Describe) -> None:
    entries = list(filter(None, map(loops.by_id.get, ids)))
    snapshots = [Snapshot(entry.spec, entry.copy()) for entry in entries]
    described = [describe(entry.group, np.array([entry.handle])) for entry in entries]
    table = await REPORTS.run(ids[0], lambda: table_of_snapshots(snapshots))
    for row, more in zip(zip(*table, strict=True), described, strict=True):
        extend(found, {name: [x] for name, x in zip(Table._fields, row, strict=True)} | more)


async def acknowledged(loops: Loops, ids: list[str], pace: Pace) -> Columns:
    """What an acknowledgement says of those of these loops that exist, in any order."""

    def describe(group: Group, handles: Ints) -> Columns:
        rows, arrays = loops.index["row"][handles], group.pool.arrays
        clocks = arrays["clock"]
        waits = arrays["screen"]["held"][rows] + clocks["waiting"][rows] + clocks["crowding"][rows]
        return {"loops": [group.by_row[row].id for row in rows.tolist()], "waits": waits.tolist()}

    found: Columns = blank() | {"waits": []}
    await gather(loops, ids, found, describe, pace)
    # If the latest sample waits for the next few, or found no slot, the model's is an earlier one.
    for place in np.flatnonzero(found.pop("waits")).tolist():
        for name in LATEST:
            found[name][place] = None
    return found


def blank() -> Columns:
    """The columns of an acknowledgement, with no loop in them."""
    return {name: [] for name in ("loops", *Table._fields)}


def extend(found: Columns, more: Columns) -> None:
    for name, column in found.items():
        column += more.get(name) or [None] * len(more["loops"])


async def arranged(found: Columns, ids: list[str], pace: Pace) -> Columns:
    """In the order of these ids, with None for a loop that is not among them. Uses `found` up."""
    if ids == found["loops"]:
        return found
    places = {loop_id: place for place, loop_id in enumerate(found["loops"])}
    order = [places.get(loop_id, -1) for loop_id in ids]
    for name, column in found.items():
        column.append(None)
        found[name] = [column[place] for place in order]
        await pace.keep()
    return found | {"loops": ids}
