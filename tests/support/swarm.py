"""Three simulated earthquakes under six stations, for the daemon and the commands to agree on."""

from functools import cache

import pytest

import rtpol
from rtpol._formats.payloads import to_plain
from tests.support.simulation import Network

NETWORK = Network.scattered(6)
QUAKES = [
    NETWORK.quake(50, 5, -3, magnitude=2.0),
    NETWORK.quake(117, -12, 9, magnitude=3.0),
    NETWORK.quake(200, 15, 10, magnitude=2.5),
]
DURATION_S, RATE_HZ = 450, 50.0


@cache
def stream():
    """Do not change it."""
    return NETWORK.stream(QUAKES, DURATION_S, RATE_HZ)


def save(folder):
    """A file for each station in `waveforms`, and stations.xml."""
    (folder / "waveforms").mkdir()
    for sensor in NETWORK.places:
        own = stream().select(station=sensor.split(".")[1])
        own.write(folder / "waveforms" / f"{sensor}.mseed", "MSEED", reclen=512)
    NETWORK.inventory(RATE_HZ).write(str(folder / "stations.xml"), "STATIONXML")
    return sorted((folder / "waveforms").iterdir()), folder / "stations.xml"


@cache
def from_files():
    found = to_plain(rtpol.detect_earthquakes(stream(), NETWORK.inventory(RATE_HZ)))
    assert [one["magnitude"] for one in found] == pytest.approx([quake.magnitude for quake in QUAKES], abs=0.3)
    return standing(found)


def standing(revisions):
    """The last revisions, less the withdrawn, and less the names, which depend on the order of arrival."""
    last = {one["id"]: one for one in sorted(revisions, key=lambda one: one["revision"])}
    kept = (one | {"id": None, "revision": None} for one in last.values() if one["status"] != "withdrawn")
    return sorted(kept, key=lambda one: one["time"])
