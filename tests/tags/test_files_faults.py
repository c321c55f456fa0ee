"""Bad values and ambiguous files."""

import io

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from loopid import InputError
from loopid_tags.files.reader import ReadOptions, read_file


def record(text, mode=None, **options):
    return read_file(text.encode(), "f", ReadOptions(**options)).record(["u"], "y", None, mode)


FOLD = "".join(f"2026-10-25 02:{minute}0,1,2\n" for minute in "012345012345")


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "t,u,y\n01/02/2026 10:00,1,2\n01/02/2026 10:01,2,3",
            "--date-order: 01/02/2026 10:00 on line 2",
            {"date_order": "dmy"},
        ),
        ("u;y\n1,234;2\n2,345;3", "--decimal: .* 1,234 on line 2", {"decimal": "comma"}),
        ("t,u,y\n" + FOLD, "--time-zone: .* line 8", {"time_zone": "Europe/Berlin"}),
        ("u,y,Quality\n1,2,0\n2,3,1", "--quality: the codes 0, 1", {"quality": "wonderware"}),
        ("time,u,y\n0,1,1\n0,2,2\n1,3,3\n1,4,4", "--time: .* share a time", {"time": "none"}),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(text, message, options):
    with pytest.raises(InputError, match=message):
        record(text)
    assert len(record(text, **options).y) == text.strip().count("\n")


@pytest.mark.parametrize(
    "text", ["", " \n", "u,y", "u,y\n,", "\0\1\2", 'u,y\n"1,2', "PAR1", "PK\3\4"]
)
def test_what_holds_no_samples_is_refused(text):
    with pytest.raises(InputError):
        record(text)


def test_states_are_missing_values_and_are_reported():
    data = b"u,y\n1,I/O Timeout\n2,5\n3,NULL\n4,Off\n5,\n6,7"
    export = read_file(data, "f", ReadOptions())
    assert_array_equal(export.record(["u"], "y").y, [np.nan, 5, np.nan, np.nan, np.nan, 7])
    assert any("'I/O Timeout'" in note and "line 2" in note for note in export.notes)


@pytest.mark.parametrize(
    ("scheme", "good", "bad"),
    [("opc", 216, 64), ("opc-ua", 0, 2**31), ("ignition", 192, -2147483133), ("ip21", 4, 2)],
)
def test_bad_quality_is_missing(scheme, good, bad):
    found = record(f"u,y,y quality\n1,2,{good}\n2,3,{bad}", quality=scheme)
    assert_array_equal(found.y, [2, np.nan])


def test_modes_in_words():
    assert_array_equal(record("u,y,m\n1,2,AUTO\n2,3,Man\n3,4,CAS", "m").auto, [1, 0, 1])


def test_grouped_thousands():
    assert_array_equal(record("u;y\n1,5;1.234,5\n2;2.000").y, [1234.5, 2000])


def test_a_stray_date_that_gives_no_possible_sample_time_is_named():
    rows = [f"{day} 00:00:00,{tag},1" for day in ("1970-01-01", "2024-05-01") for tag in "uy"]
    with pytest.raises(InputError, match=r"--sample-time: .* every 1.71452e\+09 s.* stray date"):
        record("\n".join(["time,tag,value", *rows]))


def test_other_spellings_of_a_minus():
    found = record("u,y\n1,2\n1,(4.5)\n1,3.5-\n1,−2\n1,－４．０\n1,7")
    assert_array_equal(found.y, [2, -4.5, -3.5, -2, -4, 7])


def test_one_stray_byte_does_not_split_a_tag():
    rows = [f"{tag},{k},{k}" for k in range(9) for tag in ("débit", "y")]
    data = "\n".join(["tag,time,value", *rows]).encode().replace("é".encode(), b"\xe9", 1)
    assert [tag.name for tag in read_file(data, "f", ReadOptions()).tags] == ["débit", "y"]


def test_parquet_with_any_byte_of_its_footer_damaged_is_read_or_refused():
    """Some of these made PyArrow abort the process."""
    parquet.write_table(pa.table({"u": [1, None]}), file := io.BytesIO(), store_schema=False)
    sound, refused = file.getvalue(), 0
    for place in range(len(sound) - 8 - int.from_bytes(sound[-8:-4], "little"), len(sound)):
        for byte in (0, sound[place] ^ 0x02, sound[place] ^ 0x10):
            try:
                read_file(sound[:place] + bytes([byte]) + sound[place + 1 :], "f", ReadOptions())
            except InputError:
                refused += 1
    assert refused > 100
