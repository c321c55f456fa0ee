"""Which loops of a commit are rehearsed, and parting their samples from the rest."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from loopid.arrays import Ints, Mask
from loopid_service.registry.admission import DEFAULT_SPEC
from loopid_service.registry.entries import Entry, Feed
from loopid_service.registry.lines import LIGHT_SAMPLES, Batch
from loopid_service.registry.loops import Loops
from loopid_service.registry.rehearsal import Rehearsal, rehearse

# Fewer samples of a slow loop are replayed about as quickly as its state would be.
FEWEST_REHEARSED = 16
# Bytes of state that one commit may hold as copies, and journal.
MOST_REHEARSED = 64 << 20


def backfilled(batch: Batch, loops: Loops) -> list[str]:
    """The one loop of a backfill, or the slow loops that a commit of several has most often."""
    if batch.is_backfill:
        return list(batch.holds)
    if batch.samples - len(batch.holds) <= LIGHT_SAMPLES or loops.slow.isdisjoint(batch.holds):
        return []
    counts, chosen, size = Counter[str](), [], 0
    for feed in (job.work for job in batch.jobs if isinstance(job.work, Feed)):
        counts.update({feed.loops[0]: feed.samples.length} if len(feed.loops) == 1 else feed.loops)
    for loop_id, count in counts.most_common():
        if count < FEWEST_REHEARSED or size > MOST_REHEARSED:
            break
        if loop_id in loops.slow:
            chosen.append(loop_id)
            size += loops.by_id[loop_id].group.lagging.shape.dtype.itemsize
    return chosen


class Backfills:
    """A commit's entries, with the samples of the chosen loops replaced by their results."""

    def __init__(self, entries: list[Entry], chosen: list[str]) -> None:
        self.entries: list[Entry] = [entry for entry in entries if not isinstance(entry, Feed)]
        self._feeds = [entry for entry in entries if isinstance(entry, Feed)]
        # For each chosen loop, and under None for the others: which feeds, and where in each.
        self._parts = defaultdict[str | None, list[tuple[int, Ints | slice]]](list)
        self._rehearsals: dict[str, Rehearsal] = {}
        numbers, owners = {loop_id: n for n, loop_id in enumerate(chosen)}, [*chosen, None]
        for index, feed in enumerate(self._feeds):
            owned = np.array([numbers.get(loop_id, -1) for loop_id in feed.loops], np.int64)
            order = np.argsort(owned, kind="stable")
            for places in np.split(order, np.flatnonzero(np.diff(owned[order])) + 1):
                if not len(places):
                    continue
                owner, is_whole = owners[owned[places[0]]], len(places) == len(owned)
                self._parts[owner].append((index, slice(None) if is_whole else places))
                if owner is None:
                    ids = [feed.loops[place] for place in places.tolist()]
                    samples = feed.samples if is_whole else feed.samples.take(places)
                    self.entries.append(Feed(ids, samples))

    async def rehearse(self, loops: Loops, check_wanted: Callable[[], None]) -> None:
        for loop_id, parts in self._parts.items():
            if loop_id is not None:
                frames = [self._feeds[index].samples.take(places) for index, places in parts]
                loop = loops.by_id.get(loop_id, DEFAULT_SPEC)
                self._rehearsals[loop_id] = await rehearse(loop_id, loop, frames, check_wanted)
                self.entries.append(self._rehearsals[loop_id].entry)

    def conclude(self, loops: Loops, others: list[Mask]) -> list[Mask]:
        """Once the entries are applied, with these masks. Returns those of the original feeds."""
        masks = [np.zeros(feed.samples.length, bool) for feed in self._feeds]
        for loop_id, parts in self._parts.items():
            accepted = others
            if loop_id is not None:
                self._rehearsals[loop_id].adopt(loops.by_id[loop_id])
                accepted = self._rehearsals[loop_id].accepted
            for (index, places), mask in zip(parts, accepted, strict=True):
                masks[index][places] = mask
        return masks
