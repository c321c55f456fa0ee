"""Storage for one partition, in one JetStream stream."""

import asyncio
import contextlib
import hashlib
import uuid
from collections.abc import AsyncIterator, Sequence

from loopid.errors import StateError
from loopid_service.cluster import records
from loopid_service.cluster.records import Record
from loopid_service.cluster.stream import FencedStream, Message
from loopid_service.errors import RefusedError, UnavailableError
from loopid_service.storage.framing import pack, unpack
from loopid_service.storage.interface import Checkpoint

# JetStream takes 1,000 messages in one atomic batch, and one loop has under two hundred.
BATCH = 750


class JetStreamStorage:
    def __init__(self, stream: FencedStream) -> None:
        self._stream, self._is_open = stream, True
        self._states: dict[str, Record] = {}
        self._journal: list[Record] = []
        self._notes: dict[str, bytes] = {}
        self._position = 0
        # By loop: attachments before this sequence belong to its life before a delete or a reset.
        self._born: dict[str, int] = {}
        self._litter: set[str] = set()

    async def open(self) -> None:
        """Fence the last writer, and read what it left. Raises `StateError` if that is damaged."""
        await self._stream.settle()
        async for record in records.join(self._stream.core()):
            if "loop" in record.head:
                self._states[record.head["loop"]] = record
            elif "note" in record.head:
                self._notes[record.head["note"]] = record.parts[0]
            else:
                self._chain(record)
        self._born = {loop: r.head["born"] for loop, r in self._states.items() if r.head["born"]}
        self._litter = set(self._born)

    def _chain(self, record: Record) -> None:
        """Each commit names the one before it, and so voids any between that had timed out."""
        after = record.head["after"]
        while self._journal and self._journal[-1].sequence > after:
            self._journal.pop()
        if self._journal and self._journal[-1].sequence != after:
            raise StateError(f"message {after} of its journal is missing")
        self._journal.append(record)
        self._position = record.sequence

    async def append(self, entries: Sequence[bytes]) -> int:
        subject = f"core.log.{uuid.uuid4().hex[:16]}-"
        messages = records.cut(subject, {"after": self._position}, entries)
        self._position = await self._stream.write(messages)
        return self._position

    async def checkpoint(self, saved: Sequence[Checkpoint], deleted: Sequence[str]) -> None:
        await self._stream.settle()
        born = dict.fromkeys(deleted, self._stream.last + 1)
        items: dict[str, Checkpoint | None] = dict.fromkeys(deleted)
        items |= {item.loop: item for item in saved}
        batch: list[Message] = []
        for loop, item in items.items():
            batch += _messages(loop, born.get(loop) or self._born.get(loop, 0), item)
            if len(batch) > BATCH:
                await self._stream.write(batch)
                batch = []
        await self._stream.write(batch)
        self._born |= born
        self._litter |= born.keys()

    async def trim(self, position: int) -> None:
        await self._stream.purge("core.log.*", position + 1)
        with contextlib.suppress(UnavailableError):  # the next trim will do it
            for loop in list(self._litter):
                await self._sweep(loop)
                self._litter.remove(loop)

    async def _sweep(self, loop: str) -> None:
        """Purge an earlier life, and then the mark of its end if no new one has replaced that."""
        await self._stream.purge(f"*.{_key(loop)}.*", self._born[loop])
        mark = await self._stream.read(f"core.{_key(loop)}.0")
        if mark and mark.data == _messages(loop, self._born[loop], None)[0].data:
            await self._stream.purge(mark.subject, mark.sequence + 1)
            del self._born[loop]

    async def attachments(self, loop: str, names: Sequence[str]) -> dict[str, bytes]:
        key, born = _key(loop), self._born.get(loop, 0)
        found = await asyncio.gather(*(self._stream.read(f"part.{key}.{name}") for name in names))
        if not self._is_open:
            raise UnavailableError(f"{loop!r} has just moved to another node.")
        try:
            return {
                name: unpack(message.data, name)[0]
                for name, message in zip(names, found, strict=True)
                if message and message.sequence >= born
            }
        except StateError as error:
            advice = "Reset the loop, or import an export of it."
            message = f"The stored history of loop {loop!r} cannot be read ({error}). {advice}"
            raise RefusedError(409, message, "id") from error

    async def checkpoints(self) -> AsyncIterator[Checkpoint]:
        while self._states:
            loop, record = self._states.popitem()
            if record.parts:
                yield Checkpoint(loop, record.head["position"], record.parts[0], {})
            await asyncio.sleep(0)

    async def replay(self) -> AsyncIterator[tuple[int, list[bytes]]]:
        self._journal.reverse()
        while self._journal:
            record = self._journal.pop()
            yield record.sequence, record.parts
            await asyncio.sleep(0)

    async def note(self, name: str) -> bytes | None:
        return self._notes.get(name)

    async def keep_note(self, name: str, content: bytes) -> None:
        await self._stream.write(
            records.cut(f"core.{_key(f'/{name}')}.", {"note": name}, [content])
        )
        self._notes[name] = content

    async def close(self) -> None:
        self._is_open = False


def _key(name: str) -> str:
    """An id may hold dots and wildcards, which a subject must not."""
    return hashlib.blake2b(name.encode(), digest_size=16).hexdigest()


def _messages(loop: str, born: int, item: Checkpoint | None) -> list[Message]:
    """A loop's checkpoint, or with no `item` the mark that it is gone."""
    key, head = _key(loop), {"loop": loop, "born": born}
    if item is None:
        return records.cut(f"core.{key}.", head, [])
    parts = [
        Message(f"part.{key}.{name}", pack([content])) for name, content in item.attachments.items()
    ]
    return parts + records.cut(f"core.{key}.", head | {"position": item.position}, [item.state])
