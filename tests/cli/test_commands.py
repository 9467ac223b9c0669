import csv
import io
import json
from dataclasses import replace

import numpy as np
import obspy
import pytest
from matplotlib.image import imread
from obspy.io.quakeml.core import _validate

import rtpol
from rtpol._cli.options import parse_settings
from rtpol._core.results.outputs import Waveform
from rtpol._formats.picks import usgs_pick
from rtpol._formats.trigger_formats import as_csv
from rtpol._offline.plots.envelope import Envelope
from tests.support.samples import START, add_p_wave, noise_stream, rows, saved, station_xml

STREAM = add_p_wave(noise_stream(), START + 40)
CONFIG = """
[[sources]]
seedlink = "127.0.0.1:18000"
streams = ["XX.*.*.HH?"]
inventory = "stations.xml"

[filters.first]
method = "du"
window_s = 10

[filters.second]
method = "covariance"
input = "first"
location = "C2"

[triggers.near]
[triggers.deaf]
threshold = 1e6
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    saved(STREAM, tmp_path / "in.mseed")
    (tmp_path / "config.toml").write_text(CONFIG)
    (tmp_path / "stations.xml").write_text(station_xml([("HHZ", 0, -90, 4), ("HHN", 0, 0, 4), ("HHE", 90, 0, 4)]))


def assert_file_holds(path, expected):
    found = obspy.read(path)
    assert [(trace.stats.starttime, len(trace)) for trace in found] == [(START, 3000)] * 3
    np.testing.assert_allclose(rows(found), expected, rtol=0, atol=1e-5 * np.abs(expected).max())


def test_filter_writes_what_the_library_gives(rtpol_command):
    done = rtpol_command("filter in.mseed -o out.mseed --set window_s=10 --noise 2020-03-01T12:00 2020,061,12:00:30")
    assert (done.status, done.out, done.err.splitlines()[0]) == (0, "", "Filtered 1 of 1 sensor into out.mseed")
    assert "--method du-live" in done.err.splitlines()[1]
    assert "du-live" not in rtpol_command("filter in.mseed -o named.mseed --method du").err
    assert_file_holds("out.mseed", rows(rtpol.filter_stream(STREAM, "du", noise=(START, START + 30), window_s=10)))


def test_a_configured_filter_runs_its_chain_and_carries_its_location(rtpol_command):
    assert rtpol_command("filter in.mseed -o out.mseed -c config.toml --name second --set window_s=1").status == 0
    expected = rtpol.filter_stream(rtpol.filter_stream(STREAM, "du", window_s=10), "covariance", window_s=1)
    assert_file_holds("out.mseed", rows(expected) / 4)
    assert {trace.stats.location for trace in obspy.read("out.mseed")} == {"C2"}


def test_bad_files_and_sensors_are_named_and_the_rest_is_written(rtpol_command, tmp_path):
    saved(noise_stream(station="ONE", channels="Z"), tmp_path / "one.mseed")
    (tmp_path / "notes.txt").write_text("not a recording")
    done = rtpol_command("filter *.mseed notes.txt -o out --method covariance")
    assert done.status == 0
    assert "notes.txt: it is not miniSEED" in done.err
    assert "XX.ONE.00.HH: not processed: only one component" in done.err
    assert_file_holds("out", rows(rtpol.filter_stream(STREAM, "covariance")))


@pytest.mark.parametrize(
    ("line", "status", "reason"),
    [
        ("filter absent.mseed -o out", 2, "absent.mseed: no such file"),
        ("filter in.mseed -o ./in.mseed", 2, "would overwrite in.mseed"),
        ("filter in.mseed -o stations.xml -c config.toml --name first", 2, "would overwrite"),
        ("filter in.mseed -o absent/out", 2, "no folder absent"),
        ("filter in.mseed -o out --method doo", 2, "unknown method 'doo'"),
        ("filter in.mseed -o out --set window=3", 2, "did you mean 'window_s'"),
        ("filter in.mseed -o out --set window_s", 2, "KEY=VALUE"),
        ("filter in.mseed -o out --set bandpass_hz=1,40", 2, "Nyquist"),
        ("filter in.mseed -o out --method covariance --noise 2020-03-01 2020-03-02", 2, "no noise window"),
        ("filter in.mseed -o out -c config.toml", 2, "which filter: first, second"),
        ("filter in.mseed -o out -c config.toml --method du", 2, "not both"),
        ("filter in.mseed -o out -c config.toml --name second --set bandpass_hz=1,40", 2, "Nyquist"),
        ("filter in.mseed -o out -c config.toml --name second --set streams=YY.*.*.*", 1, "`streams` leave it out"),
        ("filter in.mseed -o out --name first", 2, "--name needs -c"),
        ("filter in.mseed -o out --plot picture.doc", 2, "png"),
        ("filter config.toml -o out", 1, "not miniSEED"),
        ("detect in.mseed --preset regional", 2, "unknown preset"),
        ("detect in.mseed -c config.toml --name naer", 2, "did you mean 'near'"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(rtpol_command, tmp_path, line, status, reason):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = rtpol_command(line)
    assert (done.status, done.out, done.err.count("rtpol: ")) == (status, "", 1)
    assert reason in done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_two_sensors_never_share_output_codes(rtpol_command, tmp_path):
    saved(noise_stream(location="10"), tmp_path / "ten.mseed")
    done = rtpol_command("filter in.mseed ten.mseed -o out -c config.toml --name first")
    assert done.status == 2
    assert 'locations = { "10" = "X1" }' in done.err


def test_every_format_carries_the_trigger(rtpol_command, tmp_path):
    out = {kind: rtpol_command("detect in.mseed --format", kind).out for kind in ("jsonl", "csv", "usgs", "quakeml")}
    (tmp_path / "picks.xml").write_text(out["quakeml"])
    assert _validate("picks.xml")
    line, usgs = (json.loads(out[kind].splitlines()[0]) for kind in ("jsonl", "usgs"))
    row, pick = next(csv.DictReader(io.StringIO(out["csv"]))), obspy.read_events("picks.xml")[0].picks[0]
    assert line["id"] == row["id"] == usgs["ID"] == pick.resource_id.id.split("/")[-1]
    assert set(row) == set(line)
    assert usgs["Site"] == {"Network": "XX", "Station": "AAA", "Location": "00", "Channel": "HHZ"}
    times = [line["time"], row["time"], usgs["Time"], pick.time]
    assert [obspy.UTCDateTime(time) - START for time in times] == pytest.approx([40] * 4, abs=0.2)
    angles = [line["back_azimuth_deg"], row["back_azimuth_deg"], usgs["ClassificationInfo"]["Backazimuth"]]
    assert [*map(float, angles), pick.backazimuth] == pytest.approx([60] * 4, abs=5)


def test_no_triggers_is_still_a_valid_document(rtpol_command):
    done = rtpol_command("detect in.mseed -c config.toml --name deaf --format quakeml")
    assert len(obspy.read_events(io.BytesIO(done.out.encode()))) == 0


def test_detect_runs_every_configured_trigger_unless_one_is_named(rtpol_command):
    assert json.loads(rtpol_command("detect in.mseed -c config.toml").out.splitlines()[0])["detector"] == "near"


def test_unknowns_and_formulas_are_written_safely():
    unknown = dict.fromkeys(("phase", "snr", "dominant_hz", "back_azimuth_deg", "polarity"))
    onset = (START + 59.9996).datetime.replace(tzinfo=(trigger := rtpol.detect_triggers(STREAM)[0]).time.tzinfo)
    trigger = replace(trigger, sensor="-1.A..HH", time=onset, **unknown)
    assert next(csv.DictReader(io.StringIO(as_csv([trigger]).decode())))["sensor"] == "'-1.A..HH"
    assert set(usgs_pick(trigger)) == {"Type", "ID", "Site", "Source", "Time", "Picker"}
    assert usgs_pick(trigger)["Time"] == "2020-03-01T12:01:00.000Z"


def test_the_plot_shows_filtered_traces_and_triggers(rtpol_command):
    assert rtpol_command("filter in.mseed -o out --method covariance --plot picture.png").status == 0
    red, _, blue = imread("picture.png")[..., :3].transpose(2, 0, 1)
    left, right = np.array_split(blue - red, 2, axis=1)
    assert (left > 0.2).sum() == 0 < (right > 0.2).sum()  # the filtered traces are blue
    assert min((left < -0.3).sum(), (right < -0.3).sum()) > 100  # a P is an orange line on both


def test_an_envelope_stays_small_and_keeps_peaks_and_gaps():
    samples = np.zeros((3, 100_000))
    samples[1, 12_345] = 7
    hours = [Waveform(None, "", "ZNE", hour * 1000 * 10**9, 100.0, samples * hour) for hour in (0, 1, 2, 9)]
    envelope = Envelope(hours[0])
    for waveform in hours:
        envelope.add(waveform)
    times_s, values = envelope.line()
    assert len(times_s) <= 16_001
    assert (np.nanmax(values[1]), np.isnan(times_s).sum()) == (63, 1)
    assert times_s[np.nanargmax(values[1])] == pytest.approx(9123.45, abs=1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("60", 60), ("1e-3", 0.001), ("meyer", "meyer"), ('"meyer"', "meyer"), ("true", True), ("False", False)],
        *[("[1,10]", [1, 10]), ("0.5, 10", [0.5, 10]), ("LH,LV", ["LH", "LV"]), ('["LH"]', ["LH"]), ("[]", [])],
    ],
)
def test_set_values(text, value):
    assert parse_settings([f"key = {text}"]) == {"key": value}
