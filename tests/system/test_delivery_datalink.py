"""DataLink from a running daemon."""

import io
import signal
import subprocess

import obspy
import pytest

from rtpol._config.checks import check_for_daemon
from rtpol._config.load import Config
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.record import SensorId
from tests.support import quakes
from tests.support.datalink_server import DataLinkServer
from tests.support.rig import RTPOL, toml, wait_for

FILTERS = {"kept": {"method": "covariance", "location": "CO"}, "other": {"method": "covariance", "location": "OT"}}


@pytest.fixture
def ring(rig):
    return rig.add(DataLinkServer())


def cut(payloads):
    return [payload[at : at + 512] for payload in payloads for at in range(0, len(payload), 512)]


def tables(ring, **filter_settings):
    return {
        "datalink": {"server": f"127.0.0.1:{ring.port}", "filters": ["kept"]},
        "filters": FILTERS | {"kept": FILTERS["kept"] | filter_settings},
        "triggers": {},
    }


def test_records_equal_mqtts_across_an_outage_and_a_restart(rig, broker, ring):
    stream, heard = quakes.network(stations=2), rig.subscriber(broker.port)
    server = rig.replay([quakes.save(stream, rig.folder / "quake.mseed")], "--speed", "0")
    ring.mood, ring.patience = "hang_up", 100
    daemon = rig.daemon(server, broker, tables(ring.start())).start()
    wait_for(lambda: len(ring.packets) == 100, daemon.log)
    ring.kill()
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: "not connected to datalink" in daemon.get("/readyz")[1], daemon.log)
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert [len(trace) for trace in heard.waveforms("kept")] == [len(stream[0])] * 6

    ring.mood = "accept"
    ring.start()
    daemon.start()
    published = set(cut(heard.payloads("waveform/kept")))
    wait_for(lambda: set(ring.records()) >= published, daemon.log)
    assert set(ring.records()) == published
    for packet in ring.packets[::17]:
        stats = obspy.read(io.BytesIO(packet.record))[0].stats
        name = f"FDSN:XX_{stats.station}_CO_B_H_{stats.component}/MSEED"
        assert packet[:3] == (name, stats.starttime.ns // 1000, stats.endtime.ns // 1000)


def test_a_clash_found_at_run_time_degrades_one_sensor_until_locations_resolves_it(rig, broker, ring):
    stream = quakes.network(stations=2, duration_s=1800, onsets_s=())
    for trace in stream.select(station="S1"):
        trace.stats.station, trace.stats.location = "S0", "10"
    server = rig.replay([quakes.save(stream, rig.folder / "twins.mseed")], "--speed", "5")
    heard, daemon = rig.subscriber(broker.port), rig.daemon(server, broker, tables(ring.start())).start()

    def sensors_in(state):
        return [station for station in daemon.stations().values() if station["state"] == state]

    def from_mqtt(sensor):
        topic = f"rtpol/waveform/kept/{sensor.replace('.', '/')}"
        return set(cut(payload for name, payload in list(heard.messages) if name == topic))

    (loser,) = wait_for(lambda: sensors_in("degraded"), daemon.log)
    (winner,) = wait_for(lambda: sensors_in("running"), daemon.log)
    for words in (loser["sensor"], winner["sensor"], "XX.S0.CO.BH?", "locations"):
        assert words in loser["reason"]
    wait_for(lambda: from_mqtt(loser["sensor"]) and from_mqtt(winner["sensor"]) & set(ring.records()), daemon.log)
    assert daemon.terminate() == 0
    daemon.start()
    assert [station["sensor"] for station in wait_for(lambda: sensors_in("degraded"), daemon.log)] == [loser["sensor"]]
    assert not from_mqtt(loser["sensor"]) & set(ring.records())

    daemon.configure(daemon.tables | tables(ring, locations={loser["sensor"]: "X1"}))
    daemon.send(signal.SIGHUP)
    wait_for(lambda: len(sensors_in("running")) == 2 and from_mqtt(loser["sensor"]) & set(ring.records()), daemon.log)
    assert {packet.stream.split("_")[2] for packet in ring.packets} == {"CO", "X1"}


def named(ring, **filter_settings):
    source = {"seedlink": f"127.0.0.1:{ring.port}", "streams": ["XX.A.00.BH?", "XX.A.10.BH?"]}
    return {"sources": [source], **tables(ring, **filter_settings)}


def test_a_clash_among_named_sensors_stops_the_start(ring, tmp_path):
    (path := tmp_path / "config.toml").write_text(toml(named(ring)))
    result = subprocess.run([*RTPOL, "run", "-c", path], capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    for words in ("XX.A.00.BH", "XX.A.10.BH", "XX.A.CO.BH?", "locations"):
        assert words in result.stderr


@pytest.mark.parametrize(
    ("settings", "other"),
    [
        ({"location": "00"}, "its own input"),
        ({"location": "10", "streams": ["XX.A.00.BH?"]}, "the input XX.A.10.BH"),
        ({"locations": {"00": "X1", "10": "X1"}}, "XX.A.00.BH through filter kept"),
    ],
)
def test_output_may_not_take_codes_that_are_in_use(ring, tmp_path, settings, other):
    with pytest.raises(SettingsError, match=other):
        check_for_daemon(Config.build(named(ring, **settings), tmp_path))


@pytest.mark.parametrize("key", ["10", "XX.A.10.BH"])
def test_locations_resolves_a_clash(ring, tmp_path, key):
    check_for_daemon(config := Config.build(named(ring, locations={key: "X1"}), tmp_path))
    (plan,) = config.datalink_filters()
    assert [plan.output_sensor(SensorId("XX", "A", code, "BH")).location for code in ("00", "10")] == ["CO", "X1"]
