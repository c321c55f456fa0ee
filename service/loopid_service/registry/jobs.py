"""A change that waits for its turn, and the order among one sender's frames."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from loopid_service.errors import UnavailableError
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

    Once one could not be stored, those behind it are refused too. Otherwise they would move the
    loop's time on, and the resent frame would count as duplicates. The resend starts a new one.
    """

    is_broken: bool = False


class Job(Generic[W]):
    __slots__ = ("answer", "sequence", "size", "work")

    def __init__(self, work: W, sequence: Sequence | None) -> None:
        self.work, self.sequence = work, sequence
        self.size = 1 + work.samples.length if isinstance(work, Feed) else 1
        self.answer: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()

    def check_order(self) -> None:
        if self.sequence and self.sequence.is_broken:
            raise UnavailableError("An earlier frame was not stored: resend from there.")

    def settle(self, outcome: Outcome) -> None:
        if not self.answer.done():
            self.answer.set_result(outcome)

    def refuse(self, error: Exception) -> None:
        if self.sequence and isinstance(error, UnavailableError):
            self.sequence.is_broken = True
        if not self.answer.done():
            self.answer.set_exception(error)
            self.answer.exception()  # the sender may have gone, which is no cause for a log line
