"""Kill a loaded server at random moments, and compare its loops with an uninterrupted run.

python -m benchmarks.kills [--kills 50] [--seed 0]
"""

import argparse
import contextlib
import sqlite3
import tempfile
import threading
from collections import Counter, deque
from pathlib import Path

import numpy as np
import orjson
from websockets.exceptions import ConnectionClosed, InvalidMessage
from websockets.sync.client import connect

from loopid import Loop
from loopid_client import Client
from tests.support.reference import arx_record, exact, recursive
from tests.support.server import Server

KINDS = {
    "default": {},
    "exact": exact(),
    "forgetting": exact(3, 3, 1, estimator={"kind": "rls", "forgetting": 0.995}),
    "kalman": exact(estimator={"kind": "kalman"}),
}
# Enough state for a checkpoint to take several transactions, with commits between them.
SPECS = {f"{kind}-{copy}": spec for copy in range(16) for kind, spec in KINDS.items()}
NAMES = list(SPECS)
CHECKPOINT_BYTES = 1 << 16
WINDOW = 32  # frames on the wire
SECONDS_ALIVE = (0.05, 0.8)
SCAN_SHARE = 0.3
U, Y = arx_record(n=100_003)


def signals(loop, t):
    """The samples of loops, by number, at whole times."""
    at = (t + 997 * loop) % len(U)
    return {"t": t, "u": U[at], "y": Y[at]}


class Producer:
    """Frames and scans, with a count per loop of the samples made and acknowledged."""

    def __init__(self, rng):
        self.rng, self.seq = rng, 0
        self.made, self.acknowledged = np.zeros((2, len(NAMES)), int)
        self.unanswered = deque()
        self.accepted = 0  # by the server's own word, since it last started

    def stream(self, port, endless):
        """Resend what had no answer, and carry on if `endless`."""
        with connect(f"ws://127.0.0.1:{port}/v1/stream", proxy=None, max_queue=None) as socket:
            for *_, frame in self.unanswered:
                socket.send(frame, text=True)
            while endless or self.unanswered:
                while endless and len(self.unanswered) < WINDOW:
                    socket.send(self._next_frame(), text=True)
                reply = orjson.loads(socket.recv(timeout=60))
                seq, reached, _ = self.unanswered.popleft()
                require(reply.get("ack") == seq, f"frame {seq} was answered with {reply}")
                self.acknowledged = reached
                self.accepted += reply["accepted"]

    def _next_frame(self):
        if self.rng.random() < SCAN_SHARE:
            loops = self.rng.permutation(len(NAMES))[: self.rng.integers(2, len(NAMES) + 1)]
            fields = {"loops": [NAMES[i] for i in loops], **signals(loops, self.made[loops])}
            self.made[loops] += 1
        else:
            loop, length = self.rng.integers(len(NAMES)), self.rng.choice([1, 7, 300, 1000])
            fields = {"loop": NAMES[loop], **signals(loop, self.made[loop] + np.arange(length))}
            self.made[loop] += length
        self.seq += 1
        frame = orjson.dumps({"seq": self.seq, **fields}, option=orjson.OPT_SERIALIZE_NUMPY)
        self.unanswered.append((self.seq, self.made.copy(), frame))
        return frame


def require(condition, complaint):
    if not condition:
        raise SystemExit(f"FAILED: {complaint}")


def samples_held(server):
    with Client(server.url) as client:
        return np.array([client.model(name).samples for name in NAMES])


def is_ahead_of_trim(server):
    """Whether replay must skip entries for some loops. Read-only, to leave the WAL as it is."""
    address = f"{(server.data / 'loopid.db').as_uri()}?mode=ro"
    query = "SELECT count(*) FROM loops WHERE position > (SELECT trimmed FROM tally)"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as db:
        return db.execute(query).fetchone()[0] > 0


def run(folder, kills, seed=0):
    """Returns counts of what happened. Exits at the first sample that is lost or doubled."""
    moments, rng = np.random.default_rng(seed).spawn(2)
    producer, seen = Producer(rng), Counter()
    with Server(folder, "--checkpoint-bytes", CHECKPOINT_BYTES) as server:
        with Client(server.url) as client:
            for name, spec in SPECS.items():
                client.create(name, spec)
        held = samples_held(server)
        for kill in range(1, kills + 1):
            killer = threading.Timer(moments.uniform(*SECONDS_ALIVE), server.kill)
            killer.start()
            try:
                with contextlib.suppress(ConnectionClosed, OSError, InvalidMessage):
                    producer.stream(server.port, endless=True)
            finally:
                killer.join()
            require("Traceback" not in server.log, server.log)
            seen["kills"] += 1
            seen["with checkpoints ahead of the trim"] += is_ahead_of_trim(server)
            held, producer.accepted = samples_held(server.start()), 0
            require(all(held >= producer.acknowledged), f"kill {kill} lost acknowledged samples")
            require(all(held <= producer.made), f"kill {kill} applied samples twice")
            seen["with samples stored but unacknowledged"] += any(held > producer.acknowledged)
        producer.stream(server.port, endless=False)
        require(held.sum() + producer.accepted == producer.made.sum(), "the receipts do not add up")
        require(all(samples_held(server) == producer.made), "samples were lost or applied twice")
        with Client(server.url) as client:
            for number, name in enumerate(NAMES):
                local = Loop(SPECS[name])
                local.update(**signals(number, np.arange(producer.made[number])))
                is_same = recursive(client.export_state(name)) == recursive(local.export_state())
                require(is_same, f"{name} differs from an uninterrupted run")
    return {**seen, "loops": len(NAMES), "samples": int(producer.made.sum())}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for what, count in run(Path(folder), options.kills, options.seed).items():
            print(f"{count:>12,} {what}")
    print("No acknowledged sample was lost or applied twice; every state matches bit for bit.")


if __name__ == "__main__":
    main()
