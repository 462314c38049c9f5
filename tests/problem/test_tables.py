"""Tables as people save them give the clean table's numbers, or a message that names the line."""

import random

import openpyxl
import pytest

import vareq

CLEAN = "t,Länge\n0,1520.5\n0.5,-2.25\n2,0.003\n"
POINTS = [(0, 1520.5), (0.5, -2.25), (2, 0.003)]
PROBLEM = '[equations]\ny = "-y"\n[state]\ny = 1\n[[observations]]\nfile = "table"\nmodel = "y"\n'
BY_NAME, BY_NUMBER = 'time = "t"\ncolumn = "Länge"\n', "time = 1\ncolumn = 2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, keys=BY_NAME):
        if isinstance(content, openpyxl.Workbook):
            content.save(tmp_path / "table")
        else:
            (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "problem.toml").write_text(PROBLEM + keys, encoding="utf-8")
        return vareq.load(tmp_path / "problem.toml").observations[0]

    return read


def points(series):
    return sorted((t, v) for t, v in zip(series.times.tolist(), series.values.tolist(), strict=True) if v == v)


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "t;Länge\n0;1520,5\n0,5;-2,25\n2;0,003",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": "t;Länge\n0;1.520,5\n0,5;−2,25\n2;0,003",
    "quoted": '"t","Länge"\n"0","1,520.5"\n"0.5","-2.25"\n"2","3E-3"',
    "quoted decimal commas": 't,Länge\n0,"1520,5"\n"0,5","-2,25"\n2,"0,003"',
    "tabs": "t\tLänge\n0\t1520,5\n0,5\t-2,25\n1\t\n2\t0,003",
    "aligned tabs": "t\t\tLänge\n0\t\t1520.5\n0.500000000\t-2.25\n2\t\t0.003",
    "blanks": "  t   Länge\n  0  1520,5\n0,5   -2,25\n  2   0,003",
    "units": "t (s)  Länge [m]\n0 1520.5\n0.5 -2.25\n2 0.003",
    "units row": "t,Länge\ns,m\n" + CLEAN[8:],
    "fortran": "# t Länge\n0.0D0 1.5205d+03\n5.0D-1 -0.225+001\n2. 3.D-3",
    "titles": "Run 7, 2024, t and Länge\n\n# by J. Doe\n" + CLEAN + "\n,\nSource: lab book 3\n",
    "remarks": "t, Länge,\n0, 1520.5,\n% paused\n\n0.5, -2.25, # windy\n2, 0.003,\n",
    "missing": CLEAN + "3,\n4,NA\n5,#N/A\n6\n,\n",
    "order and header again": "t,Länge\n2,0.003\nt,Länge\n0.5,-2.25\n0,1520.5",
    "note over two lines": 't,Länge,note\n0,1520.5,"a,\nb"\n0.5,-2.25\n2,0.003,c;d',
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])
def test_forms(read, form, keys):
    assert points(read(FORMS[form], keys)) == POINTS


def test_no_header(read):
    assert points(read(CLEAN[8:], BY_NUMBER)) == POINTS


def test_random_tables(read):
    chance = random.Random(3)
    for _ in range(150):
        rows = [
            (float(i), round(chance.uniform(-2000, 2000), chance.choice([1, 2, 4])))
            for i in range(chance.randint(2, 9))
        ]
        delimiter, mark = chance.choice(
            [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]
        )
        label = chance.choice([[], ["north"], ["B7"]])
        lines = [
            ["t", "Länge", *["site"] * len(label)],
            *([f"{t}".replace(".", mark), f"{v}".replace(".", mark), *label] for t, v in rows),
        ]
        text = chance.choice(["", "A title\n", "# 3 remarks\n\n"]) + chance.choice(["\n", "\r\n"]).join(
            map(delimiter.join, lines)
        )
        assert (
            points(read(text.encode(chance.choice(["utf-8", "utf-16", "cp1252"])), chance.choice([BY_NAME, BY_NUMBER])))
            == rows
        ), text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,Länge\n0,1,5\n1,2,5\n", "line 2: 3 cells"),
        ("t,Länge\n0,1\n1,2.5.1\n2,3\n", "line 3: '2.5.1'"),
        ("t,Länge\nO.5,1\n1,2\n2,3\n", "line 2: 'O.5'"),
        ("t,Länge\n0,1\n1,2\n2x,3\n", "line 4: '2x'"),
        ("t,Länge\n0,1\n,2\n2,3\n", "line 3: column .* is empty"),
        ("t,Länge\n0,1\n1,inf\n", "line 3: 'inf'"),
        ("t,Länge\n0,1\n1,1_0\n", "line 3: '1_0'"),
        ("t Länge s\n0 1 2\n1 2\n2 3 4\n", "line 3: 2 values"),
        ("t\tLänge\n0\t1,234\n1\t2,500\n", "line 2: .*Set decimal"),
        ("t;Länge\n0,5;1.234\n1;2\n", "line 2: .*Set decimal"),
        ("t,Länge\n2024-01-01,1\n2024-01-02,2\n", "has dates.*Set time_unit"),
        ('t,Länge,n\n0,1,"open\n1,2,b\n2,3,c\n', "unclosed quote"),
        ("", "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0", "Save it as"),
        (b"PK\x03\x04junk", "xlsx"),
    ],
)
@pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])
def test_refusals(read, text, message, keys):
    with pytest.raises(ValueError, match=rf"observations\[1\]: .*{message}"):
        read(text, keys)


def test_column_names(read):
    with pytest.raises(ValueError, match="Did you mean 'Lange'"):
        read("t,Lange\n0,1\n")
    with pytest.raises(ValueError, match="2 columns are called"):
        read("t,Länge,Länge\n0,1,2\n")
    assert points(read("T,t,LÄNGE\n9,0,1\n")) == [(0, 1)]


def test_decimal_settles_what_is_ambiguous(read):
    assert points(read("t\tLänge\n0\t1,234\n", BY_NAME + 'decimal = ","')) == [(0, 1.234)]
    assert points(read("t\tLänge\n0\t1,234\n", BY_NAME + 'decimal = "."')) == [(0, 1234)]


def test_where_and_sigma(read):
    text = "t,Länge,site,run,sd\n0,1,Köln,1.0,0.1\n1,2,Bonn,1,0.2\n2,3,Köln,2,0.3\n3,,Köln,1,\n".encode("cp850")
    assert points(read(text, BY_NAME + 'where = { site = "Köln", run = 1 }')) == [(0, 1)]
    assert read(text, BY_NAME + 'sigma = "sd"\nwhere = { 4 = [1, 2] }').sigma.tolist()[:2] == [0.1, 0.2]
    assert read(text, BY_NAME + "sigma = { column = 5 }").sigma[2] == 0.3
    with pytest.raises(ValueError, match="Did you mean 'Bonn'"):
        read(text, BY_NAME + 'where = { site = "Bon" }')


def test_workbooks(read):
    book = openpyxl.Workbook()
    book.active.append(["Notes on run", 7])
    sheet = book.create_sheet("data")
    for row in [["A title"], [], [None, "t", "Länge"], [None, 0, 1520.5], [None, "0,5", -2.25], [], [None, 2, 0.003]]:
        sheet.append(row)
    assert points(read(book)) == POINTS
    book.copy_worksheet(sheet)["C5"] = "=C4/2"
    with pytest.raises(ValueError, match="Name one in `sheet`"):
        read(book)
    with pytest.raises(ValueError, match="row 5: '=C4/2'"):
        read(book, BY_NAME + 'sheet = "data Copy"')
