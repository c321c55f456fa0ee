"""The journal's latest position, in a file of its own while the store is open.

SQLite takes damage in its write-ahead log for the log's end, and drops the commits after it without
a word. Only a record outside that log can show that there were more.
"""

import contextlib
from pathlib import Path

from loopid.errors import StateError
from loopid_service.storage.framing import pack, unpack

FILE_NAME = "acknowledged"


def witnessed(folder: Path) -> int:
    """A position that was surely committed. It is 0 after a clean stop, which leaves no log."""
    try:
        return int.from_bytes(unpack((folder / FILE_NAME).read_bytes(), FILE_NAME)[0], "little")
    except (OSError, StateError, IndexError):
        return 0


class Witness:
    def __init__(self, folder: Path, position: int) -> None:
        self._path = folder / FILE_NAME
        self._file = self._path.open("wb", buffering=0)
        self.note(position)

    def note(self, position: int) -> None:
        """Call it after the commit. Not being synced, it may say too little after a power cut."""
        with contextlib.suppress(OSError):
            self._file.seek(0)
            self._file.write(pack([position.to_bytes(8, "little")]))

    def close(self, log: Path) -> None:
        """Call it after the database has closed, which removes the log if it can."""
        self._file.close()
        if not log.exists():
            with contextlib.suppress(OSError):
                self._path.unlink()
