"""A new install's first fits, which would otherwise wait most of a minute for a compiler."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import loopid
from loopid_cli import display

# A first fit compiles about this many functions, counting their parts.
USUAL_COUNT = 200
# The most seconds that a process spends on interpreting kernels: half of what compiling takes.
PATIENCE = 20.0
# Samples that are interpreted between looks at the clock.
STRIDE = 500

_spent: list[float] = []


def fed_loop(
    spec: loopid.LoopSpec, rows: int, fields: Callable[[slice], dict[str, Any]]
) -> tuple["loopid.Loop", int]:
    """A loop that has had a record and keeps all of it, and the number of duplicates.

    Where kernels have yet to be compiled, a short record is interpreted, with the same result.
    """
    from loopid.kernels.interpreter import is_interpreting
    from loopid_service.kernels import are_usual_cached

    show_compilation()
    if not are_usual_cached() and sum(_spent) < PATIENCE:
        is_interpreting.set(True)  # It stays set, for the loop's reports.
        with contextlib.suppress(ArithmeticError, TimeoutError):
            return _interpreted(spec, rows, fields)
    is_interpreting.set(False)
    loop = loopid.Loop(spec, keep_all=True)
    return loop, loop.update(**fields(slice(None))).duplicates


def _interpreted(
    spec: loopid.LoopSpec, rows: int, fields: Callable[[slice], dict[str, Any]]
) -> tuple["loopid.Loop", int]:
    loop, duplicates = loopid.Loop(spec, keep_all=True), 0
    with display.progress() as bar:
        for start in bar.track(range(0, rows, STRIDE), description="Reading samples"):
            began = time.perf_counter()
            duplicates += loop.update(**fields(slice(start, start + STRIDE))).duplicates
            _spent.append(time.perf_counter() - began)
            if sum(_spent) + _spent[-1] * ((rows - start - 1) // STRIDE) > PATIENCE:
                raise TimeoutError
    return loop, duplicates


@cache
def compile_for_later() -> None:
    """If kernels are being interpreted, start a compiler that outlives this process."""
    from loopid.kernels import cache as kernel_cache
    from loopid.kernels.interpreter import is_interpreting

    if is_interpreting.get() and kernel_cache.writable_folder():
        display.show_notes(["Compiling kernels in the background, once, for quicker fits."])
        command = [sys.executable, "-P", "-m", "loopid_service.kernels", "--when-idle"]
        quiet = subprocess.DEVNULL
        subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


@cache
def show_compilation() -> None:
    """From now on. numba tells of each function that it compiles, and of none that is cached."""
    from numba.core import event

    from loopid.kernels.interpreter import is_interpreting

    class Listener(event.Listener):  # type: ignore[misc]
        def __init__(self) -> None:
            self._depth = self._done = 0
            self._bar = display.progress()
            self._task = self._bar.add_task("Compiling", total=USUAL_COUNT)

        def on_start(self, _: Any) -> None:
            if not self._depth:
                if not self._done and not is_interpreting.get():
                    display.show_notes(["Compiling kernels, which takes up to a minute, once."])
                self._bar.start()
            self._depth += 1

        def on_end(self, _: Any) -> None:
            self._depth, self._done = self._depth - 1, self._done + 1
            self._bar.update(self._task, completed=min(self._done, USUAL_COUNT - 1))
            if not self._depth:
                self._bar.stop()

    event.register("numba:compile", Listener())
