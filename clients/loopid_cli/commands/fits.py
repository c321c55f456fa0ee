"""`loopid save` and `loopid fits`."""

from typing import Annotated

import typer
from pydantic_core import to_json
from rich.table import Table
from rich.text import Text

from loopid import InputError, SavedFit
from loopid.specs.tuning import TuningOptions
from loopid_cli import display
from loopid_cli.choice import Choice, with_choice
from loopid_cli.commands.tune import show_settings
from loopid_cli.options import with_fields
from loopid_cli.sources import Url
from loopid_client import Client
from loopid_client.link import DEFAULT_URL

_Loop = Annotated[str, typer.Argument(help="A loop of the server.")]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@with_fields(TuningOptions)
@with_choice
def save(
    tuning: TuningOptions,
    loop: _Loop,
    name: Annotated[str, typer.Argument(help="The name to keep it under.")],
    choice: Choice,
    note: Annotated[str, typer.Option(help="Why, and for whom.")] = "",
    replace: Annotated[bool, typer.Option("--replace", help="Discard one of that name.")] = False,
    url: Url = DEFAULT_URL,
    as_json: _Json = False,
) -> None:
    """Keep a fit of a server's loop, with its samples, its settings and a note."""
    selection, options = choice.for_server(), tuning.given or None
    with Client(url, retry_for=0) as client:
        fit = client.save_fit(
            loop, name, selection=selection, tuning=options, note=note, replace=replace
        )
    _show(fit, as_json)


def fits(
    loop: _Loop,
    name: Annotated[str | None, typer.Argument(help="A saved fit; else all are listed.")] = None,
    pin: Annotated[bool, typer.Option("--pin", help="Make it the loop's baseline.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Pin it if not trusted, too.")] = False,
    delete: Annotated[bool, typer.Option("--delete", help="Delete it.")] = False,
    url: Url = DEFAULT_URL,
    as_json: _Json = False,
) -> None:
    """List the saved fits of a server's loop; or show one, pin it as the baseline, or delete it."""
    if (pin and delete) or (name is None and (pin or delete)):
        raise InputError("name", "give one fit's name, with either --pin or --delete")
    with Client(url, retry_for=0) as client:
        if name is None:
            _list(client.saved_fits(loop), as_json)
        elif delete:
            client.delete_fit(loop, name)
        elif pin:
            client.pin_baseline(loop, fit=name, force=force)
        else:
            _show(client.saved_fit(loop, name), as_json)


def _list(saved: list[SavedFit], as_json: bool) -> None:
    from loopid_tags.files.ranges import in_words

    if as_json:
        print(to_json(saved).decode())
    elif not saved:
        display.console().print("No saved fits. Keep one with `loopid save`.")
    else:
        table = Table("fit", "up to", "model", "settings", "note", box=None)
        for fit in saved:
            terms = fit.settings.proposed.terms if fit.settings else []
            settings = ", ".join(f"{term.name} {term.value:.3g} {term.unit}" for term in terms)
            cells = fit.name, in_words(fit.end), display.grade(fit.process), settings, fit.note
            table.add_row(*map(Text, cells))
        display.show_table(table)


def _show(fit: SavedFit, as_json: bool) -> None:
    from loopid_tags.files.ranges import in_words

    if as_json:
        print(fit.model_dump_json())
        return
    out = display.console()
    out.print(fit.name, style="bold")
    out.print(f"{fit.samples} samples, from {in_words(fit.start)} to {in_words(fit.end)}")
    if fit.note:
        out.print(fit.note)
    display.show_process(fit.process, [])
    if fit.settings:
        show_settings(fit.settings, fit.process)
