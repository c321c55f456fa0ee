"""A plant scanned once a second, while another connection times acknowledgements and reads."""

import asyncio
import os
import time
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import psutil
from websockets.asyncio.client import connect

from benchmarks.service.load import Plant, encode
from tests.support.server import Server

PROBES_A_SECOND = 20


async def hold_steady(server: Server, plant: Plant, seconds: int) -> None:
    url, process = f"ws://127.0.0.1:{server.port}/v1/stream", psutil.Process(server.process.pid)
    acks: list[float] = []
    reads: list[float] = []
    usage, scanned = [], []
    frames = list(plant.scans(seconds))
    probes = [
        asyncio.create_task(_acks(url, acks)),
        asyncio.create_task(_reads(server, plant, reads)),
    ]
    async with connect(url, compression=None, proxy=None) as socket:
        began, before = time.perf_counter(), psutil.cpu_times()
        for second, frame in enumerate(frames, 1):
            await socket.send(frame, text=True)
            assert (await socket.recv()).startswith('{"ack"')
            scanned.append(time.perf_counter() - began - second + 1)
            await asyncio.sleep(began + second - time.perf_counter())
            usage.append((sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6))
    for probe in probes:
        probe.cancel()
    print(f"  the host withheld {_stolen_share(before):.0%} of the CPU time asked for")
    for name, third in zip(("first", "middle", "last"), np.array_split(usage, 3), strict=True):
        cores = (third[-1, 0] - third[0, 0]) / (len(third) - 1)
        print(f"  at 1 Hz, {name} third: {cores:.2f} core, {third[:, 1].max():.0f} MB")
    print(f"  {1e3 * usage[-1][1] / len(plant.loops):.1f} kB a loop, with all of the server")
    slowest = np.argsort(scanned)[:-6:-1]
    print("  slowest scans:", ", ".join(f"number {i + 1} in {scanned[i]:.2f} s" for i in slowest))
    syncs = await _syncs(server.folder / "probe")
    for name, times in (
        ("scan, from when it was due", scanned),
        ("acknowledgement", acks),
        ("model read", reads),
        ("bare sync", syncs),
    ):
        median, p99, worst = 1e3 * np.quantile(times, [0.5, 0.99, 1])
        print(f"  {name}: median {median:.1f} ms, p99 {p99:.1f} ms, worst {worst:.0f} ms")


def _stolen_share(before: NamedTuple) -> float:
    """On a virtual machine, this decides the slowest answers more than the server does."""
    spent = dict(zip(before._fields, np.subtract(psutil.cpu_times(), before), strict=True))
    stolen = spent.get("steal", 0.0)
    return stolen / (stolen + spent["user"] + spent["system"])


async def _pause(rng: np.random.Generator) -> None:
    """At random, so that probes do not keep step with the scans."""
    await asyncio.sleep(rng.exponential(1 / PROBES_A_SECOND))


async def _syncs(path: Path) -> list[float]:
    """What the disk alone takes to keep as much as a short commit, with the load gone."""
    rng, times = np.random.default_rng(3), []
    with path.open("wb", buffering=0) as file:
        for _ in range(30 * PROBES_A_SECOND):
            content = rng.bytes(48 << 10)
            began = time.perf_counter()
            os.pwrite(file.fileno(), content, 0)
            os.fsync(file.fileno())
            times.append(time.perf_counter() - began)
            await _pause(rng)
    return times


async def _acks(url: str, times: list[float]) -> None:
    rng = np.random.default_rng(1)
    async with connect(url, compression=None, proxy=None) as socket:
        while True:
            frame = encode({"seq": 0, "loop": "probe", "u": rng.normal(), "y": rng.normal()})
            began = time.perf_counter()
            await socket.send(frame, text=True)
            await socket.recv()
            times.append(time.perf_counter() - began)
            await _pause(rng)


async def _reads(server: Server, plant: Plant, times: list[float]) -> None:
    rng = np.random.default_rng(2)
    async with httpx.AsyncClient(base_url=server.url, trust_env=False) as http:
        while True:
            path = f"/v1/loops/{plant.loops[rng.integers(len(plant.loops))]}/model"
            began = time.perf_counter()
            (await http.get(path)).raise_for_status()
            times.append(time.perf_counter() - began)
            await _pause(rng)
