"""`loopid timeline`."""

from datetime import UTC, datetime
from typing import Annotated

import typer
from rich.table import Table

from loopid.times import in_words
from loopid_cli import display
from loopid_client import Client
from loopid_client.link import DEFAULT_URL

# Times outside the years 1973 to 5138 are a record's own seconds, and not dates.
FIRST_DATE, LAST_DATE = 1e8, 1e11


def timeline(
    loop: Annotated[str, typer.Argument(help="A loop on the server.")],
    url: Annotated[str, typer.Option(envvar="LOOPID_URL", help="The server.")] = DEFAULT_URL,
    start: Annotated[str | None, typer.Option(help="From this time: seconds or ISO 8601.")] = None,
    end: Annotated[str | None, typer.Option(help="Up to this time.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Show what a server's loop was doing, and when its plant or its tuning changed."""
    with Client(url, retry_for=0) as client:
        found = client.timeline(loop, start=start, end=end, fresh=True)
    if as_json:
        print(found.model_dump_json())
        return
    rows = [(one.start, str(one.kind), in_words(one.end - one.start)) for one in found.episodes]
    rows += [(mark.t, mark.code, mark.message) for mark in found.marks]
    table = Table("from", "what", "", box=None, pad_edge=False)
    for t, *cells in sorted(rows):
        table.add_row(moment(t), *cells)
    display.console().print(table if rows else "The loop has no samples from that time.")


def moment(t: float) -> str:
    if FIRST_DATE < t < LAST_DATE:
        return f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{t:.10g} s"
