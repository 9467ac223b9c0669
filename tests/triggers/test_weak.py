"""Arrivals that raise no alarm: weak ones, slow ones, and those in a coda."""

import numpy as np
import pytest

from tests.support.arrivals import detect, earthquake, everything, noise, phases, ray, ringing, since


def scattered(t, onset_s, shares, decay_s, seed=1):
    """Broadband motion with no polarization but each component's share, as a small earthquake's is."""
    envelope = (t > onset_s) * np.exp(-np.maximum(t - onset_s, 0) / decay_s)
    return np.array(shares)[:, None] * noise(len(t) / 100, seed=seed) * envelope


def test_a_small_rise_that_is_broad_and_lasts_is_a_p():
    x = noise(40)
    (found,) = detect(x + scattered(since(0, x), 20, [2.2, 1, 1], 8))
    assert (found.arrival.phase, found.onset_index) == ("P", pytest.approx(2000, abs=30))


def test_a_smaller_one_is_given_once_as_weak():
    x = noise(40)
    near = [f for f in everything(x + scattered(since(0, x), 20, [1.6, 0.4, 0.4], 2)) if 1900 < f.onset_index < 2100]
    assert [(found.weak, found.arrival.phase) for found in near] == [(True, "P")]


def test_an_s_bears_out_the_weak_p_before_it():
    x = noise(40)
    t = since(0, x)
    p = scattered(t, 20, [1.8, 0.4, 0.4], 1)
    assert detect(x + p) == []
    found = detect(x + p + scattered(t, 22, [5, 8, 8], 1, seed=2))
    assert phases(found) == ["P", "S"]
    assert [detection.onset_index for detection in found] == pytest.approx([2000, 2200], abs=20)


def test_a_weak_rise_neither_moves_nor_delays_the_p_after_it():
    x = noise(40)
    p = 100 * ray(40) * ringing(since(22, x), 5)
    alone, after = (
        next(found for found in everything(x + p + extra) if not found.weak)
        for extra in (0, scattered(since(0, x), 20, [1.8, 0.4, 0.4], 0.5))
    )
    assert after.arrival.phase == "P"
    assert (after.key_index, after.decided_index) == pytest.approx((alone.key_index, alone.decided_index), abs=1)


def test_a_high_frequency_aftershock_is_heard_under_a_loud_low_coda():
    x = noise(60)
    t = since(0, x)
    spectrum = np.fft.rfft(noise(60, seed=3)) * (np.fft.rfftfreq(len(t), 0.01) < 3)
    coda = 3000 * np.fft.irfft(spectrum) * (t > 15) * np.exp(-np.maximum(t - 15, 0) / 30)
    found = detect(x + coda + 1e4 * earthquake(t - 15) * (t < 22) + scattered(t, 35, [60, 15, 15], 2))
    assert ("P", pytest.approx(3500, abs=20)) in [(f.arrival.phase, f.onset_index) for f in found]


def test_a_p_whose_s_follows_at_once_states_a_large_error():
    x = noise(30)
    near, far = (detect(x + 300 * earthquake(since(15, x), s_minus_p_s=lag_s))[0] for lag_s in (1, 4))
    assert near.arrival.back_azimuth_error_deg > 45 > 2 * far.arrival.back_azimuth_error_deg
    assert far.arrival.back_azimuth_deg == pytest.approx(70, abs=10)


def test_a_steep_p_states_a_larger_error():
    x = noise(30)
    t = since(0, x)
    x += scattered(t, 15, [10, 10, 10], 1)
    steep, shallow = (detect(x + 100 * ray(40, angle) * ringing(t - 15, 5))[0].arrival for angle in (9, 40))
    assert steep.back_azimuth_error_deg > 1.2 * shallow.back_azimuth_error_deg
