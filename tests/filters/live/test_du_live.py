"""`du-live` on made-up microseism, where the true signal is known."""

import functools

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from rtpol import DataError, SettingsError, make_filter
from tests.support.waves import direction, filtered, rms, run, white

RATE_HZ = 20
AXIS = direction(70, 35)
MICROSEISM = 100  # times the white noise
ONSET_S = 300


@functools.cache
def ground(duration_s, rate_hz=RATE_HZ, seed=0):
    count, lead = duration_s * rate_hz, 100 * rate_hz
    swell = sosfilt(butter(3, (0.12, 0.25), "bandpass", fs=rate_hz, output="sos"), white(count + lead, seed))[:, lead:]
    return MICROSEISM * swell / rms(swell) + white(count, seed + 1)


def arrival(duration_s, hz, rate_hz=RATE_HZ, onset_s=ONSET_S):
    """Its first motion is along AXIS, its peak is about 1, and it lasts some ten cycles."""
    cycles = hz * np.maximum(np.arange(duration_s * rate_hz) / rate_hz - onset_s, 0)
    return np.outer(AXIS, np.sin(2 * np.pi * cycles) * cycles / 2 * np.exp(1 - cycles / 2))


def error(out, truth):
    return rms(out - truth) / rms(truth)


@pytest.mark.parametrize("rate_hz", [1, 5, 20, 100, 500])
def test_noise_gives_silence_and_an_arrival_keeps_its_amplitude(rate_hz):
    truth = 3000 * arrival(450, min(rate_hz / 20, 4), rate_hz)
    out = filtered("du-live", ground(450, rate_hz) + truth, rate_hz)
    assert rms(out[:, : (ONSET_S - 10) * rate_hz]) < MICROSEISM / 1000
    assert np.abs(out).max() == pytest.approx(np.abs(truth).max(), rel=0.08)


@pytest.mark.parametrize(("hz", "size", "most"), [(4, 30, 0.25), (0.04, 400, 0.4)], ids=["local", "distant"])
def test_one_default_draws_near_and_distant_arrivals_out_of_microseism(hz, size, most):
    truth = size * arrival(500, hz)
    during = slice(ONSET_S * RATE_HZ, round((ONSET_S + 8 / hz) * RATE_HZ))
    assert error((ground(500) + truth)[:, during], truth[:, during]) > 2 * most
    assert error(filtered("du-live", ground(500) + truth, RATE_HZ)[:, during], truth[:, during]) < most


def test_the_first_swing_of_a_distant_earthquake_is_kept():
    after_s = np.maximum(np.arange(400 * RATE_HZ) / RATE_HZ - ONSET_S, 0)
    truth = 3000 * np.outer(AXIS, np.sin(2 * np.pi * after_s / 15))
    swing = slice(ONSET_S * RATE_HZ, (ONSET_S + 7) * RATE_HZ)
    assert error(filtered("du-live", ground(400) + truth, RATE_HZ)[:, swing], truth[:, swing]) < 0.15


@pytest.mark.parametrize("sign", [1, -1])
def test_polarity_and_direction_are_kept(sign):
    out = filtered("du-live", ground(320) + sign * 100 * arrival(320, 2), RATE_HZ)
    motion = out[:, ONSET_S * RATE_HZ :][:, : 3 * RATE_HZ]
    assert abs(np.linalg.svd(motion)[0][:, 0] @ AXIS) > np.cos(np.radians(3))
    assert sign * AXIS @ motion[:, 3] > 10  # the first crest is 35


@pytest.mark.parametrize("lookahead_s", [0.25, 1, 5])
def test_nothing_shows_earlier_than_the_lookahead(lookahead_s):
    truth = 100 * arrival(320, 3)
    out = filtered("du-live", ground(320) + truth, RATE_HZ, lookahead_s=lookahead_s)
    assert not out[:, : round((ONSET_S - lookahead_s) * RATE_HZ)].any()
    assert np.abs(out).max() == pytest.approx(np.abs(truth).max(), rel=0.15)


def test_a_longer_lookahead_is_more_accurate():
    truth = 30 * arrival(330, 1.5)
    errors = [error(filtered("du-live", ground(330) + truth, RATE_HZ, lookahead_s=s), truth) for s in (0.1, 1, 5)]
    assert errors == sorted(errors, reverse=True)


def test_the_gate_does_not_click():
    """A 1 Hz wave in white noise has nothing at 20 Hz, and a jump in the gain would put power there."""
    truth = 10 * arrival(330, 1, 100)
    out = filtered("du-live", white(33_000) + truth, 100)
    assert error(out, truth) < 0.3
    assert np.abs(np.diff(out, 2)).max() < 0.02 * np.abs(truth).max()


@pytest.mark.parametrize("size", [1e4, 2e9])
@pytest.mark.parametrize("shape", ["step", "spike", "square wave"])
def test_a_glitch_is_not_magnified_and_dies_away(shape, size):
    after_s = np.arange(1200 * RATE_HZ) / RATE_HZ - ONSET_S
    square = np.sign(np.sin(after_s)) * (np.abs(after_s - 15) < 15)
    glitch = {"step": after_s > 0, "spike": after_s == 0, "square wave": square}[shape]
    out = filtered("du-live", ground(1200) + size * glitch, RATE_HZ)
    assert np.abs(out).max() < 1.5 * size
    assert not out[:, -100 * RATE_HZ :].any()


@pytest.mark.parametrize(("rate_hz", "lookahead_s"), [(1, 8), (10, 1), (20, 1), (40, 1), (500, 1)])
def test_output_starts_within_30_s(rate_hz, lookahead_s):
    running = make_filter("du-live", rate_hz)
    assert running.noise.state == "warming_up"
    assert running.push(ground(30, rate_hz)).shape[1] == (30 - lookahead_s) * rate_hz
    assert (running.lookahead_s, running.noise.state) == (lookahead_s, "tracking")


def test_an_arrival_in_the_held_samples_is_filtered_too():
    truth = 100 * arrival(60, 4, onset_s=15)
    assert error(filtered("du-live", ground(60) + truth, RATE_HZ), truth) < 0.2


def test_an_arrival_just_before_a_gap_comes_out_with_the_flush():
    truth = 100 * arrival(301, 4, onset_s=300.3)
    assert error(filtered("du-live", ground(301) + truth, RATE_HZ), truth) < 0.3


def test_gaps_do_not_open_the_gate():
    running, samples = make_filter("du-live", RATE_HZ), ground(1200)
    run(running, samples[:, : 300 * RATE_HZ])
    for start_s in range(300, 1160, 40):
        assert not run(running, samples[:, start_s * RATE_HZ : (start_s + 37) * RATE_HZ]).any()


def test_microseism_does_not_open_the_gate_after_a_cold_start():
    assert max(rms(filtered("du-live", ground(120, seed=2 * seed), RATE_HZ)) for seed in range(30)) < MICROSEISM / 100


def test_drift_does_not_open_the_gate_after_a_cold_start():
    outputs = [filtered("du-live", np.cumsum(white(1800, seed), axis=1), 1) for seed in range(10)]
    assert np.mean(np.hstack(outputs) != 0) < 0.03


def test_the_estimate_gives_the_noises_level_and_keeps_an_earthquake_out():
    running = make_filter("du-live", RATE_HZ)
    running.push(7 * white(600 * RATE_HZ))
    assert running.noise.rms == pytest.approx(7, rel=0.1)
    running.push(70 * white(300 * RATE_HZ, seed=1))
    assert (running.noise.state, running.noise.age_s) == ("holding", pytest.approx(300, abs=5))
    assert running.noise.rms == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize("gain", [0.01, 4, 1000])
def test_a_lasting_change_becomes_the_noise(gain):
    running = make_filter("du-live", RATE_HZ)
    running.push(white(600 * RATE_HZ))
    out = running.push(gain * white(2400 * RATE_HZ, seed=1))
    assert rms(out[:, -300 * RATE_HZ :]) < gain / 100
    assert running.noise.rms == pytest.approx(gain, rel=0.2)


@pytest.mark.parametrize("flat", [slice(0, 4000), slice(4000, 20_000)], ids=["at the start", "later"])
def test_a_constant_stretch_is_not_taken_for_the_noise(flat):
    samples = white(24_000)
    samples[:, flat] = 0
    assert rms(filtered("du-live", samples, RATE_HZ)[:, flat.stop :]) < 0.01


def test_frequent_bursts_raise_the_threshold_but_an_earthquake_passes():
    samples, times_s = white(1300 * RATE_HZ), np.arange(1300 * RATE_HZ) / RATE_HZ
    samples[:, (times_s > 200) & (times_s % 40 < 8)] *= 2.7
    truth = 30 * arrival(1300, 3, onset_s=1260)
    out = filtered("du-live", samples + truth, RATE_HZ)
    assert rms(out[:, 240 * RATE_HZ : 248 * RATE_HZ]) > 1
    assert rms(out[:, 900 * RATE_HZ : 1250 * RATE_HZ]) < rms(out[:, 240 * RATE_HZ : 320 * RATE_HZ]) / 2
    assert np.abs(out).max() == pytest.approx(np.abs(truth).max(), rel=0.15)


def test_a_fixed_estimate_stays_and_gives_output_at_once():
    running = make_filter("du-live", RATE_HZ, noise=7 * white(20_000))
    assert running.push(white(3 * RATE_HZ)).shape[1] == 2 * RATE_HZ
    running.push(white(997 * RATE_HZ))
    assert (running.noise.state, running.noise.age_s) == ("fixed", 1000)
    assert running.noise.rms == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize("rate_hz", [0.01, 0.1, 19.9999, 5000])
def test_the_rarest_rates_work(rate_hz):
    samples = white(3000)
    samples[:, 2500:] *= 100
    out = run(make_filter("du-live", rate_hz, noise=white(20_000, seed=1)), samples)
    assert error(out[:, 2600:2900], samples[:, 2600:2900]) < 0.3


def test_mistakes_are_named():
    with pytest.raises(SettingsError, match=r"lookahead_s = 1 is 1 samples at 1 Hz; allowed: 2 to 5000"):
        make_filter("du-live", 1, lookahead_s=1)
    with pytest.raises(DataError, match="the noise window holds 5 samples"):
        make_filter("du-live", RATE_HZ, noise=white(5))
