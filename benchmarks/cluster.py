"""Three NATS servers and two nodes beside one server, with the same load in the same run."""

import tempfile
import time
from pathlib import Path

import orjson
import psutil
import uvloop

from benchmarks.service.load import Plant, loop_frames, pipelined
from tests.support.cluster import Nats, nodes, partitions
from tests.support.server import Server, eventually

PLANT = 10_000
# Seconds, enough for a checkpoint of every loop.
PACED = 200


def seconds(processes) -> float:
    return sum(sum(psutil.Process(own.pid).cpu_times()[:2]) for own in processes)


def measure(server, groups, frames, samples):
    """Samples a second, and the CPU microseconds that each group of processes spends on one."""
    before = [seconds(group) for group in groups]
    took = uvloop.run(pipelined(f"ws://127.0.0.1:{server.port}/v1/stream", frames, len(frames)))
    count = len(frames) * samples
    return count / took, [
        1e6 * (seconds(g) - b) / count for g, b in zip(groups, before, strict=True)
    ]


def paced(server, groups, plant):
    """CPU microseconds a sample at 1 Hz, where commits are smaller."""
    before, began = [seconds(group) for group in groups], time.monotonic()
    with server.http() as http:
        for count, scan in enumerate(plant.scans(PACED), 1):
            body = orjson.loads(scan)
            del body["seq"]
            http.post("/v1/samples", content=orjson.dumps(body)).raise_for_status()
            time.sleep(max(began + count - time.monotonic(), 0))
    return [1e6 * (seconds(g) - b) / (PACED * PLANT) for g, b in zip(groups, before, strict=True)]


def take_over(survivor, victim):
    victim.kill()
    began = time.monotonic()
    eventually(lambda: time.sleep(0.2) or partitions(survivor) == 12, 120)
    return time.monotonic() - began


def loads(plant):
    """Of the single loops, some are on the node that takes them and some on the other."""
    for name, count, size in (("frames of 1,000", 400, 1000), ("single samples", 8000, 1)):
        loops = [loop_frames(f"{name} {index}", count, size) for index in range(8)]
        yield name, [frame for own in loops for frame in own], size
    age = 0
    for count in (100, 400, 400):
        yield f"scans of {PLANT:,}, {age} to {age + count}", list(plant.scans(count)), PLANT
        age += count


def main() -> None:
    print(f"{'':32}{'samples/s':^30}{'CPU, µs a sample':^24}")
    print(
        f"{'load':32}{'single':>11}{'cluster':>11}{'ratio':>8}{'single':>8}{'nodes':>8}{'NATS':>8}"
    )
    # Background refits would go on in one while the other is measured.
    flags = ("--refit-share", "0")
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "single"), *flags) as single,
        Nats(Path(folder)) as nats,
        nodes(nats, 2, *flags) as pair,
    ):
        groups = [[node.process for node in pair], nats.processes.values()]
        plant = Plant("P", PLANT, 1.7e9)
        for name, frames, size in loads(plant):
            alone, (own,) = measure(single, [[single.process]], frames, size)
            shared, (ours, theirs) = measure(pair[0], groups, frames, size)
            rates = f"{alone:11,.0f}{shared:11,.0f}{shared / alone:8.2f}"
            print(f"{name:32}{rates}{own:8.2f}{ours:8.2f}{theirs:8.2f}", flush=True)
        ours, theirs = paced(pair[0], groups, plant)
        print(f"{'then at 1 Hz':70}{ours:8.2f}{theirs:8.2f}")
        memory = sum(psutil.Process(node.process.pid).memory_info().rss for node in pair)
        stored = sum(own["state"]["bytes"] for own in nats.streams().values())
        print(f"the nodes hold {memory / 1e6:,.0f} MB, and each replica {stored / 1e6:,.0f} MB")
        print(f"a killed node's loops are served again after {take_over(*pair):.1f} s")


if __name__ == "__main__":
    main()
