"""A small made-up network that records earthquakes from known directions."""

import numpy as np
import obspy

from tests.support.waves import decaying, direction

START = obspy.UTCDateTime(2024, 3, 1, 12)


def p_wave(time_s, back_azimuth_deg, incidence_deg=40, hz=6):
    """Z, N, E of a decaying arrival at time 0 whose first motion is up, and so away from the source."""
    return np.outer(direction(back_azimuth_deg + 180, incidence_deg), decaying(time_s, hz, 1.5))


def earthquake(duration_s=120, onset_s=80, rate_hz=100.0):
    """Z, N, E counts at one sensor."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return np.random.default_rng(0).normal(0, 100, (3, len(time_s))).round() + 8000 * p_wave(time_s - onset_s, 120)


def back_azimuth(station):
    return 30 + 65 * station


def network(stations=5, duration_s=180, onsets_s=(100,), rate_hz=50.0, seed=0):
    """Station S<n> of network XX gets each earthquake 0.7 n seconds after its onset, from `back_azimuth(n)`."""
    rng, time_s = np.random.default_rng(seed), np.arange(round(duration_s * rate_hz)) / rate_hz
    stream = obspy.Stream()
    for station in range(stations):
        samples = 5000 + 100 * rng.normal(size=(3, len(time_s)))
        for onset_s in onsets_s:
            samples += 8000 * p_wave(time_s - onset_s - 0.7 * station, back_azimuth(station))
        for code, row in zip("ZNE", samples.round().astype(np.int32), strict=True):
            codes = {"network": "XX", "station": f"S{station}", "location": "00", "channel": f"BH{code}"}
            stream += obspy.Trace(row, codes | {"starttime": START, "sampling_rate": rate_hz})
    return stream


def save(stream, path):
    stream.write(path, format="MSEED", reclen=512, encoding="STEIM2")
    return path


def ends_s(stream):
    return {trace.id[:-1]: trace.stats.endtime.timestamp for trace in stream}
