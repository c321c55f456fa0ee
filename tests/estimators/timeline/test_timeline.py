"""The episodes and the days of scripted lives, against their scripts."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopid import Loop
from tests.support.lives import DAY, GAIN, HOUR, MIDNIGHT, SCAN, Life
from tests.support.loops import Rig, noise, steps
from tests.support.plants import open_loop, part

FIXED = {"model": {"na": 1, "nb": 1, "nk": 5}}


def lived(record, without=()):
    loop = Loop(FIXED)
    loop.update(**{name: values for name, values in record.items() if name not in without})
    return loop


def episodes(loop):
    """With their times in scans."""
    found = loop._timeline().report([], None, None).episodes
    return [(one.kind, (one.start - MIDNIGHT) / SCAN, (one.end - MIDNIGHT) / SCAN) for one in found]


def kind_at(found, scan):
    [kind] = [kind for kind, start, end in found if start <= scan < end]
    return kind


@cache
def eventful(length):
    life = Life(length).tested(1000).shut_down(3000, 5000)
    life.by_hand.append((slice(6500, 7500), None))
    life.frozen.append((slice(8500, 8800), 1))
    life.loads.append((slice(10_000, 10_600), -55.0))
    record = life.record()
    return {name: np.delete(values, slice(12_000, 12_500)) for name, values in record.items()}


SCRIPT = {
    500: "regulating",
    1250: "test",
    2500: "regulating",
    4000: "down",
    7000: "manual",
    8700: "sensor",
    10_400: "limited",
    12_200: "gap",
    13_000: "regulating",
}


@pytest.mark.parametrize("without", [(), ("auto",)])
@pytest.mark.parametrize("length", [14_000, 5 * DAY])
def test_each_episode_has_its_kind_also_once_its_samples_are_let_go(length, without):
    found = episodes(lived(eventful(length), without))
    assert {scan: kind_at(found, scan) for scan in SCRIPT} == SCRIPT
    assert [end for _, _, end in found[:-1]] == [start for _, start, _ in found[1:]]
    assert (found[0][1], found[-1][2]) == (0, length)
    assert [span for kind, *span in found if kind == "down"] == [pytest.approx([3000, 5000], abs=2)]
    assert len(found) < 20


def test_a_span_of_time_picks_its_episodes_whole():
    found = lived(eventful(14_000)).timeline(start=MIDNIGHT + 35_000, end=MIDNIGHT + 36_000)
    assert [(one.kind, one.start) for one in found.episodes] == [("down", MIDNIGHT + 30_000)]
    assert found.habits.u_high == 100


@pytest.mark.parametrize("without", [(), ("auto",)])
def test_a_shutdown_does_not_become_the_model(without):
    found = lived(Life(9000).tested(1000).shut_down(4000, 7000).record(), without).process()
    assert found.usable
    assert found.gain.value == pytest.approx(GAIN, rel=0.15)
    assert "shutdown" in [reason.code for reason in found.reasons]


def test_a_trip_in_automatic_is_no_saturated_valve():
    life = Life(8000).tested(500)
    life.cold.append((slice(4000, None), 1))
    loop = lived(life.record())
    report = loop.performance()
    assert (report.verdict, report.reasons[0].code, report.priority) == ("unknown", "shutdown", 0)
    assert loop.process().gain.value == pytest.approx(GAIN, rel=0.15)


def test_a_unit_that_is_said_not_to_run_is_down_and_teaches_no_model():
    record = Life(6000).tested(500).record()
    running = ~np.isin(np.arange(6000) // 1000, (3, 4))
    record["y"][~running] += 3 * np.sin(np.arange(2000) / 50)
    loop = lived(part({**record, "running": running}, 0, 3000))
    theta = loop.theta
    loop.update(**part({**record, "running": running}, 3000, 5000))
    assert loop.theta == pytest.approx(theta, rel=0.02)
    loop.update(**part({**record, "running": running}, 5000, 6000))
    assert ("down", 3000, 5000) in episodes(loop)
    assert loop.process(start=MIDNIGHT).gain.value == pytest.approx(GAIN, rel=0.15)
    assert np.isfinite(np.array(loop.signals(points=6000).y, float)).all()


@pytest.mark.parametrize("without", [(), ("auto",)])
def test_every_sample_of_a_long_backfill_is_counted_into_its_day(without):
    life = Life(5 * DAY)
    life.by_hand += [(slice(d * DAY + 2 * HOUR, d * DAY + 17 * HOUR), None) for d in range(2, 5)]
    record = life.record()
    report = lived(record, without).performance()
    assert [day.hours for day in report.days] == [24] * 5
    assert [day.manual_share for day in report.days] == pytest.approx(
        [0, 0, *[15 / 24] * 3], abs=0.002
    )
    assert report.days[0].rms_error == pytest.approx(
        np.sqrt(np.mean((150 - record["y"][:DAY]) ** 2))
    )
    assert (report.verdict, report.reasons[0].code) == ("manual", "in_manual")


def test_a_test_outlives_upsets_that_are_larger_than_it():
    life = Life(12 * DAY).tested(1000)
    life.loads += [(slice(k, k + 300), 30.0) for k in range(3000, 12 * DAY, 600)]
    found = lived(life.record()).process(start=MIDNIGHT + 10_000, end=MIDNIGHT + 15_000)
    assert found.usable
    assert found.gain.value == pytest.approx(GAIN, rel=0.15)


def held(signal, scans):
    return signal[np.arange(len(signal)) // scans * scans]


@pytest.mark.parametrize(
    ("rig", "logged", "habit"),
    [
        (Rig(), lambda u: u.round(0), {"resolution": 1}),
        (Rig(), lambda u: held(u, 6), {"scan": 6}),
        (Rig(reads_every=10), lambda u: u, {"sensor_interval": 10}),
        (Rig(gap=0.5), lambda u: u, {}),
    ],
)
def test_an_output_that_holds_by_habit_is_not_in_manual(rig, logged, habit):
    n = 6000
    record = rig.record(
        np.zeros(n), noise(np.random.default_rng(0), n, 0.02), 4 * np.sin(np.arange(n) / 200)
    )
    loop = lived({**record, "u": logged(record["u"])})
    assert loop.performance().manual_share < 0.02
    assert loop.timeline().habits.model_dump(exclude_none=True) == pytest.approx(habit, rel=0.01)


def test_steps_by_hand_beside_a_logged_setpoint_are_a_test():
    record = open_loop()
    report = lived({**record, "sp": np.mean(record["y"])}).performance()
    assert (report.verdict, report.reasons[0].code) == ("manual", "under_test")


def test_a_few_rows_beyond_a_limit_do_not_hide_it():
    record = Rig(limits=(-1, 1)).record(
        steps(3000, 3, 6.0) - 3, noise(np.random.default_rng(0), 3000)
    )
    record["u"][:2] = -1000, 1200
    assert lived(record).performance().verdict == "saturated"


def test_a_retuning_is_marked():
    record = Rig(retuned={2000: (0.8, 20.0)}).record(
        np.zeros(4000), noise(np.random.default_rng(0), 4000)
    )
    [mark] = lived(record).timeline().marks
    assert (mark.code, mark.t) == ("retuned", pytest.approx(record["t"][2000], abs=3))


UPSETS = {
    "none": lambda life, k: life,
    "test": lambda life, k: life.tested(k),
    "shutdown": lambda life, k: life.shut_down(k, k + 1500),
    "manual": lambda life, k: life.by_hand.append((slice(k, None), None)),
    "frozen": lambda life, k: life.frozen.append((slice(k, None), 1)),
    "sticky": lambda life, k: life.sticky.append((slice(k, None), 1.5)),
    "overload": lambda life, k: life.loads.append((slice(k, None), -55.0)),
}
FAULTS = {"valve_stiction", "frozen_sensor", "oscillation"}
COUNTED = {"day", "hours", "manual_share", "saturated_share", "rms_error", "travel_per_hour"}


@settings(max_examples=10)
@given(
    st.sampled_from([5000, 20_000]),
    st.lists(st.tuples(st.sampled_from(list(UPSETS)), st.floats(0.1, 0.7)), min_size=2, max_size=2),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from(["health", "performance"])), max_size=3),
    st.booleans(),
)
def test_the_account_does_not_depend_on_batches_or_questions(length, upsets, asked, has_mode):
    life = Life(length)
    for name, share in upsets:
        UPSETS[name](life, int(share * length))
    record = {name: values for name, values in life.record().items() if has_mode or name != "auto"}
    whole, piecemeal, sent = lived(record), Loop(FIXED), 0
    for share, report in [*sorted(asked), (1, "performance")]:
        piecemeal.update(**part(record, sent, sent := int(share * length)))
        getattr(piecemeal, report)()
        piecemeal = Loop.from_state(piecemeal.export_state())

    def account(loop):
        timeline, report = loop.timeline(), loop.performance()
        days = [day.model_dump(include=COUNTED) for day in report.days]
        return timeline.episodes, timeline.habits, days, report.verdict, report.manual_share

    assert account(piecemeal) == account(whole)
    reports = piecemeal.performance(), piecemeal.health(), piecemeal.process()
    named = [{reason.code for reason in report.reasons} & FAULTS for report in reports]
    assert named[0] == named[1] == named[2]
    if reports[0].verdict == "manual":
        assert {"manual", "test"} & {one.kind for one in piecemeal.timeline().episodes}
