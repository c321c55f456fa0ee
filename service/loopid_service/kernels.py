"""Getting the compiled kernels into memory before they are needed."""

import asyncio
import logging
import sys

import numpy as np

from loopid.compiled import is_cached
from loopid.intake.steps import Steps
from loopid.loop import Loop
from loopid.models.bank.kernel import advance
from loopid.specs import Arx, LoopSpec
from loopid.state.pool import Pool
from loopid.state.shape import shape_of

log = logging.getLogger("loopid")

_FIXED = LoopSpec(model=Arx(na=1, nb=1, nk=1))


async def load_kernels() -> None:
    """The first start compiles in two child processes: faster, and their memory goes with them."""
    if not is_cached(advance):
        log.info("compiling kernels, which takes about 30 s and is needed once")
        await asyncio.gather(*(_compile_aside(part) for part in ("bank", "rest")))
    await asyncio.to_thread(_exercise, LoopSpec(), _FIXED)


def load_kind(spec: LoopSpec) -> None:
    """Load or compile the kernel of a spec's model."""
    shape = shape_of(spec)
    Pool(shape).advance(Steps.empty(0, shape.width))


async def _compile_aside(part: str) -> None:
    child = await asyncio.create_subprocess_exec(sys.executable, "-m", __name__, part)
    try:
        await child.wait()
    finally:
        if child.returncode is None:
            child.kill()


def _exercise(*specs: LoopSpec) -> None:
    for spec in specs:
        loop = Loop(spec)
        loop.update(u=np.arange(64) % 7, y=np.arange(64) % 5)
        loop.model()
        loop.health()
    loop.process()


if __name__ == "__main__":
    if sys.argv[1] == "bank":
        load_kind(LoopSpec())
    else:
        _exercise(_FIXED)
        Loop().model()
