from zlib import crc32

import numpy as np
import pytest

from benchmarks.diagnosis.families import FAMILIES
from loopid import Loop
from tests.support import data
from tests.support.loops import Rig, noise, operated, performance_of, steps
from tests.support.plants import open_loop

VERDICTS = "good manual saturated sensor valve aggressive sluggish disturbed oscillating unknown"
# Under a still setpoint the data cannot tell whose ringing it is.
UNDECIDABLE = {
    "tight_still_setpoint",
    "level_with_short_reset",
    "unstable_between_limits",
    "sticky_valve_upstream",
    "tight_loop_upstream",
}


@pytest.mark.parametrize("verdict", VERDICTS.split())
def test_each_fault_gets_its_verdict_from_a_default_loop(verdict):
    loop = Loop()
    loop.update(**operated(verdict))
    report = loop.performance()
    assert report.verdict == verdict
    assert (report.priority == 0) == (verdict == "good")
    assert report.reasons[0].message.endswith(".")


@pytest.mark.parametrize("name", [name for name in FAMILIES if "archived" not in name])
def test_other_plants_valves_and_loads(name):
    family, verdicts = FAMILIES[name]
    rig, record = family(np.random.default_rng([0, crc32(name.encode()), 0]))
    report = performance_of(record)
    assert report.verdict in (*verdicts, *["oscillating"] * (name in UNDECIDABLE))
    if rig.stiction:
        assert report.valve.stiction.value == pytest.approx(rig.stiction, rel=0.35)
    else:
        assert report.valve is None


def test_most_sticky_valves_show_in_a_short_and_compressed_record():
    def blamed(name):
        records = (FAMILIES[name][0](np.random.default_rng(seed))[1] for seed in range(8))
        return sum(performance_of(record).verdict == "valve" for record in records)

    assert blamed("archived_sticky") >= 5
    assert blamed("archived_sound") == 0


@pytest.mark.parametrize("run", [17, 51, 203, 233])
def test_steps_of_the_load_are_not_taken_for_slips_of_a_valve(run):
    _, record = FAMILIES["load_steps"][0](np.random.default_rng([0, crc32(b"load_steps"), run]))
    report = performance_of(record)
    assert (report.verdict, report.valve) == ("good", None)


def test_measured_records_of_a_chemical_plant():
    sticky, others = (
        [performance_of(record) for _, record in data.plant_loops(f"{folder}/*")]
        for folder in ("stiction", "no_stiction")
    )
    assert sum(report.verdict == "valve" for report in sticky) >= 7
    assert not any(report.verdict == "valve" for report in others)
    assert sum(report.verdict != "unknown" for report in sticky + others) >= 25
    assert sum(report.controller is not None for report in sticky + others) >= 15


def test_the_verdict_does_not_depend_on_units_or_on_the_action():
    record = operated("valve")
    plain = performance_of(record)
    flipped = {
        **record,
        "u": 1e4 - 100 * record["u"],
        "y": record["y"] / 50,
        "sp": record["sp"] / 50,
    }
    other = performance_of(flipped)
    assert other.verdict == "valve"
    assert other.valve.stiction.value == pytest.approx(100 * plain.valve.stiction.value, rel=0.05)
    assert (plain.controller.action, other.controller.action) == ("reverse", "direct")


def test_a_mended_valve_is_good_before_its_cycle_has_left_the_history():
    before, after = operated("valve"), operated("good")
    after["t"] += len(before["t"])
    assert performance_of({k: np.append(before[k], after[k]) for k in before}).verdict == "good"


def test_a_cycle_that_began_lately_is_found():
    n = 6000
    upset = noise(np.random.default_rng(0), n) + 0.3 * np.sin(np.arange(n) / 8) * (
        np.arange(n) > 4000
    )
    report = performance_of(Rig().record(np.zeros(n), upset))
    assert report.oscillation.period == pytest.approx(16 * np.pi, rel=0.02)


def test_a_cycle_too_slow_for_the_full_rate_history_is_found_in_the_means():
    n, rig = 100_000, Rig(lags=(1000.0,), delay=300, ti=1000.0, stiction=2.0, jump=1.2)
    upset = 0.6 + noise(np.random.default_rng(0), n, memory=5000)
    report = performance_of(rig.record(np.zeros(n), upset))
    assert report.verdict == "valve"
    assert report.valve.stiction.low < 2 < report.valve.stiction.high


def test_a_sensor_that_freezes_now_and_then_is_not_taken_for_a_valve():
    record = operated("good")
    for start in range(300, 2700, 500):
        record["y"][start : start + 150] = record["y"][start]
    assert performance_of(record).verdict == "sensor"


@pytest.mark.parametrize("seed", range(3))
def test_time_at_a_limit_is_no_test_of_the_plant(seed):
    loop = Loop()
    loop.update(**operated("saturated", seed))
    assert not loop.process().usable
    assert loop.process().reasons[0].code == "feedback_only"


def test_a_setpoint_stepped_up_and_down_is_no_oscillation():
    record = Rig().record(steps(4000, 39), noise(np.random.default_rng(0), 4000))
    assert performance_of(record).verdict == "good"


def test_a_step_test_is_a_test_and_calls_for_nothing():
    report = performance_of(open_loop())
    assert (report.verdict, report.controller) == ("manual", None)
    assert (report.reasons[0].code, report.priority) == ("under_test", 0)
    assert "seems" in report.reasons[0].message


def test_a_valve_that_is_wide_open_throughout_is_saturated():
    y = 40 + noise(np.random.default_rng(0), 500)
    assert performance_of({"u": np.full(500, 100.0), "y": y, "sp": 45.0}).verdict == "saturated"


def test_a_coarse_measurement_is_not_taken_for_a_sticky_valve():
    u, y, x = [0.0], [0.0], 0.0
    for _ in range(3000):
        x += (2 * u[-min(4, len(u))] - x) / 20
        y.append(float(round(x)))
        u.append(u[-1] + 0.4 * (y[-2] - y[-1] + (0.4 - y[-1]) / 20))
    report = performance_of({"u": u, "y": y, "sp": 0.4})
    assert report.verdict != "valve"
    assert report.valve is None


def test_without_a_setpoint_or_a_controller_the_reason_asks_for_one():
    rng = np.random.default_rng(0)
    report = performance_of({"u": noise(rng, 1000), "y": noise(rng, 1000)})
    assert (report.verdict, report.reasons[0].code) == ("unknown", "no_setpoint")


@pytest.mark.parametrize("hold", [40, 60])
def test_steps_of_the_setpoint_to_any_levels_are_no_cycle(hold):
    rng = np.random.default_rng(0)
    for levels in (np.r_[0:10, 10:-10:-1, -10:1], rng.uniform(-5, 5, 40)):
        sp = np.repeat(levels, hold).astype(float)
        assert performance_of(Rig().record(sp, noise(rng, len(sp)))).verdict == "good"


@pytest.mark.parametrize(
    "actuator",
    [lambda k, u: round(u / 30) * 30, lambda k, u: 100 * np.clip(u / 5 - k % 20, 0, 1)],
    ids=["stages", "pulses"],
)
def test_the_cycle_of_a_switched_actuator_is_not_blamed_on_others(actuator):
    rng, u, y, moved = np.random.default_rng(0), [45.0], [0.0], [45.0] * 10
    x = 0.0
    for k in range(6000):
        x += (0.1 * (moved[-10] - 45) - x) / 150
        y.append(x + rng.normal(0, 0.005))
        u.append(u[-1] + 30 * (y[-2] - y[-1] - y[-1] / 150))
        moved.append(actuator(k, u[-1]))
    report = performance_of({"u": u, "y": y, "sp": 0.0})
    assert report.verdict == "oscillating"
    assert "stages" in report.reasons[0].message


def test_a_rest_on_a_stop_is_not_taken_for_a_valve():
    rng, sp = np.random.default_rng(0), np.repeat([0.0, 60, 75, 55, 70, 50, 0], 300)
    u, y, x = [0.0], [0.0], 0.0
    for wanted, before in zip(sp[1:], sp, strict=False):
        x = max(0.0, x + (4 * (u[-min(3, len(u))] - 35) - x) / 30)
        y.append(x + rng.normal(0, 0.3))
        error = wanted - y[-1]
        u.append(max(u[-1] + 0.3 * (error - before + y[-2] + error / 30), 0.0))
    assert performance_of({"u": u, "y": y, "sp": sp}).verdict == "good"


def test_a_regression_gets_no_verdict_on_control():
    swing, loop = np.sin(np.arange(3000) / 50), Loop({"model": {"kind": "regression"}})
    loop.update(u=swing, y=2 * swing + noise(np.random.default_rng(0), 3000))
    report = loop.performance()
    assert (report.verdict, report.priority) == ("unknown", 0)
    assert [reason.code for reason in report.reasons] == ["no_controller"]
