from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record
from rtpol._pipeline.intake.aligner import Aligner
from tests.support.feeds import NS, SENSOR, T0, align, extents, noise, records, seconds, segments, shifted


def assert_whole(found, samples):
    assert len(found) == 1
    assert found[0][0] == 0
    np.testing.assert_array_equal(found[0][1], samples)


@st.composite
def rough_feeds(draw):
    """Each channel cut its own way, with records lost, swapped and repeated, and the channels mixed in any order."""
    total = 1500
    samples = np.arange(3 * total, dtype=np.int32).reshape(3, total)
    present, queues = np.zeros((3, total), bool), []
    for row, code in enumerate("ZNE"):
        cuts = sorted({0, total, *draw(st.lists(st.integers(1, total - 1), max_size=25))})
        pieces = [piece for piece in pairwise(cuts) if draw(st.integers(0, 9))]
        for first, end in pieces:
            present[row, first:end] = True
        for at in range(1, len(pieces) - 1, 2):
            if draw(st.booleans()):
                pieces[at], pieces[at + 1] = pieces[at + 1], pieces[at]
        for _ in range(draw(st.integers(0, 3)) if pieces else 0):
            at = draw(st.integers(0, len(pieces) - 1))
            pieces[at + 1 : at + 1] = pieces[draw(st.integers(0, at)) : at + 1]
        queues.append([Record(SENSOR, code, T0 + a * NS // 100, 100.0, samples[row, a:b].copy()) for a, b in pieces])
    turns = draw(st.permutations([row for row, queue in enumerate(queues) for _ in queue]))
    return [queues[row].pop(0) for row in turns], samples, present.all(axis=0)


@given(rough_feeds())
def test_any_order_cut_repeat_or_gap_gives_exactly_the_shared_samples(case):
    feed, samples, shared = case
    found, _ = align(feed, reorder_s=60)
    spans = np.flatnonzero(np.diff(shared, prepend=False, append=False)).reshape(-1, 2)
    assert extents(found) == [(first / 100, end / 100) for first, end in spans]
    for (_, got), (first, end) in zip(found, spans, strict=True):
        np.testing.assert_array_equal(got, samples[:, first:end])


@given(rough_feeds(), st.data())
def test_a_saved_aligner_goes_on_exactly(case, data):
    feed = case[0]
    cut = data.draw(st.integers(0, len(feed)))
    first, second = Aligner(SENSOR, Inventory()), Aligner(SENSOR, Inventory())
    steps = first.push(feed[:cut])
    second.load_state(first.save_state())
    resumed, whole = segments(steps + second.push(feed[cut:]) + second.flush()), align(feed)[0]
    assert extents(resumed) == extents(whole)
    assert all(np.array_equal(a[1], b[1]) for a, b in zip(resumed, whole, strict=True))


@given(st.permutations(range(24)))
def test_wild_disorder_never_puts_a_sample_at_the_wrong_time(order):
    samples = noise(8)
    feed = records(samples)
    for start_s, got in align([feed[at] for at in order], reorder_s=0)[0]:
        np.testing.assert_array_equal(got, samples[:, round(start_s * 100) :][:, : got.shape[1]])


@pytest.mark.parametrize("altered", [40, 50, 59])
def test_resent_records_are_counted_and_the_first_copy_wins(altered):
    samples = noise(40)
    feed = records(samples)
    again = [replace(r, samples=r.samples + 7) if at == altered else r for at, r in enumerate(feed)][40:60]
    found, aligner = align(feed[:60] + again + feed[60:])
    assert_whole(found, samples)
    assert +aligner.counts == {"dropped_repeat": 20}


def test_a_resend_of_forty_minutes_is_no_clock_step():
    samples = noise(2500, rate_hz=20)
    feed = records(samples, rate_hz=20)
    found, aligner = align(feed[:-30] + feed[9:])
    assert_whole(found, samples)
    assert aligner.counts["clock_steps"] == 0


def test_repeats_cut_differently_are_recognised():
    samples = noise(20)
    found, aligner = align(records(samples[:, :1000]) + records(samples[:, 730:], length=170, start_s=7.3))
    assert_whole(found, samples)
    assert aligner.counts["clock_steps"] == 0


def test_swapped_records_are_put_in_order_and_old_backfill_is_late():
    samples = noise(20)
    one, two, three, *rest = (records(samples)[at : at + 3] for at in range(0, 60, 3))
    backfill = records(noise(600, seed=1), start_s=-3600)
    found, aligner = align([*one, *three, *two, *rest[0], *backfill, *(r for group in rest[1:] for r in group)])
    assert_whole(found, samples)
    assert +aligner.counts == {"dropped_late": 1800}


@pytest.mark.parametrize("length", [100, 130, 700])
def test_a_short_clock_step_starts_a_new_segment_without_the_overlap(length):
    before, after = noise(91), noise(30, seed=1)
    found, aligner = align(records(before, length) + records(after, length, start_s=89))
    assert extents(found) == [(0, 91), (91, 119)]
    np.testing.assert_array_equal(found[1][1], after[:, 200:])
    assert aligner.counts["clock_steps"] == 3


def test_a_long_clock_step_is_followed_once_the_wait_is_over_with_nothing_lost():
    after, aligner = noise(60, seed=1), Aligner(SENSOR, Inventory())
    steps = aligner.push(records(noise(30)) + records(after, start_s=30 - 3600))
    assert extents(segments(steps)) == [(0, 30)]
    assert [aligner.tend(now_s) for now_s in (0, 5)] == [None, None]
    found = segments(steps + aligner.tend(10))
    assert extents(found) == [(0, 30), (-3570, -3510)]
    np.testing.assert_array_equal(found[1][1], after)
    assert aligner.counts["clock_steps"] == 3


def test_a_long_clock_step_is_followed_without_any_wall_clock():
    feed = records(noise(30, 20), rate_hz=20) + records(noise(2000, 20, seed=1), rate_hz=20, start_s=-86_400)
    assert extents(segments(Aligner(SENSOR, Inventory()).push(feed)), 20) == [(0, 30), (-86_400, -84_400)]


def test_one_record_from_another_year_disturbs_nothing():
    samples = noise(20)
    feed = records(samples)
    found, aligner = align([*feed[:30], shifted(feed[30], 187 * 365 * 86_400), *feed[30:]])
    assert_whole(found, samples)
    assert +aligner.counts == {"dropped_bad_time": 1}
    assert aligner.newest_ns == T0 + 19_990_000_000


def test_a_microsecond_between_components_counts_as_aligned():
    samples = noise(5)
    found, _ = align([shifted(r, 1e-6) if r.component == "Z" else r for r in records(samples)])
    np.testing.assert_array_equal(found[0][1], samples)


@pytest.mark.parametrize("length", [5, 100])
def test_components_sampled_between_samples_are_moved_onto_one_grid(length):
    def wave(offset):
        return 1e6 + np.sin(2 * np.pi * 17 * (np.arange(500) + offset) / 100)

    offsets = {"Z": 0, "N": 0.09, "E": -0.47}
    feed = records(np.array([wave(offset) for offset in offsets.values()]), length)
    found, _ = align([shifted(r, offsets[r.component] / 100) for r in feed])
    assert extents(found) == [(0, 5)]
    np.testing.assert_allclose(found[0][1][:, 12:-12] - 1e6, np.tile(wave(0) - 1e6, (3, 1))[:, 12:-12], atol=2e-3)


def test_rates_that_wobble_are_one_rate():
    samples = noise(30)
    feed = [replace(r, rate_hz=(99.999992, 100.000008)[at // 3 % 2]) for at, r in enumerate(records(samples))]
    assert_whole(align(feed)[0], samples)


def test_it_pauses_while_the_components_change_rate_one_at_a_time():
    switch_s = {"Z": 10, "N": 20, "E": 30}
    fast = [r for r in records(noise(40)) if seconds(r) < switch_s[r.component]]
    slow = [r for r in records(noise(40, 50), 50, 50.0) if seconds(r) >= switch_s[r.component]]
    feed, aligner = sorted(fast + slow, key=seconds), Aligner(SENSOR, Inventory())
    steps = aligner.push(feed[:75])
    assert aligner.obstacle() == ("paused", "the components' sample rates differ: HHZ 50 Hz, HHN 50 Hz, HHE 100 Hz")
    found = segments(steps + aligner.push(feed[75:]))
    assert [(start_s, samples.shape[1]) for start_s, samples in found] == [(0, 1000), (30, 500)]
    assert aligner.obstacle() is None


def test_only_shared_spans_are_given():
    missing = {"N": range(10, 12), "E": range(20, 23), "Z": ()}
    found, aligner = align([r for r in records(noise(40)) if seconds(r) not in missing[r.component]])
    assert extents(found) == [(0, 10), (12, 20), (23, 40)]
    assert (aligner.counts["gaps"], aligner.counts["unpaired_samples"]) == (2, 1000)


def test_a_silent_component_is_named_and_the_others_wait_in_bounded_memory():
    aligner = Aligner(SENSOR, Inventory(), buffer_s=60)
    feed = [r for r in records(noise(1000)) if r.component != "N" or not 10 <= seconds(r) < 990]
    steps = aligner.push(feed[:-30])
    assert aligner.obstacle() == ("incomplete", "no recent data from HHN")
    assert max(len(c["lane"]["ring"]["samples"]) for c in aligner.save_state()["channels"].values()) < 8000
    assert extents(segments(steps + aligner.push(feed[-30:]))) == [(0, 10), (990, 1000)]


def test_a_component_may_lag_by_minutes():
    samples = noise(400)
    assert_whole(align(sorted(records(samples), key=lambda r: seconds(r) + 300 * (r.component == "E")))[0], samples)


def test_a_lone_component_says_so():
    aligner = align([r for r in records(noise(5)) if r.component == "Z"])[1]
    assert aligner.obstacle() == ("incomplete", "only one component (HHZ); no data from HHN, HHE")


@pytest.mark.parametrize("codes", ["Z12", "123", "UVW", "ZRT"])
def test_other_triples_keep_their_order(codes):
    samples = noise(3)
    assert_whole(align(records(samples, codes=codes)[::-1][6:] + records(samples, codes=codes)[3:])[0], samples)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_sample_that_is_no_number_is_a_gap_of_one_sample(bad):
    samples = noise(5)
    samples[1, 250] = bad
    found, aligner = align(records(samples))
    assert extents(found) == [(0, 2.5), (2.51, 5)]
    assert aligner.counts["invalid_samples"] == 1


def test_full_scale_counts_survive_a_change_of_encoding():
    samples = np.full((3, 200), 2**31 - 1.0)
    samples[:, 100:] = 0.5
    feed = [replace(r, samples=r.samples.astype("f4" if seconds(r) else "i4")) for r in records(samples)]
    assert_whole(align(sorted(feed, key=lambda r: r.component))[0], samples)
