"""How each kind of journal entry changes the loops. Long work gives way between slices."""

import time

import numpy as np

from loopid.arrays import Ints, Mask
from loopid.engine.codec import FINDINGS, decode
from loopid.engine.shape import shape_of
from loopid.samples import Samples
from loopid.specs.loop import Labels
from loopid_service.pacing import SLICE_TIME, WRITERS, Pace
from loopid_service.registry.entries import Command, Create, Entry, Feed, fit_attachments
from loopid_service.registry.groups import Group, ordered
from loopid_service.registry.loops import Loops
from loopid_service.registry.rehearsal import advance_in_thread
from loopid_service.registry.summaries import forget_health, note_unsaved_findings

# One slice of work on default loops: samples of one loop, or samples of a scan.
SLICE = 4096
SCAN_SLICE = 1024
# Loops that started together compare their candidates in the same scan, at ten times the cost.
SHORTEST_SCAN_SLICE = 64
# What is put off is finished this many steps at a time.
PAID_SLICE = 256
# Slow loops of a scan are copied for a thread this many at a time. One may take a megabyte.
SLOW_SCAN_SLICE = 32
# Seconds after which the rest of a scan is put off, to be finished once it has been acknowledged.
PATIENCE = 0.1


async def apply(loops: Loops, entry: Entry, position: int, pace: Pace) -> Mask | None:
    """Make a journalled change. For a feed, returns which of its samples were new."""
    await pace.keep()
    if isinstance(entry, Feed):
        return await _feed(loops, entry, position, pace)
    if isinstance(entry, Create):
        await _create(loops, entry, position, pace)
    elif not loops.is_covered(entry.loop, position):
        _command(loops, entry, position)
        if (loop_entry := loops.by_id.get(entry.loop)) and FINDINGS in loop_entry.unsaved:
            loops.alerts.note(entry.loop, loop_entry.unsaved[FINDINGS])
    return None


async def _create(loops: Loops, entry: Create, position: int, pace: Pace) -> None:
    row = shape_of(entry.spec).new_row(entry.spec)
    for done, loop_id in enumerate(entry.loops, 1):
        if not loops.is_covered(loop_id, position):
            loops.place(loop_id, entry.spec, row, position, more=len(entry.loops) - done)
        await pace.keep()


def _command(loops: Loops, entry: Command, position: int) -> None:
    loop_entry = loops.by_id.get(entry.loop)
    if entry.action == "import":
        spec, row, attachments = decode(entry.payload)
        loop_entry = loops.place(entry.loop, spec, row, position)
        loop_entry.unsaved, loops.index["unreviewed"][loop_entry.handle] = attachments, True
        loops.index["changes"][loop_entry.handle] = loop_entry.samples
        note_unsaved_findings(loop_entry)
        loops.count_fits(loop_entry)
    elif entry.action == "delete":
        loops.remove(entry.loop)
    elif loop_entry and entry.action == "correct":
        spec, row, attachments = decode(entry.payload)
        loop_entry = loops.succeed(loop_entry, spec, row)
        loop_entry.unsaved |= attachments
        loops.count_fits(loop_entry)
        note_unsaved_findings(loop_entry)
        forget_health(loop_entry)
    elif loop_entry:
        pool, handle = loop_entry.group.pool, loop_entry.handle
        if entry.action == "findings":
            loop_entry.unsaved[FINDINGS] = entry.payload
        elif entry.action == "fit":
            loop_entry.unsaved |= fit_attachments(entry)
            loops.count_fits(loop_entry)
        elif entry.action == "labels":
            labels = Labels.model_validate_json(entry.payload)
            loop_entry.spec = loop_entry.spec.model_copy(update={"labels": labels})
        elif entry.action == "advance":
            (_, row, pages), before = decode(entry.payload), loop_entry.samples
            pool.write(loop_entry.row, row)
            loop_entry.unsaved |= pages
            loops.index["unreviewed"][handle] = True
            loops.index["changes"][handle] += max(loop_entry.samples - before, 0)
            if loop_entry.samples != before:
                loops.index["heard"][handle] = time.monotonic()
        elif entry.action == "steer":
            _, row, attachments = decode(entry.payload)
            pool.write(loop_entry.row, row)
            loop_entry.unsaved |= attachments
            loop_entry.steerings += 1
            loops.index["unreviewed"][handle] = True
            forget_health(loop_entry)
        else:
            pool.freeze(loop_entry.row, entry.action == "freeze")
        loops.index["dirty"][handle] = True
        loops.index["changes"][handle] += entry.action not in ("findings", "fit")


async def _feed(loops: Loops, entry: Feed, position: int, pace: Pace) -> Mask:
    """A loop may be set aside, or in a replay deleted by now, or its checkpoint may be ahead."""
    samples, accepted = entry.samples, np.zeros(entry.samples.length, bool)
    handles = loops.handles_or_none(entry.loops) if entry.handles is None else entry.handles
    due = handles >= 0
    due[due] = loops.index["covered"][handles[due]] < position
    places = np.arange(samples.length)
    if not due.any():
        return accepted
    if not due.all():
        places = places[due]
        handles, samples = handles[due], samples.take(places)
    if samples.inputs and len(samples.inputs) == 1:  # admission has checked each loop's name of it
        samples = samples._replace(inputs=None)
    deadline = time.monotonic() + PATIENCE
    for group, positions in loops.groups(handles):
        part = ordered(samples if positions is None else samples.take(positions), group.spec)
        chosen = slice(None) if positions is None else positions
        accepted[places[chosen]] = await _run(loops, group, handles[chosen], part, pace, deadline)
    return accepted


async def _run(
    loops: Loops, group: Group, handles: Ints, samples: Samples, pace: Pace, deadline: float
) -> Mask:
    """A backfill of one loop, and any slow kind, runs in a thread."""
    is_slow = not group.lagging.shape.is_quick
    in_thread = is_slow or (len(handles) == 1 and samples.length > SLICE)
    accepted = np.empty(samples.length, bool)
    start, size = 0, SLOW_SCAN_SLICE if is_slow else SCAN_SLICE
    if len(handles) == 1:
        handles, size = np.repeat(handles, samples.length), samples.length
    while start < samples.length:
        await pace.keep()
        began, cut = time.thread_time(), slice(start, start + size)
        touched, part = handles[cut], samples.take(cut)
        rows = loops.index["row"][touched]
        if in_thread:
            accepted[cut] = await _update_copies(group, rows, part)
        elif group.owed or time.monotonic() > deadline:
            accepted[cut] = group.put_off(rows, part.table())
            loops.owing.add(group)
        else:
            accepted[cut] = group.pool.update(rows, part.table(), group.keep_page)
        index = loops.index
        index["heard"][touched[accepted[cut]]] = time.monotonic()
        index["dirty"][touched] = index["unreviewed"][touched] = True
        np.add.at(index["changes"], touched, 1)
        start += size
        if not in_thread:
            affordable = int(size * SLICE_TIME / max(time.thread_time() - began, 1e-6))
            size = min(max(affordable, SHORTEST_SCAN_SLICE), SCAN_SLICE)
    return accepted


async def pay_one_slice(loops: Loops) -> None:
    """Have some models take steps that a scan has put off."""
    await WRITERS.give_way()
    end = time.perf_counter() + SLICE_TIME
    while loops.owing and time.perf_counter() < end:
        if (group := next(iter(loops.owing))).owed:
            group.pay(PAID_SLICE)
        else:
            loops.owing.remove(group)


async def _update_copies(group: Group, rows: Ints, samples: Samples) -> Mask:
    """The thread works on copies of the loops, so that no read sees one half done."""
    taken, places = np.unique(rows, return_inverse=True)
    copies = group.pool.part(taken)
    accepted, pages = await advance_in_thread(copies, places, samples)
    group.pool.take_back(taken, copies)
    for (place, page_slot), page in pages.items():
        group.keep_page(int(taken[place]), page_slot, page)
    return accepted
