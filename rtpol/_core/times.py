"""Times as people write them."""

import calendar
import math
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real

from rtpol._core.errors import SettingsError
from rtpol._core.results.outputs import to_datetime, to_ns
from rtpol._core.types import NS

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DATES = (
    r"(?P<year>\d{4})[-/.,_ ](?P<month>\d\d?)[-/.,_ ](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/.,:_ ]?(?P<ordinal>\d{3})",
    r"(?P<year>\d{4})[-/ ](?P<name>[a-z]{3,9})[-/ ](?P<day>\d\d?)",
    r"(?:[a-z]{3,9},? )?(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>[a-z]{3,9})\.?[-/, ]*(?P<year>\d{4})",
    r"(?:[a-z]{3,9},? )?(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
)
_CLOCK = (
    r"(?:[t ,_.:-] ?(?P<hour>\d\d?)"
    r"(?:(?P<mark>[:,._ -]?)(?P<minute>\d\d|(?<=[:,_ ])\d)"
    r"(?:(?:(?P=mark)|[:,.])(?P<seconds>(?:\d\d|(?<=[:,_ ])\d)(?:[.,]\d*)?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    r" ?(?:z|utc?|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>[0-5]\d))?)?"
)
_EXAMPLE = "write it as 2019-07-16T20:10:01"


def parse_time(value: object) -> int:
    """Nanoseconds since 1970 of a text, date, datetime, obspy.UTCDateTime or Unix time. Without a zone it is UTC."""
    if isinstance(value, datetime):
        return to_ns(value if value.tzinfo else value.replace(tzinfo=UTC))
    if isinstance(value, date):
        return to_ns(datetime(value.year, value.month, value.day, tzinfo=UTC))
    if isinstance(time_ns := getattr(value, "ns", None), int):
        return time_ns
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) and abs(float(value)) < 1e10:
        return round(Decimal(str(float(value))) * NS)
    try:
        return _parse(" ".join(str(value)[:100].lower().split()))
    except (ValueError, OverflowError) as error:
        raise SettingsError(f"{value!r:.80} is not a usable time: {error}; {_EXAMPLE}") from None


def format_time(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat().replace("+00:00", "Z")


def _parse(text: str) -> int:
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d", text):
        raise ValueError("it could be a date and hour, or seconds since 1970")
    if re.fullmatch(r"\d{9,10}(\.\d+)?", text):
        return round(Decimal(text) * NS)
    text = _rearranged(text)
    for pattern in _DATES:
        if found := re.fullmatch(pattern + _CLOCK, text):
            fields = {name: part for name, part in found.groupdict().items() if part}
            return parse_time(_date(fields)) + _clock_ns(fields)
    if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d\d" + _CLOCK, text):
        raise ValueError("the year needs four digits")
    if re.search(r":\d\d(\.\d+)? [a-z]{3,5}$", text):
        raise ValueError("a zone's name is ambiguous, so give UTC or an offset such as +02:00")
    raise ValueError("its form is not known: the usual one is year, month and day, then an optional time")


def _rearranged(text: str) -> str:
    """Brings the forms that programs print into one that the patterns know."""
    text = re.sub(r"^(?:obspy\.)?utcdatetime\((.*)\)$", r"\1", text).strip("\"'")
    text = re.sub(r"^(\d{8})(?=\d{4}(\d\d(\.\d+)?)?z?$)", r"\1t", text)
    text = re.sub(r" \(\d{3}\)", "", text)  # SAC's day of the year, beside the month and day
    if found := re.fullmatch(r"((?:[a-z]+ ){1,2}\d\d?) (\d\d?:.*) (\d{4})", text):  # date and ctime end with the year
        return f"{found[1]} {found[3]} {found[2]}"
    if re.fullmatch(r"\d{4}(, ?[\d.]+)+|\d{4}( [\d.]+)+", text):
        numbers = re.split(", ?| ", text)
        # After the seconds come SAC's milliseconds, if the date is a day of the year, or else ObsPy's microseconds.
        whole, digits = (5, 3) if len(numbers[1]) == 3 else (6, 6)
        if len(numbers) == whole + 1:
            return f"{' '.join(numbers[:whole])}.{numbers[whole].zfill(digits)}"
        return " ".join(numbers)
    return text


def _date(fields: dict[str, str]) -> date:
    year = int(fields["year"])
    if "ordinal" in fields:
        if not 1 <= int(fields["ordinal"]) <= 365 + calendar.isleap(year):
            raise ValueError(f"{year} has no day {fields['ordinal']}")
        return date(year, 1, 1) + timedelta(int(fields["ordinal"]) - 1)
    if "first" in fields:
        month, day = sorted((int(fields["first"]), int(fields["second"])))
        if month != day <= 12:
            raise ValueError("either the day or the month could come first")
        return date(year, month, day)
    if "name" in fields:
        months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(fields["name"])]
        if not months:
            raise ValueError(f"{fields['name']!r} is not an English month")
        return date(year, months[0], int(fields["day"]))
    return date(year, int(fields["month"]), int(fields["day"]))


def _clock_ns(fields: dict[str, str]) -> int:
    hour, minute, zone_hours, zone_minutes = (
        int(fields.get(name, 0)) for name in ("hour", "minute", "zone_hours", "zone_minutes")
    )
    seconds = Decimal(fields.get("seconds", "0").replace(",", "."))
    if "half" in fields and hour <= 12:
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    if minute > 59 or seconds >= 61 or (hour, minute, seconds) > (24, 0, 0) or zone_hours > 14:
        raise ValueError("the time of day is out of range")
    offset = (60 * zone_hours + zone_minutes) * (-1 if fields.get("sign") == "-" else 1)
    return round((60 * (60 * hour + minute - offset) + seconds) * NS)
