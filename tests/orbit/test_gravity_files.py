import gzip
import math

import pytest

from vareq.orbit import read_gravity

HEADER = "modelname T\nearth_gravity_constant 0.3986004415D+15\nradius 6378136.3\nmax_degree 2\n{}\nend_of_head ====\n"
ROWS = "gfc 0 0 1.0d0 0.0d0\ngfc 2 0 -4.84D-04 0.000D+00\ngfc 2 1 1.000e-10 2.000e-10\ngfc 2 2 2.400e-06 -1.400e-06\n"
MJD_2005 = 53371


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "field.gfc").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_gravity(tmp_path / "field.gfc")

    return read


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        str.rstrip,
    ],
)
def test_static(read, save):
    field = read(save(HEADER.format("") + ROWS))
    c, s = field.coefficients(0)
    assert (field.gm, c[2, 0], s[2, 2], c[1, 1]) == (3.986004415e14, -4.84e-4, -1.4e-6, 0)


@pytest.mark.parametrize(
    ("system", "change"),
    [("tide_free", 0), ("zero_tide", 4.4228e-8 * 0.31460 * 0.30190), ("mean_tide", 4.4228e-8 * 0.31460 * 1.30190)],
)
def test_tide_systems(read, system, change):
    field = read(HEADER.format(f"tide_system {system}") + ROWS)
    assert field.coefficients(0, tide_free=True)[0][2, 0] == pytest.approx(-4.84e-4 + change, abs=1e-12)


def test_unnormalised(read):
    c, _ = read(HEADER.format("norm unnormalized") + ROWS).coefficients(0)
    assert (c[2, 0], c[2, 2]) == pytest.approx((-4.84e-4 / math.sqrt(5), 2.4e-6 * math.sqrt(12 / 5)))


def test_time_variable(read):
    rows = "gfct 1 0 1 0 0 0 20050101\ntrnd 1 0 0.4 0 0 0\nacos 1 0 0.01 0 0 0 0.5\nasin 1 0 0.003 0 0 0 1.0\n"
    assert read(HEADER.format("") + ROWS + rows).coefficients(MJD_2005 + 365.25 / 4)[0][1, 0] == pytest.approx(1.093)
    rows = "gfct 1 0 1 0 0 0 20000101 20050101\ngfct 1 0 2 0 0 0 20050101.0000 20100101\n"
    rows += "trnd 1 0 1 0 0 0 20050101 20100101\n"
    field = read(HEADER.format("format icgem2.0") + ROWS + rows)
    assert [field.coefficients(MJD_2005 + days)[0][1, 0] for days in (-1, 365.25)] == [1, 3]
    with pytest.raises(ValueError, match="not valid on 2032"):
        field.coefficients(MJD_2005 + 10_000)


def test_cut_anywhere(read):
    text = HEADER.format("max_degree 3") + ROWS + "".join(f"gfc 3 {m} 1.000e-07 1.000e-07\n" for m in range(4))
    assert read(text).degree == 3
    for length in range(len(text) - 1):
        with pytest.raises(ValueError, match=r"line \d+: "):
            read(text[:length])


@pytest.mark.parametrize(
    ("file", "degree", "c20"),
    [
        ("EGM2008_120.gfc", 120, -0.484165143790815e-3),
        ("JGM3.gfc", 70, -0.484169548456e-3),
        ("eigen-6s-truncated.gfc", 20, -4.84165225426e-4),
    ],
)
def test_real_files(shared_data, file, degree, c20):
    field = read_gravity(shared_data / "gravity" / file)
    assert (field.degree, field.coefficients(MJD_2005)[0][2, 0]) == (degree, pytest.approx(c20, abs=1e-15))


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("gravity_constant 3.2486d14", ROWS, "not the Earth's"),
        ("radius 6378.1363", ROWS, "not the Earth's"),
        ("product_type topography", ROWS, "line 5: .*product_type is 'topography'"),
        ("norm schmidt", ROWS, "line 5: .*norm is 'schmidt'"),
        ("tide_system zero", ROWS, "line 5: .*tide_system"),
        ("", ROWS.replace("gfc 2 0", "# gfc 2 0"), "no C20"),
        ("", ROWS.replace("-4.84D-04", "-1.083D-03"), "norm unnormalized"),
        ("", ROWS + "gfct 1 0 1 0 0 0 20050101\nacos 1 0 0.01 0 0 0 0.5 2\n", "line 12: "),
        ("", ROWS + "gfx 1 0 1 0\n", "line 11: "),
    ],
)
def test_what_is_not_the_earths_field_is_refused(read, header, rows, message):
    with pytest.raises(ValueError, match=message):
        read(HEADER.format(header) + rows)


@pytest.mark.parametrize(
    ("spelling", "system"), [("zero tide", "zero_tide"), ("Tide Free", "tide_free"), ("mean-tide # note", "mean_tide")]
)
def test_spellings_of_tide_systems(read, spelling, system):
    assert read(HEADER.format(f"tide_system {spelling}") + ROWS).tide_system == system


@pytest.mark.parametrize("remark", ["# from 2", "! 2", "% 2", "see table 2", "(2)", "COMMENT 2 1"])
def test_remarks_are_passed_over(read, remark):
    rows = ROWS + "gfct 1 0 1 0 0 0 20050101\nacos 1 0 0.01 0 0 0 0.5\n"
    field = read(HEADER.format("") + rows.replace("\n", f" {remark}\n{remark}\n"))
    c, s = field.coefficients(MJD_2005 + 365.25 / 4)
    assert (c[1, 0], s[2, 2]) == pytest.approx((0.99, -1.4e-6))


def test_default_field_to_a_lower_degree(field):
    part = read_gravity(degree=8)
    assert (part.name, part.tide_system, part.degree, field.degree) == ("ITU_GRACE16", "zero_tide", 8, 180)
    assert (part.coefficients(0)[1] == field.coefficients(0)[1][:9, :9]).all()


def test_venus_is_refused(shared_data):
    with pytest.raises(ValueError, match="not the Earth's"):
        read_gravity(shared_data / "gravity" / "venus-truncated.gfc")
