"""Default loops, durable acknowledgements, and the load in another process on loopback."""

import argparse
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvloop

from benchmarks.service.load import Plant, loop_frames, pipelined
from benchmarks.service.steady import hold_steady
from tests.support.server import Server, eventually

ROUNDS = 5
PLANT = 10_000


@contextmanager
def baselines() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def is_up() -> bool:
        with socket.socket() as caller:
            return caller.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.service.baselines", str(port)]
    ) as peer:
        try:
            eventually(is_up)
            yield f"ws://127.0.0.1:{port}"
        finally:
            peer.terminate()


def rate(url: str, frames: list[bytes], samples: int) -> float:
    return len(frames) * samples / uvloop.run(pipelined(url, frames, len(frames)))


def one_loop(server: Server) -> None:
    """The best of interleaved rounds."""
    ours = f"ws://127.0.0.1:{server.port}/v1/stream"
    with baselines() as peer:
        for size, count in ((1000, 1500), (1, 30_000)):
            best = {"loopid": 0.0, "limit": 0.0, "usual": 0.0}
            for turn in range(ROUNDS):
                frames = loop_frames(f"frames-{size}-{turn}", count, size)
                runs = {"limit": (f"{peer}/limit", frames), "loopid": (ours, frames)}
                runs |= {"usual": (f"{peer}/usual", frames[:40])} if size > 1 else {}
                for name, (url, own) in runs.items():
                    best[name] = max(best[name], rate(url, own, size))
            line = f"frames of {size}: {best['loopid']:,.0f} samples/s, "
            line += f"{best['loopid'] / best['limit']:.0%} of the limit ({best['limit']:,.0f})"
            if size > 1:
                line += (
                    f", {best['loopid'] / best['usual']:.1f} × the usual way ({best['usual']:,.0f})"
                )
            print(line, flush=True)


def scans(server: Server, size: int, stages: tuple[int, ...]) -> Plant:
    url, plant, age = f"ws://127.0.0.1:{server.port}/v1/stream", Plant("P", size, 1.7e9), 0
    for count in stages:
        speed = rate(url, list(plant.scans(count)), size)
        print(
            f"scans of {size:,}, samples {age} to {age + count}: {speed:,.0f} samples/s", flush=True
        )
        age += count
    return plant


def restart(server: Server) -> None:
    for name, end in (("a kill", server.kill), ("a clean stop", server.stop)):
        end()
        began = time.perf_counter()
        server.start()
        print(f"  ready {time.perf_counter() - began:.1f} s after {name}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["loop", "plant"])
    parser.add_argument("--seconds", type=int, default=300, help="how long to scan at 1 Hz")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only != "plant":
            with Server(Path(folder, "loop")) as server:
                one_loop(server)
        if options.only != "loop":
            with Server(Path(folder, "small")) as server:
                scans(server, PLANT // 10, (100, 400, 400))
            with Server(Path(folder, "plant")) as server:
                plant = scans(server, PLANT, (100, 400, 400))
                uvloop.run(hold_steady(server, plant, options.seconds))
                restart(server)


main()
