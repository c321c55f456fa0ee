"""`loopid alerts`."""

from typing import Annotated

import typer
from rich.table import Table

from loopid import Alert, AlertPage, InputError
from loopid_cli import display
from loopid_cli.commands.timeline import moment
from loopid_cli.sources import Url
from loopid_client import Client
from loopid_client.link import DEFAULT_URL


def alerts(
    every: Annotated[bool, typer.Option("--all", help="Show the cleared ones too.")] = False,
    area: Annotated[str | None, typer.Option(help="Only those of this area.")] = None,
    after: Annotated[int | None, typer.Option(help="Only those with a higher id.")] = None,
    acknowledge: Annotated[
        int | None, typer.Option(metavar="ID", help="Acknowledge this alert.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="A note to go with that.")] = None,
    until: Annotated[
        str | None, typer.Option(help="Only shelve it, until this time in ISO 8601.")
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Print the alerts as JSON.")] = False,
) -> None:
    """List a server's open alerts, or acknowledge or shelve one."""
    if acknowledge is None and (note is not None or until is not None):
        raise InputError("--acknowledge", "give the id of the alert that --note or --until is for")
    with Client(url, retry_for=0) as client:
        if acknowledge is None:
            found = _listed(client, after, area, None if every else True)
        else:
            found = [client.acknowledge(acknowledge, note=note, until=until)]
    if as_json:
        print(AlertPage(alerts=found).model_dump_json())
        return
    table = Table(box=None, pad_edge=False, show_header=False)
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for alert in found:
        lines = [f"{alert.loop}: {alert.code}, {_state(alert)}", alert.message, alert.note]
        table.add_row(str(alert.id), "\n".join(map(_printable, filter(None, lines))))
    display.console().print(table if found else f"There are no {'' if every else 'open '}alerts.")


def _listed(
    client: Client, after: int | None, area: str | None, is_open: bool | None
) -> list[Alert]:
    found: list[Alert] = []
    while True:
        page = client.alerts(after=found[-1].id if found else after, area=area, open=is_open)
        found += page.alerts
        if not page.more:
            return found


def _state(alert: Alert) -> str:
    opened = f"opened {moment(alert.opened)}"
    if alert.cleared is not None:
        return f"{opened}, cleared {moment(alert.cleared)}"
    if alert.until is not None:
        return f"{opened}, shelved until {moment(alert.until)}"
    return opened if alert.acknowledged is None else f"{opened}, acknowledged"


def _printable(text: str) -> str:
    """Somebody's note must not pass for the terminal's commands."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
