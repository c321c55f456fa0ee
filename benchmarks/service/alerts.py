"""The list of open alerts beside a page of the loop list, and ingest with and without alerts."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np
import uvloop

from benchmarks.service.load import Plant, pipelined
from loopid import Loop
from loopid.engine import codec
from loopid_service.storage.backup import write_store
from tests.support.plants import open_loop
from tests.support.server import Server

SCANS = 20
PATHS = "/v1/loops", "/v1/alerts?open=true&limit=100", "/v1/alerts?open=true"


def _make_store(folder: Path, names: list[str], alerting: int) -> None:
    """Copies of one loop, of which so many keep its alert. Real reviews would take minutes."""
    loop = Loop({"sample_time": 1.0, "limits": {"dc_gain": [1000.0, None]}})
    loop.update(**open_loop(n=200))
    loop.alerts()
    spec, row, attachments = codec.decode(loop.export_state())
    found = codec.read_findings(attachments[codec.FINDINGS])
    [kept] = found.alerts

    async def exports() -> AsyncIterator[tuple[str, bytes]]:
        for number, name in enumerate(names, 1):
            alerts = [kept.but(id=number, loop=name)] * (number <= alerting)
            own = found.model_copy(update={"alerts": alerts}).model_dump_json().encode()
            yield name, codec.encode(spec, row, attachments | {codec.FINDINGS: own})

    asyncio.run(write_store(folder, exports()))


def compare(folder: Path, size: int, rounds: int) -> None:
    """Every loop of one server has an open alert, and none of the other's. They take turns."""
    flags = "--refit-share", 0, "--stale-after", 3600
    servers = [Server(folder / name, *flags) for name in ("without", "with")]
    plants = [Plant("A", size, 199.0) for _ in servers]
    for server, alerting in zip(servers, (0, size), strict=True):
        _make_store(server.data, plants[0].loops, alerting)
    times, rates = defaultdict(list), [[], []]
    with servers[0], servers[1], servers[1].http() as http:
        for _ in range(5 * rounds):
            for path in PATHS:
                began = time.perf_counter()
                http.get(path).raise_for_status()
                times[path].append(time.perf_counter() - began)
        assert f"loopid_alerts_open {size}.0" in http.get("/metrics").text
        for turn in range(rounds):
            for side in (0, 1) if turn % 2 else (1, 0):
                url, frames = (
                    f"ws://127.0.0.1:{servers[side].port}/v1/stream",
                    plants[side].scans(SCANS),
                )
                rates[side].append(SCANS * size / uvloop.run(pipelined(url, list(frames), SCANS)))
    for path, own in times.items():
        ratio = np.median(np.divide(own, times[PATHS[0]]))
        print(f"{path} of {size:,} loops: {1e3 * np.median(own):.1f} ms, {ratio:.2f} × the first")
    low, median, high = np.quantile(np.divide(rates[1], rates[0]), [0, 0.5, 1])
    print(
        f"scans with an alert on every loop: {np.median(rates[1]):,.0f} samples/s, {median:.2f} × "
        f"those with none; rounds from {low:.2f} to {high:.2f}"
    )
