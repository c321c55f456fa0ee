"""Setting a loop's θ and P on request."""

from loopid.engine import codec
from loopid.engine.snapshot import Snapshot
from loopid.engine.steering import changed
from loopid.process.findings import steered
from loopid.reports.model import ModelReport
from loopid.reports.process import EVENTS_KEPT, Findings
from loopid.specs.estimators import EstimatorChange
from loopid_service.registry.entries import Command
from loopid_service.registry.registry import Registry
from loopid_service.workers import KERNELS


async def steer(registry: Registry, loop_id: str, change: EstimatorChange) -> ModelReport:
    """Journal the new state and its event as one entry. Returns the model just after that."""
    reports = list[ModelReport]()

    def work(before: Snapshot, stored: bytes | None) -> Command:
        after = Snapshot(before.spec, changed(before, change))
        found = steered(codec.read_findings(stored), change, before.as_of)
        reports.append(after.model())
        attachments = {codec.FINDINGS: found.model_dump_json().encode()}
        return Command(loop_id, "steer", codec.encode(after.spec, after.row, attachments))

    async def decide() -> Command:
        before = registry.peek(loop_id)
        stored = await registry.findings(registry.loop_entry(loop_id))
        return await KERNELS.run(before, lambda: work(before, stored))

    await registry.committer.decide(loop_id, decide)
    return reports[0]


def rebased(reviewed: Findings, start: Findings, present: Findings) -> Findings:
    """A review that began from `start`, with its new events after those logged meanwhile.

    Users may have seen the present events, so those keep their ids.
    """
    old, last = (found.events[-1].id if found.events else 0 for found in (start, present))
    new = [e.model_copy(update={"id": e.id - old + last}) for e in reviewed.events if e.id > old]
    return reviewed.model_copy(update={"events": [*present.events, *new][-EVENTS_KEPT:]})
