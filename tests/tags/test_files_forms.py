"""The gas furnace, saved in each form, gives the batch least-squares θ."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow import parquet

from loopid import Loop, LoopSpec
from loopid_tags.files.reader import ReadOptions, read_file
from tests.support.data import gas_furnace
from tests.support.reference import exact

START = datetime(2026, 11, 20, 23, 40, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")


def samples(start=START):
    pairs = zip(*(column.tolist() for column in gas_furnace()), strict=True)
    return [(start + timedelta(seconds=9 * k), u, y) for k, (u, y) in enumerate(pairs)]


def text(header, row, rows=None):
    lines = [
        row.format(t=t, u=u, y=y, s=t.timestamp(), ms=int(1000 * t.timestamp()), serial=serial(t))
        for t, u, y in rows or samples()
    ]
    return "\n".join([header, *lines])


def serial(t):
    return (t - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


def check(data, u="gas", y="CO2", start=START, **options):
    data = data.encode() if isinstance(data, str) else data
    export = read_file(data, "furnace", ReadOptions(**options), max_cells=10_000)
    record = export.record([u], y, None, None, LoopSpec.model_validate(exact()))
    loop = Loop(record.spec)
    loop.update(**record.fields())
    assert_allclose(loop.model().theta[:4], [-1.45661, 0.57913, -0.70668, 0.32559], atol=6e-6)
    if start:
        assert_allclose(record.t, [t.timestamp() for t, _, _ in samples(start)], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "time",
    [
        "{t:%Y-%m-%dT%H:%M:%SZ}",
        "{t:%Y-%m-%d %H:%M:%S}.0000000",
        "{t:%Y/%m/%d %H:%M:%S} +00:00",
        "{t:%d/%m/%Y %H:%M:%S}",
        "{t:%m/%d/%Y %I:%M:%S %p}",
        "{t:%d.%m.%y %H:%M:%S}",
        "{t:%d-%b-%y %H:%M:%S}",
        '"{t:%B %d, %Y %I:%M:%S %p}"',
        "{t:%a %b %d %H:%M:%S UTC %Y}",
        "{t:%Y%m%dT%H%M%S}",
        "{s}",
        "{ms}",
        "{serial}",
    ],
)
def test_spellings_of_time(time):
    check(text("time,gas,CO2", time + ",{u},{y}"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time\tgas\tCO2", "{s}\t{u}\t{y}"),
        ("time  gas CO2", "  {s}   {u} {y} "),
        ("time gas CO2", "{t:%F %T} {u} {y}"),
        ("time|gas|CO2", "{s}|{u}|{y}"),
        ("sep=;\ntime;gas;CO2;", "{s};{u};{y};"),
        ('"time", "gas", "CO2\n(%)"', '"{s}", "{u}", "{y}"'),
        ("Furnace 3\nExported,2026-11-22\n\ntime,gas,CO2\ns,ft3/min,%", "{s},{u},{y}\n,,\n"),
        ("Date,Time,gas,CO2", "{t:%d/%m/%Y,%T},{u},{y}"),
        ("time,gas,CO2", "{s},{u},{y}\n{s},{u},{y}"),
        ("time,gas,CO2", "{s},{u},\n{s},,{y}"),
        ("time,gas,Quality,CO2,Quality", "{s},{u},Good,{y},192"),
        ("DateTime,TagName,Value,Quality", "{t:%F %T},gas,{u},0\n{t:%F %T},CO2,{y},0"),
        ("path,value,quality,t_stamp", "a/gas,{u},192,{ms}\na/CO2,{y},192,{ms}"),
        ("", "gas,{t:%F %T},{u}\nCO2,{t:%F %T},{y}"),
        ("gas Time;gas ValueY;CO2 Time;CO2 ValueY", "{t:%F %T};{u};{t:%F %T};{y}"),
        ("gas,,CO2,\nNumber of Values:,296,Number of Values:,296", "{t:%F %T},{u},{t:%F %T},{y}"),
        ("gas,,CO2,\nTime,Value,Time,Value", "{t:%F %T},{u},{t:%F %T},{y}"),
    ],
)
def test_layouts(header, row):
    check(text(header, row))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    check(text("time,débit,CO2", "{s},{u},{y}").replace("\n", end).encode(encoding), "débit")


@pytest.mark.parametrize("row", ["{s};{u};{y}", "{s} {u} {y}", '"{s}","{u}","{y}"'])
def test_decimal_commas(row):
    check(text(row.format(s="time", u="gas", y="CO2"), row).replace(".", ","))


def test_no_header_and_no_times():
    check(text("", "{u},{y}"), "1", "2", start=None)


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_comes_twice(step):
    start = datetime(2026, 10, 25, 0, 40, tzinfo=UTC)
    rows = [(t.astimezone(BERLIN), u, y) for t, u, y in samples(start)][::step]
    check(text("time,gas,CO2", "{t:%F %T},{u},{y}", rows), start=start, time_zone=BERLIN.key)
    check(text("time,gas,CO2", "{t:%F %T%z},{u},{y}", rows), start=start)
    check(text("time,gas,CO2", "{t:%F %T %Z},{u},{y}", rows), start=start)


def test_a_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("Data")
    rows = [(t.replace(tzinfo=None), u, y) for t, u, y in samples()]
    for row in [["Furnace 3"], [], ["time", "gas", "CO2"], *rows]:
        sheet.append(row)
    book.save(file)
    check(file.getvalue())
    check(file.getvalue(), sheet="2")


def test_parquet():
    t, u, y = zip(*samples(), strict=True)
    wide = {"time": pa.array(t, pa.timestamp("ns", BERLIN.key)), "gas": u, "CO2": y}
    long = {"tag": ["gas"] * len(t) + ["CO2"] * len(t), "time": t + t, "value": u + y}
    for columns in (wide, long):
        parquet.write_table(pa.table(columns), file := io.BytesIO())
        check(file.getvalue())
