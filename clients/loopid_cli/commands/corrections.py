"""`loopid patch` and `loopid rewind`."""

from typing import Annotated

import typer

from loopid_cli import records
from loopid_cli.sources import Url
from loopid_client import Client
from loopid_client.link import DEFAULT_URL

LoopId = Annotated[str, typer.Argument(help="A loop of the server.")]


def patch(
    loop: LoopId,
    changes: Annotated[
        str, typer.Argument(help="JSON with the spec's fields to change, and null for a default.")
    ],
    url: Url = DEFAULT_URL,
) -> None:
    """Change the spec of a server's loop and keep its samples. Prints the new spec."""
    fields = records.parse_json(changes, "patch")
    with Client(url, retry_for=0) as client:
        print(client.patch(loop, fields).model_dump_json(indent=2))


def rewind(
    loop: LoopId,
    to: Annotated[str, typer.Option(help="The last time to keep, in seconds or ISO 8601.")],
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Take back a server's loop's samples after a time, so that corrected ones can be sent."""
    with Client(url, retry_for=0) as client:
        line = client.rewind(loop, to)
    if as_json:
        print(line.model_dump_json())
    elif line.as_of is None:
        print(f"{loop} has no samples.")
    else:
        print(f"{loop} has {line.samples} samples. Send all that come after t = {line.as_of:.15g}.")
