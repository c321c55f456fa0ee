"""What a stream has been given and the server has not yet acknowledged. No I/O."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from loopid import Receipt
from loopid.samples import Samples
from loopid_client import wire

# Samples in one frame: enough to spread its overhead, and far below the server's limit on size.
FRAME_SAMPLES = 4096
# Values in one frame, which bounds it for a loop with many inputs too.
FRAME_VALUES = 16 * FRAME_SAMPLES


@dataclass
class Question:
    """One call's request for θ. `answer` gets the last reply to its frames, or any refusal."""

    theta: Literal[True, "each"]
    answer: Callable[[dict[str, Any] | Exception], None]
    accepted: int = 0
    duplicates: int = 0


class Frame(NamedTuple):
    seq: int
    length: int
    data: bytes
    question: Question | None = None
    is_last: bool = True  # of the frames of its question


class Ledger:
    """Samples are gathered by loop until the socket can take a frame.

    So frames are small and prompt under a light load, and grow by themselves under a heavy one.
    Samples that come with a question get frames of their own. Each loop's samples keep their order.
    """

    def __init__(self) -> None:
        self.held = 0  # samples gathered or in frames
        self.receipt = Receipt(accepted=0, duplicates=0)
        self._gathered: dict[str, list[Samples]] = {}
        self._unsent: deque[Frame] = deque()
        self.unanswered: deque[Frame] = deque()
        self._seq = 0

    @property
    def is_settled(self) -> bool:
        """Whether everything has had its answer, a question with no samples too."""
        return not (self.held or self._unsent or self.unanswered)

    def add(self, loop: str, samples: Samples, question: Question | None = None) -> None:
        self.held += samples.length
        parts = self._gathered.get(loop)
        if parts and (question or parts[0].inputs != samples.inputs):
            self._split(loop, _joined(self._gathered.pop(loop)))
        if question:
            self._split(loop, samples, question)
        elif samples.length:
            # The caller may reuse its arrays.
            columns = [c if isinstance(c, float) else c.copy() for c in samples.columns]
            self._gathered.setdefault(loop, []).append(samples._replace(columns=columns))

    def add_scan(
        self, loops: list[str], samples: Samples, question: Question | None = None
    ) -> None:
        self._seal()
        self.held += samples.length
        self._frame(samples, {"loops": loops}, question)

    def next_frame(self) -> Frame | None:
        """The next frame to send, which from now on awaits its reply."""
        if not self._unsent:
            self._seal()
        if not self._unsent:
            return None
        self.unanswered.append(self._unsent.popleft())
        return self.unanswered[-1]

    def acknowledge(self, reply: dict[str, Any]) -> None:
        self.receipt = Receipt(
            accepted=self.receipt.accepted + reply["accepted"],
            duplicates=self.receipt.duplicates + reply["duplicates"],
        )
        frame = self._settle(reply["ack"])
        if frame and (question := frame.question):
            question.accepted += reply["accepted"]
            question.duplicates += reply["duplicates"]
            if frame.is_last:
                counts = {"accepted": question.accepted, "duplicates": question.duplicates}
                question.answer(reply | counts)

    def refuse(self, seq: int | None, error: Exception) -> None:
        """With no `seq`, it is the oldest frame that was refused."""
        frame = self._settle(seq or self.unanswered[0].seq)
        if frame and frame.question:
            frame.question.answer(error)

    def abandon(self, error: Exception) -> None:
        """No further reply will come."""
        for frame in (*self.unanswered, *self._unsent):
            if frame.question:
                frame.question.answer(error)

    def rewind(self) -> None:
        """The connection is gone: what had no answer goes again, first."""
        self._unsent.extendleft(reversed(self.unanswered))
        self.unanswered.clear()

    def _settle(self, seq: int) -> Frame | None:
        """Every frame up to `seq` has had its answer. Returns the last of them."""
        frame = None
        while self.unanswered and self.unanswered[0].seq <= seq:
            frame = self.unanswered.popleft()
            self.held -= frame.length
        return frame

    def _seal(self) -> None:
        for loop, parts in self._gathered.items():
            self._split(loop, _joined(parts))
        self._gathered.clear()

    def _split(self, loop: str, whole: Samples, question: Question | None = None) -> None:
        size = min(FRAME_SAMPLES, FRAME_VALUES // len(whole.columns))
        for start in range(0, max(whole.length, 1), size):
            part, is_last = whole.take(slice(start, start + size)), start + size >= whole.length
            self._frame(part, {"loop": loop}, question, is_last)

    def _frame(
        self,
        samples: Samples,
        head: dict[str, object],
        question: Question | None,
        is_last: bool = True,
    ) -> None:
        self._seq += 1
        asked = {"theta": question.theta} if question and is_last else {}
        data = wire.encode(samples, {"seq": self._seq, **head, **asked})
        self._unsent.append(Frame(self._seq, samples.length, data, question, is_last))


def _joined(parts: list[Samples]) -> Samples:
    if len(parts) == 1:
        return parts[0]
    table = np.concatenate([part.table() for part in parts])
    return Samples(list(table.T), len(table), parts[0].inputs)
