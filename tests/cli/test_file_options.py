"""Outputs, windows of time, help, and what the file commands say."""

import csv
import io
import os
import re
import shutil
import stat
import typing
from pathlib import Path

import numpy as np
import obspy
import pytest

import rtpol
from rtpol._filters.registry import METHODS
from rtpol._filters.running import FilterRecipe
from rtpol._formats.waveforms import miniseed_index
from rtpol._offline import segments
from rtpol._offline.analysis import analysis
from rtpol._offline.section import section
from tests.support.samples import START, add_p_wave, noise_stream, rows, saved, station_xml

STREAM = add_p_wave(noise_stream(), START + 40)
FILTER = "filter in.mseed --method covariance"
GAINS = [("HHZ", 0, -90, 4), ("HHN", 0, 0, 4), ("HHE", 90, 0, 4)]


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    saved(STREAM, tmp_path / "in.mseed")
    saved(noise_stream(station="BBB", seed=1), tmp_path / "b.mseed")
    for code in ("AAA", "BBB"):
        (tmp_path / f"{code}.xml").write_text(station_xml(GAINS, code))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FILTER} -o clean.SAC", "always miniSEED"),
        (f"{FILTER} -o clean.mseed.gz", "always miniSEED"),
        (f"{FILTER} -o new/", "names a folder"),
        (f"{FILTER} --plot new/", "names a folder"),
        (f"{FILTER} --plot -", "ends in .png"),
        (FILTER, "-o OUT.mseed, --plot PNG, or both"),
        (f"{FILTER} -o out --start 2021-01-01", "holds none of its data"),
        (f"{FILTER} -o out --rename HHZ", "OLD=NEW"),
        ("section in.mseed b.mseed --method covariance -o line.segy", "always miniSEED"),
        ("analyze in.mseed -o table.xlsx", "always CSV"),
        ("analyze in.mseed --method du-live", "du-live only filters, and has no attributes"),
        ("analyze in.mseed --method bandpass", "bandpass only filters"),
    ],
)
def test_a_refusal_writes_nothing(rtpol_command, tmp_path, line, cause):
    before = set(tmp_path.iterdir())
    done = rtpol_command(line)
    assert (done.status, set(tmp_path.iterdir())) == (2, before)
    assert cause in done.err


def test_a_dash_is_standard_output(rtpol_command, tmp_path):
    assert rtpol_command("analyze in.mseed --every 30 -o -").out.startswith("sensor,time,seconds")
    assert not (tmp_path / "-").exists()


def test_a_replaced_output_keeps_its_mode_and_a_failed_write_names_it(rtpol_command, tmp_path, monkeypatch):
    (out := tmp_path / "out").touch()
    out.chmod(0o640)
    assert rtpol_command(f"{FILTER} -o out").status == 0
    assert (stat.S_IMODE(out.stat().st_mode), len(obspy.read(out))) == (0o640, 3)

    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    done = rtpol_command(f"{FILTER} -o out")
    assert (done.status, done.err) == (1, "rtpol: out cannot be written: No space left on device\n")


@pytest.mark.parametrize(
    ("folder", "header", "samples"),
    [("css", "test_css.wfdisc", "201101311155.10.le.w"), ("sh", "QFILE-TEST.QHD", "QFILE-TEST.QBN")],
)
def test_samples_kept_beside_a_header_are_never_overwritten(rtpol_command, tmp_path, folder, header, samples):
    shutil.copytree(Path(obspy.__file__).parent / "io" / folder / "tests/data", tmp_path / "data")
    done = rtpol_command(f"filter data/{header} --method covariance -o data/{samples}")
    assert (done.status, "would overwrite" in done.err) == (2, True)


def test_every_inventory_is_used_and_each_command_says_what_none_lists(rtpol_command):
    assert rtpol_command(f"{FILTER} b.mseed -o out --inventory AAA.xml --inventory BBB.xml").err.count("\n") == 1
    for line in (
        f"{FILTER} -o out",
        "detect in.mseed",
        "analyze in.mseed -o out",
        "section in.mseed -o out --method covariance",
    ):
        assert (
            "XX.BBB.00.HH: the inventory does not list it"
            in rtpol_command(line, "b.mseed", "--inventory", "AAA.xml").err
        )


def test_renamed_codes_meet_the_inventory_and_reach_the_output(rtpol_command):
    assert rtpol_command(f"{FILTER} -o out --rename AAA=BBB --inventory BBB.xml").status == 0
    found = obspy.read("out")
    assert {trace.stats.station for trace in found} == {"BBB"}
    np.testing.assert_allclose(rows(found), rows(rtpol.filter_stream(STREAM, "covariance")) / 4, atol=1e-2)


def test_a_station_with_an_underscore_is_read_back(rtpol_command):
    assert rtpol_command(f"{FILTER} -o out --rename AAA=UT_STN11").status == 0
    assert rtpol_command("analyze out --every 30").out.splitlines()[1].startswith("XX.UT_STN11.00.HH,")


def test_text_that_looks_like_a_formula_is_guarded_in_an_analysis(rtpol_command):
    done = rtpol_command("analyze in.mseed --every 30 --rename XX=-1")
    assert next(csv.DictReader(io.StringIO(done.out)))["sensor"] == "'-1.AAA.00.HH"


def test_start_and_end_cut_the_output_of_the_whole_run(rtpol_command):
    window = ("--start", "2020-03-01T12:00:35", "--end", "2020-03-01T12:00:45")
    assert rtpol_command(f"{FILTER} -o out", *window).status == 0
    found = obspy.read("out")
    assert [(trace.stats.starttime, len(trace)) for trace in found] == [(START + 35, 500)] * 3
    np.testing.assert_allclose(rows(found), rows(rtpol.filter_stream(STREAM, "covariance"))[:, 1750:2250], atol=1e-2)
    assert (
        '"phase":"P"' in rtpol_command("detect in.mseed", *window).out
    )  # though the window is no longer than the warm-up
    assert rtpol_command("detect in.mseed --end 2020-03-01T12:00:39").out == ""


def test_a_picture_needs_no_output_and_gives_its_window_and_units(rtpol_command, tmp_path):
    assert rtpol_command(f"{FILTER} --plot a.svg --start 2020-03-01T12:00:35 --inventory AAA.xml").status == 0
    picture = (tmp_path / "a.svg").read_text()
    assert "Seconds after 2020-03-01T12:00:35Z" in picture
    assert re.search(r"peak \S+ m/s", picture)


def test_analyze_loads_only_the_time_asked_for(rtpol_command, tmp_path, monkeypatch):
    saved(noise_stream(4000), tmp_path / "long.mseed")
    monkeypatch.setattr(analysis, "MAX_SAMPLES", 1000)
    assert "--start and --end" in rtpol_command("analyze long.mseed").err
    done = rtpol_command("analyze long.mseed --start 2020-03-01T13:00:00 --end 2020-03-01T13:00:10")
    times = [row["time"] for row in csv.DictReader(io.StringIO(done.out))]
    assert (len(times), times[0]) == (500, "2020-03-01T13:00:00.000000Z")


def test_too_large_a_section_is_refused_before_any_sample_is_loaded(rtpol_command, monkeypatch):
    monkeypatch.setattr(section, "MAX_SECTION_SAMPLES", 5999)
    with monkeypatch.context() as patch:
        patch.delattr(miniseed_index, "Decoder")
        assert "this one has 6,000" in rtpol_command("section in.mseed b.mseed --method covariance -o out").err
    assert rtpol_command("section in.mseed b.mseed --method covariance -o out --end 2020-03-01T12:00:59").status == 0


def test_reading_a_noise_window_does_not_go_through_every_file(tmp_path):
    class Untouchable(dict):
        items = values = keys = __iter__ = None

    recordings = segments.read_files([tmp_path / "in.mseed"])
    recordings.dropped = Untouchable(recordings.dropped)
    source = segments.SegmentReader(recordings).source(recordings.sensors[0])
    found = segments.noise_samples(recordings, source, (START.ns, (START + 2).ns))
    np.testing.assert_array_equal(found, rows(STREAM)[:, :100])


def listed(text):
    """The terms and their settings at the end of a help page."""
    section = re.split("and their settings.*\n", text)[1].partition("Examples")[0]
    entries = re.findall(r"^  (\S+) *(.*(?:\n {8,}.*)*)", section, re.MULTILINE)
    return {name: settings.split() for name, settings in entries}


def test_help_lists_methods_and_presets_with_settings_that_are_accepted(rtpol_command):
    from rtpol._cli.options import parse_settings

    methods = listed(rtpol_command("filter --help").out)
    assert set(methods) >= set(METHODS)
    assert "window_s=150" in methods["du"]
    for name in METHODS.keys() - {"bandpass"}:  # which has no default band
        given = parse_settings([setting for setting in methods[name] if "=" in setting])
        assert FilterRecipe.parse(name, given).settings == FilterRecipe.parse(name, {}).settings
    presets = listed(rtpol_command("detect --help").out)
    assert list(presets) == ["local", "teleseismic"]
    assert rtpol_command("detect in.mseed", *(f"--set={setting}" for setting in presets["local"])).status == 0
    assert "du-live" not in listed(rtpol_command("analyze --help").out)
    assert list(listed(rtpol_command("section --help").out)) == ["dop", "dop-tf", "covariance"]


@pytest.mark.parametrize("command", ["filter", "detect", "analyze", "section", "replay"])
def test_usage_lines_are_plain(rtpol_command, command):
    text = rtpol_command(f"{command} --help").out
    assert text.startswith(f"Usage: rtpol {command} [OPTIONS] FILE...\n")
    assert not re.search(r"<(list|str|int|float)", text)


def test_quakeml_picks_have_snr_amplitudes_and_creation_info(rtpol_command):
    [event] = obspy.read_events(io.BytesIO(rtpol_command("detect in.mseed --format quakeml").out.encode()))
    triggers = rtpol.detect_triggers(STREAM)
    assert triggers
    for trigger, pick, amplitude in zip(triggers, event.picks, event.amplitudes, strict=True):
        assert (amplitude.type, amplitude.pick_id) == ("snr", pick.resource_id)
        assert amplitude.generic_amplitude == amplitude.snr == pytest.approx(trigger.snr)
        assert (pick.creation_info.author, pick.creation_info.creation_time) == ("rtpol", trigger.decided_at)


def test_finding_nothing_in_a_short_recording_mentions_the_warm_up(caplog):
    assert rtpol.detect_triggers(add_p_wave(noise_stream(30), START + 4)) == []
    assert "cannot trigger during its warm-up, the first 10 s" in caplog.text
    caplog.clear()
    assert rtpol.detect_triggers(noise_stream(100)) == []
    assert not caplog.text


def test_output_says_how_it_was_processed():
    stream = (STREAM + noise_stream(station="BBB")).copy().detrend("demean")
    for result, call in (
        (rtpol.filter_stream(stream, "covariance", window_s=1), "filter_stream(method='covariance'::window_s=1::"),
        (rtpol.filter_section(stream, "covariance"), "filter_section(method='covariance'"),
    ):
        result[0].taper(0.1)
        before, ours = result[1].stats.processing
        assert ("detrend" in before, call in ours) == (True, True)
    assert len(stream[0].stats.processing) == 1


@pytest.mark.parametrize("name", ["filter_stream", "detect_triggers", "analyze", "filter_section"])
def test_type_hints_can_be_resolved(name):
    assert typing.get_type_hints(getattr(rtpol, name))["stream"] is obspy.Stream
