"""Dates, timestamps and clock times become numbers on one axis, or get a message whose remedy works."""

import datetime as dt
import random
import re

import numpy as np
import openpyxl
import pytest

import vareq
from vareq.tables import TableFiles, TableSource

HOURS = 'time_unit = "hour"\n'
MODEL = '[equations]\ny = "-k*y"\n[state]\ny = 1\n[parameters]\nk = 1\n'
SERIES = '[[observations]]\nfile = "data"\nmodel = "y"\n'
BY_NAME, BY_NUMBER = 'time = "when"\ncolumn = "y"\n', "time = 1\ncolumn = 2\n"


@pytest.fixture
def times(load):
    def times(data, top=HOURS, keys=BY_NAME):
        if isinstance(data, list):
            data = "when;y\n" + "".join(f"{cell};{number}\n" for number, cell in enumerate(data))
        return load(top + MODEL + SERIES + keys, data=data).observations[0].times.tolist()

    return times


# Each is 28 February 2024 at 18:30, then 1 March at 06:00: 35.5 hours, with the leap day.
FORMS = [
    ("2024-02-28T18:30:00", "2024-03-01T06:00:00.000"),
    ("2024-02-28 18:30", "2024-03-01 6:00"),
    ("2024/2/28 6:30 PM", "2024/3/1 6:00:00 a.m."),
    ("28.02.2024 18:30", "01.03.2024 06:00"),
    ("2/28/2024 6:30 pm", "3/1/2024 6 am"),
    ("2/28/24 18:30", "3/1/24 6:00"),
    ("28-Feb-24 18:30", "01-Mar-24 06:00"),
    ("Feb 28, 2024 18:30", "March 1st, 2024 06:00"),
    ("28. Februar 2024 18:30", "1. März 2024 06:00"),
    ("28FEB2024 18:30", "01MAR2024 06:00"),
    ("20240228T183000", "20240301T0600"),
    ("Wed, 28 Feb 2024 18:30:00 GMT", "2024-03-01T06:00Z"),
    ("2024-02-28T19:30+01:00", "2024-02-29 20:30:00 -0930"),
    ("2024-02-28 19:30 CET", "2024-03-01 01:00 EST"),
]


@pytest.mark.parametrize("cells", FORMS, ids=lambda cells: cells[0])
@pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])
def test_forms(times, cells, keys):
    zone = "Z" if re.search("GMT|CET|[+]", cells[0]) else ""
    assert times(list(cells), f"{HOURS}t0 = 2024-02-28T00:00:00{zone}\n", keys) == [18.5, 54]


@pytest.mark.parametrize(
    "text",
    [
        'when,y\n"Feb 28, 2024 18:30",1\n"Mar 1, 2024 06:00",2\n',
        "when\ty\nFeb 28, 2024 18:30\t1\nMar 1, 2024 06:00\t2\n",
        "Log of 2024-03-02\nwhen,y\nUTC,mg\n28 Feb 2024 18:30,1\n1 Mar 2024 06:00,2\nEnd\n",
    ],
)
@pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])
def test_layouts(times, text, keys):
    assert times(text, keys=keys) == [0, 35.5]


@pytest.mark.parametrize("keys", [BY_NAME, "time = 1\ncolumn = 3\n"], ids=["names", "numbers"])
def test_a_timestamp_between_blanks_is_two_columns_under_one_name(times, keys):
    assert times("when y\n2024-02-28 18:30 1\n2024-03-01 06:00 2\n", keys=keys) == [0, 35.5]


def test_random_timestamps_agree_with_datetime(times):
    chance = random.Random(10)
    for form in ("%Y-%m-%dT%H:%M:%S.%f%z", "%d/%m/%Y %H:%M:%S,%f %z", "%b %d, %Y %I:%M:%S.%f %p %z"):
        origin = dt.datetime(1660, 1, 1, tzinfo=dt.UTC)
        stamps = [origin + dt.timedelta(days=chance.uniform(0, 150_000)) for _ in range(200)]
        local = [one.astimezone(dt.timezone(dt.timedelta(minutes=15 * chance.randint(-48, 56)))) for one in stamps]
        read = times([one.strftime(form) for one in local], 'time_unit = "days"\nt0 = 1660-01-01T00:00:00Z\n')
        assert read == pytest.approx([(one - origin) / dt.timedelta(days=1) for one in stamps], rel=1e-15)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["08:15:00", "9:45", "36:00:36"], [8.25, 9.75, 36.01]),
        (["12:30 AM", "12:30 PM", "1:00 PM"], [0.5, 12.5, 13]),
        (["-0:00:04.5", "0 days 01:00:00", "1 day, 2:30:00"], [-0.00125, 1, 26.5]),
    ],
)
def test_clock_times(times, cells, expected):
    assert times(cells) == pytest.approx(expected, rel=1e-15)


def test_microseconds_survive_a_distant_epoch(times):
    cells = ["2024-01-01 12:00:00.750001", "2024-01-01 12:00:00.75", "2024-01-01 12:00:01.25"]
    assert times(cells, 'time_unit = "ms"\n') == pytest.approx([0.001, 0, 500], abs=1e-12)


def test_clock_times_count_from_a_t0_that_is_one(times):
    assert times(["08:15", "09:00"], 'time_unit = "min"\nt0 = 08:00:00\n') == [15, 60]


@pytest.mark.parametrize(
    ("cells", "number_format", "expected"),
    [
        ([dt.date(1978, 1, 2), dt.datetime(1978, 1, 3, 6, 0, 9)], None, [0, 30.0025]),
        ([dt.time(0), dt.time(13, 30)], None, [0, 13.5]),
        ([dt.timedelta(minutes=30), dt.timedelta(hours=50, seconds=0.9)], None, [0.5, 50.00025]),
        ([0.75, 1.25], "h:mm", [18, 30]),
    ],
)
def test_cells_of_a_workbook(times, cells, number_format, expected):
    book = openpyxl.Workbook()
    book.active.append(["when", "y"])
    for row, cell in enumerate(cells, 2):
        book.active.append([cell, 1.5])
        if number_format:
            book.active.cell(row, 1).number_format = number_format
    assert times(book) == pytest.approx(expected, rel=1e-15)


def test_day_and_month_that_could_be_swapped(times):
    cells = ["01/01/2023", "02/01/2023", "03/01/2023"]
    with pytest.raises(ValueError, match="line 3: day and month could be swapped") as error:
        times(cells)
    day_first, month_first = re.findall('date_order = "..."', str(error.value))
    assert times(cells, keys=BY_NAME + day_first) == [0, 24, 48]
    assert times(cells, f"{HOURS}{month_first}\n") == [0, 31 * 24, 59 * 24]


def test_rows_that_are_not_chosen_settle_the_order_too(times):
    text = "when,y,id\n01/02/2023,1,a\n02/02/2023,2,a\n13/02/2023,3,b\n"
    assert times(text, keys=BY_NAME + 'where = { id = "a" }') == [0, 24]


def test_summer_time(times):
    paris = HOURS + 'time_zone = "Europe/Paris"\n'
    assert times(["2024-03-31 01:00", "2024-03-31 04:00", "2024-03-31 03:00Z"], paris) == [0, 2, 3]
    assert times(["2024-11-03 01:30 CDT", "2024-11-03 01:30 CST"], HOURS + 'time_zone = "America/Chicago"\n') == [0, 1]
    for cell, message in (("2024-03-31 02:30", "was skipped"), ("2024-10-27 02:30", "came twice")):
        with pytest.raises(ValueError, match=f"line 2: .*{message}"):
            times([cell], paris)


def test_date_and_time_in_two_columns(times):
    text = "when,clock,y\n2024-01-01,23:00,1\n2024-01-02,01:30,2\n"
    with pytest.warns(UserWarning, match="clock times beside them") as caught:
        times(text)
    assert times(text, keys='column = "y"\n' + re.search(r"time = \[.*\]", str(caught[0].message))[0]) == [0, 2.5]


def test_dates_of_eight_digits(times):
    with pytest.warns(UserWarning, match='read as numbers. If they are dates, set date_order = "ymd"'):
        assert times(["20240131", "20240201"]) == [20240131, 20240201]
    assert times(["20240131", "20240201"], keys=BY_NAME + 'date_order = "ymd"') == [0, 24]


@pytest.mark.parametrize(
    ("cells", "top", "message"),
    [
        (["2024-01-01"], "", "Set time_unit"),
        (["2024-01-01"], 'time_unit = "month"\n', "time_unit cannot be"),
        (["2024-01-01"], HOURS + 'time_zone = "Europe/Pariss"\n', "Did you mean 'Europe/Paris'"),
        (["2024-01-01"], HOURS + "t0 = 0\n", "t0 gives a time as a number"),
        (["2024-01-01"], HOURS + "t0 = 2024-01-01T00:00:00Z\n", "time_zone ="),
        (["08:00"], HOURS + "t0 = 2024-01-01\n", "Give every time its date"),
        (["2024-01-01", "2023-02-29"], HOURS, "line 3: .* not a day of the calendar"),
        (["2024-01-01", "2024-01-0x"], HOURS, "line 3: '2024-01-0x'"),
        (["2024-01-01", "2024-01-02", "7"], HOURS, "line 4: '7'"),
        (["2024-01-01", "12:00"], HOURS, "line 3: .* among dates"),
        (["2024-01-01 12:00", "2024-01-02 12:00Z"], HOURS, "line 3: .*Set time_zone"),
        (["2024-01-01 12:00 IST"], HOURS, "several meanings"),
        (["2024-01-01 25:00"], HOURS, "past 24:00"),
        (["2016-12-31 23:59:60"], HOURS, "leap second"),
        (["13/01/2024", "01/14/2024"], HOURS, "line 3: .* month first"),
        (["22/01/24", "23/01/24"], HOURS, '"ymd" for 24 January 2022'),
        (["31/12/68", "31/01/69"], HOURS, "century"),
        (["23:50", "00:10"], HOURS, "line 3: .*midnight"),
        (["2024-01-01", "9999-12-31"], HOURS, "line 3: .*missing date"),
        (["10:61"], HOURS, "line 2: .*clock shows"),
    ],
)
def test_refusals(times, cells, top, message):
    with pytest.raises(ValueError, match=message):
        times(cells, top)


TANK = """
[equations]
y = "gain*u"
[state]
y = { value = 0, fixed = true }
[parameters]
gain = 1
[inputs]
u = { file = "flow", time = "when", column = "u" }
[[events]]
file = "added"
time = "when"
set = { y = "y + amount" }
[[events]]
at = 2024-01-01T03:00:00
every = 2
until = "2024-01-01 05:00"
set = { y = "y + 100" }
"""
TANK_TABLES = {
    "flow": "when,u\n2023-12-31 22:00,0\n2024-01-01 10:00,12\n",
    "added": "when,amount\n2024-01-01,10\n2024-01-01 06:00,20\n",
    # 3*(t²/2 + 2t) and the events, in hours from the first event.
    "data": "when,y\n2024-01-01 02:00,28\n2024-01-01 04:00,158\n2024-01-01 08:00,374\n",
}


def test_observations_inputs_and_events_share_one_origin(load):
    problem = load(HOURS + TANK + SERIES + BY_NAME, **TANK_TABLES)
    assert problem.time_label == "hours from 2024-01-01"
    assert problem.fit().estimate["gain"] == pytest.approx(3)
    # From an hour earlier, the integral of u is 1.5 more.
    unit = np.array([6, 16, 48]) + 1.5
    earlier = problem.fit(t0=dt.datetime(2023, 12, 31, 23))
    assert earlier.estimate["gain"] == pytest.approx(unit @ [18, 48, 144] / (unit @ unit))


def test_numbers_among_dates_need_a_stated_origin(load):
    text = TANK.replace("2024-01-01T03:00:00", "3") + SERIES + BY_NAME
    with pytest.raises(ValueError, match=r"events\[2\].at gives a time as a number"):
        load(HOURS + text, **TANK_TABLES)
    assert load(HOURS + "t0 = 2024-01-01\n" + text).fit().estimate["gain"] == pytest.approx(3)


def test_a_date_in_quotes_is_not_arithmetic(load):
    def until(text, top=""):
        problem = load(HOURS + top + TANK.replace("2024-01-01 05:00", text) + SERIES + BY_NAME, **TANK_TABLES)
        return problem.model._switching.given_events[1].until

    assert until("2024/1/2") == until("2 Jan 2024") == until("2/1/24", 'date_order = "dmy"\n') == 24
    with pytest.raises(ValueError, match="until: '2/1/24' looks like a date"):
        until("2/1/24")


def test_a_spreadsheets_numbers_for_dates_are_pointed_out(times):
    with pytest.warns(UserWarning, match="taken as hours. If they are a spreadsheet's dates"):
        times(["45351", "45352.5"])


def test_tables_of_dates_in_python(tmp_path):
    for name, text in TANK_TABLES.items():
        (tmp_path / name).write_text(text)
    flow = {"file": tmp_path / "flow", "time": "when", "column": "u"}
    with pytest.raises(ValueError, match="Set time_unit"):
        vareq.Input(**flow)
    with pytest.raises(ValueError, match="Give the date at which t is 0"):
        vareq.Input(**flow, time_unit="hour")
    u = vareq.Input(**flow, time_unit="hour", t0="2024-01-01 01:00")
    added = vareq.Event(
        file=tmp_path / "added", time="when", set={"y": "y + amount"}, time_unit="hour", t0=dt.datetime(2024, 1, 1, 1)
    )
    model = vareq.Model.from_equations({"y": "u"}, events=[added], inputs={"u": u})
    assert vareq.propagate(model, [0], [4, 6]).state.ravel() == pytest.approx([20, 56])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-05-01T01:00:00.123456789+01:00", ""], ["2024-05-01T00:00:00.123456789", "NaT"]),
        (["1665-09-07 12:00:00.000001"], ["1665-09-07T12:00:00.000001"]),
    ],
)
def test_instants(tmp_path, cells, expected):
    (tmp_path / "fixes").write_text("when,x\n" + "".join(f"{cell},1\n" for cell in cells))
    table = TableFiles(tmp_path).table(TableSource("fixes"), "when", ["x"])
    assert table.instants("when").astype(str).tolist() == expected


def test_influenza(load, shared_data):
    problem = load(
        'time_unit = "day"\n[equations]\nS = "-b*S*I/763"\nI = "b*S*I/763 - g*I"\n[parameters]\nb = 1.5\ng = 0.5\n'
        "[state]\nS = { value = 762, fixed = true }\nI = { value = 1, fixed = true }\n[[observations]]\n"
        f"file = '{shared_data}/fitting/influenza-1978.csv'\ntime = 'date'\ncolumn = 'in_bed'\nmodel = 'I'\n"
    )
    assert (problem.time_label, problem.notices) == ("days from 1978-01-22", [])
    # Both are from SciPy. The usual analysis has the first case on the day before the table begins.
    assert problem.fit().estimate == pytest.approx({"b": 1.96853, "g": 0.47193}, abs=1e-5)
    assert problem.fit(t0="1978-01-21").estimate == pytest.approx({"b": 1.66923, "g": 0.44345}, abs=1e-5)
