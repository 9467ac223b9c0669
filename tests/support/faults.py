"""A run in which every part is killed, frozen or failing at random, and the check that nothing was lost."""

import io
import json
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import obspy
import psutil

from tests.support import quakes, swarm
from tests.support.checks import SHORT, assert_same_waveforms, filtered, printed
from tests.support.hook import Hook
from tests.support.rig import wait_for
from tests.support.simulation import COUNTS_PER_M_S, Network

KINDS = (
    *("kill daemon", "kill worker", "kill broker", "freeze broker", "kill server", "stop daemon"),
    *("reload", "backfill", "fail receiver"),
)

_NETWORK, _RATE_HZ = Network.scattered(5, radius_km=30), 50.0
_FIRST_SERVER_HAS = 2  # stations, which are too few to find an earthquake without the second server's
_QUAKE_EVERY_S, _QUIET_SPANS = 170, 2  # the quiet at the end lets the last earthquake become final
_SPEED = 20
_LINK = "https://dashboard.example/"
_MAY_REPEAT = "You may have had this notice already."


class _Parts:
    """The processes of a run. `inflict` mends a backfill or a failing receiver only after the next fault."""

    def __init__(self, rig, stream, inventory, speed):
        self.broker, self.hook = rig.mosquitto(), rig.add(Hook())
        self.heard = rig.subscriber(self.broker.port)
        saved = rig.folder / "mosquitto/mosquitto.db"
        wait_for(lambda: saved.exists() and b"rtpol/#" in saved.read_bytes(), "the broker to save the session")
        self.servers, sources = [], []
        for number, traces in enumerate((stream[: 3 * _FIRST_SERVER_HAS], stream[3 * _FIRST_SERVER_HAS :])):
            self.servers.append(rig.replay([quakes.save(traces, rig.folder / f"{number}.mseed")], "--speed", speed))
            streams, address = sorted({f"{t.id[:-1]}?" for t in traces}), f"127.0.0.1:{self.servers[-1].port}"
            sources.append({"seedlink": address, "streams": streams, "inventory": str(inventory)})
        receiver = {"url_env": "HOOK", "delay_s": 0, "max_age_s": 86_400, "link": _LINK + "{id}"}
        tables = {"state": {"checkpoint_s": 1}, "mqtt": {"timeout_s": 1}, "events": {"wait_s": 1}}
        tables |= {"sources": sources, "earthquakes": {"wait_s": 10}, "notifications": {"duty": receiver}}
        self.daemon = rig.daemon(self.servers[0], self.broker, SHORT | tables, env=self.hook.environment).start()

    def inflict(self, kind, rng):
        daemon = self.daemon
        if kind == "kill worker":
            with suppress(psutil.NoSuchProcess):
                rng.choice(wait_for(daemon.workers, "a worker")).kill()
        elif kind == "freeze broker":
            self.broker.send(signal.SIGSTOP)
            time.sleep(rng.uniform(0.5, 3))
            self.broker.send(signal.SIGCONT)
        elif kind == "stop daemon":
            assert daemon.terminate() == 0
            daemon.configure(daemon.tables | {"workers": 3 - daemon.tables.get("workers", 1)})
            daemon.start()
        elif kind == "reload":
            reloads = daemon.log().count("was reloaded")
            daemon.configure(daemon.tables | {"earthquakes": {"wait_s": rng.uniform(0, 30)}})
            daemon.send(signal.SIGHUP)
            wait_for(lambda: daemon.log().count("was reloaded") > reloads, daemon.log)
        elif kind == "backfill":
            self.mend()
            rng.choice(self.servers).send(signal.SIGSTOP)
            time.sleep(rng.uniform(0.8, 1.5) * _QUAKE_EVERY_S / _SPEED)
        elif kind == "fail receiver":
            self.hook.is_down = True
            time.sleep(rng.uniform(0.3, 1) * _QUAKE_EVERY_S / _SPEED)
        else:
            victim = {"kill daemon": daemon, "kill broker": self.broker, "kill server": rng.choice(self.servers)}[kind]
            victim.kill()
            time.sleep(rng.uniform(0, 1))
            victim.start()
        if kind not in ("backfill", "fail receiver"):
            self.mend()

    def mend(self):
        self.hook.is_down = False
        for server in self.servers:
            server.send(signal.SIGCONT)

    def send_the_rest_at_once(self):
        for server in self.servers:
            server.kill()
            server.command[-1] = "0"
            server.start()


def survive(rig, count, seed, quakes_per_fault=1.0):
    """Raise AssertionError if the run ends with less than an unbroken one gives. Return what was done."""
    rng, quake_count = random.Random(seed), round(count * quakes_per_fault)
    stream, inventory = _recording(quake_count, rng), rig.folder / "stations.xml"
    path = quakes.save(stream, rig.folder / "network.mseed")
    _NETWORK.inventory(_RATE_HZ).write(str(inventory), "STATIONXML")
    parts = _Parts(rig, stream, inventory, _SPEED * min(1, quakes_per_fault))
    daemon, heard, done = parts.daemon, parts.heard, Counter()
    for number in range(count):
        if number % len(KINDS) == 0:
            kinds = rng.sample(KINDS, len(KINDS))
        wait_for(lambda: daemon.metric("rtpol_records_total") or _has_all(daemon, stream), daemon.log)
        time.sleep(rng.uniform(0, 1.5))
        done[kinds[number % len(KINDS)]] += 1
        done["while data flowed"] += not _has_all(daemon, stream)
        parts.inflict(kinds[number % len(KINDS)], rng)

    parts.mend()
    parts.send_the_rest_at_once()
    wait_for(lambda: _has_all(daemon, stream), daemon.log, timeout_s=120 + 10 * count)
    daemon.wait_until_fed(quakes.ends_s(stream))
    located = swarm.standing(_by_id(printed("earthquakes", path, "-c", daemon.config, "--format", "jsonl")).values())
    assert len(located) == quake_count
    wait_for(lambda: _has_heard(heard, located), lambda: f"the files' earthquakes\n{daemon.log()}", 120 + count)
    catalogue = heard.last_revisions("earthquake").values()
    for one in (one for one in catalogue if one["status"] == "final"):
        _assert_waveforms_kept(daemon, one, stream)
    wait_for(lambda: all(_was_told(parts.hook, one) for one in catalogue), lambda: parts.hook.taken, 240)
    wait_for(lambda: _is_drained(daemon), daemon.log, timeout_s=120 + count)
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert _has_heard(heard, located)
    for name in SHORT["filters"]:
        assert_same_waveforms(heard.waveforms(name), filtered(path, daemon.config, name))
    triggers = _by_id(printed("detect", path, "--preset", "local", "--inventory", inventory))
    assert heard.last_revisions() == triggers
    events = heard.last_revisions("event").values()
    assert [len(event["stations"]) for event in events] == [len(_NETWORK.places)] * quake_count
    assert "Traceback" not in daemon.log()
    totals = {"triggers": len(triggers), "events": len(events), "earthquakes": len(located)}
    totals |= {"withdrawn": len(catalogue) - len(located), "finals revised": _count_revised_finals(heard)}
    totals |= {"notices": len(parts.hook.taken), "notices refused": parts.hook.refused}
    totals["marked as repeats"] = sum(_MAY_REPEAT in notice["message"] for notice in parts.hook.taken)
    return done + Counter(totals, samples=len(SHORT["filters"]) * sum(map(len, stream)))


def _recording(quake_count, rng):
    """It ends within the last hour, since no one is told of an old earthquake."""
    stream, spans = obspy.Stream(), quake_count + _QUIET_SPANS
    start = obspy.UTCDateTime((time.time() - spans * _QUAKE_EVERY_S) // 3600 * 3600)
    for number in range(spans):
        quake = _NETWORK.quake(60, rng.uniform(-12, 12), rng.uniform(-12, 12), magnitude=rng.uniform(2.2, 3))
        for trace in _NETWORK.stream([quake] * (number < quake_count), _QUAKE_EVERY_S, _RATE_HZ, seed=number):
            trace.stats.starttime = start + number * _QUAKE_EVERY_S
            stream += trace
    return stream.merge().sort()


def _by_id(lines):
    return {message["id"]: message for message in map(json.loads, lines.splitlines())}


def _has_heard(heard, located):
    time.sleep(0.2)  # reading them all is slow
    return swarm.standing(heard.json("earthquake")) == located


def _count_revised_finals(heard):
    finals = {(one["id"], one["revision"]) for one in heard.json("earthquake") if one["status"] == "final"}
    return len(finals) - len(dict(finals))


def _assert_waveforms_kept(daemon, earthquake, stream):
    """Every channel, unbroken from before the origin until the shaking is over, with the samples that were sent."""
    query, origin = f"?id={earthquake['id']}", obspy.UTCDateTime(earthquake["time"])

    def missing():
        return json.loads(daemon.get(f"/api/earthquakes/section{query}")[1])["missing"]

    wait_for(lambda: not missing(), missing)
    kept = obspy.read(io.BytesIO(daemon.download(f"/api/earthquakes/waveforms{query}"))).sort()
    assert [trace.id for trace in kept] == [trace.id for trace in stream]
    for trace, sent in zip(kept, stream, strict=True):
        assert trace.stats.starttime < origin < trace.stats.endtime - 20
        sent_counts = sent.slice(trace.stats.starttime, trace.stats.endtime).data
        np.testing.assert_allclose(trace.data * COUNTS_PER_M_S, sent_counts, rtol=1e-5, atol=0.01)


def _was_told(hook, earthquake):
    """Once, unless a notice says that it may be a repeat. Whoever heard of a withdrawn one must hear that too."""
    own = [notice for notice in hook.taken if notice["message"].endswith(_LINK + earthquake["id"])]
    titles = [notice["title"].partition(":")[0] for notice in own]
    assert all(_MAY_REPEAT in notice["message"] for notice in own[1:] if notice["title"].startswith("Earthquake:"))
    if earthquake["status"] == "withdrawn":
        return titles[-1:] in ([], ["Earthquake withdrawn"])
    return "Earthquake" in titles and titles[-1] != "Earthquake withdrawn"


def _is_drained(daemon):
    return daemon.metric("rtpol_output_connected") > 1 and not daemon.metric("rtpol_queued_messages")


def _has_all(daemon, stream):
    ends_s = [station["last_sample_s"] or 0 for station in daemon.stations().values()]
    return len(ends_s) == len(_NETWORK.places) and min(ends_s) >= stream[0].stats.endtime.timestamp - 1
