"""The detector as a stream: cutting, checkpoints, readiness, the noise estimate and settings."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtpol._core.errors import SettingsError
from rtpol._triggers.bands import band_pass
from rtpol._triggers.settings import detector_settings
from tests.support.arrivals import (
    counts,
    detect,
    earthquake,
    everything,
    make_detector,
    noise,
    published,
    ray,
    ringing,
    since,
)


def eventful(rate_hz, beat_s):
    """Two earthquakes, with a spike, a step and a dropout among them."""
    x = counts(70 * beat_s, rate_hz)
    x += sum(1e4 * earthquake(since(onset * beat_s, x, rate_hz) / beat_s) for onset in (15, 50))
    spike, step, dropout = (round(beats * beat_s * rate_hz) for beats in (13, 16.5, 30))
    x[0, spike] += 1e7
    x[1, step:] += 1e6
    x[2, dropout : dropout + round(5 * beat_s * rate_hz)] = 0
    return x


@pytest.mark.parametrize(("preset", "rate_hz", "beat_s"), [("local", 250, 1), ("teleseismic", 40, 10)])
def test_cutting_and_checkpoints_change_nothing(preset, rate_hz, beat_s):
    x = eventful(rate_hz, beat_s)
    whole = everything(x, preset, rate_hz)
    assert len(whole) >= 4

    @given(st.lists(st.integers(0, x.shape[1]), max_size=12))
    def check(cuts):
        detector, found = make_detector(preset, rate_hz), []
        for piece in np.split(x, sorted(cuts), axis=1):
            found += detector.push(piece)
            state, detector = detector.save_state(), make_detector(preset, rate_hz)
            detector.load_state(state)
        assert found + detector.flush() == whole

    check()


def test_each_revision_leaves_with_the_sample_that_decides_it():
    x, detector, found = eventful(100, 1), make_detector(), []
    for index in range(x.shape[1]):
        for detection in detector.push(x[:, index : index + 1]):
            assert detection.decided_index == index
            assert 0 <= index - detection.onset_index <= detector.lookahead_s * 100
            json.dumps(dataclasses.asdict(detection), allow_nan=False)
            found.append(detection)
    assert found + detector.flush() == everything(x)


def test_a_flush_gives_the_last_revision_and_the_next_segment_counts_from_zero():
    x, detector = noise(16), make_detector()
    (first,) = detector.push(x + 100 * ray(10) * ringing(since(15, x), 5))
    (last,) = detector.flush()
    assert (last.key_index, last.arrival.revision, last.decided_index) == (first.key_index, 1, 1599)
    assert not detector.ready
    again = detector.push(x + 100 * ray(10) * ringing(since(5, x), 5))  # too soon for a detector that starts cold
    assert abs(again[0].onset_index - 500) <= 2


def test_a_late_start_is_forgotten_after_the_stated_memory():
    detector = make_detector()
    skip, onset_s = 37 * detector.hop, 40 + detector.memory_s
    x = counts(onset_s + 30)
    x += 300 * earthquake(since(onset_s, x))
    whole, late = detect(x), detect(x[:, skip:])
    assert len(whole) == 2
    assert [(found.key_index - skip, found.arrival) for found in whole] == [(f.key_index, f.arrival) for f in late]


@pytest.mark.parametrize("rate_hz", [10, 20, 40, 50, 75.19, 100, 125, 200, 250, 500])
def test_local_is_ready_after_ten_seconds(rate_hz):
    x, detector = noise(10, rate_hz), make_detector("local", rate_hz)
    early, rest = np.split(x, [round(8 * rate_hz)], axis=1)
    detector.push(early)
    assert (detector.ready, detector.noise.state, detector.noise.rms) == (False, "warming_up", None)
    detector.push(rest)
    assert (detector.ready, detector.noise.state) == (True, "tracking")


@pytest.mark.parametrize(("preset", "rate_hz", "hours"), [("local", 100, 1), ("teleseismic", 10, 10)])
def test_steady_noise_does_not_trigger_and_its_level_is_known(preset, rate_hz, hours):
    detector = make_detector(preset, rate_hz)
    found = detector.push(noise(3600 * hours, rate_hz))
    assert published(found) == []
    assert len(found) < 30
    low, high = detector_settings(preset, {}, "").band_hz
    assert detector.noise.rms == pytest.approx(np.sqrt((high - low) / (rate_hz / 2)), rel=0.1)


def test_an_earthquake_is_kept_out_of_the_noise():
    x, detector = noise(80), make_detector()
    x += 1000 * earthquake(since(40, x))
    detector.push(x[:, :4000])
    before = detector.noise
    detector.push(x[:, 4000:5000])
    during = detector.noise
    assert (before.state, before.age_s, during.state) == ("tracking", 0, "holding")
    assert during.age_s == pytest.approx(9, abs=1)
    assert during.rms == pytest.approx(before.rms, rel=0.05)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize(("preset", "rate_hz", "beat_s"), [("local", 100, 1), ("teleseismic", 20, 10)])
def test_the_noise_recovers_from_a_lasting_tenfold_change(preset, rate_hz, beat_s, factor):
    detector = make_detector(preset, rate_hz)
    detector.push(noise(40 * beat_s, rate_hz))
    rms = detector.noise.rms
    detector.push(factor * noise(90 * beat_s, rate_hz, 1))
    assert detector.noise.state == "tracking"
    assert detector.noise.rms == pytest.approx(factor * rms, rel=0.15)
    x = noise(20 * beat_s, rate_hz, 2)
    found = detector.push(factor * (x + 15 * ray(0) * ringing(since(10 * beat_s, x, rate_hz), 5 / beat_s)))
    assert found[0].onset_index / rate_hz == pytest.approx(140 * beat_s, abs=0.1 * beat_s)


def test_a_higher_threshold_drops_weak_arrivals():
    x = noise(25)
    x += 15 * ray(0) * ringing(since(15, x), 5)
    assert (len(detect(x)), len(detect(x, threshold=100))) == (1, 0)


def test_the_band_decides_what_is_heard():
    x = noise(25)
    x += 15 * ray(0) * ringing(since(15, x), 3)
    assert (len(detect(x, band_hz=(1, 8))), len(detect(x, band_hz=(15, 40)))) == (1, 0)


@pytest.mark.parametrize("band", [(0.0015, 0.003), (0.01, 0.32), (0.2, 0.45)])
def test_a_band_is_scipys_butterworth(band):
    x = noise(20)
    expected = signal.sosfilt(signal.butter(3, band, "band", fs=1, output="sos"), x)
    np.testing.assert_allclose(band_pass(np.diff(x, prepend=0), *band, 1), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("preset", "rate_hz", "settings", "message"),
    [
        ("locale", 100, {}, r"test: unknown preset 'locale' \(did you mean 'local'\?\)"),
        ("local", 100, {"treshold": 5}, "did you mean 'threshold'"),
        ("local", 100, {"threshold": 0.5}, "threshold.*found 0.5"),
        ("local", 100, {"band_hz": [8, 2]}, "0 < low < high"),
        ("local", 100, {"band_hz": [0.01, 2]}, "must start at 0.1 Hz or above"),
        ("local", 1, {}, "1 to 32 Hz, needs at least 4.44 samples/s, found 1"),
        ("local", 5000, {"band_hz": [1, 2000], "max_s_minus_p_s": 1000}, "max_s_minus_p_s = 1000 is 5000000 samples"),
    ],
)
def test_wrong_settings_are_explained(preset, rate_hz, settings, message):
    with pytest.raises(SettingsError, match=message):
        make_detector(preset, rate_hz, **settings)
