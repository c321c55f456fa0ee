"""The `loopid` command."""

import gc
import io
import os
import sys

__all__ = ["main"]


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that ingest needs.
    # This must be said before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million lasting objects, and at the usual threshold a sixth of the time
    # to start goes in collecting among them.
    gc.set_threshold(50_000)
    _allow_any_text()
    from loopid_cli.app import run

    try:
        run()
    finally:
        gc.freeze()  # spares the collection at exit


def _allow_any_text() -> None:
    """Windows gives redirected output a code page that has no θ, and JSON must be UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        is_chosen = sys.stdout.isatty() or "PYTHONIOENCODING" in os.environ
        sys.stdout.reconfigure(encoding=None if is_chosen else "utf-8", errors="replace")
