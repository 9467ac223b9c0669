"""The demo's records: the simulated network, and real earthquakes that ship inside ObsPy, joined so as to loop."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtpol._cli.demo import simulation
from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS, Array

_LOOP_S = 44.98  # a whole number of samples, very nearly, at each of the rates below
_TURNS = 20  # of the real recordings, in one of the simulation
_FADE_S = 3.0
START_NS = 946_684_800 * NS


class _Earthquake(NamedTuple):
    sensor: SensorId
    rate_hz: float
    samples: Array  # Z, N, E
    onset_s: float  # in the recording
    shown_s: float  # in the loop


def demo_records() -> list[Record]:
    """Records of one second each. The real recordings are unrelated, except for the five stations on Montserrat."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            loop_s = _TURNS * _LOOP_S
            sensors = [(sensor, simulation.RATE_HZ, counts) for sensor, counts in simulation.ground_motion(loop_s)]
            sensors += [(real.sensor, real.rate_hz, _looped(real, _LOOP_S)) for real in _test_recordings()]
        except (OSError, ValueError, TypeError, IndexError):  # a later ObsPy may ship without its test data
            real, loop_s = _example_recording(), 27.0
            sensors = [(real.sensor, real.rate_hz, _looped(real, loop_s))]
    return [record for sensor in sensors for record in _records(*sensor, loop_s)]


def _records(sensor: SensorId, rate_hz: float, counts: Array, loop_s: float) -> Iterator[Record]:
    length, step = round(loop_s * rate_hz), round(rate_hz)
    rows = [np.resize(row, length) for row in counts]
    for start in range(0, length, step):
        for code, row in zip("ZNE", rows, strict=True):
            yield Record(sensor, code, START_NS + round(start * NS / rate_hz), rate_hz, row[start : start + step])


def _test_recordings() -> Iterator[_Earthquake]:
    import obspy

    root = Path(obspy.__file__).parent
    seisan, signal = root / "io/seisan/tests/data", root / "signal/tests/data"
    montserrat = obspy.read(seisan / "9701-30-1048-54S.MVO_21_1")
    for station in ("MBGA", "MBGE", "MBGH", "MBBE", "MBGB"):
        yield _Earthquake(
            SensorId("MV", station, "", "SH"), *_components(montserrat.select(station=station)), 10.5, 12.5
        )
    columns = np.array([np.loadtxt(signal / f"loc_RJOB20050801145719850.{code}") for code in "zne"])
    yield _Earthquake(SensorId("BW", "RJOB", "", "EH"), 200.0, columns, 30.6, 21)
    stream = obspy.read(str(signal / "BW.UH3._.SH?.D.2010.147.cut.slist.gz"))
    yield _Earthquake(SensorId("BW", "UH3", "", "SH"), *_components(stream), 29.5, 28)
    stream = obspy.read(seisan / "2005-07-23-1452-04S.CER___030.mseed")
    yield _Earthquake(SensorId("XX", "CER", "00", "BH"), *_components(stream), 30, 35)


def _example_recording() -> _Earthquake:
    import obspy

    return _Earthquake(SensorId("BW", "RJOB", "", "EH"), *_components(obspy.read()), 4.7, 13)


def _components(stream: Any) -> tuple[float, Array]:
    rows = [stream.select(component=code)[0].data for code in "ZNE"]
    return stream[0].stats.sampling_rate, np.array([row[: min(map(len, rows))] for row in rows], dtype=float)


def _looped(earthquake: _Earthquake, loop_s: float) -> Array:
    _, rate_hz, samples, onset_s, shown_s = earthquake
    length, fade = round(loop_s * rate_hz), round(_FADE_S * rate_hz)
    first = max(0, min(round((onset_s - 25) * rate_hz), samples.shape[1] - length - fade))
    samples = samples - np.median(samples, axis=1, keepdims=True)
    loop, angle = samples[:, first : first + length].copy(), np.linspace(0, np.pi / 2, fade)
    # A sine and a cosine keep the noise's power even across the seam.
    loop[:, :fade] = loop[:, :fade] * np.sin(angle) + samples[:, first + length :][:, :fade] * np.cos(angle)
    return np.roll(loop, first + round((shown_s - onset_s) * rate_hz), axis=1).round().astype(np.int32)
