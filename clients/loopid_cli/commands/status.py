"""`loopid status`."""

from typing import Annotated, get_args

import typer
from pydantic_core import to_json
from rich.table import Table
from rich.text import Text

from loopid import InputError, LoopSummary
from loopid.reports.health import Status
from loopid.reports.listing import headline, shown_figure, sort_key
from loopid.reports.performance import Verdict
from loopid_cli import display
from loopid_client import Client
from loopid_client.link import DEFAULT_URL

# The most loops that the server lists on one page.
PAGE = 10_000
# The model's figures by their headings, and the columns of a terminal that has room for them.
FIGURES = {"gain": "gain", "lag s": "lag", "dead s": "dead_time", "recursive fit %": "fit"}
WIDE = 120


def status(
    url: Annotated[str, typer.Option(envvar="LOOPID_URL", help="The server.")] = DEFAULT_URL,
    search: Annotated[str, typer.Option(help="Text in the id, description or tags.")] = "",
    only: Annotated[str | None, typer.Option(help="One status, such as poor.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="Most rows of the table.")] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print every loop as JSON.")] = False,
    verdict: Annotated[str | None, typer.Option(help="One verdict, such as valve.")] = None,
    area: Annotated[str | None, typer.Option(help="One area, as in the specs' about.")] = None,
) -> None:
    """List a server's loops with their verdicts, the most urgent first."""
    if only is not None and only not in get_args(Status):
        raise InputError("--only", f"must be one of {', '.join(get_args(Status))}")
    if verdict is not None and verdict not in get_args(Verdict):
        raise InputError("--verdict", f"must be one of {', '.join(get_args(Verdict))}")
    loops: list[LoopSummary] = []
    with Client(url, retry_for=0) as client:
        while page := client.loops(q=search, area=area, offset=len(loops), limit=PAGE).loops:
            loops += page
    shown = [loop for loop in loops if only in (None, loop.status)]
    shown = sorted((loop for loop in shown if verdict in (None, loop.verdict)), key=_rank)
    if as_json:
        print(to_json(shown).decode())
        return
    out = display.console()
    if not out.is_terminal:
        out.width = 1000  # so that a row stays one line
    if shown:
        out.print(_table(shown[:limit], with_figures=out.width >= WIDE))
    elif loops or search or area:
        out.print("No loop passes the filters.")
    else:
        out.print("No loops. Send samples, or try `loopid demo`.")
    if len(shown) > limit:
        out.print(f"… and {len(shown) - limit} more; see --limit.")


def _table(loops: list[LoopSummary], *, with_figures: bool) -> Table:
    figures = FIGURES if with_figures else {}
    table = Table("loop", "verdict", "priority", "status", "model", *figures, "note", box=None)
    for loop in loops:
        numbers = [shown_figure(loop, field) for field in figures.values()]
        cells = ["" if value is None else display.number(value, 3) for value in numbers]
        words = f"{loop.priority:.0f}", loop.status, display.grade(loop)
        table.add_row(
            Text(loop.id), headline(loop.verdict, loop.finding), *words, *cells, _note(loop)
        )
    return table


def _rank(loop: LoopSummary) -> tuple[object, ...]:
    return sort_key("urgency", loop, is_stale=loop.status == "stale", reverse=False)


def _note(loop: LoopSummary) -> Text:
    if loop.baseline and loop.baseline.changed:
        return Text(loop.baseline.message)
    reason = loop.reason if loop.status == "stale" else loop.doubt or loop.reason
    return Text(reason.code if reason else "")
