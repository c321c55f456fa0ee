"""The `loopid` command."""

import os

__all__ = ["main"]


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that ingest needs.
    # This must be said before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from loopid_cli.app import run

    run()
