"""What ten times the loops, and ten times the samples, cost a server in time and in memory."""

from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks.service.load import Plant, loop_frames, pipelined
from tests.support.server import Server

ROUNDS = 3
LOOPS, SCANS, FRAMES = 2000, 100, 1000


def cost(folder: Path, frames: list[bytes]) -> tuple[float, float]:
    """Seconds to the last acknowledgement, and the bytes by which a new server has then grown."""
    with Server(folder, "--max-loops", 10 * LOOPS) as server:
        process = psutil.Process(server.process.pid)
        before = process.memory_info().rss
        url = f"ws://127.0.0.1:{server.port}/v1/stream"
        seconds = uvloop.run(pipelined(url, frames, len(frames)))
        grown = process.memory_info().rss - before
        server.kill()
    return seconds, grown


def compare(folder: Path) -> None:
    def scans(loops: int, count: int) -> list[bytes]:
        return list(Plant("P", loops, 1.7e9).scans(count))

    base = scans(LOOPS, SCANS)
    pairs = {
        f"the loops, from {LOOPS:,}": (base, scans(10 * LOOPS, SCANS)),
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
        time, memory = np.median(costs[:, 1] / costs[:, 0], axis=0)
        print(f"ten times {name}: {time:.1f} × the time, {memory:.1f} × the memory", flush=True)
