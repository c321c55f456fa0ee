"""Real readings at uneven times are fitted as they are. Rows that their values chose are not."""

import numpy as np
import pytest
from scipy.signal import lfilter

import loopid_tags
from loopid import Selection
from loopid_cli.fitting import fit_record
from loopid_tags.files.reader import ReadOptions, read_file
from tests.tags.test_files_compression import swinging_door

GAIN, LAG, DEAD_TIME = 2.0, 60.0, 15.0
MOVES = {1000: 1.0, 1400: -2.0, 1800: 1.0}
RNG = np.random.default_rng(0)
SPACINGS = {
    "retries": np.cumsum(RNG.choice([1.2, 2.3, 3.5], 1100) + RNG.normal(0, 0.01, 1100)),
    "at random": np.cumsum(RNG.exponential(2.0, 1200) + 0.01),
    "two gaps in turn": np.cumsum(np.tile([1.0, 4.0], 500)),
    "two rates in turn": np.cumsum(np.tile(np.repeat([1.0, 5.0], 50), 8)),
    "slow rests": np.r_[0:900:30, 900:2200, 2200:4000:30],
    "a few slow rows first": np.r_[30:990:60, 990:1390],
    "a short quick test": np.r_[-120_000:900:60, 900:1500:4],
    "an outage over a move": np.cumsum(
        RNG.choice([1.0, 2.5], 1400) + 300 * (np.arange(1400) == 750)
    ),
}


def plant_at(t):
    since = np.maximum(t[:, None] - list(MOVES) - DEAD_TIME, 0)
    y = GAIN * (1 - np.exp(-since / LAG)) @ list(MOVES.values())
    u = (t[:, None] >= list(MOVES)) @ np.array(list(MOVES.values()))
    return 50 + u, 30 + y + np.random.default_rng(int(abs(t[0]))).normal(0, 0.02, len(t))


def wide(t, u, y):
    return "\n".join(["time (s),u,y", *map("{:.3f},{:.4f},{:.4f}".format, t, u, y)])


def record_of(text):
    return read_file(text.encode(), "f", ReadOptions()).record(["u"], "y")


def codes(process):
    return [reason.code for reason in process.reasons]


def assert_is_the_plant(process):
    assert process.usable, process.reasons
    assert "interpolated_data" not in codes(process)
    found = process.gain.value, sum(process.time_constants), process.dead_time.value
    assert found[:2] == pytest.approx((GAIN, LAG), rel=0.05)
    assert found[2] == pytest.approx(DEAD_TIME, abs=3.5)  # a move shows only in the next row


@pytest.mark.parametrize("spacing", SPACINGS)
def test_uneven_readings_give_the_plant(spacing):
    t = SPACINGS[spacing]
    assert_is_the_plant(fit_record(record_of(wide(t, *plant_at(t))), Selection()).process)


def test_a_script_may_stamp_each_tag_as_it_reads_it():
    t = SPACINGS["retries"]
    tags = [("u", t - 0.4, plant_at(t - 0.4)[0]), ("y", t, plant_at(t)[1])]
    rows = [f"{tag},{a:.3f},{b:.4f}" for tag, *own in tags for a, b in zip(*own, strict=True)]
    record = record_of("\n".join(["tag,time (s),value", *rows]))
    assert_is_the_plant(fit_record(record, Selection()).process)


@pytest.mark.parametrize("digits", [0, 1, 4])
@pytest.mark.parametrize("spacing", ["retries", "at random"])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_no_measurement_is_made_up(spacing, digits, slope):
    t = SPACINGS[spacing]
    u, y = plant_at(t)
    y = (5 * y + slope * t).round(digits)
    record = record_of(wide(t, u, y))
    assert record.compression() is None
    for time, value in zip(record.t, record.y, strict=True):
        near = y[abs(t - time) <= record.spec.sample_time / 2 + 1e-3]
        assert np.isnan(value) or value in near


def test_a_short_log_is_seldom_taken_for_compressed_by_chance():
    logs = [SPACINGS["retries"][first : first + 100] for first in range(0, 1000, 10)]
    doubts = [record_of(wide(t, *plant_at(t))).compression() for t in logs]
    assert sum(doubt is not None for doubt in doubts) <= 3


def by_exception(values, deadband, longest=np.inf):
    kept = [0]
    for k in range(1, len(values)):
        if abs(values[k] - values[kept[-1]]) > deadband or k - kept[-1] >= longest:
            kept.append(k)
    return kept


@pytest.mark.parametrize("deviation", [0.1, 0.3])
@pytest.mark.parametrize("kind", ["deadband", "heartbeat", "door", "held", "drawn"])
def test_compression_is_named_though_each_row_has_every_tag(kind, deviation):
    rng, pole, t = np.random.default_rng(0), np.exp(-1 / 20), np.arange(3000)
    u = np.repeat(rng.choice([-1.0, 1.0], 60), 50)
    y = lfilter([0] * 6 + [GAIN * (1 - pole)], [1, -pole], u) + rng.normal(0, 0.02, len(t))
    if kind in ("door", "drawn"):
        rows = swinging_door(y, deviation)
        y = np.interp(t, rows, y[rows])
    else:
        rows = by_exception(y, deviation, 30 if kind == "heartbeat" else np.inf)
        y = y[rows][np.searchsorted(rows, t, "right") - 1]
    if kind in ("held", "drawn"):
        rows = np.union1d(rows, swinging_door(u, 0.01))
    assert record_of(wide(t[rows], u[rows], y[rows])).compression().code == "interpolated_data"


@pytest.mark.parametrize("deviation", [0.05, 0.1, 0.3])
@pytest.mark.parametrize("hold", [15, 80, 400])
def test_a_swinging_door_is_named_even_if_its_values_do_not_show_it(hold, deviation):
    rng, pole = np.random.default_rng(0), np.exp(-1 / 20)
    u = np.repeat(rng.choice([-1.0, 1.0], 3000 // hold), hold)
    y = lfilter([0] * 6 + [GAIN * (1 - pole)], [1, -pole], u) + rng.normal(0, 0.02, len(u))
    rows = swinging_door(y, deviation)
    process = fit_record(record_of(wide(rows, u[rows], y[rows])), Selection()).process
    assert (process.usable, codes(process)[0]) == (False, "interpolated_data")


def test_a_move_between_slow_rows_has_no_known_dead_time():
    t = np.r_[0:1021:60, 1021:1390]
    process = fit_record(record_of(wide(t, *plant_at(t))), Selection()).process
    assert (process.usable, codes(process)[0]) == (False, "sampling_too_slow")


def test_compression_outside_the_chosen_range_is_no_doubt(tmp_path):
    t = np.arange(6000.0)
    u, y = plant_at(t)
    kept = np.union1d(swinging_door(y, 0.06), np.arange(900, 2200))
    rows = [f"y,{t[k]},{y[k]}" for k in kept] + [f"u,{t[k]},{u[k]}" for k in by_exception(u, 0.1)]
    (file := tmp_path / "f.csv").write_text(text := "\n".join(["tag,time (s),value", *rows]))
    test = loopid_tags.read(file, u="u", y="y")
    assert codes(test.process())[0] == "interpolated_data"
    assert_is_the_plant(test.process(start=900, end=2199))
    assert_is_the_plant(fit_record(record_of(text), Selection(start=900, end=2199)).process)


def test_slots_with_no_reading_do_not_turn_a_limit_into_manual():
    t = SPACINGS["at random"]
    y = 30 - 10 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 0.1, len(t))
    u = np.where(t < 200, 40, 100)
    rows = map("{:.3f},{:.4f},{:.4f},35".format, t, u, y)
    data = "\n".join(["time (s),u,y,sp", *rows]).encode()
    record = read_file(data, "f", ReadOptions()).record(["u"], "y", "sp")
    assert fit_record(record, Selection()).performance.verdict == "saturated"
