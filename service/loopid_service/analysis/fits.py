"""Reading and changing a loop's saved fits. They are read from storage when they are asked for."""

from collections.abc import Callable

from loopid.engine import saved_fits
from loopid.engine.snapshot import Snapshot
from loopid.reports.fits import SavedFit
from loopid_service.registry.entries import Command, fit_entry
from loopid_service.registry.registry import Registry

Attachments = dict[str, bytes]


async def records(registry: Registry, loop_id: str) -> Attachments:
    return await registry.attachments(registry.loop_entry(loop_id), list(saved_fits.PLACES))


async def read(registry: Registry, loop_id: str, name: str) -> SavedFit:
    return saved_fits.find(await records(registry, loop_id), name)[1]


async def samples(registry: Registry, loop_id: str, name: str) -> Snapshot:
    """The record is read again with the samples, as the fit may have been replaced meanwhile."""
    place, _ = saved_fits.find(await records(registry, loop_id), name)
    names = [place, saved_fits.PLACES[place]]
    both = await registry.attachments(registry.loop_entry(loop_id), names)
    return saved_fits.samples_of(registry.peek(loop_id), both, name)


async def change(
    registry: Registry, loop_id: str, written: Callable[[Attachments], Attachments]
) -> None:
    """Journal what is to be `written` beside the loop's records. Its samples do not wait."""

    async def decide() -> Command:
        return fit_entry(loop_id, written(await records(registry, loop_id)))

    await registry.committer.decide(loop_id, decide, findings=True)
