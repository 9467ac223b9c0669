"""Missing samples cost only themselves."""

import numpy as np
import pytest

from tests.support.arrivals import counts, earthquake, make_detector, phases, since


def with_holes(x, holes, *arguments):
    """The last revisions, when each (start, count) of `holes` is skipped."""
    detector, found, at = make_detector(*arguments), [], 0
    for start, count in holes:
        found += detector.push(x[:, at:start]) + detector.skip(count)
        at = start + count
    found += detector.push(x[:, at:]) + detector.flush()
    return list({detection.key_index: detection for detection in found if not detection.weak}.values())


@pytest.mark.parametrize(
    ("preset", "rate_hz", "beat_s"), [("local", 20, 1), ("local", 100, 1), ("local", 250, 1), ("teleseismic", 40, 10)]
)
@pytest.mark.parametrize("beats", [0, 0.1, 1, 2.5, 4.9, 12])
def test_holes_in_noise_do_not_trigger(preset, rate_hz, beat_s, beats):
    beat = round(beat_s * rate_hz)
    holes = [(at * beat + at, max(1, round(beats * beat))) for at in range(15, 190, 17)]
    assert with_holes(counts(210 * beat_s, rate_hz), holes, preset, rate_hz) == []


@pytest.mark.parametrize("count", [1, 7, 100, 400])
@pytest.mark.parametrize("ends_before_p", [200, 30, 3])
def test_an_earthquake_just_after_a_hole_is_on_time(count, ends_before_p):
    x = counts(40)
    found = with_holes(x + 1000 * earthquake(since(20, x)), [(2000 - ends_before_p - count, count)])
    assert phases(found) == ["P", "S"]
    assert [detection.onset_index for detection in found] == pytest.approx([2000, 2300], abs=10)


@pytest.mark.parametrize("count", [4, 40, 200])
def test_an_earthquake_that_begins_in_a_hole_triggers_without_a_direction(count):
    x = counts(40)
    first = with_holes(x + 1000 * earthquake(since(20, x)), [(2000 - count // 2, count)])[0]
    assert abs(first.onset_index - 2000) <= count // 2 + 5
    assert (first.arrival.back_azimuth_deg, first.arrival.polarity) == (None, None)


@pytest.mark.parametrize("start", [2060, 2150, 2400, 2700])
def test_a_hole_in_a_coda_makes_no_arrival(start):
    x = counts(40)
    assert phases(with_holes(x + 1000 * earthquake(since(20, x)), [(start, 100)])) == ["P", "S"]


def test_the_detector_stays_armed_while_a_sample_is_lost_every_second():
    x = counts(40)
    found = with_holes(x + 1000 * earthquake(since(20, x)), [(at, 1) for at in np.arange(50, 3900, 100).tolist()])
    assert [detection.onset_index for detection in found] == pytest.approx([2000, 2300], abs=10)
