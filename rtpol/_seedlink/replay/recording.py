"""The records that a replay serves, numbered in the order of their end times, lap after lap."""

import calendar
import json
import logging
import struct
import time
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pymseed

from rtpol._core.errors import DataError
from rtpol._core.sensors.record import CALIBRATION, CLIPPED, DOUBTFUL_CLOCK, BadRecordError, Record
from rtpol._core.types import NS
from rtpol._formats.miniseed import RECORD_BYTES, Decoder, fits_version_2, source_id
from rtpol._seedlink.info import Channel
from rtpol._seedlink.wire import byte_order

log = logging.getLogger(__name__)

TICK_NS = 100_000  # miniSEED 2's unit of time, and so the unit of a shift

_INT32, _FLOAT32, _FLOAT64, _STEIM2 = 3, 4, 5, 11
_START = struct.Struct(">HHBBBxH")  # year, day, hour, minute, second, ticks
_FLAG_BITS = {CALIBRATION: 1, DOUBTFUL_CLOCK: 2}
_SAME_SPAN_NS = 60 * NS
_LONG_PAUSE_S = 3600


def pack(record: Record) -> list[bytes]:
    """The samples, unchanged, as 512-byte miniSEED 2: Steim2 for integers whose steps allow it.

    Codes too long for version 2 give miniSEED 3.
    """
    samples = record.samples
    if samples.dtype.kind in "iu" and np.array_equal(whole := samples.astype(np.int32), samples):
        fits = np.abs(np.diff(whole.astype(np.int64))).max(initial=0) < 2**29
        samples, kind, encoding = whole, "i", _STEIM2 if fits else _INT32
    elif samples.dtype == np.float32:
        kind, encoding = "f", _FLOAT32
    else:
        samples, kind, encoding = samples.astype(np.float64), "d", _FLOAT64
    template = pymseed.MS3Record(reclen=RECORD_BYTES, encoding=encoding)
    template.formatversion = 2 if fits_version_2(record.sensor) and len(record.sensor.band) == 2 else 3
    try:
        template.sourceid = source_id(record.sensor, record.component)
        template.starttime, template.samprate = record.start_ns, record.rate_hz
        _add_remarks(template, record)
        return list(template.generate(np.ascontiguousarray(samples), kind))
    except (pymseed.PymseedError, ValueError, OverflowError) as error:
        raise BadRecordError("damaged", f"{record.sensor}{record.component} cannot be packed: {error}") from None


def _add_remarks(template: pymseed.MS3Record, record: Record) -> None:
    template.flags = sum(bit for flag, bit in _FLAG_BITS.items() if flag in record.flags)
    headers: dict[str, object] = {"Flags": {"DigitizerClipping": True}} if CLIPPED in record.flags else {}
    if record.timing_quality is not None:
        headers["Time"] = {"Quality": record.timing_quality}
    if headers:
        template.extra = json.dumps({"FDSN": headers})


class Recording:
    """Record `index` of lap `lap` has the number lap * len(records) + index."""

    def __init__(self, records: Iterable[bytes], loop: bool) -> None:
        self.loop = loop
        self._decoder = Decoder()
        self.spans: dict[Channel, tuple[int, int]] = {}  # the first start and last end
        rows = sorted(self._rows(records))
        if not rows:
            raise DataError("there is no waveform to replay")
        self.channels = sorted(self.spans)
        numbers = {channel: number for number, channel in enumerate(self.channels)}
        self.ends_ns, self.starts_ns = array("q", (row[0] for row in rows)), array("q", (row[2] for row in rows))
        self.channel_numbers = array("i", (numbers[row[1]] for row in rows))
        self.records = [row[3] for row in rows]
        self.start_ns, self.end_ns = min(self.starts_ns), self.ends_ns[-1]
        self.longest_ns = max(row[0] - row[2] for row in rows)
        # Channels of one length join up without a gap, even if they do not begin together.
        longest_span_ns = max(end - start for start, end in self.spans.values())
        whole_ns = self.end_ns - self.start_ns
        self.period_ns = longest_span_ns if whole_ns - longest_span_ns < _SAME_SPAN_NS else whole_ns
        self._warn_of_surprises()

    def count_until(self, time_ns: int) -> int:
        """The number of the first record that ends after the time."""
        lap = max(0, (time_ns - self.end_ns) // self.period_ns + 1) if self.loop else 0
        return lap * len(self.records) + bisect_right(self.ends_ns, time_ns - lap * self.period_ns)

    def span(self, number: int) -> tuple[int, int]:
        lap, index = divmod(number, len(self.records))
        return self.starts_ns[index] + lap * self.period_ns, self.ends_ns[index] + lap * self.period_ns

    def shifted(self, index: int, shift_ns: int) -> bytes:
        data, ticks = self.records[index], (shift_ns + TICK_NS // 2) // TICK_NS
        if not ticks:
            return data
        if data.startswith(b"MS"):
            record = self._decoder.decode(data)
            record.start_ns += ticks * TICK_NS
            return pack(record)[0]
        year, day, hour, minute, second, fraction = _START.unpack_from(data, 20)
        seconds, fraction = divmod(fraction + ticks, NS // TICK_NS)
        days, seconds = divmod(seconds + 3600 * hour + 60 * minute + second, 86_400)
        start = _START.pack(*_date(year, day + days), seconds // 3600, seconds // 60 % 60, seconds % 60, fraction)
        return data[:20] + start + data[30:]

    def _warn_of_surprises(self) -> None:
        pause_s = np.diff(self.ends_ns).max(initial=0) / NS
        if pause_s > _LONG_PAUSE_S + self.longest_ns / NS:
            log.warning("The recordings have a pause of %.1f h, which only --speed 0 skips", pause_s / 3600)
        if any(data.startswith(b"MS") for data in self.records):
            log.warning("Channels whose codes do not fit miniSEED 2 are served only to SeedLink 4 clients")

    def _rows(self, records: Iterable[bytes]) -> Iterable[tuple[int, Channel, int, bytes]]:
        skipped: Counter[str] = Counter()
        channels: dict[Channel, Channel] = {}  # one object for each channel
        for data in records:
            try:
                parts = self._servable(data)
            except BadRecordError as error:
                skipped[error.reason] += 1
                if skipped[error.reason] == 1 and error.reason != "no_samples":
                    log.warning("Skipped: %s", error)
                continue
            for record, part in parts:
                channel = Channel(*record.sensor[:3], record.sensor.band + record.component)
                channel, end_ns = channels.setdefault(channel, channel), record.end_ns
                first_ns, last_ns = self.spans.get(channel, (record.start_ns, end_ns))
                self.spans[channel] = min(first_ns, record.start_ns), max(last_ns, end_ns)
                yield end_ns, channel, record.start_ns, part
        if skipped:
            log.warning("Records skipped: %s", ", ".join(f"{count} {reason}" for reason, count in skipped.items()))

    def _servable(self, data: bytes) -> list[tuple[Record, bytes]]:
        """Every client gets the same records, so that a sequence number means the same on both versions."""
        record = self._decoder.decode(data)
        if len(data) == RECORD_BYTES and not data.startswith(b"MS") and byte_order(data) == ">":
            return [(record, data)]
        return [(self._decoder.decode(part), part) for part in pack(record)]


@lru_cache(maxsize=64)
def _date(year: int, day: int) -> tuple[int, int]:
    """The year and day of the year, for a day that may lie outside the year given."""
    when = time.gmtime(calendar.timegm((year, 1, 1, 0, 0, 0)) + 86_400 * (day - 1))
    return when.tm_year, when.tm_yday
