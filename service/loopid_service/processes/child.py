"""The worker process: it confines itself, and then runs the jobs that come on standard input.

A job is a pickled function with its arguments, and its answer a pickled `(outcome, value)`. The
process ends with the server: at once on Linux, and elsewhere when its input closes or its job is
out of time.
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, Literal

from loopid.errors import InputError, LoopidError

Outcome = Literal["done", "refused", "exhausted", "failed"]

# Linux ends the process with the highest score first when memory runs out, and this is the most.
OOM_SCORE = 1000
# The server ends a job that is out of time. If the server is gone, the job ends itself this many
# seconds later.
ORPHAN_SECONDS = 5
# The option of Linux's prctl that asks for a signal when the thread that began this process ends.
PR_SET_PDEATHSIG = 1
# A refusal may quote the file's names, which can be of any length.
LONGEST_REFUSAL = 10_000


def main(module: str, niceness: int, memory_bytes: int, seconds: float) -> None:
    """`module` is loaded before the first job. A limit of zero is none."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints is no answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    _give_way(niceness)
    gc.disable()  # What is imported lasts, so collecting among it would only delay the start.
    import_module(module)
    gc.freeze()
    gc.enable()
    _reserve_blas_buffers()
    if memory_bytes:
        _limit_memory(memory_bytes)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _send(answers, ("done", None))
        while True:
            _send(answers, _run(seconds, *pickle.load(sys.stdin.buffer)))


def _run(seconds: float, job: Callable[..., Any], *arguments: Any) -> tuple[Outcome, Any]:
    _end_after(seconds and seconds + ORPHAN_SECONDS)
    try:
        return "done", job(*arguments)
    except InputError as error:
        return "refused", InputError(error.field, error.message[:LONGEST_REFUSAL])
    except LoopidError as error:
        return "refused", error
    except MemoryError:
        return "exhausted", None
    except Exception:
        return "failed", traceback.format_exc()[-LONGEST_REFUSAL:]
    finally:
        _end_after(0)


def _send(answers: BinaryIO, answer: tuple[Outcome, Any]) -> None:
    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()


def _end_after(seconds: float) -> None:
    """The alarm has no handler, so it ends the process even within compiled code. 0 clears it."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_REAL, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _give_way(niceness: int) -> None:
    if sys.platform != "win32":
        os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(str(OOM_SCORE))


def _reserve_blas_buffers() -> None:
    """OpenBLAS takes its buffer at its first use, and if there is no room it tries for ever.

    NumPy and SciPy each bring their own.
    """
    for name in ("numpy.linalg", "scipy.linalg"):
        if linalg := sys.modules.get(name):
            linalg.inv([[2.0, 1.0, 0.5], [0.5, 2.0, 0.0], [1.0, 0.0, 2.0]])


def _limit_memory(memory_bytes: int) -> None:
    """Allow this much address space beyond the loaded libraries. Only Linux enforces a limit."""
    if sys.platform == "linux":
        import resource

        loaded = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        inherited, hard = resource.getrlimit(resource.RLIMIT_AS)
        if inherited == resource.RLIM_INFINITY or loaded + memory_bytes < inherited:
            resource.setrlimit(resource.RLIMIT_AS, (loaded + memory_bytes, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
