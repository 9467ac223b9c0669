"""What every registered method promises, with its default settings."""

import functools
import pickle

import numpy as np
import pytest

from rtpol._filters.registry import METHODS
from rtpol._filters.running import Chain, FilterRecipe, make_filter
from tests.support.waves import direction, ellipse, filtered, rms, run, white

pytestmark = pytest.mark.parametrize("method", METHODS)

RATE_HZ = 20.0
COUNT = 24_000  # long enough for every noise estimate to warm up
WAVE_HZ = 1.7


@functools.cache
def recording():
    """Noise on an offset, with a linear and an elliptical arrival."""
    times_s = np.arange(COUNT) / RATE_HZ
    linear = ellipse(times_s, WAVE_HZ, direction(30, 40)) * np.exp(-(((times_s - 800) / 15) ** 2))
    rolling = ellipse(times_s, 0.9, (1, 0, 0), (0, 0.6, 0)) * np.exp(-(((times_s - 1000) / 15) ** 2))
    return white(COUNT) + 30 * (linear + rolling) + [[500], [-200], [40]]


@functools.cache
def whole(method):
    return filtered(method, recording(), RATE_HZ)


def chain(method):
    return Chain(FilterRecipe.parse(method, {}), RATE_HZ)


def with_known_noise(method):
    """A filter whose noise estimate, if it keeps one, is fixed on unit white noise."""
    running = make_filter(method, RATE_HZ)
    return running if running.noise is None else make_filter(method, RATE_HZ, noise=white(COUNT, seed=1))


def assert_close(found, expected, share):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def random_cuts(seed, longest):
    cuts = np.cumsum(np.random.default_rng(seed).integers(0, longest, COUNT))
    return cuts[cuts < COUNT]


def test_output_is_finite_float64_and_not_silence(method):
    out = whole(method)
    assert (out.shape, out.dtype) == ((3, COUNT), np.float64)
    assert np.isfinite(out).all()
    assert np.abs(out).max() > 1


@pytest.mark.parametrize(
    "cuts",
    [random_cuts(1, 300), random_cuts(2, 9000), [*range(400), *range(16_000, 16_400), COUNT - 1]],
    ids=["packets", "long", "single samples"],
)
def test_any_cutting_gives_the_same_output(method, cuts):
    assert_close(run(make_filter(method, RATE_HZ), recording(), cuts), whole(method), 1e-6)


@pytest.mark.parametrize("scale", [2.0**-40, -(2.0**22)])
def test_scaling_the_input_scales_the_output(method, scale):
    assert_close(filtered(method, scale * recording(), RATE_HZ) / scale, whole(method), 1e-4)


def test_an_offset_does_not_reach_the_output(method):
    assert_close(filtered(method, recording() + np.c_[[8e6, -3e6, 1e5]], RATE_HZ), whole(method), 1e-3)


def test_zeros_stay_zeros(method):
    assert not filtered(method, np.zeros((3, COUNT)), RATE_HZ).any()


@pytest.mark.parametrize("fault", ["dead channel", "two dead", "identical channels", "flat, then alive"])
def test_broken_channels_stay_finite(method, fault):
    samples = recording().copy()
    if fault == "dead channel":
        samples[2] = 0
    elif fault == "two dead":
        samples[:2] = 77
    elif fault == "identical channels":
        samples[:] = samples[0]
    else:
        samples[:, : COUNT // 2] = samples[:, [COUNT // 2]]
    out = filtered(method, samples, RATE_HZ)
    assert np.isfinite(out).all()
    assert np.abs(out).max() <= 10 * np.abs(samples).max()


def test_accuracy_returns_after_full_scale_input(method):
    shaken = recording().copy()
    shaken[:, 2000:2600] = 2.0**31 * np.sign(white(600, seed=2))
    later = slice(15_000, None)
    assert_close(
        run(with_known_noise(method), shaken)[:, later], run(with_known_noise(method), recording())[:, later], 1e-3
    )


def test_a_changing_direction_is_followed(method):
    """Taken together, the two halves are no line at all: only a sliding analysis keeps each."""
    half = COUNT // 2
    times_s = np.arange(half) / RATE_HZ
    axes = [direction(30, 80), direction(120, 80)]
    samples = white(COUNT) + 1000 * np.hstack([ellipse(times_s, WAVE_HZ, axis) for axis in axes])
    running = with_known_noise(method)
    out = run(running, samples)
    settled = round(2 * running.lookahead_s * RATE_HZ)
    spans = [slice(half - settled - 200, half - settled), slice(half + settled, half + settled + 200)]
    for axis, span in zip(axes, spans, strict=True):
        along = axis @ out[:, span]
        assert rms(along) > 0.3 * rms(axis @ samples[:, span])
        assert np.linalg.norm(along) > 0.9 * np.linalg.norm(out[:, span])


def test_the_stated_lookahead_is_true(method):
    running = make_filter(method, RATE_HZ)
    warm, step = COUNT * 3 // 4, 7
    given = running.push(recording()[:, :warm]).shape[1]
    delays = []
    for end in range(warm + step, COUNT, step):
        given += running.push(recording()[:, end - step : end]).shape[1]
        delays.append(end - given)
    stated = running.lookahead_s * RATE_HZ
    assert 0.9 * stated - step <= max(delays) <= stated + 1e-6


@pytest.mark.parametrize("count", [0, 1, 2, 3, 17, 400])
def test_a_short_segment_keeps_its_length(method, count):
    out = filtered(method, recording()[:, :count], RATE_HZ)
    assert out.shape == (3, count)
    assert np.isfinite(out).all()


def test_input_is_neither_changed_nor_kept(method):
    running, pieces = make_filter(method, RATE_HZ), []
    for piece in np.split(recording(), 40, axis=1):
        lent = piece.copy()
        out = running.push(lent)
        np.testing.assert_array_equal(lent, piece)
        pieces.append(out.copy())
        lent[:] = out[:] = np.nan
    assert_close(np.hstack([*pieces, running.flush()]), whole(method), 1e-6)


def test_a_flush_starts_a_new_segment(method):
    running = with_known_noise(method)
    run(running, 5 * recording()[::-1, :777])
    assert running.flush().shape == (3, 0)
    later = slice(15_000, None)
    out = run(running, recording())
    assert out.shape == (3, COUNT)
    assert_close(out[:, later], run(with_known_noise(method), recording())[:, later], 1e-3)


@pytest.mark.parametrize("cut", [0, 5, 1234, 16_111])
def test_a_saved_state_continues_exactly(method, cut):
    before, after = (np.ascontiguousarray(part) for part in np.split(recording(), [cut], axis=1))
    first, second = chain(method), chain(method)
    first.push(before)
    state = first.method.save_state()
    expected = run(first, after)
    second.method.load_state(pickle.loads(pickle.dumps(state)))
    np.testing.assert_array_equal(run(second, after), expected)


@pytest.mark.parametrize("rate_hz", [1.0, 4.0, 40.0, 100.0, 250.0, 500.0])
def test_defaults_work_at_any_usual_rate(method, rate_hz):
    running = make_filter(method, rate_hz)
    out = run(running, recording()[:, 14_000:18_000])
    assert out.shape == (3, 4000)
    assert np.isfinite(out).all()
    assert 0 <= running.lookahead_s < 3600
