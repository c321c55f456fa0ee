"""Which nodes there are and which partitions each holds. No I/O."""

import zlib
from collections import Counter
from collections.abc import Collection

from pydantic import BaseModel

FORMAT = 3


def partition_of(loop_id: str, partitions: int) -> int:
    """Part of the stored format."""
    return zlib.crc32(loop_id.encode(errors="surrogatepass")) % partitions


class Roster(BaseModel):
    format: int = FORMAT
    beats: dict[str, int] = {}  # each node's count of renewals
    owners: list[str | None]  # by partition

    def held_by(self, node: str) -> list[int]:
        return [partition for partition, owner in enumerate(self.owners) if owner == node]

    def share(self, node: str) -> int:
        """The odd partitions stay with those that hold most, so that the fewest move."""
        held = Counter(self.owners)
        ranked = sorted(self.beats, key=lambda name: (-held[name], name))
        even, odd = divmod(len(self.owners), len(ranked))
        return even + (ranked.index(node) < odd)

    def strike(self, node: str) -> None:
        self.beats.pop(node, None)
        self.owners = [None if owner == node else owner for owner in self.owners]

    def balance(self, node: str, running: Collection[int]) -> list[int]:
        """Take free partitions up to the node's share, and return those that it is to serve.

        One over the share is given back only once it no longer runs.
        """
        share = self.share(node)
        held = sorted(self.held_by(node), key=lambda partition: partition not in running)
        free = [partition for partition, owner in enumerate(self.owners) if owner is None]
        kept = (held + free)[:share]
        for partition in held[share:]:
            self.owners[partition] = node if partition in running else None
        for partition in kept:
            self.owners[partition] = node
        return kept
