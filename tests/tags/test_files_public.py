"""Other people's files, against plain parsing by NumPy."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from loopid_tags.files.reader import ReadOptions, read_file
from tests.support.data import gas_furnace, shared


def read(path, **options):
    return read_file(path.read_bytes(), path.name, ReadOptions(**options))


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("name", "u", "y", "columns", "delimiter", "skipped"),
    [
        ("gas_furnace.csv", "InputGasRate", "CO2", (0, 1), ",", 1),
        ("dryer.dat", "1", "2", (0, 1), None, 0),
        ("tclab_steps.csv", "2", "3", (1, 2), ",", 0),
        ("tclab_two_heaters.txt", "Heater 1", "Temperature 1 (degC)", (1, 3), ",", 1),
        ("exchanger.dat", "2", "3", (1, 2), None, 0),
        ("winding.dat", "1", "7", (0, 6), None, 0),
        ("cascaded_tanks.csv", "uEst", "yEst", (0, 2), ",", 1),
    ],
)
def test_an_experiment_reads_as_written(name, u, y, columns, delimiter, skipped):
    path = shared(f"tests/{name}")
    record = read(path).record([u], y)
    expected = np.loadtxt(path, delimiter=delimiter, skiprows=skipped, usecols=columns)
    assert_array_equal([*record.u, record.y], expected.T)


def test_every_closed_loop_file_reads_by_the_ends_of_its_tags():
    paths = sorted(shared("closed_loop").glob("*/*.txt"))
    assert paths
    for path in paths:
        export = read(path)
        record = export.record([".MV"], ".PV", ".SV", ".MODE")
        table = np.loadtxt(path, str, delimiter="\t", skiprows=5, encoding="utf-8")
        table = table[np.append(table[1:, 0] != table[:-1, 0], True)]  # two files repeat times
        found = [*record.u, record.y, record.sp, record.auto]
        assert_array_equal(found, table[:, 1:5].astype(float).T)
        assert_array_equal(record.t, table[:, 0].astype("M8[s]").astype(float))
        assert export.preview().guess.u.endswith(".MV")


def test_bare_carriage_returns():
    record = read(shared("exports/gas_furnace_cr.csv")).record(["1"], "2")
    assert_array_equal([*record.u, record.y], gas_furnace())


def test_newest_first_with_date_and_time_apart():
    record = read(shared("exports/flow_loop_newest_first.csv")).record(["FV_211"], "FT_211")
    assert_array_equal(record.t, utc(2024, 11, 21) + 60 * np.arange(7 * 1440))
    assert (record.y[0], np.isnan(record.y).sum()) == (76.0531539916992, 93)


def test_quality_columns_and_four_header_rows():
    export = read(shared("exports/value_quality_pairs.csv"))
    record, first = export.record(["FIC-2001"], "AI-2020"), export.preview().columns[0]
    assert (first.name, first.unit, first.description) == ("AI-2020", "MOL", "OVERHEAD C5'S")
    assert_array_equal(record.t, utc(2015, 10, 1, 8, 14) + 60 * np.arange(5820))
    assert np.isnan(record.y).sum() == 91
    assert any("--date-order" in note for note in export.notes)


@pytest.mark.parametrize("options", [{}, {"time": "TimeString"}])
def test_a_wincc_log(options):
    export = read(shared("exports/wincc_long.csv"), **options)
    record = export.record(["IO_RAW_SENSOR1_DATA_RCEa"], "IO_SENSOR1_DATA_RCEa")
    assert (export.layout, len(export.tags), record.spec.sample_time) == ("long", 3, 300)
    assert record.t[0] == pytest.approx(utc(2025, 11, 10, 0, 0, 57), abs=1)
