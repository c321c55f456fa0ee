"""Frames of simulated plant data, and a sender that costs as little as it can."""

import asyncio
import time
from collections.abc import Iterable, Iterator

import numpy as np
import orjson
from websockets.asyncio.client import connect

from tests.support.plants import open_loop

# As a historian gives them.
DECIMALS = 4


def encode(fields: dict) -> bytes:
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def loop_frames(loop: str, count: int, size: int) -> list[bytes]:
    record = open_loop(n=count * size)
    columns = {"t": 1.7e9 + np.arange(count * size), "u": record["u"], "y": record["y"]}
    shape = (count, size) if size > 1 else (count,)
    columns = {name: values.round(DECIMALS).reshape(shape) for name, values in columns.items()}
    return [
        encode({"seq": k, "loop": loop, **{name: own[k] for name, own in columns.items()}})
        for k in range(count)
    ]


class Plant:
    """Loops whose inputs all keep moving, which is the most work for the server."""

    def __init__(self, prefix: str, size: int, start: float) -> None:
        self.loops = [f"{prefix}-{index:05}" for index in range(size)]
        self.t = start
        self._rng = np.random.default_rng(0)
        self._pole = np.exp(-1 / self._rng.uniform(3, 30, size))
        self._inputs, self._state = [np.zeros(size)] * 4, np.zeros(size)

    def scans(self, count: int) -> Iterator[bytes]:
        size = len(self.loops)
        for seq in range(count):
            moved = self._rng.random(size) < 0.03
            u = np.where(moved, self._rng.normal(size=size), self._inputs[-1])
            self._state = self._pole * self._state + 2 * (1 - self._pole) * self._inputs[0]
            self._inputs, self.t = [*self._inputs[1:], u], self.t + 1
            y = 350 + self._state + 0.05 * self._rng.normal(size=size)
            values = {"t": self.t, "u": (50 + u).round(DECIMALS), "y": y.round(DECIMALS)}
            yield encode({"seq": seq, "loops": self.loops, **values})


async def pipelined(url: str, frames: Iterable[bytes], count: int) -> float:
    """Seconds from the first frame to the last acknowledgement."""
    async with connect(
        url, compression=None, proxy=None, max_queue=None, ping_interval=None
    ) as socket:

        async def send() -> None:
            for frame in frames:
                await socket.send(frame, text=True)

        began = time.perf_counter()
        sending = asyncio.create_task(send())
        for _ in range(count):
            reply = await socket.recv(decode=False)
            assert reply.startswith(b'{"ack"'), reply
        await sending
        return time.perf_counter() - began
