"""Public plant records, which are kept beside the checkout and not in it."""

import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"


def unavailable(reason):
    """Skip the test; in CI, where everything must run, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(name):
    if not (DATA / name).exists():
        unavailable(f"../shared/data/{name} is absent; its licence keeps it out of the project")
    return DATA / name


def gas_furnace():
    return np.loadtxt(shared("tests/gas_furnace.csv"), delimiter=",", skiprows=1, unpack=True)


def dryer():
    return np.loadtxt(shared("tests/dryer.dat"), unpack=True)
