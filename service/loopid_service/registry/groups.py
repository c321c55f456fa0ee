"""A loop in memory, and the group whose arrays hold its state."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from loopid.arrays import Floats, Ints, Mask, Struct
from loopid.engine.codec import page_name
from loopid.engine.pool import Pool
from loopid.intake.clock import settled_time
from loopid.intake.steps import Steps
from loopid.reports.process import ProcessReport
from loopid.reports.service import LoopSummary
from loopid.samples import Samples
from loopid.specs.loop import LoopSpec
from loopid.specs.selection import Selection

# The scans by which a group's models may fall behind.
MOST_OWED = 3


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
        return int(self.group.lagging.arrays["clock"]["accepted"][self.row])

    @property
    def latest(self) -> float | None:
        """The time to resume from, which a sample that may be a stray does not move."""
        return settled_time(self.group.lagging.arrays["clock"][self.row])

    @property
    def newest(self) -> float:
        """The time of the newest sample, stray or not."""
        return float(self.group.lagging.arrays["clock"]["latest"][self.row])

    @property
    def period(self) -> float:
        """The sample time, or zero while it is unknown."""
        return float(self.group.lagging.arrays["clock"]["period"][self.row])

    def copy(self) -> Struct:
        return self.group.pool.copy(self.row)


@dataclass(eq=False)
class Group:
    """Loops with one shape, in a pool that never grows: copying it would stall the server.

    Loops that started together compare their candidates and close their pages in the same scan.
    So that its sender need not wait for that, the models may *owe* some steps. No reader sees
    the difference, since `pool` takes them first.
    """

    number: int
    spec: LoopSpec  # of the first loop that joined it
    lagging: Pool  # for its shape, its clocks, and whatever else need not have the latest steps
    capacity: int
    by_row: dict[int, LoopEntry] = field(default_factory=dict)
    owed: deque[Steps] = field(default_factory=deque)

    @property
    def pool(self) -> Pool:
        """Ask for it anew after each `await`."""
        while self.owed:
            self.lagging.finish(self.owed.popleft(), self.keep_page)
        return self.lagging

    def put_off(self, rows: Ints, table: Floats) -> Mask:
        """Place samples on their grids, and owe the rest. Returns which were new."""
        # Paying the whole excess would stall a single sample that comes after a large scan.
        if sum(len(steps.rows) for steps in self.owed) > MOST_OWED * self.capacity:
            self.pay(2 * len(rows))
        return self.lagging.admit(rows, table, lambda steps: self.owed.append(_kept(steps)))

    def pay(self, most: int) -> None:
        """Take up to this many of the steps that are owed."""
        while self.owed and most > 0:
            steps = self.owed.popleft()
            if len(steps.rows) > most:
                self.owed.appendleft(steps.between(most, len(steps.rows)))
            self.lagging.finish(steps.between(0, most), self.keep_page)
            most -= len(steps.rows)

    @property
    def room(self) -> int:
        return self.capacity - len(self.by_row)

    def keep_page(self, row: int, page_slot: int, page: bytes) -> None:
        self.by_row[row].unsaved[page_name(page_slot)] = page


def _kept(steps: Steps) -> Steps:
    """A copy, since a pool uses its buffers again."""
    return Steps(steps.rows.copy(), steps.gaps.copy(), steps.table.copy())


def ordered(samples: Samples, spec: LoopSpec) -> Samples:
    """With the inputs as a loop of this spec takes them. Raises `InputError`."""
    return samples.ordered(spec.inputs, needed=spec.model.has_inputs)
