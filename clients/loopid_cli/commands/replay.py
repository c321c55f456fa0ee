"""`loopid replay`."""

from collections.abc import Iterator
from dataclasses import replace as with_fields
from pathlib import Path
from time import monotonic, sleep
from typing import Annotated

import numpy as np
import typer
from rich.progress import Progress

from loopid import InputError, LoopSpec
from loopid.arrays import Floats
from loopid_cli import display, records
from loopid_client import Client, ServiceError
from loopid_client.link import DEFAULT_URL

CHUNK = 8192
# The shortest pause of a paced replay; what falls due within it goes together.
TICK = 0.02


def replay(
    file: records.File,
    loop: Annotated[str, typer.Option(help="The loop's id.")],
    u: records.Inputs,
    y: records.Output,
    url: Annotated[str, typer.Option(envvar="LOOPID_URL", help="The server.")] = DEFAULT_URL,
    sp: records.Setpoint = None,
    time: records.Time = None,
    sample_time: records.SampleTime = None,
    spec: records.SpecJson = None,
    speed: Annotated[
        float | None, typer.Option(help="Pace: 1 is real time, 60 a minute a second.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Start the loop afresh.")] = False,
    retry_for: Annotated[
        float, typer.Option(help="Seconds to wait for a server that is down.")
    ] = 60,
    token: Annotated[
        str | None, typer.Option(help="The bearer token; or set LOOPID_TOKEN.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="PEM certificates to trust; or set LOOPID_CA_FILE.")
    ] = None,
) -> None:
    """Stream a file to a server, as fast as it goes or paced."""
    if speed is not None and not speed > 0:
        raise InputError("--speed", "must be above 0")
    record = records.load(file, u, y, sp, time, sample_time, spec)
    with Client(url, retry_for=0, token=token, ca_file=ca_file) as probe:
        _check_reachable(probe, url)
    with Client(url, retry_for=retry_for, token=token, ca_file=ca_file) as client:
        existing = None if replace or spec or sample_time else _spec_of(client, loop)
        if existing and len(existing.inputs) == len(record.u):
            t = record.t if time else record.t * (existing.sample_time or 1.0)
            same_names = set(existing.inputs) == set(record.spec.inputs)
            record = with_fields(record, t=t, spec=record.spec if same_names else existing)
        else:
            _create(client, loop, record.spec, replace)
        bar = Progress(console=display.console(stderr=True), transient=True)
        with bar, client.stream() as stream:
            task = bar.add_task("Replaying", total=len(record.t))
            for part in _parts(record.t, speed):
                stream.send(loop, **record.fields(part))
                bar.update(task, completed=stream.receipt.accepted + stream.receipt.duplicates)
            receipt = stream.flush()
        display.console().print(f"{receipt.accepted} accepted, {receipt.duplicates} duplicates")
        display.show_process(client.process(loop, fresh=True), client.events(loop))
        display.show_model(client.model(loop))
        display.show_health(client.health(loop))


def _check_reachable(client: Client, url: str) -> None:
    """Say why nothing is happening, if the server is down or starting."""
    try:
        client.ready()
    except (ConnectionError, ServiceError) as error:
        display.console(stderr=True).print(f"Waiting for `loopid serve` at {url}. {error}")


def _spec_of(client: Client, loop: str) -> LoopSpec | None:
    try:
        return client.spec(loop)
    except ServiceError as error:
        if error.problem.status != 404:
            raise
        return None


def _create(client: Client, loop: str, spec: LoopSpec, replace: bool) -> None:
    try:
        client.create(loop, spec, replace=replace)
    except ServiceError as error:
        if error.problem.status == 409 and _spec_of(client, loop):
            message = f"{loop!r} exists with another spec; --replace starts it afresh"
            raise InputError("--loop", message) from None
        raise
    if replace:
        client.reset(loop)


def _parts(t: Floats, speed: float | None) -> Iterator[slice]:
    """Slices of the record, each yielded when it falls due."""
    due = np.maximum.accumulate(t - t[0]) / (speed or np.inf)
    start, began = 0, monotonic()
    while start < len(t):
        stop = min(int(np.searchsorted(due, monotonic() - began, "right")), start + CHUNK)
        if stop > start:
            yield slice(start, stop)
            start = stop
        else:
            sleep(max(due[start] - (monotonic() - began), TICK))
