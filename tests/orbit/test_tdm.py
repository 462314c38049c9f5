"""Reading Tracking Data Messages."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from vareq.orbit.earth import Epoch
from vareq.orbit.formats import read_tdm

C = 299792458.0
START = Epoch.parse("2020-09-17T04:00:00", "UTC")
METADATA = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "Hill Top", "PARTICIPANT_2": "SAT", "PATH": "1,2,1"}


def kvn(data, **metadata):
    """`data` has (key, minute, value)."""
    keys = [f"{key} = {value}" for key, value in (METADATA | metadata).items() if value is not None]
    rows = [f"{key} = 2020-261T{4 + minute // 60:02}:{minute % 60:02}:00 {value}" for key, minute, value in data]
    return "\n".join(["CCSDS_TDM_VERS = 2.0", "META_START", *keys, "META_STOP", "DATA_START", *rows, "DATA_STOP", ""])


@pytest.fixture
def read(tmp_path):
    def read(text, *notices):
        (file := tmp_path / "a.tdm").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_tdm(file, *notices)

    return read


def seconds(one):
    return one.times + one.epoch.since(START)


def test_lines_are_sorted_and_split_at_gaps(read):
    first, second = read(kvn([("RANGE", minute, 1000 + minute) for minute in (2, 0, 1, 101, 100)]))
    assert (first.kind, first.station, first.satellite, first.two_way) == ("range", "Hill Top", "SAT", True)
    assert_allclose([*seconds(first), *seconds(second)], [0, 60, 120, 6000, 6060])
    assert_allclose(first.values, [1000e3, 1001e3, 1002e3])
    assert second.place.endswith("a.tdm, line 13")


def test_time_system(read):
    assert seconds(read(kvn([("RANGE", 0, 1)], TIME_SYSTEM="GPS"))[0]) == pytest.approx([-18])


@pytest.mark.parametrize(("applied", "share"), [("NO", 1), ("YES", 0)])
def test_units_and_corrections(read, applied, share):
    text = kvn(
        [("RANGE", 0, 0.01), ("DOPPLER_INSTANTANEOUS", 0, -2), ("RECEIVE_FREQ_1", 0, 50), ("ANGLE_2", 0, 10)],
        PATH="2, 1",
        RANGE_UNITS="s",
        RANGE_MODULUS=0.02,
        FREQ_OFFSET=4e8,
        ANGLE_TYPE="AZEL",
        CORRECTION_RANGE=0.001,
        CORRECTION_DOPPLER=0.5,
        CORRECTION_RECEIVE=7,
        CORRECTION_ANGLE_1=9,
        CORRECTION_ANGLE_2=0.25,
        CORRECTIONS_APPLIED=applied,
    )
    passes = read(text)
    assert [one.kind for one in passes] == ["range", "range_rate", "frequency", "elevation"]
    expected = np.array([0.01 * C, -2000, 4e8 + 50, 10]) + share * np.array([0.001 * C, 500, 7, 0.25])
    assert_allclose([one.values[0] for one in passes], expected, rtol=1e-14)
    assert (passes[0].modulus, passes[0].two_way, passes[2].rest_frequency) == (0.02 * C, False, 0)


@pytest.mark.parametrize(("tag", "shift"), [("RECEIVE", -2e-3), ("TRANSMIT", 1e-3)])
def test_delays(read, tag, shift):
    delays = {"TRANSMIT_DELAY_1": 1e-3, "RECEIVE_DELAY_1": 2e-3, "RECEIVE_DELAY_2": 4e-3, "TRANSMIT_DELAY_2": 8e-3}
    (one,) = read(kvn([("RANGE", 0, 1)], TIMETAG_REF=tag, **delays))
    assert_allclose([one.delay, one.transponder_delay, *seconds(one)], [15e-3, 12e-3, shift])
    assert one.tagged_at_start == (tag == "TRANSMIT")


@pytest.mark.parametrize(("reference", "middle"), [("START", 5), ("MIDDLE", 0), ("END", -5)])
def test_only_counts_have_an_interval(read, reference, middle):
    data = [("DOPPLER_INTEGRATED", 0, 1), ("DOPPLER_INSTANTANEOUS", 0, 1)]
    passes = read(kvn(data, INTEGRATION_INTERVAL=10, INTEGRATION_REF=reference))
    assert [(one.interval, one.middle) for one in passes] == [(10, middle), (0, 0)]


def test_the_uplink_may_have_a_segment_of_its_own(read):
    uplink = kvn([("TRANSMIT_FREQ_1", 0, 2e9), ("TRANSMIT_FREQ_1", 90, 2.1e9)], PATH="1,2")
    data = [("RECEIVE_FREQ", minute, 2.2e9) for minute in (1, 2, 100, 101)]
    passes = read(uplink + kvn(data, TURNAROUND_NUMERATOR=240, TURNAROUND_DENOMINATOR=221))
    assert_allclose([one.rest_frequency for one in passes], [2e9 * 240 / 221, 2.1e9 * 240 / 221])


def test_xml_and_saved_variants_are_the_same(read):
    text = kvn([("RANGE", 0, 1234.5)])
    keys = "".join(f"<{key}>{value}</{key}>" for key, value in METADATA.items())
    row = "<observation><EPOCH>2020-09-17T04:00:00Z</EPOCH><RANGE>1234.5</RANGE></observation>"
    xml = f'<tdm version="2.0"><body><segment><metadata>{keys}</metadata><data>{row}</data></segment></body></tdm>'
    for variant in (xml, text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode())):
        (one,) = read(variant)
        assert (one.station, *seconds(one), *one.values) == ("Hill Top", 0, 1234500)


RANGE, ANGLE, TONE = [("RANGE", 0, 1)], [("ANGLE_1", 0, 1)], [("RECEIVE_FREQ", 0, 2e9), ("RECEIVE_FREQ", 2, 2e9)]


@pytest.mark.parametrize(
    ("data", "metadata", "cause"),
    [
        (RANGE, {"MODE": "SINGLE_DIFF"}, "MODE = SINGLE_DIFF"),
        (RANGE, {"RANGE_UNITS": "RU"}, "RANGE_UNITS = RU"),
        (RANGE, {"PATH": "1,2,3"}, "PATH = 1,2,3"),
        (RANGE, {"PATH": None}, "lack PATH"),
        (RANGE, {"PATH": "3,1"}, "lack PARTICIPANT_3"),
        (RANGE, {"TIME_SYSTEM": "SCLK"}, "SCLK"),
        (RANGE, {"TIMETAG_REF": "BOUNCE"}, "TIMETAG_REF = BOUNCE"),
        (RANGE, {"RANGE_SCALE": 2}, "RANGE_SCALE"),
        (RANGE, {"CORRECTION_RANGE": 2}, "lack CORRECTIONS_APPLIED"),
        ([("RANGE", 0, "1 [m]")], {}, "must be in km"),
        ([("RANGE", 0, "1,5")], {}, "not a number"),
        (ANGLE, {"ANGLE_TYPE": "XEYN"}, "ANGLE_TYPE = XEYN"),
        (ANGLE, {"ANGLE_TYPE": "RADEC"}, "lack REFERENCE_FRAME"),
        (ANGLE, {"ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "ITRF"}, "ITRF"),
        (ANGLE, {"ANGLE_TYPE": "AZEL", "CORRECTION_ABERRATION_YEARLY": 1, "CORRECTIONS_APPLIED": "NO"}, "YEARLY"),
        ([("ANGLE_2", 0, 91)], {"ANGLE_TYPE": "AZEL"}, "-90° to 90°"),
        ([("DOPPLER_INTEGRATED", 0, 1)], {}, "INTEGRATION_INTERVAL"),
        ([("RECEIVE_FREQ_2", 0, 2e9)], {}, "RECEIVE_FREQ_2"),
        ([("RECEIVE_FREQ", 0, -500)], {}, "FREQ_OFFSET"),
        (TONE, {}, "needs TRANSMIT_FREQ_1"),
        ([*TONE, ("TRANSMIT_FREQ_1", 0, 2e9)], {}, "TURNAROUND_NUMERATOR"),
        ([*TONE, ("TRANSMIT_FREQ_RATE_1", 0, 0.1)], {}, "TRANSMIT_FREQ_RATE_1"),
        ([*TONE, ("TRANSMIT_FREQ_1", 0, 2e9), ("TRANSMIT_FREQ_1", 1, 3e9)], {}, "constant over this pass"),
        ([("MAG", 0, 9)], {}, "only MAG"),
    ],
)
def test_refusals_name_the_keyword(read, data, metadata, cause):
    with pytest.raises(ValueError, match=rf"a\.tdm, line \d+: .*{cause}"):
        read(kvn(data, **metadata))


def test_unknown_data_get_a_notice(read):
    notices = []
    with pytest.warns(UserWarning, match="line 10: the data of CLOCK_BIAS are not used"):
        assert len(read(kvn([*RANGE, ("CLOCK_BIAS", 0, 1)]), notices)) == 1
    assert len(notices) == 1


def test_every_truncation_and_a_web_page_are_refused(read):
    text = kvn([("RANGE", 0, 1234.5), ("RANGE", 1, 1235.5)]).rstrip()
    for size in range(1, len(text)):
        with pytest.raises(ValueError, match=r"a\.tdm, line \d+"):
            read(text[:size])
    with pytest.raises(ValueError, match="line 1: this is an HTML page"):
        read(f"<!DOCTYPE html><html><pre>\n{text}</pre></html>")
