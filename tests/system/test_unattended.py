import json
import signal
import socket
import time

import obspy
import psutil
import pytest

from tests.support import quakes
from tests.support.checks import SHORT, assert_same_waveforms, detected, filtered, rtpol
from tests.support.relay import Relay
from tests.support.rig import wait_for


@pytest.fixture
def recording(tmp_path):
    stream = quakes.network()
    return stream, quakes.save(stream, tmp_path / "network.mseed")


def finish(daemon, heard, stream):
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: daemon.metric("rtpol_output_connected") == 2, daemon.log)
    assert daemon.terminate() == 0
    heard.wait_until_offline()


def test_a_crash_leaves_the_will_and_a_damaged_state_file_costs_only_its_sensors_memory(rig, broker, recording):
    stream, path = recording
    first = quakes.save(stream.slice(None, quakes.START + 95), rig.folder / "first.mseed")
    heard, server = rig.subscriber(broker.port), rig.replay([first], "--speed", "0")
    daemon = rig.daemon(server, broker, SHORT | {"state": {"checkpoint_s": 0.2}}).start()
    daemon.wait_until_fed(quakes.ends_s(obspy.read(first)))
    fed_s = time.time()
    wait_for(lambda: daemon.metric("rtpol_checkpoint_timestamp_seconds") > fed_s + 0.5, "a checkpoint")
    second = rtpol("run", "-c", daemon.config)
    assert (second.returncode, "is in use by another rtpol" in second.stderr) == (1, True)
    daemon.kill()
    server.kill()
    heard.wait_until_offline()
    state = daemon.folder / "state/sensors/XX.S0.00.BH.state"
    state.write_bytes(state.read_bytes()[:-100])
    server.command[server.command.index(str(first))] = str(path)
    server.start()
    finish(daemon.start(), heard, stream)
    assert "XX.S0.00.BH.state is damaged" in daemon.log()
    assert len(list(state.parent.glob("XX.S0.00.BH.state.damaged-*"))) == 1
    # The earthquake comes 5 s after the restart, too soon for a detector without its noise estimate.
    assert {key for key, t in detected(path).items() if t["sensor"] != "XX.S0.00.BH"} <= set(heard.last_revisions())
    assert_same_waveforms(heard.waveforms("du").select(station="S[1-4]"), filtered(path, daemon.config, "du")[3:])


def test_an_earthquake_during_a_broker_outage_comes_first_afterwards_even_across_a_restart(rig, broker, recording):
    stream, path = recording
    heard = rig.subscriber(broker.port)
    broker.terminate()
    daemon = rig.daemon(rig.replay([path], "--speed", "0"), broker, SHORT | {"state": {"outbox_mb": 0.3}}).start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: daemon.metric("rtpol_shed_messages_total", kind="waveform"), "waveforms to be shed")
    assert daemon.metric("rtpol_outbox_bytes") <= 0.3 * 2**20
    assert (daemon.get("/healthz")[0], daemon.get("/readyz")[0]) == (200, 503)
    assert daemon.terminate() == 0
    broker.start()
    finish(daemon.start(), heard, stream)
    kinds = [topic.split("/")[1] for topic, _ in heard.messages if topic.split("/")[1] in ("trigger", "waveform")]
    assert kinds == sorted(kinds)
    assert heard.last_revisions() == detected(path)
    assert len(heard.last_revisions("event")) == 1
    assert max(trace.stats.endtime for trace in heard.waveforms("du")) == stream[0].stats.endtime


def test_a_slow_broker_does_not_slow_the_intake_or_lose_a_trigger(rig, broker, tmp_path):
    stream = quakes.network(duration_s=3000, onsets_s=(2900,))
    path = quakes.save(stream, tmp_path / "long.mseed")
    heard, slow = rig.subscriber(broker.port), rig.add(Relay(broker.port))
    slow.upstream_bytes_per_s = 100_000  # three minutes for the waveforms
    daemon = rig.daemon(rig.replay([path], "--speed", "0"), slow, SHORT).start()
    expected = detected(path)
    wait_for(lambda: heard.last_revisions() == expected, "the triggers")
    assert daemon.metric("rtpol_queued_messages", kind="waveform") > 100
    assert daemon.metric("rtpol_output_connections_total") == 2


def test_a_silent_feed_turns_stale_with_its_tails_and_unknown_stations_are_named(rig, broker, recording):
    stream, path = recording
    heard = rig.subscriber(broker.port)
    source = {"streams": ["xx.s0.00.bh?", "XX.GONE.--.BH?"], "timeout_s": 3, "keepalive_s": 0.5, "stall_s": 4}
    daemon = rig.daemon(
        rig.replay([path], "--speed", "0"), broker, SHORT | {"source": source, "sensors": {"stale_s": 2}}
    )
    daemon.start()
    wait_for(lambda: [state["state"] for state in heard.json("station/XX/S0/00/BH")[-1:]] == ["stale"], daemon.log)
    wait_for(lambda: [len(trace) for trace in heard.waveforms("du")] == [len(stream[0])] * 3, "the tails")
    wait_for(lambda: daemon.metric("rtpol_source_connections_total") > 1, "a new connection")
    wait_for(lambda: str(daemon.tables["sources"][0]["seedlink"]) in daemon.stations()["XX.GONE..BH"]["reason"], "why")
    wait_for(lambda: daemon.metric("rtpol_sensor_state", sensor="XX.S0.00.BH", state="stale") == 1, "the state")
    wait_for(lambda: heard.json("station/XX/GONE/--/BH")[-1]["state"] == "stale", "the unknown station")
    status, body = daemon.get("/readyz")
    assert (status, "no data is arriving" in body) == (503, True)


def test_a_mute_server_and_a_worker_killed_at_its_start_hold_up_neither_metrics_nor_sigterm(rig):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        server = rig.replay([], start=False)
        server.port = mute.getsockname()[1]
        daemon = rig.daemon(server, None, SHORT).start()
        wait_for(daemon.workers, "a worker")[0].kill()
        mute.settimeout(120)
        with mute.accept()[0]:
            wait_for(lambda: daemon.metric("rtpol_worker_up"), "the worker")
            assert daemon.metric("rtpol_source_connected") == 0
            assert daemon.terminate() == 0


def test_sighup_takes_a_good_configuration_without_a_seam_and_refuses_a_bad_one(rig, broker, recording):
    stream, path = recording
    heard, server = rig.subscriber(broker.port), rig.replay([path], "--speed", "12")
    streams = [f"XX.S{number}.00.BH?" for number in range(5)]
    daemon = rig.daemon(server, broker, SHORT | {"source": {"streams": streams}, "log": {"format": "json"}}).start()
    wait_for(lambda: heard.payloads("waveform/covariance"), daemon.log)
    workers, good = daemon.workers(), daemon.tables
    daemon.configure(good | {"filters": {"du": {"method": "du", "window": 1}}})
    daemon.send(signal.SIGHUP)
    wait_for(lambda: daemon.metric("rtpol_config_reload_ok") == 0, daemon.log)
    filters = {"du": SHORT["filters"]["du"], "added": {"method": "covariance", "measure": "samson"}}
    daemon.configure(good | {"filters": filters, "sources": [good["sources"][0] | {"streams": streams[:4]}]})
    daemon.send(signal.SIGHUP)
    wait_for(lambda: heard.payloads("waveform/added"), daemon.log)
    wait_for(lambda: daemon.metric("rtpol_config_reload_ok") == 1, daemon.log)
    wait_for(lambda: "XX.S4.00.BH" not in daemon.stations(), "the dropped sensor to go")
    assert daemon.workers() == workers
    finish(daemon, heard, stream[:12])
    assert_same_waveforms(heard.waveforms("du")[:12], filtered(path, daemon.config, "du")[:12])
    removed, added = (heard.waveforms(name)[0] for name in ("covariance", "added"))
    assert len(removed) + len(added) == len(stream[0])
    assert ("rtpol/station/XX/S4/00/BH", b"") in heard.messages
    logged = [json.loads(line) for line in daemon.log().splitlines()]
    assert any(line["level"] == "error" and "'window'" in line["message"] for line in logged)


def test_a_full_disk_is_reported_and_the_service_goes_on(rig, broker, recording):
    stream, path = recording
    heard, server = rig.subscriber(broker.port), rig.replay([path], "--speed", "0", start=False)
    daemon = rig.daemon(server, broker, SHORT | {"state": {"checkpoint_s": 0.2}}).start()
    wait_for(lambda: daemon.metric("rtpol_worker_up"), daemon.log)
    processes = [psutil.Process(daemon.process.pid), *daemon.workers()]
    for process in processes:
        process.rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    server.start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: heard.json("event") and daemon.metric("rtpol_storage_ok") == 0, "the event")
    assert "cannot be saved" in daemon.get("/readyz")[1]
    for process in processes:
        process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    wait_for(lambda: daemon.metric("rtpol_storage_ok") == 1, lambda: daemon.get("/readyz"))
    finish(daemon, heard, stream)
    assert_same_waveforms(heard.waveforms("du"), filtered(path, daemon.config, "du"))


def test_sensors_past_the_limit_are_refused_and_counted(rig, recording):
    daemon = rig.daemon(rig.replay([recording[1]], "--speed", "0"), None, SHORT | {"sensors": {"limit": 2}}).start()
    wait_for(lambda: daemon.metric("rtpol_dropped_records_total", reason="sensor_limit") > 100, daemon.log)
    assert len(daemon.stations()) == 2
    assert daemon.log().count("sensors.limit is 2") == 10


def test_systemd_hears_of_readiness_the_watchdog_and_stopping(rig):
    name = f"@rtpol-test-{time.time_ns()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(120)
        env = {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "600000"}
        daemon = rig.daemon(rig.replay([], start=False), None, SHORT, env=env).start()
        told = iter(lambda: systemd.recv(100), None)
        assert b"READY=1" in told
        assert next(told) == b"WATCHDOG=1"
        daemon.send(signal.SIGTERM)
        assert b"STOPPING=1" in told
