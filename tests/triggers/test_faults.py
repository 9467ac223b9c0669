"""Faults of a recording must not trigger, nor blind the detector to the earthquake that follows."""

import numpy as np
import pytest

from tests.support.arrivals import (
    counts,
    detect,
    earthquake,
    make_detector,
    noise,
    phases,
    published,
    ray,
    ringing,
    since,
    turn_deg,
)

PRESETS = pytest.mark.parametrize(
    ("preset", "rate_hz", "beat_s"), [("local", 20, 1), ("local", 100, 1), ("local", 250, 1), ("teleseismic", 40, 10)]
)
CHANNELS = ([0], [2], [0, 1, 2])
GLITCHES = {"one sample": [1], "three samples": [1, -1, 1], "five samples": [0.4, -1, 0.7, 0.9, -0.5], "step": None}


@PRESETS
@pytest.mark.parametrize("glitch", GLITCHES)
def test_spikes_and_steps_of_any_size_do_not_trigger(preset, rate_hz, beat_s, glitch):
    at = round(20.3 * beat_s * rate_hz)
    for size in (100, -3e3, 1e6, 2**31, 1e15):
        for channels in CHANNELS:
            x = counts(32 * beat_s, rate_hz)
            shape = np.array(GLITCHES[glitch] or [1] * (x.shape[1] - at))
            x[channels, at : at + len(shape)] += size * shape
            assert detect(x, preset, rate_hz) == [], (size, channels)


@pytest.mark.parametrize("glitch_s", [5, 14, 17])
def test_a_full_scale_spike_hides_no_arrival_and_makes_no_s(glitch_s):
    x = noise(30)
    x += 30 * ray(300) * ringing(since(15, x), 5)
    x[1, glitch_s * 100] = 2**31
    (found,) = detect(x)
    assert abs(found.onset_index - 1500) <= 3
    assert turn_deg(found.arrival.back_azimuth_deg, 300) < 5


def test_a_train_of_spikes_does_not_trigger():
    x = counts(40)
    x[0, 1200::50] += 5000
    assert detect(x) == []


@PRESETS
@pytest.mark.parametrize("fill", ["zero", "last value"])
def test_a_channel_dying_or_reviving_does_not_trigger(preset, rate_hz, beat_s, fill):
    at = round(20.3 * beat_s * rate_hz)
    for beats in (0.5, 2, 15, 100):
        for channels in CHANNELS:
            x = counts(55 * beat_s, rate_hz)
            x[channels, at : at + round(beats * beat_s * rate_hz)] = 0 if fill == "zero" else x[channels, at - 1 : at]
            assert detect(x, preset, rate_hz) == [], (beats, channels)


@pytest.mark.parametrize("channels", CHANNELS)
def test_a_revived_channel_counts_again(channels):
    x = counts(60)
    x += 300 * ray(140) * ringing(since(45, x), 5)
    x[channels, :3000] = 0
    (found,) = detect(x)
    assert turn_deg(found.arrival.back_azimuth_deg, 140) < 5


def test_a_channel_that_revives_during_a_gap_is_learned_afresh():
    detector, x = make_detector(), counts(30)
    x[1] = 0
    found = published(detector.push(x) + detector.flush() + detector.push(counts(20, seed=1)))
    assert (found, detector.ready, detector.noise.state) == ([], True, "tracking")


def test_an_earthquake_triggers_without_a_direction_while_a_horizontal_is_dead():
    x = counts(30)
    x += 300 * ray(140) * ringing(since(20, x), 5)
    x[1] = 0
    x[1, 700::400] = 1  # a dead channel's last bit may still flicker
    (found,) = detect(x)
    assert (found.arrival.phase, found.arrival.back_azimuth_deg, found.arrival.incidence_deg) == ("P", None, None)


def test_zeros_give_nothing_and_a_finite_noise_level():
    detector = make_detector()
    assert detector.push(np.zeros((3, 10_000))) + detector.flush() == []
    assert detector.noise.rms < 1e-30


def test_a_clipped_earthquake_still_triggers():
    x = noise(30)
    found = detect(np.round(np.clip(10 * x + 1e6 * earthquake(since(15, x)), -32768, 32767)))
    assert found[0].arrival.phase == "P"
    assert abs(found[0].onset_index - 1500) <= 2


@PRESETS
def test_gaps_do_not_trigger_or_change_the_noise(preset, rate_hz, beat_s):
    detector = make_detector(preset, rate_hz)
    found = detector.push(counts(40 * beat_s, rate_hz)) + detector.flush()
    rms = detector.noise.rms
    for seed in range(1, 6):
        found += detector.push(counts(40 * beat_s, rate_hz, seed)[:, : round(7.3 * beat_s * rate_hz)] - seed * 1e6)
        found += detector.flush()
    assert found == []
    assert detector.noise.rms == pytest.approx(rms, rel=0.25)


def test_a_spike_at_the_end_of_a_segment_does_not_trigger():
    for from_end in range(1, 40, 3):
        x = noise(15)
        x[:, -from_end] = 1e4
        assert detect(x) == [], from_end


def test_nothing_triggers_during_warm_up():
    x = noise(20)
    assert detect(x + 100 * ray(0) * ringing(since(6, x), 5)) == []


def test_a_weak_arrival_is_measured_after_full_scale_shaking():
    x = noise(120)
    x[:, 1500:2500] *= 2**29
    found = detect(x + 30 * ray(220) * ringing(since(100, x), 5))[-1]
    assert abs(found.onset_index - 10_000) <= 3
    assert turn_deg(found.arrival.back_azimuth_deg, 220) < 5


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_results_do_not_depend_on_units_or_offset(scale, offset):
    x = noise(30)
    x += 100 * earthquake(since(15, x))
    plain, scaled = detect(x), detect(scale * x + offset)
    assert phases(plain) == ["P", "S"]
    for a, b in zip(plain, scaled, strict=True):
        assert a.onset_index == b.onset_index
        for name, value in vars(a.arrival).items():
            assert getattr(b.arrival, name) == (pytest.approx(value, rel=1e-3) if isinstance(value, float) else value)
