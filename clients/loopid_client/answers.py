"""The futures by which a stream answers a call that asks for θ."""

import asyncio
from concurrent.futures import Future
from typing import Any, TypeVar

from loopid import InputError, Receipt
from loopid_client.ledger import Question

A = TypeVar("A", bound=Receipt)


def ask(theta: Any, kind: type[A]) -> tuple[Question | None, asyncio.Future[A] | None]:
    """What the ledger keeps of a call's `theta`, and what the caller gets."""
    if theta is False:
        return None, None
    if theta is not True and not (isinstance(theta, str) and theta == "each"):
        raise InputError("theta", 'must be True, False or "each"')
    future: asyncio.Future[A] = asyncio.get_running_loop().create_future()

    def answer(reply: dict[str, Any] | Exception) -> None:
        if future.done():  # cancelled, or an earlier frame of the call was refused
            return
        if isinstance(reply, Exception):
            future.set_exception(reply)
            future.exception()  # the stream raises it too, so it need not be logged
        else:
            future.set_result(kind.model_validate(reply))

    return Question(True if theta is True else "each", answer), future


def for_threads(answer: asyncio.Future[A] | None) -> Future[A] | None:
    """The same answer, for a thread other than its event loop's."""
    if answer is None:
        return None
    future = Future[A]()
    future.set_running_or_notify_cancel()  # the samples cannot be called back

    def hand_over(_: object) -> None:
        if error := answer.exception():
            future.set_exception(error)
        else:
            future.set_result(answer.result())

    answer.get_loop().call_soon_threadsafe(answer.add_done_callback, hand_over)
    return future
