"""From a store to loops in memory. A loop that cannot be restored is set aside whole."""

import contextlib
import logging
import struct
from itertools import islice

from pydantic import ValidationError

from loopid.corrections.patch import needs_history
from loopid.engine import codec
from loopid.errors import InputError, StateError, first_mistake
from loopid.reports.service import LoopSummary
from loopid.specs.loop import LoopSpec
from loopid_service.kernels import load_kind
from loopid_service.pacing import WRITERS, Pace
from loopid_service.registry import entries
from loopid_service.registry.checkpoints import BORN, SUMMARY
from loopid_service.registry.committer import Committer
from loopid_service.registry.entries import Command, Create, Entry, Feed
from loopid_service.registry.groups import ordered
from loopid_service.registry.kept import KEPT, KeptEntries
from loopid_service.registry.loops import Loops
from loopid_service.registry.losses import LOGGED, Losses
from loopid_service.registry.summaries import note_unsaved_findings
from loopid_service.storage.interface import Checkpoint, Lost, Storage

log = logging.getLogger("loopid")


class Restorer:
    def __init__(self, loops: Loops, committer: Committer, kept: KeptEntries) -> None:
        self._loops, self._committer, self._kept = loops, committer, kept
        self._losses = Losses(loops)

    async def restore(self, storage: Storage) -> None:
        """Load the checkpoints, and replay over them what was kept and then the journal."""
        journal, earlier = self._committer.journal, list[tuple[int, bytes]]()
        async for saved in storage.checkpoints():
            journal.position = max(journal.position, saved.position)
            if saved.loop == KEPT:
                earlier = self._kept.load(saved.state)
                continue
            try:
                await self._load(saved)
            except Exception as error:
                self._loops.unload(saved.loop)
                self._loops.set_aside[saved.loop] = _cause(error)
        async for position, encoded in storage.replay():
            # What was kept from this position on is still in the journal.
            await self._replay([kept for kept in earlier if kept[0] < position], wary=True)
            if isinstance(encoded, Lost):
                journal.position = max(journal.position, position)
                self._losses.note(position, encoded.what)
                # Counted as work, so that the next checkpoint trims it.
                await self._committer.apply([], position, 1)
            else:
                is_after_loss = self._losses.latest is not None
                await self._replay([(position, entry) for entry in encoded], wary=is_after_loss)
            earlier = []
        await self._replay(earlier, wary=True)
        await self._losses.tell_loops(storage)
        await self._update_summaries()
        set_aside = self._loops.set_aside
        for loop_id, why in islice(set_aside.items(), LOGGED):
            log.error("the loop %r cannot be restored, and is set aside: %s", loop_id, why)
        if len(set_aside) > LOGGED:
            log.error("%d further loops are set aside", len(set_aside) - LOGGED)

    async def _load(self, saved: Checkpoint) -> None:
        if not saved.state:
            raise StateError("its checkpoint is damaged")
        loops, (spec, row, sections) = self._loops, codec.decode(saved.state)
        loops.budget.check_restore(loops.memory_for(spec, 1))
        await load_kind(spec)
        loop_entry = loops.place(saved.loop, spec, row, int(sections.get(BORN, 0)), saved.position)
        with contextlib.suppress(KeyError, ValidationError):  # the loop is then judged again
            loop_entry.summary = LoopSummary.model_validate_json(sections[SUMMARY])
        summary = loop_entry.summary or LoopSummary(id=saved.loop)
        is_judged = summary.samples == loop_entry.samples and (
            summary.process_as_of == summary.performance_as_of == loop_entry.latest
        )
        loops.index["unreviewed"][loop_entry.handle] = not is_judged
        loops.index["changes"][loop_entry.handle] = max(
            loop_entry.samples - summary.samples, int(not is_judged)
        )

    async def _update_summaries(self) -> None:
        """A summary is saved with its checkpoint, and the journal may have newer findings."""
        pace = Pace(WRITERS)
        for loop_entry in list(self._loops.by_id.values()):
            note_unsaved_findings(loop_entry)
            await pace.keep()

    async def _replay(self, stored: list[tuple[int, bytes]], *, wary: bool) -> None:
        """`wary` is for entries that may follow a lost one."""
        journal = self._committer.journal
        for position, data in stored:
            journal.position = max(journal.position, position)
            try:
                entry = await self._prepare(data, position)
                if wary:
                    self._set_aside_misfits(entry, position)
                await self._committer.apply([entry], position, len(data))
            except Exception as error:
                self._set_aside(data, position, error)
            if self._loops.set_aside:
                self._kept.keep(position, data, self._loops.set_aside)

    async def _prepare(self, data: bytes, position: int) -> Entry:
        """Decode an entry, and make sure of the kernel and the memory for any loops it makes."""
        loops, entry = self._loops, entries.decode(data)
        if isinstance(entry, Create):
            spec, ids = entry.spec, entry.loops
        elif isinstance(entry, Command) and entry.action == "import":
            spec, ids = codec.decode(entry.payload)[0], [entry.loop]
        else:
            if isinstance(entry, Command) and entry.action == "correct":
                await load_kind(codec.decode(entry.payload)[0])
            return entry
        if new := [loop_id for loop_id in ids if not loops.is_covered(loop_id, position)]:
            for loop_id in new:
                loops.remove(loop_id)
            loops.budget.check_restore(loops.memory_for(spec, len(new)))
            await load_kind(spec)
        return entry

    def _set_aside(self, data: bytes, position: int, error: Exception) -> None:
        loops = self._loops
        try:
            ids, is_new_life = entries.loops_of(data)
        except (struct.error, ValueError, KeyError, TypeError):
            raise StateError(f"journal row {position} cannot be read") from error
        if len(ids) > 1 and not is_new_life:  # some of its loops have taken it, and some have not
            raise StateError(
                f"the scan in journal row {position} fails: {_cause(error)}"
            ) from error
        for loop_id in ids:
            if loops.is_covered(loop_id, position):
                continue
            if is_new_life:
                loops.remove(loop_id)
            elif loop_id not in loops.by_id:
                continue
            self._put_aside(loop_id, position, _cause(error))

    def _set_aside_misfits(self, entry: Entry, position: int) -> None:
        """The loops that, by this entry, were made or given another spec in a row that is lost."""
        if isinstance(entry, Create) or (
            isinstance(entry, Command) and entry.action in ("import", "delete")
        ):
            return
        loops = self._loops
        for loop_id in dict.fromkeys(entry.loops if isinstance(entry, Feed) else [entry.loop]):
            if loop_id in loops.set_aside or loops.is_covered(loop_id, position):
                continue
            if loop_id not in loops.by_id or not _suits(entry, loops.by_id[loop_id].spec):
                self._put_aside(loop_id, position, "the journal row with its spec is lost")

    def _put_aside(self, loop_id: str, position: int, why: str) -> None:
        if loop_entry := self._loops.by_id.get(loop_id):
            # The entries that it has taken since its checkpoint are kept as their result.
            state = codec.encode(loop_entry.spec, loop_entry.copy(), loop_entry.unsaved)
            result = Command(loop_id, "correct" if loop_entry.stored else "import", state)
            self._kept.keep(position, entries.encode(result), {loop_id})
            self._loops.unload(loop_id)
        self._loops.set_aside[loop_id] = why


def _suits(entry: Feed | Command, spec: LoopSpec) -> bool:
    if isinstance(entry, Command):
        if entry.action not in ("advance", "steer", "correct"):
            return True
        own = codec.decode(entry.payload)[0]
        return (
            own.inputs == spec.inputs if entry.action == "correct" else not needs_history(own, spec)
        )
    try:
        ordered(entry.samples, spec)
    except InputError:
        return False
    return True


def _cause(error: BaseException) -> str:
    if isinstance(error.__cause__, ValidationError):
        error = error.__cause__
    if isinstance(error, ValidationError):
        return f"its stored {error.title} is not valid ({first_mistake(error.errors())})"
    return str(error).rstrip(".") or type(error).__name__
