"""A run in which every part is killed or frozen at random, and the check that nothing was lost."""

import random
import signal
import time
from collections import Counter
from contextlib import suppress

import psutil

from tests.support import quakes
from tests.support.checks import SHORT, assert_same_waveforms, detected, filtered
from tests.support.rig import wait_for

KINDS = ("kill daemon", "kill worker", "kill broker", "freeze broker", "kill server", "stop daemon")

_DATA_S_PER_FAULT, _SPEED = 200, 40


def survive(rig, count, seed):
    """Raise AssertionError if the subscriber ends with less than an unbroken run gives. Return what was done."""
    duration_s = _DATA_S_PER_FAULT * count
    onsets_s = range(100, duration_s - 60, 170)
    stream = quakes.network(duration_s=duration_s, onsets_s=onsets_s, seed=seed)
    path = quakes.save(stream, rig.folder / "network.mseed")
    broker = rig.mosquitto()
    heard = rig.subscriber(broker.port)
    time.sleep(3)  # until the broker has saved the subscriber's session
    server = rig.replay([path], "--speed", _SPEED)
    tables = {"state": {"checkpoint_s": 1}, "mqtt": {"timeout_s": 1}, "events": {"wait_s": 1}}
    daemon = rig.daemon(server, broker, SHORT | tables).start()

    rng, done = random.Random(seed), Counter()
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
    daemon.wait_until_fed(quakes.ends_s(stream))
    wait_for(lambda: daemon.get("/readyz")[0] == 200 or daemon.metric("rtpol_output_connected") == 2, daemon.log)
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    for name in SHORT["filters"]:
        assert_same_waveforms(heard.waveforms(name), filtered(path, daemon.config, name))
    expected = detected(path)
    assert heard.last_revisions() == expected
    events = heard.last_revisions("event").values()
    assert len(events) == len(onsets_s)
    assert all(len(event["stations"]) == 5 for event in events)
    assert "Traceback" not in daemon.log()
    return done + Counter(triggers=len(expected), events=len(events), samples=2 * sum(map(len, stream)))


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
