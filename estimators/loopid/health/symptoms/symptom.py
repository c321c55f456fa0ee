"""What a detector reports."""

from dataclasses import dataclass

from loopid.reports.health import Status


@dataclass(frozen=True)
class Symptom:
    """Something wrong with a loop's signals.

    `status` is the best health that a loop with this symptom can have. `blocks_trust` says that
    a process model fitted to these data is likely to be badly wrong, even after `usable_output`.
    `period` is that of an oscillation, in seconds.
    """

    code: str
    message: str
    status: Status
    blocks_trust: bool
    period: float | None = None
