"""A change that waits for its turn, and the order among one sender's frames."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from loopid.errors import LoopidError
from loopid_service.errors import RETRY_AFTER, UnavailableError
from loopid_service.registry.entries import Command, Create, Feed
from loopid_service.registry.figures import Columns

# Once this many samples are unanswered, long frames that would have to wait get 503. Short
# frames, and those of idle loops, are taken up to a multiple of that: no sender shuts out the rest.
QUEUED_SAMPLES = 2_000_000
SHORT_FRAME = 256
OVERDRAFT = 3

# Runs in its turn, with the loops as they then are. Returns the entry to journal, if any. While a
# coroutine is at work, no other change is made to its loop.
Decision: TypeAlias = Callable[[], Create | Command | Awaitable[Command | None] | None]
W = TypeVar("W", bound=Feed | Decision)


class Outcome(NamedTuple):
    accepted: int
    duplicates: int
    figures: Columns | None = None  # of the loops of a watched feed, just after it


def check_queue(queued: int, size: int, must_wait: Callable[[], bool]) -> None:
    """Raise unless a frame of this size may join the queue, which bounds the queue's memory."""
    if queued > QUEUED_SAMPLES and (
        queued > OVERDRAFT * QUEUED_SAMPLES or (size > SHORT_FRAME and must_wait())
    ):
        raise UnavailableError("The server is behind: slow down.")


@dataclass(slots=True, eq=False)
class Sequence:
    """The frames of one sender.

    Once one could not be stored, those behind it are refused for a while too. Otherwise they
    would move the loop's time on, and the resent frame would count as duplicates.
    """

    held_until: float = 0.0
    failures: int = 0


class Job(Generic[W]):
    __slots__ = ("_failures", "answer", "sequence", "size", "work")

    def __init__(self, work: W, sequence: Sequence | None) -> None:
        self.work, self.sequence = work, sequence
        self.size = 1 + work.samples.length if isinstance(work, Feed) else 1
        self.answer: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._failures = sequence.failures if sequence else 0
        if sequence and sequence.held_until > time.monotonic():
            self._failures = -1

    def check_order(self) -> None:
        if self.sequence and self.sequence.failures != self._failures:
            raise UnavailableError("An earlier frame was not stored: resend from there.")

    def settle(self, outcome: Outcome) -> None:
        if not self.answer.done():
            self.answer.set_result(outcome)

    def refuse(self, error: Exception) -> None:
        """For what is wrong with the job itself."""
        if not self.answer.done():
            self.answer.set_exception(error)
            self.answer.exception()  # the sender may have gone, which is no cause for a log line

    def fail(self, error: LoopidError) -> None:
        """For a job that could not be stored, which holds up its sender's later frames."""
        if self.sequence:
            self.sequence.failures += 1
            self.sequence.held_until = time.monotonic() + RETRY_AFTER
        self.refuse(error)
