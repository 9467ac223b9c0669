import numpy as np
import pytest
from scipy.signal import lfilter

from rtpol._core.errors import DataError, SettingsError
from rtpol._filters.running import Chain, FilterRecipe, make_filter
from tests.support.reference_du import reference_du
from tests.support.waves import direction, ellipse, filtered, rms, run, white

RATE_HZ = 20.0


def microseism(count, seed=0):
    """Noise that is red, polarized, and differently so at each frequency."""
    source = white(count, seed)
    source[0] = lfilter([1], [1, -1.9, 0.92], source[0])
    return np.array([source[0], 0.5 * np.roll(source[0], 9) + source[1], 0.3 * source[0] + source[1] + 3 * source[2]])


def burst(count, centre_s, minor=(0, 0, 0)):
    times_s = np.arange(count) / RATE_HZ
    return ellipse(times_s, 2.0, direction(70, 35), minor) * np.exp(-(((times_s - centre_s) / 10) ** 2))


@pytest.mark.parametrize(
    ("length", "tapers", "power", "noise_count"),
    [(3000, 4, 6, 3000), (1300, 6, 6, 2600), (501, 3, 2.5, 4000), (97, 2, 1, 900)],
)
def test_it_equals_the_papers_equations_in_plain_numpy(length, tapers, power, noise_count):
    samples, noise = microseism(9001) + 300 * burst(9001, 200) + 1e6, microseism(noise_count, seed=1)
    out = filtered("du", samples, RATE_HZ, noise=noise, window_s=length / RATE_HZ, tapers=tapers, power=power)
    expected = reference_du(samples, noise, length, tapers, power)
    assert rms(out - expected) < 0.01 * rms(expected)


@pytest.mark.parametrize("minor", [(0, 0, 0), 0.7 * direction(160, 90)], ids=["line", "ellipse"])
def test_a_pure_state_survives_and_polarized_noise_does_not(minor):
    noise, signal = microseism(24_000), 1000 * burst(24_000, 1000, minor)
    out = filtered("du", noise + signal, RATE_HZ)
    quiet, event = np.s_[:, 6000:16_000], np.s_[:, 19_600:20_400]
    assert rms(out[quiet]) < rms(noise[quiet]) / 20
    assert rms((out - signal)[event]) < 0.05 * rms(signal[event])


def test_a_dead_channel_stays_exactly_zero():
    samples = white(8000) + 100 * burst(8000, 350)
    samples[1] = 0.1
    out = filtered("du", samples, RATE_HZ)
    assert not out[1].any()
    assert np.abs(out[0]).max() > 70


@pytest.mark.parametrize(("noise_window_s", "held_s"), [(600, 20), (15, 15), (1, 10)])
def test_the_first_samples_are_held_and_then_filtered(noise_window_s, held_s):
    running = make_filter("du", RATE_HZ, window_s=10, noise_window_s=noise_window_s)
    samples = white(round(held_s * RATE_HZ))
    assert running.push(samples[:, :-1]).size == 0
    assert (running.noise.state, running.noise.rms) == ("warming_up", None)
    out = running.push(samples[:, -1:])
    assert out.shape[1] > samples.shape[1] - 200
    assert 0 < rms(out) < 0.3
    assert running.noise.state == "tracking"


def test_a_short_segment_uses_its_quiet_part_and_leaves_no_estimate():
    noise, signal = microseism(4000), 1000 * burst(4000, 140)
    running = make_filter("du", RATE_HZ)
    assert running.push(noise + signal).size == 0
    assert running.noise.state == "warming_up"
    assert rms(running.flush() - signal) < 0.6 * rms(noise)
    assert running.noise.state == "warming_up"


def test_a_noise_window_may_be_shorter_than_the_window():
    running = make_filter("du", RATE_HZ, noise=7 * white(1000))
    assert (running.noise.state, running.noise.rms) == ("fixed", pytest.approx(7, rel=0.05))
    assert rms(run(running, 7 * white(9000, seed=1))) < 7 / 3


@pytest.mark.parametrize("method", ["du", "du-gated", "samson", "wiener"])
def test_a_piece_led_by_memory_s_matches_a_single_pass(method):
    count = 120_000
    samples = microseism(count) * np.linspace(1, 2, count) + 500 * (burst(count, 2000) + burst(count, 5600))
    chain = Chain(FilterRecipe.parse(method, {}), RATE_HZ)
    whole, seam = run(chain, samples), 100_000
    start = int(seam - chain.memory_s * RATE_HZ) // chain.method.hop * chain.method.hop
    piece = filtered(method, samples[:, start:], RATE_HZ)
    assert np.abs(piece[:, seam - start :] - whole[:, seam:]).max() < 2e-3 * np.abs(whole).max()


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"window_s": 0.2}, SettingsError, "window_s = 0.2 is 4 samples"),
        ({"tapers": 1}, SettingsError, "tapers"),
        ({"power": 0}, SettingsError, "power"),
        ({"noise": np.ones((3, 5))}, DataError, "holds 5 samples"),
    ],
)
def test_bad_settings_are_named(settings, error, message):
    with pytest.raises(error, match=message):
        make_filter("du", RATE_HZ, **settings)
