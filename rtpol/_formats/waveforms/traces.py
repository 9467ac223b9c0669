"""Indexing ObsPy's traces: a caller's Stream, or a file in any format but miniSEED."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from rtpol._core.inventory import ChannelEpoch
from rtpol._core.record import BadRecordError, Record, SensorId
from rtpol._core.types import NS, Array
from rtpol._formats.waveforms.recordings import Part, Recordings

_RECORD_SAMPLES = 4096
_PART_SAMPLES = 16 * _RECORD_SAMPLES
_SPOOL_BYTES = 64 * 2**20
_COMPASS = {"UD": "Z", "NS": "N", "EW": "E"}  # K-NET's channels; KiK-net adds the sensor's number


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


def trace_codes(trace: Any) -> tuple[SensorId, str]:
    """The sensor and component, or BadRecordError."""
    stats = trace.stats
    location, channel = stats.location, stats.channel.strip().upper()
    if channel[:2] in _COMPASS and channel[2:] in ("", "1", "2"):
        location, channel = location or channel[2:], _COMPASS[channel[:2]]
    if not (channel[-1:].isascii() and channel[-1:].isalnum()):
        raise BadRecordError("bad_code", "it has no channel code, such as BHZ, to tell its component")
    return SensorId.checked(stats.network, stats.station, location, channel[:-1]), channel[-1]


def index_trace(trace: Any, recordings: Recordings, spool: Spool | None = None) -> None:
    """Add a trace, cut at its masked gaps, or raise BadRecordError. Without a spool its samples stay where they are."""
    start_ns, rate_hz = trace.stats.starttime.ns, float(trace.stats.sampling_rate)
    present = ~np.ma.getmaskarray(trace.data)
    recordings.check(start_ns, rate_hz, int(np.count_nonzero(present)) if trace.data.dtype.kind in "iuf" else 0)
    sensor, component = trace_codes(trace)
    data = np.ma.getdata(trace.data)
    for first, end in np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).tolist():
        run = recordings.new_run(sensor, component, rate_hz)
        for at in range(first, end, _PART_SAMPLES):
            samples = data[at : min(end, at + _PART_SAMPLES)]
            from_ns, to_ns = (start_ns + round(index * NS / rate_hz) for index in (at, at + len(samples)))
            fetch = spool.keep(samples) if spool else samples.view
            run.parts.append(Part(from_ns, to_ns, partial(_records, sensor, component, from_ns, rate_hz, fetch)))
    sac = trace.stats.get("sac", {})
    if np.isfinite([sac.get("cmpaz", 0.0), sac.get("cmpinc", np.nan)]).all():
        azimuth_deg = float(sac["cmpaz"]) if "cmpaz" in sac else None
        since_ns = start_ns - round(NS / rate_hz)
        dip_deg = float(sac["cmpinc"]) - 90
        recordings.epochs.append(
            ChannelEpoch(str(sensor), component, since_ns, azimuth_deg=azimuth_deg, dip_deg=dip_deg)
        )


def drop_repeated_epochs(recordings: Recordings) -> None:
    """Keep an epoch only where a direction changes, since each one ends a segment."""
    latest: dict[tuple[str, str], tuple[float | None, float | None]] = {}
    epochs, recordings.epochs = sorted(recordings.epochs, key=lambda epoch: epoch.start_ns), []
    for epoch in epochs:
        channel, angles = (epoch.sensor, epoch.component), (epoch.azimuth_deg, epoch.dip_deg)
        if latest.get(channel) != angles:
            latest[channel] = angles
            recordings.epochs.append(epoch)


def _records(
    sensor: SensorId, component: str, start_ns: int, rate_hz: float, fetch: Callable[[], Array]
) -> Iterator[Record]:
    samples = fetch()
    native = samples.dtype.newbyteorder("=")
    for at in range(0, len(samples), _RECORD_SAMPLES):
        own = samples[at : at + _RECORD_SAMPLES].astype(native)
        yield Record(sensor, component, start_ns + round(at * NS / rate_hz), rate_hz, own)
