"""What the fork server imports once, for all the processes that it starts."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
from functools import cache

import pandas  # noqa: F401  (PyArrow imports it, where it is installed)

import loopid_cli.app  # noqa: F401
import loopid_service.cluster.node
import loopid_service.server  # noqa: F401
import loopid_tags.files.reader  # noqa: F401
from loopid import Loop
from loopid_service import kernels

# A server loads its kernels by fitting a made-up loop, which takes half of a forked one's start.
kernels._exercise = cache(kernels._exercise)
for kind in ("arx", "fir"):
    kernels._exercise(kind)
Loop().process()
gc.freeze()
