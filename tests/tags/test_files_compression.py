"""A compressed record gives the model, or says that compression is why it does not."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopid import Loop
from loopid_tags.files.reader import ReadOptions, read_file
from tests.support.reference import binary

GAIN, LAG, DEAD_TIME = 2.0, 20.0, 5


def swinging_door(values, deviation):
    """The indices that Bristol's algorithm keeps."""
    kept, low, high = [0], -np.inf, np.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[kept[-1]]) / (k - kept[-1]) <= high:
            kept.append(k - 1)
            low, high = -np.inf, np.inf
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    return [*kept, len(values) - 1]


@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("deviation", [0.005, 0.02, 0.035, 0.05, 0.1, 0.3, 1.0])
@pytest.mark.parametrize("hold", [15, 80])
def test_a_model_is_right_or_blames_compression(hold, deviation, interpolate):
    rng, pole = np.random.default_rng(hold), np.exp(-1 / LAG)
    u = binary(rng, 3000, hold)
    y = lfilter([0] * (DEAD_TIME + 1) + [GAIN * (1 - pole)], [1, -pole], u)
    tags = {"OP": u, "PV": y + 0.02 * rng.standard_normal(len(u))}
    rows = [f"{tag},{k},{v[k]}" for tag, v in tags.items() for k in swinging_door(v, deviation)]
    data = "\n".join(["tag,time,value", *rows]).encode()
    record = read_file(data, "f", ReadOptions(interpolate=interpolate)).record(["OP"], "PV")
    loop = Loop(record.spec)
    loop.update(**record.fields())
    process = record.judge(loop.process())
    if process.trusted or "interpolated_data" not in [reason.code for reason in process.reasons]:
        channel = process.inputs["u"]
        found = channel.gain.value, sum(lag.value for lag in channel.time_constant_intervals)
        assert (*found, channel.dead_time.value) == pytest.approx((GAIN, LAG, DEAD_TIME), rel=0.1)
    assert process.grade == process.inputs["u"].grade == ("trusted" if process.trusted else "rough")
    if deviation < 0.01:
        assert process.trusted


@pytest.mark.parametrize("deviation", [0.05, 0.3])
def test_held_compression_shows_in_the_samples_alone(deviation):
    rng, pole = np.random.default_rng(0), np.exp(-1 / LAG)
    u = binary(rng, 3000, 80)
    y = lfilter([0] * (DEAD_TIME + 1) + [GAIN * (1 - pole)], [1, -pole], u)
    y += 0.02 * rng.standard_normal(len(u))
    kept = np.array(swinging_door(y, deviation))
    loop = Loop()
    loop.update(u=u, y=y[kept[np.searchsorted(kept, np.arange(len(y)), "right") - 1]])
    process = loop.process()
    assert "interpolated_data" in [reason.code for reason in loop.health().reasons]
    # The points that are kept are real readings, and will do if they are close enough.
    assert process.trusted == (deviation < 0.1)
    if process.trusted:
        found = [process.gain.value, process.time_constants[0], process.dead_time.value]
        assert found == pytest.approx([GAIN, LAG, DEAD_TIME], rel=0.05)
