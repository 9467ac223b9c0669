"""Ordinary files that are easily misread."""

import bz2
import gzip
import io
import lzma
import re
import shlex
import shutil
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import obspy
import pytest

import rtpol
from rtpol._formats.waveforms import archives
from rtpol._formats.waveforms.reading import read_files, read_stream
from rtpol._formats.waveforms.renames import Codes, Renames
from rtpol._offline.segments import read_segments, segments
from tests.support.samples import START, as_records, noise_stream, rows, saved

OBSPY_IO = Path(obspy.__file__).parent / "io"
STREAM = noise_stream(20)


def written(stream, folder, kind="SAC", prefix="", **options):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{prefix}{number}.{kind.lower()}" for number in range(len(stream))]
    for trace, path in zip(stream, paths, strict=True):
        trace.write(str(path), format=kind, **options)
    return paths


def only(found):
    [segment] = found
    return segment


def turned(azimuth_deg, codes="ZNE"):
    (z, n, e), angle, stream = rows(STREAM), np.radians(azimuth_deg), STREAM.copy()
    data = (z, n * np.cos(angle) + e * np.sin(angle), e * np.cos(angle) - n * np.sin(angle))
    for trace, code, row in zip(stream, codes, data, strict=True):
        trace.stats.channel, trace.data = f"HH{code}", row
    return stream


def with_sac(stream, *headers):
    for trace, header in zip(stream, headers, strict=True):
        trace.stats.sac = header
    return stream


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_of_a_folder_with_other_files(tmp_path, kind):
    (event := tmp_path / "event").mkdir()
    written(STREAM[:2], event / "sac")
    (event / "e.mseed.gz").write_bytes(gzip.compress(b"".join(as_records(STREAM[2:]))))
    for name in ("README", "._0.sac", "stations.xml"):
        (event / name).write_text("no waveform")
    recordings = read_files([path := Path(shutil.make_archive(tmp_path / "a", kind, tmp_path, "event"))])
    np.testing.assert_array_equal(only(segments(recordings)).samples, rows(STREAM))
    assert [line.partition(": ")[0] for line in recordings.losses()] == [f"{path}:event/README"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_packed_files_are_known_by_their_content_and_limited_by_their_unpacked_size(tmp_path, monkeypatch, pack):
    (path := tmp_path / "data").write_bytes(pack(data := b"".join(as_records(STREAM))))
    np.testing.assert_array_equal(only(read_segments([path])).samples, rows(STREAM))
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[:-30])
    assert "cannot be unpacked" in read_files([cut]).refused[0]
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", len(data) - 1)
    assert re.search("unpacks to more than .* GiB", read_files([path]).refused[0])


def test_names_in_an_archive_lead_nowhere_else(tmp_path):
    data, folder = b"".join(as_records(STREAM)), tmp_path / "a" / "b"
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../../up", data)
        archive.writestr(str(tmp_path / "absolute"), data)
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "a.zip")
        tar.addfile(link)
    assert [path.is_relative_to(folder) for path in archives.unpack(tmp_path / "a.zip", folder)] == [True, True]
    assert archives.unpack(tmp_path / "a.tar", folder) == {}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("at", "value", "footer"), [(420, -1, 0), (424, -1, 0), (304, 7, 176)])
def test_sac_with_minus_one_for_true_or_of_version_7(tmp_path, order, at, value, footer):
    for path in (paths := written(STREAM, tmp_path, byteorder=order)):
        data = bytearray(path.read_bytes() + bytes(footer))
        struct.pack_into(f"{order}i", data, at, value)
        path.write_bytes(data)
    np.testing.assert_array_equal(only(read_segments(paths)).samples, rows(STREAM))


@pytest.mark.parametrize(("head", "cause"), [(b"\x89HDF\r\n\x1a\n", "HDF5"), (b"<?xml version", "--inventory")])
def test_a_format_that_is_not_read_is_named(tmp_path, head, cause):
    (path := tmp_path / "data").write_bytes(head + bytes(range(256)) * 9)
    assert cause in read_files([path]).refused[0]


def test_an_azimuth_without_an_inclination_is_used_and_said(tmp_path, caplog):
    segment = only(read_segments(written(with_sac(turned(30), {}, {"cmpaz": 30}, {"cmpaz": 120}), tmp_path)))
    np.testing.assert_allclose(segment.samples, rows(STREAM), atol=1e-3)
    assert "turned to north and east by SAC's cmpaz" in caplog.text
    assert "inventory" not in caplog.text


def test_gse2_gives_directions_and_gains(caplog):
    stream = turned(40, "Z12")
    for trace, hang, vang, calib in zip(stream, (-1, 40, 130), (0, 90, 90), (0.5, 0.25, 2), strict=True):
        trace.data, trace.stats.calib, trace.stats.gse2 = trace.data / calib, calib, {"hang": hang, "vang": vang}
    segment = only(segments(read_stream(stream)))
    assert (segment.components, segment.units) == ("ZNE", "counts")
    np.testing.assert_allclose(segment.samples, rows(STREAM) / 0.5, atol=1e-6)
    assert "calib values differ" in caplog.text


def test_sac_scale_is_named_but_not_applied(tmp_path, caplog):
    (stream := STREAM.copy())[0].stats.calib = 6e8
    np.testing.assert_array_equal(only(read_segments(written(stream, tmp_path))).samples, rows(STREAM))
    assert "SAC's scale differs" in caplog.text


@pytest.mark.parametrize(
    ("codes", "angles", "cause"),
    [
        ("ZNE", [(0, -90), (0, 0), (90, 0)], "contradict the channels' letters"),
        ("ZNE", [(0, 0), (0, 90), (0, 90)], "not at right angles"),
        ("Z12", [(0, -90), (10, 0), (100, 0)], "not at right angles"),
        ("ZRT", [(0, 0), (0, 90), (90, 90)], "before a rotation"),
    ],
)
def test_wrong_sac_angles_are_blamed_and_not_used(tmp_path, caplog, codes, angles, cause):
    stream = with_sac(turned(0, codes), *({"cmpaz": azimuth, "cmpinc": tilt} for azimuth, tilt in angles))
    segment = only(read_segments(written(stream, tmp_path)))
    assert segment.components == codes
    np.testing.assert_array_equal(segment.samples, rows(STREAM))
    assert re.search(f"SAC's cmpaz and cmpinc .*{cause}", caplog.text)
    assert "inventory" not in caplog.text


def test_angles_from_before_a_rotation_in_memory_are_not_used(tmp_path, caplog):
    written(with_sac(turned(40, "Z12"), {}, {"cmpaz": 40, "cmpinc": 90}, {"cmpaz": 130, "cmpinc": 90}), tmp_path)
    stream = obspy.read(tmp_path / "*.sac")
    for trace, right in zip(stream, STREAM, strict=True):
        trace.stats.channel, trace.data = right.stats.channel, right.data
    np.testing.assert_array_equal(only(segments(read_stream(stream))).samples, rows(STREAM))
    assert "before a rotation" in caplog.text


def test_radial_and_transverse_with_current_angles_are_turned_back(tmp_path, caplog):
    stream = with_sac(turned(60, "ZRT"), {}, {"cmpaz": 60, "baz": 240}, {"cmpaz": 150, "baz": 240})
    np.testing.assert_allclose(only(segments(read_stream(stream))).samples, rows(STREAM), atol=1e-6)
    assert not caplog.text


def test_two_instruments_under_one_name_are_refused_and_both_files_named(tmp_path):
    other = noise_stream(40, seed=1)
    other[2].trim(START + 0.1)
    paths = written(STREAM, tmp_path, prefix="acc") + written(other, tmp_path, prefix="vel")
    for given in (paths, [saved(STREAM + other.slice(endtime=START + 20), tmp_path / "both")]):
        with pytest.raises(rtpol.DataError, match=r"(vel\d.sac and .*acc\d.sac hold|both holds) different data"):
            list(read_segments(given))
    with pytest.raises(rtpol.DataError, match=r"stream\[\d\] and stream\[\d\] hold different data"):
        rtpol.detect_triggers(STREAM + other)


def test_where_different_data_overlap_the_first_stands_and_none_is_mixed(tmp_path, caplog):
    first, second = noise_stream(60), noise_stream(60, start=START + 30, seed=1)
    first[0].trim(endtime=START + 54.98)
    one, two = read_segments([saved(second, tmp_path / "late"), saved(first, tmp_path / "early")])
    np.testing.assert_array_equal(one.samples, rows(noise_stream(60))[:, :2750])
    assert two.start_ns == (START + 60).ns
    np.testing.assert_array_equal(two.samples, rows(second)[:, -two.samples.shape[1] :])
    assert re.search("early and .*late hold different data", caplog.text)


def test_the_same_data_in_two_formats_is_a_repeat(tmp_path, caplog):
    paths = [saved(STREAM, tmp_path / "a.mseed"), *written(STREAM.slice(START + 3), tmp_path)]
    np.testing.assert_array_equal(only(read_segments(paths)).samples, rows(STREAM))
    assert "different" not in caplog.text


@pytest.mark.parametrize(
    ("rules", "given", "expected"),
    [
        (["U=Z"], "N.A..EHU", "N.A..EHZ"),
        (["ehu=ehz"], "N.A..EHU", "N.A..EHZ"),
        (["0=HNZ"], ".0..0", ".0..HNZ"),
        (["N=E", "E=N"], "N.E..HHN", "N.E..HHE"),
        (["A=B"], "XX.A..HHZ", "XX.B..HHZ"),
        (["OLD=NEW", "XX=YY", "00=--"], "XX.OLD.00.HHZ", "YY.NEW..HHZ"),
        (["SH?=EH?"], "XX.A..SHZ", "XX.A..EHZ"),
        (["XX.A=YY.B"], "XX.A.00.HHZ", "YY.B.00.HHZ"),
        (["XX.A..SH=XX.A.00.EH"], "XX.A..SHN", "XX.A.00.EHN"),
        (["*.*.--.*=*.*.10.*"], "XX.A..HHZ", "XX.A.10.HHZ"),
        (["XX.B..*=XX.C..*"], "XX.A..HHZ", "XX.A..HHZ"),
    ],
)
def test_renaming(rules, given, expected):
    assert str(Renames(rules).apply(Codes(*given.split(".")))) == expected


def odd_files(folder, station, channels, kind="SAC"):
    stream = STREAM.copy()
    for trace, channel in zip(stream, channels, strict=True):
        trace.stats.station, trace.stats.channel = station, channel
    return written(stream, folder, kind)


@pytest.mark.parametrize(
    ("make", "sensors"),
    [
        (lambda folder: odd_files(folder, "N.KKHH", "UNE"), 1),
        (lambda folder: odd_files(folder, "AGE  00", "ZNE"), 1),
        (lambda folder: odd_files(folder, "A B", ["EH0", "EH1", "EH2"], "MSEED"), 1),
        (lambda folder: odd_files(folder, "A", ["", "", ""]), 1),
        (lambda _: [OBSPY_IO / "kinemetrics/tests/data/BX456_MOLA-02351.evt"], 2),
        (lambda _: [OBSPY_IO / "reftek/tests/data/104800000_000093F8"], 1),
        (lambda _: [OBSPY_IO / "rg16/tests/data/three_chans_six_traces.fcnt"], 1),
        (lambda _: [OBSPY_IO / "seg2/tests/data/20130107_103041000.CET.3c.cont.0.seg2.gz"], 1),
    ],
    ids=["Hi-net", "spaces", "miniSEED", "no channel", "six channels", "RT130", "Fairfield", "SEG-2"],
)
def test_the_refusal_of_odd_codes_shows_the_renames_that_read_them(tmp_path, make, sensors):
    paths = [*make(tmp_path), saved(noise_stream(5, station="GOOD", channels="Z12"), tmp_path / "good")]
    before = read_files(paths)
    assert {segment.sensor.station for segment in segments(before)} == {"GOOD"}
    rules = shlex.split(re.search(r"add (--rename [^(]*)", before.refused[0])[1])[1::2]
    after = read_files(paths, Renames(rules))
    found = {(str(segment.sensor), segment.components) for segment in segments(after)}
    assert (len(found), after.refused) == (sensors + 1, [])
    assert ("XX.GOOD.00.HH", "Z12") in found


def test_a_rename_that_matches_nothing_is_said(tmp_path):
    assert read_files([saved(STREAM, tmp_path / "a")], Renames(["BHU=BHZ"])).losses() == [
        "--rename BHU=BHZ matches nothing"
    ]


def test_quality_flags_come_with_the_records_also_when_packed_and_renamed(tmp_path):
    flagged = [record[:38] + b"\x02" + record[39:] for record in as_records(STREAM)]  # digitizer clipping
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(b"".join(flagged)))
    recordings = read_files([path], Renames(["AAA=BBB"]))
    found = {(record.sensor.station, record.flags) for record in recordings.records(recordings.sensors[0])}
    assert found == {("BBB", ("clipped",))}
    stream = obspy.read(io.BytesIO(b"".join(flagged)))
    stream[0].stats.mseed.blkt1001 = {"timing_quality": 40}
    recordings = read_stream(stream[:1])
    assert next(recordings.records(recordings.sensors[0])).timing_quality == 40
