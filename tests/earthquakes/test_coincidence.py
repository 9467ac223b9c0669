from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from rtpol import Trigger
from rtpol._earthquakes import coincidence
from rtpol._earthquakes.coincidence import Coincidence, EventFormer, events_among

RULES = {"local": Coincidence(stations=3, window_s=10)}
UNKNOWN = dict.fromkeys(("snr", "degree_of_polarization", "rectilinearity", "planarity", "back_azimuth_deg"))
UNKNOWN |= dict.fromkeys(("back_azimuth_error_deg", "incidence_deg", "polarity", "dominant_hz"))


def trigger(station, time_s, phase="P", band="HH", detector="local", revision=0):
    time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)
    names = {"id": f"{station}{band}{time_s}", "sensor": f"XX.{station}..{band}", "detector": detector}
    return Trigger(**names, time=time, decided_at=time, phase=phase, revision=revision, **UNKNOWN)


def stations(events):
    return ["".join(name[3:] for name in event.stations) for event in events]


def test_it_takes_enough_stations_within_the_window():
    assert stations(events_among([trigger("A", 0), trigger("B", 5), trigger("C", 10)], RULES)) == ["ABC"]
    assert events_among([trigger("A", 0), trigger("B", 5), trigger("C", 10.1)], RULES) == []


def test_a_second_sensor_an_s_wave_and_another_detector_do_not_count():
    for third in (trigger("A", 2, band="HN"), trigger("C", 2, phase="S"), trigger("C", 2, detector="other")):
        assert events_among([trigger("A", 0), trigger("B", 1), third], RULES) == []


def test_a_wave_that_takes_longer_than_the_window_to_cross_is_one_event():
    crossing = [trigger(name, 4 * number) for number, name in enumerate("ABCDEFG")]
    assert stations(events_among([trigger("X", -60), *crossing], RULES)) == ["ABCDEFG"]


TWO = [trigger(name, start + number) for start in (0, 100) for number, name in enumerate("ABCD")] + [trigger("E", 50)]


@given(st.permutations(TWO))
def test_any_order_of_arrival_gives_one_message_for_each_event(arriving):
    former, events = EventFormer(RULES, wait_s=5), []
    for step, one in enumerate(arriving):
        former.add(one, now_s=step / 2)
        events += former.due(step / 2)
    events += former.due(10) + former.due(100)
    assert stations(events) == ["ABCD", "ABCD"]
    assert events == events_among(TWO, RULES)


def test_a_station_that_is_an_hour_late_completes_an_event_and_the_next_revises_it():
    former = EventFormer(RULES, wait_s=5)
    former.add(trigger("B", 1), 0)
    former.add(trigger("C", 2), 0)
    assert former.due(3000) == []
    former.add(trigger("D", 3), 3600)
    (first,) = former.due(3605)
    former.add(trigger("A", 0), 4000)
    (second,) = former.due(4005)
    assert (second.id, first.revision, second.revision, stations([first, second])) == (first.id, 0, 1, ["BCD", "ABCD"])


def test_repeats_and_refined_triggers_do_not_repeat_the_event():
    former = EventFormer(RULES, wait_s=0)
    assert all(former.add(one, 0) for one in TWO[:4])
    assert len(former.due(0)) == 1
    assert not former.add(TWO[0], 1)
    assert former.add(trigger("A", 0, revision=1), 1)
    assert former.due(2) == []


def test_a_trickle_of_stations_delays_an_event_by_one_window_at_most():
    former, announced_s = EventFormer(RULES, wait_s=5), []
    for now_s in range(20):
        former.add(trigger(f"S{now_s}", now_s / 10), now_s)
        announced_s += [now_s] * len(former.due(now_s))
    assert announced_s == [12]


def test_calibration_pulses_form_no_event():
    for flag, expected in (("calibration", []), ("pulse", []), ("clipped", ["ABC"])):
        three = [trigger("A", 0), trigger("B", 1), replace(trigger("C", 2), flags=[flag])]
        former = EventFormer(RULES, wait_s=0)
        for one in three:
            former.add(one, 0)
        assert stations(former.due(0)) == stations(events_among(three, RULES)) == expected


def test_a_busy_network_gives_the_events_of_the_whole_list_from_a_bounded_share_of_it(monkeypatch):
    random, rules = Random(0), {"local": Coincidence(stations=4, window_s=10)}
    busy = sorted(
        (trigger(f"S{random.randrange(20)}", random.uniform(0, 6000)) for _ in range(1500)), key=lambda t: t.time
    )
    expected, former, last, sizes = events_among(busy, rules), EventFormer(rules, wait_s=0), {}, []
    spans = coincidence._spans
    monkeypatch.setattr(coincidence, "_spans", lambda onsets, rule: sizes.append(len(onsets)) or spans(onsets, rule))
    for first in range(0, len(busy), 5):
        for one in busy[first : first + 5]:
            former.add(one, first)
        last |= {event.id: event for event in former.due(first)}
    assert [event.triggers for event in last.values()] == [event.triggers for event in expected]
    assert max(sizes) < 100 < len(expected)
