"""A patch keeps what still applies, and a rewind leaves no trace of the samples it takes back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopid import InputError, Loop
from tests.estimators.test_contract import ESTIMATORS, MODELS, NO_WINDOW, awkward, feed
from tests.support.plants import changing, closed_loop, days_of, loop_of, open_loop, part
from tests.support.reference import arx_record

FIXED = {"model": {"na": 1, "nb": 2, "nk": 8}}
LAB = {"sample_time": 1.0, "model": {"kind": "fir", "nb": 2}, "late_outputs": 100.0}


def timed(record, step=1.0, start=0.0):
    return {"t": start + step * np.arange(len(record["y"])), **record}


def spoilt(record, start, signal="y", factor=1.8):
    """With a wrong scale about the signal's mean, from one sample on."""
    values, mean = record[signal].copy(), record[signal].mean()
    values[start:] = mean + factor * (values[start:] - mean)
    return {**record, signal: values}


def reopened(loop):
    """An import checks every rule that a state must keep."""
    return Loop.from_state(loop.export_state())


def assert_close(loop, other, deviations=0.05):
    ours, theirs = loop.model(), other.model()
    assert (ours.names, ours.samples, ours.as_of) == (theirs.names, theirs.samples, theirs.as_of)
    assert (np.abs(loop.theta - other.theta) <= deviations * np.array(theirs.std)).all()
    assert_allclose(ours.std, theirs.std, rtol=deviations)


@pytest.mark.parametrize("model", MODELS)
def test_every_kind_is_rewound_and_patched_to(model):
    u, y = arx_record(n=700)
    record, spec = timed({"u": u, "y": y}), {"model": MODELS[model], "screen_outliers": False}
    sound, loop = loop_of(record, spec), loop_of(spoilt(record, 400), spec)
    loop.rewind(399)
    loop = reopened(loop)
    assert loop.update(**record).duplicates == 400
    assert_close(loop, sound)

    loop = loop_of(part(record, 0, 400), {"screen_outliers": False})
    assert loop.patch(spec) == sound.spec
    loop = reopened(loop)
    loop.update(**record)
    assert_close(loop, sound)


@pytest.mark.parametrize("model", MODELS)
def test_every_kind_keeps_theta_and_its_covariance_through_every_estimator(model):
    record = awkward()
    first = "learnt" if model in NO_WINDOW else "window"
    loop = Loop({"model": MODELS[model], "estimator": ESTIMATORS[first]})
    feed(loop, record, 0, 280)
    blank = {"forgetting": None, "window": None, "mode": None, "process_noise": None}
    for k, name in enumerate(name for name in ESTIMATORS if name != "window"):
        theta, std = loop.theta, loop.model().std
        loop.patch({"estimator": {**blank, "measurement_noise": None, **ESTIMATORS[name]}})
        assert loop.spec == Loop({"model": MODELS[model], "estimator": ESTIMATORS[name]}).spec
        assert_allclose(loop.theta, theta, rtol=1e-12)
        assert_allclose(loop.model().std, std, rtol=1e-9)
        loop = reopened(loop)
        feed(loop, record, 280 + 70 * k, 350 + 70 * k)
    loop.rewind(record["t"][450])
    assert record["t"][449] <= reopened(loop).model().as_of <= record["t"][450]


def test_a_new_forgetting_is_the_textbooks_from_then_on():
    u, y = arx_record(n=600)
    exact = {"model": {"na": 2, "nb": 2, "nk": 3}, "screen_outliers": False}
    loop = loop_of({"u": u[:500], "y": y[:500]}, {**exact, "estimator": {"forgetting": 1.0}})
    loop.patch({"estimator": {"forgetting": 0.99, "mode": "exponential"}})
    loop.update(u=u[500:], y=y[500:])
    k = np.arange(4, 600)
    phi = np.column_stack([-y[k - 1], -y[k - 2], u[k - 3], u[k - 4], np.ones(len(k))])
    root = 0.99 ** ((599 - np.maximum(k, 499)) / 2)
    assert_allclose(loop.theta, np.linalg.lstsq(phi * root[:, None], y[k] * root)[0], atol=1e-9)


def test_a_patch_merges_and_keeps_samples_days_and_findings():
    loop = loop_of(open_loop(), {**FIXED, "labels": {"units": {"u": "%", "y": "K"}}})
    pinned, days, events = loop.pin_baseline(), loop.performance().days, loop.events()
    before = loop.model()
    spec = loop.patch({"labels": {"units": {"y": None}}, "about": {"area": "Crude"}})
    assert (spec.labels.units, spec.about.area, loop.model()) == ({"u": "%"}, "Crude", before)
    model = loop.patch({"model": {"kind": "oe"}}).model
    assert (model.kind, model.nb, model.nk) == ("oe", 2, 8)
    assert loop.model().dc_gain == pytest.approx(2, rel=0.01)
    assert (loop.baseline(), loop.performance().days, loop.events()) == (pinned, days, events)
    loop.patch({"process": {"kind": "sopdt"}})
    assert loop.process().kind == "sopdt"
    assert not loop.patch({"model": {"kind": "regression"}}).screen_outliers
    assert reopened(loop).process().kind is None


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"inputs": ["u", "feed"]}, "inputs"),
        ({"sample_time": 2.0}, "sample_time"),
        ({"estimator": {"forgetting": 2}}, "estimator.forgetting"),
        ({"model": {"kind": ["oe"]}}, "model"),
        ({"forgetting": 0.9}, "forgetting"),
        ([], "patch"),
    ],
)
def test_a_bad_patch_is_named_and_changes_nothing(changes, field):
    loop = loop_of(timed(open_loop(n=100)))
    before = loop.export_state()
    with pytest.raises(InputError) as refusal:
        loop.patch(changes)
    assert (refusal.value.field, loop.export_state()) == (field, before)


def test_the_grid_and_the_screen_can_be_patched_and_lose_no_sample():
    empty = Loop()
    assert empty.patch({"inputs": ["a", "b"], "sample_time": 5.0}) == reopened(empty).spec
    record = timed(open_loop(n=300), 2.0)
    record["y"][199] += 50  # the screen holds this one back
    loop = loop_of(part(record, 0, 200), FIXED)
    for changes in ({"sample_time": 2.0}, {"sample_time": None}, {"screen_outliers": False}):
        loop.patch(changes)
        loop = reopened(loop)
    loop.update(**record)
    assert_close(loop, loop_of(record, {**FIXED, "screen_outliers": False}))


def test_a_rewind_takes_back_the_wrong_gain_and_its_event():
    record = timed(open_loop(n=5000))
    sound, wrong = loop_of(record), spoilt(record, 2500)
    loop = loop_of(part(wrong, 0, 2000))
    pinned = loop.pin_baseline()
    loop.update(**wrong)
    seen = loop.events()
    assert "plant_changed" in [event.code for event in seen]
    loop.rewind(2499.5)
    after = loop.export_state()
    loop.rewind(2499.5)
    assert loop.export_state() == after
    assert loop.update(**record).accepted == 2500
    ours, theirs = loop.process(), sound.process()
    assert (ours.trusted, ours.changed_at, loop.baseline()) == (True, None, pinned)
    assert ours.gain.value == pytest.approx(theirs.gain.value, rel=1e-4)
    assert_close(loop, sound)
    assert loop.model().dc_gain == pytest.approx(sound.model().dc_gain, rel=1e-4)
    events = loop.events()
    assert [event.code for event in events] == [
        "trusted",
        "baseline_pinned",
        "untrusted",
        "trusted",
    ]
    assert (events[2].source, events[2].id) == ("rewind", seen[-1].id + 1)
    past = loop.parameters()
    assert all(abs(point.gain.value - 2) < 0.05 for point in past.process)
    assert all(abs(point.dc_gain - 2) < 0.2 for point in past.recursive if point.t > 1000)
    assert loop.timeline() == sound.timeline()


def test_a_real_change_stays_and_a_baseline_of_wrong_samples_goes():
    record = timed(changing(n=7000))
    loop = loop_of(part(record, 0, 4000))
    changed_at = loop.process().changed_at
    loop.update(**spoilt(record, 4500))
    assert loop.pin_baseline().changed_at > 4000
    loop.rewind(4499)
    assert (loop.process().changed_at, loop.process().baseline) == (changed_at, None)
    assert [event.t for event in loop.events() if event.code == "plant_changed"] == [changed_at]


def test_a_wrong_scale_of_u_leaves_no_retuning_behind():
    record = timed(closed_loop(n=5000))
    loop = loop_of(spoilt(record, 2500, "u"))
    assert "retuned" in [event.code for event in loop.events(retunings=True)]
    loop.rewind(2499)
    loop.update(**record)
    assert "retuned" not in [event.code for event in loop.events(retunings=True)]
    assert loop.performance().controller.kc.value == pytest.approx(0.4, rel=0.05)


def assert_same_days(loop, other, rel):
    names = "hours", "manual_share", "rms_error", "travel_per_hour", "reversals_per_hour"
    for ours, theirs in zip(loop.performance().days, other.performance().days, strict=True):
        figures = [[getattr(day, name) for name in names] for day in (ours, theirs)]
        assert (ours.day, figures[0]) == (theirs.day, pytest.approx(figures[1], rel=rel))


def test_days_are_cut_although_their_ring_has_turned():
    record = days_of(70)
    loop = loop_of(spoilt(record, 72 * 60 + 30))
    loop.performance()
    loop.rewind(record["t"][72 * 60 + 29])
    loop = reopened(loop)
    loop.update(**record)
    assert_same_days(loop, loop_of(record), 1e-5)


@pytest.mark.parametrize(("keep_all", "to"), [(False, 38_999), (False, 12_000), (True, 12_000)])
def test_a_history_with_holes_keeps_its_old_tests(keep_all, to):
    record = timed(closed_loop(n=40_000, step=np.arange(40_000) < 3000))
    loop, sound = Loop(keep_all=keep_all), Loop(keep_all=keep_all)
    sound.update(**record)
    loop.update(**spoilt(record, to + 1))
    loop.rewind(to)
    assert (reopened(loop).model().as_of, loop.model().samples) == (to, to + 1)
    assert loop.update(**record).duplicates == to + 1
    theirs = sound.process().gain
    assert (loop.process().trusted, reopened(loop).model().samples) == (True, 40_000)
    assert theirs.low < loop.process().gain.value < theirs.high
    assert abs(loop.model().dc_gain - sound.model().dc_gain) < 2 * sound.model().dc_gain_std
    if keep_all or to > 38_000:
        assert_same_days(loop, sound, 1e-4)


def test_no_wrong_sample_stays_however_the_clock_jitters():
    record = timed(open_loop(n=600), 0.1, 1.7e9)
    for jitter in (0, 0.02):
        t = record["t"] + np.random.default_rng(0).uniform(-jitter, jitter, 600)
        for k in (1, 3, 6, 255, 256, 257, 300, 301, 302, 303, 599):
            wrong = {**record, "t": t, "y": record["y"] + 1000 * (np.arange(600) >= k)}
            loop = loop_of(wrong, {**FIXED, "screen_outliers": False})
            if jitter and k == 1:
                continue  # the first sample may be later than this time, for all that history knows
            loop.rewind(t[k] - 1e-4)
            assert k - (jitter > 0) <= reopened(loop).model().samples <= k
            loop.update(**{**record, "t": t})
            assert_allclose(loop.signals().y, record["y"], atol=1e-4)


def test_samples_that_have_yet_to_reach_the_model_are_taken_back_exactly():
    record = timed(open_loop(n=300))
    loop, sound = loop_of(part(record, 0, 200), FIXED), loop_of(record, FIXED)
    loop.update(t=[200, 201], u=[50.0, 50.0], y=[900.0, 900.0])
    loop.rewind(199)
    loop.update(**record)
    assert loop.model() == sound.model()
    young = loop_of(part(record, 0, 4))
    young.rewind(1)
    assert young.update(**record).duplicates == 2
    assert young.model() == loop_of(record).model()


@pytest.mark.parametrize("to", [99, "1970-01-01T00:00", "soon", None, np.nan])
def test_a_time_before_the_history_or_no_time_is_refused(to):
    loop = loop_of(timed(open_loop(n=100), start=100))
    before = loop.export_state()
    with pytest.raises(InputError, match=r"^to: "):
        loop.rewind(to)
    assert loop.export_state() == before


@pytest.mark.parametrize("spec", [{}, FIXED, {"model": {"kind": "armax"}}])
def test_a_frozen_model_stays_and_is_no_longer_said_to_be_left(spec):
    record = timed(open_loop(n=3000))
    loop = loop_of(part(record, 0, 1000), spec)
    loop.freeze()
    loop.update(**spoilt(record, 2000, factor=5))
    theta, p = loop.theta, loop.p
    assert "frozen_model" in [event.source for event in loop.events()]
    loop.rewind(1999)
    loop = reopened(loop)
    loop.update(**record)
    assert_array_equal(loop.theta, theta)
    assert_array_equal(loop.p, p)
    assert loop.model().frozen
    assert "frozen_model" not in [event.source for event in loop.events()]


def test_outputs_that_came_late_outlive_a_patch_and_a_rewind():
    rng = np.random.default_rng(0)
    u, t = rng.normal(size=2000), np.arange(2000.0)
    y = 2 * np.roll(u, 1) + 0.1 * rng.normal(size=2000)

    def send(loop, start, stop, scale=1.0):
        for k in range(start, stop, 50):
            loop.update(t=t[k : k + 50], u=u[k : k + 50], y=[None] * 50)
            late = {"t": t[k : k + 50 : 5], "u": [None] * 10, "y": scale * y[k : k + 50 : 5]}
            assert loop.update(**late).accepted == 10

    loop = Loop(LAB)
    send(loop, 0, 1000)
    theta = loop.theta
    with pytest.raises(InputError, match="came late"):
        loop.patch({"model": {"nb": 3}})
    loop.patch({"late_outputs": 500.0})
    assert_array_equal(reopened(loop).theta, theta)
    assert loop.update(t=995.0, u=None, y=y[995]).duplicates == 1
    send(loop, 1000, 1500)
    send(loop, 1500, 2000, scale=3.0)
    loop.rewind(1499)
    loop = reopened(loop)
    send(loop, 1500, 2000)
    model = loop.model()
    assert abs(model.dc_gain - 2) < 3 * model.dc_gain_std < 0.1
