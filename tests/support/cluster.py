"""Real NATS servers on loopback, and nodes over them."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from tests.support.server import NO_AUTHORITIES, Server, eventually

PROGRAM = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


class Nats:
    """Servers that keep their ports and stores across restarts. `settings` go in each's file."""

    def __init__(self, folder, count=3, settings=""):
        self.folder, self.settings, self.processes = folder, settings, {}
        ports = free_ports(3 * count)
        self.ports, self._routes, self._monitors = ports[::3], ports[1::3], ports[2::3]

    @property
    def urls(self):
        return ",".join(f"nats://127.0.0.1:{port}" for port in self.ports)

    def start(self, index):
        folder = self.folder / f"nats-{index}"
        folder.mkdir(parents=True, exist_ok=True)
        routes = json.dumps([f"nats://127.0.0.1:{port}" for port in self._routes])
        cluster = (
            f"cluster {{name: test, listen: 127.0.0.1:{self._routes[index]}, routes: {routes}}}"
        )
        (folder / "conf").write_text(
            f"server_name: {folder.name}\nlisten: 127.0.0.1:{self.ports[index]}\n"
            f"http: 127.0.0.1:{self._monitors[index]}\n"
            f'jetstream {{store_dir: "store", sync_interval: always}}\n'
            f"{cluster if len(self.ports) > 1 else ''}\n{self.settings}\n"
        )
        with (folder / "log").open("w") as log:
            self.processes[index] = subprocess.Popen(
                [PROGRAM, "-c", "conf"], stderr=log, cwd=folder
            )
        eventually(lambda: "Server is ready" in (folder / "log").read_text())

    def kill(self, index):
        process = self.processes.pop(index)
        process.kill()
        process.wait()

    def streams(self):
        """What one live server knows of each stream, by name."""
        url = f"http://127.0.0.1:{self._monitors[min(self.processes)]}/jsz?streams=true"
        accounts = httpx.get(url, trust_env=False, verify=NO_AUTHORITIES).json()["account_details"]
        return {own["name"]: own for account in accounts for own in account["stream_detail"]}

    def leader(self, stream):
        name = eventually(lambda: self.streams()[stream]["cluster"].get("leader"))
        return int(name.removeprefix("nats-"))

    def __enter__(self):
        try:
            for index in range(len(self.ports)):
                self.start(index)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for index in list(self.processes):
            self.kill(index)


@contextmanager
def nodes(nats, count, *flags, total=12, **options):
    """Started together, and each with its share."""
    with ExitStack() as stack:
        servers = []
        for index in range(count):
            folder = nats.folder / f"node-{index}"
            servers.append(Server(folder, "--nats", nats.urls, *flags, **options).start(wait=False))
            stack.callback(servers[-1].kill)
        for server in servers:
            server.await_ready()
        eventually(lambda: is_shared(servers, total))
        yield servers


def partitions(server):
    token = server.env.get("LOOPID_TOKEN")
    with server.http(headers={"Authorization": f"Bearer {token}"} if token else {}) as http:
        lines = http.get("/metrics").text.splitlines()
    return sum(float(line.split()[1]) for line in lines if line.startswith("loopid_partitions"))


def is_shared(servers, total=12):
    held = [partitions(server) for server in servers]
    return sum(held) == total and max(held) - min(held) <= 1
