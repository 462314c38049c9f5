"""Columns that read well as they stand, but probably mean something else."""

import warnings

import openpyxl
import pytest

PROBLEM = """{top}
equations = {{ y = "-k*y" }}
state = {{ y = 4 }}
parameters = {{ k = 0.1 }}
observations = [{{ file = "{file}", time = 1, column = 2, model = "y"{keys} }}]
"""


@pytest.fixture
def read(load):
    def read(times, values=None, heading="t", top='time_unit = "hour"', keys=""):
        times = times.split("|")
        rows = zip(times, values.split() if values else ["1"] * len(times), strict=True)
        table = f"{heading}\tv\n" + "".join(f"{time}\t{value}\n" for time, value in rows)
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("always")
            problem = load(PROBLEM.format(top=top, keys=keys, file="d.csv"), **{"d.csv": table})
        return problem.observations[0], " ".join(str(one.message) for one in issued)

    return read


@pytest.mark.parametrize(
    ("times", "remedy"),
    [
        ("202403302000|202403302200|202403310000", "date_order"),
        ("20240330200000|20240330220000|20240331000000", "date_order"),
        ("2000|2200|0000|0200", "clock times"),
        ("800|830|900|930", "clock times"),
        ("2000|2200|0|200", "clock times"),
        ("083000|091500|101010", "clock times"),
        ("1.2024|2.2024|12.2024", "months"),
        ("2024.11|2024.12|2025.01", "months"),
        ("202411|202412|202501", "months"),
        ("11:00|12:00|01:00", "AM and PM"),
        ("2024-03-30 11:00|2024-03-30 12:00|2024-03-30 01:00", "AM and PM"),
        ("08:00|16:00|08:00", "line 4. If a day has passed"),
    ],
)
def test_doubtful_times_are_warned_of(read, times, remedy):
    assert remedy in read(times)[1]


@pytest.mark.parametrize(
    "times",
    [
        "1900|1901|1902|1903",
        "0|15|30|45|100|200",
        "0|100|200|300",
        "0000|0010|0020|0030",
        "1.2024|2.5|3.2024",
        "16:00|12:00|08:00",
        "36:00|12:00|24:00",
        "2024-03-31|2024-03-29|2024-03-30",
        "2024-03-30 15:00|2024-03-30 09:00|2024-03-30 12:00",
    ],
)
def test_plain_times_are_not(read, times):
    assert not read(times)[1]


@pytest.mark.parametrize(
    "times",
    [
        "202403302000|202403302230|202403310000",
        "20240330200000|20240330223000|20240331000000",
        "Sat Mar 30 20:00:00 2024|Sat Mar 30 22:30:00 2024|Sun Mar 31 00:00:00 2024",
        "Sat Mar 30 20:00:00 UTC 2024|Sat Mar 30 23:30:00 CET 2024|Sun Mar 31 00:00:00 UTC 2024",
    ],
)
def test_timestamps_are_read(read, times):
    series, issued = read(times, keys=', date_order = "ymd"')
    assert (series.times.tolist(), issued) == ([0, 2.5, 4], "")


@pytest.mark.parametrize("heading", ["t (min)", "t [min]", "time_min", "t/min", "Minutes", "t\tv\nmin"])
def test_a_heading_in_another_unit(read, heading):
    assert "headed as minutes, but its numbers are taken as hours" in read("0|5|9", heading=heading)[1]
    assert not read("0|5|9", heading=heading, top='time_unit = "minute"')[1]
    assert not read("0|5|9", heading=heading, top="")[1]


def test_minutes_and_seconds(read):
    assert "minutes and seconds" in read("00:00|02:30|05:00", heading="t (mm:ss)")[1]


def test_points_that_separate_thousands(read):
    values = "4.000 3.274 986 807"
    assert 'set decimal = ","' in read("0|1|2|3", values)[1]
    series, issued = read("0|1|2|3", values, keys=', decimal = ","')
    assert (series.values.tolist(), issued) == ([4000, 3274, 986, 807], "")
    assert not read("0|1|2|3", values, keys=', decimal = "."')[1]
    assert not read("0|1|2|3", "100 60.650 36.788 0")[1]


@pytest.mark.parametrize(
    ("times", "top", "advice"),
    [
        ("Jan-24|Feb-24", "", "lacks the day or the year"),
        ("30/Mar/2024:20:00:00|30/Mar/2024:21:00:00", "", "write it like 2024-01-31 13:45:10"),
        ("2024-03-30 20:00Z|2024-03-30 21:00Z", 'time_unit = "h"\nt0 = 2024-03-30', "t0 has dates without a zone"),
    ],
)
def test_advice_on_dates(read, times, top, advice):
    with pytest.raises(ValueError, match=advice):
        read(times, top=top)


def test_a_formula_without_a_value(load):
    book = openpyxl.Workbook()
    for row in (["t", "v"], [0, 4], [1, "=2+1"], [2, 2]):
        book.active.append(row)
    with pytest.raises(ValueError, match="formula with no stored value"):
        load(PROBLEM.format(top="", keys="", file="d.xlsx"), **{"d.xlsx": book})
