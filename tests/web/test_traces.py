import gc
import tracemalloc

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol._core.errors import SettingsError
from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.sensors.record import SensorId
from rtpol._web.traces.cache import TraceCache

START_S, RATE_HZ, MB = 1_563_307_800, 100, 2**20
SENSOR = SensorId("XX", "A", "", "HH")


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(size=(3, round(seconds * RATE_HZ)))


def feed(cache, samples, at_s=0.0, name=RAW, sensor=SENSOR, chunk=250, components="ZNE", rate_hz=RATE_HZ):
    for first in range(0, samples.shape[1], chunk):
        start_ns = START_S * 10**9 + round((at_s + first / rate_hz) * 1e9)
        cache.add(Waveform(sensor, name, components, start_ns, rate_hz, samples[:, first : first + chunk]))


def ask(cache, sensor=SENSOR, **request):
    """As the browser gets it, with times given from the start."""
    request |= {key: request[key] + START_S for key in ("end_s", "motion_s") if key in request}
    return orjson.loads(orjson.dumps(cache.query(sensor, request), option=orjson.OPT_SERIALIZE_NUMPY))


def unpack(trace):
    """The number of the first sample, the samples in a column, and the columns' lows and highs."""
    columns = trace["columns"]
    low, high = (np.array(columns[key], float) + np.array(columns["offset"])[:, None] for key in ("low", "high"))
    return round((columns["start_s"] - START_S) * RATE_HZ), round(columns["step_s"] * RATE_HZ), low, high


def assert_shows(trace, truth, atol=1e-5):
    first, step, low, high = unpack(trace)
    margin = 5000
    padded = np.pad(truth, ((0, 0), (margin, margin)), constant_values=np.nan)
    columns = padded[:, margin + first : margin + first + step * low.shape[1]].reshape(3, -1, step)
    np.testing.assert_allclose(low, np.fmin.reduce(columns, axis=2), rtol=0, atol=atol)
    np.testing.assert_allclose(high, np.fmax.reduce(columns, axis=2), rtol=0, atol=atol)


@pytest.mark.parametrize(("span_s", "points"), [(5, 800), (120, 700), (300, 100), (900, 1000)])
@pytest.mark.parametrize("offset", [0, 2e9])
def test_columns_hold_the_extremes_of_their_samples(span_s, points, offset):
    cache, truth = TraceCache(32 * MB), noise(1000) + offset
    feed(cache, truth)
    answer = ask(cache, span_s=span_s, points=points)
    assert (answer["start_s"], answer["end_s"]) == (START_S + 1000 - span_s, START_S + 1000)
    assert len(answer["raw"]["columns"]["low"][0]) <= points + 2
    assert not answer["raw"]["columns"]["coarse"]
    assert_shows(answer["raw"], truth)


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(1, 1200)), min_size=1, max_size=8), st.integers(1, 700))
def test_gaps_stay_empty_and_the_later_copy_stands(spans, chunk):
    cache, truth = TraceCache(MB), np.full((3, 4200), np.nan)
    for seed, (first, count) in enumerate(spans):
        truth[:, first : first + count] = piece = noise(count / RATE_HZ, seed)
        feed(cache, piece, first / RATE_HZ, chunk=chunk)
    for end_s in (14, 28, 42):
        trace = ask(cache, end_s=end_s, span_s=14, points=1500)["raw"]
        if trace["columns"]:
            assert_shows(trace, truth)
        else:
            assert np.isnan(truth[:, (end_s - 14) * RATE_HZ : end_s * RATE_HZ]).all()


def test_the_later_copy_stands_in_the_envelope():
    cache, truth = TraceCache(32 * MB), noise(600)
    feed(cache, 100 * truth)
    feed(cache, truth)
    assert_shows(ask(cache, span_s=600)["raw"], truth, atol=1e-3)


def test_jitter_in_time_stamps_opens_no_holes():
    cache, truth = TraceCache(MB), noise(10)
    for second in range(10):
        feed(cache, truth[:, second * 100 : second * 100 + 100], second + (0.006 if second % 2 else 0))
    assert_shows(ask(cache, span_s=10, points=1500)["raw"], truth)


def test_the_axis_follows_a_clock_that_steps_back():
    cache = TraceCache(MB)
    feed(cache, noise(10))
    feed(cache, noise(10), -86_400)
    assert ask(cache)["end_s"] == START_S - 86_390


def test_a_new_rate_starts_afresh():
    cache = TraceCache(MB)
    feed(cache, noise(10))
    feed(cache, noise(2), 10, rate_hz=20)
    answer = ask(cache, span_s=20)
    assert (answer["raw"]["rate_hz"], answer["end_s"]) == (20, START_S + 20)
    assert np.isfinite(np.array(answer["raw"]["columns"]["low"][0], float)).sum() == 200


def test_samples_are_copied():
    cache, truth = TraceCache(MB), noise(3)
    feed(cache, given_samples := truth.copy())
    given_samples[:] = 0
    assert_shows(ask(cache, span_s=3)["raw"], truth)


def run_network(cache, sensors, seconds, delays_s):
    truth = noise(seconds)
    for at_s in range(0, seconds, 5):
        for number in range(sensors):
            for name, delay_s in delays_s.items():
                if (first := (at_s - delay_s) * RATE_HZ) >= 0:
                    sensor = SENSOR._replace(station=f"S{number}") if number else SENSOR
                    feed(cache, truth[:, first : first + 500], at_s - delay_s, name, sensor, chunk=500)
    return truth


def test_a_thousandth_of_the_default_budget_shows_five_minutes_of_a_sensor():
    cache = TraceCache(10 * 128 * MB // 1000)
    truth = run_network(cache, 10, 900, {RAW: 0, "du": 150, "second": 60, "third": 0})
    answer = ask(cache, span_s=300, points=800, filter="du")
    assert answer["raw"]["newest_s"] - answer["filtered"]["newest_s"] == 150
    for trace, end in ((answer["raw"], 90_000), (answer["filtered"], 75_000)):
        first, step, low, high = unpack(trace)
        assert trace["columns"]["coarse"]
        assert np.isfinite(low[:, : (end - first) // step]).all()
        assert np.nanmax(high) == pytest.approx(truth[:, first // 64 * 64 : end].max(), abs=1e-5)
        assert trace["motion"]


@pytest.mark.parametrize(("sensors", "least_used"), [(1, 0.9), (20, 0.6), (100, 0.1)])  # shares hold whole pages
def test_memory_stays_within_the_budget(sensors, least_used):
    tracemalloc.start()
    try:
        cache = TraceCache(MB)
        feed(cache, noise(5))
        ask(cache)
        run_network(cache, sensors, 400 // sensors * 5, {RAW: 0, "du": 5})
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        del cache
        gc.collect()
        held -= tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert least_used * MB < held < 1.05 * MB


def test_one_sensor_catching_up_leaves_the_others_their_share():
    cache, truth = TraceCache(MB), noise(60)
    feed(cache, truth)
    feed(cache, noise(5000), sensor=SENSOR._replace(station="B"), chunk=3000)
    trace = ask(cache, span_s=60)["raw"]
    assert not trace["columns"]["coarse"]
    assert_shows(trace, truth)


def test_a_sensor_that_has_triggered_or_is_looked_at_keeps_its_samples_longer():
    cache, triggered, plain = TraceCache(8 * MB), SENSOR._replace(station="S3"), SENSOR._replace(station="S7")
    run_network(cache, 150, 5, {RAW: 0})
    ask(cache)
    cache.mark(triggered, None)
    truth = run_network(cache, 150, 110, {RAW: 0})
    for sensor in (SENSOR, triggered):
        assert_shows(ask(cache, sensor, span_s=100)["raw"], truth)
    assert ask(cache, plain, span_s=100)["raw"]["columns"]["coarse"]


def test_looking_at_most_of_a_small_network_costs_the_rest_nothing():
    cache = TraceCache(4 * MB)
    truth = run_network(cache, 4, 300, {RAW: 0})
    for number in (1, 2, 3):
        ask(cache, SENSOR._replace(station=f"S{number}"))
    feed(cache, noise(10), 300)
    assert_shows(ask(cache, end_s=290, span_s=280)["raw"], truth)


def test_signal_and_noise_are_measured_round_the_onset():
    cache, wave = TraceCache(MB), np.sin(2 * np.pi * 5 * np.arange(3000) / RATE_HZ) * np.ones((3, 1))
    late = np.arange(3000) >= 2000
    feed(cache, 1000 + wave * np.where(late, 6, 2))
    feed(cache, wave * np.where(late, 5, 0.1), name="du")
    answer = ask(cache, filter="du", onset_s=START_S + 20)
    for trace, (before, after) in (("raw", (2, 6)), ("filtered", (0.1, 5))):
        truth = {"noise_rms": before / 2**0.5, "signal_rms": after / 2**0.5}
        assert answer[trace]["levels"] == pytest.approx(truth, rel=1e-4)
    assert ask(cache, onset_s=START_S + 29)["raw"]["levels"] is None


def test_a_lane_is_one_component_about_its_median():
    cache, truth = TraceCache(MB), 500 + noise(20)
    truth[1, 1234] = 900
    feed(cache, truth)
    found = ask(cache, kind="lane", component=1, span_s=20, points=100)
    columns = found["columns"]
    peak = np.nanargmax(high := np.array(columns["high"], float))
    assert (found["component"], high[peak] * columns["unit"]) == ("N", pytest.approx(400, abs=0.3))
    assert 0 <= START_S + 12.34 - (columns["start_s"] + peak * columns["step_s"]) < columns["step_s"]


def test_nothing_is_held_once_forgotten_or_without_a_budget():
    forgetful, empty = TraceCache(MB), TraceCache(0)
    for cache in (forgetful, empty):
        feed(cache, noise(10))
    forgetful.forget(SENSOR)
    assert set(ask(forgetful).values()) == set(ask(empty).values()) == {None}


@pytest.mark.parametrize(
    ("components", "known"),
    [("ZNE", {"back_azimuth_deg", "incidence_deg"}), ("Z12", {"incidence_deg"}), ("UVW", set())],
)
def test_attributes_follow_a_changing_direction(components, known):
    def p_wave(back_azimuth_deg, incidence_deg):
        back, incidence = np.radians([back_azimuth_deg, incidence_deg])
        up, away = np.cos(incidence), -np.sin(incidence)
        return np.outer([up, away * np.cos(back), away * np.sin(back)], np.sin(np.arange(1000) * 0.4))

    cache = TraceCache(MB)
    feed(cache, 1e6 + np.hstack([p_wave(70, 30), p_wave(300, 55), np.zeros((3, 1000))]), components=components)
    for at_s, truth in ((5, (70, 30)), (15, (300, 55))):
        answer = ask(cache, span_s=30, motion_s=at_s)
        strip, motion = answer["polarization"], answer["raw"]["motion"]
        column = int((START_S + at_s - strip["start_s"]) / strip["step_s"])
        for key, value in {"back_azimuth_deg": truth[0], "incidence_deg": truth[1]}.items():
            assert (key in strip) == (key in motion) == (key in known)
            if key in known:
                assert (strip[key][column], motion[key]) == pytest.approx((value, value), abs=0.01)
        assert strip["degree_of_polarization"][column] == pytest.approx(1, abs=1e-5)
        assert strip["degree_of_polarization"][-5] is None  # no motion
        assert np.shape(motion["samples"]) == (3, 200)


@pytest.mark.parametrize("request_", [{"span_s": 1e9}, {"points": 10**6}, {"end_s": float("nan")}, {"zoom": 2}])
def test_bad_requests_are_refused(request_):
    with pytest.raises(SettingsError, match=next(iter(request_))):
        TraceCache(MB).query(SENSOR, request_)


@pytest.mark.parametrize("rate_hz", [0.01, 1, 5000])
@pytest.mark.parametrize("span_s", [1, 21_600])
def test_answers_stay_small_at_any_rate_and_span(rate_hz, span_s):
    cache = TraceCache(8 * MB)
    feed(cache, noise(500), rate_hz=rate_hz, chunk=5000)
    answer = ask(cache, span_s=span_s, points=1500, window_s=600)
    assert len(orjson.dumps(answer)) < 250_000
    assert answer["raw"]["motion"]
