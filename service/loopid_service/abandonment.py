"""Stopping the work of a request whose client has gone.

Work stops only where it asks here, so a change that has been admitted is always finished.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar

from loopid_service.errors import RefusedError

R = TypeVar("R")

_GONE = 408, "The client went away before its answer."


class Departure:
    """Of one request's client. Watching takes a task, which only work that asks pays for."""

    def __init__(self, wait: Callable[[], Awaitable[object]]) -> None:
        """`wait` returns once the client has gone, or else once it has had its answer."""
        self._wait = wait

    @cached_property
    def happened(self) -> asyncio.Future[Any]:
        return asyncio.ensure_future(self._wait())


# That of the present request. Set when its body is no longer needed.
client_gone = ContextVar[Departure | None]("client_gone", default=None)


def check_wanted() -> None:
    """Raise `RefusedError` if the request's client has gone."""
    if (departure := client_gone.get()) and departure.happened.done():
        raise RefusedError(*_GONE)


async def is_abandoned_before(waiting: asyncio.Future[Any]) -> bool:
    """Wait until that is done, or until the request's client goes."""
    if not waiting.done():
        departure = client_gone.get()
        either = [waiting, departure.happened] if departure else [waiting]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    return not waiting.done()


async def unless_abandoned(waiting: asyncio.Future[R], grace: float = 0.0) -> R:
    """Wait, but cancel that and raise `RefusedError` `grace` seconds after the client goes."""
    try:
        if await is_abandoned_before(waiting) and grace:
            await asyncio.wait([waiting], timeout=grace)
    finally:
        is_abandoned = waiting.cancel()
    if is_abandoned:
        raise RefusedError(*_GONE)
    return waiting.result()
