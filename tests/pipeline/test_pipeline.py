import json
from dataclasses import replace

import numpy as np
import pytest

import rtpol
from rtpol._core.results.outputs import Polarization, to_ns
from rtpol._formats.payloads import to_json
from rtpol._formats.snapshot import read_snapshot, write_snapshot
from tests.support.feeds import NS, T0, joined, noise, pipeline, records, run, seconds, shifted, triggers, waveforms
from tests.support.quakes import p_wave

FILTERS = {
    "du": {"method": "du", "window_s": 8},
    "after": {"method": "covariance", "input": "du", "bandpass_hz": [1, 20]},
}


def earthquake(duration_s=120, onset_s=80, rate_hz=100.0, hz=6):
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return noise(duration_s, rate_hz) + 8000 * p_wave(time_s - onset_s, 120, hz=hz)


def test_chained_filters_equal_the_library_filters_one_after_the_other():
    samples = expected = earthquake()
    for running in (
        rtpol.make_filter("du", 100, window_s=8),
        rtpol.make_filter("covariance", 100, bandpass_hz=(1, 20)),
    ):
        expected = np.concatenate([running.push(expected), running.flush()], axis=1)
    outputs = run(pipeline(filters=FILTERS), records(samples))
    np.testing.assert_allclose(joined(outputs, "after"), expected, atol=1e-5 * abs(expected).max())
    assert waveforms(outputs, "after")[0].start_ns == T0


def test_record_length_changes_only_how_soon_output_comes():
    short, long = (run(pipeline(filters=FILTERS), records(earthquake(), length)) for length in (20, 700))
    np.testing.assert_array_equal(joined(short, "du"), joined(long, "du"))
    assert triggers(short) == triggers(long) != []
    assert [o for o in short if isinstance(o, Polarization)] == [o for o in long if isinstance(o, Polarization)]


def test_output_leaves_as_soon_as_it_can_be_computed():
    running = pipeline()
    outputs = run(running, records(noise(5), 20), flush=False)
    assert joined(outputs, "c").shape[1] >= 500 - 100 * running.processor.lookahead_s("c")


@pytest.mark.parametrize("cut", [1, 50, 242, 250, 300])
def test_a_pipeline_restored_from_its_file_goes_on_exactly_despite_repeats(cut, tmp_path):
    feed = records(earthquake())
    whole = run(pipeline(filters=FILTERS), feed)
    first, second = pipeline(filters=FILTERS), pipeline(filters=FILTERS)
    outputs = run(first, feed[: cut - 1], flush=False) + first.push(feed[cut - 1 : cut])
    write_snapshot(tmp_path / "saved", first.save_state())
    second.load_state(read_snapshot(tmp_path / "saved"))
    outputs += run(second, feed[max(0, cut - 200) :])
    np.testing.assert_array_equal(joined(outputs, "du"), joined(whole, "du"))
    np.testing.assert_allclose(joined(outputs, "after"), joined(whole, "after"), atol=1e-3)
    assert triggers(outputs) == triggers(whole)


def test_a_changed_configuration_keeps_what_still_applies():
    feed = records(earthquake())
    first = pipeline(filters=FILTERS)
    second = pipeline(filters={"renamed": FILTERS["du"], "new": {"method": "covariance"}})
    before = run(first, feed[:225], flush=False)
    second.load_state(first.save_state())
    after, whole = run(second, feed[225:]), run(pipeline(filters=FILTERS), feed)
    np.testing.assert_array_equal(np.hstack([joined(before, "du"), joined(after, "renamed")]), joined(whole, "du"))
    assert (waveforms(after, "new")[0].start_ns, joined(after, "new").shape[1]) == (T0 + 75 * NS, 4500)
    assert triggers(after) == triggers(whole)  # 5 s after the change: too soon for a detector that started afresh


def test_a_preview_of_the_tails_leaves_the_segment_open():
    feed, running = records(earthquake()), pipeline(filters=FILTERS)
    outputs = run(running, feed[:180], flush=False)
    assert joined(outputs + running.preview_flush(), "du").shape[1] == 6000
    outputs += run(running, feed[180:])
    np.testing.assert_array_equal(joined(outputs, "du"), joined(run(pipeline(filters=FILTERS), feed), "du"))


def test_times_follow_a_clock_that_runs_fast_for_six_hours():
    onset_s, rate_hz = 6 * 3600 - 60, 40.0
    steady = records(earthquake(6 * 3600, onset_s, rate_hz), 2000, rate_hz)
    outputs = run(pipeline(), [shifted(record, 50e-6 * seconds(record)) for record in steady])
    (expected,) = (t for t in triggers(run(pipeline(filters={}), steady)) if t.snr > 20)
    (found,) = (t for t in triggers(outputs) if t.snr > 20)
    assert (found.time - expected.time).total_seconds() == pytest.approx(50e-6 * onset_s, abs=1 / rate_hz)
    assert (waveforms(outputs, "c")[-1].end_ns - T0) / NS == pytest.approx(6 * 3600 * (1 + 50e-6), abs=0.5 / rate_hz)


def test_a_gap_on_a_large_offset_invents_nothing_and_keeps_the_noise_estimate():
    feed, running = records(noise(240) + 1e6), pipeline(filters=FILTERS)
    outputs = run(running, feed[:300], flush=False)
    level = running.filter_noise()["filter du"].rms
    outputs += run(running, feed[480:510], flush=False)
    assert running.filter_noise()["filter du"].rms == pytest.approx(level, rel=0.1)
    outputs += run(running, feed[510:])
    assert joined(outputs, "du").shape[1] == 18_000
    assert not any(100 <= (waveform.start_ns - T0) / NS < 160 for waveform in waveforms(outputs, "du"))
    assert abs(joined(outputs, "du")).max() < 500
    assert triggers(outputs) == []


def test_a_new_rate_rebuilds_the_filters_and_rechecks_their_bands():
    running = pipeline(filters={"high": {"method": "covariance", "bandpass_hz": [1, 30]}, "du": FILTERS["du"]})
    outputs = run(running, records(noise(60)) + records(noise(60, 50), 50, 50.0, start_s=60), flush=False)
    assert {waveform.rate_hz for waveform in waveforms(outputs, "high")} == {100}
    assert {waveform.rate_hz for waveform in waveforms(outputs, "du")} == {100, 50}
    assert "filter high is off: bandpass_hz reaches 30 Hz" in running.condition().reason


@pytest.mark.parametrize("dead", [[0], [1], [0, 1, 2]])
def test_a_dead_channel_is_flagged_does_not_trigger_and_recovers(dead):
    samples = earthquake(400, 370) + 5000
    samples[dead, 6000:12_000] = 0
    feed, running = records(samples), pipeline(filters=FILTERS)
    outputs = run(running, feed[:300], flush=False)
    assert running.condition().state == "degraded"
    assert "HH" + "ZNE"[dead[0]] in running.condition().reason
    outputs += run(running, feed[300:], flush=False)
    assert running.condition().state == "running"
    assert np.isfinite(joined(outputs, "after")).all()
    assert [round((to_ns(trigger.time) - T0) / NS) for trigger in triggers(outputs)] == [370]
    for report in (output for output in outputs if isinstance(output, Polarization)):
        assert json.loads(to_json(report), parse_constant=pytest.fail)["rms"] >= 0


def test_states_on_the_way_up():
    feed, running = records(noise(100)), pipeline(filters=FILTERS)
    states = []
    for record in feed:
        run(running, [record], flush=False)
        states.append(running.condition().state)
    assert list(dict.fromkeys(states)) == ["incomplete", "warming_up", "running"]


@pytest.mark.parametrize("rate_hz", [1, 5, 20, 40, 100, 250, 500])
def test_the_default_plan_adapts_or_explains_itself_at_any_rate(rate_hz):
    running = pipeline(filters=None, triggers=None)
    outputs = run(running, records(noise(200, rate_hz), 2000, float(rate_hz)))
    assert all(joined(outputs, name).shape[1] == 200 * rate_hz for name in ("du", "du-gated", "covariance"))
    off = {"local", "teleseismic"} - set(running.processor.detectors)
    assert off <= ({"local"} if rate_hz < 20 else set())
    assert [problem.split()[1] for problem in running.processor.problems] == list(off)


def test_polarization_reports_give_a_known_motion_at_round_times():
    line = p_wave(np.full(6000, 0.04), 200, incidence_deg=30) * np.sin(np.arange(6000))
    reports = [o for o in run(pipeline(), records(line + 1e6, 130)) if isinstance(o, Polarization)]
    assert [(to_ns(report.time) - T0) / NS for report in reports] == [10, 20, 30, 40, 50]
    found = reports[0]
    assert (found.back_azimuth_deg, found.azimuth_deg, found.incidence_deg) == pytest.approx((200, 20, 30), abs=1e-3)
    assert (found.rectilinearity, found.planarity, found.degree_of_polarization) == pytest.approx((1, 1, 1))
    assert json.loads(to_json(replace(found, back_azimuth_deg=359.99999999)))["back_azimuth_deg"] == 0
