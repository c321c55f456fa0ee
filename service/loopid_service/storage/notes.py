"""Notes as files beside the database, each replaced whole."""

import os
from pathlib import Path

from loopid_service.errors import UnavailableError


def read_note(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UnavailableError(f"{path.name} cannot be read: {error.strerror}.") from error


def write_note(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        if os.name == "posix":
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise UnavailableError(f"{path.name} could not be stored: {error.strerror}.") from error
