"""A loop in memory, and the group whose arrays hold its state."""

from dataclasses import dataclass, field
from typing import NamedTuple

from loopid.arrays import Struct
from loopid.engine.codec import page_name
from loopid.engine.pool import Pool
from loopid.intake.clock import settled_time
from loopid.reports.process import ProcessReport
from loopid.reports.service import LoopSummary
from loopid.samples import Samples
from loopid.specs.loop import LoopSpec
from loopid.specs.selection import Selection


@dataclass(frozen=True)
class SelectedFit:
    """A fit of data that a user chose. It is held in memory only."""

    selection: Selection
    changed_at: float | None  # the plant's last change, where a fit with no range starts
    faults_as_of: float | None
    samples: int  # how many the loop had then
    process: ProcessReport
    made_at: float  # monotonic time


class Reviewed(NamedTuple):
    """When a loop's findings were last reviewed, whoever asked for that."""

    changes: int = 0  # the loop's count of them then
    at: float = 0.0  # monotonic time


NEVER = Reviewed()


@dataclass(eq=False, slots=True)
class LoopEntry:
    """A loop in the registry. A reset or an import makes a new entry, and so does a correction."""

    id: str
    spec: LoopSpec
    handle: int
    group: "Group"
    row: int
    born: int  # the journal position at which this life began, which tells it from any other
    stored: bool  # whether storage has this life of the loop
    summary: LoopSummary | None = None
    last_selected: SelectedFit | None = None
    reviewed: Reviewed = NEVER
    surveys: int = 0  # how often a review has stored new faults, since it was loaded
    failed_reviews: int = 0  # in a row, in the background
    steerings: int = 0  # how often a user has set θ or P or corrected the loop, since it was loaded
    unsaved: dict[str, bytes] = field(default_factory=dict)  # attachments since the checkpoint

    @property
    def samples(self) -> int:
        return int(self.group.pool.arrays["clock"]["accepted"][self.row])

    @property
    def latest(self) -> float | None:
        """The time to resume from, which a sample that may be a stray does not move."""
        return settled_time(self.group.pool.arrays["clock"][self.row])

    @property
    def newest(self) -> float:
        """The time of the newest sample, stray or not."""
        return float(self.group.pool.arrays["clock"]["latest"][self.row])

    @property
    def period(self) -> float:
        """The sample time, or zero while it is unknown."""
        return float(self.group.pool.arrays["clock"]["period"][self.row])

    def copy(self) -> Struct:
        return self.group.pool.copy(self.row)


@dataclass(eq=False)
class Group:
    """Loops with one shape, in a pool that never grows: copying it would stall the server."""

    number: int
    spec: LoopSpec  # of the first loop that joined it
    pool: Pool
    capacity: int
    by_row: dict[int, LoopEntry] = field(default_factory=dict)

    @property
    def room(self) -> int:
        return self.capacity - len(self.by_row)

    def keep_page(self, row: int, page_slot: int, page: bytes) -> None:
        self.by_row[row].unsaved[page_name(page_slot)] = page


def ordered(samples: Samples, spec: LoopSpec) -> Samples:
    """With the inputs as a loop of this spec takes them. Raises `InputError`."""
    return samples.ordered(spec.inputs, needed=spec.model.has_inputs)
