"""What ten times the loops, and ten times the samples, cost a server in time and in memory."""

import shutil
from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks.service.load import Plant, loop_frames, pipelined
from tests.support.server import Server

ROUNDS = 5
SCANS, FRAMES = 100, 1000
# The busiest state of the first fits in a processor's cache, and that of the second does not.
LOOPS, MANY_LOOPS = 2000, 10_000
# Touched and freed before every run. A virtual machine's host may take back free memory, which then
# costs forty times as much to touch, and only the larger run of a pair would need any.
WARMED_BYTES = 6 << 30


def cost(folder: Path, frames: list[bytes]) -> tuple[float, float]:
    """Seconds to the last acknowledgement, and the bytes by which a new server has then grown."""
    with Server(folder, "--max-loops", 10 * MANY_LOOPS) as server:
        process = psutil.Process(server.process.pid)
        before = process.memory_info().rss
        url = f"ws://127.0.0.1:{server.port}/v1/stream"
        np.ones(WARMED_BYTES, np.uint8)
        seconds = uvloop.run(pipelined(url, frames, len(frames)))
        grown = process.memory_info().rss - before
        server.kill()
    shutil.rmtree(folder)
    return seconds, grown


def compare(folder: Path) -> None:
    def scans(loops: int, count: int) -> list[bytes]:
        return list(Plant("P", loops, 1.7e9).scans(count))

    base = scans(LOOPS, SCANS)
    pairs = {
        f"the loops, from {LOOPS:,}": (base, scans(10 * LOOPS, SCANS)),
        f"the loops, from {MANY_LOOPS:,}": tuple(
            scans(loops, SCANS) for loops in (MANY_LOOPS, 10 * MANY_LOOPS)
        ),
        f"the scans, from {SCANS}": (base, scans(LOOPS, 10 * SCANS)),
        f"one loop's samples, from {1000 * FRAMES:,}": tuple(
            loop_frames("one", count, 1000) for count in (FRAMES, 10 * FRAMES)
        ),
    }
    for case, (name, pair) in enumerate(pairs.items()):
        costs = np.array(
            [
                [cost(folder / f"{case}-{turn}-{side}", frames) for side, frames in enumerate(pair)]
                for turn in range(ROUNDS)
            ]
        )
        times, memories = (costs[:, 1] / costs[:, 0]).T
        print(
            f"ten times {name}: {np.median(times):.1f} × the time (rounds from {times.min():.1f}"
            f" to {times.max():.1f}), {np.median(memories):.1f} × the memory",
            flush=True,
        )
