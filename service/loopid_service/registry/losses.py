"""Journal rows that a restore could not read. Nothing tells which loops they concerned."""

import contextlib
import logging

from loopid.engine.codec import FINDINGS, read_findings
from loopid.errors import LoopidError
from loopid_service.pacing import WRITERS, Pace
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.loops import Loops
from loopid_service.storage.interface import Storage

log = logging.getLogger("loopid")

# Loops that the log names one by one.
LOGGED = 20


class Losses:
    def __init__(self, loops: Loops) -> None:
        self._loops = loops
        self.latest: str | None = None
        # For each loop that may lack something: the first such loss, and the loop's time then.
        self._first: dict[LoopEntry, tuple[str, float | None]] = {}

    def note(self, position: int, what: str) -> None:
        """Call this when the replay has come to the place of the rows."""
        loops, self.latest = self._loops, what
        exposed = [
            entry for entry in loops.by_id.values() if not loops.is_covered(entry.id, position)
        ]
        for loop_entry in exposed:
            self._first.setdefault(loop_entry, (what, loop_entry.latest))
        names = ", ".join(repr(loop_entry.id) for loop_entry in exposed[:LOGGED]) or "none"
        log.error(
            "acknowledged changes are lost: %s. They may have made new loops, or concerned the %d "
            "that were saved earlier, which each get an event: %s%s",
            *(what, len(exposed), names, ", …" if len(exposed) > LOGGED else ""),
        )

    async def tell_loops(self, storage: Storage) -> None:
        """Call this after the replay, whose own findings would replace the event."""
        loops, pace = self._loops, Pace(WRITERS)
        for loop_entry, (what, t) in self._first.items():
            if loops.by_id.get(loop_entry.id) is not loop_entry:
                continue  # It has begun a new life since.
            message = (
                f"The server lost changes that it had acknowledged: {what}. This loop may lack "
                "samples from this time on, or another change: check its spec and its samples."
            )
            with contextlib.suppress(LoopidError):  # Those who read damaged findings are told.
                stored = loop_entry.unsaved
                if FINDINGS not in stored and loop_entry.stored:
                    stored = await storage.attachments(loop_entry.id, [FINDINGS])
                known = read_findings(stored.get(FINDINGS))
                if all(event.message != message for event in known.events):
                    known = known.with_event("untrusted", message, source="storage", now=t)
                    loop_entry.unsaved[FINDINGS] = known.model_dump_json().encode()
                    loops.index["dirty"][loop_entry.handle] = True
            await pace.keep()
