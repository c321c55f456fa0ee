"""Starting the command as a process of its own.

The tests do so over a hundred times, and its imports take two seconds. So under pytest it is forked
from a process that has made them. Benchmarks, and any other `command`, start from nothing.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "loopid_cli"]
STARTUP = 240


def environment(**more):
    return {k: v for k, v in os.environ.items() if not k.startswith("LOOPID_")} | more


def launch(arguments, log, errors=None, *, command=COMMAND, cwd=None, env=None):
    """Its output is added to the file `log`, and so are its errors unless they have their own."""
    arguments, env = [*map(str, arguments)], environment(**env or {})
    with log.open("a") as out, (errors or log).open("a") as err:
        if command is COMMAND and "PYTEST_CURRENT_TEST" in os.environ:
            return _Forked(arguments, (log, errors or log), cwd or Path.cwd(), env)
        return subprocess.Popen([*command, *arguments], stdout=out, stderr=err, cwd=cwd, env=env)


def run(*arguments, input=None, command=COMMAND, cwd=None, env=None):
    if input is not None:
        options = {"cwd": cwd, "env": environment(**env or {}), "timeout": STARTUP, "text": True}
        whole = [*command, *map(str, arguments)]
        return subprocess.run(whole, input=input, capture_output=True, **options)
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = launch(arguments, out, err, command=command, cwd=cwd, env=env)
        try:
            code = process.wait(STARTUP)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, code, out.read_text(), err.read_text())


class _Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, *details):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.support.preloaded"])
        self._process = context.Process(target=_become_the_command, args=details, daemon=True)
        self._process.start()
        self.pid, self.kill, self.terminate = (
            self._process.pid,
            self._process.kill,
            self._process.terminate,
        )

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("loopid", timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _become_the_command(arguments, logs, cwd, env):
    for descriptor, path in enumerate(logs, 1):
        with path.open("a") as file:
            os.dup2(file.fileno(), descriptor)
    sys.stdout, sys.stderr = (open(own, "w", 1, closefd=False) for own in (1, 2))  # noqa: SIM115
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["loopid", *arguments]
    from loopid_cli import main

    main()
