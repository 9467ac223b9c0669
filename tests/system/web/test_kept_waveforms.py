import io
import json

import numpy as np
import obspy
import pytest

from tests.support import quakes
from tests.support.rig import wait_for
from tests.support.simulation import COUNTS_PER_M_S, START, Network

NETWORK, ORIGIN_S = Network.scattered(6), 60
ORIGIN = obspy.UTCDateTime(START) + ORIGIN_S


@pytest.fixture(scope="module")
def stream():
    return NETWORK.stream([NETWORK.quake(ORIGIN_S, 5, 5)], duration_s=130, rate_hz=50)


def start(rig, stream, **tables):
    NETWORK.inventory(rate_hz=50).write(inventory := str(rig.folder / "stations.xml"), format="STATIONXML")
    server = rig.replay([quakes.save(stream, rig.folder / "quake.mseed")], "--speed", "0")
    tables |= {"workers": 2, "filters": {"live": {"method": "du-live"}}, "source": {"inventory": inventory}}
    return server, rig.daemon(server, None, tables).start()


def assert_whole(daemon, stream):
    def whole():
        for found in json.loads(daemon.get("/api/earthquakes")[1]):
            section = json.loads(daemon.get(f"/api/earthquakes/section?id={found['id']}")[1])
            if len(section["lanes"]) == 6 and not section["missing"]:
                return obspy.read(io.BytesIO(daemon.download(f"/api/earthquakes/waveforms?id={found['id']}")))
        return None

    kept = wait_for(whole, daemon.log, timeout_s=600)
    assert sorted(trace.id for trace in kept) == sorted(trace.id for trace in stream)
    for trace in kept:
        (truth,) = stream.select(id=trace.id).slice(trace.stats.starttime, trace.stats.endtime)
        assert trace.stats.starttime < ORIGIN - 10 < ORIGIN + 30 < trace.stats.endtime
        np.testing.assert_allclose(trace.data * COUNTS_PER_M_S, truth.data, atol=0.05)


def test_an_earthquakes_waveforms_come_from_both_workers_with_no_history_and_survive_a_kill(rig, stream):
    server, daemon = start(rig, stream, http={"history_mb": 0})
    assert_whole(daemon, stream)
    server.kill()
    daemon.kill()
    assert_whole(daemon.start(), stream)


@pytest.mark.parametrize("is_killed", [False, True], ids=["stopped", "killed"])
def test_samples_from_before_a_restart_are_kept_for_an_earthquake_that_is_found_after_it(rig, stream, is_killed):
    """The server no longer has them."""
    before, after = stream.slice(None, ORIGIN), stream.slice(ORIGIN + 0.02)
    server, daemon = start(rig, before, state={"checkpoint_s": 1 if is_killed else 300})
    daemon.wait_until_fed(quakes.ends_s(before))
    if is_killed:
        for _ in range(2):  # the first may have begun before the last record
            wait_for_checkpoints(daemon)
        daemon.kill()
    else:
        daemon.terminate()
    server.kill()
    quakes.save(after, rig.folder / "quake.mseed")
    server.start()
    assert_whole(daemon.start(), stream)


def wait_for_checkpoints(daemon):
    def saved_s():
        return [s.value for s in daemon.metrics() if s.name == "rtpol_checkpoint_timestamp_seconds"]

    last_s = max(wait_for(saved_s, daemon.log))
    wait_for(lambda: sum(at_s > last_s for at_s in saved_s()) == 2, daemon.log)
