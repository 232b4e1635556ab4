import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from motune import limits
from motune.errors import InputError
from motune.files.table.read import read_table

CLEAN = "time,flow,level\n0,1200.5,-0.25\n2,1300,0.5\n4,1400.25,1\n"
EXPECTED = ([0, 2, 4], [1200.5, 1300, 1400.25], [-0.25, 0.5, 1])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, columns=("flow", "level"), **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "log.csv", columns, **options)

    return read


def content(table):
    return table.time.tolist(), *(values.tolist() for values in table.columns.values())


def stamped(*stamps, header="when"):
    return f"{header};y\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace(";", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        "# " + CLEAN,
        CLEAN.replace(",", " , ").replace("\n", ",\n\n") + ",,,\n",
        CLEAN.replace("time,flow,level", " TIME ,Flow [m3/h],LEVEL (m)").replace("-", "−"),
        GERMAN.replace("time;flow;level", "Zeit, s;flow, m3/h;level, m").replace("1200", "1\xa0200"),
        'time,flow,level,note\n0,"1200,5","-0,25","a,\nb"\n2,1300,"0,5"\n4,"1400,25",1,\n',
    ],
)
def test_spellings_that_need_no_notice(read, text):
    table = read(text)
    assert (content(table), table.notices) == (EXPECTED, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Step test; unit 3\nTags,flow,level\n\n" + CLEAN, "names are on line 4"),
        ("sep=;\n" + GERMAN, "names are on line 2"),
        (CLEAN.replace("level\n", "level\ns,m3/h,1\n"), "line 2 below the names"),
        (CLEAN.replace("level\n", "level\n-,-,-\n"), "line 2 below the names"),
        (CLEAN + "Total,3900.75,1.25\n", "Skipped line 5"),
        (CLEAN + "6,15", "Skipped line 5"),
        (CLEAN.replace("\n2,", "\ntime,flow,level\n2,"), "Skipped line 3"),
        (CLEAN + "4,1400.25,1\n", "line 5, written twice"),
        (CLEAN + "6,Bad,2\n", "Dropped line 5"),
        (GERMAN.replace("1200", "1.200").replace("1300", "1.300"), "separates thousands"),
        ("\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]), "reversed"),
        ("time,flow,level,Quality\n0,1200.5,-0.25,Good\n2,1300,0.5,Bad\n4,1400.25,1,Good", "doubts line 3"),
    ],
)
def test_repairs_are_reported(read, text, words):
    table = read(text)
    assert content(table) == EXPECTED
    assert words in " ".join(table.notices)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("time,flow,level\n", "no rows"),
        (CLEAN.split("\n", 1)[1], "no names"),
        (CLEAN.replace("level", "levle"), "line 1, level.*Did you mean 'levle'"),
        ("time,flow,flow,level\n0,1,2,3\n", "columns 2.*and 3"),
        (CLEAN.replace(".", ","), "line 2.*decimal commas"),
        (CLEAN.replace("1300,", ""), "line 3.*2 cells"),
        (CLEAN.replace("1300", "1300 kg"), "line 3, flow: '1300 kg' is not a number"),
        (CLEAN.replace("1300", "10²"), "line 3.*not a number"),
        (CLEAN.replace("1300", "1e999"), "line 3.*too large"),
        (CLEAN.replace("1300", '"1300'), "line 3.*unclosed"),
        (GERMAN.replace("1300", "13.5"), "line 3.*another decimal sign"),
        ("time\tflow\tlevel\n0\t1,200\t1\n1\t1,300\t2\n", "line 2.*thousands"),
        ("time;flow;level\n0;998;1\n1;1.002;2\n", "line 3.*thousands"),
        ("time;flow;level\n0;1.200;0,5\n1;1.300;2\n", "line 2.*thousands"),
        (CLEAN.replace("\n2,", "\n,"), "line 3.*not a time"),
        (CLEAN.replace("\n2,", "\n0,"), "line 3.*repeats the time of line 2"),
        (CLEAN + "3,1,1\n", "line 5.*earlier than line 4"),
        (CLEAN + "".join(f"{k},Bad,1\n" for k in range(5, 11)) + "11,1,1\n", "line 5.*gap of 6 rows"),
        ("time,flow,level\n" + "".join(f"{k},{'' if k % 2 else 1},1\n" for k in range(21)), "a fifth"),
        ("time,flow,time,level\n10:00:00,1,10:00:03,2\n", "different times"),
    ],
)
def test_refusals_name_the_file_and_the_row(read, text, words):
    with pytest.raises(InputError, match=f"log.csv.*{words}"):
        read(text)


@pytest.mark.parametrize("mark", ["", "Bad", "NaN", "#N/A", "#DIV/0!", "I/O Timeout", "-9999", "1e30"])
def test_gaps_are_bridged_in_time_or_held(read, mark):
    table = read(f"t,flow,level\n0,10,10\n1,{mark},{mark}\n4,18,18\n", held=["flow"])
    assert content(table) == ([0, 1, 4], [10, 10, 18], [10, 12, 18])
    assert all("line 3" in notice for notice in table.notices)
    assert len(table.notices) == 2


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-01-31 23:59:00", "2024-02-01", "2024-02-01T00:01:00.000"),
        ("31/01/2024 23:59", "01/02/2024 00:00", "01/02/2024 00:01"),
        ("1/31/24 11:59:00 PM", "2/1/24 12:00:00 AM", "2/1/24 12:01:00 AM"),
        ("31.01.2024 23:59:00,5", "01.02.2024 00:00:00,5", "01.02.2024 00:01:00,5"),
        ("31-Jan-24 23:59:00", "01-Feb-24 00:00:00", "Feb 1, 2024, 00:01:00"),
        ("05/03/2024 23:59", "06/03/2024 00:00", "06/03/2024 00:01"),
        ("03/05/2024 23:59", "03/06/2024 00:00", "03/06/2024 00:01"),
        ("2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:01:00Z"),
        ("23:59:00", "00:00:00", "00:01:00"),
        ("00:30.0", "01:30.0", "02:30.0"),
        (1700000000, 1700000060, 1700000120),
        (45356.5, 45356.5 + 1 / 1440, 45356.5 + 2 / 1440),
    ],
)
def test_timestamps_become_seconds(read, stamps):
    table = read(stamped(*stamps, header="Timestamp"), ["y"])
    assert (table.time.tolist(), table.time_unit) == ([0, 60, 120], "s")


def test_date_and_time_in_two_columns(read):
    assert read("Date,Time,y\n2024-01-31,23:59,1\n2024-02-01,00:01,2\n", ["y"]).time.tolist() == [0, 120]


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (("01/01/2024", "02/01/2024", "03/01/2024"), "day or the month first"),
        (("13/01/2024", "01/14/2024"), "another order"),
        (("10:00", "10:01"), "hours:minutes"),
        (("2024-10-27 02:59 CEST", "2024-10-27 03:00 CET"), "time zone"),
    ],
)
def test_ambiguous_times_are_refused(read, stamps, words):
    with pytest.raises(InputError, match=words):
        read(stamped(*stamps), ["y"])


@pytest.mark.parametrize(("header", "unit"), [("t_s", "s"), ("Time [Minutes]", "min"), ("hours", "h"), ("T", None)])
def test_the_time_column_and_its_unit_are_found(read, header, unit):
    table = read(stamped(5, 6, 7, header=header), ["y"])
    assert (table.time.tolist(), table.time_unit) == ([5, 6, 7], unit)


def test_a_temperature_is_not_taken_for_time(read):
    assert read(stamped(20, 25, 27, header="T"), ["y"]).time is None
    assert read(stamped(20, 25, 27, header="T"), ["y"], time="T").time.tolist() == [20, 25, 27]
    with pytest.raises(InputError, match="no such column"):
        read(stamped(0, 1, 2, header="t"), ["T"])


def test_units_come_from_the_name_or_the_row_below(read):
    table = read("time,flow (m3/h),level\nclock,Feed flow,Tank level\nmin,,[m]\n0,1,2\n")
    assert (table.units, table.time_unit) == ({"flow": "m3/h", "level": "m"}, "min")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("Log")
    for row in (["Step test"], [], [None, "When", "Flow", "Level"]):
        sheet.append(row)
    for seconds, flow, level in zip(*EXPECTED, strict=True):
        sheet.append([None, datetime.datetime(2024, 3, 5, 10, 0, seconds), flow, level])
    book.save(tmp_path / "log.xlsx")
    table = read_table(tmp_path / "log.xlsx", ["flow", "level"])
    assert (content(table), table.lines.tolist()) == (EXPECTED, [4, 5, 6])
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "log.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match="cut.xlsx.*workbook"):
        read_table(tmp_path / "cut.xlsx", ["flow"])


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(CLEAN)


def test_rounded_times_count_as_even(read):
    table = read(stamped(*(f"{k / 3:.3f}" for k in range(10)), header="t"), ["y"]).evenly_sampled()
    assert (table.step, table.columns["y"].tolist(), table.notices) == (pytest.approx(1 / 3), list(range(10)), ())


def test_uneven_rows_are_interpolated_and_inputs_held(read):
    table = read("t,flow,level\n0,0,0\n1,0,2\n2,0,4\n3.5,8,7\n5,8,10\n", held=["flow"]).evenly_sampled()
    assert content(table) == ([0, 1, 2, 3, 4, 5], [0, 0, 0, 4, 8, 8], [0, 2, 4, 6, 8, 10])
    assert "interpolated" in table.notices[0]


def test_even_sampling_refuses_holes_and_needs_a_step_without_time(read):
    with pytest.raises(InputError, match="log.csv, line 5.*jumps by 58"):
        read(stamped(0, 1, 2, 60, 61, header="t"), ["y"]).evenly_sampled()
    with pytest.raises(InputError, match="step"):
        read(CLEAN).evenly_sampled(1e-9)
    with pytest.raises(InputError, match="No time column"):
        read("y\n1,5\n2\n", ["y"]).evenly_sampled()
    assert content(read("y\n1,5\n2\n", ["y"]).evenly_sampled(3)) == ([0, 3], [1.5, 2])


PIECES = [
    *',,;\t \n\n"',
    "\n",
    "1",
    "2",
    "0.5",
    "1,234",
    "-",
    "Bad",
    "y",
    "t",
    "10:00:00",
    "2024-01-31",
    "1/2/24",
    "1e308",
]


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck), database=None)
@given(st.sampled_from(["", "t,y\n", "date;time;y\n", "y\n"]), st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_gives_sound_numbers_or_our_own_error(read, header, pieces):
    with contextlib.suppress(InputError):
        table = read(header + "".join(pieces), ["y"]).evenly_sampled(1)
        assert np.isfinite(table.columns["y"]).all()
        assert np.diff(table.time) == pytest.approx(1)


def workbook_of_durations(path, hours, number_format, epoch_year=1900):
    book = openpyxl.Workbook()
    if epoch_year == 1904:
        book.epoch = datetime.datetime(1904, 1, 1)
    book.active.append(["time", "y"])
    for row, hour in enumerate(hours, 2):
        book.active.append([hour / 24, row])  # Excel stores days
        book.active.cell(row, 1).number_format = number_format
    book.save(path)
    return path


@pytest.mark.parametrize("epoch_year", [1900, 1904])
@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "[mm]:ss", "h:mm:ss", "d hh:mm"])
def test_a_workbooks_durations_go_past_a_day(tmp_path, number_format, epoch_year):
    hours = [0, 23.5, 24, 25.25, 48, 1400, 1500]
    table = read_table(workbook_of_durations(tmp_path / "log.xlsx", hours, number_format, epoch_year), ["y"])
    assert (table.time.tolist(), table.time_unit, table.notices) == ([3600 * each for each in hours], "s", ())


def test_the_leap_day_that_excel_invents_shifts_no_time(tmp_path):
    days = [24 * 53, 24 * 60, 24 * 67]
    table = read_table(workbook_of_durations(tmp_path / "log.xlsx", days, "[h]:mm:ss"), ["y"])
    assert table.time.tolist() == [0, 7 * 86400, 14 * 86400]
    with pytest.raises(InputError, match="line 3.*not a timestamp like"):
        read_table(workbook_of_durations(tmp_path / "log.xlsx", days, "h:mm:ss"), ["y"])


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ("23:00:00", "24:00:00", "49:30:00")),
        ("time [h]:mm", ("23:00", "24:00", "49:30")),
        ("time ([mm]:ss)", ("1380:00", "1440:00", "2970:00")),
        ("time", ("0 days 23:00:00", "1 days 00:00:00", "2 days 01:30:00")),
        ("time", ("23:00:00", "1 day, 0:00:00", "2 days, 1:30:00")),
        ("time", ("23:00:00", "1.00:00:00", "2.01:30:00")),
    ],
)
def test_written_durations_go_past_a_day(read, header, stamps):
    table = read(stamped(*stamps, header=header), ["y"])
    assert (table.time.tolist(), table.notices) == ([0, 3600, 26.5 * 3600], ())
