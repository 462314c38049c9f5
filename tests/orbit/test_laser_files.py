"""CRD, CPF, SINEX, BLQ and tables of stations."""

import gzip

import erfa
import numpy as np
import pytest

from vareq.orbit import Sky, read_positions
from vareq.orbit.earth import Epoch
from vareq.orbit.measurements import Conventions, read_crd, read_stations

C = 299792458.0
CRD = """H1 CRD 2 2024 1 3 1
H2 ROOF 9001 01 02 4 none
H3 LAGEOS-1 7603901 1155 08820 0 1 1
H4 1 2024 1 2 23 59 0 2024 1 3 0 9 0 0 0 0 0 1 0 2 0
C0 0 532.000 green
C0 0 1064.000 red
20 86300 990.0 280.0 60 0
20 100 992.0 282.0 na 0
11 86350.25 0.05 green 2 120 50 30.0 na na na na 0 na
11 50.5 0.04 red 0 120 50 30.0 na na na na 0 na
11 200.0 0.06 green 1 120 50 30.0 na na na na 0 na
H8
H9"""
CPF = """H1 CPF 2 SIM 2016 12 30 2 365 01 lageos2
H2 9207002 5986 22195 2016 12 31 0 0 0 2017 1 1 0 5 0 300 1 1 0 0 0 1
H9
10 0 57753 86100.0 0 7000000.5 5000000.0 8000000.0
10 0 57754 0.0 0 5700000.0 5900000.0 8900000.25
99
"""
SINEX = """%=SNX 2.02 SIM 24:001:00000 SIM 00:001:00000 24:001:00000 L 00012 2 S
+SITE/ID
 9001  A 12345S001 L Roof
 ROOF  A 12345M001 P Roof
-SITE/ID
+SOLUTION/EPOCHS
 9001  B    1 C 10:001:00000 00:000:00000 15:001:00000
 9001  A    1 C 95:001:00000 05:001:00000 00:001:00000
-SOLUTION/EPOCHS
+SOLUTION/ESTIMATE
* Höhe
     1 STAX   9001  A    1 00:001:00000 m    2 0.0 0.5E+04
     2 STAY   9001  A    1 00:001:00000 m    2 0.6378100E+07 0.5E+04
     3 STAZ   9001  A    1 00:001:00000 m    2 0.0 0.5E+04
     4 STAX   9001  B    1 12:001:00000 m    2 0.0 0.001
     5 STAY   9001  B    1 12:001:00000 m    2 0.6378200E+07 0.001
     6 STAZ   9001  B    1 12:001:00000 m    2 0.0 0.001
     7 VELX   9001  B    1 12:001:00000 m/y  2 -.01 0.001
     8 VELY   9001  B    1 12:001:00000 m/y  2 0.02 0.001
     9 VELZ   9001  B    1 12:001:00000 m/y  2 0.03 0.001
-SOLUTION/ESTIMATE
%ENDSNX
"""
ECCENTRICITY = " 9001  B    1 L 14:001:00000 00:000:00000 {}        9001010{}\n"
QUAKE = """    1 ALOG_E {0}  B ---- 12:001:00000 m    2 0.1 0.01
    2 TLOG_E {0}  B ---- 12:001:00000 m    2 2.0 0.01
    3 AEXP_U {0}  B ---- 12:001:00000 m    2 0.2 0.01
    4 TEXP_U {0}  B ---- 12:001:00000 m    2 8.0 0.01
    5 AEXP_N {0}  B ---- 20:001:00000 m    2 0.3 0.01
    6 TEXP_N {0}  B ---- 20:001:00000 m    2 1.0 0.01
"""
BLQ = "$$ made up\n  9001\n" + "".join(f" {value}" * 11 + "\n" for value in (".003", ".002", ".001", 90.0, 0.0, 180.0))
# Four years after the epoch of solution B. There east is −x, north is z, and up is y.
MARKER = np.array([-0.04, 6378200.08, 0.12])


def block(name, text):
    return f"%=SNX 2.02\n+{name}\n{text}-{name}\n%ENDSNX\n"


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="module")
def in_2016():
    sky = Sky("2016-01-01", days=1)
    return lambda site: site.position(sky, 0.0, tides=False)[0] - MARKER


@pytest.mark.parametrize(
    "content",
    [
        CRD,
        CRD.lower().replace("\n", "\r\n"),
        CRD.replace("CRD 2", "CRD 01").replace(" none", "").replace("2024 1 3 0 9 0", "-1 -1 -1 -1 -1 -1"),
        CRD.replace("ROOF", "ON THE ROOF"),
        CRD.replace("ROOF", ""),
        CRD.replace("ROOF", "1234"),
        gzip.compress(CRD.encode()),
        CRD.encode("utf-16"),
    ],
    ids=range(8),
)
def test_a_pass_over_midnight_with_two_colours_and_three_events(save, content):
    notices = []
    (one,) = read_crd(save(content), notices)
    assert (one.kind, one.station, one.occupation, one.satellite) == ("range", "9001", "90010102", "lageos1")
    assert one.epoch.utc(one.times) == ["2024-01-02T23:59:10.250", "2024-01-03T00:00:50.460", "2024-01-03T00:03:19.970"]
    assert one.values == pytest.approx(C * np.array([0.025, 0.02, 0.03]), rel=1e-15)
    assert one.wavelengths.tolist() == [532, 1064, 532]
    assert one.weather == pytest.approx(np.array([[990.5025, 280.5025, 60], [991.505, 281.505, 60], [992, 282, 60]]))
    assert one.place.endswith("line 4")
    assert [notice.split(": ", 1)[1] for notice in notices] == [
        "values of humidity left out as missing or impossible: 1, first at line 8."
    ]


def test_joined_files_and_a_pass_that_was_sent_again(save):
    clean = CRD.replace("na 0\n", "60 0\n")
    again = clean.replace("0 0 0 0 1 0 2 0", "1 1 1 0 1 0 2 0")
    with pytest.warns(UserWarning, match="has them again: 1, first at line 28"):
        passes = read_crd(save(again + clean.replace("9001", "9002") + clean))
    flags = [(one.station, one.troposphere_applied, one.centre_of_mass_applied) for one in passes]
    assert flags == [("9001", True, True), ("9002", False, False)]


@pytest.mark.parametrize(
    ("old", "new", "left", "notice"),
    [
        ("\n11 ", "\n10 ", 0, "full-rate data"),
        ("1 0 2 0", "1 0 1 0", 0, "two-way"),
        ("02 4 none", "02 10 none", 0, "not UTC"),
        ("\n20 ", "\n00 ", 0, "no pressure"),
        ("280.0 60", "280.0 -1", 3, "taken as 50%"),
        ("0.04 red", "-1 red", 2, "time of flight: 1, first at line 10"),
        ("red 0", "red 4", 2, "epoch event"),
        ("532.000", "0.532", 1, "wavelength in nm: 2"),
    ],
)
def test_what_is_left_out_is_counted(save, old, new, left, notice):
    notices = []
    assert sum(one.times.size for one in read_crd(save(CRD.replace(old, new)), notices)) == left
    assert any(notice in sentence for sentence in notices)


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_crd, "", "line 1: the file is empty"),
        (read_crd, "<!DOCTYPE html>\n<html>", "line 1: this is a web page"),
        (read_crd, CRD + "<html>", "line 13: this is a web page"),
        (read_crd, CRD[: CRD.index("4 red")] + "\n" + CRD, "line 11: the pass from line 4 has no H8"),
        (read_crd, CRD.replace("0.04", "0,04"), "line 10: the time of flight must be a number"),
        (read_crd, CRD.replace("2024 1 2", "2024 13 2"), "line 4: .* no possible date"),
        (read_crd, CRD.replace("H4", "00"), "line 9: .* outside any pass"),
        (read_crd, CPF, "line 1: this file is 'CPF'"),
        (read_positions, CPF + CPF, "line 7: more follows"),
        (read_positions, CPF.replace("10 0 57754", "10 1 57754"), "line 5: this is one leg"),
        (read_positions, CPF.replace("57754", "57753"), "line 5: this time is not after"),
        (read_stations, "<html>", "line 1: this is a web page"),
        (read_stations, CRD, "line 1: this is not a SINEX file"),
        (read_stations, SINEX.replace("VELY", "ACCY"), "line 15: .* no VELY"),
        (read_stations, SINEX.replace("m/y ", "mm/y"), "line 18: VELX must be in m/y"),
        (read_stations, block("SOLUTION/ESTIMATE", QUAKE.replace("TLOG", "TEXP")), "line 3: .* in pairs"),
        (read_stations, BLQ.replace(" .002", "", 1), "line 4: a row must have 11"),
        (read_stations, "name,x,y,z\nA,6378,0,0\n", "line 2: .* not on the ground"),
        (read_stations, "name,lat,lon,height\nA,100,0,0\n", "line 2: a latitude"),
        (read_stations, "name,lat,lon,height\nA,1,0,0\nA,2,0,0\n", "line 3: station A already has"),
        (read_stations, "station,com_lageos1\n9001,245\n", "line 2: this offset is too large"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_line(save, read, content, message):
    with pytest.raises(ValueError, match=f"file0, {message}"):
        read(save(content))


@pytest.mark.parametrize(
    ("read", "text"), [(read_crd, CRD[:-3]), (read_positions, CPF[:-1]), (read_stations, SINEX[:-1])], ids=range(3)
)
def test_a_file_cut_anywhere_is_refused(save, read, text):
    for end in range(len(text) - 1, 7, -7):
        with pytest.raises(ValueError, match=r"file\d+, line \d+: "):
            read(save(text[:end]))


@pytest.mark.parametrize("text", [CPF, CPF.replace("CPF 2", "CPF 1").replace("365 01", "3651")], ids=["2", "1"])
def test_a_prediction_over_a_leap_second(save, text):
    prediction = read_positions(save(text))
    assert (prediction.epoch, prediction.frame) == ("2016-12-31T23:55:00.000", "ITRF")
    assert prediction.times.tolist() == [0, 301]
    assert prediction.positions["lageos2"].tolist() == [[7000000.5, 5e6, 8e6], [5.7e6, 5.9e6, 8900000.25]]


def test_the_solution_of_the_date_is_used(save, in_2016):
    stations, then, now = read_stations(save(SINEX)), Epoch.parse("2008-01-01", "UTC"), Epoch.parse("2016-01-01", "UTC")
    site = stations["9001"]
    assert in_2016(site) == pytest.approx(0, abs=1e-8)
    assert site.position(Sky(then, days=1), 0.0, tides=False).tolist() == [[0, 6378100, 0]]
    assert "placeholder, with σ = 5000 m" in stations.why_unusable("9001", then)
    assert stations.why_unusable("9001", now) is None
    assert "9002 has no position" in stations.why_unusable("9002", now)
    assert ["no eccentricity" in doubt for doubt in site.doubts(now.mjd)] == [True]
    assert "no velocity" in site.doubts(then.mjd)[1]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("XYZ   1.0000   2.0000  -3.0000", [1, 2, -3]),
        ("UNE   1.0000   2.0000  -3.0000", [3, 1, 2]),
        ("XYZ2000.12342500.5000-1300.250", [2000.1234, 2500.5, -1300.25]),
    ],
)
def test_eccentricities(save, in_2016, values, expected):
    ended = ECCENTRICITY.format("XYZ 9.0 9.0 9.0", 1).replace("14:001:00000 00:000", "15:001:00000 15:365")
    site = read_stations([save(block("SITE/ECCENTRICITY", ECCENTRICITY.format(values, 2) + ended)), save(SINEX)])[
        "9001"
    ]
    assert in_2016(site) == pytest.approx(expected, abs=1e-8)
    assert not site.doubts(57388)


@pytest.mark.parametrize("occupancy", [1, 2])
def test_the_occupation_chooses_among_eccentricities(save, occupancy):
    text = block("SITE/ECCENTRICITY", "".join(ECCENTRICITY.format(f"XYZ {n}.0 0.0 0.0", n) for n in (1, 2)))
    (one,) = read_crd(save(CRD.replace("01 02", f"1 {occupancy}")), [])
    sky, site = Sky("2024-01-02", days=2), read_stations([save(SINEX), save(text)])["9001"]
    model = one.model([one], sky, site, Conventions())
    assert model.site.position(sky, 0.0, tides=False)[0, 0] == pytest.approx(occupancy - 0.12, abs=1e-3)


@pytest.mark.parametrize("code", ["9001", "ROOF"])
def test_post_seismic_terms_of_the_station_or_its_neighbour(save, in_2016, code):
    stations = read_stations([save(SINEX + block("SOLUTION/ESTIMATE", QUAKE.format(code)))])
    assert in_2016(stations["9001"]) == pytest.approx([-0.1 * np.log(3), 0.2 * (1 - np.exp(-0.5)), 0], abs=1e-8)
    assert any("9001 from ROOF" in notice for notice in stations.notices) == (code == "ROOF")


def test_loading_and_offsets_join_their_station(save):
    offsets = "station,com_lageos1_mm,com_etalon_mm,bias_lageos1_mm\n9001,246.5,0,3\n"
    site = read_stations([save(BLQ), save(offsets), save(SINEX)])["9001"]
    assert site.loading == pytest.approx(np.outer([-0.003j, 0.002, -0.001], np.ones(11)))
    assert site.centre_of_mass == pytest.approx({"lageos1": 0.2465})
    blq_notice, offsets_notice = read_stations([save(BLQ), save(offsets), save(SINEX.replace("9001", "9002"))]).notices
    assert "No station has ocean loading" in blq_notice
    assert "9001 belong to no known station" in offsets_notice


@pytest.mark.parametrize(
    "table",
    [
        "name,latitude,longitude,height\nRoof,47.5,-19.25,150\n",
        "Our stations\n\nLon (deg W);Lat (deg N);Altitude (km);Station\n19,25;47,5;0,15;Roof\n",
        "name,lat,lon,height\n,deg,deg,km\nRoof,47.5,-19.25,0.15\n",
        "site x_km y_km z_km\nRoof {} {} {}\n",
    ],
    ids=range(4),
)
def test_a_small_table(save, in_2016, table):
    position = erfa.gd2gc(2, *np.radians([-19.25, 47.5]), 150)
    site = read_stations([save(table.format(*position / 1e3))])["Roof"]
    assert in_2016(site) + MARKER == pytest.approx(position, abs=1e-6, rel=0)


def test_the_formats_own_samples_and_both_kinds_of_eccentricity(shared_data, in_2016):
    folder, notices = shared_data / "laser", []
    passes = read_crd(folder / "formats/crd201_all_samples", notices)
    assert [one.times.size for one in passes[:5]] == [8, 20, 11, 3, 12]
    assert any("full-rate data, not normal points: 3" in notice for notice in notices)
    frame = next((folder / "stations").glob("SLRF*"))
    xyz, une = (read_stations([frame, folder / name]) for name in ("stations/ecc_xyz.snx.gz", "formats/ecc_une.snx.gz"))
    assert in_2016(xyz["7090"]) == pytest.approx(in_2016(une["7090"]), abs=1e-3, rel=0)
