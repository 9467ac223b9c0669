from contextlib import suppress
from datetime import date, datetime, timedelta, timezone

import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol import SettingsError
from rtpol._core.times import parse_time

MIDNIGHT_S = 1_563_235_200  # 16 July 2019, day 197
EVENING_S = MIDNIGHT_S + 20 * 3600 + 10 * 60 + 1


@pytest.mark.parametrize(
    "value",
    [
        *("2019-07-16T20:10:01", " 2019-07-16  20:10:01Z ", "2019-07-16t20:10:01.000z", "2019-07-16 20:10:01 UTC"),
        *("2019-07-16T22:10:01+02:00", "2019-07-16 13:10:01 -0700", "2019-07-17T01:40:01+05:30", "2019/7/16 20:10:01"),
        *("20190716T201001", "20190716201001", "2019-197T20:10:01", "2019,197,20:10:01", "2019.197.20.10.01"),
        *("2019,07,16,20,10,01", "16/07/2019 20:10:01", "7/16/2019 8:10:01 PM", "16.07.2019 20:10:01"),
        *("16 Jul 2019 20:10:01", "July 16, 2019, 8:10:01 pm", "Tue, 16 Jul 2019 20:10:01 GMT", "16-JUL-2019 20:10:01"),
        *(str(EVENING_S), EVENING_S, float(EVENING_S), obspy.UTCDateTime(EVENING_S), datetime(2019, 7, 16, 20, 10, 1)),
        datetime(2019, 7, 16, 21, 10, 1, tzinfo=timezone(timedelta(hours=1))),
    ],
    ids=repr,
)
def test_usual_spellings(value):
    assert parse_time(value) == EVENING_S * 10**9


@pytest.mark.parametrize(
    "value",
    ["2019-07-16", "20190716", "2019.197", "2019197", "2019-07-15T24:00", "2019-07-16 12:00 am", date(2019, 7, 16)],
)
def test_midnight(value):
    assert parse_time(value) == MIDNIGHT_S * 10**9


@pytest.mark.parametrize("point", ".,")
def test_nanoseconds_are_kept(point):
    assert parse_time(f"2019-07-16T20:10:01{point}123456789") == EVENING_S * 10**9 + 123_456_789


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("01/02/2024", "day or the month"),
        ("16/07/19", "four digits"),
        ("2019071620", "seconds since 1970"),
        ("2019-07-16 20:10 CST", "zone's name"),
        ("2019-02-30", "day is out of range|day 30 must be"),
        ("2019.366", "no day 366"),
        ("2019-07-16T25:00", "out of range"),
        ("2019-07-16T20:10.5", "year, month and day"),
        *((value, "year, month and day") for value in ("60", "20:10:01", "", None, True, float("nan"))),
    ],
)
def test_ambiguous_and_impossible_times_name_the_cause(value, cause):
    with pytest.raises(SettingsError, match=cause):
        parse_time(value)


@given(st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)))
def test_agrees_with_obspy(time):
    assert parse_time(time.isoformat()) == parse_time(time.strftime("%Y,%j,%H:%M:%S.%f")) == obspy.UTCDateTime(time).ns


@given(st.text("0123456789-:./, Tz+", max_size=30))
def test_any_text_gives_a_time_or_a_message(text):
    with suppress(SettingsError):
        assert isinstance(parse_time(text), int)


@pytest.mark.parametrize(
    "text",
    [
        *("2009 08 24 00 20 03.5", "2009 236 00 20 03 500", "2009-08-24T00:20:3.5", "2009,8,24,0,20,3.5"),
        *("2009, 8, 24, 0, 20, 3, 500000", "UTCDateTime(2009, 8, 24, 0, 20, 3, 500000)", "2009_08_24_00_20_03.5"),
        *("Mon Aug 24 00:20:03.5 UTC 2009", "Mon Aug 24 02:20:03.5 +0200 2009", "Aug 24 12:20:03.5 AM 2009"),
        *("AUG 24 (236), 2009 00:20:03.500", "Mon 24 Aug 2009 12:20:03.5 AM UTC", "2009/8/24 0:20:3.5"),
    ],
)
def test_times_as_programs_print_them(text):
    assert parse_time(text) == 1_251_073_203_500_000_000


def test_a_zone_after_the_minutes_is_not_seconds():
    assert parse_time("2009-08-23 19:20-05") == parse_time("2009-08-24T00:20:00")
