"""Fits that are kept under a name, in the library."""

import copy
import json

import numpy as np
import pytest

from loopid import InputError, Loop, NoModelError, StateError
from loopid.engine import codec, saved_fits
from tests.support.plants import closed_loop, loop_of, open_loop

MARCH = {"fit": "March"}
CHOICE = {"kind": "fopdt", "start": 100, "end": 1400, "exclude": [(600, 700)]}


@pytest.fixture(scope="module")
def original():
    loop = loop_of(open_loop(n=1500))
    loop.save_fit("March", selection=CHOICE, tuning={"rule": "lambda"}, note="<b>Ann</b>\nsaid so")
    return loop


@pytest.fixture
def loop(original):
    return copy.deepcopy(original)


def test_a_fit_serves_as_its_choice_did_after_the_history_has_moved_on(loop):
    process, step = loop.process(**CHOICE), loop.empirical_response(selection=CHOICE)
    settings, record = loop.tune({"rule": "lambda"}, selection=CHOICE), open_loop(n=1500)
    loop.update(**open_loop(seed=1, n=40_000, num=(5,)))
    loop = Loop.from_state(loop.export_state())
    assert not ((loop.history().t > 100) & (loop.history().t < 1400)).any()

    saved = loop.saved_fit("March")
    assert (saved.process, saved.settings, saved.note) == (process, settings, "<b>Ann</b>\nsaid so")
    assert loop.process(fit="March") == process
    assert loop.tune(selection=MARCH).proposed == settings.proposed
    assert loop.tune({"rule": "simc"}, selection=MARCH).proposed.kc > settings.proposed.kc
    assert str(process.den) in loop.export(selection=MARCH)
    assert loop.empirical_response(selection=MARCH).y.value == pytest.approx(step.y.value, abs=1e-3)
    chart, times = loop.simulation(selection=MARCH), [*range(100, 600), *range(701, 1401)]
    assert [t for t, y in zip(chart.t, chart.y, strict=True) if y is not None] == times
    assert [y for y in chart.y if y is not None] == pytest.approx(record["y"][times], abs=1e-4)
    low, high = (loop.predict([u] * 300, selection=MARCH) for u in (50, 51))
    assert high.t[0] == 41_500
    assert high.y.value[-1] - low.y.value[-1] == pytest.approx(2, rel=0.02)

    assert loop.pin_baseline(fit="March") == process
    loop.delete_fit("March")
    assert loop.saved_fits() == []
    assert loop.process().baseline.gain_change == pytest.approx(1.5, abs=0.05)


def test_settings_are_replayed_on_the_saved_samples_and_old_present_ones_are_not_reused():
    loop, typed = loop_of(closed_loop()), {"present_p": 0.2, "present_i": 30}
    saved = loop.save_fit("March", tuning=typed).settings
    again = loop.tune(typed, selection=MARCH)
    assert again.replay.error_change == pytest.approx(saved.replay.error_change, abs=1e-4)
    assert loop.tune(selection=MARCH).present_identified


def test_a_long_fit_keeps_means_of_its_samples_within_the_limit():
    loop = Loop(keep_all=True)
    loop.update(**open_loop(n=50_000, den=(400, 1), dead_time=100, hold=800))
    saved = loop.save_fit("March")
    assert (saved.sample_time, saved.samples) == (2, pytest.approx(25_000, rel=0.05))
    chart = Loop.from_state(loop.export_state()).simulation(selection=MARCH)
    assert np.nanstd(np.array(chart.y, float) - np.array(chart.simulated, float)) < 0.05


def test_a_name_is_replaced_only_on_request_and_the_count_is_bounded(loop):
    before = loop.saved_fit("March")
    assert loop.save_fit("March", selection=MARCH, note=before.note) == before
    with pytest.raises(InputError, match="is taken"):
        loop.save_fit("March", selection=MARCH, note="other")
    for number in range(11):
        loop.save_fit(f"copy {number}", selection=MARCH)
    with pytest.raises(InputError, match="12 fits"):
        loop.save_fit("more", selection=MARCH)
    noted = loop.save_fit("March", selection=MARCH, note="other", replace=True)
    assert noted == before.model_copy(update={"note": "other"})
    assert len(loop.saved_fits()) == 12


@pytest.mark.parametrize(
    ("name", "more", "field"),
    [
        ("", {}, "fit"),
        (None, {}, "fit"),
        ("a/b", {}, "fit"),
        ("a" * 101, {}, "fit"),
        ("a", {"note": "n" * 2001}, "note"),
        ("a", {"note": "\x1b[2J"}, "note"),
        ("a", {"note": "\ud800"}, "note"),
        ("a", {"tuning": {"rule": "zn"}}, "tuning.rule"),
        ("a", {"tuning": {"gain_as": "band"}}, "tuning"),
        ("a", {"selection": {"fit": "April"}}, "fit"),
        ("a", {"selection": {"fit": "March", "start": 0}}, "fit"),
    ],
)
def test_a_mistake_is_named_and_saves_nothing(loop, name, more, field):
    with pytest.raises(InputError) as caught:
        loop.save_fit(name, **more)
    assert (caught.value.field, len(loop.saved_fits())) == (field, 1)


def test_a_model_that_is_not_usable_is_saved_without_settings_and_no_model_is_not():
    with pytest.raises(NoModelError):
        Loop().save_fit("a")
    loop = loop_of(open_loop(n=200, noise=30))
    saved = loop.save_fit("a")
    assert (saved.process.usable, saved.settings) == (False, None)
    with pytest.raises(NoModelError, match="forced"):
        loop.save_fit("b", tuning={"rule": "lambda"})


def edited(change):
    def damage(parts):
        record = json.loads(parts["fit0"])
        change(record)
        return {"fit0": json.dumps(record).encode()}

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        lambda parts: {"fit0": b"{"},
        lambda parts: {"fit0": parts["fit0"] + b" " * saved_fits.MOST_RECORD_BYTES},
        lambda parts: {"fit0-samples": parts["fit0-samples"][:-1]},
        lambda parts: {"fit0-samples": parts["fit0-samples"][:-25] + bytes(25)},
        lambda parts: {"fit0-samples": parts["fit0-samples"][:-4] + np.float32("inf").tobytes()},
        lambda parts: {"fit1": parts["fit0"], "fit1-samples": parts["fit0-samples"]},
        edited(lambda fit: fit.update(sample_time=0)),
        edited(lambda fit: fit.update(note="\x1b[2J")),
        edited(lambda fit: fit["process"].update(time_constants=[-1])),
        edited(lambda fit: fit["process"].update(kind=None)),
    ],
)
def test_an_import_with_a_fit_that_no_loop_could_save_is_refused(original, damage):
    spec, row, parts = codec.decode(original.export_state())
    with pytest.raises(StateError, match="fit"):
        Loop.from_state(codec.encode(spec, row, parts | damage(parts)))
