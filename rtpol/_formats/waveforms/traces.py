"""Indexing ObsPy's traces: a caller's Stream, or a file in any format but miniSEED."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS, Array
from rtpol._formats.waveforms.headers import read_header
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._formats.waveforms.renames import Codes
from rtpol._formats.waveforms.runs import Part

_RECORD_SAMPLES = 4096
_PART_SAMPLES = 16 * _RECORD_SAMPLES
_SPOOL_BYTES = 64 * 2**20


class Spool:
    """Keeps samples until they are wanted: in memory at first, then in a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115 (closed with the spool)
        weakref.finalize(self, self._file.close)

    def keep(self, samples: Array) -> Callable[[], Array]:
        offset = self._file.seek(0, 2)
        self._file.write(samples.tobytes())
        return partial(self._fetch, offset, samples.nbytes, samples.dtype)

    def _fetch(self, offset: int, size: int, dtype: np.dtype[Any]) -> Array:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(size), dtype)


def given_codes(trace: Any) -> Codes:
    return Codes(*(str(trace.stats[name]) for name in Codes._fields))


def index_trace(trace: Any, codes: Codes, source: str, recordings: Recordings, spool: Spool | None = None) -> None:
    """Add a trace, cut at its masked gaps, or raise BadRecordError. Without a spool its samples stay where they are."""
    start_ns, rate_hz = trace.stats.starttime.ns, float(trace.stats.sampling_rate)
    present = ~np.ma.getmaskarray(trace.data)
    recordings.check(start_ns, rate_hz, int(np.count_nonzero(present)) if trace.data.dtype.kind in "iuf" else 0)
    if not (named := recordings.name(codes)):
        return
    sensor, component = named
    data, quality = np.ma.getdata(trace.data), _timing_quality(trace.stats)
    for first, end in np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).tolist():
        run = recordings.new_run(sensor, component, source, rate_hz)
        for at in range(first, end, _PART_SAMPLES):
            samples = data[at : min(end, at + _PART_SAMPLES)]
            from_ns, to_ns = (start_ns + round(index * NS / rate_hz) for index in (at, at + len(samples)))
            fetch = spool.keep(samples) if spool else samples.view
            run.parts.append(
                Part(from_ns, to_ns, partial(_records, sensor, component, from_ns, rate_hz, quality, fetch))
            )
    recordings.add_header(sensor, read_header(trace.stats, component))


def _timing_quality(stats: Any) -> int | None:
    quality = stats.get("mseed", {}).get("blkt1001", {}).get("timing_quality")
    return int(quality) if quality is not False and quality in range(101) else None


def _records(
    sensor: SensorId, component: str, start_ns: int, rate_hz: float, quality: int | None, fetch: Callable[[], Array]
) -> Iterator[Record]:
    samples = fetch()
    native = samples.dtype.newbyteorder("=")
    for at in range(0, len(samples), _RECORD_SAMPLES):
        own = samples[at : at + _RECORD_SAMPLES].astype(native)
        yield Record(sensor, component, start_ns + round(at * NS / rate_hz), rate_hz, own, timing_quality=quality)
