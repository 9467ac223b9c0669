"""What faults of the feed cost the triggers, and what triggers and states say of them."""

import hashlib
from dataclasses import replace

import numpy as np
import obspy
import pytest

import rtpol
from tests.support.feeds import (
    NS,
    T0,
    joined,
    noise,
    onsets,
    pipeline,
    records,
    run,
    seconds,
    shaken,
    triggers,
    waveforms,
    without,
)


@pytest.mark.parametrize(("start_s", "end_s"), [(59.5, 59.51), (59.9, 59.95), (58, 59), (55, 59.5), (60.2, 60.23)])
@pytest.mark.parametrize("codes", ["ZNE", "N"])
def test_a_short_break_costs_only_its_own_samples(start_s, end_s, codes):
    outputs = run(pipeline(), without(records(shaken(80, [60]) + 1e5), start_s, end_s, codes))
    assert onsets(outputs) == pytest.approx([60], abs=0.03)
    assert joined(outputs, "c").shape[1] == 8000 - round(100 * (end_s - start_s))
    for waveform in waveforms(outputs, "c"):
        assert (waveform.end_ns - T0) / NS <= start_s + 1e-6 or (waveform.start_ns - T0) / NS >= end_s - 1e-6


def test_breaks_every_three_seconds_neither_blind_nor_trigger():
    feed = records(shaken(80, [60]))
    for start_s in np.arange(1.5, 80, 3):
        feed = without(feed, start_s, start_s + 0.02)
    assert onsets(run(pipeline(), feed)) == pytest.approx([60], abs=0.03)


def test_the_last_revision_does_not_wait_for_ever_in_a_hole():
    samples = shaken(200, [60]) + 5000
    samples[:, 6150:] = 0
    (trigger,) = triggers(run(pipeline(), records(samples), flush=False))
    assert trigger.revision == 1


def test_channels_renamed_midway_through_a_stream_are_processed():
    samples = shaken(300, [60, 103, 250])
    stream = obspy.Stream(
        obspy.Trace(row[first:end], {"channel": "HH" + code, "sampling_rate": 100, "starttime": first / 100})
        for codes, first, end in (("ZNE", 0, 10_000), ("Z12", 10_000, 30_000))
        for code, row in zip(codes, samples, strict=True)
    )
    found = [(round(t.time.timestamp()), t.back_azimuth_deg is None) for t in rtpol.detect_triggers(stream)]
    assert found == [(60, False), (103, True), (250, True)]


def marked(feed, start_s, end_s, **remarks):
    return [replace(r, **remarks) if r.component == "N" and start_s <= seconds(r) < end_s else r for r in feed]


@pytest.mark.parametrize("flag", ["calibration", "clipped", "doubtful_clock"])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_trigger_carries_the_flags_of_the_records_that_it_was_made_from(flag, at_once):
    feed, running = marked(records(shaken(220, [30, 110, 190])), 110, 112, flags=(flag,)), pipeline()
    outputs = running.push(feed) + running.flush() if at_once else run(running, feed)
    assert [trigger.flags for trigger in triggers(outputs)] == [[], [flag], []]
    assert sum(w.samples.shape[1] for w in waveforms(outputs, "c") if w.flags) == 200


@pytest.mark.parametrize(
    ("before", "remarks", "reason"),
    [
        (100, {"flags": ("doubtful_clock",)}, "doubtful clock: its time is marked as questionable"),
        (None, {"timing_quality": 10}, "doubtful clock: its timing quality is under 50%"),
        (100, {"timing_quality": 0}, "doubtful clock: its timing quality is under 50%"),
        (None, {"flags": ("calibration",)}, "a calibration is under way"),
        (0, {"timing_quality": 0}, None),  # as ObsPy writes when it knows nothing
        (100, {"timing_quality": 80}, None),
    ],
)
def test_the_state_says_what_the_records_say_for_as_long_as_they_do(before, remarks, reason):
    feed, running = (
        marked([replace(r, timing_quality=before) for r in records(noise(40))], 20, 30, **remarks),
        pipeline(),
    )
    running.push(feed[:90])
    assert running.condition().state == ("degraded" if reason else "running")
    assert reason in (None, running.condition().reason)
    running.push(feed[90:])
    assert running.condition().state == "running"


def test_output_carries_the_lowest_timing_quality_of_its_input_or_none():
    feed = marked([replace(r, timing_quality=95) for r in records(noise(30))], 10, 20, timing_quality=70)
    outputs = run(pipeline(), feed)
    assert [waveform.timing_quality for waveform in waveforms(outputs, "")] == [95] * 10 + [70] * 10 + [95] * 10
    assert {waveform.timing_quality for waveform in waveforms(outputs, "c")} == {70, 95}
    assert {waveform.timing_quality for waveform in waveforms(run(pipeline(), records(noise(5))), "c")} == {None}


def test_twin_trigger_tables_share_no_id_and_the_first_keeps_the_released_one():
    tables = {"elsewhere": {"streams": ["YY.*.*.*"]}, "big": {"event_stations": 10}, "small": {}, "third": {}}
    found = triggers(run(pipeline(triggers=tables), records(shaken(40, [30]))))
    assert [trigger.detector for trigger in found] == ["big", "small", "third"]
    keys = (f'XX.STA..HH ["local", {{}}] {T0 // 10**6 + 30_000 + 10 * late}' for late in range(-3, 4))
    assert found[0].id in {hashlib.blake2b(key.encode(), digest_size=10).hexdigest() for key in keys}


def test_a_sensor_is_running_once_its_quickest_trigger_is_armed():
    running = pipeline(filters={"du": {"method": "du"}}, triggers=None)
    run(running, records(noise(30)), flush=False)
    assert running.condition().state == "running"
    assert running.condition().reason.startswith("trigger local is armed; learning the noise for trigger teleseismic")


def test_saved_stamps_and_remarks_do_not_grow_with_age():
    def size():
        progress = running.save_state()["segment"]["progress"]
        return len(progress["timeline"]["indices"]) + len(progress["remarks"]["indices"])

    feed = [
        replace(record, start_ns=record.start_ns + at // 3 * 2_000_000, timing_quality=90 + at // 3 % 2)
        for at, record in enumerate(records(noise(3000), 1000))
    ]
    running = pipeline()
    run(running, feed[:450], flush=False)
    early = size()
    run(running, feed[450:], flush=False)
    assert 0 < size() <= 1.2 * early


def test_a_long_break_is_named_for_half_a_minute_whatever_follows_it():
    feed, running = without(without(records(noise(100)), 30, 40), 45.5, 45.52), pipeline()
    running.push(record for record in feed if seconds(record) < 60)
    assert running.condition().reason == "a break of 10 s just now may have hidden an arrival"
    running.push(record for record in feed if seconds(record) >= 60)
    assert running.condition().reason == "all filters and triggers are running"
