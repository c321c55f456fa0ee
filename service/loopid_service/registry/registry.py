"""The loops of one store, as the API sees them."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, Literal

from loopid.corrections.correction import Correction
from loopid.corrections.patch import bears_on_findings, needs_history, with_spec
from loopid.corrections.rewind import rewound
from loopid.engine import codec, saved_fits
from loopid.engine.snapshot import Snapshot
from loopid.errors import LONGEST_MESSAGE
from loopid.history.record import is_current, page_slots_in_use
from loopid.reports.process import Findings
from loopid.samples import Samples
from loopid.specs.loop import Labels, LoopSpec
from loopid.specs.patch import patched, restated
from loopid_service.errors import RefusedError, UnavailableError, set_aside, unknown_loop
from loopid_service.kernels import load_kind
from loopid_service.registry.admission import check_id
from loopid_service.registry.checkpoints import Checkpointer
from loopid_service.registry.committer import Committer
from loopid_service.registry.entries import Command, Create
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.jobs import Outcome
from loopid_service.registry.loops import Loops
from loopid_service.registry.memory import MemoryBudget
from loopid_service.registry.rehearsal import rehearse
from loopid_service.registry.restorer import Restorer
from loopid_service.registry.stamping import unstamped
from loopid_service.settings import Settings
from loopid_service.storage.interface import Storage
from loopid_service.workers import CORRECTIONS, IMPORTS, unwatched

# Reads of a loop's history, each of which a checkpoint or a reset may spoil, before giving up.
SNAPSHOT_TRIES = 5
# Seconds for which the next import waits for one to be stored, whose loop may be held for minutes.
IMPORT_TURN = 0.1


class Registry:
    def __init__(
        self, storage: Storage, settings: Settings, budget: MemoryBudget | None = None
    ) -> None:
        self.settings, self.storage = settings, storage
        self.loops = Loops(budget or MemoryBudget(settings.max_memory))
        self.committer = Committer(self.loops, storage, settings)
        self.checkpointer = Checkpointer(self.loops, self.committer, storage, settings)
        self.restored_at = 0.0  # monotonic time

    @property
    def set_aside(self) -> Mapping[str, str]:
        """The stored loops that could not be restored, and why."""
        return self.loops.set_aside

    async def restore(self) -> None:
        """Load the store. Raises `StateError` for damage that is not confined to known loops."""
        await Restorer(self.loops, self.committer, self.checkpointer.kept).restore(self.storage)
        self.restored_at = time.monotonic()

    async def run(self) -> None:
        """Commit and checkpoint until `close`."""
        async with asyncio.TaskGroup() as tasks:
            saving = tasks.create_task(self.checkpointer.run())
            await self.committer.run()
            saving.cancel()

    def close(self, why: str = "The server is stopping.") -> None:
        self.committer.close(why)

    def loop_entry(self, loop_id: str) -> LoopEntry:
        if loop_id not in self.loops.by_id:
            why = self.set_aside.get(loop_id)
            raise set_aside(loop_id, why) if why else unknown_loop(loop_id)
        return self.loops.by_id[loop_id]

    def holds(self, loop_entry: LoopEntry) -> bool:
        """False once the loop has been deleted, reset or replaced."""
        return self.loops.by_id.get(loop_entry.id) is loop_entry

    def silence(self, loop_entry: LoopEntry) -> float:
        """Seconds since the loop last had a new sample, or since the server started."""
        return time.monotonic() - float(self.loops.index["heard"][loop_entry.handle])

    def peek(self, loop_id: str) -> Snapshot:
        """The loop as it stands, without its history."""
        loop_entry = self.loop_entry(loop_id)
        return Snapshot(loop_entry.spec, loop_entry.copy())

    async def snapshot(self, loop_id: str) -> tuple[LoopEntry, Snapshot]:
        """The loop as it stands, with its history."""
        for _ in range(SNAPSHOT_TRIES):
            loop_entry = self.loop_entry(loop_id)
            row, drops = loop_entry.copy(), loop_entry.group.pool.drops[loop_entry.row].copy()
            names = {page_slot: codec.page_name(page_slot) for page_slot in page_slots_in_use(row)}
            found = await self.attachments(loop_entry, list(names.values()))
            if self.holds(loop_entry) and len(found) < len(names):
                advice = "Reset the loop, or import an export of it."
                raise RefusedError(409, f"Part of the history of {loop_id!r} is missing. {advice}")
            # A checkpoint during the read may have put a newer page in a slot.
            if self.holds(loop_entry) and all(
                is_current(row, page_slot, found.get(name)) for page_slot, name in names.items()
            ):
                pages = {page_slot: found[name] for page_slot, name in names.items()}
                return loop_entry, Snapshot(loop_entry.spec, row, pages, drops=drops)
        raise UnavailableError(f"The history of {loop_id!r} changes faster than it can be read.")

    async def attachments(self, loop_entry: LoopEntry, names: list[str]) -> dict[str, bytes]:
        found = {name: loop_entry.unsaved[name] for name in names if name in loop_entry.unsaved}
        if len(found) < len(names) and loop_entry.stored:
            missing = [name for name in names if name not in found]
            found |= await self.storage.attachments(loop_entry.id, missing)
        return found

    async def findings(self, loop_entry: LoopEntry) -> bytes | None:
        """As they are stored."""
        return (await self.attachments(loop_entry, [codec.FINDINGS])).get(codec.FINDINGS)

    async def put(
        self, loop_id: str, spec: LoopSpec, replace: bool, *, same_signals: bool = False
    ) -> bool:
        """Create a loop unless it has this spec already. True if it is new.

        With `same_signals`, the labels say what the coming samples are, and must suit the old ones.
        """
        await load_kind(spec)
        is_new = False

        def decide() -> Create | Awaitable[Command | None]:
            nonlocal is_new
            loop_entry = self.loops.by_id.get(loop_id)
            if loop_entry and loop_entry.samples and same_signals:
                _check_same_signals(loop_entry, spec.labels)
            if loop_entry and (same := restated(loop_entry.spec, spec)):
                return self._respecified(loop_entry, same)
            is_new = self._may_take(loop_id, replace, "with another spec, which a PATCH can change")
            return Create([loop_id], spec)

        await self.committer.decide(loop_id, decide)
        return is_new

    async def patch(self, loop_id: str, changes: Mapping[str, Any]) -> LoopSpec:
        """Returns the new spec."""
        spec = patched(self.loop_entry(loop_id).spec, changes)
        await load_kind(spec)  # before the loop is held, as it may have to be compiled

        def decide() -> Awaitable[Command | None]:
            nonlocal spec
            loop_entry = self.loop_entry(loop_id)
            spec = patched(loop_entry.spec, changes)
            return self._respecified(loop_entry, spec)

        await self.committer.decide(loop_id, decide)
        return spec

    async def rewind(self, loop_id: str, to: float) -> None:
        async def decide() -> Command | None:
            return await self._corrected(*await self.snapshot(loop_id), partial(rewound, to=to))

        await self.committer.decide(loop_id, decide)

    async def _respecified(self, loop_entry: LoopEntry, spec: LoopSpec) -> Command | None:
        old, loop_id = loop_entry.spec, loop_entry.id
        if old == spec:
            return None
        if needs_history(old, spec):
            await load_kind(spec)
            _, snapshot = await self.snapshot(loop_id)
        elif bears_on_findings(old, spec):
            snapshot = self.peek(loop_id)
        else:
            return Command(loop_id, "labels", spec.labels.model_dump_json().encode())
        return await self._corrected(loop_entry, snapshot, partial(with_spec, spec=spec))

    async def _corrected(
        self,
        loop_entry: LoopEntry,
        snapshot: Snapshot,
        correct: Callable[[Snapshot, Findings], Correction | None],
    ) -> Command | None:
        """The journal gets the result, since history moves on and cannot give it again."""
        stored = await self.findings(loop_entry)

        def work() -> Command | None:
            if (new := correct(snapshot, codec.read_findings(stored))) is None:
                return None
            state = codec.encode(new.spec, new.row, new.attachments())
            return Command(loop_entry.id, "correct", state)

        return await CORRECTIONS.run(loop_entry, work)

    async def import_state(self, loop_id: str, state: bytes, replace: bool) -> bool:
        """Create a loop from an export. True if it is new."""

        async def begin() -> asyncio.Future[bool]:
            spec, checked = await IMPORTS.in_thread(lambda: _checked_export(state))
            storing = unwatched(
                asyncio.ensure_future(self._import(loop_id, spec, checked, replace))
            )
            await asyncio.wait([storing], timeout=IMPORT_TURN)
            return storing

        return await (await IMPORTS.in_turn("import", begin))

    async def _import(self, loop_id: str, spec: LoopSpec, checked: bytes, replace: bool) -> bool:
        await load_kind(spec)
        is_new = False

        def decide() -> Command:
            nonlocal is_new
            is_new = self._may_take(loop_id, replace, "already")
            return Command(loop_id, "import", checked)

        await self.committer.decide(loop_id, decide)
        return is_new

    async def replace(self, loop_id: str, spec: LoopSpec, samples: Samples) -> Outcome:
        """Start a loop afresh from these samples. It is one change, so a refusal loses nothing."""
        await load_kind(spec)
        rehearsal = await rehearse(loop_id, spec, [samples], self.committer.check_open)
        await self.committer.decide(
            loop_id, lambda: Command(loop_id, "import", rehearsal.entry.payload)
        )
        accepted, loop_entry = int(rehearsal.accepted[0].sum()), self.loops.by_id.get(loop_id)
        if loop_entry and loop_entry.samples == accepted:  # an export has no tally of drops
            loop_entry.group.pool.drops[loop_entry.row] = rehearsal.copy.drops[0]
        return Outcome(accepted, samples.length - accepted)

    async def export_state(self, loop_id: str) -> bytes:
        loop_entry, snapshot = await self.snapshot(loop_id)
        pages = {codec.page_name(page_slot): page for page_slot, page in snapshot.pages.items()}
        others = await self.attachments(loop_entry, [codec.FINDINGS, *saved_fits.ATTACHMENTS])
        pages |= {name: content for name, content in others.items() if content}
        return codec.encode(snapshot.spec, snapshot.row, pages)

    async def reset(self, loop_id: str) -> None:
        await self.committer.decide(
            loop_id, lambda: Create([loop_id], self.loop_entry(loop_id).spec)
        )

    async def command(self, loop_id: str, action: Literal["delete", "freeze", "resume"]) -> None:
        def decide() -> Command:
            if action != "delete" or loop_id not in self.set_aside:
                self.loop_entry(loop_id)
            return Command(loop_id, action)

        await self.committer.decide(loop_id, decide)

    def _may_take(self, loop_id: str, replace: bool, how: str) -> bool:
        """Raise unless a loop may be created under this id. True if the id is unused."""
        if check_id(loop_id) not in self.loops.by_id and loop_id not in self.set_aside:
            return True
        if not replace:
            self.loop_entry(loop_id)
            message = f"{loop_id!r} exists {how}. Add ?replace=true to discard what it has learnt."
            raise RefusedError(409, message, "id")
        return False


def _check_same_signals(loop_entry: LoopEntry, new: Labels) -> None:
    old = loop_entry.spec.labels
    if old.tags != new.tags:
        held = f"of {_listed(old.tags) or 'unnamed tags'}, not of {_listed(new.tags)}"
    elif any(old.units.get(signal, unit) != unit for signal, unit in new.units.items()):
        held = f"in the units {_listed(old.units)}, not {_listed(new.units)}"
    else:
        return
    advice = "Choose another id, or add ?replace=true to discard what it has learnt."
    raise RefusedError(409, f"{loop_entry.id!r} exists with samples {held}. {advice}", "id")


def _listed(by_signal: Mapping[str, str]) -> str:
    return ", ".join(f"{signal}={label}" for signal, label in by_signal.items())[:LONGEST_MESSAGE]


def _checked_export(state: bytes) -> tuple[LoopSpec, bytes]:
    spec, row, attachments = codec.decode_export(state)
    return spec, codec.encode(spec, row, unstamped(attachments))
