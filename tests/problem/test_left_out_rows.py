"""No row is dropped without a count, and no table takes far more memory or time than its size."""

import io
import tracemalloc
import zipfile

import openpyxl
import pytest

PROBLEM = '[equations]\ny = "-y"\n[state]\ny = 1\n'
SERIES = '[[observations]]\nfile = "data"\nmodel = "y"\n'
BY_NAME, BY_NUMBER = 'time = "t"\ncolumn = "y"\n', "time = 1\ncolumn = 2\n"
both_ways = pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])


def where(condition):
    return f"{SERIES}{BY_NAME}where = {{ {condition} }}\n"


@both_ways
def test_a_clean_table_has_no_notices(load, keys):
    problem = load(PROBLEM + SERIES + keys, data="# A remark\nt,y\n0,1\n\n1,2\n")
    assert (problem.notices, problem.time_label) == ([], "t")


def test_every_row_is_counted_once(load):
    data = "Title\nt,y,id\ns,1/s,\n0,1,a\n1,,a\n#2,5,a\nt,y,id\n0,2,b\n0,3,c\n1,4,c\nThe end\n"
    assert sorted(load(PROBLEM + where('id = "a"') + where('id = ["a", "b"]'), data=data).notices) == [
        "In data, 1 row was left out for having no value in column 'y' (line 5).",
        "In data, 2 rows were left out by `where` (lines 9, 10).",
        "In data, 5 rows were passed over as titles, units, headers or remarks (lines 1, 3, 6, 7, 11).",
    ]


@both_ways
def test_a_last_row_with_a_value_is_pointed_out(load, keys):
    with pytest.warns(UserWarning, match=r"1 row was passed over for having a value but no time \(line 4\)"):
        load(PROBLEM + SERIES + keys, data="t,y\n0,1\n1,2\nend,3\n")


@both_ways
@pytest.mark.parametrize(
    ("data", "line"),
    [
        ("t,y\n0 h,10.02 mg\n1,5\n2,3\n", 2),
        ("0 h,10.02 mg\nt,y\n0 h,10.02 mg\n1 h,5 mg\n", "[13]"),
        ("t,y\nh,mg\n0h,<0.5\n1,5\n2,3\n", 3),
        ("t,y\n0,1\n1,5\n2 h,3 mg\n", 4),
    ],
)
def test_a_row_with_units_is_not_taken_for_a_title(load, keys, data, line):
    with pytest.raises(ValueError, match=f"line {line}: .* is not a number"):
        load(PROBLEM + SERIES + keys, data=data)


def test_nor_for_a_note(load):
    with pytest.raises(ValueError, match="line 4: '3 mg'"):
        load(PROBLEM + SERIES + BY_NAME, data="id,t,y\nAB,0,1\nAB,1,5\nAB,2 h,3 mg\n")


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ('id = "BB"', "has id = 'BB'. Did you mean 'B'"),
        ("run = [7, 8]", "has run = 7"),
        ('id = "A", run = 2', "has all of these"),
    ],
)
def test_where_must_leave_some_row(load, condition, message):
    with pytest.raises(ValueError, match=message):
        load(PROBLEM + where(condition), data="t,y,id,run\n0,1,A,1\n0,2,B,2\n")


def test_a_listed_value_that_no_row_has(load):
    with pytest.warns(UserWarning, match="No row of data has station = 7"):
        problem = load(PROBLEM + where("station = [1, 7]"), data="t,y,station\n0,1,1\n1,2,2\n2,3,1\n")
    assert problem.observations[0].values.tolist() == [1, 3]


def test_an_id_on_the_first_row_of_its_block(load):
    with pytest.warns(UserWarning, match="3 rows were empty in column 'id', and got the id from above") as caught:
        problem = load(PROBLEM + where('id = "B"'), data="id,t,y\nA,0,1\n,1,2\nB,0,3\n,1,4\n,2,5\n")
    assert problem.observations[0].values.tolist() == [3, 4, 5]
    assert str(caught[0].message) in problem.notices


def test_a_mark_on_some_rows_is_not_filled_down(load):
    with pytest.warns(UserWarning, match="2 rows were left out for having no 'good'"):
        problem = load(PROBLEM + where('good = "x"'), data="t,y,good\n0,1,x\n1,2,\n2,3,x\n3,4,\n")
    assert problem.observations[0].values.tolist() == [1, 3]
    assert load(PROBLEM + where('good = ""')).observations[0].values.tolist() == [2, 4]


def test_memory_is_a_few_times_the_size(load, tmp_path):
    load(PROBLEM + SERIES + BY_NAME, data="t,y\n0,1\n")
    size = (tmp_path / "data").write_text("t,y\n" + "".join(f"{n / 7:.6f},{n / 3:.6f}\n" for n in range(40_000)))
    tracemalloc.start()
    try:
        problem = load(PROBLEM + SERIES + BY_NAME)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert problem.observations[0].values[-1] == 13333
    assert peak < 7 * size


def test_a_cell_far_below_the_table(load, tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["t", "y"], [0, 1]):
        book.active.append(row)
    book.active["A77777"] = "note"
    assert "(row 77777)" in load(PROBLEM + SERIES + BY_NAME, data=book).notices[0]
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "data", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"77777", b"45000000"))
    with pytest.raises(ValueError, match="a cell below row 1,048,576"):
        load(PROBLEM + SERIES + BY_NAME)
