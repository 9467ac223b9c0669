import numpy as np
import obspy
import pytest

import rtpol
from rtpol._formats.waveforms.reading import read_stream
from rtpol._offline.segments import read_segments, segments
from tests.support.samples import START, add_p_wave, noise_stream, rows, saved, station_xml


def pushed(method, samples, **settings):
    running = rtpol.make_filter(method, 50.0, **settings)
    return np.concatenate([running.push(samples), running.flush()], axis=1)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


def turned(stream, azimuth_deg):
    """As a sensor upside down, with horizontals 1 and 2, would record it."""
    (z, n, e), angle, result = rows(stream), np.radians(azimuth_deg), stream.copy()
    turned_rows = (-z, n * np.cos(angle) + e * np.sin(angle), e * np.cos(angle) - n * np.sin(angle))
    for trace, code, data in zip(result, "Z12", turned_rows, strict=True):
        trace.stats.channel, trace.data = f"HH{code}", data
    return result


def test_a_stream_gives_what_the_running_filter_gives_and_is_left_alone():
    stream = noise_stream(3000, station="aaa")
    before = stream.copy()
    result = rtpol.filter_stream(stream, "du", window_s=10)
    assert stream == before
    assert [(t.id, t.stats.starttime, len(t)) for t in result] == [(t.id, START, 150_000) for t in stream]
    assert_close(rows(result), pushed("du", rows(stream), window_s=10))


def test_a_noise_window_is_the_samples_between_its_times(caplog):
    samples = rows(stream := add_p_wave(noise_stream(), START + 45))
    result = rtpol.filter_stream(stream, "du", noise=(START + 2, "2020-03-01 12:00:40"), window_s=10)
    assert_close(rows(result), pushed("du", samples, noise=samples[:, 100:2000], window_s=10))
    assert not caplog.text


def test_a_short_recording_says_that_it_had_little_noise(caplog):
    assert len(rtpol.filter_stream(noise_stream(20), "du")[0]) == 1000
    assert "XX.AAA.00.HH: du had little data to learn the noise from" in caplog.text
    assert rtpol.detect_triggers(noise_stream(5)) == []
    assert "no stretch of data is longer than its warmup_s" in caplog.text


@pytest.mark.parametrize("as_object", [False, True])
def test_an_inventory_corrects_gains_and_directions(tmp_path, as_object):
    recorded = turned(stream := noise_stream(), 40)
    recorded[1].data *= 2
    path = tmp_path / "stations.xml"
    path.write_text(station_xml([("HHZ", 0, 90, 10), ("HH1", 40, 0, 20), ("HH2", 130, 0, 10)]))
    result = rtpol.filter_stream(recorded, "covariance", obspy.read_inventory(path) if as_object else path)
    assert_close(rows(result), pushed("covariance", rows(stream) / 10))


def test_sac_headers_give_directions_and_files_join(tmp_path):
    recorded = turned(stream := noise_stream(), 40)
    for trace, (cmpaz, cmpinc) in zip(recorded, [(0, 180), (40, 90), (130, 90)], strict=True):
        trace.stats.sac = {"cmpaz": cmpaz, "cmpinc": cmpinc}
        trace.slice(endtime=START + 29.98).write(str(tmp_path / f"{trace.id}.a"), format="SAC")
        trace.slice(START + 30).write(str(tmp_path / f"{trace.id}.b"), format="SAC")
    (segment,) = read_segments([tmp_path])
    assert (segment.components, segment.frame, segment.start_ns) == ("ZNE", "geographic", START.ns)
    assert_close(segment.samples, rows(stream))


def test_only_shared_time_comes_out_however_long_one_channel_is_away(caplog):
    stream = noise_stream(4000, rate_hz=10)
    z = stream.pop(0)
    stream.extend([z.slice(START + a, START + b) for a, b in [(0, 100), (110, 120), (3000, 3005)]])
    found = [((s.start_ns - START.ns) / 1e9, s.samples.shape[1]) for s in segments(read_stream(stream))]
    assert found == [(0, 1001), (110, 101), (3000, 51)]
    assert "gaps in a channel: 2" in caplog.text


def test_repeated_and_overlapping_files_give_one_segment(tmp_path):
    stream = noise_stream(6000)
    for name, part in {"a": stream.slice(endtime=START + 5000), "b": stream.slice(START + 100), "c": stream}.items():
        saved(part, tmp_path / name)
    (segment,) = read_segments([tmp_path / "a", tmp_path / "b"])
    np.testing.assert_array_equal(segment.samples, rows(stream))
    (segment,) = read_segments([tmp_path])
    np.testing.assert_array_equal(segment.samples, rows(stream))


def test_a_clock_step_back_begins_a_new_segment(tmp_path):
    later = noise_stream(start=START + 58, seed=1)
    first, second = read_segments([saved(noise_stream() + later, tmp_path / "a")])
    np.testing.assert_array_equal(first.samples, rows(noise_stream()))
    np.testing.assert_array_equal(second.samples, rows(later)[:, 100:])


def test_z_and_r_are_filtered_with_a_third_component_of_zeros():
    stream = noise_stream(channels="ZR")
    samples = np.vstack([rows(stream, "ZR"), np.zeros(3000)])
    result = rtpol.filter_stream(stream, "covariance")
    assert [trace.id for trace in result] == [trace.id for trace in stream]
    assert_close(rows(result, "ZR"), pushed("covariance", samples)[:2])
    (segment,) = segments(read_stream(stream))
    assert segment.components == "ZR"
    np.testing.assert_array_equal(segment.samples, samples)


def test_triggers_come_in_time_order_across_sensors():
    stream = add_p_wave(noise_stream(), START + 40) + add_p_wave(noise_stream(station="BBB"), START + 30, 200)
    found = [trigger for trigger in rtpol.detect_triggers(stream, "local") if trigger.phase == "P"]
    assert [(t.sensor, t.detector) for t in found] == [("XX.BBB.00.HH", "local"), ("XX.AAA.00.HH", "local")]
    assert [obspy.UTCDateTime(t.time) - START for t in found] == pytest.approx([30, 40], abs=0.2)
    assert [t.back_azimuth_deg for t in found] == pytest.approx([200, 60], abs=5)


def test_bad_sensors_are_named_and_the_others_go_on(caplog):
    stream = noise_stream(station="ONE", channels="Z") + noise_stream() + noise_stream(rate_hz=2, station="SLOW")
    result = rtpol.filter_stream(stream, "covariance", bandpass_hz=(1, 10))
    assert {trace.stats.station for trace in result} == {"AAA"}
    assert "XX.ONE.00.HH: not processed: only one component (HHZ)" in caplog.text
    assert "XX.SLOW.00.HH: not processed: filter covariance is off" in caplog.text


@pytest.mark.parametrize(
    ("stream", "options", "error", "reason"),
    [
        (noise_stream(channels="ZN"), {}, rtpol.DataError, "only two components"),
        (noise_stream(channels="ZN") + noise_stream(rate_hz=20, channels="E"), {}, rtpol.DataError, "rates differ"),
        (noise_stream(channels="ZN") + noise_stream(channels="E", start=START + 99), {}, rtpol.DataError, "no time"),
        (noise_stream(station="A/B"), {}, rtpol.DataError, "letters, digits"),
        (obspy.Stream(), {}, rtpol.DataError, "no waveforms"),
        ("file.mseed", {}, rtpol.DataError, "obspy.Stream is needed"),
        (noise_stream(), {"bandpass_hz": (1, 30)}, rtpol.SettingsError, "Nyquist"),
        (noise_stream(), {"noise": (START - 20, START - 10)}, rtpol.SettingsError, "holds none of its data"),
        (noise_stream(), {"noise": (START + 20, START)}, rtpol.SettingsError, "must end after it starts"),
        (noise_stream(), {"noise": START}, rtpol.SettingsError, "a start and an end"),
        (noise_stream(), {"inventory": 3}, rtpol.SettingsError, "obspy.Inventory or a path"),
    ],
)
def test_nothing_to_process_is_an_error_with_the_reason(stream, options, error, reason):
    with pytest.raises(error, match=reason):
        rtpol.filter_stream(stream, "du", **options)
