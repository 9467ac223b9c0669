import json
import signal
import time

from tests.support import quakes
from tests.support.checks import SHORT, assert_same_waveforms, detected, filtered
from tests.support.disks import DiskGate
from tests.support.rig import wait_for

IMPATIENT = ("from rtpol._core import disk_timer", "disk_timer.STALLED_S = 1.0")


def started(rig, broker, gate):
    """A daemon that has all its files, and its server, which is down and will come back with an earthquake."""
    stream = quakes.network()
    path = quakes.save(stream, rig.folder / "network.mseed")
    first = quakes.save(stream.slice(None, quakes.START + 60), rig.folder / "first.mseed")
    server = rig.replay([first], "--speed", "0")
    environment = gate.environment(rig.folder / "daemon" / "state", *IMPATIENT)
    daemon = rig.daemon(server, broker, SHORT | {"state": {"checkpoint_s": 0.2}}, env=environment).start()
    daemon.wait_until_fed(quakes.ends_s(stream.slice(None, quakes.START + 60)))
    fed_s = time.time()
    wait_for(lambda: daemon.metric("rtpol_checkpoint_timestamp_seconds") > fed_s + 0.5, "a checkpoint")
    server.kill()
    server.command[server.command.index(str(first))] = str(path)
    return daemon, server, path


def test_triggers_events_and_health_do_not_wait_for_the_disk(rig, broker):
    gate, heard = DiskGate(rig.folder / "gate"), rig.subscriber(broker.port)
    daemon, server, path = started(rig, broker, gate)
    expected, dropped = detected(path), daemon.folder / "state/sensors/XX.S4.00.BH.state"
    with gate.shut():
        wait_for(lambda: gate.held, "a checkpoint to be held")
        server.start()
        wait_for(lambda: heard.last_revisions() == expected and heard.json("event"), daemon.log)
        wait_for(lambda: len(json.loads(daemon.get("/api/triggers")[1])) == len(expected), "the journal")
        wait_for(lambda: {"triggers.sqlite", "outbox-events-0.sqlite"} & gate.held, "the service's write to be held")
        assert daemon.get("/healthz")[0] == 200
        streams = [f"XX.S{number}.00.BH?" for number in range(4)]
        daemon.configure(daemon.tables | {"sources": [daemon.tables["sources"][0] | {"streams": streams}]})
        daemon.send(signal.SIGHUP)
        wait_for(lambda: len(daemon.stations()) == 4, "the reload")
        wait_for(lambda: "the disk is too slow" in daemon.get("/readyz")[1], "the problem")
        wait_for(lambda: daemon.metric("rtpol_storage_ok") == 0, "the metric")
        assert dropped.exists()
    wait_for(lambda: daemon.metric("rtpol_storage_ok") == 1 and not dropped.exists(), daemon.log)
    assert gate.written_on_a_loop == set()


def test_a_kill_during_a_held_write_loses_nothing(rig, broker):
    gate, heard = DiskGate(rig.folder / "gate"), rig.subscriber(broker.port)
    daemon, server, path = started(rig, broker, gate)
    expected, ends_s = detected(path), quakes.ends_s(quakes.network())
    broker.terminate()
    with gate.shut():
        server.start()
        daemon.wait_until_fed(ends_s)
        wait_for(lambda: "outbox-mqtt-0.sqlite" in gate.held, "the worker's write to be held")
        assert daemon.get("/healthz")[0] == 200
        for process in (*daemon.workers(), daemon):
            process.kill()
    broker.start()
    daemon.start().wait_until_fed(ends_s)
    wait_for(lambda: heard.json("event"), daemon.log)
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert heard.last_revisions() == expected
    assert_same_waveforms(heard.waveforms("du"), filtered(path, daemon.config, "du"))
