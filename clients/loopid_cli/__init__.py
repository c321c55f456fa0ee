"""The `loopid` command."""

import gc
import os

__all__ = ["main"]


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that ingest needs.
    # This must be said before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million lasting objects, and at the usual threshold a sixth of the time
    # to start goes in collecting among them.
    gc.set_threshold(50_000)
    from loopid_cli.app import run

    try:
        run()
    finally:
        gc.freeze()  # spares the collection at exit
