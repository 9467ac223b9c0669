import numpy as np
import obspy
import pytest
from scipy.signal import butter, sosfilt

from tests.support.waves import direction, ellipse, filtered, rms, white

RATE_HZ = 20.0
COUNT = 24_000
TIMES_S = np.arange(COUNT) / RATE_HZ


def band(low_hz, high_hz, seed):
    """Unpolarized motion of rms 1."""
    samples = sosfilt(butter(4, (low_hz, high_hz), "band", fs=RATE_HZ, output="sos"), white(COUNT, seed))
    return samples / rms(samples)


def noise():
    return band(0.12, 0.3, seed=1) + 0.1 * white(COUNT)


def quake(times):
    return times * band(0.5, 3, seed=2) * (TIMES_S > 800) * np.exp(-np.abs(TIMES_S - 800) / 60)


def test_noise_alone_gives_silence():
    assert rms(filtered("du-gated", noise(), RATE_HZ)[:, 1200:-1200]) < 1e-3


def test_an_unpolarized_earthquake_keeps_its_shape_where_du_loses_it():
    signal = quake(3)
    assert rms(filtered("du-gated", noise() + signal, RATE_HZ) - signal) < 0.12 * rms(signal)
    assert rms(filtered("du", noise() + signal, RATE_HZ) - signal) > 0.7 * rms(signal)


def test_a_coda_too_weak_to_open_the_gate_holds_it_open():
    coda = 0.1 * band(0.5, 3, seed=3) * (TIMES_S > 600)  # five times the noise's power in its band
    onset = 10 * band(0.5, 3, seed=4) * (np.abs(TIMES_S - 600) < 10)
    later = np.s_[:, 15_000:18_000]
    alone, after = (filtered("du-gated", noise() + coda + first, RATE_HZ, noise=noise())[later] for first in (0, onset))
    assert rms(alone) < 0.2 * rms(coda[later])
    assert rms(after - coda[later]) < 0.6 * rms(coda[later])


def test_the_threshold_sets_the_weakest_signal_kept():
    signal = quake(1)
    low, high = (filtered("du-gated", noise() + signal, RATE_HZ, threshold=value) for value in (6, 1e4))
    assert rms(low) > 0.85 * rms(signal)
    assert not high.any()


@pytest.mark.parametrize("period_s", [50, 40, 30, 20, 1])
def test_a_strong_wave_keeps_its_amplitude_up_to_long_periods(period_s):
    wave = 1000 * ellipse(TIMES_S, 1 / period_s, direction(10, 50))
    out = filtered("du-gated", white(COUNT) + wave, RATE_HZ, noise=white(COUNT, seed=1))
    assert np.abs(out - wave)[:, 1200:-1200].max() < 0.035 * np.abs(wave).max()


@pytest.mark.parametrize("period_s", [70, 120])
def test_a_wave_longer_than_the_window_is_told_from_the_offset(period_s):
    wave = 1000 * ellipse(TIMES_S, 1 / period_s, direction(10, 50)) * np.exp(-(((TIMES_S - 800) / 150) ** 2))
    out = filtered("du-gated", white(COUNT) + wave + 1e6, RATE_HZ)
    assert np.abs(out - wave).max() < 0.06 * np.abs(wave).max()


def test_a_step_in_the_offset_is_soon_forgotten():
    signal = quake(3)
    out = filtered("du-gated", noise() + signal + 1e5 * (TIMES_S > 400), RATE_HZ)
    assert np.abs(out[:, 9300:15_000]).max() < np.abs(noise()).max()
    assert rms((out - signal)[:, 15_000:]) < 0.12 * rms(signal[:, 15_000:])


def test_a_real_local_earthquake_gains_no_precursor():
    """Whatever comes before the onset is no larger than the noise that was there."""
    event = np.array([trace.data for trace in obspy.read().filter("highpass", freq=1)])[:, 440:]
    signal = np.pad(event, ((0, 0), (30_000, 6000)))
    background = 10 * white(signal.shape[1])
    out = filtered("du-gated", background + signal, 100.0)
    assert np.abs(out[:, :30_000]).max() < np.abs(background).max()
    assert np.abs(out - signal).max() < 0.04 * np.abs(signal).max()
