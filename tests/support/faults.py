"""A run in which every part is killed or frozen at random, and the check that nothing was lost."""

import json
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import obspy
import psutil

from tests.support import quakes, swarm
from tests.support.checks import SHORT, assert_same_waveforms, filtered, printed
from tests.support.rig import wait_for
from tests.support.simulation import Network

KINDS = ("kill daemon", "kill worker", "kill broker", "freeze broker", "kill server", "stop daemon")

_NETWORK, _RATE_HZ = Network.scattered(5, radius_km=30), 50.0
_QUAKE_EVERY_S, _QUIET_SPANS = 170, 2  # the quiet at the end lets the last earthquake become final
_SPEED = 20


def survive(rig, count, seed, quakes_per_fault=1.0):
    """Raise AssertionError if the subscriber ends with less than an unbroken run gives. Return what was done."""
    rng, quake_count = random.Random(seed), round(count * quakes_per_fault)
    stream, inventory = _recording(quake_count, rng), rig.folder / "stations.xml"
    path = quakes.save(stream, rig.folder / "network.mseed")
    _NETWORK.inventory(_RATE_HZ).write(str(inventory), "STATIONXML")
    broker = rig.mosquitto()
    heard = rig.subscriber(broker.port)
    saved = rig.folder / "mosquitto/mosquitto.db"
    wait_for(lambda: saved.exists() and b"rtpol/#" in saved.read_bytes(), "the broker to save the subscriber's session")
    server = rig.replay([path], "--speed", _SPEED * min(1, quakes_per_fault))
    tables = {"state": {"checkpoint_s": 1}, "mqtt": {"timeout_s": 1}, "events": {"wait_s": 1}}
    tables |= {"source": {"inventory": str(inventory)}, "earthquakes": {"wait_s": 1800}}  # one worker may lag far
    daemon = rig.daemon(server, broker, SHORT | tables).start()

    done = Counter()
    for number in range(count):
        if number % len(KINDS) == 0:
            kinds = rng.sample(KINDS, len(KINDS))
        wait_for(lambda: daemon.metric("rtpol_records_total") or _has_all(daemon, stream), daemon.log)
        time.sleep(rng.uniform(0, 1.5))
        done[kinds[number % len(KINDS)]] += 1
        done["while data flowed"] += not _has_all(daemon, stream)
        _inflict(kinds[number % len(KINDS)], rng, daemon, broker, server)

    server.kill()  # the rest comes without a pace
    server.command[-1] = "0"
    server.start()
    wait_for(lambda: _has_all(daemon, stream), daemon.log, timeout_s=120 + 10 * count)
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: _are_final(heard, quake_count), lambda: f"final earthquakes\n{daemon.log()}", 120 + count)
    wait_for(lambda: _is_drained(daemon), daemon.log, timeout_s=120 + count)
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    for name in SHORT["filters"]:
        assert_same_waveforms(heard.waveforms(name), filtered(path, daemon.config, name))
    triggers = _by_id(printed("detect", path, "--preset", "local", "--inventory", inventory))
    assert heard.last_revisions() == triggers
    events = heard.last_revisions("event").values()
    assert [len(event["stations"]) for event in events] == [len(_NETWORK.places)] * quake_count
    located = _by_id(printed("earthquakes", path, "-c", daemon.config, "--format", "jsonl")).values()
    assert swarm.standing(heard.json("earthquake")) == swarm.standing(located)
    assert "Traceback" not in daemon.log()
    totals = {"triggers": len(triggers), "events": len(events), "earthquakes": len(located)}
    return done + Counter(totals, samples=len(SHORT["filters"]) * sum(map(len, stream)))


def _recording(quake_count, rng):
    stream = obspy.Stream()
    for number in range(quake_count + _QUIET_SPANS):
        quake = _NETWORK.quake(60, rng.uniform(-12, 12), rng.uniform(-12, 12), magnitude=rng.uniform(2.2, 3))
        for trace in _NETWORK.stream([quake] * (number < quake_count), _QUAKE_EVERY_S, _RATE_HZ, seed=number):
            trace.stats.starttime += number * _QUAKE_EVERY_S
            stream += trace
    return stream.merge()


def _by_id(lines):
    return {message["id"]: message for message in map(json.loads, lines.splitlines())}


def _are_final(heard, count):
    time.sleep(0.2)  # reading them all is slow
    return [each["status"] for each in swarm.standing(heard.json("earthquake"))] == ["final"] * count


def _is_drained(daemon):
    return daemon.metric("rtpol_output_connected") > 1 and not daemon.metric("rtpol_queued_messages")


def _has_all(daemon, stream):
    ends_s = [station["last_sample_s"] or 0 for station in daemon.stations().values()]
    return bool(ends_s) and min(ends_s) >= stream[0].stats.endtime.timestamp - 1


def _inflict(kind, rng, daemon, broker, server):
    if kind == "kill worker":
        with suppress(psutil.NoSuchProcess):
            rng.choice(wait_for(daemon.workers, "a worker")).kill()
    elif kind == "freeze broker":
        broker.send(signal.SIGSTOP)
        time.sleep(rng.uniform(0.5, 3))
        broker.send(signal.SIGCONT)
    elif kind == "stop daemon":
        assert daemon.terminate() == 0
        daemon.configure(daemon.tables | {"workers": 3 - daemon.tables.get("workers", 1)})
        daemon.start()
    else:
        victim = {"kill daemon": daemon, "kill broker": broker, "kill server": server}[kind]
        victim.kill()
        time.sleep(rng.uniform(0, 1))
        victim.start()
