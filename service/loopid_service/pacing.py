"""Long work on the event loop, cut into slices so that short requests get in between."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from weakref import WeakKeyDictionary

from loopid_service.abandonment import check_wanted

# Work on the event loop stops for others after about this many seconds.
SLICE_TIME = 0.002
# A request takes about this many turns of the event loop. They all fit between two slices.
TURNS = 8


class Crowd:
    """Tasks that take their slices one at a time, so that a thousand delay no more than one."""

    def __init__(self, check: Callable[[], None] = lambda: None) -> None:
        """`check` may raise, to end a task between two slices."""
        self._check = check
        self._locks = WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock]()

    async def give_way(self) -> None:
        """Return when it is this task's turn for a slice."""
        self._check()
        async with self._locks.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
            for _ in range(TURNS):
                await asyncio.sleep(0)
        self._check()


# Two crowds, so that any number of readers leave the writers half of the slices.
WRITERS, READERS = Crowd(), Crowd(check_wanted)


class Pace:
    """One task's slices. Await `keep` between the steps of the work."""

    def __init__(self, crowd: Crowd) -> None:
        self._crowd = crowd
        self.restart()

    def restart(self) -> None:
        """Begin a new slice, for a task that has just waited for something else."""
        self._end = time.perf_counter() + SLICE_TIME

    async def keep(self) -> None:
        if time.perf_counter() > self._end:
            await self._crowd.give_way()
            self.restart()


class Door:
    """Lets requests begin in the order in which they came, and only half a slice of them at a time.

    Hundreds that arrive together would otherwise all begin in one turn of the event loop. While
    few arrive, none waits.
    """

    def __init__(self) -> None:
        self._waiting = deque[asyncio.Future[None]]()
        self._closes_at: float | None = None

    async def enter(self) -> None:
        if self._closes_at is None:
            self._open()
        elif self._waiting or time.perf_counter() > self._closes_at:
            self._waiting.append(turn := asyncio.get_running_loop().create_future())
            await turn

    def _open(self) -> None:
        self._closes_at = time.perf_counter() + SLICE_TIME / 2
        asyncio.get_running_loop().call_soon(self._attend, self._closes_at, TURNS)

    def _attend(self, closes_at: float, turns_left: int) -> None:
        """Let one in at each turn until the door closes, and then leave `TURNS` to others."""
        is_open = time.perf_counter() < closes_at
        if not self._waiting and (is_open or not turns_left):
            self._closes_at = None
            return
        if (is_open or not turns_left) and not (turn := self._waiting.popleft()).cancelled():
            turn.set_result(None)
        if turns_left:
            asyncio.get_running_loop().call_soon(
                self._attend, closes_at, turns_left - (not is_open)
            )
        else:
            self._open()
