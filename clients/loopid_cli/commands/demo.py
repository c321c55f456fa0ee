"""`loopid demo`."""

import contextlib
import math
import signal
from typing import Annotated

import typer

from loopid_cli import display
from loopid_cli.demo.server import temporary_server
from loopid_client import Client

# A first start compiles the kernels.
STARTUP = 300
# Long enough for the exchanger's fouling to be seen.
UNATTENDED = 15


def demo(
    port: Annotated[int | None, typer.Option(help="Port; 8000 if that is free.")] = None,
    duration: Annotated[
        float | None, typer.Option(help="Seconds to run. On a terminal, until Ctrl-C; else 15.")
    ] = None,
) -> None:
    """Start a server and stream a small simulated plant into it."""
    out = display.console()
    if duration is None:
        duration = math.inf if out.is_terminal else UNATTENDED
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        temporary_server(port) as url,
        Client(url, retry_for=STARTUP) as client,
    ):
        from loopid_cli.demo.preview import preview
        from loopid_cli.demo.show import show
        from loopid_service.kernels import are_usual_cached

        if not are_usual_cached():
            preview()
        client.ready()
        out.print(f"The dashboard is at {url}/ until Ctrl-C.")
        show(client, duration)
