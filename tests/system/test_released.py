import psutil

from tests.support import interface, quakes
from tests.support.checks import SHORT
from tests.support.rig import wait_for

TABLES = SHORT | {
    "mqtt": {"usgs_picks": True, "waveform_json_hz": 10},
    "events": {"wait_s": 0.2},
    "source": {"streams": ["XX.S*.00.BH?"]},
}


def running(rig, broker):
    stream, heard = quakes.network(stations=4, duration_s=130), rig.subscriber(broker.port)
    server = rig.replay([quakes.save(stream, rig.folder / "in.mseed")], "--speed", "0")
    daemon = rig.daemon(server, broker, TABLES).start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    kinds = ("event", "pick", "polarization", "station", "json/du", "json/covariance")
    wait_for(
        lambda: all(map(heard.payloads, kinds)) and daemon.metric("rtpol_checkpoint_timestamp_seconds"), daemon.log
    )
    return daemon, heard


def test_every_released_topic_route_and_metric_is_there_and_the_service_has_no_numba(rig, broker):
    daemon, heard = running(rig, broker)
    assert interface.missing(interface.released()["live"], interface.live(daemon, heard)) == {}

    def has_numba(process):
        return any("llvmlite" in area.path for area in process.memory_maps())

    assert not has_numba(psutil.Process(daemon.process.pid))
    assert any(map(has_numba, daemon.workers()))
