"""SP3's finer points, OEMs and tables of fixes, read; and OEMs written."""

import gzip
import re

import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BarycentricInterpolator

from vareq.orbit import Sky, read_positions
from vareq.orbit.earth import Epoch
from vareq.orbit.formats import write_oem
from vareq.orbit.formats._ccsds import Message

METRES = np.array([[7e6, 1e3 * k + 1, -2e3] for k in range(4)])
STAMPS = [f"2016-03-20T00:0{k}:00" for k in range(4)]


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments):
        (tmp_path / "orbit").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_positions(tmp_path / "orbit", *arguments)

    return read


def sp3(frame="IGS14", system="%c L  cc UTC ccc", epochs=tuple(f"2016  3 20  0  {k}" for k in range(4)), flags=""):
    lines = [f"#cV2016  3 20  0  0  0.00000000       4 ORBIT {frame:5} FIT TEST", system]
    for k, (epoch, row) in enumerate(zip(epochs, METRES / 1e3, strict=True)):
        position = "PL52" + "".join(f"{value:14.6f}" for value in row)
        lines += [f"*  {epoch}  0.00000000", f"{position:74}{flags * (k == 2)}", "VL52" + 3 * f"{75000:14.6f}"]
    return "\n".join([*lines, "EOF", ""])


@pytest.mark.parametrize(("name", "frame"), [("GCRF", "GCRF"), ("EME00", "EME2000"), ("IGb08", "ITRF")])
def test_sp3_frames(read, name, frame):
    found, sky = read(sp3(name)), Sky("2016-03-19T23:00:00", 1)
    turns = {"GCRF": np.eye(3), "EME2000": erfa.bp06(erfa.DJ00, 0)[0], "ITRF": sky.rotation(3600 + found.times)}
    assert_allclose(found.in_gcrs(sky, "L52"), (METRES[:, None] @ turns[frame])[:, 0], rtol=0, atol=1e-6)
    assert_array_equal(found.velocities["L52"], 7500)


def test_sp3_unknown_frame(read):
    with pytest.warns(UserWarning, match="'B1950', which is unknown"):
        read(sp3("B1950"))


@pytest.mark.parametrize("line", ["%c    cc UTC ccc cccc", "%c cc UTC ccc", "%c L cc UTC ccc", "%c       UTC"])
def test_sp3_time_system(read, line):
    assert read(sp3(system=line)).epoch == "2016-03-20T00:00:00.000"


@pytest.mark.parametrize(("flags", "times"), [("    M", [120]), ("EP  MP", [120]), ("EP   P", [])])
def test_sp3_manoeuvres(read, flags, times):
    assert list(read(sp3(flags=flags)).manoeuvres.get("L52", [])) == times


@pytest.mark.parametrize("midnight", ["2016  3 31 24  0", "2016  4  1 24  0", "2016  4  0  0  0"])
def test_sp3_midnight(read, midnight):
    found = read(sp3(epochs=["2016  3 31 23 58", "2016  3 31 23 59", midnight, "2016  4  1  0  1"]))
    assert (list(found.times), len(found.notices)) == ([0, 60, 120, 180], 1)


def test_sp3_midnight_needs_even_spacing(read):
    with pytest.raises(ValueError, match=r"line 9: .*day 0"):
        read(sp3(epochs=["2016  3 31 23 50", "2016  3 31 23 59", "2016  4  0  0  0", "2016  4  1  0  1"]))


def metadata(rows):
    return {
        "OBJECT_NAME": "SAT 1",
        "CENTER_NAME": "Earth",
        "REF_FRAME": "EME2000",
        "TIME_SYSTEM": "UTC",
        "START_TIME": STAMPS[rows[0]],
        "STOP_TIME": STAMPS[rows[-1]],
    }


def kvn(segments=((0, 1), (1, 2, 3))):
    lines = ["CCSDS_OEM_VERS = 2.0", "COMMENT MASS=450.5"]
    for speed, rows in enumerate(segments):
        lines += ["META_START", *(f"{key} = {value}" for key, value in metadata(rows).items()), "META_STOP"]
        lines += [f"{STAMPS[k]} {' '.join(map(str, METRES[k] / 1e3))} 0 7.{speed} 0" for k in rows]
        lines += ["COVARIANCE_START", f"EPOCH = {STAMPS[0]}", "1", "0 1", "COVARIANCE_STOP"]
    return "\n".join(lines) + "\n"


def xml():
    def elements(pairs):
        return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)

    text = '<?xml version="1.0" encoding="UTF-8"?>\n<ndm><oem id="CCSDS_OEM_VERS"><COMMENT>MASS=450.5</COMMENT><body>'
    for speed, rows in enumerate([(0, 1), (1, 2, 3)]):
        text += f"<segment><metadata>{elements(metadata(rows).items())}</metadata><data>"
        for k in rows:
            values = STAMPS[k], *METRES[k] / 1e3, 0, f"7.{speed}", 0
            state = zip(["EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], values, strict=True)
            text += f"<stateVector>{elements(state)}</stateVector>"
        text += f"<covarianceMatrix>{elements([('EPOCH', STAMPS[0]), ('CX_X', 1)])}</covarianceMatrix></data></segment>"
    return text + "</body></oem></ndm>"


@pytest.mark.parametrize(
    "content",
    [kvn(), kvn().replace("2016-03-20", "2016-080"), gzip.compress(kvn().encode()), xml(), xml().encode("utf-16")],
    ids=range(5),
)
def test_oem_forms(read, content):
    found = read(content)
    assert (found.epoch, found.frame, found.mass, found.area) == ("2016-03-20T00:00:00.000", "EME2000", 450.5, None)
    assert (list(found.times), list(found.manoeuvres["SAT 1"]), found.notices) == ([0, 60, 120, 180], [60], [])
    assert_allclose(found.positions["SAT 1"], METRES, rtol=1e-15)
    assert_allclose(found.velocities["SAT 1"][:, 1], [7000, 7100, 7100, 7100])


def test_oem_useable_times(read):
    found = read(kvn([(0, 1, 2, 3)]).replace("META_STOP", f"USEABLE_START_TIME = {STAMPS[1]}\nMETA_STOP"))
    assert (found.epoch, list(found.times), len(found.notices)) == ("2016-03-20T00:01:00.000", [0, 60, 120], 1)


def test_oem_cut_anywhere(read):
    text = kvn([(0, 1, 2, 3)])
    cuts = [text[:length] for length in range(text.index("\nCOVARIANCE_START"))]
    for cut in [*cuts, text[:-5], *(xml()[:length] for length in range(0, len(xml()), 37))]:
        with pytest.raises(ValueError, match=r"orbit, line \d+: "):
            read(cut)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kvn().replace("Earth", "MARS"), "line 5: the centre"),
        (kvn().replace("EME2000", "RTN"), "line 6: the frame"),
        (kvn().replace("EME2000", "GCRF", 1), "first segment is in GCRF"),
        (kvn().replace("UTC", "TDB"), "line 7: the time system"),
        (kvn([(0, 2, 1, 3)]), "line 13: this time is not later"),
        (kvn() + kvn(), "another message"),
        (kvn().replace("_OEM_", "_TDM_"), "a CCSDS TDM"),
        (xml().replace("<X>", '<X units="m">'), "needs X in km"),
        (xml().replace("<ndm>", "<!DOCTYPE ndm><ndm>"), "line 2: .*DOCTYPE"),
        ("\n<!DOCTYPE html><html>Log in</html>", "line 2: this is a web page"),
    ],
    ids=range(10),
)
def test_bad_messages(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_xml_observations_read_as_kvn(tmp_path):
    observation = f"<observation><EPOCH>{STAMPS[0]}</EPOCH><RANGE>5</RANGE></observation>"
    as_xml = [f"<tdm><metadata><PATH>1,2</PATH></metadata><data>{observation}</data></tdm>"]
    as_kvn = f"CCSDS_TDM_VERS=2|META_START|PATH = 1,2|META_STOP|DATA_START|RANGE = {STAMPS[0]} 5|DATA_STOP".split("|")
    for lines in (as_xml, as_kvn):
        (segment,) = Message(tmp_path, lines).segments()
        assert (segment.metadata["PATH"].value, segment.data[1][1:3]) == ("1,2", ("RANGE", f"{STAMPS[0]} 5"))


def table(header, times=STAMPS, unit=1.0, between=","):
    rows = [between.join([time, *map(str, row / unit)]) for time, row in zip(times, METRES, strict=True)]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("content", "system"),
    [
        (table("gps_time,x_m,y_m,z_m"), None),
        (gzip.compress(table("GPST,ECEF X (km),ECEF Y (km),ECEF Z (km)", unit=1e3).encode()), None),
        (table("time;x;y;z\nGPS;km;km;km", unit=1e3, between=";").replace(".", ","), None),
        (table("# time x (m) y (m) z (m)", between=" "), "gps"),
        (table("date,gps_time,x_m,y_m,z_m").replace("T", ","), None),
        (table("gps_week,tow,ecefX_m,ecefY_m,ecefZ_m", [f"1889,{60 * k}" for k in range(4)]), None),
        (table("gps_time,x_m,y_m,z_m") + f"2016-03-20T00:09:00,0,0,0\n{STAMPS[0]},7e6,1,-2e3\n", None),
    ],
    ids=range(7),
)
def test_tables_of_fixes(read, content, system):
    found = read(content, system)
    assert (found.epoch, found.frame, list(found.times)) == ("2016-03-19T23:59:43.000", "ITRF", [0, 60, 120, 180])
    assert_allclose(found.positions["L00"], METRES, rtol=1e-15)


def test_a_unit_is_not_guessed_in_silence(read):
    with pytest.warns(UserWarning, match="taken as km"):
        assert_allclose(read(table("utc,x,y,z", unit=1e3)).positions["L00"], METRES)


@pytest.mark.parametrize(
    ("content", "system", "message"),
    [
        (table("time,x_m,y_m,z_m"), None, "whether the times are GPS or UTC"),
        (table("gps_time,x_m,y_m,z_m"), "UTC", "in GPS and in UTC"),
        (table("gps_time,x_m,y_m,z_m", [stamp + "Z" for stamp in STAMPS]), None, "in GPS and in UTC"),
        (table("gps_time,x_km,y_km,z_km"), None, "no orbit"),
        (table("gps_time,x_m,y_m,z_km"), None, "one unit"),
        (table("gps_time,x (m/s),y (m/s),z (m/s)"), None, "header such as"),
        (table("gps_time,x_m,y_m,z_m", STAMPS[:2] * 2), None, "line 4: an earlier row"),
        (table("gps_time,x_m,y_m,z_m", "0123"), None, "must be dates"),
        (table("gps_time,x_m,y_m,z_m")[:-5], None, "line 5: .*cut short"),
        (sp3(), "GPS", "in UTC time, not GPS"),
    ],
    ids=range(10),
)
def test_doubtful_tables(read, content, system, message):
    with pytest.raises(ValueError, match=message):
        read(content, system)


def test_real_files(shared_data):
    folder = shared_data / "tracking"
    fixes, precise = (read_positions(folder / f"grace-b-2010-07-27{end}.gz") for end in ("-fixes.csv", ".sp3"))
    misses = fixes.positions["L00"] - precise.positions["L10"][precise.times.searchsorted(fixes.times)]
    assert np.sqrt(3 * np.mean(misses**2)) == pytest.approx(3.6, abs=0.1)
    iss = read_positions(folder / "iss-2023-04-28-reboost.oem.gz")
    assert (iss.area, iss.mass, iss.cd, iss.frame) == (1964.62, 447206.2, 1.8, "EME2000")
    for kind in ("days", "hours"):
        assert set(np.diff(read_positions(shared_data / "sp3" / f"ilrs-midnight-{kind}-increment.sp3").times)) == {120}


def circle(times, burn=np.inf):
    """A low orbit, which drifts out of its plane at 1 m/s after the burn."""
    c, s, after = 7e6 * np.cos(1.08e-3 * times), 7e6 * np.sin(1.08e-3 * times), np.maximum(times - burn, 0)
    return np.column_stack([c, s, after, -1.08e-3 * s, 1.08e-3 * c, after > 0])


@pytest.mark.parametrize(("stop", "burn"), [(8400.0, np.inf), (300.0, np.inf), (9000.7, 4000.25), (5000.0, 0.5)])
def test_written_oem_interpolates_to_a_millimetre(tmp_path, stop, burn, rng):
    def states_at(times):
        return circle(times, burn), np.tile(np.eye(6), (times.size, 1, 1))

    file = tmp_path / "o.oem"
    write_oem(file, states_at, Epoch.parse("2016-03-20", "UTC"), 0, stop, "L52", burns=[burn], longest_step=840)
    segments = file.read_text().split("META_START")[1:]
    assert len(segments) == 1 + (burn < stop)
    for segment in segments:
        points = int(re.search(r"DEGREE = (\d+)", segment)[1]) + 1
        rows = np.array(
            [row.replace(":", " ").split() for row in re.findall(r"^2016-03-20T(.*)", segment, re.M)], float
        )
        times = rows[:, :3] @ [3600, 60, 1]
        assert (times.size >= points, np.ptp(rows[:, -1])) == (True, 0)
        for t in np.concatenate([rng.uniform(*times[ends], 20) for ends in ([0, 1], [0, -1], [-2, -1])]):
            near = np.abs(times - t).argsort()[:points]
            between = BarycentricInterpolator(times[near], 1e3 * rows[near, 3:6])(t)
            assert np.linalg.norm(between - circle(np.array([t]), burn)[0, :3]) < 1e-3
    found = read_positions(file)
    assert (found.times[-1], len(found.manoeuvres)) == (pytest.approx(stop, abs=1e-8), burn < stop)
