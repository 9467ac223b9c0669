import io

import numpy as np
import obspy
import pymseed
import pytest

from rtpol import SettingsError
from rtpol._core.sensors.patterns import Share, StreamPattern
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._formats.miniseed import Decoder, encode


def written_by_obspy(**header):
    trace = obspy.Trace(
        np.arange(300, dtype=np.int32) ** 2, {"network": "XX", "station": "A", "channel": "HHZ"} | header
    )
    trace.write(buffer := io.BytesIO(), format="MSEED", reclen=512, encoding="STEIM2")
    return buffer.getvalue()[:512]


@pytest.mark.parametrize("rate_hz", [0.1, 1, 19.9, 75.19, 100, 4000])
@pytest.mark.parametrize("start", ["2023-12-31T23:59:59.999961", "2024-02-29T12:00:00.000049", "1969-07-20T20:17:40"])
def test_obspy_reads_our_records_back_exactly(rate_hz, start):
    samples, start = np.random.default_rng(0).normal(size=(3, 250)), obspy.UTCDateTime(start)
    payload = encode(SensorId("XX", "STA", "DU", "HH"), "Z12", start.ns, rate_hz, samples)
    stream = obspy.read(io.BytesIO(payload))
    assert len(payload) == 9 * 512
    assert [trace.id for trace in stream] == ["XX.STA.DU.HHZ", "XX.STA.DU.HH1", "XX.STA.DU.HH2"]
    for trace, row in zip(stream, samples, strict=True):
        assert (trace.stats.starttime, trace.stats.sampling_rate) == (start, pytest.approx(rate_hz, rel=1e-9))
        np.testing.assert_array_equal(trace.data, row.astype(np.float32))


def test_codes_too_long_for_version_2_are_kept_whole_in_version_3():
    payload = encode(SensorId("NETWORK", "STATION8", "DU", "HH"), "ZNE", 10**18, 100.0, np.ones((3, 10)))
    found = [(record.sourceid, record.formatversion) for record in pymseed.MS3Record.from_buffer(payload)]
    assert found == [(f"FDSN:NETWORK_STATION8_DU_H_H_{code}", 3) for code in "ZNE"]


@pytest.mark.parametrize(
    ("at", "bits", "flags"),
    [
        (36, 1, ("calibration",)),
        (38, 1, ("clipped",)),
        (38, 2, ("clipped",)),
        (38, 128, ("doubtful_clock",)),
        (37, 32, ()),
    ],
)
def test_the_flags_of_the_seed_manual_are_read(at, bits, flags):
    data = bytearray(written_by_obspy())
    data[at] |= bits
    assert Decoder().decode(bytes(data)).flags == flags


@pytest.mark.parametrize("station", ["A", "LONGNAME"])
@pytest.mark.parametrize("start_ns", [10**18, 10**18 + 7000])
@pytest.mark.parametrize("quality", [None, 0, 85])
def test_output_states_the_given_timing_quality_or_none(station, start_ns, quality):
    payload = encode(SensorId("XX", station, "", "HH"), "Z", start_ns, 100.0, np.ones((1, 10)), quality)
    record = Decoder().decode(payload)
    assert (record.timing_quality, record.start_ns) == (quality, start_ns)
    if station == "A":
        stated = obspy.read(io.BytesIO(payload), details=True)[0].stats.mseed.blkt1001.timing_quality
        assert stated is False if quality is None else stated == quality


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (flipped(written_by_obspy(), 203), "damaged"),
        (written_by_obspy()[:300], "damaged"),
        (bytes(512), "damaged"),
        (bytes(70_000), "too_large"),
        (written_by_obspy(sampling_rate=20_000), "bad_rate"),
        *((written_by_obspy(station=code), "bad_code") for code in ("A/B", "A+", "#", "..", "A\\B", 'A"')),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_records_are_refused_with_a_reason_and_the_next_one_is_read(data, reason):
    decoder = Decoder()
    with pytest.raises(BadRecordError) as caught:
        decoder.decode(data)
    assert caught.value.reason == reason
    assert decoder.decode(written_by_obspy()).samples[:4].tolist() == [0, 1, 4, 9]


@pytest.mark.parametrize("text", ["CI.PAS..BH?", "ci.pas.--.bh?", " CI.PAS..BH ", "C?.*.*.B*", "*.*.??.?H?"])
def test_patterns_as_people_type_them(text):
    pattern = StreamPattern.parse(text)
    assert pattern.matches_channel(SensorId("CI", "PAS", "", "BH"), "N")
    assert not pattern.matches_sensor(SensorId("CI", "PAS", "", "LN"))


@pytest.mark.parametrize("text", ["CI.PAS.BH?", "CI.P/S..BH?", "..BH?.", "CI.PAS..BHZZ", "CI.[A]..BH?"])
def test_wrong_patterns_are_refused(text):
    with pytest.raises(SettingsError, match="such as"):
        StreamPattern.parse(text)


def test_shares_are_even_and_one_more_moves_few_stations():
    def owners(total):
        return [[n for n in range(total) if Share(n, total).owns("XX", f"S{s}", "shard")] for s in range(2000)]

    four, five = owners(4), owners(5)
    assert all(len(owner) == 1 for owner in four + five)
    assert all(430 < four.count([n]) < 570 for n in range(4))
    assert {tuple(after) for before, after in zip(four, five, strict=True) if before != after} == {(4,)}
    assert 340 < five.count([4]) < 460
