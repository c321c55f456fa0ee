"""Where a command gets a process model: from a server, or as `loopid fit --json` printed it."""

import sys
from pathlib import Path
from typing import Annotated

import orjson
import typer

from loopid import InputError, ProcessReport
from loopid_client import Client

LoopArgument = Annotated[str | None, typer.Argument(help="A loop of the server.")]
Url = Annotated[str, typer.Option(envvar="LOOPID_URL", help="The server.")]
Saved = Annotated[
    Path | None,
    typer.Option("--from", help="Instead, the output of `loopid fit --json`; - for stdin."),
]


def process_of(loop: str | None, url: str, saved: Path | None) -> ProcessReport:
    if loop is not None and saved is None:
        with Client(url, retry_for=0) as client:
            return client.process(loop, fresh=True)
    if loop is not None or saved is None:
        raise InputError("loop", "name either a loop of the server, or a file with --from")
    try:
        data = sys.stdin.buffer.read() if str(saved) == "-" else saved.read_bytes()
    except OSError as error:
        raise InputError("--from", f"cannot read {saved}: {error.strerror}") from None
    try:
        # PowerShell saves redirected output as UTF-16.
        text = data.decode("utf-16" if data[:2] == b"\xff\xfe" else "utf-8-sig")
        printed = orjson.loads(text)
    except ValueError as error:
        raise InputError("--from", f"is not JSON in UTF-8 or UTF-16: {error}") from None
    try:
        return ProcessReport.model_validate(printed["process"])
    except (ValueError, KeyError, TypeError):
        raise InputError("--from", "is not what `loopid fit --json` prints for one loop") from None
