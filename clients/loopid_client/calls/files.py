"""Uploading a historian's or logger's export."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from loopid_client.calls.call import BINARY, Call, as_json, path_of
from loopid_tags.files.loaded import Loaded
from loopid_tags.files.options import ReadOptions
from loopid_tags.files.preview import Preview

# The server takes a file's name, which it quotes in messages, up to this length.
MAX_NAME_LENGTH = 200


def preview_file(
    file: str | os.PathLike[str] | bytes, options: ReadOptions | Mapping[str, Any] | None = None
) -> Call[Preview]:
    """See what a historian's or logger's export holds, to choose columns for `load_file`.

    The server reads the file as `loopid fit` would, and stores nothing.

    Args:
        file: The file's path, or its contents.
        options: A `ReadOptions`, or a dict of its fields, such as `date_order` or `time_zone`.
            What is left out is worked out from the file.

    Returns:
        The file's columns or tags, its first rows, notes on how it was read, and a guess at
        which columns are u, y and the setpoint.

    Raises:
        OSError: The path cannot be read.
        ServiceError: 422 if the file cannot be understood; 413 if it is over the server's
            max-body-bytes.
    """
    contents, query = _upload(file, options)
    return Call("POST", "/v1/files/preview", as_json(Preview), query, contents, BINARY)


def load_file(
    loop: str,
    file: str | os.PathLike[str] | bytes,
    *,
    u: str | int | Sequence[str | int],
    y: str | int,
    sp: str | int | None = None,
    mode: str | int | None = None,
    running: str | int | None = None,
    sample_time: float | None = None,
    model: str | None = None,
    replace: bool = False,
    options: ReadOptions | Mapping[str, Any] | None = None,
) -> Call[Loaded]:
    """Make a loop of a file's columns, and wait until its samples are on the server's disk.

    A column is given by its name or tag, or by its number from 1, as `preview_file` lists them.

    Args:
        loop: The new loop's id.
        file: The file's path, or its contents.
        u: The input's column. Several become the inputs `u1`, `u2` and so on.
        y: The measurement's column.
        sp: The setpoint's column.
        mode: The column that says whether the controller was in automatic.
        running: The column that says whether the unit was running.
        sample_time: Seconds between samples; by default worked out from the file's times.
        model: The recursive model's kind; by default "arx". A "regression" takes up to 64 inputs,
            and any other kind 8.
        replace: Start a loop that has this id afresh.
        options: A `ReadOptions`, or a dict of its fields, as for `preview_file`.

    Returns:
        How many samples were accepted and how many were duplicates, with notes on what was read
        and what was skipped.

    Raises:
        OSError: The path cannot be read.
        ServiceError: 422 if the file cannot be understood or lacks a column; 409 if the loop
            has another spec and `replace` is not set; 413 if the file is over the server's
            max-body-bytes.
    """
    path = path_of(loop, "/file")
    contents, query = _upload(file, options)
    query |= {"u": [u] if isinstance(u, str | int) else list(u), "y": y, "sp": sp, "mode": mode}
    query |= {"running": running, "sample_time": sample_time, "model": model, "replace": replace}
    # Sent twice, the samples count as duplicates, but `replace` would empty the loop again.
    return Call("POST", path, as_json(Loaded), query, contents, BINARY, repeatable=not replace)


def _upload(
    file: str | os.PathLike[str] | bytes, options: ReadOptions | Mapping[str, Any] | None
) -> tuple[bytes, dict[str, Any]]:
    """The file's contents, and the query that says how to read them."""
    query = dict(options or {})
    if isinstance(file, bytes):
        return file, query
    path = Path(file)
    return path.read_bytes(), {"name": path.name[:MAX_NAME_LENGTH], **query}
