"""One cause gives one alert, which clears only once the loop has been seen sound."""

from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from loopid import InputError, Loop, LoopSpec
from loopid.alerts.following import followed
from tests.support.lives import MIDNIGHT, SCAN, Life
from tests.support.plants import open_loop

STATIC = {"model": {"kind": "regression"}, "estimator": {"forgetting": 0.98}}


def lived(life, *looks):
    """With a look at its alerts after each of these scans, and at the end."""
    loop, record = Loop(), life.record()
    for start, stop in pairwise((0, *looks, life.length)):
        loop.update(**{name: column[start:stop] for name, column in record.items()})
        loop.alerts()
    return loop


def scan_of(t):
    return (t - MIDNIGHT) / SCAN


def feed(loop, gain, count=300, noise=0.1):
    rng = np.random.default_rng(loop.model().samples)
    u = rng.normal(size=count)
    loop.update(u=u, y=gain * u + noise * rng.normal(size=count))
    return loop.alerts()


def test_a_sticky_valve_is_one_alert_although_its_verdict_lapses_and_relapses():
    life = Life(68_000, sticky=[(slice(22_783, 40_063), 1.9), (slice(57_000, None), 3.0)])
    loop = lived(life, 23_760, 28_080, 48_000, 56_160)
    first, second = loop.alerts()
    assert first.code == second.code == "valve_stiction"
    assert [*map(scan_of, (first.opened, first.cleared, second.opened))] == [23_759, 47_999, 67_999]
    assert loop.alerts(open=True) == loop.alerts(after=first.id) == [second]
    assert Loop.from_state(loop.export_state()).alerts() == [first, second]


def test_weak_evidence_of_a_valve_must_last():
    loop, record = Loop(), Life(4000, sticky=[(slice(None), 3.0)]).record()
    loop.update(**record)
    timeline, known = loop._timeline(), loop._with_performance()

    def opens(explained, since):
        valve = known.faults.valve.model_copy(update={"explained": explained})
        faults = known.faults.model_copy(update={"valve": valve})
        fields = {"alerts": [], "faults": faults, "valve_unseen": record["t"][-since]}
        return bool(followed(timeline, known.model_copy(update=fields)).alerts)

    assert [opens(0.06, 200), opens(0.06, 600), opens(0.5, 200)] == [False, True, True]


@pytest.mark.parametrize("spell", ["shutdown", "manual"])
def test_a_time_in_which_the_valve_cannot_be_seen_is_no_repair(spell):
    life = Life(24_000, sticky=[(slice(None), 3.0)])
    if spell == "shutdown":
        life.shut_down(4000, 23_900)
    else:
        life.by_hand.append((slice(4000, None), None))
    loop = lived(life, 4000)
    assert loop.performance().verdict != "valve"
    assert [(alert.code, alert.cleared) for alert in loop.alerts()] == [("valve_stiction", None)]


def test_a_quiet_spell_is_no_repair():
    loop, rng = lived(Life(4000, sticky=[(slice(None), 3.0)])), np.random.default_rng(0)
    for _ in range(2):  # The valve rests where the error is nil, and u wanders within its band.
        error = 0.01 * rng.normal(size=17_000)
        loop.update(u=50 + 1.2 * (error + error.cumsum() / 20), y=150 - error, sp=150.0, auto=True)
        assert loop.performance().verdict == "good"
    assert [(alert.code, alert.cleared) for alert in loop.alerts()] == [("valve_stiction", None)]


def test_a_frozen_sensor_that_winds_the_valve_to_its_stop_is_one_alert():
    life = Life(12_000, frozen=[(slice(2000, 3500), 1)], setpoints=[(slice(2100, None), 153)])
    [alert] = lived(life, 3000, 4500).alerts()
    assert alert.code == "frozen_sensor"
    assert scan_of(alert.cleared) > 3500


def test_a_test_and_a_shutdown_raise_nothing_but_a_day_in_manual_does():
    life = Life(12_000, by_hand=[(slice(7000, None), None)]).tested(500).shut_down(2000, 4000)
    [alert] = lived(life, 1500, 3500, 6000, 9000).alerts()
    assert alert.code == "in_manual"
    assert scan_of(alert.opened) >= 7000 + 8 * 360


def test_a_plant_that_leaves_its_baseline_is_an_alert_until_the_new_one_is_pinned():
    loop = Loop()
    loop.update(**open_loop(0, 1200))
    loop.pin_baseline()
    loop.update(**open_loop(1, 600))
    assert loop.alerts() == []
    loop.update(**open_loop(2, 1500, num=(3,)))
    [alert] = loop.alerts(open=True)
    assert alert.code == "left_baseline"
    assert "gain is up" in alert.message
    loop.pin_baseline()
    assert [one.id for one in loop.alerts(open=False)] == [alert.id]


def test_an_estimate_that_hovers_at_its_limit_does_not_chatter():
    loop = Loop(STATIC | {"limits": {"dc_gain": [1.5, None], "u": [1.5, 9]}})
    assert not any(feed(loop, gain) for gain in (2.0, 1.5, 1.5, 1.5))
    for gain in (1.0, 1.5, 1.4, 1.5, 1.4):
        [alert] = feed(loop, gain)
        assert (alert.code, alert.cleared) == ("outside_limits", None)
    assert loop.model().dc_gain == pytest.approx(1.4, abs=0.05)
    assert feed(loop, 2.0)[0].cleared
    assert [(one.id, one.cleared) for one in feed(loop, 1.0)][1:] == [(2, None)]


def test_only_the_latest_alerts_are_kept():
    loop = Loop(STATIC | {"limits": {"dc_gain": [1.5, None]}})
    for gain in [1.0, 2.0] * 34:
        alerts = feed(loop, gain, 900)
    assert [alert.id for alert in alerts] == list(range(3, 35))


@pytest.mark.parametrize("change", [{"gain": 2.5}, {"gain": 2.0, "noise": 0.5}])
def test_a_frozen_model_that_is_left_is_an_alert_until_it_is_resumed(change):
    loop = Loop(STATIC)
    feed(loop, 2.0)
    loop.freeze()
    assert feed(loop, 2.0) == []
    assert [alert.code for alert in feed(loop, **change)] == ["left_frozen_model"]
    loop.resume()
    assert loop.alerts(open=True) == []


def test_a_shelved_alert_comes_back_and_keeps_its_note():
    loop = Loop(STATIC | {"limits": {"dc_gain": [1.5, None]}})
    [alert] = feed(loop, 1.0)
    assert loop.acknowledge(alert.id, note="<b>due</b>", until=700).acknowledged == 299
    assert feed(loop, 1.0)[0].until == 700
    assert feed(loop, 1.0) == [alert.model_copy(update={"note": "<b>due</b>"})]
    for field, wrong in {"id": 2, "until": 60, "note": "x" * 1001}.items():
        with pytest.raises(InputError, match=field):
            loop.acknowledge(**{"id": 1, field: wrong})


@pytest.mark.parametrize(
    "spec",
    [
        {"limits": {"gain": [0, 1]}},
        {"limits": {"dc_gain": [2, 1]}},
        {"limits": {"dc_gain[steam]": [1, 2]}},
        {"limits": {"b2": [0, 1]}, "model": {"na": 1, "nb": 1, "nk": 1}},
    ],
)
def test_limits_that_could_never_apply_are_refused(spec):
    with pytest.raises(ValidationError, match="limits"):
        LoopSpec(**spec)
