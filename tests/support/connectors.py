"""One simulated plant for every connector, and `loopid connect` as a real process."""

import numpy as np
import pytest

from loopid_client import ServiceError
from tests.support.plants import closed_loop, loop_of
from tests.support.processes import launch, run
from tests.support.server import eventually

SAMPLES = 1200
START = 1_700_000_000.0
# A sample a second; the tags are {loop}.OP, {loop}.PV and {loop}.SP.
RECORD = {"t": START + np.arange(SAMPLES), **closed_loop(n=SAMPLES)}
TAGS = {"OP": "u", "PV": "y", "SP": "sp"}
PATTERN = '[[loops]]\nu = "{loop}.OP"\ny = "{loop}.PV"\nsp = "{loop}.SP"\n'


def plant_file(folder, tables, loops=PATTERN, top="sample_time = 1"):
    """`tables` is the TOML of [source] and any [[results]]."""
    path = folder / "plant.toml"
    path.write_text(f"{top}\n{loops}\n{tables}\n")
    return path


class Connector:
    """`with Connector(plant_file, server.url):` runs it; `.check()` runs --check instead."""

    def __init__(self, file, url, env=None):
        self.file, self.url, self.env = file, url, env or {}

    @property
    def log(self):
        return self.file.with_suffix(".log").read_text()

    def check(self):
        return run("connect", self.file, "--url", self.url, "--check", env=self.env)

    def start(self):
        arguments = ["connect", self.file, "--url", self.url]
        self.process = launch(arguments, self.file.with_suffix(".log"), env=self.env)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        self.kill()
        print(self.log)
        assert kind or "Traceback" not in self.log


def latest(client, loop):
    """The time of the loop's latest sample; 0 before there is one."""
    try:
        return client.model(loop).as_of or 0
    except ServiceError as error:
        if error.problem.status != 404:
            raise
        return 0


def assert_same_model(client, loop, record=RECORD, seconds=60):
    """The loop gets each of the record's samples once, and the library's model of them.

    A live source holds its last values past the record's end, so state is compared where the
    loop stands, with those held samples added.
    """
    eventually(lambda: latest(client, loop) >= record["t"][-1], seconds)
    found = client.model(loop)
    step = record["t"][1] - record["t"][0]
    held = round((found.as_of - record["t"][-1]) / step)
    whole = {name: np.pad(values, (0, held), "edge") for name, values in record.items()}
    whole["t"] = record["t"][0] + step * np.arange(len(whole["t"]))
    expected = loop_of(whole, client.spec(loop)).model()
    assert found.samples == expected.samples
    assert found.theta == pytest.approx(expected.theta, rel=1e-6)
    assert found.dc_gain == pytest.approx(2, rel=0.15)
