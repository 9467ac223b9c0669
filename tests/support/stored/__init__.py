"""What earlier releases stored, and the recording and settings that they stored it from. Never change an archive."""

import tarfile
from pathlib import Path

import obspy

from tests.support import quakes, swarm
from tests.support.simulation import START

FOLDER = Path(__file__).parent
STOP_S = 141  # after one earthquake, and in the middle of another

_EVERY_METHOD_1 = {
    "du": {"window_s": 8},
    "du-gated": {"window_s": 8},
    "samson": {"window_s": 8},
    "wiener": {"period_s": 5},
    "covariance": {"bandpass_hz": [1, 8]},
    "adaptive-covariance": {},
    "dop": {},
    "dop-tf": {},
    "wavelet": {},
}

# By archive. Each was written with the broker away, so its outbox holds all the output so far.
FILTERS = {
    "version-1": {method: {"method": method, **settings} for method, settings in _EVERY_METHOD_1.items()},
    "version-1-killed": {
        "du": {"method": "du", "window_s": 8},
        "after": {"method": "covariance", "input": "du", "bandpass_hz": [1, 8]},
    },
}
FILTERS["version-2"] = FILTERS["version-1"] | {"du-live": {"method": "du-live"}, "bandpass": {"method": "bandpass"}}

# These hold one final earthquake, and one preliminary. A receiver was told of both, and a third had just begun.
EARTHQUAKES = ("earthquakes-1", "earthquakes-1-killed")
EARTHQUAKE_IDS = ["7cf24d8157c9", "dadb3009f52b"]
EARTHQUAKES_START, EARTHQUAKES_STOP_S = obspy.UTCDateTime(2026, 12, 24, 23), 205
EARTHQUAKE_TABLES = {
    "filters": {},
    "triggers": {"local": {"preset": "local"}},
    "notifications": {"duty": {"url_env": "HOOK", "delay_s": 1, "max_age_s": 86_400}},
}


def earthquake_recording():
    stream = swarm.stream().copy()
    for trace in stream:
        trace.stats.starttime += EARTHQUAKES_START - obspy.UTCDateTime(START)
    return stream


def recording():
    return quakes.network(stations=1, duration_s=200, onsets_s=(40, 140), rate_hz=20.0)


def unpack(name, folder):
    with tarfile.open(FOLDER / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
