import json
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol._core.results.outputs import Waveform
from rtpol._core.sensors.record import SensorId
from rtpol._publish.decimation import Decimator

START_S = 1_700_000_000
AMPLITUDES = np.array([[1000.0], [-300.0], [20.0]])


def tone(hz, time_s):
    return AMPLITUDES * np.sin(2 * np.pi * hz * time_s + 1)


def piece(hz, rate_hz, first, end):
    start_ns = START_S * 10**9 + round(first * 1e9 / rate_hz)
    samples = tone(hz, np.arange(first, end) / rate_hz)
    return Waveform(SensorId("XX", "A", "", "HH"), "clean", "ZNE", start_ns, rate_hz, samples)


def decimate(pieces, most_hz):
    """The times that the messages claim, in seconds from the start, and their samples."""
    decimator = Decimator(most_hz)
    messages = [json.loads(text) for text in map(decimator.push, pieces) if text]
    times_s = [
        datetime.fromisoformat(m["start"]).timestamp() - START_S + np.arange(len(m["samples"]["Z"])) / m["rate_hz"]
        for m in messages
    ]
    return np.concatenate(times_s), np.hstack([[m["samples"][code] for code in "ZNE"] for m in messages])


@pytest.mark.parametrize(
    ("rate_hz", "most_hz", "out_hz"), [(100, 10, 10), (100, 15, 100 / 7), (40, 20, 20), (250, 1, 1), (20, 50, 20)]
)
@pytest.mark.parametrize("fraction", [0.02, 0.15, 0.29])
def test_a_slow_tone_keeps_its_times_and_amplitude(rate_hz, most_hz, out_hz, fraction):
    hz = fraction * out_hz
    times_s, samples = decimate([piece(hz, rate_hz, 0, 60 * rate_hz)], most_hz)
    np.testing.assert_allclose(times_s, np.arange(len(times_s)) / out_hz, atol=1e-6)
    assert 60 - times_s[-1] <= 9 / out_hz + 1e-6
    assert np.abs((samples - tone(hz, times_s)) / AMPLITUDES)[:, 8:].max() < 0.01


@pytest.mark.parametrize("hz", [5.05, 5.5, 7, 9.9, 10.3, 21, 49])
def test_what_would_alias_is_40_decibels_down(hz):
    _, samples = decimate([piece(hz, 100, 0, 3000)], 10)
    assert np.abs(samples / AMPLITUDES)[:, 8:].max() < 0.01


@given(st.sets(st.integers(1, 999), max_size=30))
def test_any_cutting_gives_the_same_samples(cuts):
    whole = decimate([piece(1.3, 100, 0, 1000)], 15)
    cut = decimate([piece(1.3, 100, *span) for span in pairwise([0, *sorted(cuts), 1000])], 15)
    np.testing.assert_allclose(cut[0], whole[0], atol=1e-6)
    np.testing.assert_allclose(cut[1], whole[1], atol=1e-3)


def test_nothing_is_invented_in_a_gap():
    times_s, samples = decimate([piece(0.5, 100, 0, 1000), piece(0.5, 100, 1503, 2500)], 10)
    assert times_s[times_s > 10][0] == pytest.approx(15.03)
    settled = times_s > 15.9
    assert np.abs((samples - tone(0.5, times_s)) / AMPLITUDES)[:, settled].max() < 0.01


def test_a_change_of_rate_without_a_gap_starts_afresh():
    times_s, _ = decimate([piece(0.5, 100, 0, 1000), piece(0.5, 20, 200, 400)], 10)
    assert np.diff(times_s).min() == pytest.approx(0.1, abs=1e-5)
    assert times_s[times_s > 9.5][0] == pytest.approx(10)
