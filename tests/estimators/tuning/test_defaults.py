"""What a loop's `about` gives to a tuning, and a controller that scans slowly."""

import numpy as np
import pytest
from pydantic import ValidationError

from loopid import LoopSpec, Tuning
from loopid.specs.tuning import completed
from tests.support.plants import closed_loop, loop_of

BLOCK = "rockwell-pide-independent"
ABOUT = {"u_range": (4, 20), "y_range": (50, 300), "block": BLOCK, "scan": 2.0}
SPANS = {"u_span": 16, "y_span": 250}


@pytest.mark.parametrize(
    ("about", "given", "meant"),
    [
        (ABOUT, None, {**SPANS, "block": BLOCK, "scan": 2}),
        (ABOUT, Tuning(speed=2), {**SPANS, "block": BLOCK, "scan": 2, "speed": 2}),
        (ABOUT, {"u_span": 9, "scan": 5}, {"u_span": 9, "y_span": 250, "block": BLOCK, "scan": 5}),
        (ABOUT, Tuning(form="ideal"), {**SPANS, "scan": 2}),
        (ABOUT, {"gain_as": "band"}, {**SPANS, "scan": 2, "gain_as": "band"}),
        (ABOUT, {"input": "u"}, {**SPANS, "block": BLOCK, "scan": 2, "input": "u"}),
        (ABOUT, {"input": "feed"}, {"input": "feed"}),
        ({"u_range": (0, 100)}, None, {}),
        ({"u_range": (0, 100)}, {"y_span": 5}, {"u_span": 100, "y_span": 5}),
        (
            {"u_range": (0, 100)},
            {"block": "siemens-pid-compact"},
            {"u_span": 100, "block": "siemens-pid-compact"},
        ),
    ],
)
def test_about_gives_the_defaults_and_the_caller_wins(about, given, meant):
    assert completed(given, LoopSpec(inputs=["u", "feed"], about=about)) == Tuning(**meant)


def test_a_block_is_never_given_settings_for_spans_that_nobody_stated():
    with pytest.raises(ValidationError, match="needs u_span"):
        completed(None, LoopSpec(about={"block": BLOCK}))


@pytest.fixture(scope="module")
def loop():
    return loop_of(closed_loop(), {"about": {"scan": 30.0}})


def true_peak(plant, settings, scan):
    """Of K/(τs + 1) with a dead time under one scan, held and sampled (Åström and Wittenmark)."""
    gain, [lag], delay = plant.gain.value, plant.time_constants, plant.dead_time.value
    pole, late = np.exp(-scan / lag), np.exp(-(scan - delay) / lag)
    back = np.exp(-1j * np.linspace(1e-4, np.pi, 5000))
    held = gain * back * (1 - late + (late - pole) * back) / (1 - pole * back)
    return np.abs(1 / (1 + held * settings.kc * (1 + scan / settings.ti / (1 - back)))).max()


def test_settings_and_margins_hold_for_a_slow_scan(loop):
    plant, slow, quick = loop.process(), loop.tune().proposed, loop.tune({"scan": 1}).proposed
    assert slow.peak_sensitivity == pytest.approx(true_peak(plant, slow, 30), rel=0.01)
    assert slow.peak_sensitivity < 1.75 < 3 < true_peak(plant, quick, 30)
    assert loop.tune({"scan": 0.1}).proposed == quick


def test_the_replay_runs_the_controller_at_its_scan(loop):
    typed = {"present_p": 0.1, "present_i": 40}
    quick, slow = (loop.tune({**typed, "scan": scan}).replay.present for scan in (1, 10))
    assert slow.travel_per_hour < quick.travel_per_hour
    assert slow.mean_absolute_error == pytest.approx(quick.mean_absolute_error, rel=0.2)
