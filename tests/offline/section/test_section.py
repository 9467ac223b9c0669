"""Averaging across a record section."""

import functools

import numpy as np
import pytest
from obspy import Inventory, Stream
from obspy.core.inventory import Channel, Network, Station

from rtpol import DataError, SettingsError
from rtpol._offline.section.section import filter_section
from tests.support.schimmel import (
    FIGURE_6,
    FIGURE_6_SPACING_KM,
    LONE,
    LONE_AT,
    RATE_HZ,
    SPOILED,
    as_array,
    as_stream,
    correlation,
    figure_6,
)
from tests.support.waves import direction, filtered, rms, white

METHODS = ["dop", "dop-tf", "covariance"]
KM_PER_DEGREE = 111.19492664
SEEDS = range(3)


def plane_wave(offsets_km, slowness_s_per_km=0.2, count=600, noise=0.1):
    """A linear arrival at sample 200 of the zero offset, without and with white noise."""
    lags = np.arange(count) - 200 - slowness_s_per_km * RATE_HZ * np.array(offsets_km)[:, np.newaxis]
    wave = np.cos(0.7 * lags) * np.exp(-0.5 * (lags / 12) ** 2)
    clean = wave[:, np.newaxis] * direction(0, 40)[:, np.newaxis]
    return clean, clean + noise * np.random.default_rng(0).normal(size=clean.shape)


@functools.cache
def figure_6_output(traces, average="median"):
    cells = 3 if traces > 1 else 1
    settings = FIGURE_6 | {"median_passes": 0, "mean_passes": 0, "average_bins": cells, "average_samples": cells}
    settings |= {"traces": traces, "average": average, "slowness_s_per_km": (-0.2, 0.2)}
    streams = (as_stream(figure_6(seed)[1]) for seed in SEEDS)
    return np.array([as_array(filter_section(s, spacing_km=FIGURE_6_SPACING_KM, **settings)) for s in streams])


def kept(output, traces, first, last):
    noisy = np.array([figure_6(seed)[1] for seed in SEEDS])
    return rms(output[:, traces, :, first:last]) / rms(noisy[:, traces, :, first:last])


@pytest.mark.parametrize("average", ["median", "mean"])
def test_figure_6_averaging_heals_a_spoiled_arrival_and_removes_lone_polarized_noise(average):
    alone, averaged = figure_6_output(1), figure_6_output(9, average)
    assert kept(alone, SPOILED, 33, 48) < 0.4
    assert kept(averaged, SPOILED, 33, 48) > 0.5
    assert kept(alone, LONE, LONE_AT - 10, LONE_AT + 10) > 0.75
    assert kept(averaged, LONE, LONE_AT - 10, LONE_AT + 10) < 0.3


def test_figure_6_changing_signals_are_not_punished_and_noise_falls():
    alone, averaged, every = figure_6_output(1), figure_6_output(9), slice(None)
    assert kept(averaged, every, 33, 48) >= kept(alone, every, 33, 48)  # the phase that turns from trace to trace
    assert kept(averaged, slice(34, 38), 95, 115) >= 0.9 * kept(alone, slice(34, 38), 95, 115)  # the jump in time
    assert kept(averaged, slice(16, None), 195, 225) < 0.5 * kept(alone, slice(16, None), 195, 225)
    assert kept(averaged, every, 245, 290) < 0.3  # noise that is the same on every trace
    clean = np.array([figure_6(seed)[0] for seed in SEEDS])
    assert correlation(averaged[..., :185], clean[..., :185]) > 0.94


@pytest.mark.parametrize("method", METHODS)
def test_one_trace_gives_what_the_streaming_filter_does(method):
    """Long enough to cross the edge of a block."""
    section = np.array([white(9000, seed) for seed in range(3)])
    found = as_array(filter_section(as_stream(section), method, spacing_km=1, traces=1, bandpass_hz=(2, 20)))
    for samples, out in zip(section, found, strict=True):
        error = out - filtered(method, samples, RATE_HZ, bandpass_hz=(2, 20))
        assert rms(error[:, 10:-10]) < 0.005 * rms(out)


@pytest.mark.parametrize("method", METHODS)
def test_an_arrival_is_kept_only_along_its_slowness(method):
    offsets_km = [0, 2, 5, 7, 10, 13, 15]
    clean, noisy = plane_wave(offsets_km, noise=0.05 if method != "covariance" else 0.3)
    table = {f"S{k:03}": offset for k, offset in enumerate(offsets_km)}
    right, wrong = (
        np.sum(as_array(filter_section(as_stream(noisy), method, offsets_km=table, slowness_s_per_km=p)) * clean)
        for p in (0.2, -0.2)
    )
    assert right > 0.25 * np.sum(clean**2)
    assert wrong < 0.5 * right


def test_covariance_uses_the_eigenvectors_of_the_summed_matrices():
    section = np.array([white(300, seed) for seed in range(4)])
    settings = {"window_s": 21 / RATE_HZ, "smoothing_s": 0}
    found = as_array(filter_section(as_stream(section), "covariance", **settings))
    plain = as_array(filter_section(as_stream(section), "covariance", weight_power=0, direction_power=0, **settings))
    for t in (50, 123, 280):
        values, vectors = np.linalg.eigh(sum(np.cov(samples[:, t - 10 : t + 11]) for samples in section))
        expected = (1 - values[1] / values[2]) * vectors[:, 2] ** 2
        np.testing.assert_allclose(found[:, :, t] / plain[:, :, t], [expected] * 4, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_two_component_gather_is_cleaned_and_stays_two_components(method):
    clean, noisy = (part[:, :2] for part in plane_wave(0.1 * np.arange(9), 0))
    out = filter_section(as_stream(noisy, "ZR"), method, spacing_km=0.1)
    assert [trace.stats.channel for trace in out] == ["HHZ", "HHR"] * 9
    assert correlation(as_array(out, 2), clean) > 0.9 > correlation(noisy, clean)


def test_the_three_sources_of_offsets_agree_in_any_order(tmp_path):
    stream = as_stream(plane_wave(2.13 * np.arange(9))[1], "ZNE")
    expected = filter_section(stream, "dop", spacing_km=2.13, traces=5)
    shuffled = Stream([stream[k] for k in np.random.default_rng(0).permutation(len(stream))])
    table = tmp_path / "offsets.csv"
    table.write_text("station,offset_m\n" + "".join(f"xx.s{k:03},{2130 * k}\n" for k in range(9)))
    places = [(10 + 2.13 * k / KM_PER_DEGREE, 20, 0) for k in range(9)]
    stations = [
        Station(f"S{k:03}", *place, channels=[Channel(f"HH{code}", "", *place, 0) for code in "ZNE"])
        for k, place in enumerate(places)
    ]
    for layout in ({"offsets_km": table}, {"source": (10, 20), "inventory": Inventory([Network("XX", stations)])}):
        found = filter_section(shuffled, "dop", traces=5, **layout)
        for trace in expected:
            (same,) = found.select(id=trace.id)
            assert same.stats.distance == pytest.approx(trace.stats.distance, abs=0.01)
            np.testing.assert_allclose(same.data, trace.data, atol=1e-9)


def test_a_station_is_found_by_any_form_of_its_code():
    stream = as_stream(plane_wave(np.arange(4.0))[1])
    for trace in stream[:3]:
        trace.stats.station = "007"
    table = {"7": 0, "xx.s001": 1, "S001": 9, "XX.S002.--": 2, "XX.S003..HH": 3, "UNUSED": 5}
    found = filter_section(stream, "dop", offsets_km=table)
    assert [trace.stats.distance for trace in found[::3]] == [0, 1000, 2000, 3000]


def test_traces_are_lined_up_by_time_and_gaps_stay_gaps():
    stream = as_stream(plane_wave(np.arange(5.0), count=1500)[1])
    expected = filter_section(stream, "dop", spacing_km=1, lowest_hz=4)
    start = stream[0].stats.starttime
    stream.select(station="S001").trim(start + 50 / RATE_HZ)
    broken = stream.select(station="S004").copy().cutout(start + 900 / RATE_HZ, start + 1000 / RATE_HZ)
    found = filter_section(stream[:12] + broken, "dop", spacing_km=1, lowest_hz=4)
    assert [len(trace) for trace in found.select(channel="HHZ")] == [1500, 1450, 1500, 1500, 901, 500]
    for span in ((200, 750), (1150, 1400)):
        pair = [as_array(out.slice(start + span[0] / RATE_HZ, start + span[1] / RATE_HZ)) for out in (found, expected)]
        np.testing.assert_allclose(*pair, atol=1e-12)


def test_dead_stations_do_not_outvote_a_live_one():
    clean, noisy = plane_wave(np.arange(3.0), noise=0.02)
    noisy[1:] = 0
    out = as_array(filter_section(as_stream(noisy), spacing_km=1))
    assert rms(out[0]) > 0.8 * rms(clean[0])
    assert not out[1:].any()


def test_a_station_from_another_year_is_named(caplog):
    stream = as_stream(plane_wave(np.arange(4.0))[1])
    for trace in stream.select(station="S002"):
        trace.stats.starttime -= 3e7
    assert len(filter_section(stream, "dop", spacing_km=1)) == 12
    assert "XX.S002..HH, share no time" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no offsets were given.*--spacing-km"),
        ({"method": "covariance", "slowness_s_per_km": 0.1}, "no offsets were given"),
        ({"spacing_km": 1, "source": (0, 0)}, "only one of.*found source and spacing_km"),
        ({"spacing_km": -1}, "spacing_km.*greater than 0, found -1"),
        ({"source": (0, 0)}, "needs an inventory"),
        ({"source": (120, 0)}, r"source\[0\].*90, found 120"),
        ({"offsets_km": {"S000": 0, "S001": 1}}, "none for 2 of the 4 sensors: 'XX.S002..HH', 'XX.S003..HH'"),
        ({"spacing_km": 1, "traces": 9}, "traces = 9, but the section has 4; allowed: 1 to 4"),
        ({"spacing_km": 5000}, "samples late; allowed: 50000. Check the offsets' unit"),
        ({"spacing_km": 500, "frequencies": 500}, "values at once; allowed: 100,000,000"),
        ({"spacing_km": 1, "slowness_s_per_km": (1, -1)}, r"low ≤ high, found \[1.0, -1.0\]"),
        ({"spacing_km": 1, "band_hz": (1, 40)}, "40 Hz.*Nyquist frequency, 31.25 Hz"),
        ({"spacing_km": 1, "trace": 3}, "did you mean 'traces'"),
        ({"spacing_km": 1, "method": "du"}, "'du'.*known: dop, dop-tf, covariance"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SettingsError, match=message):
        filter_section(as_stream(plane_wave(np.arange(4.0))[1]), **arguments)


def test_unsuitable_data_is_named():
    section = plane_wave(np.arange(4.0))[1]
    with pytest.raises(DataError, match=r"too few traces: found 2.*at least 3"):
        filter_section(as_stream(section[:2]), spacing_km=1)
    with pytest.raises(DataError, match=r"one sample rate; found 62.5 Hz at XX.S002..HH, 100 Hz at XX.S003..HH"):
        filter_section(as_stream(section)[:9] + as_stream(section, rate_hz=100)[9:], spacing_km=1)
    with pytest.raises(DataError, match=r"one set of components; found ZRT at .*, ZNE at"):
        filter_section(as_stream(section)[:9] + as_stream(section, "ZNE")[9:], "covariance")
