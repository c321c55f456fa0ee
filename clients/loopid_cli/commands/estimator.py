"""`loopid estimator`."""

from typing import Annotated

import typer

from loopid import InputError
from loopid_cli import display, records
from loopid_cli.sources import Url
from loopid_client import Client
from loopid_client.link import DEFAULT_URL


def estimator(
    loop: Annotated[str, typer.Argument(help="A loop of the server.")],
    inflate: Annotated[
        float | None, typer.Option(help="A factor on P, such as 100, so that θ is learnt anew.")
    ] = None,
    theta: Annotated[
        str | None, typer.Option(help="θ as a JSON list, in the order of the model's names.")
    ] = None,
    p: Annotated[
        str | None, typer.Option("--p", help="P as JSON: a number, a diagonal or a matrix.")
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Print the model as JSON.")] = False,
) -> None:
    """Set θ or P of a server's loop, or inflate P, as after a cleaning or a repair."""
    if inflate is None and theta is None and p is None:
        raise InputError("--inflate", "give it, --theta or --p")
    given = {
        name: records.parse_json(text, f"--{name}")
        for name, text in (("theta", theta), ("p", p))
        if text is not None
    }
    with Client(url, retry_for=0) as client:
        model = client.set_estimator(loop, **given, inflate=inflate)
    if as_json:
        print(model.model_dump_json())
    else:
        display.show_model(model)
