"""The ranges in pyproject.toml, against the versions in constraints.txt."""

import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support.data import ROOT
from tests.support.processes import run


def versions(text):
    pins = [line.split("==") for line in text.splitlines() if not line.startswith("#")]
    return {canonicalize_name(name): Version(version) for name, version in pins}


PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDS = [*map(Requirement, PROJECT["dependencies"])]
RANGES = {need.name: need.specifier for need in NEEDS if not need.marker or need.marker.evaluate()}
USUAL = versions((ROOT / "constraints.txt").read_text())


def test_every_dependency_has_a_floor_at_or_below_its_usual_version():
    done = run(ROOT / ".ci" / "floors.py", command=[sys.executable])
    assert done.returncode == 0, done.stderr
    floors = versions(done.stdout)
    assert {*RANGES, "asyncua", "nats-py", "protobuf"} <= set(floors)
    assert [name for name, floor in floors.items() if floor > USUAL[name]] == []


@pytest.mark.parametrize("name", ["numba", "uvicorn"])
def test_a_package_whose_private_parts_we_use_is_capped_at_its_usual_minor_version(name):
    usual = USUAL[name]
    assert usual in RANGES[name]
    assert Version(f"{usual.major}.{usual.minor + 1}") not in RANGES[name]


def test_an_intel_mac_gets_a_numba_that_has_wheels_for_it():
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    caps = [
        n.specifier for n in NEEDS if n.name == "numba" and (not n.marker or n.marker.evaluate(mac))
    ]
    assert [all(version in cap for cap in caps) for version in ("0.62.1", "0.63")] == [True, False]
