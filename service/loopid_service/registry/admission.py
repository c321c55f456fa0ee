"""Checking changes against the loops as they stand, before anything is journalled."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import ValidationError

from loopid.engine import codec
from loopid.engine.shape import shape_of
from loopid.errors import InputError, first_mistake
from loopid.samples import Samples
from loopid.specs.loop import Labels, LoopSpec
from loopid_service.errors import RefusedError, set_aside, unknown_loop
from loopid_service.registry.entries import (
    Command,
    Create,
    Entry,
    Feed,
    decode,
    encode,
    fit_attachments,
)
from loopid_service.registry.groups import ordered
from loopid_service.registry.loops import Loops
from loopid_service.settings import Settings

DEFAULT_SPEC = LoopSpec()
# Characters: room for a historian's tag path, yet short enough for a URL and a metric's label.
MAX_ID_LENGTH = 200


def check_id(loop_id: Any, field: str = "id") -> str:
    if not isinstance(loop_id, str) or not 0 < len(loop_id) <= MAX_ID_LENGTH:
        raise InputError(field, f"a loop id is text of 1 to {MAX_ID_LENGTH} characters")
    if "/" in loop_id or not loop_id.isprintable():
        raise InputError(field, f"a loop id is printable text without '/', not {loop_id!r}")
    return loop_id


class Admission:
    """The changes of one commit, and the entries that stand for them."""

    def __init__(self, loops: Loops, settings: Settings) -> None:
        self._loops, self._settings = loops, settings
        self._new: dict[str, None] = {}
        self._runs: list[list[Feed]] = []
        self._likeness: object = None
        self._changes: list[Entry] = []
        self._more_loops = self._more_bytes = 0

    def admit_change(self, entry: Create | Command) -> None:
        """Add a change other than samples, or raise and add nothing."""
        if spec := _read_back(entry):
            [loop_id] = entry.loops if isinstance(entry, Create) else [entry.loop]
            old = self._loops.by_id.get(loop_id)
            if old is None or old.group.lagging.shape.key != shape_of(spec).key:
                more = int(old is None), self._loops.memory_for(spec, 1)
                self._check_room(*more)
                self._more_loops, self._more_bytes = more
        elif isinstance(entry, Command) and entry.action == "fit":
            size = sum(map(len, fit_attachments(entry).values()))
            self._check_room(0, size)
            self._more_bytes = size
        self._changes.append(entry)

    @contextmanager
    def promise(self) -> Iterator[None]:
        """Keep the room for the new loops from other commits, until they have been made."""
        self._loops.promised_loops += self._more_loops
        self._loops.promised_bytes += self._more_bytes
        try:
            yield
        finally:
            self._loops.promised_loops -= self._more_loops
            self._loops.promised_bytes -= self._more_bytes

    def admit(self, feed: Feed) -> None:
        """Add a frame, or raise and add nothing."""
        samples = feed.samples
        loop_entry = self._loops.by_id.get(feed.loops[0]) if len(feed.loops) == 1 else None
        if loop_entry:
            ordered(samples, loop_entry.spec)
        else:
            self._check_all(feed)
        # Single samples, and frames of one loop, are merged into one entry and one kernel call.
        likeness: object = feed
        if samples.length == 1 and not feed.is_watched:
            likeness = samples.inputs
        elif len(feed.loops) == 1 and not feed.is_watched:
            shared = [repr(column) if type(column) is float else None for column in samples.columns]
            likeness = [feed.loops, samples.inputs, shared]
        if not self._runs or likeness is feed or likeness != self._likeness:
            self._runs.append([])
        self._runs[-1].append(feed)
        self._likeness = likeness

    def entries(self) -> list[Entry]:
        """The new loops, then feeds whose samples are those of the frames, in order."""
        created: list[Entry] = [Create(list(self._new), DEFAULT_SPEC)] if self._new else []
        return (
            self._changes
            + created
            + [run[0] if len(run) == 1 else _merge(run) for run in self._runs]
        )

    def _check_all(self, feed: Feed) -> None:
        known, unknown = self._loops.by_id, []
        try:
            handles = feed.handles = self._loops.handles(feed.loops)
        except KeyError:
            handles = self._loops.handles([name for name in feed.loops if name in known])
            unknown = [name for name in dict.fromkeys(feed.loops) if name not in known]
        groups = self._loops.groups(handles)
        is_named = bool(feed.samples.inputs)
        for spec in self._loops.specs(handles) if is_named else (group.spec for group, _ in groups):
            ordered(feed.samples, spec)
        if len(unknown) == 1 and not len(handles) and unknown[0] in self._loops.set_aside:
            raise set_aside(unknown[0], self._loops.set_aside[unknown[0]])
        # A scan's samples of a loop that is set aside are passed over, for the sake of the others.
        if not (unknown := [name for name in unknown if name not in self._loops.set_aside]):
            return
        new = [name for name in unknown if name not in self._new]
        if not self._settings.auto_create:
            raise unknown_loop(unknown[0])
        more = len(self._new) + len(new)
        more_bytes = self._loops.memory_for(DEFAULT_SPEC, more)
        self._check_room(more, more_bytes)
        for name in new:
            check_id(name, "loops" if len(feed.loops) > 1 else "loop")
        if feed.samples.inputs == ():
            feed.samples.ordered(DEFAULT_SPEC.inputs)
        if feed.samples.inputs not in (None, tuple(DEFAULT_SPEC.inputs)):
            raise InputError("u", f"create {unknown[0]!r} first, with a spec that names its inputs")
        self._new.update(dict.fromkeys(new))
        self._more_loops, self._more_bytes = more, more_bytes

    def _check_room(self, more_loops: int, more_bytes: int) -> None:
        loops, most = self._loops, self._settings.max_loops
        if more_loops and len(loops.by_id) + loops.promised_loops + more_loops > most:
            message = f"The limit is {most} loops: delete some, or raise max-loops."
            raise RefusedError(409, message, "id")
        loops.budget.check(more_bytes)


def _read_back(entry: Create | Command) -> LoopSpec | None:
    """Raise unless a restart could read this entry. Returns the spec of a loop that it places."""
    try:
        stored = decode(encode(entry)) if isinstance(entry, Create) else entry
        if isinstance(stored, Create):
            return stored.spec
        assert isinstance(stored, Command)
        if stored.action == "labels":
            Labels.model_validate_json(stored.payload)
        elif stored.action == "findings":
            codec.read_findings(stored.payload)
        return codec.decode(stored.payload)[0] if stored.action in ("import", "correct") else None
    except ValidationError as error:
        raise first_mistake(error.errors()) from None


def _merge(run: list[Feed]) -> Feed:
    first = run[0].samples
    if first.length != 1:
        columns = [
            column
            if isinstance(column, float)
            else np.concatenate([f.samples.columns[i] for f in run])
            for i, column in enumerate(first.columns)
        ]
        return Feed(
            run[0].loops, Samples(columns, sum(f.samples.length for f in run), first.inputs)
        )
    table = np.array([feed.samples.columns for feed in run])
    samples = Samples(list(table.T), len(run), run[0].samples.inputs)
    return Feed([feed.loops[0] for feed in run], samples)
