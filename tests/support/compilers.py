"""The compiler that a first fit leaves behind."""

import contextlib

import psutil


def compilers_of(cache):
    """Those that write to this folder of kernels."""
    found = []
    for process in psutil.process_iter(["cmdline"]):
        with contextlib.suppress(psutil.Error):
            is_compiler = "--when-idle" in (process.info["cmdline"] or ())
            if is_compiler and process.environ().get("NUMBA_CACHE_DIR") == str(cache):
                found.append(process)
    return found
