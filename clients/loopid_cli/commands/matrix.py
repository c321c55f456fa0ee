"""`loopid matrix`."""

import os
from typing import Annotated

import typer

from loopid_cli import display
from loopid_cli.matrix_display import Export, matrix_printer
from loopid_cli.sources import Url
from loopid_client import Client
from loopid_client.link import DEFAULT_URL


def matrix(
    loops: Annotated[
        list[str],
        typer.Argument(help="Loops of the server, one for each output."),
    ],
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="An input to take. Repeatable; else all.")
    ] = None,
    url: Url = DEFAULT_URL,
    export: Export = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Join a server's loops that share their inputs, and say which input should control which.

    For a file, give `loopid fit` a --y for each output.
    """
    show = matrix_printer(export, as_json=as_json)
    if os.path.isfile(loops[0]):  # noqa: PTH113 (pathlib fails on a long id)
        display.show_notes(
            [f"To read the file {loops[0]}, give `loopid fit` a --y for each output."]
        )
    with Client(url, retry_for=0) as client:
        show(client.matrix(loops, inputs=inputs, fresh=True))
