import numpy as np
import pytest

from loopid import Loop
from tests.support.loops import START, Rig, noise, performance_of, steps
from tests.support.plants import drift, respond


def recorded(rig, sp=None, n=3000, **options):
    return rig.record(
        np.zeros(n) if sp is None else sp, noise(np.random.default_rng(0), n), **options
    )


def holds(interval, truth, width):
    return interval.low <= truth <= interval.high and interval.high - interval.low < width * abs(
        truth
    )


def test_pi_settings_are_in_seconds_and_signed():
    found = performance_of(recorded(Rig(gain=-2, kc=-0.4), scan=5.0)).controller
    assert holds(found.kc, -0.4, 0.01)
    assert holds(found.ti, 100, 0.01)
    assert (found.td.value, found.action, found.setpoint_weight) == (0, "direct", None)


def test_a_filtered_derivative_and_a_setpoint_weight():
    found = performance_of(recorded(Rig(td=4.0, weight=0.0), steps(3000, 5))).controller
    assert holds(found.kc, 0.4, 0.15)
    assert holds(found.ti, 20, 0.15)
    assert holds(found.td, 4, 0.15)
    assert found.setpoint_weight.value == pytest.approx(0, abs=0.02)


def test_a_log_of_one_scan_in_six():
    found = performance_of(recorded(Rig(), n=30_000, every=6)).controller
    assert found.kc.value == pytest.approx(0.4, rel=0.06)
    assert found.ti.value == pytest.approx(20, rel=0.08)
    assert holds(found.ti, 20, 0.6)


def test_an_output_that_is_logged_a_sample_late():
    record = recorded(Rig())
    found = performance_of({**record, "u": np.roll(record["u"], 1)}).controller
    assert found.kc.value == pytest.approx(0.4, rel=0.08)
    assert found.td.value == 0


def test_a_proportional_controller_has_no_reset_time_and_leaves_an_offset():
    report = performance_of(recorded(Rig(ti=np.inf), load=3.0))
    assert report.controller.ti is None
    assert (report.verdict, report.reasons[0].code) == ("sluggish", "offset")


def test_gaps_manual_and_an_operators_bumps_are_left_out():
    record = recorded(Rig(), manual=np.arange(3000) // 400 == 2)
    record["u"][1000:] += 3
    record["y"][::37] = np.nan
    record["u"][2000:2200] = np.nan
    assert holds(performance_of(record).controller.kc, 0.4, 0.01)


@pytest.mark.parametrize("sp", [None, 0.0])
def test_a_plant_in_open_loop_is_not_taken_for_a_controller(sp):
    rng = np.random.default_rng(0)
    u = drift(rng, 3000, 50)
    y = respond([2], [10, 1], 3, u) + 0.05 * rng.normal(size=3000)
    assert performance_of({"u": u, "y": y, "sp": sp}).controller is None


@pytest.mark.parametrize("batch", [700, 6000])
def test_each_retuning_is_logged_once_and_only_for_those_who_ask(batch):
    record = recorded(Rig(retuned={2000: (0.8, 20.0), 4500: (0.8, 50.0)}), n=6000)
    loop = Loop()
    for start in range(0, 6000, batch):
        loop.update(**{name: values[start : start + batch] for name, values in record.items()})
        found = loop.performance().controller
    events = [event for event in loop.events(retunings=True) if event.code == "retuned"]
    assert [event.t - START for event in events] == pytest.approx([2000, 4500], abs=3)
    assert "from Kc 0.4, Ti 20 s to Kc 0.8, Ti 20 s" in events[0].message
    assert (found.since, round(found.ti.value)) == (events[1].t, 50)
    assert all(event.code != "retuned" for event in loop.events())


def test_a_retuning_among_samples_that_were_let_go_is_still_logged():
    record, loop = recorded(Rig(retuned={4000: (0.2, 20.0)}), n=40_000), Loop()
    for part in (slice(3000), slice(3000, None)):
        loop.update(**{name: values[part] for name, values in record.items()})
        events = loop.events(retunings=True)
    assert [event.code for event in events].count("retuned") == 1


def controlled(gain, lag):
    """A PI controller whose gain may depend on y, and which sees y through a filter."""
    rng, sp = np.random.default_rng(0), np.repeat([0.0, 5, -5, 10, -10, 0], 250)
    u, y = np.zeros((2, len(sp)))
    x = integral = seen = 0.0
    for k in range(len(sp)):
        y[k] = x + rng.normal(0, 0.2)
        seen += (y[k] - seen) / (lag + 1)
        integral += gain(seen) * (sp[k] - seen) / 20
        u[k] = integral + gain(seen) * (sp[k] - seen)
        x += (1.5 * u[k - 3] - x) / 20
    return performance_of({"u": u, "y": y, "sp": sp}).controller


@pytest.mark.parametrize("lag", [2, 6, 12])
def test_a_filter_on_the_measurement_does_not_bias_the_settings(lag):
    found = controlled(lambda _: 0.5, lag)
    assert holds(found.kc, 0.5, 0.2)
    assert holds(found.ti, 20, 0.2)


def test_a_scheduled_gain_gets_no_settings():
    assert controlled(lambda y: 0.8 + 0.04 * y, 0) is None
