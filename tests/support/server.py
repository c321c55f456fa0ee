"""A real server process on loopback."""

import contextlib
import re
import resource
import shutil
import ssl
import subprocess
import sys
import time

import httpx
import psutil
import pytest

from tests.support.data import unavailable
from tests.support.processes import COMMAND, STARTUP, launch

# By default httpx loads every public authority for each client, which takes longer than most tests.
NO_AUTHORITIES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

# For a server whose findings the test does not await. Reviews would take most of its time.
NO_REVIEWS = "--refit-share", 0

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and /proc")


def certificate(folder):
    """Makes cert.pem and key.pem there, for 127.0.0.1."""
    if not shutil.which("openssl"):
        unavailable("no openssl on PATH")
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(make.split(), cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem", folder / "key.pem"


class Server:
    """Keeps its port and folder across restarts."""

    def __init__(self, folder, *flags, env=None, command=COMMAND):
        self.folder, self.flags, self.env, self.command = folder, flags, env or {}, command
        self.data = folder / "data"
        self.port, self.process = 0, None
        self.scheme = "https" if "--tls-cert" in flags else "http"

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.port}"

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self, wait=True):
        self.folder.mkdir(parents=True, exist_ok=True)
        arguments = ["serve", "--port", self.port, "--data-dir", self.data, *self.flags]
        (self.folder / "log").write_text("")
        options = {"command": self.command, "cwd": self.folder, "env": self.env}
        self.process = launch(arguments, self.folder / "log", **options)
        self.port = int(self._await_log(r"listening on \w+://[\d.]+:(\d+)")[1])
        return self.await_ready() if wait else self

    def await_ready(self):
        self._await_log("ready with")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, seconds=60):
        self.process.terminate()
        return self.process.wait(seconds)

    def http(self, **options):
        options.setdefault("verify", NO_AUTHORITIES)
        return httpx.Client(base_url=self.url, trust_env=False, timeout=60, **options)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def _await_log(self, pattern):
        deadline = time.monotonic() + STARTUP
        while not (found := re.search(pattern, self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the server did not start:\n{self.log}")
            time.sleep(0.02)
        return found


@contextlib.contextmanager
def full_disk(server, room=0):
    """The server may write only this many bytes beyond where its WAL now ends."""
    pid, size = server.process.pid, (server.data / "loopid.db-wal").stat().st_size
    usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size + room, usual[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)


def suspend(process):
    """Returns once it has stopped. Its threads may go on answering for a while after the signal."""
    own = psutil.Process(process.pid)
    own.suspend()
    eventually(lambda: own.status() == psutil.STATUS_STOPPED)


def eventually(check, seconds=30):
    """Poll until `check` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result
