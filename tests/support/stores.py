"""Writing a store's journal by hand, and restoring it with no server."""

import asyncio

from loopid.samples import parse_samples
from loopid_service.registry import entries
from loopid_service.registry.entries import Feed
from loopid_service.registry.memory import MemoryBudget
from loopid_service.registry.registry import Registry
from loopid_service.settings import Settings
from loopid_service.storage.sqlite import SqliteStorage
from tests.support.plants import open_loop, part

RECORD = open_loop(n=700)


def feed(loop, start, stop):
    return Feed([loop], parse_samples(part(RECORD, start, stop)))


def scan(loops, index):
    fields = {name: [RECORD[name][index]] * len(loops) for name in "uy"}
    return Feed(loops, parse_samples(fields))


def journal(folder, *commits):
    """Write entries with no check, as an older server might have."""

    async def write():
        storage = SqliteStorage(folder)
        for commit in commits:
            await storage.append([entries.encode(entry) for entry in commit])
        await storage.close()

    asyncio.run(write())


def restored(folder, use=None, headroom=1 << 40):
    """Restore a store, use it, and stop with a checkpoint. Gives its loops and those set aside."""

    async def run():
        budget = MemoryBudget(None)
        budget._headroom = headroom
        registry = Registry(SqliteStorage(folder), Settings(), budget)
        await registry.restore()
        running = asyncio.create_task(registry.run())
        try:
            await (use(registry) if use else asyncio.sleep(0))
            states = {name: await registry.export_state(name) for name in registry.loops.by_id}
            return states, dict(registry.set_aside)
        finally:
            registry.close()
            await running
            await registry.checkpointer.save_all()
            await registry.storage.close()

    return asyncio.run(run())
