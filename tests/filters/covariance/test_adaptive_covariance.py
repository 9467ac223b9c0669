import numpy as np
import pytest

from rtpol._core.errors import SettingsError
from rtpol._filters.covariance.adaptive import AdaptiveSettings, attributes
from rtpol._filters.running import make_filter
from rtpol._polarization.adaptive import adaptive_matrices
from tests.support.waves import direction, ellipse, filtered, rms, white

TIMES_S = np.arange(3000) / 100
INSIDE = slice(400, -400)
U, V = direction(40, 30), direction(220, 60)
W = np.cross(U, V)
TURN = 2 * np.pi * 0.05 * TIMES_S
ENVELOPE = np.exp(-(((TIMES_S - 15) / 8) ** 2))

rules = pytest.mark.parametrize("rule", ["common", "pairwise"])


def measured(samples, **settings):
    found = attributes(samples, 100.0, AdaptiveSettings(**settings)).values
    return {name: series[INSIDE] for name, series in found.items()}


def turning(samples):
    z, n, e = samples
    return np.array([np.cos(TURN) * z - np.sin(TURN) * n, np.sin(TURN) * z + np.cos(TURN) * n, e])


WAVE_GROUPS = {
    "steady ellipse": (ellipse(TIMES_S, 5, (3, 0, 0), (0, 0, 1)), (3, 1, 0)),
    "ellipse in space": (ellipse(TIMES_S, 7, 3 * U, 2 * V), (3, 2, 0)),
    "turning ellipse": (turning(ellipse(TIMES_S, 8, (3, 0, 0), (0, 1.5, 0))), (3, 1.5, 0)),
    "line": (ellipse(TIMES_S, 3, 2 * U), (2, 0, 0)),
    # Two cycles of the mean frequency hold whole cycles of both motions, so all three axes are defined.
    "ellipsoid": (ellipse(TIMES_S, 3, (3, 0, 0), (0, 2, 0)) + ellipse(TIMES_S, 12, (0, 0, 1)), (3, 2, 1)),
}


@rules
@pytest.mark.parametrize("group", WAVE_GROUPS)
def test_the_axes_of_the_papers_wave_groups_are_within_two_percent(group, rule):
    samples, axes = WAVE_GROUPS[group]
    found = measured(samples * ENVELOPE, window_rule=rule)
    for name, known in zip(["semi_major", "semi_minor", "semi_least"], axes, strict=True):
        np.testing.assert_allclose(found[name] / ENVELOPE[INSIDE], known, atol=0.02 * (known or axes[0]), err_msg=name)


def test_all_three_axes_come_as_upward_vectors():
    found = measured(ellipse(TIMES_S, 7, 3 * U, 2 * V))
    for axis, known in {"semi_major": 3 * U, "semi_minor": 2 * V, "semi_least": 0 * W}.items():
        assert np.abs(np.array([found[f"{axis}_{code}"] for code in "zne"]).T - known).max() < 0.02


@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize("cycles", [1, 2, 5])
def test_the_closed_form_matches_numerical_integration(cycles, pairwise):
    rng = np.random.default_rng(cycles)
    real, imag, omega = rng.normal(size=(3, 22)), rng.normal(size=(3, 22)), rng.uniform(0.2, 2, (3, 20))
    omega[1, :4] = omega[0, :4] + np.array([0, 1e-9, 1e-5, 1e-3])
    found = adaptive_matrices(real, imag, omega, cycles, pairwise)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for row, (k, m) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]):
        window = 2 * np.pi * cycles / omega[[k, m] if pairwise else [0, 1, 2]].mean(axis=0)
        local = ((real + 1j * imag)[:, 1:-1] * np.exp(1j * omega * window * nodes[:, None, None] / 2)).real
        local -= np.average(local, axis=0, weights=weights)
        covariance = np.average(local[:, k] * local[:, m], axis=0, weights=weights)
        np.testing.assert_allclose(found[row], 2 * covariance, atol=1e-10)


def test_the_window_shortens_as_the_frequency_rises():
    frequency_hz = 2 + 0.3 * TIMES_S
    found = measured(np.outer(U, np.cos(2 * np.pi * (2 * TIMES_S + 0.15 * TIMES_S**2))), cycles=3)
    np.testing.assert_allclose(found["window_s"], 3 / frequency_hz[INSIDE], rtol=0.01)


@rules
def test_a_line_passes_and_a_circle_does_not(rule):
    line = ellipse(TIMES_S, 4, U)
    out = filtered("adaptive-covariance", line, window_rule=rule)
    np.testing.assert_allclose(out[:, INSIDE], (U[:, None] ** 2 * line)[:, INSIDE], atol=0.01)
    assert rms(filtered("adaptive-covariance", ellipse(TIMES_S, 4, U, V), window_rule=rule)[:, INSIDE]) < 0.01


def test_two_and_ten_cycles_filter_almost_alike():
    samples = sum(group * np.exp(-((TIMES_S - 5 * k) ** 2)) for k, (group, _) in enumerate(WAVE_GROUPS.values(), 1))
    short, long = (filtered("adaptive-covariance", samples, cycles=cycles) for cycles in (2, 10))
    assert rms(short - long) < 0.02 * rms(short)


@rules
def test_noise_gives_bounded_frequencies_and_real_axes(rule):
    found = measured(white(3000), window_rule=rule)
    assert all(np.isfinite(series).all() for series in found.values())
    assert 0.25 - 1e-9 <= found["frequency_z_hz"].min() < found["frequency_z_hz"].max() <= 50


def test_smoothing_lengthens_the_lookahead():
    assert make_filter("adaptive-covariance", 100.0, lowest_hz=1, smoothing_s=0.4).lookahead_s == pytest.approx(1.71)


def test_a_rule_may_be_named_by_its_equation():
    assert [AdaptiveSettings(window_rule=rule).window_rule for rule in (6, "7")] == ["common", "pairwise"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"lowest_hz": 60}, "lowest_hz is 60.*12.5 Hz"), ({"cycles": 0}, "found 0"), ({"window_rule": 8}, "pairwise")],
)
def test_impossible_settings_are_explained(settings, message):
    with pytest.raises(SettingsError, match=message):
        make_filter("adaptive-covariance", 100.0, **settings)
