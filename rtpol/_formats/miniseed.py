"""One miniSEED record in, and float32 miniSEED records out."""

import json
import struct
import time
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import pymseed

from rtpol._core.limits import MAX_RATE_HZ, MAX_RECORD_BYTES, MIN_RATE_HZ
from rtpol._core.sensors.record import CALIBRATION, CLIPPED, DOUBTFUL_CLOCK, BadRecordError, Record, SensorId
from rtpol._core.types import NS, Array

RECORD_BYTES = 512
SAMPLES_PER_RECORD = 112

_TYPES = {"i": np.int32, "f": np.float32, "d": np.float64}
_FLOAT32 = 4  # miniSEED's code for the encoding

_CALIBRATION_BIT, _QUESTIONABLE_TIME_BIT = 1, 2  # of miniSEED 3's flags, onto which pymseed maps version 2's
_MAX_CACHED_EXTRA = 512  # characters of extra headers
_NO_QUALITY = 255  # for a blockette 1001 that is needed only for its microseconds; ObsPy reads it as "none"

_SECOND = struct.Struct(">HHBBBx")  # of a record's start
_TICKS_AND_COUNT = struct.Struct(">HH")
# The rest of the fixed header, then blockettes 1000 (encoding, length) and 1001 (quality, microseconds).
_HEADER_END = struct.Struct(">hh 3xB4xHH HHBBBx HHBb2x")


class Decoder:
    """Decodes miniSEED 2 and 3. One decoder serves one thread."""

    def __init__(self) -> None:
        pymseed.configure_logging()
        self._parsed = pymseed.MS3Record()

    def decode(self, data: bytes, codes: tuple[SensorId, str] | None = None) -> Record:
        """Raise BadRecordError for a damaged record, and for one without a waveform, such as a log.

        `codes` are a sensor and a component to use in place of the record's own.
        """
        if len(data) > MAX_RECORD_BYTES:
            raise BadRecordError("too_large", f"a record has {len(data)} bytes; the limit is {MAX_RECORD_BYTES}")
        try:
            parsed = self._parsed.parse_into(data, unpack_data=True)
            source_id = parsed.sourceid
            # A failed Steim check gives wrong samples, and only a queued warning.
            messages = pymseed.get_error_messages()
        except (pymseed.PymseedError, ValueError) as error:
            raise BadRecordError("damaged", f"a record cannot be decoded: {error}") from None
        if messages and (problems := [text for text in messages if "integrity" in text or "Error" in text]):
            raise BadRecordError("damaged", f"a record is damaged: {problems[0].strip()!r:.200}")
        rate_hz, sample_type = parsed.samprate, _TYPES.get(parsed.sampletype or "")
        if sample_type is None or rate_hz == 0 or parsed.numsamples <= 0:
            raise BadRecordError("no_samples", f"a record of {source_id!r:.80} holds no waveform")
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            allowed = f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz"
            raise BadRecordError("bad_rate", f"{source_id!r:.80} has a rate of {rate_hz:g} Hz; allowed: {allowed}")
        sensor, component = codes or split_source_id(source_id)
        samples = np.array(parsed.datasamples, sample_type)
        try:
            extra = parsed.extra
        except UnicodeDecodeError:
            extra = ""
        flags, quality = (_read_remarks if len(extra) > _MAX_CACHED_EXTRA else _cached_remarks)(parsed.flags, extra)
        return Record(sensor, component, parsed.starttime, rate_hz, samples, flags, quality)


def _read_remarks(bits: int, extra: str) -> tuple[tuple[str, ...], int | None]:
    """A record's flags and timing quality. Extra headers that cannot be read say nothing."""
    try:
        headers = json.loads(extra)["FDSN"]
        said, quality = headers.get("Flags", {}), headers.get("Time", {}).get("Quality")
        clipped = said.get("DigitizerClipping") or said.get("AmplifierSaturation")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        clipped, quality = False, None
    flags = {CALIBRATION: bits & _CALIBRATION_BIT, CLIPPED: clipped, DOUBTFUL_CLOCK: bits & _QUESTIONABLE_TIME_BIT}
    return tuple(flag for flag, is_set in flags.items() if is_set), int(quality) if quality in range(101) else None


_cached_remarks = lru_cache(maxsize=1024)(_read_remarks)


@lru_cache(maxsize=65_536)
def split_source_id(source_id: str) -> tuple[SensorId, str]:
    """The sensor and component of `FDSN:NET_STA_LOC_B_S_SS`."""
    codes = source_id.removeprefix("FDSN:").split("_")
    if len(codes) > 6:  # a station with _ in its code
        codes[1:-4] = ["_".join(codes[1:-4])]
    if len(codes) != 6 or not (len(codes[5]) == 1 and codes[5].isascii() and codes[5].isalnum()):
        raise BadRecordError("bad_code", f"{source_id!r:.80} does not name one component of a sensor")
    return SensorId.checked(codes[0], codes[1], codes[2], codes[3] + codes[4]), codes[5].upper()


def encode(
    sensor: SensorId, components: str, start_ns: int, rate_hz: float, samples: Array, timing_quality: int | None = None
) -> bytes:
    """Samples of shape (len(components), n) as 512-byte float32 records, in time order.

    They are miniSEED 2, packed here because pymseed takes several times as long for each record. Codes too long for
    version 2 give miniSEED 3.
    """
    if not fits_version_2(sensor):
        return b"".join(_encode_version_3(sensor, components, start_ns, rate_hz, samples, timing_quality))
    names = _names(sensor, components)
    factor, multiplier = _rate_fields(rate_hz)
    total = samples.shape[1]
    data = samples.astype(">f4").tobytes()
    parts: list[bytes] = []
    for first in range(0, total, SAMPLES_PER_RECORD):
        count = min(SAMPLES_PER_RECORD, total - first)
        header = _header(start_ns + round(first * NS / rate_hz), count, factor, multiplier, timing_quality)
        padding = bytes(4 * (SAMPLES_PER_RECORD - count))
        for row, name in enumerate(names):
            offset = 4 * (row * total + first)
            parts += (name, header, data[offset : offset + 4 * count], padding)
    return b"".join(parts)


def fits_version_2(sensor: SensorId) -> bool:
    return len(sensor.network) <= 2 and len(sensor.station) <= 5 and len(sensor.location) <= 2 and len(sensor.band) <= 2


@lru_cache(maxsize=65_536)
def _names(sensor: SensorId, components: str) -> list[bytes]:
    network, station, location, band = sensor
    return [f"000001D {station:5}{location:2}{band:>2}{code}{network:2}".encode() for code in components]


@lru_cache(maxsize=256)
def _rate_fields(rate_hz: float) -> tuple[int, int]:
    """The rate as two 16-bit numbers: a positive factor, and a negative multiplier that divides it."""
    ratio = Fraction(rate_hz).limit_denominator(int(32767 / max(rate_hz, 1)))
    return ratio.numerator, -ratio.denominator if ratio.denominator > 1 else 1


def _header(start_ns: int, count: int, factor: int, multiplier: int, timing_quality: int | None) -> bytes:
    seconds, microseconds = divmod((start_ns + 500) // 1000 + 50, 1_000_000)
    ticks, rest = divmod(microseconds, 100)  # the rest is stored as -50 to 49 microseconds
    end = _header_end(factor, multiplier, timing_quality, rest)
    return _second(seconds) + _TICKS_AND_COUNT.pack(ticks, count) + end


@lru_cache(maxsize=1024)  # live sensors all write the same few seconds
def _second(seconds: int) -> bytes:
    when = time.gmtime(seconds)
    return _SECOND.pack(when.tm_year, when.tm_yday, when.tm_hour, when.tm_min, when.tm_sec)


@lru_cache(maxsize=1024)
def _header_end(factor: int, multiplier: int, timing_quality: int | None, rest: int) -> bytes:
    extended = timing_quality is not None or rest != 50
    return _HEADER_END.pack(
        *(factor, multiplier),
        *(1 + extended, 64, 48),  # how many blockettes; where the data and the first blockette begin
        *(1000, 56 if extended else 0, _FLOAT32, 1, 9),  # big-endian, 2**9 bytes
        *((1001, 0, _NO_QUALITY if timing_quality is None else timing_quality, rest - 50) if extended else (0,) * 4),
    )


def _encode_version_3(
    sensor: SensorId, components: str, start_ns: int, rate_hz: float, samples: Array, timing_quality: int | None
) -> Iterator[bytes]:
    for code, row in zip(components, samples, strict=True):
        template = pymseed.MS3Record(reclen=RECORD_BYTES, encoding=_FLOAT32)
        template.sourceid = source_id(sensor, code)
        template.starttime, template.samprate = start_ns, rate_hz
        if timing_quality is not None:
            template.extra = json.dumps({"FDSN": {"Time": {"Quality": timing_quality}}})
        yield from template.generate(np.ascontiguousarray(row, dtype=np.float32), "f")


def source_id(sensor: SensorId, component: str) -> str:
    return "FDSN:" + "_".join((*sensor[:3], sensor.band[:-1], sensor.band[-1:], component))
