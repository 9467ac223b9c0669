"""A state folder that an earlier release wrote, stopped or killed, opens whole.

When the format's version rises, name a new archive in tests/support/stored and write it with
`python -m tests.system.test_stored NAME`.
"""

import json
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import obspy
import pytest

from tests.support import quakes, stored
from tests.support.rig import Rig, wait_for


def store(name):
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        stream = stored.recording().slice(None, quakes.START + stored.STOP_S)
        server = rig.replay([quakes.save(stream, rig.folder / "first.mseed")], "--speed", "0")
        daemon = rig.daemon(server, rig.replay([], start=False), {"filters": stored.FILTERS[name]}).start()
        daemon.wait_until_fed(quakes.ends_s(stream))
        assert daemon.terminate() == 0
        with tarfile.open(stored.FOLDER / f"{name}.tar.xz", "x:xz") as archive:
            archive.add(daemon.folder / "state", "state")


@pytest.mark.parametrize("name", stored.FILTERS)
def test_the_daemon_goes_on_from_a_stored_folder_with_nothing_missing(rig, broker, name):
    stream, heard = stored.recording(), rig.subscriber(broker.port)
    rest = quakes.save(stream.slice(quakes.START + stored.STOP_S + 0.05), rig.folder / "rest.mseed")
    daemon = rig.daemon(rig.replay([rest], "--speed", "0"), broker, {"filters": stored.FILTERS[name]})
    stored.unpack(name, daemon.folder)
    daemon.start().wait_until_fed(quakes.ends_s(stream))

    def onsets_s(triggers):
        local = (trigger for trigger in triggers if trigger["detector"] == "local")
        return sorted(round(obspy.UTCDateTime(trigger["time"]) - quakes.START) for trigger in local)

    wait_for(lambda: onsets_s(json.loads(daemon.get("/api/triggers")[1])) == [40, 140], "the journal's triggers")
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert onsets_s(heard.last_revisions().values()) == [40, 140]
    for filter_name in stored.FILTERS[name]:
        extents = [(trace.stats.starttime, len(trace)) for trace in heard.waveforms(filter_name)]
        assert extents == [(quakes.START, len(stream[0]))] * 3
    assert "damaged" not in daemon.log()
    assert "afresh" not in daemon.log()


if __name__ == "__main__":
    store(sys.argv[1])
