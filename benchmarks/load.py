"""The whole daemon under the standard load, at real-time pace, with a real Mosquitto.

    python -m benchmarks.load SENSORS SECONDS [quakes]

CPU time is counted apart for the daemon (all its processes), the load generator and the broker. Memory is the sum of
the daemon's proportional set sizes. A trigger's delay runs from the moment that the generator was due to send the
deciding record to the trigger's arrival at a subscriber, so it includes the generator's and the broker's share.
"""

import bisect
import json
import struct
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from benchmarks import feed
from rtpol._formats.miniseed import Decoder
from tests.support.rig import Process, Rig, free_port, wait_for

STANDARD = {
    "filters": {"du": {"method": "du"}, "covariance": {"method": "covariance"}},
    "triggers": {"local": {"preset": "local"}},
    "http": {"history_mb": 16},  # small enough to be full at every size, and so a part of the fixed base
}
WAVEFORMS_ONLY = {"http": {"history_mb": 0}, "mqtt": {"polarization_interval_s": 0}}  # no more than the script does
LEAD_S = 340  # past du's warm-up
QUAKE_COUNTS = 8000
SETTLE_S = 20  # for the outbox to empty after the lead
SCRAPE_S = 15


class Listener:
    """Notes when triggers arrive, and whether each waveform begins where the one before it ended."""

    def __init__(self, rig, broker):
        self.triggers, self.holes, self.first_s, self.end_s = [], 0, {}, {}
        self._decoder, self._covariance_s = None, []
        for kind, note in (("trigger", self._trigger), ("waveform", self._waveform)):
            subscriber = rig.subscriber(broker.port, topic=f"+/{kind}/#")
            subscriber.client.on_message = note

    def _trigger(self, _, __, message):
        self.triggers.append((time.time(), message.payload))

    def _waveform(self, _, __, message):
        self._decoder = self._decoder or Decoder()
        start_s = self._decoder.decode(message.payload[:512]).start_ns / 1e9
        count = sum(struct.unpack_from(">H", message.payload, at + 30)[0] for at in range(0, len(message.payload), 512))
        self.holes += start_s > self.end_s.get(message.topic, start_s) + 0.005
        self.first_s.setdefault(message.topic, start_s)
        self.end_s[message.topic] = end_s = start_s + count / 3 / feed.RATE_HZ
        if "/covariance/" in message.topic:
            self._covariance_s.append((time.time(), end_s))

    def waveform_delays_s(self, since_s, until_s):
        """From the time of a `covariance` message's last sample to its arrival."""
        return [came_s - end_s for came_s, end_s in self._covariance_s if since_s <= came_s < until_s]

    def has_caught_up(self, sensors):
        ends_s = [end_s for topic, end_s in list(self.end_s.items()) if "/covariance/" in topic]
        return len(ends_s) == sensors and min(ends_s) > time.time() - 8

    def delays_s(self, since_s, until_s):
        delays = []
        for came_s, payload in self.triggers:
            trigger = json.loads(payload)
            station = trigger["sensor"].split(".")[1]
            if since_s <= came_s < until_s:
                own = _ends(int(station[1:]) % feed.PATTERNS)
                first_s = self.first_s[f"rtpol/waveform/covariance/XX/{station}/00/HH"]
                index = round((datetime.fromisoformat(trigger["decided_at"]).timestamp() - first_s) * feed.RATE_HZ)
                laps, index = divmod(index, round(feed.LOOP_S * feed.RATE_HZ))
                deciding = max(row[bisect.bisect_right(row, index)] for row in own.values())
                delays.append(came_s - (first_s + laps * feed.LOOP_S + deciding / feed.RATE_HZ))
        return delays


@cache
def _ends(pattern):
    """Where each component's records end, in samples from the loop's start."""
    ends = defaultdict(lambda: [0])
    for data in feed.pattern(pattern, QUAKE_COUNTS):
        ends[data[17]].append(ends[data[17]][-1] + struct.unpack_from(">H", data, 30)[0])
    return ends


def _family(part):
    return [parent := psutil.Process(part.process.pid), *parent.children()]


def _cpu_s(parts):
    return np.array([sum(sum(process.cpu_times()[:2]) for process in _family(part)) for part in parts])


def _start_feed(rig, sensors, lead_s, quake_counts=0):
    port = free_port()
    command = [sys.executable, "-m", "benchmarks.feed", sensors, port, lead_s, quake_counts]
    return rig.add(Process(command, port, rig.folder / "feed.log")).start()


def _cores_used(parts, seconds, meanwhile):
    before, began_s = _cpu_s(parts), time.monotonic()
    while (left_s := began_s + seconds - time.monotonic()) > 0:
        time.sleep(min(SCRAPE_S, left_s))
        meanwhile()
    return ((_cpu_s(parts) - before) / (time.monotonic() - began_s)).tolist()


def measure(sensors, seconds, tables=None, quakes=False):
    """On noise, from the steady state; or with earthquakes, from a cold start."""
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        broker, server = rig.mosquitto(), _start_feed(rig, sensors, 0 if quakes else LEAD_S, QUAKE_COUNTS * quakes)
        listener, streams = Listener(rig, broker), [f"XX.S{number:04}.00.HH?" for number in range(sensors)]
        daemon = rig.daemon(server, broker, STANDARD | (tables or {}) | {"source": {"streams": streams}}).start()
        wait_for(lambda: listener.has_caught_up(sensors), daemon.log, timeout_s=900)
        if not quakes:
            time.sleep(SETTLE_S)
        began_s, scrapes_s = time.time(), []

        def scrape():
            start_s = time.monotonic()
            assert daemon.get("/metrics")[0] == 200
            scrapes_s.append(time.monotonic() - start_s)

        cores = _cores_used([daemon, server, broker], seconds, scrape)
        memory_mb = sum(process.memory_full_info().pss for process in _family(daemon)) / 1e6
        workers, stopped_s = len(daemon.workers()), time.time()
        assert daemon.terminate() == 0
        wait_for(
            lambda: len(listener.end_s) == 2 * sensors and min(listener.end_s.values()) > stopped_s - 8, "the tails"
        )
        first_s = min(listener.first_s.values())
        found = {
            "workers": workers,
            "daemon_cores": cores[0],
            "generator_cores": cores[1],
            "broker_cores": cores[2],
            "sensors_a_core": sensors / cores[0],
            "memory_mb": memory_mb,
            "holes": listener.holes + sum(start_s > first_s + 3 for start_s in listener.first_s.values()),
            "waveform_delay_median_s": np.median(listener.waveform_delays_s(began_s, stopped_s)),
            "scrape_median_ms": 1000 * np.median(scrapes_s),
            "scrape_longest_ms": 1000 * max(scrapes_s),
        }
        if quakes and (delays_s := listener.delays_s(began_s, stopped_s)):
            median_ms, late_ms = 1000 * np.percentile(delays_s, (50, 99))
            found |= {"triggers": len(delays_s), "trigger_delay_median_ms": median_ms, "trigger_delay_99th_ms": late_ms}
        return found


def measure_script(sensors, seconds):
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        broker, server = rig.mosquitto(), _start_feed(rig, sensors, 0)
        listener = Listener(rig, broker)
        command = [sys.executable, "-m", "benchmarks.plain_script", sensors, server.port, broker.port]
        script = rig.add(Process(command, None, rig.folder / "script.log")).start(wait=False)
        wait_for(lambda: listener.has_caught_up(sensors), script.log)
        (cores,) = _cores_used([script], seconds, lambda: None)
        assert listener.has_caught_up(sensors)
        return {"script_cores": cores, "sensors_a_core": sensors / cores}


if __name__ == "__main__":
    for name, value in measure(int(sys.argv[1]), int(sys.argv[2]), quakes="quakes" in sys.argv).items():
        print(f"{name:28}{value:12.3f}")
