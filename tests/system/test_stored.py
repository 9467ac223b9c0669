"""A state folder that an earlier release wrote must open whole. `stored/` has one for each format version.

When the version rises, add one with `python -m tests.system.test_stored`, and leave the others as they are.
"""

import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

import rtpol
from rtpol._formats.snapshot import VERSION
from tests.support import quakes
from tests.support.checks import assert_same_waveforms
from tests.support.rig import Rig, wait_for

STORED = Path(__file__).parent / "stored"
FILTERS = {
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
TABLES = {"filters": {method: {"method": method, **settings} for method, settings in FILTERS.items()}}
STOP_S = 141  # after one earthquake, and in the middle of another


def recording():
    return quakes.network(stations=1, duration_s=200, onsets_s=(40, 140), rate_hz=20.0)


def store():
    """With the broker away, so that the outbox holds all the output so far."""
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        stream = recording().slice(None, quakes.START + STOP_S)
        server = rig.replay([quakes.save(stream, rig.folder / "first.mseed")], "--speed", "0")
        daemon = rig.daemon(server, rig.replay([], start=False), TABLES).start()
        daemon.wait_until_fed(quakes.ends_s(stream))
        assert daemon.terminate() == 0
        with tarfile.open(STORED / f"version-{VERSION}.tar.xz", "w:xz") as archive:
            archive.add(daemon.folder / "state", "state")


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_daemon_goes_on_from_a_stored_folder(rig, broker, version):
    stream, heard = recording(), rig.subscriber(broker.port)
    rest = quakes.save(stream.slice(quakes.START + STOP_S + 0.05), rig.folder / "rest.mseed")
    daemon = rig.daemon(rig.replay([rest], "--speed", "0"), broker, TABLES)
    with tarfile.open(STORED / f"version-{version}.tar.xz") as archive:
        archive.extractall(daemon.folder, filter="data")
    daemon.start().wait_until_fed(quakes.ends_s(stream))
    expected = {trigger.id for preset in ("local", "teleseismic") for trigger in rtpol.detect_triggers(stream, preset)}
    wait_for(lambda: all(key in daemon.get("/api/triggers")[1] for key in expected), "the triggers of both runs")
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert set(heard.last_revisions()) == expected
    assert len(expected) >= 2
    for method, settings in FILTERS.items():
        live, unbroken = heard.waveforms(method), rtpol.filter_stream(stream, method, **settings).sort()
        for trace in live:
            trace.stats.location = "00"
        assert_same_waveforms(live, unbroken)
    assert "damaged" not in daemon.log()


if __name__ == "__main__":
    store()
