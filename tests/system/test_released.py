import psutil

from tests.support import interface, quakes, swarm
from tests.support.checks import SHORT
from tests.support.hook import Hook
from tests.support.rig import wait_for
from tests.support.simulation import Network

TABLES = SHORT | {
    "mqtt": {"usgs_picks": True, "waveform_json_hz": 10},
    "events": {"wait_s": 0.2},
    "notifications": {"duty": {"url_env": "HOOK"}},
}


def running(rig, broker):
    network = Network({name[:-2] + "BH": place for name, place in swarm.NETWORK.places.items()}, swarm.NETWORK.centre)
    stream, heard = network.stream(swarm.QUAKES[:1], 200, rate_hz=50), rig.subscriber(broker.port)
    network.inventory(rate_hz=50).write(inventory := str(rig.folder / "stations.xml"), "STATIONXML")
    server = rig.replay([quakes.save(stream, rig.folder / "in.mseed")], "--speed", "0")
    tables = TABLES | {"source": {"streams": ["XX.S*.00.BH?"], "inventory": inventory}}
    daemon = rig.daemon(server, broker, tables, env=rig.add(Hook()).environment).start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    kinds = ("earthquake", "event", "pick", "polarization", "station", "json/du", "json/covariance")
    late_metrics = {"rtpol_checkpoint_timestamp_seconds", "rtpol_sensor_turn_degrees"}
    wait_for(lambda: all(map(heard.payloads, kinds)) and late_metrics <= {s.name for s in daemon.metrics()}, daemon.log)
    return daemon, heard


def test_every_released_topic_route_and_metric_is_there_and_the_service_has_no_numba(rig, broker):
    daemon, heard = running(rig, broker)
    assert interface.missing(interface.released()["live"], interface.live(daemon, heard)) == {}

    def has_numba(process):
        return any("llvmlite" in area.path for area in process.memory_maps())

    assert not has_numba(psutil.Process(daemon.process.pid))
    assert any(map(has_numba, daemon.workers()))
