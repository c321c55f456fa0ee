import math

import pytest

from loopid_tags.files.export import STATES
from loopid_tags.mapping import Plant
from loopid_tags.quality import evident_scheme, is_good

UNCERTAIN = (
    "Communication to the data source has failed. The variable value is the last value that had "
    "a good quality. StatusUncertainNoCommunicationLastUsableValue (0x408F0000)"
)


@pytest.mark.parametrize(
    "quality",
    ["Good", "GoodLocalOverride", "OK (0x0)", "The operation succeeded. StatusGood (0x0)", True],
)
def test_good_words(quality):
    assert is_good(quality)


@pytest.mark.parametrize("quality", ["NOK", "Not good", "Bad: broken wire", UNCERTAIN, False, 0])
def test_a_good_word_inside_a_bad_quality_does_not_count(quality):
    assert not is_good(quality)


def plant(**keys):
    return Plant(loops=[{"u": "{loop}.OP", "y": "{loop}.PV", "mode": "{loop}.MODE", **keys}])


@pytest.mark.parametrize(
    ("name", "mode"),
    [("Manual Lock", 0), ("RemoteAuto", 1), ("Not Auto", 0), ("Cascade tracking", 0), ("CAS", 1)],
)
def test_a_mode_s_words_outrank_its_number(name, mode):
    assert plant().read("a.MODE", name, 3) == mode


def test_auto_values_read_a_state_s_number_and_still_know_words():
    read = plant(auto_values=[0, 32]).read
    assert [read("a.MODE", "CAS", 32), read("a.MODE", "AUTO", 8)] == [32, 8]
    assert read("a.MODE", "Auto") in (0, 32)
    assert read("a.MODE", "Manual") not in (0, 32)


def test_a_fault_s_name_is_neither_a_mode_nor_a_measurement():
    assert math.isnan(plant().read("a.MODE", "Scan Off"))
    assert math.isnan(plant().read("a.PV", "Manual Lock"))


def test_ignitions_older_codes_are_bad_like_its_newer_ones():
    codes = [0, 8, 12, 16, 20, 24, 28, 64, 192, 200, 257, 500, 516, -2147483133]
    assert [code for code in codes if is_good(code, "ignition")] == [192, 200]
    assert evident_scheme("quality", {0, 192, 500}) == "ignition"


@pytest.mark.parametrize(
    ("names", "mode"),
    [
        ("AUT,CAS,RCas,BCAS,P-AUTO,Backup Cascade", 1),
        ("AUT IMAN,CAS IMAN,ROut,LO,OOS,IMan,AUT TRK,CAS TRK,TRK,PRD,O/S,AUT O/S,Hand", 0),
        ("Out of Service,OutOfService,Local Override,LOCAL_OVERRIDE,Remote Output", 0),
    ],
)
def test_modes_as_control_systems_write_them(names, mode, caplog):
    for name in names.split(","):
        found = [plant().read("a.MODE", name), plant().read("a.MODE", name, 7)]
        assert [*found, STATES["--mode"](name)] == [mode] * 3, name
    assert not caplog.text
    assert math.isnan(plant().read("a.PV", "O/S"))


def test_an_unknown_mode_is_named_once(caplog):
    read = plant().read
    assert [read("a.MODE", "Regler", 1), read("a.MODE", "Regler", 1), read("a.MODE", "2")] == [
        1,
        1,
        2,
    ]
    assert math.isnan(read("a.MODE", "SPC"))
    assert plant(auto_values=[4]).read("a.MODE", "DDC", 4) == 4
    first, second = caplog.messages
    assert "'Regler', so its number 1 decides" in first
    assert "'SPC', so it is missing" in second
