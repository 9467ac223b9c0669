"""The rolling estimate, seen through `noise`. Unit white noise has an rms of 1."""

import numpy as np
import pytest

from rtpol._filters.running import make_filter
from tests.support.waves import rms, white

pytestmark = pytest.mark.parametrize("method", ["du", "du-gated"])

RATE_HZ = 10
MINUTE = 60 * RATE_HZ


def settled(method):
    running = make_filter(method, RATE_HZ)
    running.push(white(30 * MINUTE, seed=9))
    return running


def by_minute(running, samples):
    """The estimate's status after each minute."""
    seen = []
    for start in range(0, samples.shape[1], MINUTE):
        running.push(samples[:, start : start + MINUTE])
        seen.append(running.noise)
    return seen


def test_it_measures_steady_noise(method):
    for status in by_minute(settled(method), white(60 * MINUTE)):
        assert (status.state, status.age_s) == ("tracking", 0)
        assert status.rms == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("times", "minutes"), [(2, 3), (5, 10), (1e8, 15)])
def test_an_earthquake_is_left_out(method, times, minutes):
    samples = white(30 * MINUTE)
    samples[:, : minutes * MINUTE] *= times
    seen = by_minute(settled(method), samples)
    assert max(status.rms for status in seen) < 1.05
    assert seen[minutes].state == "holding"
    assert seen[minutes].age_s >= 60 * (minutes - 2)
    assert seen[-1].state == "tracking"


def test_an_earthquake_that_swells_and_fades_is_left_out_for_longer(method):
    samples = white(50 * MINUTE) * np.repeat([30, 5, 100, 300, 20], 10 * MINUTE)
    assert max(status.rms for status in by_minute(settled(method), samples)) < 1.05


def test_an_earthquake_in_the_first_window_is_left_out(method):
    running = make_filter(method, RATE_HZ)
    samples = white(10 * MINUTE)
    samples[:, 200:280] *= 100
    running.push(samples)
    assert running.noise.rms == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("fault", ["spike", "step", "filled gap"])
def test_a_fault_is_left_out(method, fault):
    samples = white(30 * MINUTE)
    if fault == "spike":
        samples[1, 1234] = 1e6
    elif fault == "step":
        samples[:, 1234:] += 1e6
    else:
        samples[:, 1234 : 1234 + 20 * MINUTE] = -5000
    for status in by_minute(settled(method), samples):
        assert status.rms == pytest.approx(1, abs=0.05)


def test_it_survives_a_gap(method):
    running = settled(method)
    running.flush()
    samples = 1e6 + 10 * white(5 * MINUTE)
    assert running.push(samples).shape[1] >= samples.shape[1] - running.lookahead_s * RATE_HZ
    assert running.noise.rms == pytest.approx(1, abs=0.03)


def test_it_keeps_up_across_frequent_gaps(method):
    running = settled(method)
    for seed in range(30):
        running.push(1.3 * white(4 * MINUTE, seed))
        running.flush()
    assert running.noise.rms == pytest.approx(1.3, rel=0.05)


def test_it_follows_day_and_night(method):
    level = 5 ** np.sin(np.linspace(0, np.pi, 480)) ** 2
    seen = by_minute(settled(method), white(480 * MINUTE) * np.repeat(level, MINUTE))
    np.testing.assert_allclose([status.rms for status in seen], level, rtol=0.15)


@pytest.mark.parametrize(("times", "minutes"), [(10, 30), (0.1, 15), (1.7, 30), (1e6, 30)])
def test_it_recovers_from_a_lasting_change(method, times, minutes):
    running = settled(method)
    running.push(times * white(minutes * MINUTE))
    assert running.noise.rms == pytest.approx(times, rel=0.1)
    assert rms(running.push(times * white(10 * MINUTE, seed=1))) < times / 15
    assert running.noise.state == "tracking"


@pytest.mark.parametrize("dead", [[2], [0, 1, 2]])
def test_it_recovers_when_dead_channels_come_back(method, dead):
    running = make_filter(method, RATE_HZ)
    samples = white(90 * MINUTE)
    samples[dead, : 60 * MINUTE] = 0
    running.push(samples)
    assert rms(running.push(white(10 * MINUTE, seed=1))) < 1 / 15
    assert running.noise.rms == pytest.approx(1, abs=0.05)


def test_a_fixed_estimate_only_ages(method):
    running = make_filter(method, RATE_HZ, noise=white(10 * MINUTE))
    running.push(10 * white(60 * MINUTE))
    assert (running.noise.state, running.noise.rms) == ("fixed", pytest.approx(1, abs=0.03))
    assert 3600 - 1.5 * running.lookahead_s <= running.noise.age_s <= 3600
