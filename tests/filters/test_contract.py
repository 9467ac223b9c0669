"""What every built-in method promises with its default settings: the contract of all filters, and more."""

import functools

import numpy as np
import pytest

from rtpol._filters.contract import COUNT, PROMISES, Subject
from rtpol._filters.registry import METHODS
from tests.support.waves import direction, ellipse, rms, run, white

WAVE_HZ = 1.7


@pytest.fixture(params=METHODS)
def subject(request):
    return cached_subject(request.param)


@functools.cache
def cached_subject(method):
    return Subject(method, {})


def assert_close(found, expected, share):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


@pytest.mark.parametrize("promise", PROMISES)
def test_the_contract(subject, promise):
    promise(subject)


def test_defaults_work_at_any_usual_rate(subject):
    assert sorted(subject.rates_hz) == [1, 4, 20, 40, 100, 250, 500]
    assert all(0 <= subject.new(rate_hz).method.lookahead_s < 3600 for rate_hz in subject.rates_hz)


def test_output_is_not_silence(subject):
    assert np.abs(subject.whole).max() > 1


@pytest.mark.parametrize("scale", [2.0**-40, -(2.0**22)])
def test_scaling_the_input_scales_the_output(subject, scale):
    assert_close(run(subject.new(), scale * subject.recording) / scale, subject.whole, 1e-4)


def test_an_offset_does_not_reach_the_output(subject):
    assert_close(run(subject.new(), subject.recording + np.c_[[8e6, -3e6, 1e5]]), subject.whole, 1e-3)


def test_zeros_stay_zeros(subject):
    assert not run(subject.new(), np.zeros((3, COUNT))).any()


@pytest.mark.parametrize("fault", ["dead channel", "two dead", "identical channels", "flat, then alive"])
def test_broken_channels_are_not_amplified(subject, fault):
    samples = subject.recording.copy()
    if fault == "dead channel":
        samples[2] = 0
    elif fault == "two dead":
        samples[:2] = 77
    elif fault == "identical channels":
        samples[:] = samples[0]
    else:
        samples[:, : COUNT // 2] = samples[:, [COUNT // 2]]
    assert np.abs(run(subject.new(), samples)).max() <= 10 * np.abs(samples).max()


def test_accuracy_returns_after_full_scale_input(subject):
    shaken = subject.recording.copy()
    shaken[:, 2000:2600] = 2.0**31 * np.sign(white(600, seed=2))
    found, expected = (run(subject.with_known_noise(), samples)[:, 15_000:] for samples in (shaken, subject.recording))
    assert_close(found, expected, 1e-3)


def test_a_changing_direction_is_followed(subject):
    """Taken together, the two halves are no line at all: only a sliding analysis keeps each."""
    half = COUNT // 2
    times_s = np.arange(half) / subject.rate_hz
    axes = [direction(30, 80), direction(120, 80)]
    samples = white(COUNT) + 1000 * np.hstack([ellipse(times_s, WAVE_HZ, axis) for axis in axes])
    chain = subject.with_known_noise()
    out = run(chain, samples)
    settled = round(2 * chain.method.lookahead_s * subject.rate_hz)
    spans = [slice(half - settled - 200, half - settled), slice(half + settled, half + settled + 200)]
    for axis, span in zip(axes, spans, strict=True):
        along = axis @ out[:, span]
        assert rms(along) > 0.3 * rms(axis @ samples[:, span])
        assert np.linalg.norm(along) > 0.9 * np.linalg.norm(out[:, span])
