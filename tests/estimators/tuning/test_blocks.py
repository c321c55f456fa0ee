from pathlib import Path
from typing import get_args

import pytest
from pydantic import ValidationError

from loopid import Tuning
from loopid.specs.blocks import BLOCKS, BlockName
from loopid.transfer.forms import Form
from tests.estimators.tuning.test_tuning import advice

PLANT, SPANS = Form("fopdt", 2, 20, dead_time=9.5), {"u_span": 50, "y_span": 400}
# Kc = 0.5 u/y, which is 4 %/% or 1 % for a unit of y; Ti = 30 s and Td = 6 s. From the manuals.
TERMS = {
    "rockwell-pid-independent": {".KP": 4, ".KI": 4 / 30, ".KD": 24},
    "rockwell-pid-dependent": {".KP": 4, ".KI": 0.5, ".KD": 0.1},
    "rockwell-pide-independent": {"PGain": 4, "IGain": 8, "DGain": 0.4},
    "rockwell-pide-dependent": {"PGain": 4, "IGain": 0.5, "DGain": 0.1},
    "siemens-pid-compact": {"Gain": 1, "Ti": 30, "Td": 6},
    "yokogawa-fieldbus-pid": {"GAIN": 4, "RESET": 30, "RATE": 6},
}


@pytest.mark.parametrize("block", get_args(BlockName))
def test_a_block_takes_and_gives_settings_in_its_own_terms(block):
    typed = dict(zip(["present_p", "present_i", "present_d"], TERMS[block].values(), strict=True))
    report = advice(PLANT, block=block, **SPANS, **typed)
    assert (report.present.kc, report.present.ti, report.present.td) == pytest.approx((0.5, 30, 6))
    assert {term.name: term.value for term in report.present.terms} == pytest.approx(TERMS[block])
    assert (report.proposed.kc, report.proposed.ti) == pytest.approx((0.5, 20))
    assert report.proposed.terms[-1].value == 0


@pytest.mark.parametrize(
    ("block", "heating", "cooling"),
    [
        ("rockwell-pid-dependent", "SP − PV", "PV − SP"),
        ("rockwell-pide-dependent", "SP − PV", "PV − SP"),
        ("siemens-pid-compact", "InvertControl = FALSE", "InvertControl = TRUE"),
        ("yokogawa-fieldbus-pid", "False", "True"),
    ],
)
def test_the_action_is_in_the_makers_words(block, heating, cooling):
    assert heating in advice(PLANT, block=block, **SPANS).block.action
    assert cooling in advice(PLANT.but(gain=-2), block=block, **SPANS).block.action


def test_a_derivative_brings_its_own_conditions():
    options = {"block": "siemens-pid-compact", "u_span": 100}
    pi, pid = (advice(PLANT, **options, controller=kind).block for kind in ("pi", "pid"))
    assert "TdFiltRatio is 0.1" in " ".join(set(pid.conditions) - set(pi.conditions))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"block": "rockwell-pide-dependent", "u_span": 100}, "y_span, which is its PVEUMax"),
        ({"block": "siemens-pid-compact"}, "needs u_span"),
        ({"block": "siemens-pid-compact", "u_span": 100, "time_unit": "minutes"}, "time_unit"),
        ({"block": "rockwell-pid-dependent", **SPANS, "gain_as": "band"}, "decides gain_as"),
        ({"block": "rockwell-pid-independent", **SPANS, "form": "ideal"}, "decides form"),
        ({"block": "rockwell-pid-dependent", **SPANS, "integral_as": "repeats"}, "integral_as"),
        ({"form": "parallel", "integral_as": "repeats"}, "takes Ki"),
        ({"block": "pide"}, "rockwell-pide-independent"),
    ],
)
def test_a_block_asks_for_its_spans_and_refuses_other_terms(options, cause):
    with pytest.raises(ValidationError, match=cause):
        Tuning(**options)


@pytest.mark.parametrize("block", get_args(BlockName))
def test_a_block_must_run_as_often_as_the_data_and_move_u_its_own_way(block):
    report = advice(PLANT, block=block, **SPANS)
    [period] = [line for line in report.block.conditions if "is at most 1 s" in line]
    assert ("Retain.CtrlParams.Cycle" in period) == (block == "siemens-pid-compact")
    assert "u rises by 50" in " ".join(report.block.conditions)
    assert "Never change the action" in " ".join(report.notes)


@pytest.mark.parametrize(("y_span", "gain"), [(400, None), (2700, "27"), (4, "0.04")])
def test_a_term_that_the_block_would_not_take_gets_a_warning(y_span, gain):
    notes = advice(PLANT, block="yokogawa-fieldbus-pid", u_span=50, y_span=y_span).notes
    assert (f"GAIN from 0.05 to 20 %/%, and not {gain}." in notes[0]) == bool(gain)
    assert ("Do not enter" in " ".join(notes)) == bool(gain)


def test_present_settings_in_seconds_are_read_so_beside_a_block_in_minutes():
    options = {"block": "rockwell-pide-dependent", **SPANS, "present_p": 1, "present_i": 3}
    usual, chosen = advice(PLANT, **options), advice(PLANT, **options, time_unit="seconds")
    assert (usual.present.ti, chosen.present.ti) == (180, 3)
    assert chosen.proposed.terms == usual.proposed.terms
    assert "read in seconds" in " ".join(set(chosen.notes) - set(usual.notes))
    assert advice(PLANT, **Tuning(**options).model_dump()).present.ti == 180


@pytest.mark.parametrize(("unit", "seconds", "name"), [(None, 60, "min"), ("seconds", 1, "s")])
def test_repeats_are_the_inverse_of_ti_whatever_the_gain(unit, seconds, name):
    options = {"integral_as": "repeats", "time_unit": unit, **SPANS, "present_p": 4}
    report = advice(PLANT, **options, present_i=2)
    reset = report.proposed.terms[1]
    assert (reset.value, reset.unit) == (pytest.approx(seconds / 20), f"repeats/{name}")
    assert report.present.ti == seconds / 2
    assert len(advice(PLANT, **options, present_i=0).present.terms) == 1


def test_the_manual_lists_every_block():
    page = (Path(__file__).parents[3] / "docs/tuning.md").read_text(encoding="utf-8")
    assert [name for name in BLOCKS if f"`{name}`" in page] == list(get_args(BlockName))
