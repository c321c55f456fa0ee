"""What a stream has been given and the server has not yet acknowledged. No I/O."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from loopid import InputError, Problem, Receipt
from loopid.samples import Samples, T
from loopid_client import wire
from loopid_client.errors import ServiceError, Undelivered

# Samples in one frame: enough to spread its overhead, and far below the server's limit on size.
FRAME_SAMPLES = 4096
# Values in one frame, which bounds it for a loop with many inputs too.
FRAME_VALUES = 16 * FRAME_SAMPLES
# A send of this many samples spreads a frame's overhead by itself, and is not joined to others.
LONG_SEND = 256


@dataclass
class Question:
    """One call's request for θ. `answer` gets the last reply to its frames, or any refusal."""

    theta: Literal[True, "each"]
    answer: Callable[[dict[str, Any] | Exception], None]
    accepted: int = 0
    duplicates: int = 0


class Send(NamedTuple):
    """The samples of one call, or a frame's worth of them. `to` is a loop, or a scan's loops."""

    to: str | list[str]
    samples: Samples
    question: Question | None = None
    is_last: bool = True  # of its call

    def undelivered(self, reason: str) -> Iterator[Undelivered]:
        times = np.broadcast_to(self.samples.columns[T], self.samples.length).tolist()
        if not isinstance(self.to, str):
            yield from (Undelivered(to, [t], reason) for to, t in zip(self.to, times, strict=True))
        elif times:
            yield Undelivered(self.to, times, reason)


@dataclass(slots=True)
class _Frame:
    sends: list[Send]
    length: int
    seq: int = 0

    @property
    def loops(self) -> list[str]:
        to = self.sends[0].to
        return [to] if isinstance(to, str) else to

    def encode(self) -> bytes:
        to, samples, question, is_last = self.sends[0]
        if len(self.sends) > 1:
            table = np.concatenate([send.samples.table() for send in self.sends])
            samples = Samples(list(table.T), len(table), samples.inputs)
        head: dict[str, object] = {"seq": self.seq, "loop" if isinstance(to, str) else "loops": to}
        if question and is_last:
            head["theta"] = question.theta
        return wire.encode(samples, head)


class Ledger:
    """The frames of a stream, which keep each loop's samples in the order of their calls.

    A loop's short sends are joined while they wait, so frames are small and prompt under a light
    load, and grow by themselves under a heavy one. Joining must not change what is stored. So if
    a joined frame is refused, its sends go again one by one, and until its answer has come no
    later samples of its loop are sent: they would turn those into duplicates.
    """

    def __init__(self) -> None:
        self.held = 0  # samples that have had no answer
        self.receipt = Receipt(accepted=0, duplicates=0)
        self.unanswered: deque[_Frame] = deque()
        self._unsent: deque[_Frame] = deque()
        self._open: dict[str, _Frame] = {}  # by loop, the unsent frame that its next send may join
        self._awaited: set[str] = set()  # loops with a joined frame that is unanswered
        self._seq = 0

    @property
    def is_settled(self) -> bool:
        """Whether everything has had its answer, a question with no samples too."""
        return not (self._unsent or self.unanswered)

    def add(self, send: Send) -> None:
        to, samples, question, _ = send
        _check_names([*([to] if isinstance(to, str) else to), *(samples.inputs or ())])
        # The caller may reuse its arrays.
        columns = [c if isinstance(c, float) else c.copy() for c in samples.columns]
        samples = Samples(columns, samples.length, samples.inputs)
        self.held += samples.length
        if not isinstance(to, str):
            self._open.clear()
            self._unsent.append(_Frame([Send(to, samples, question)], samples.length))
        elif question or samples.length >= LONG_SEND:
            self._open.pop(to, None)
            size = _frame_size(samples)
            for start in range(0, max(samples.length, 1), size):
                part = samples.take(slice(start, start + size))
                is_last = start + size >= samples.length
                self._unsent.append(_Frame([Send(to, part, question, is_last)], part.length))
        elif samples.length:
            self._join(to, samples)

    def next_frame(self) -> bytes | None:
        """The next frame, if it may be sent. From now on it awaits its reply."""
        if not self._unsent or (
            self._awaited and self._awaited.intersection(self._unsent[0].loops)
        ):
            return None
        frame = self._unsent.popleft()
        if isinstance(to := frame.sends[0].to, str) and self._open.get(to) is frame:
            del self._open[to]
        if len(frame.sends) > 1:
            self._awaited.update(frame.loops)
        frame.seq = self._seq = self._seq + 1
        self.unanswered.append(frame)
        return frame.encode()

    def acknowledge(self, reply: dict[str, Any]) -> None:
        self.receipt = Receipt(
            accepted=self.receipt.accepted + reply["accepted"],
            duplicates=self.receipt.duplicates + reply["duplicates"],
        )
        frame = self._answered(reply["ack"])
        self.held -= frame.length
        _, _, question, is_last = frame.sends[0]
        if question:
            question.accepted += reply["accepted"]
            question.duplicates += reply["duplicates"]
            if is_last:
                counts = {"accepted": question.accepted, "duplicates": question.duplicates}
                question.answer(reply | counts)

    def refuse(self, seq: int | None, problem: Problem) -> ServiceError | None:
        """The error to tell the caller, if any. With no `seq`, the oldest frame was refused."""
        frame = self._answered(seq or self.unanswered[0].seq)
        if len(frame.sends) > 1:
            self._unsent.extendleft(_Frame([one], one.samples.length) for one in frame.sends[::-1])
            return None
        [send] = frame.sends
        self.held -= frame.length
        error = ServiceError(problem, send.undelivered(problem.detail))
        if send.question:
            send.question.answer(error)
        return error

    def rewind(self) -> None:
        """The connection is gone: what had no answer goes again, first."""
        self._unsent.extendleft(reversed(self.unanswered))
        self.unanswered.clear()
        self._awaited.clear()

    def outstanding(self) -> list[Send]:
        return [send for frame in (*self.unanswered, *self._unsent) for send in frame.sends]

    def _join(self, loop: str, samples: Samples) -> None:
        frame = self._open.get(loop)
        if (
            frame is None
            or frame.sends[0].samples.inputs != samples.inputs
            or frame.length + samples.length > _frame_size(samples)
        ):
            frame = self._open[loop] = _Frame([], 0)
            self._unsent.append(frame)
        frame.sends.append(Send(loop, samples))
        frame.length += samples.length

    def _answered(self, seq: int) -> _Frame:
        """Take the frame that a reply names. An acknowledgement covers the earlier ones too."""
        while True:
            frame = self.unanswered.popleft()
            if len(frame.sends) > 1:
                self._awaited.difference_update(frame.loops)
            if frame.seq >= seq:
                return frame
            self.held -= frame.length


def _frame_size(samples: Samples) -> int:
    return min(FRAME_SAMPLES, FRAME_VALUES // len(samples.columns))


def _check_names(names: list[str]) -> None:
    """Frames are encoded later, when the caller can no longer be told."""
    try:
        "".join(names).encode()
    except (TypeError, UnicodeEncodeError):
        raise InputError("loop", "ids and the names of inputs must be text") from None
