"""What real stations do: clip, record less than one count, lose a channel, and make pulses of their own."""

import numpy as np
import pytest
from scipy import signal

from tests.support.arrivals import counts, detect, earthquake, noise, phases, ray, ringing, since, turn_deg

FULL_SCALE = 2**23 - 1


@pytest.mark.parametrize("rate_hz", [40, 100, 200])
@pytest.mark.parametrize("hz", [0.7, 2, 6, 11])
def test_a_p_that_clips_triggers_and_says_so(rate_hz, hz):
    for times_full_scale in (2, 10, 1000):
        x = 20 * noise(25, rate_hz)
        x += times_full_scale * FULL_SCALE * ray(30) * ringing(since(15, x, rate_hz), hz)
        first = detect(np.clip(x, -FULL_SCALE, FULL_SCALE).round(), "local", rate_hz)[0]
        assert first.onset_index / rate_hz == pytest.approx(15, abs=0.1), times_full_scale
        if times_full_scale > 2 and rate_hz / hz > 10:
            assert (first.arrival.flags, first.arrival.back_azimuth_deg) == (["clipped"], None), times_full_scale


@pytest.mark.parametrize("rate_hz", [100, 200])
@pytest.mark.parametrize("size", [0, 0.12, 0.15, 0.2, 0.3, 0.5])
def test_noise_under_one_count_neither_triggers_nor_hides_an_earthquake(rate_hz, size):
    for peak in (60, 8000):
        x = size * noise(150, rate_hz)
        found = detect((x + peak * earthquake(since(130, x, rate_hz))).round(), "local", rate_hz)
        assert phases(found) == ["P", "S"], peak
        assert [f.onset_index / rate_hz for f in found] == pytest.approx([130, 133], abs=0.1)
        assert turn_deg(found[0].arrival.back_azimuth_deg, 70) < 10


@pytest.mark.parametrize("stuck", [[0], [2], [1, 2]])
def test_a_stuck_channel_that_the_shaking_frees_hides_nothing(stuck):
    x = 100 * noise(40)
    x[stuck] = 0
    found = detect((x + 8000 * earthquake(since(25, x))).round())
    assert phases(found) == ["P", "S"]
    assert [detection.onset_index for detection in found] == pytest.approx([2500, 2800], abs=10)


@pytest.mark.parametrize("channels", [[0], [1]])
@pytest.mark.parametrize(("start_s", "stop_s"), [(19.5, 19.6), (18, 19), (19, 40), (19.8, 40), (5, 18), (20.1, 22)])
def test_a_dropout_on_one_channel_leaves_the_others_listening(channels, start_s, stop_s):
    x = counts(40)
    x += 1000 * earthquake(since(20, x))
    x[channels, round(100 * start_s) : round(100 * stop_s)] = 0
    first = detect(x)[0]
    assert (first.arrival.phase, first.onset_index) == ("P", pytest.approx(2000, abs=10))
    assert first.arrival.back_azimuth_deg is None or turn_deg(first.arrival.back_azimuth_deg, 70) < 10


def through_a_digitizer(shape, count, at, minimum_phase=False):
    """A spike or a step, ten times oversampled and then filtered as a digitizer does, with a peak of 1."""
    taps = signal.firwin(1201, 0.043, fs=1, window=("kaiser", 10))
    taps = signal.minimum_phase(taps, half=False) if minimum_phase else taps
    fine = np.zeros(10 * count)
    fine[10 * at + 3 :][: len(taps)] = taps
    coarse = (fine.cumsum() if shape == "step" else fine)[::10]
    return coarse / coarse.max()


@pytest.mark.parametrize(
    ("rate_hz", "minimum_phase"), [(40, False), (100, False), (200, False), (40, True), (100, True)]
)
@pytest.mark.parametrize("shape", ["spike", "step"])
def test_a_spike_or_step_through_the_digitizers_filter_does_not_trigger(rate_hz, shape, minimum_phase):
    for size in (1e3, 1e4, 1e5):
        for weights in ([1, 1, 1], [0, 0.3, -1]):
            x = counts(26, rate_hz)
            x += size * np.outer(weights, through_a_digitizer(shape, x.shape[1], 20 * rate_hz, minimum_phase))
            assert detect(x.round(), "local", rate_hz) == [], (size, weights)


def recentring(t, period_s):
    """A velocity sensor's answer to a step in acceleration."""
    turn = np.maximum(t, 0) * 0.707 * 2 * np.pi / period_s
    return np.exp(-turn) * np.sin(turn)


@pytest.mark.parametrize("rate_hz", [40, 100, 200])
@pytest.mark.parametrize("period_s", [30, 120, 360])
def test_recentring_a_mass_does_not_trigger_and_the_next_earthquake_does(rate_hz, period_s):
    for size in (4e5, 2e7):
        for weights in ([0.58, 0.8, -0.3], [1, 0, 0]):
            x = counts(50, rate_hz)
            x += size * np.outer(weights, recentring(since(20, x, rate_hz), period_s))
            found = detect((x + 1e4 * earthquake(since(35, x, rate_hz))).round(), "local", rate_hz)
            assert found[0].onset_index / rate_hz == pytest.approx(35, abs=0.1), (size, weights)


@pytest.mark.parametrize("sizes", [[20, 20, 20], [200, 3, 3]])
def test_a_recording_that_was_padded_with_zeros_does_not_trigger_where_it_begins(sizes):
    x = np.array(sizes)[:, None] * noise(60)
    x[:, :3000] = 0
    assert detect(x.round()) == []
