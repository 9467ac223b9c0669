"""Through `replay`, `run` and Mosquitto, the final earthquakes are those of `rtpol earthquakes`."""

import json
import signal
from types import SimpleNamespace

from rtpol._formats.payloads import to_json
from tests.support import swarm
from tests.support.rig import free_port, wait_for
from tests.support.simulation import Network, trigger


def test_two_shards_a_late_station_and_a_kill_give_the_earthquakes_of_the_files(rig, broker, rtpol_command, tmp_path):
    (late_file, *files), inventory = swarm.save(tmp_path)
    heard = rig.subscriber(broker.port, topic="rtpol/earthquake")
    server, late = rig.replay(files, "--speed", "60"), rig.replay([late_file], "--speed", "0", start=False)
    sources = [
        {
            "seedlink": f"127.0.0.1:{one.port}",
            "streams": ["*.*.*.*"],
            "inventory": str(inventory),
            "start": "2024-03-01",
        }
        for one in (server, late)
    ]
    tables = {"sources": sources, "filters": {}, "earthquakes": {"wait_s": 1800}}  # however slow the machine is
    first, second = (rig.daemon(server, broker, tables, f"shard{n}", ("--shard", f"{n}/2")) for n in range(2))
    first.start()
    wait_for(lambda: first.get("/readyz")[0] == 200, first.log)  # the broker holds messages only for a known session
    second.start()
    wait_for(lambda: heard.json("earthquake"), first.log)
    first.kill()
    late.start()
    first.start()

    def are_final():
        return [one["status"] for one in swarm.standing(heard.json("earthquake"))] == ["final"] * len(swarm.QUAKES)

    wait_for(are_final, lambda: f"{heard.json('earthquake')}\n{first.log()}")
    assert first.stations()
    assert second.stations()
    printed = rtpol_command("earthquakes waveforms --inventory stations.xml --format jsonl").out
    published = heard.json("earthquake")
    assert swarm.standing(published) == swarm.standing(map(json.loads, printed.splitlines())) == swarm.from_files()
    assert len({(one["id"], one["revision"]) for one in published}) == len(set(map(json.dumps, published)))


def test_a_trigger_that_shard_0_has_heard_outlives_a_kill_at_once(rig, broker):
    """Its journal is saved twice a second, and the broker must keep the trigger until then."""
    tables = {"filters": {}, "triggers": {}}
    shard = rig.daemon(SimpleNamespace(port=free_port()), broker, tables, arguments=("--shard", "0/2")).start()
    wait_for(lambda: shard.workers() and shard.metric("rtpol_output_connected"), shard.log)
    sent = trigger("XX.S1.00.HH", 10)
    rig.subscriber(broker.port).client.publish("rtpol/trigger/XX/S1/00/HH", to_json(sent), qos=1)
    wait_for(lambda: sent.id in shard.get("/api/triggers")[1], shard.log)
    shard.kill()
    shard.start()
    wait_for(lambda: sent.id in shard.get("/api/triggers")[1], shard.log)


def test_shard_0_says_so_while_the_broker_keeps_the_other_shards_from_it(rig, broker, tmp_path):
    (acl := tmp_path / "acl").write_text("topic write rtpol/#\ntopic read rtpol/status/#\n")
    strict = rig.mosquitto(f"allow_anonymous true\nacl_file {acl}", "strict")
    Network.scattered(4).inventory().write(str(inventory := tmp_path / "stations.xml"), "STATIONXML")
    tables = {"filters": {}, "source": {"inventory": str(inventory)}}
    shard = rig.daemon(SimpleNamespace(port=free_port()), strict, tables, arguments=("--shard", "0/2")).start()
    wait_for(lambda: "left out of earthquakes" in shard.get("/readyz")[1], shard.log)
    acl.write_text("topic readwrite rtpol/#\n")
    strict.send(signal.SIGHUP)
    wait_for(lambda: "left out of earthquakes" not in shard.get("/readyz")[1], shard.log)
