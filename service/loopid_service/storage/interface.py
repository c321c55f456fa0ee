"""All that the registry asks of a storage back end."""

from collections.abc import AsyncIterator, Mapping, Sequence
from typing import NamedTuple, Protocol


class Checkpoint(NamedTuple):
    """A loop's state with every journal entry up to `position` applied.

    Attachments are larger parts, such as pages of history, that change seldom and are read on
    demand. Those not named stay as they are.
    """

    loop: str
    position: int
    state: bytes
    attachments: Mapping[str, bytes]


class Lost(NamedTuple):
    """Stands in the journal for changes that were acknowledged, and cannot be read."""

    what: str  # such as "journal row 7 is damaged"


class Storage(Protocol):
    """Writes are durable when they return, and raise `UnavailableError` if they are not.

    After an `UnconfirmedError` the write may still be there at the next opening, unless a later
    append has succeeded. Damage that is not confined to known rows raises `StateError`.
    """

    async def append(self, entries: Sequence[bytes]) -> int:
        """Add entries to the journal, all or none, and return their position.

        Positions rise, and the entries of one call share one.
        """

    async def checkpoint(self, saved: Sequence[Checkpoint], deleted: Sequence[str]) -> None:
        """Remove all that is stored for the deleted loops, then store the saved ones.

        This alone need not be durable until the next write is.
        """

    async def trim(self, position: int) -> None:
        """Let go of the journal up to `position`, which checkpoints now cover."""

    async def attachments(self, loop: str, names: Sequence[str]) -> dict[str, bytes]:
        """Those of the named attachments that exist.

        Damage raises `RefusedError`, since it concerns this loop alone.
        """

    def checkpoints(self) -> AsyncIterator[Checkpoint]:
        """Every loop's latest checkpoint, without its attachments. A damaged one has no state."""

    def replay(self) -> AsyncIterator[tuple[int, list[bytes] | Lost]]:
        """The journal that has not been trimmed: positions and their entries, in order."""

    async def note(self, name: str) -> bytes | None:
        """A small record that belongs to no loop."""

    async def keep_note(self, name: str, content: bytes) -> None:
        """Replace that record."""

    async def close(self) -> None:
        """Release the store."""
