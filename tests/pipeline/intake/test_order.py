"""Wrong dates, backfill and clock steps: what the next records, and the passing of time, decide."""

import numpy as np
import pytest

from rtpol._core.sensors.inventory import Inventory
from rtpol._pipeline.intake.aligner import Aligner
from tests.support.feeds import NS, SENSOR, T0, align, extents, noise, records, seconds, segments


def only(steps, samples):
    ((_, found),) = segments(steps)
    np.testing.assert_array_equal(found, samples)


@pytest.mark.parametrize("dated_s", [22, 23.4, 20.5, 90, 5000, 3])
@pytest.mark.parametrize("count", [1, 2])
def test_wrongly_dated_records_never_take_the_place_of_the_true_ones(dated_s, count):
    samples, aligner = noise(100), Aligner(SENSOR, Inventory())
    feed = records(samples)
    only(
        aligner.push(feed[:60] + records(noise(count, seed=1), start_s=dated_s) + feed[60:]) + aligner.flush(), samples
    )
    assert aligner.counts["dropped_bad_time"] + aligner.counts["dropped_late"] == 3 * count


def test_a_wrong_date_is_not_believed_because_the_feed_pauses_or_has_a_gap():
    samples, aligner = noise(100), Aligner(SENSOR, Inventory())
    feed = [record for record in records(samples) if seconds(record) != 50]
    steps = aligner.push(feed[:60] + records(noise(1, seed=1), start_s=300))
    assert [aligner.tend(now_s) for now_s in (0, 10, 60)] == [None] * 3
    steps += aligner.push(feed[60:156])
    assert aligner.tend(70) is None
    steps += aligner.tend(75) + aligner.push(feed[156:]) + aligner.flush()
    assert extents(segments(steps)) == [(0, 50), (51, 100)]


def test_a_gap_that_is_filled_while_later_records_wait_loses_nothing():
    samples, aligner = noise(30), Aligner(SENSOR, Inventory())
    feed = records(samples)
    only(aligner.push(feed[:30] + feed[60:66] + feed[30:60] + feed[66:]), samples)


@pytest.mark.parametrize(("burst_s", "pause_s"), [(15, 2), (30, 9), (4, 2)])
def test_backfill_in_one_long_block_leaves_live_data_alone(burst_s, pause_s):
    samples, aligner = noise(40), Aligner(SENSOR, Inventory())
    live, old = records(samples), records(noise(240, seed=1), start_s=-3600)
    steps = aligner.push(live[:60])
    for burst, first in enumerate(range(0, len(old), 3 * burst_s)):
        steps += aligner.push(old[first : first + 3 * burst_s])
        assert [aligner.tend(burst * pause_s + late_s) for late_s in (0, pause_s - 0.1)] == [None, None]
    assert "older data" in aligner.health().troubles()[0]
    only(steps + aligner.push(live[60:]), samples)
    assert +aligner.counts == {"dropped_late": 720}


def test_hours_of_backfill_are_no_step_while_the_live_data_is_of_the_present():
    samples, aligner = noise(40, 20), Aligner(SENSOR, Inventory())
    live, old = records(samples, 100, 20), records(noise(7200, 20, seed=1), 400, 20, start_s=-86_400)
    only(aligner.push(live[:12] + old + live[12:], wall_ns=T0 + 60 * NS), samples)


def test_a_step_is_followed_in_real_time_and_its_clock_doubted_until_it_has_caught_up():
    aligner = Aligner(SENSOR, Inventory())
    steps, after = aligner.push(records(noise(200))), records(noise(110, seed=1), start_s=100)
    for now_s in range(50):
        steps += aligner.push(after[3 * now_s : 3 * now_s + 3]) + (aligner.tend(now_s) or [])
    assert extents(segments(steps)) == [(0, 200), (100, 150)]
    assert aligner.health().troubles() == ["doubtful clock: its time has stepped back"]
    aligner.push(after[150:])
    assert aligner.health().troubles() == []


@pytest.mark.parametrize("before_s", [0, 30])
def test_a_clock_that_jumps_ahead_and_is_put_right_is_trusted_again(before_s):
    feed = records(noise(before_s)) + records(noise(10), start_s=500) + records(noise(60), start_s=before_s + 10)
    found, aligner = align(feed)
    assert extents(found)[-1] == (before_s + 10, before_s + 70)
    assert aligner.health().troubles() == []


@pytest.mark.parametrize("names", [["ZNE", "Z12", "ZNE"], ["Z12", "ZNE", "UVW"], ["ZNE", "123", "UVW"]])
@pytest.mark.parametrize("length", [100, 2000])
def test_renamed_channels_take_over_with_nothing_lost(names, length):
    samples = noise(220)
    parts = [(0, 100), (100, 200), (200, 220)]
    feed = [
        record
        for codes, (start_s, end_s) in zip(names, parts, strict=True)
        for record in records(samples[:, 100 * start_s : 100 * end_s], length, start_s=start_s, codes=codes)
    ]
    found, _ = align(feed)
    assert extents(found) == parts
    np.testing.assert_array_equal(np.hstack([part for _, part in found]), samples)


def test_two_sets_of_horizontals_side_by_side_are_no_renaming():
    samples = noise(100)
    others = [record for record in records(noise(100, seed=1), codes="Z12") if record.component != "Z"]
    aligner = Aligner(SENSOR, Inventory())
    only([step for r in sorted(records(samples) + others, key=seconds) for step in aligner.push([r])], samples)
