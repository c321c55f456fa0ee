"""Getting the compiled kernels into memory before they are needed."""

import asyncio
import atexit
import contextlib
import logging
import os
import shutil
import sys
import tempfile

import numpy as np
import psutil
from filelock import FileLock, Timeout

from loopid.engine.pool import Pool
from loopid.engine.shape import shape_of
from loopid.intake.steps import Steps
from loopid.kernels import cache as kernel_cache
from loopid.kernels.compiled import is_cached
from loopid.loop import Loop
from loopid.models import arx
from loopid.models.bank import kernel as bank
from loopid.models.neural import kernel as neural
from loopid.models.pem import kernel as pem
from loopid.models.states import kernel as states
from loopid.models.terms import kernel as terms
from loopid.specs.loop import LoopSpec

log = logging.getLogger("loopid")

# Each kernel, and a kind that runs on it. A fixed ARX brings the stages that all kinds share.
_USUAL = {"arx": bank.advance, "fir": arx.advance}
_OTHERS = {
    "armax": pem.advance,
    "neural": neural.evaluate,
    "narx": terms.evaluate,
    "state_space": states.advance,
}

_loaded: set[object] = set()
# Two at a time: that is quicker, and a compiler's memory goes with its process.
_COMPILERS = 2
_LOWEST_PRIORITY = 19


def are_usual_cached() -> bool:
    return all(map(is_cached, _USUAL.values()))


async def load_kernels(*, lazy: bool) -> None:
    """Compile whatever is not cached, or if `lazy` just ARX, and load what default loops need."""
    wanted = _USUAL if lazy else _USUAL | _OTHERS
    if missing := [kind for kind, kernel in wanted.items() if not is_cached(kernel)]:
        log.info("compiling kernels, which takes up to a minute and is needed once")
        if not kernel_cache.writable_folder():
            _cache_for_this_run()
            missing = list(wanted)
        await asyncio.gather(*(_compile_aside(missing) for _ in range(_COMPILERS)))
    for kind in _USUAL:
        await asyncio.to_thread(_exercise, kind)


async def load_kind(spec: LoopSpec) -> None:
    """Load a spec's kernels, in a thread. Call this before the event loop runs them."""
    # A window or late outputs give a kind another class, and history has a kernel for each width.
    shape = shape_of(spec)
    key = spec.model.kind, type(shape.kind), shape.width
    if key not in _loaded:
        await asyncio.to_thread(_load, spec)
        _loaded.add(key)


def _load(spec: LoopSpec) -> None:
    shape = shape_of(spec)
    Pool(shape).finish(Steps.empty(0, shape.width), lambda *_: None)
    shape.kind.load()


def _cache_for_this_run() -> None:
    """Without a folder to share, each worker process would compile for itself."""
    log.warning(
        "the cache of kernels cannot be written, so each start compiles them: "
        "set NUMBA_CACHE_DIR to a folder that can be"
    )
    with contextlib.suppress(OSError):
        folder = os.environ[kernel_cache.VARIABLE] = tempfile.mkdtemp(prefix="loopid-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


async def _compile_aside(kinds: list[str]) -> None:
    while kinds:
        # -P keeps the working folder, which may hold a user's random.py, out of the search.
        command = [sys.executable, "-P", "-m", "loopid_service.kernels", kinds.pop(0)]
        child = await asyncio.create_subprocess_exec(*command)
        try:
            await child.wait()
        finally:
            if child.returncode is None:
                child.kill()


def _exercise(kind: str) -> None:
    loop = Loop({"model": {"kind": kind}})
    loop.update(u=np.arange(64) % 7, y=np.arange(64) % 5)
    loop.model()
    loop.health()
    if kind == "fir":
        loop.process()
        _diagnose()


def _diagnose() -> None:
    """A loop in automatic that cycles, so that its valve is fitted."""
    loop, t = Loop({"model": {"kind": "fir"}}), np.arange(128) / 2
    loop.update(u=np.cos(t), y=np.sin(t), sp=0.0)
    loop.performance()


def _compile_when_idle() -> None:
    """For a command that has interpreted the kernels. Of many at once, only one compiles."""
    if (folder := kernel_cache.writable_folder()) is None:
        return
    with contextlib.suppress(Timeout), FileLock(folder / "compiling", timeout=0):
        psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", _LOWEST_PRIORITY))
        for kind in _USUAL:
            _exercise(kind)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        asyncio.run(load_kernels(lazy=False))
    elif sys.argv[1] == "--when-idle":
        _compile_when_idle()
    elif sys.argv[1] == "fir":
        _exercise("fir")
        Loop().model()
    else:
        _load(LoopSpec.model_validate({"model": {"kind": sys.argv[1]}}))
