"""Three NATS servers and two nodes beside one server, with the same load in the same run."""

import tempfile
from pathlib import Path

import psutil
import uvloop

from benchmarks.service.load import Plant, loop_frames, pipelined
from tests.support.cluster import Nats, nodes
from tests.support.server import Server

PLANT = 10_000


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


def loads():
    """Of the single loops, some are on the node that takes them and some on the other."""
    for name, count, size in (("frames of 1,000", 400, 1000), ("single samples", 8000, 1)):
        loops = [loop_frames(f"{name} {index}", count, size) for index in range(8)]
        yield name, [frame for own in loops for frame in own], size
    plant, age = Plant("P", PLANT, 1.7e9), 0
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
        for name, frames, size in loads():
            alone, (own,) = measure(single, [[single.process]], frames, size)
            shared, (ours, theirs) = measure(pair[0], groups, frames, size)
            rates = f"{alone:11,.0f}{shared:11,.0f}{shared / alone:8.2f}"
            print(f"{name:32}{rates}{own:8.2f}{ours:8.2f}{theirs:8.2f}", flush=True)
        memory = sum(psutil.Process(node.process.pid).memory_info().rss for node in pair)
        stored = sum(own["state"]["bytes"] for own in nats.streams().values())
        print(f"the nodes hold {memory / 1e6:,.0f} MB, and each replica {stored / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
