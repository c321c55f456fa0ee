"""The loops in memory: finding them, adding them and removing them.

Only the event loop's thread touches this.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, repeat

import numpy as np

from loopid.arrays import Ints, Struct
from loopid.engine import saved_fits
from loopid.engine.pool import Pool
from loopid.engine.shape import Shape, shape_of
from loopid.specs.loop import LoopSpec
from loopid_service.registry.alerts import AlertIndex
from loopid_service.registry.groups import NEVER, Group, LoopEntry
from loopid_service.registry.memory import LOOP_OVERHEAD, MemoryBudget

# What a scan must know of each loop, by handle.
INDEX = np.dtype(
    [
        ("group", "i8"),
        ("row", "i8"),
        ("inputs", "i8"),  # the hash of their names, in which the loops of a group may differ
        ("covered", "i8"),  # the journal position that the loop's restored checkpoint includes
        ("changes", "i8"),  # rises by one for each sample, and for any other change of state
        ("seen", "i8"),  # `changes` at its latest review in the background
        ("heard", "f8"),  # the monotonic time of its latest new sample
        ("reviewed", "f8"),  # the monotonic time at which that review began
        ("dirty", "?"),  # it has changed since its checkpoint
        ("unreviewed", "?"),  # it has had samples since its review
    ],
    align=True,
)
# A new pool holds as many loops as its shape has already, within these sizes in bytes. Small pools
# would mean many kernel calls for a scan, and large ones much memory that is set by and not used.
SMALLEST_POOL = 4 << 20
# Yet many a shape has only a loop or two, so a pool holds at most this many times the earlier ones.
GROWTH = 3
LARGEST_POOL = 64 << 20
# Rows for loops that may never come take at most this share of the memory that is left.
SPARE_SHARE = 1 / 8
# A plant sends the same lists of loops scan after scan, and comparing a list beats looking up each
# id. Lists of at least this many loops are remembered, and this many of them.
LONG_SCAN = 256
KNOWN_SCANS = 32


@dataclass
class _Scan:
    ids: list[str]
    distinct: frozenset[str]
    handles: Ints | None = None


class Loops:
    def __init__(self, budget: MemoryBudget) -> None:
        self.by_id: dict[str, LoopEntry] = {}
        self.index = np.zeros(0, INDEX)
        self.slow: set[str] = set()  # those whose shape is not quick
        self.set_aside: dict[str, str] = {}  # stored loops that could not be restored, and why
        self.deleted: set[str] = set()  # since the last checkpoint
        self.owing: set[Group] = set()  # those whose models may have steps yet to take
        self.alerts = AlertIndex()
        self.state_bytes = 0
        self.promised_loops = self.promised_bytes = 0  # for changes that are being journalled
        self.budget = budget
        budget.tenants.add(self)
        self._pool_bytes = 0
        self._fit_bytes: dict[str, int] = {}  # of saved fits that wait for a checkpoint, by loop
        self._handles: dict[str, int] = {}
        self._scans: dict[tuple[int, str, str], _Scan] = {}
        self._free: list[int] = []
        self._groups: dict[int, Group] = {}
        self._by_shape: dict[object, list[Group]] = {}
        self._numbers = count()

    @property
    def memory(self) -> int:
        passing = self.promised_bytes + sum(self._fit_bytes.values())
        return self._pool_bytes + LOOP_OVERHEAD * len(self.by_id) + self.alerts.memory + passing

    def count_fits(self, loop_entry: LoopEntry) -> None:
        """Call this when saved fits may have joined the loop's unsaved attachments, or left."""
        if self.by_id.get(loop_entry.id) is loop_entry:
            self._fit_bytes.pop(loop_entry.id, None)
            unsaved = loop_entry.unsaved
            if size := sum(len(unsaved[name]) for name in unsaved.keys() & saved_fits.ATTACHMENTS):
                self._fit_bytes[loop_entry.id] = size

    def memory_for(self, spec: LoopSpec, loops: int) -> int:
        """The bytes that this many more loops would take."""
        shape = shape_of(spec)
        room = sum(group.room for group in self._by_shape.get(shape.key, ()))
        return max(loops - room, 0) * shape.dtype.itemsize + loops * LOOP_OVERHEAD

    def distinct(self, ids: list[str]) -> frozenset[str]:
        return frozenset(ids) if len(ids) < LONG_SCAN else self._scan(ids).distinct

    def handles(self, ids: list[str]) -> Ints:
        """Raises KeyError for an unknown loop."""
        scan = self._scan(ids) if len(ids) >= LONG_SCAN else _Scan(ids, frozenset())
        if scan.handles is None:
            scan.handles = np.fromiter(map(self._handles.__getitem__, ids), np.int64, len(ids))
        return scan.handles

    def handles_or_none(self, ids: list[str], *, remember: bool = True) -> Ints:
        """With −1 for an unknown loop."""
        if remember:
            with contextlib.suppress(KeyError):
                return self.handles(ids)
        return np.fromiter(map(self._handles.get, ids, repeat(-1)), np.int64, len(ids))

    def by_handle(self, handle: int) -> LoopEntry:
        return self._groups[self.index["group"][handle]].by_row[self.index["row"][handle]]

    def groups(self, handles: Ints) -> Iterator[tuple[Group, Ints | None]]:
        """Each group among these loops with its positions, or None if it has them all."""
        numbers = self.index["group"][handles]
        if len(numbers) == 1 or (len(numbers) and numbers.min() == numbers.max()):
            yield self._groups[numbers[0]], None
        elif len(numbers):
            order = np.argsort(numbers, kind="stable")
            for positions in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
                yield self._groups[numbers[positions[0]]], positions

    def specs(self, handles: Ints) -> Iterator[LoopSpec]:
        """Enough of these loops' specs to show every shape, and every naming of the inputs."""
        for _, positions in self.groups(handles):
            own = handles if positions is None else handles[positions]
            names = self.index["inputs"][own]
            firsts = [0] if (names == names[0]).all() else np.unique(names, return_index=True)[1]
            yield from (self.by_handle(own[first]).spec for first in firsts)

    def is_covered(self, loop_id: str, position: int) -> bool:
        """Whether the loop's restored checkpoint includes the journal up to there."""
        loop_entry = self.by_id.get(loop_id)
        return loop_entry is not None and self.index["covered"][loop_entry.handle] >= position

    def place(
        self, loop_id: str, spec: LoopSpec, row: Struct, born: int, covered: int = 0, more: int = 0
    ) -> LoopEntry:
        """Add a loop in the given state, in place of any with that id.

        One with a `covered` position is already on disk. `more` of this spec are about to follow.
        """
        self.remove(loop_id)
        group = self._group_with_room(spec, 1 + more)
        if not self._free:
            self._free = list(range(2 * len(self.index), len(self.index) - 1, -1))
            self.index = np.concatenate([self.index, np.zeros(len(self._free), INDEX)])
        handle, place = self._free.pop(), group.pool.add(row)
        loop_entry = LoopEntry(loop_id, spec, handle, group, place, born, stored=bool(covered))
        self.by_id[loop_id] = group.by_row[place] = loop_entry
        self._handles[loop_id] = handle
        now = time.monotonic()
        where = group.number, place, hash(tuple(spec.inputs))
        self.index[handle] = (*where, covered, 0, 0, now, 0, not covered, False)
        self.state_bytes += group.lagging.shape.dtype.itemsize
        if not group.lagging.shape.is_quick:
            self.slow.add(loop_id)
        return loop_entry

    def succeed(self, old: LoopEntry, spec: LoopSpec, row: Struct) -> LoopEntry:
        """Carry a loop's life on from another state, of any shape. What is stored of it stays.

        It gets a new entry, so that work under way on the old state is not stored.
        """
        was, drops, samples = (
            self.index[old.handle].copy(),
            old.group.pool.drops[old.row].copy(),
            old.samples,
        )
        self.unload(old.id)
        at = self.place(old.id, spec, row, old.born)
        new = replace(old, spec=spec, handle=at.handle, group=at.group, row=at.row)
        new.unsaved, new.last_selected, new.reviewed = {**old.unsaved}, None, NEVER
        new.surveys, new.steerings = old.surveys + 1, old.steerings + 1
        self.by_id[new.id] = new.group.by_row[new.row] = new
        state = self.index[new.handle]
        for name in ("covered", "seen", "heard"):
            state[name] = was[name]
        state["changes"], state["unreviewed"] = was["changes"] + 1, True
        if new.samples == samples:  # the tally goes by the count of samples
            new.group.pool.drops[new.row] = drops
        return new

    def remove(self, loop_id: str) -> None:
        """End the life of the loop with this id, if there is one, in memory and in the store."""
        if loop_id in self.by_id or loop_id in self.set_aside:
            self.deleted.add(loop_id)
            self.alerts.end(loop_id)
            self.set_aside.pop(loop_id, None)
            self.unload(loop_id)

    def unload(self, loop_id: str) -> None:
        """Take the loop with this id out of memory, and leave what is stored of it."""
        if (loop_entry := self.by_id.pop(loop_id, None)) is None:
            return
        group, shape = loop_entry.group, loop_entry.group.lagging.shape
        group.pool.remove(loop_entry.row)
        del self._handles[loop_id], group.by_row[loop_entry.row]
        for scan in self._scans.values():
            if loop_id in scan.distinct:
                scan.handles = None
        self.slow.discard(loop_id)
        self._fit_bytes.pop(loop_id, None)
        self._free.append(loop_entry.handle)
        self.index["unreviewed"][loop_entry.handle] = False
        self.state_bytes -= shape.dtype.itemsize
        if not group.by_row:
            del self._groups[group.number]
            self._pool_bytes -= group.capacity * shape.dtype.itemsize
            self._by_shape[shape.key].remove(group)
            if not self._by_shape[shape.key]:
                del self._by_shape[shape.key]

    def _scan(self, ids: list[str]) -> _Scan:
        key = len(ids), ids[0], ids[-1]
        scan = self._scans.pop(key, None)
        if scan is None or (scan.ids is not ids and scan.ids != ids):
            scan = _Scan(ids, frozenset(ids))
        # A list that repeats loops is a backfill: it may be huge, and it will not come again.
        if len(scan.distinct) == len(ids) <= len(self.by_id):
            self._scans[key], scan.ids = scan, ids
        if len(self._scans) > KNOWN_SCANS:
            del self._scans[next(iter(self._scans))]
        return scan

    def _group_with_room(self, spec: LoopSpec, coming: int) -> Group:
        shape = shape_of(spec)
        for group in reversed(self._by_shape.get(shape.key, ())):
            if group.room:
                return group
        group = Group(next(self._numbers), spec, Pool(shape), self._capacity(shape, coming))
        group.pool.reserve(group.capacity)
        self._groups[group.number] = group
        self._by_shape.setdefault(shape.key, []).append(group)
        self._pool_bytes += group.capacity * shape.dtype.itemsize
        return group

    def _capacity(self, shape: Shape, coming: int) -> int:
        size = shape.dtype.itemsize
        held = size * sum(group.capacity for group in self._by_shape.get(shape.key, ()))
        spare = int(SPARE_SHARE * (self.budget.limit - self.budget.used))
        wanted = max(coming * size, min(max(held, SMALLEST_POOL), GROWTH * held, spare))
        return max(min(wanted, LARGEST_POOL) // size, 1)
