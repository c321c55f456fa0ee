"""The storage of one partition, against a real JetStream."""

import asyncio
import os
import signal
import uuid

import pytest

from loopid import StateError
from loopid.engine import saved_fits
from loopid_service import Settings
from loopid_service.cluster import connection as connections
from loopid_service.cluster.connection import Connection
from loopid_service.cluster.storage import JetStreamStorage
from loopid_service.cluster.stream import RESPITE, FencedStream, create_stream
from loopid_service.errors import UnavailableError, UnconfirmedError
from loopid_service.storage.interface import Checkpoint
from tests.support.server import suspend


class Partition:
    def __init__(self, nats):
        self.server = nats.processes[0]
        self.connection = Connection(
            Settings(nats=nats.urls, cluster_name=f"s{uuid.uuid4().hex[:8]}")
        )

    async def open(self):
        self.stream = FencedStream(self.connection, 0, lambda: None)
        storage = JetStreamStorage(self.stream)
        await storage.open()
        return storage

    async def contents(self):
        storage = await self.open()
        states = {saved.loop: saved.state async for saved in storage.checkpoints()}
        return states, [entries async for _, entries in storage.replay()]

    async def messages(self):
        return (await self.connection.api(f"STREAM.INFO.{self.stream.name}"))["state"]["messages"]


def on_a_partition(test):
    def run(nats):
        async def main():
            partition = Partition(nats)
            await partition.connection.open()
            try:
                await create_stream(partition.connection, 0, 1, 1)
                await test(partition)
            finally:
                await partition.connection.close()

        asyncio.run(main())

    return run


@on_a_partition
async def test_a_successor_fences_its_predecessor(partition):
    old, stream = await partition.open(), partition.stream
    position = await old.append([b"kept"])
    new = await partition.open()
    await new.checkpoint([Checkpoint("a", position, b"new", {})], [])
    stale = Checkpoint("a", position, b"old", {"page0": b"old"})
    for write in (old.checkpoint([stale], []), old.append([b"late"]), old.checkpoint([], ["a"])):
        with pytest.raises(UnavailableError):
            await write
        await asyncio.sleep(RESPITE)
    assert stream.lost.is_set()
    assert await new.attachments("a", ["page0"]) == {}
    assert await partition.contents() == ({"a": b"new"}, [[b"kept"]])


@on_a_partition
async def test_the_largest_saved_fits_are_stored_together_and_one_can_be_emptied(partition):
    storage = await partition.open()
    parts = dict.fromkeys(saved_fits.PLACES, bytes(saved_fits.MOST_RECORD_BYTES))
    parts |= dict.fromkeys(saved_fits.PLACES.values(), bytes(saved_fits.MOST_SAMPLE_BYTES))
    for written in (parts, emptied := {"fit0": b"", "fit0-samples": b""}):
        await storage.checkpoint([Checkpoint("a", 1, b"state", written)], [])
    assert await (await partition.open()).attachments("a", list(parts)) == parts | emptied


@on_a_partition
async def test_a_write_that_timed_out_is_void_once_another_follows(partition):
    storage = await partition.open()
    await storage.append([b"first"])
    suspend(partition.server)
    try:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(UnconfirmedError):  # noqa: PT012
            patch.setattr(connections, "TIMEOUT", 0.2)
            await storage.append([b"late"])
    finally:
        partition.server.send_signal(signal.SIGCONT)
    async with asyncio.timeout(30):
        while await partition.messages() != 3:  # until it has arrived after all  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    await asyncio.sleep(RESPITE + 0.01)
    await storage.append([b"second"])
    assert await partition.contents() == ({}, [[b"first"], [b"second"]])


@on_a_partition
async def test_records_may_be_larger_than_a_message(partition):
    storage, large = await partition.open(), os.urandom(3 << 20)
    position = await storage.append([large, b"more"])
    await storage.checkpoint([Checkpoint(loop, position, large, {}) for loop in "ab"], [])
    await storage.checkpoint([Checkpoint("b", position, b"small", {})], [])
    await storage.keep_note("tags", large)
    assert await partition.contents() == ({"a": large, "b": b"small"}, [[large, b"more"]])
    assert await (await partition.open()).note("tags") == large


@on_a_partition
async def test_a_loops_earlier_life_is_hidden_and_then_purged(partition):
    storage = await partition.open()
    pages = {f"page{k}": b"old" for k in range(96)}
    loops = [f"loop {k}.>" for k in range(12)]  # more messages than one batch takes
    await storage.checkpoint([Checkpoint(loop, 1, b"old", pages) for loop in loops], [])
    await storage.checkpoint([Checkpoint(loops[0], 2, b"new", {"page1": b"new"})], loops)
    for _ in range(2):
        storage = await partition.open()
        assert await storage.attachments(loops[0], ["page0", "page1"]) == {"page1": b"new"}
        assert await storage.attachments(loops[1], ["page0"]) == {}
        assert [saved.state async for saved in storage.checkpoints()] == [b"new"]
        await storage.trim(0)
    assert await partition.messages() == 3  # the claim, a state and a page


@on_a_partition
async def test_a_trim_keeps_what_is_above_it_and_a_hole_is_noticed(partition):
    storage = await partition.open()
    positions = [await storage.append([bytes([k])]) for k in range(5)]
    await storage.trim(positions[1])
    assert await partition.contents() == ({}, [[b"\2"], [b"\3"], [b"\4"]])
    await partition.connection.api(f"STREAM.MSG.DELETE.{partition.stream.name}", seq=positions[3])
    with pytest.raises(StateError, match=f"message {positions[3]} of its journal is missing"):
        await partition.open()
