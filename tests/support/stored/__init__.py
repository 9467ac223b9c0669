"""What earlier releases stored, and the recording and settings that they stored it from. Never change an archive."""

import tarfile
from pathlib import Path

from tests.support import quakes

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


def recording():
    return quakes.network(stations=1, duration_s=200, onsets_s=(40, 140), rate_hz=20.0)


def unpack(name, folder):
    with tarfile.open(FOLDER / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
