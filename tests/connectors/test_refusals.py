"""What becomes of samples that the server refuses. The spool is filled here, as a source would."""

import asyncio
import re
import time
from contextlib import asynccontextmanager, closing, suppress

import numpy as np
import pytest

from loopid_client import AsyncClient, Client, ServiceError
from loopid_client.connectors import runner, sender
from loopid_client.connectors.feeder import Feeder
from loopid_client.connectors.interface import Batch
from loopid_client.connectors.spool import Delivery, Spool
from loopid_tags.mapping import Plant
from loopid_tags.notices import Notices
from loopid_tags.series import Series, Silence
from tests.support.server import Server

T = round(time.time()) - 10_000
TOKEN = "t" * 32
LOOP = {"u": {"valve": "{loop}.OP"}, "y": "{loop}.PV"}
PLANT = Plant(sample_time=1, loops=[LOOP])
OTHER_INPUTS = {"inputs": ["steam", "feed"]}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(sender, "RETRY_EVERY", 0.05)
    monkeypatch.setattr(sender, "PIECE", 16)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    flags = ("--max-loops", 2, "--no-auto-create", "--token", TOKEN)
    with Server(tmp_path_factory.mktemp("small"), *flags) as running:
        yield running


class Run:
    def __init__(self, client, spool):
        self.client, self.spool = client, spool
        self.feeder = Feeder(PLANT, client, spool, None, Notices().say)
        self.task = asyncio.create_task(self.feeder.feed())

    async def give(self, loops, start, stop, zero=T):
        k = np.arange(start, stop, dtype=float)
        events = [Series(f"{loop}.{tag}", zero + k, k) for loop in loops for tag in ("OP", "PV")]
        batch = Batch(events, silence=Silence.UNKNOWN)
        await self.spool.append(Delivery(batch, zero + stop - 1, is_first=False))

    async def until(self, check):
        while not check():
            assert not self.task.done(), self.task.result()
            await asyncio.sleep(0.02)


@asynccontextmanager
async def running(server, folder, most_bytes=1e6, token=TOKEN):
    with closing(Spool(folder / "spool", most_bytes, Notices().say)) as spool:
        async with asyncio.timeout(40), AsyncClient(server.url, token=token) as client:
            run = Run(client, spool)
            try:
                yield run
            finally:
                run.task.cancel()
                await asyncio.gather(run.task, return_exceptions=True)


def count(client, loop):
    return sum(one.samples for one in client.loops(q=loop).loops if one.id == loop)


def stored(client, loop):
    kept = client.simulation(loop)
    assert kept.t == [T + y for y in kept.y]
    return kept.y


def test_a_refused_loop_waits_through_a_restart_while_the_others_flow(
    tmp_path, server, client, name, caplog
):
    good, bad = loops = [f"{name}a", f"{name}b"]
    client.create(bad, OTHER_INPUTS)

    async def main():
        async with running(server, tmp_path) as run:
            await run.give(loops, 0, 50)
            await run.give(loops, 50, 60)
            await run.feeder.finish()
            assert (count(client, good), count(client, bad), run.spool.events) == (60, 0, 0)
        assert re.search(f"refuses .* '{bad}' from .* wait in .*steam", caplog.text)
        client.delete(bad)
        async with running(server, tmp_path) as run:
            await run.give(loops, 60, 100)
            await run.until(lambda: count(client, bad) == 100 and not run.spool.held)

    asyncio.run(main())
    assert stored(client, good) == stored(client, bad) == list(range(100))
    assert "passed over" not in caplog.text


def test_a_limit_on_loops_a_deleted_loop_and_a_bad_token_lose_nothing(tmp_path, small, caplog):
    async def main(client):
        async with running(small, tmp_path, token="x" * 32) as run:
            await run.give("AB", 0, 20)
            with pytest.raises(ServiceError, match="401"):
                await run.task
        client.create("in the way")
        async with running(small, tmp_path) as run:
            await run.until(lambda: "max-loops" in caplog.text)
            await run.give("AB", 20, 40)
            await run.until(lambda: count(client, "A") == 40)
            client.delete("in the way")
            await run.until(lambda: count(client, "B") == 40)
            client.delete("A")
            await run.give("AB", 40, 60)
            await run.until(lambda: count(client, "A") == 20 and count(client, "B") == 60)

    with Client(small.url, token=TOKEN) as client:
        asyncio.run(main(client))
        assert (stored(client, "A"), stored(client, "B")) == (list(range(40, 60)), list(range(60)))
        assert client.spec("A") == client.spec("B") == PLANT.rules[0].loop_spec()


def test_samples_that_are_ahead_wait_and_do_not_keep_true_ones_out(
    tmp_path, server, client, name, caplog
):
    async def main():
        async with running(server, tmp_path) as run:
            await run.give([name], 0, 20, zero=T + 10 * 86_400)
            await run.feeder.finish()
            await run.spool.release(1, {"aligner": {"tags": {}}, "heard": None})
        async with running(server, tmp_path) as run:
            await run.give([name], 0, 30)
            await run.until(lambda: count(client, name) == 30)
            await run.feeder.finish()
            found = await run.spool.oldest_held(name, 100, np.inf)
            assert [y for _, fields in found for y in fields["y"]][-20:] == list(range(20))

    asyncio.run(main())
    assert "ahead of this clock, and wait" in caplog.text


def test_what_can_never_be_stored_is_named_and_dropped(tmp_path, server, client, name, caplog):
    async def main():
        async with running(server, tmp_path) as run:
            await run.give(["x" * 201, name], 0, 10)
            await run.feeder.finish()
            assert not run.spool.held
            t = np.array([-1e18, T + 10, T + 11])
            await run.spool.hold([(name, {"t": t, "y": t - T, "u": {"valve": t - T}})])
            await run.until(lambda: not run.spool.held)

    asyncio.run(main())
    assert stored(client, name) == list(range(12))
    assert re.search("dropped 10 samples of loop 'xx.* UTC to .* 200 characters", caplog.text)
    assert f"dropped 1 samples of loop '{name}', from t = -1e+18" in caplog.text


@pytest.mark.parametrize("is_alone", [False, True])
def test_refused_samples_give_way_only_to_loops_that_flow(
    tmp_path, server, client, name, caplog, is_alone
):
    loops = [name] if is_alone else [name, f"{name}a"]
    client.create(name, OTHER_INPUTS)

    async def main():
        async with running(server, tmp_path, most_bytes=4000) as run:
            await run.give(loops, 0, 300)
            await run.until(lambda: "they wait" in caplog.text)
            client.delete(name)
            client.create(name, {"inputs": ["valve"]})
            await run.until(lambda: count(client, name) and not run.spool.held)

    asyncio.run(main())
    dropped = sum(map(int, re.findall(f"dropped (\\d+) samples of loop '{name}'", caplog.text)))
    assert (dropped == 0) == is_alone
    assert stored(client, name) == list(range(dropped, 300))


def test_samples_that_another_sender_has_overtaken_are_named(
    tmp_path, server, client, name, caplog
):
    async def main():
        async with running(server, tmp_path) as run:
            await run.give([name], 0, 10)
            await run.until(lambda: count(client, name) == 10)
            k = np.arange(10, 50)
            client.send(name, t=T + k, u=k, y=k)
            await run.give([name], 10, 20)
            await run.feeder.finish()

    asyncio.run(main())
    assert f"passed over 10 samples of loop '{name}'" in caplog.text


def test_a_token_that_is_refused_ends_a_run_only_if_it_has_never_worked(small, caplog):
    async def main(fed):
        async with AsyncClient(small.url, token="x" * 32) as client:
            task = asyncio.create_task(runner._persist(fed, "the server", client.loops))
            async with asyncio.timeout(20):
                while not task.done() and "trying again" not in caplog.text:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    with pytest.raises(ServiceError, match="401"):
        asyncio.run(main([]))
    asyncio.run(main(["A"]))
    assert re.search("401.*trying again", caplog.text)


def test_the_spool_syncs_past_the_drives_cache(tmp_path):
    with closing(Spool(tmp_path / "spool", 1, print)) as spool:
        assert spool._db.execute("PRAGMA fullfsync").fetchone() == (1,)
