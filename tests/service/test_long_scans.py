"""A long scan is acknowledged before its models are updated, and no reader can tell."""

import asyncio

import pytest

from loopid import Loop
from loopid_service.registry import applying, committer, groups
from tests.support.plants import part
from tests.support.stores import RECORD, restored, scan

LOOPS = [f"L{number}" for number in range(5)]
SCANS = 300  # A page of history closes among them.


@pytest.fixture(autouse=True)
def every_scan_is_long(monkeypatch):
    monkeypatch.setattr(applying, "PATIENCE", -1.0)
    monkeypatch.setattr(applying, "PAID_SLICE", 2)


def state_after(count):
    loop = Loop()
    loop.update(**part(RECORD, 0, count))
    return loop.export_state()


def test_reads_deletions_and_restarts_see_all_that_was_acknowledged(tmp_path, monkeypatch):
    monkeypatch.setattr(committer, "SLICE", -1)  # as if another scan always waited

    async def use(registry):
        for index in range(SCANS):
            loops = LOOPS[: 5 if index <= 257 else 4]
            assert (await registry.committer.submit(scan(loops, index))).accepted == len(loops)
            group = registry.loop_entry("L0").group
            owed = sum(len(steps.rows) for steps in group.owed)
            # The first samples wait for the sample time, and then go on together.
            assert index < 16 or owed <= (groups.MOST_OWED + 1) * group.capacity
            if index in (40, 256):
                assert owed
                assert await registry.export_state("L1") == state_after(index + 1)
            if index == 257:
                await registry.command("L4", "delete")

    expected = dict.fromkeys(LOOPS[:4], state_after(SCANS)), {}
    assert restored(tmp_path, use) == expected
    assert restored(tmp_path) == expected


def test_one_sample_does_not_wait_for_all_that_a_scan_has_put_off(tmp_path, monkeypatch):
    monkeypatch.setattr(committer, "SLICE", -1)

    async def use(registry):
        for index in range(12):
            await registry.committer.submit(scan(LOOPS, index))
        group = registry.loop_entry("L0").group
        monkeypatch.setattr(groups, "MOST_OWED", 0)
        before = sum(len(steps.rows) for steps in group.owed)
        await registry.committer.submit(scan(LOOPS[:1], 12))
        assert sum(len(steps.rows) for steps in group.owed) == before - 1 > len(LOOPS)

    assert restored(tmp_path, use)[0]["L0"] == state_after(13)


def test_what_was_put_off_is_done_unasked(tmp_path):
    async def use(registry):
        for index in range(20):
            await registry.committer.submit(scan(LOOPS, index))
        async with asyncio.timeout(30):
            while registry.loops.owing:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        assert not any(entry.group.owed for entry in registry.loops.by_id.values())

    assert restored(tmp_path, use)[0]["L0"] == state_after(20)
