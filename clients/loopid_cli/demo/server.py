"""A server of the demo's own, in a process and a folder that go when the demo ends."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from loopid import InputError

# The default of `loopid serve`, and of the clients.
USUAL_PORT = 8000


@contextmanager
def temporary_server(port: int | None) -> Iterator[str]:
    """Yields the URL. Without a port, takes the usual one or else any that is free."""
    chosen = _free(USUAL_PORT if port is None else port) or (None if port else _free(0))
    if chosen is None:
        raise InputError("--port", f"{port} is in use")
    with tempfile.TemporaryDirectory(prefix="loopid-demo-") as folder:
        command = [sys.executable, "-P", "-m", "loopid_cli", "serve", "--host", "127.0.0.1"]
        command += ["--port", str(chosen), "--data-dir", folder, "--lazy-kernels"]
        # It shares LOOPID_TOKEN with the demo's client, but no certificate names this address.
        plain = {k: v for k, v in os.environ.items() if not k.upper().startswith("LOOPID_TLS_")}
        with subprocess.Popen(command, env=plain) as server:
            try:
                yield f"http://127.0.0.1:{chosen}"
            finally:
                server.terminate()


@contextmanager
def compiling(kind: str) -> Iterator[Callable[[], bool]]:
    """Put a kind's kernel in the cache, in a process that neither the demo nor its server awaits.

    Yields a function that tells whether that is over. If it fails, the server compiles the kernel.
    """
    command = [sys.executable, "-P", "-m", "loopid_service.kernels", kind]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as compiler:
        try:
            yield lambda: compiler.poll() is not None
        finally:
            compiler.kill()


def _free(port: int) -> int | None:
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        return None
