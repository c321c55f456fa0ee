"""No fit keeps its turn for ever, and work stops when its client has gone."""

import asyncio
import os
import signal
import socket as sockets
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest

from loopid_client import Client
from loopid_service.abandonment import Departure, client_gone
from loopid_service.analysis import fitters
from loopid_service.errors import RefusedError, UnavailableError
from loopid_service.pacing import READERS
from loopid_service.processes import process
from loopid_service.workers import REPORTS
from tests.support.data import unavailable
from tests.support.plants import open_loop
from tests.support.server import Server, eventually, suspend


@pytest.fixture
def linux():
    if sys.platform != "linux":
        unavailable("only Linux tells of a process's time, and ends it with its parent")


@pytest.fixture
def light_workers(monkeypatch):
    """Real processes, which skip the seconds that the fits' libraries take to load."""
    monkeypatch.setattr(
        fitters,
        "WorkerProcess",
        lambda _, *more, **named: process.WorkerProcess("os", *more, **named),
    )
    monkeypatch.setattr(fitters, "GRACE_SECONDS", 0.01)


@pytest.mark.parametrize(
    ("job", "seconds", "cause"),
    [
        ((exec, "while True: pass"), 1, "took over 1 s"),
        ((signal.raise_signal, signal.SIGSTOP), 60, "hung"),
        ((bytes, 1 << 60), 60, "too little memory"),
        ((time.sleep, 60), 60, "went away"),
    ],
)
def test_a_stuck_fit_is_ended_and_the_next_gets_a_new_process(
    linux, light_workers, monkeypatch, job, seconds, cause
):
    async def scenario():
        pool = fitters.Fitters(seconds)
        first = await pool.call(os.getpid, is_small=False)
        with monkeypatch.context() as patch:
            if cause == "hung":
                patch.setattr(process, "HUNG_SECONDS", 0.2)
            client_gone.set(Departure(lambda: asyncio.sleep(0)) if cause == "went away" else None)
            with pytest.raises(RefusedError, match=cause):
                await pool.call(*job, is_small=False)
        client_gone.set(None)
        assert await pool.call(os.getpid, is_small=False) != first
        pool.stop()
        return first

    first = asyncio.run(scenario())
    eventually(lambda: not psutil.pid_exists(first))


def test_a_fit_in_the_thread_is_answered_at_the_limit():
    with pytest.raises(UnavailableError, match="fit-timeout"):
        asyncio.run(fitters.Fitters(0.01).call(time.sleep, 0.3, is_small=True))


def test_work_in_steps_stops_even_if_it_never_has_to_wait():
    async def steps(step):
        client_gone.set(Departure(lambda: asyncio.sleep(0)))
        for _ in range(1000):
            await step()

    for step in (READERS.give_way, lambda: REPORTS.run("a", int)):
        with pytest.raises(RefusedError, match="went away"):
            asyncio.run(steps(step))


def test_a_review_whose_process_dies_is_made_again_and_no_process_outlives_the_server(
    linux, tmp_path
):
    quiet = {"PYTHONDONTWRITEBYTECODE": "1"}  # Its writes are counted below.
    with Server(tmp_path, "--refit-share", 1, env=quiet) as server, Client(server.url) as client:
        client.send("a", **open_loop(n=8000))
        children = psutil.Process(server.process.pid).children
        [first] = eventually(children)
        # It writes a few bytes as it starts, and more to say that it is ready for the review.
        # The process's own count would include lscpu's output, which an old NumPy reads.
        counts = Path(f"/proc/{first.pid}/task/{first.pid}/io")
        eventually(lambda: int(counts.read_text().split()[3]) > 10)
        first.kill()
        eventually(lambda: client.loops().loops[0].usable)
        assert "to be replaced" in server.log
        [second] = children()
        suspend(second)
    try:
        eventually(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE, 5)
    except psutil.NoSuchProcess:
        pass
    except AssertionError:
        second.kill()
        raise


def test_a_node_is_told_when_the_client_of_another_has_gone(cluster, name):
    """Of eight loops, some are held by the other node, which would answer each request with 200."""

    def count(http, ending):
        lines = http.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if ending in line)

    def answered_and_dropped(http):
        """A request whose client goes before it is passed on counts as cut short."""
        dropped = 0
        for status in (400, 408):
            dropped += count(http, f'loopid_refusals_total{{status="{status}"}}')
        return np.array([count(http, '/process",status="200"}'), dropped])

    with Client(cluster.url) as client, cluster.http() as http:
        loops = [f"{name}-{number}" for number in range(8)]
        for loop in loops:
            client.send(loop, **open_loop(n=1000))
        before = answered_and_dropped(http)
        with ExitStack() as stack:
            for start, loop in enumerate(loops * 10):
                line = stack.enter_context(sockets.create_connection(("127.0.0.1", cluster.port)))
                path = f"/v1/loops/{loop}/process?kind=sopdt&start={start}"
                line.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            http.get("/healthz")  # requests begin in order, so all of those have
        eventually(lambda: sum(answered_and_dropped(http) - before) == 80)
        assert (answered_and_dropped(http) - before)[0] < 16
