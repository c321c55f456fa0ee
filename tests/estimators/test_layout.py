"""Stored rows open only while their layout is the one that they were written with."""

import pytest

from loopid import LoopSpec
from loopid.engine.migration import old_dtype
from loopid.engine.shape import digest_of, shape_of
from tests.estimators.test_contract import MODELS

WINDOW = {"kind": "rls", "window": 300}
SPECS = {name: {"model": model} for name, model in MODELS.items()} | {
    "arx-window": {"model": MODELS["arx"], "estimator": WINDOW},
    "armax-window": {"model": MODELS["armax"], "estimator": WINDOW},
    "two-inputs": {"inputs": ["u", "load"]},
    "two-states": {
        "inputs": ["u", "level"],
        "model": {"kind": "measured_states", "states": ["level"]},
    },
}
# The digests in states of format 1. If one of these changes, a block or a field was added, renamed,
# moved, resized or retyped, and users' stored loops are refused until the migration knows of it.
FORMAT_1_DIGESTS = {
    "arx": 0xF7B6D59C,
    "arx-odd-size": 0x52A13BC1,
    "arx-searched": 0xF3857839,
    "arx-delay-searched": 0xD53DADEF,
    "ar": 0xA1486513,
    "arma": 0xAA19C98C,
    "fir": 0xF764790C,
    "armax": 0x5408FC25,
    "gls": 0x5408FC25,
    "iv": 0xCE7BFD8D,
    "oe-delay-searched": 0xCE7BFD8D,
    "bj": 0xB7FFF904,
    "regression": 0x1484BD7D,
    "narx": 0x0E18A93C,
    "narmax": 0x5D1E43B7,
    "volterra": 0x72278BF4,
    "local": 0x14DC260A,
    "neural": 0xF2C844B6,
    "measured_states": 0xFC1DE4F5,
    "state_space": 0x68BAC8F9,
    "arx-window": 0x16F11B45,
    "armax-window": 0xAC0A14F1,
    "two-inputs": 0xFF57AC5D,
    "two-states": 0x81A95148,
}


@pytest.mark.parametrize("name", FORMAT_1_DIGESTS)
def test_the_migration_knows_the_layout_of_format_1(name):
    assert digest_of(old_dtype(shape_of(LoopSpec(**SPECS[name])), 1)) == FORMAT_1_DIGESTS[name]
