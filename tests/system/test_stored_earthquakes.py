"""A state folder that an earlier release wrote during an earthquake, stopped or killed, goes on whole.

tests/publish/test_notifier.py checks its record of who was told, since that needs a clock set to the recording's day.

When a format's version rises, name a new archive in tests/support/stored and write it with
`python -m tests.system.test_stored_earthquakes NAME`. Its recording must be less than a day old, or no one is told.
"""

import io
import json
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from pathlib import Path

import obspy
import pytest

import rtpol
from rtpol._formats.payloads import to_plain
from tests.support import quakes, stored, swarm
from tests.support.hook import Hook
from tests.support.rig import Rig, wait_for

STOP = stored.EARTHQUAKES_START + stored.EARTHQUAKES_STOP_S


def prepared(rig, stream, hook, **more):
    swarm.NETWORK.inventory(swarm.RATE_HZ).write(inventory := str(rig.folder / "stations.xml"), "STATIONXML")
    server = rig.replay([quakes.save(stream, rig.folder / "in.mseed")], "--speed", "0")
    tables = stored.EARTHQUAKE_TABLES | {"source": {"inventory": inventory}} | more
    return rig.daemon(server, None, tables, env=hook.environment)


def catalogue(daemon):
    return json.loads(daemon.get("/api/earthquakes")[1])


def store(name):
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        stream, hook = stored.earthquake_recording().slice(None, STOP), rig.add(Hook())
        daemon = prepared(rig, stream, hook, state={"checkpoint_s": 3 if name.endswith("killed") else 300}).start()
        daemon.wait_until_fed(quakes.ends_s(stream))
        wait_for(lambda: len(hook.taken) >= 2 and daemon.metric("rtpol_earthquake_waveform_bytes"), daemon.log)
        time.sleep(8)
        print(*(f"{one['id']} {one['time']} {one['status']}" for one in catalogue(daemon)), *hook.taken, sep="\n")
        daemon.kill() if name.endswith("killed") else daemon.terminate()
        with tarfile.open(stored.FOLDER / f"{name}.tar.xz", "x:xz") as archive:
            archive.add(daemon.folder / "state", "state")


@pytest.mark.parametrize("name", stored.EARTHQUAKES)
def test_the_catalogue_and_its_waveforms_go_on_from_a_stored_folder(rig, name):
    stream, hook = stored.earthquake_recording(), rig.add(Hook())
    daemon = prepared(rig, stream.slice(STOP + 0.02), hook)
    stored.unpack(name, daemon.folder)
    daemon.start()
    expected = swarm.standing(to_plain(rtpol.detect_earthquakes(stream, swarm.NETWORK.inventory(swarm.RATE_HZ))))
    wait_for(lambda: swarm.standing(catalogue(daemon)) == expected, lambda: f"{catalogue(daemon)}\n{daemon.log()}")
    assert [one["id"] for one in catalogue(daemon)[:2]] == stored.EARTHQUAKE_IDS
    for one in catalogue(daemon)[:2]:
        kept = obspy.read(io.BytesIO(daemon.download(f"/api/earthquakes/waveforms?id={one['id']}")))
        origin = obspy.UTCDateTime(one["time"])
        assert [t.stats.starttime < origin < t.stats.endtime - 20 for t in kept] == [True] * len(stream)
    assert "damaged" not in daemon.log()
    assert "afresh" not in daemon.log()


if __name__ == "__main__":
    store(sys.argv[1])
