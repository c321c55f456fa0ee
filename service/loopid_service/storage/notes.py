"""Notes as files beside the database, each replaced whole."""

from pathlib import Path

from loopid_service.errors import UnavailableError
from loopid_service.storage.files import write_whole


def read_note(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UnavailableError(f"{path.name} cannot be read: {error.strerror}.") from error


def write_note(path: Path, content: bytes) -> None:
    try:
        write_whole(path, content)
    except OSError as error:
        raise UnavailableError(f"{path.name} could not be stored: {error.strerror}.") from error
