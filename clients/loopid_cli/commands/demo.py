"""`loopid demo`."""

import contextlib
import signal
import time
from typing import Annotated

import numpy as np
import typer
from rich.live import Live
from rich.table import Table

from loopid_cli import display
from loopid_cli.demo.plants import SAMPLE_TIME, SimulatedLoop, small_plant
from loopid_cli.demo.server import temporary_server
from loopid_client import Client

# Samples sent at once to begin with, and then each second.
HEAD_START = 2000
PACE = 50
# A first start compiles the kernels.
STARTUP = 300


def demo(
    port: Annotated[int | None, typer.Option(help="Port; 8000 if that is free.")] = None,
    duration: Annotated[
        float | None, typer.Option(help="Seconds to run. On a terminal, until Ctrl-C; else 10.")
    ] = None,
) -> None:
    """Start a server and stream a few simulated loops into it."""
    out, loops = display.console(), small_plant()
    if duration is None:
        duration = np.inf if out.is_terminal else 10
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        temporary_server(port) as url,
        Client(url, retry_for=STARTUP) as client,
    ):
        client.ready()
        out.print(f"Streaming to {url}; the API is at {url}/docs. Ctrl-C stops.")
        with client.stream() as stream, Live(console=out, auto_refresh=False) as live:
            sent, count, end = 0, HEAD_START, time.monotonic() + duration
            while True:
                t = SAMPLE_TIME * np.arange(sent, sent + count)
                for loop in loops:
                    u, y, sp = np.array([loop.step() for _ in t]).T
                    stream.send(loop.name, t=t, u=u, y=y, sp=sp)
                stream.flush()
                live.update(_table(client, loops), refresh=True)
                if time.monotonic() >= end:
                    break
                sent, count = sent + count, PACE
                time.sleep(1)


def _table(client: Client, loops: list[SimulatedLoop]) -> Table:
    table = Table("loop", "samples", "status", "gain", "true gain", "fit %")
    for loop in loops:
        model, health = client.model(loop.name), client.health(loop.name)
        assert not isinstance(model.dc_gain, dict)
        numbers = (model.dc_gain, loop.gain, health.fit.simulation)
        cells = [display.number(value, 3) for value in numbers]
        table.add_row(loop.name, str(model.samples), health.status, *cells)
    return table
