"""Gap markers and gaps filled upstream are gaps. Quiet, clipped and dead channels are not."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy.signal import butter, firwin, lfilter

from rtpol._core.sensors.inventory import Inventory
from rtpol._pipeline.intake.aligner import Aligner
from tests.support.feeds import SENSOR, align, extents, noise, onsets, pipeline, records, run, segments, shaken


def merged(samples, first, end, fill):
    """As ObsPy fills a gap."""
    rows = []
    for row in samples:
        parts = [obspy.Trace(row[:first]), obspy.Trace(row[end:], {"starttime": obspy.UTCDateTime(end)})]
        rows.append(obspy.Stream(parts).merge(fill_value=fill)[0].data)
    return np.array(rows)


@pytest.mark.parametrize("kind", ["i4", "f4", "f8"])
@pytest.mark.parametrize("fill", [0, 12_345, -(2**31), 2**31 - 128, "latest", "interpolate"])
@pytest.mark.parametrize("length", [30, 200, 3000])
def test_a_filled_gap_is_a_gap(kind, fill, length):
    samples = ((noise(70) + 5000) * (1 if kind == "i4" else 1.37e-3)).astype(kind)
    found, aligner = align(records(merged(samples, 2050, 2050 + length, fill)))
    np.testing.assert_allclose(extents(found), [(0, 20.5), (20.5 + length / 100, 70)], atol=0.021)
    assert aligner.counts["invalid_samples"] == pytest.approx(3 * length, abs=12)


@pytest.mark.parametrize("first", [2000, 2097, 2098, 2099])
def test_no_sample_of_a_constant_escapes_at_the_end_of_a_record(first):
    samples = noise(40) + 5000
    samples[1, first : first + 150] = 0
    assert extents(align(records(samples))[0]) == [(0, first / 100), ((first + 150) / 100, 40)]


def test_a_single_marker_is_a_gap_of_one_sample():
    samples = noise(5).astype("i4")
    samples[2, 250] = -(2**31)
    assert extents(align(records(samples))[0]) == [(0, 2.5), (2.51, 5)]


@pytest.mark.parametrize("fill", [0, "interpolate"])
def test_a_fill_does_not_trigger_and_hides_no_earthquake(fill):
    samples = merged((shaken(80, [63]) + 5000).astype("i4"), 5900, 6150, fill)
    assert onsets(run(pipeline(filters={}), records(samples))) == pytest.approx([63], abs=0.05)


def sound_channels():
    rng, time_s = np.random.default_rng(0), np.arange(60_000) / 100
    after_s = np.clip(time_s - 300, 0, None)
    wave = np.sin(2 * np.pi * after_s) * np.exp(-after_s / 5)
    for size in (0.15, 0.5, 1, 2, 5):
        yield f"noise of {size}", (rng.normal(0, size, 60_000) + 5000 * wave).round()
    yield "scaled counts", 3.7e-9 * (lfilter(*butter(4, 0.2), rng.normal(0, 8, 60_000)).round() - 0.3)
    yield "microseism", (300 * np.sin(time_s) + rng.normal(0, 0.4, 60_000)).round()
    for rail, times in [(2**23, 4), (2**23, 1000), (5e6, 2), (5e6, 10), (2**31, 3)]:
        yield (
            f"{times} times a rail of {rail}",
            np.clip(rng.normal(0, 20, 60_000) + times * rail * wave, -rail, rail - 1).round(),
        )
    overdriven = np.clip(rng.normal(0, 20, 60_000) + 3e7 * np.sin(0.5 * after_s) * np.exp(-after_s / 50), -6.8e6, 6.8e6)
    yield "a rail seen through the digitizer's filter", lfilter(firwin(61, 0.8), 1, overdriven).round()
    yield "a made-up pulse", np.where(after_s < 2.2, wave, 0)
    yield "zeros", np.zeros(60_000)


@pytest.mark.parametrize(
    ("name", "row"), list(sound_channels()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_what_only_looks_like_a_fill_is_kept_whole(name, row):
    ((_, found),), _ = align(records(np.tile(row, (3, 1)), 1000))
    np.testing.assert_array_equal(found[0], row)


def test_one_channel_that_dies_costs_no_sample():
    samples = noise(60) + 5000
    samples[2, 2000:] = 0
    found, aligner = align(records(samples))
    np.testing.assert_array_equal(np.hstack([part for _, part in found]), samples)
    assert aligner.dead_channels() == "HHE"


def test_a_fill_is_remembered_across_a_restart():
    samples = noise(40) + 5000
    samples[:, 2050:2500] = 0
    feed = [replace(record, timing_quality=90) for record in records(samples)]
    first, second = Aligner(SENSOR, Inventory()), Aligner(SENSOR, Inventory())
    steps = first.push(feed[:67])
    second.load_state(first.save_state())
    assert extents(segments(steps + second.push(feed[67:]))) == [(0, 20.5), (25, 40)]
