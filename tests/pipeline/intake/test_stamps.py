"""Stamps that jitter, and rates that differ from their labels."""

import numpy as np
import pytest

from tests.support.feeds import (
    NS,
    T0,
    align,
    extents,
    joined,
    noise,
    onsets,
    pipeline,
    records,
    run,
    seconds,
    shaken,
    shifted,
    triggers,
    waveforms,
)


def jittered(feed, size_s, each_channel=False, step_s=1e-6, seed=0):
    offsets = np.random.default_rng(seed).uniform(-size_s, size_s, len(feed))
    offsets = (offsets / step_s).round() * step_s
    return [shifted(record, offsets[at if each_channel else at // 3]) for at, record in enumerate(feed)]


@pytest.mark.parametrize(
    ("size_s", "each_channel", "step_s"),
    [(0.004, False, 1e-6), (0.01, True, 1e-6), (0.015, False, 0.01), (0.05, False, 1e-3)],
)
def test_jitter_soon_costs_no_sample_and_leaves_the_components_aligned(size_s, each_channel, step_s):
    samples = noise(400)
    found, aligner = align(jittered(records(samples), size_s, each_channel, step_s))
    last = found[-1][1]
    assert last.shape[1] > 30_000
    np.testing.assert_array_equal(last[:, -30_000:], samples[:, -30_000:])
    assert aligner.health().notes() == ["the time stamps jitter, and are smoothed"]


def test_onsets_are_timed_better_than_the_stamps_that_carry_them():
    quakes = [60, 121.37, 182.74, 244.11]
    outputs = run(pipeline(filters={}), jittered(records(shaken(280, quakes)), 0.05))
    assert onsets(outputs) == pytest.approx(quakes, abs=0.03)


def test_a_real_gap_is_still_seen_among_jitter():
    found, _ = align([r for r in jittered(records(noise(200)), 0.01) if round(seconds(r)) != 150])
    assert extents(found)[-1] == pytest.approx((151, 200), abs=0.02)


@pytest.mark.parametrize("lost", [1, 3, 20])
def test_samples_lost_after_every_record_are_gaps_not_jitter(lost):
    samples = noise(100)
    found, _ = align([record.part(lost) for record in records(samples, 500)])
    assert extents(found) == [(round(start + lost / 100, 6), start + 5) for start in range(0, 100, 5)]


@pytest.mark.parametrize(("true_hz", "length"), [(99.4, 100), (99.0, 100), (100.7, 100), (99.4, 412), (99.9, 100)])
def test_a_true_rate_that_differs_from_its_label_is_followed_and_named(true_hz, length):
    samples, running = shaken(200, [170]), pipeline()
    feed = [shifted(r, seconds(r) * (100 / true_hz - 1)) for r in records(samples, length)]
    outputs = running.push(feed) + running.filter()
    assert running.condition().state == "running"
    assert f"the true sample rate is {true_hz:g} Hz" in running.condition().reason
    assert onsets(outputs) == pytest.approx([170 * 100 / true_hz], abs=0.02)
    assert triggers(outputs)[0].back_azimuth_deg == pytest.approx(120, abs=3)
    assert (waveforms(outputs, "")[-1].end_ns - T0) / NS == pytest.approx(200 * 100 / true_hz, abs=0.005)
    np.testing.assert_array_equal(joined(outputs, "")[:, -15_000:], samples[:, -15_000:])


def test_a_wrong_rate_is_found_under_jitter_too():
    feed, running = records(shaken(300, [270])), pipeline(filters={})
    outputs = run(running, jittered([shifted(r, seconds(r) * 0.006) for r in feed], 0.01), flush=False)
    assert onsets(outputs) == pytest.approx([270 * 1.006], abs=0.03)
    assert "the true sample rate is 99.4" in running.condition().reason
