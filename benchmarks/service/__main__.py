"""Default loops, durable acknowledgements, and the load in another process on loopback."""

import argparse
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import uvloop

from benchmarks.service import alerts, polling, scaling, verdicts
from benchmarks.service.load import Plant, loop_frames, pipelined
from benchmarks.service.steady import hold_steady
from tests.support.plants import open_loop
from tests.support.server import Server, eventually

ROUNDS = 9
PLANT = 10_000
# Loops whose fits take about twice as long as a round of single samples.
BACKFILLED = 100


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


def one_loop(server: Server, rounds: int) -> None:
    """Rounds of each in turn. The limit gets the frames often enough to run about as long.

    Single samples come just after backfills of other loops, so that the server has fits to make.
    """
    ours = f"ws://127.0.0.1:{server.port}/v1/stream"
    tests = [open_loop(seed, verdicts.SAMPLES) for seed in range(BACKFILLED)]
    with baselines() as peer:
        for size, count, repeats in ((1000, 1500, 5), (1, 30_000, 1)):
            rates = defaultdict(list)
            for turn in range(rounds):
                frames = loop_frames(f"frames-{size}-{turn}", count, size)
                runs = {"limit": (f"{peer}/limit", frames * repeats), "loopid": (ours, frames)}
                runs |= {"usual": (f"{peer}/usual", frames[:60])} if size > 1 else {}
                for name, (url, own) in runs.items():
                    if name == "loopid" and size == 1:
                        verdicts.backfill(server, tests, f"B{turn}-")
                    rates[name].append(rate(url, own, size))
                verdicts.wait_for_all(server)  # or the fits would slow the limit's next round
            speeds = rates.pop("loopid")
            print(f"frames of {size}: median {np.median(speeds):,.0f} samples/s", flush=True)
            for name, theirs in rates.items():
                low, median, high = np.quantile(np.divide(speeds, theirs), [0, 0.5, 1])
                print(
                    f"  {median:.3f} × the {name} ({np.median(theirs):,.0f}); rounds from {low:.3f}"
                    f" to {high:.3f}; best against best {max(speeds) / max(theirs):.3f}"
                )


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
    for name, end in (("a kill", server.kill), ("a clean stop", lambda: server.stop(600))):
        began = time.perf_counter()
        end()
        print(f"  {name} took {time.perf_counter() - began:.1f} s", flush=True)
        began = time.perf_counter()
        server.start()
        print(f"  ready {time.perf_counter() - began:.1f} s after {name}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=["loop", "polling", "verdicts", "alerts", "scaling", "plant", "estimates"]
    )
    parser.add_argument("--rounds", type=int, help="of each comparison in loop and polling")
    parser.add_argument("--loops", type=int, default=PLANT, help="the size of the plant")
    parser.add_argument("--seconds", type=int, default=300, help="how long to scan at 1 Hz")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only in (None, "loop"):
            with Server(Path(folder, "loop")) as server:
                one_loop(server, options.rounds or ROUNDS)
        if options.only in (None, "polling"):
            with Server(Path(folder, "polling")) as server, baselines() as peer:
                polling.compare(server, int(peer.rpartition(":")[2]), options.rounds)
        if options.only in (None, "verdicts"):
            with Server(Path(folder, "verdicts")) as server:
                verdicts.compare(server)
        if options.only in (None, "alerts"):
            alerts.compare(Path(folder, "alerts"), options.loops, options.rounds or ROUNDS)
        if options.only in (None, "scaling"):
            scaling.compare(Path(folder))
        if options.only in (None, "plant", "estimates"):
            with Server(Path(folder, "plant"), "--max-loops", options.loops + 1) as server:
                ages = (100, 400, 400) if options.loops <= PLANT else (2,)
                plant = scans(server, options.loops, ages)
                polling.all_at_once(server)
                if options.only != "estimates":
                    uvloop.run(hold_steady(server, plant, options.seconds))
                    restart(server)


main()
