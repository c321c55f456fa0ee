"""Streaming the simulated plant to a server, and showing what its API makes of it."""

import contextlib
import time

import numpy as np
from rich.console import Group
from rich.live import Live
from rich.table import Table

from loopid import LoopSpec
from loopid_cli import display
from loopid_cli.demo.controlled import HEAD_START, SAMPLE_TIME
from loopid_cli.demo.exchanger import Exchanger
from loopid_cli.demo.plants import MODELLED, Simulated, samples, small_plant
from loopid_cli.demo.server import compiling
from loopid_client import Client, ServiceError, Stream

# Samples each second, until the plant's clock has caught up with the real one.
PACE = 50
# Seconds that the plant's clock starts behind the real one, which leaves it room to run fast.
BEGAN_AGO = 7 * 86_400


def show(client: Client, duration: float) -> None:
    loops, now = small_plant(), time.time() // 1 - BEGAN_AGO
    modelled = [loop for loop in loops if loop.name in MODELLED]
    exchanger = Exchanger()
    with client.stream() as stream:
        now = _send(client, stream, loops, now, HEAD_START)
        for loop in loops:
            client.performance(loop.name, fresh=True)
            if loop in modelled:
                with contextlib.suppress(ServiceError):  # an untrusted model is no baseline
                    client.pin_baseline(loop.name)
            # On a busy machine all these reviews take so long that silent loops would go stale.
            now = _send(client, stream, loops, now, 1)
        _show_ranking(client, loops)
        # The exchanger comes last, as its kernel may take half a minute to compile.
        with (
            compiling("regression") as is_compiled,
            Live(console=display.console(), auto_refresh=False) as live,
        ):
            end = time.monotonic() + duration
            while time.monotonic() < end or not exchanger.has_begun:
                live.update(_estimates(client, modelled, exchanger), refresh=True)
                time.sleep(1)
                if time.monotonic() < end:
                    now = _send(client, stream, loops, now, PACE if now < time.time() else 1)
                if is_compiled():
                    exchanger.send(client, stream)
            for loop in modelled:
                client.process(loop.name, fresh=True)
            live.update(_estimates(client, modelled, exchanger), refresh=True)


def _show_ranking(client: Client, loops: list[Simulated]) -> None:
    """Once, above the live table: the two together are taller than a usual terminal."""
    plant, titles = client.plant(), {loop.name: loop.title for loop in loops}
    table = Table("loop", "verdict", "what is simulated", box=None, pad_edge=False)
    for line in plant.ranking:
        table.add_row(line.id, line.verdict, titles.get(line.id, ""))
    out = display.console()
    out.print("What to fix first", style="bold")
    out.print(table)
    for group in plant.groups:
        out.print(group.message)
    for cascade in plant.cascades:
        out.print(f"{cascade.primary} gives {cascade.secondary} its setpoint, in a cascade.")


def _send(client: Client, stream: Stream, loops: list[Simulated], now: float, count: int) -> float:
    t = now + SAMPLE_TIME * np.arange(count)
    described = {line.id: line.labels for line in client.loops().loops}
    signals = samples(loops, count)
    for loop in loops:
        if (labels := loop.labels()) != described.get(loop.name):  # they hold the true gain
            client.create(loop.name, LoopSpec(labels=labels))
        own = signals[loop.name]
        stream.send(loop.name, t=t, u=own["u"], y=own["y"], sp=own["sp"], auto=own["auto"])
    stream.flush()
    return now + SAMPLE_TIME * count


def _estimates(client: Client, loops: list[Simulated], exchanger: Exchanger) -> Group:
    return Group(_table(client, loops), f"{exchanger.name} fouls: {_ua(client, exchanger)}")


def _ua(client: Client, exchanger: Exchanger) -> str:
    """The estimate with two standard errors, as on the loop's page."""
    if not exchanger.has_begun:
        return "it starts once its kernel is compiled"
    model = client.model(exchanger.name)
    (ua,), (std,) = model.theta, model.std
    if ua is None or std is None or model.as_of is None:  # somebody has reset it
        return "waiting"
    truth = exchanger.ua(model.as_of)
    return f"UA {ua:.2f} ± {2 * std:.2f} ({truth:.2f}) kW/K. Its page plots the band."


def _table(client: Client, loops: list[Simulated]) -> Table:
    table = Table("loop", "gain", "lag s", "dead s", "model", caption="estimate (true value)")
    lines = {line.id: line for line in client.loops().loops}
    for loop in loops:
        if line := lines.get(loop.name):
            found = (line.gain, line.lag or None, line.dead_time) if line.trusted else (None,) * 3
            verdict = line.doubt.code if line.doubt else "trusted" if line.trusted else "waiting"
            if line.usable and not line.trusted:
                verdict = f"usable: {verdict}"
            if line.baseline and line.baseline.changed:
                verdict = line.baseline.message
            table.add_row(loop.name, *map(_pair, found, loop.truth), verdict)
    return table


def _pair(found: float | None, true: float | None) -> str:
    return ("–" if found is None else f"{found:.3g}") + ("" if true is None else f" ({true:.3g})")
