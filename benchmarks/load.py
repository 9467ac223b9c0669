"""The whole daemon, or the plain script, under the load of feed.py, at real-time pace, with a real Mosquitto.

    python -m benchmarks.load shipped|standard|script SENSORS [NOISE_FOLDER]

CPU time covers all of the daemon's processes. It is measured in the minute after an earthquake and in a calm stretch
after that, and the two are weighted as they occur in four minutes. A trigger's delay runs from the moment that the
generator was due to send the deciding record to the trigger's arrival at a subscriber, so it includes the generator's
and the broker's share.
"""

import bisect
import json
import signal
import struct
import sys
import tempfile
import time
import tomllib
from collections import Counter, defaultdict
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from benchmarks.feed import LAP, LOOP_S, RATE_HZ, Feed
from rtpol._formats.miniseed import Decoder
from tests.support.rig import Process, Rig, free_port, wait_for

_FILE = tomllib.loads((Path(__file__).parents[1] / "config.toml").read_text())
SHIPPED = {"filters": _FILE["filters"], "triggers": _FILE["triggers"]}
STANDARD = {  # the script's job; without an inventory nothing is located
    "filters": {"du": {"method": "du"}, "covariance": {"method": "covariance"}},
    "triggers": {"local": {"preset": "local"}},
}
BUSY_S, CALM_S = 60, 20
SCRAPE_S = 10
BEHIND_S = 10  # the most that a client which keeps up trails the clock
LEADS_S = {"shipped": 330, "standard": 330, "script": 30}  # past the stagger, and past du's warm-up in the daemon
IDLE_CORES, LONGEST_LULL_S = 0.2, 60
SETTLE_S = 10  # from the lead's end to the earthquake


class Listener:
    """Notes when triggers and earthquakes arrive, and whether each waveform begins where the one before it ended."""

    def __init__(self, rig, broker):
        self.triggers, self.earthquakes, self.holes, self.first_s, self.end_s = [], [], 0, {}, {}
        self.held_s = 0.0  # for how long the feed's clock stood still, and so how old its newest data is
        self._decoder, self._covariance_s = None, []
        notes = {"trigger": self._trigger, "waveform": self._waveform, "earthquake": self._earthquake}
        for kind, note in notes.items():
            rig.subscriber(broker.port, topic=f"+/{kind}/#").client.on_message = note

    def _trigger(self, _, __, message):
        self.triggers.append((time.time(), message.payload))

    def _earthquake(self, _, __, message):
        self.earthquakes.append((time.time(), message.payload))

    def _waveform(self, _, __, message):
        self._decoder = self._decoder or Decoder()
        start_s = self._decoder.decode(message.payload[:512]).start_ns / 1e9
        count = sum(struct.unpack_from(">H", message.payload, at + 30)[0] for at in range(0, len(message.payload), 512))
        self.holes += start_s > self.end_s.get(message.topic, start_s) + 0.005
        self.first_s.setdefault(message.topic, start_s)
        self.end_s[message.topic] = end_s = start_s + count / 3 / RATE_HZ
        if "/covariance/" in message.topic:
            self._covariance_s.append((time.time(), end_s + self.held_s))

    def waveform_delays_s(self, since_s, until_s):
        """From the time of a `covariance` message's last sample to its arrival."""
        return [came_s - end_s for came_s, end_s in self._covariance_s if since_s <= came_s < until_s]

    def has_caught_up(self, sensors):
        return self.has_reached(sensors, time.time() - self.held_s)

    def has_reached(self, sensors, time_s):
        ends_s = [end_s for topic, end_s in list(self.end_s.items()) if "/covariance/" in topic]
        return len(ends_s) == sensors and min(ends_s) > time_s - BEHIND_S

    def delays_s(self, feed, since_s, until_s):
        delays = []
        for came_s, payload in self.triggers:
            trigger = json.loads(payload)
            station = trigger["sensor"].split(".")[1]
            if since_s <= came_s < until_s:
                first_s = self.first_s[f"rtpol/waveform/covariance/XX/{station}/00/HH"]
                index = round((datetime.fromisoformat(trigger["decided_at"]).timestamp() - first_s) * RATE_HZ)
                laps, index = divmod(index, LAP)
                deciding = max(row[bisect.bisect_right(row, index)] for row in _ends(feed, int(station[1:])))
                delays.append(came_s - self.held_s - (first_s + laps * LOOP_S + deciding / RATE_HZ))
        return delays


@cache
def _ends(feed, station):
    """Where each component's records end, in samples from the lap's start."""
    ends = defaultdict(lambda: [0])
    for data in feed.station(station):
        ends[data[17]].append(ends[data[17]][-1] + struct.unpack_from(">H", data, 30)[0])
    return list(ends.values())


def _family(part):
    return [parent := psutil.Process(part.process.pid), *parent.children()]


def cpu_s(part):
    return sum(sum(process.cpu_times()[:2]) for process in _family(part))


def memory(part):
    """What its processes hold in RAM. A library counts once and whole, also if other programs share it."""
    private, shared = 0, Counter()
    for region in (region for process in _family(part) for region in process.memory_maps()):
        if region.path.startswith("/"):
            private += region.anonymous
            shared[region.path] = max(shared[region.path], region.rss - region.anonymous)
        else:
            private += region.rss
    return {"memory_mb": (private + shared.total()) / 1e6, "of_it_libraries_mb": shared.total() / 1e6}


def start_feed(rig, feed, lead_s):
    port, noise = free_port(), [feed.noise_folder] if feed.noise_folder else []
    command = [sys.executable, "-m", "benchmarks.feed", len(feed.sensors), port, lead_s, feed.quake_s, *noise]
    return rig.add(Process(command, port, rig.folder / "feed.log")).start()


def _cores_until(end_s, part, meanwhile):
    before_s, began_s = cpu_s(part), time.time()
    while (left_s := end_s - time.time()) > 0:
        time.sleep(min(SCRAPE_S, left_s))
        meanwhile()
    return (cpu_s(part) - before_s) / (time.time() - began_s)


def start_clock(part, server, listener, sensors, lead_s):
    """Wait for the steady state, and let the feed's clock run."""
    first_s = listener.first_s
    wait_for(lambda: first_s and listener.has_reached(sensors, min(list(first_s.values())) + lead_s), part.log, 900)
    deadline_s = time.time() + LONGEST_LULL_S  # for the lead's last records, and for its earthquake to be located
    while _cores_until(time.time() + 1, part, lambda: None) > IDLE_CORES and time.time() < deadline_s:
        pass
    listener.held_s = time.time() - min(first_s.values()) - lead_s
    server.send(signal.SIGUSR1)


def _next_earthquake(part, server, listener, feed, lead_s, meanwhile=lambda: None):
    """Run into an earthquake. Return its time, and what is used."""
    start_clock(part, server, listener, sensors := len(feed.sensors), lead_s)
    quake_s = time.time() + SETTLE_S
    time.sleep(SETTLE_S)
    busy = _cores_until(quake_s + BUSY_S, part, meanwhile)
    calm = _cores_until(quake_s + BUSY_S + CALM_S, part, meanwhile)
    cores = calm + (busy - calm) * BUSY_S / LOOP_S
    return quake_s, {
        "sensors_a_core": sensors / cores,
        "cores": cores,
        "cores_in_the_earthquake": busy,
        "kept_up": listener.has_caught_up(sensors),
        **memory(part),
    }


def _run_script(rig, feed, server, broker):
    listener = Listener(rig, broker)
    command = [sys.executable, "-m", "benchmarks.plain_script", len(feed.sensors), server.port, broker.port]
    script = rig.add(Process(command, None, rig.folder / "script.log")).start(wait=False)
    return _next_earthquake(script, server, listener, feed, LEADS_S["script"])[1]


def _run_daemon(rig, feed, server, broker, load):
    listener, scrapes_s = Listener(rig, broker), []
    tables, source = STANDARD, {"streams": [f"{sensor}?" for sensor in feed.sensors]}
    if load == "shipped":
        tables, source["inventory"] = SHIPPED, str(rig.folder / "stations.xml")
        feed.network.inventory().write(source["inventory"], "STATIONXML")
    daemon = rig.daemon(server, broker, tables | {"source": source}).start()

    def scrape():
        start_s = time.monotonic()
        assert daemon.get("/metrics")[0] == 200
        scrapes_s.append(time.monotonic() - start_s)

    began_s, found = _next_earthquake(daemon, server, listener, feed, LEADS_S[load], scrape)
    ended_s, found["workers"] = time.time(), len(daemon.workers())
    daemon.kill()
    delays_ms = 1000 * np.array(listener.delays_s(feed, began_s, ended_s))
    return found | {
        "holes": listener.holes + len(tables["filters"]) * len(feed.sensors) - len(listener.first_s),
        "waveform_delay_median_s": np.median(listener.waveform_delays_s(began_s, ended_s)),
        "scrape_median_ms": 1000 * np.median(scrapes_s),
        "scrape_longest_ms": 1000 * max(scrapes_s),
        "earthquake_messages": sum(came_s > began_s for came_s, _ in listener.earthquakes),
        "trigger_messages": len(delays_ms),
        "trigger_delay_median_ms": np.median(delays_ms),
        "trigger_delay_99th_ms": np.percentile(delays_ms, 99),
    }


def measure(load, sensors, noise_folder=None):
    feed = Feed(sensors, (LEADS_S[load] + SETTLE_S) % LOOP_S, noise_folder)
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        parts = rig, feed, start_feed(rig, feed, LEADS_S[load]), rig.mosquitto()
        return _run_script(*parts) if load == "script" else _run_daemon(*parts, load)


if __name__ == "__main__":
    for name, value in measure(sys.argv[1], int(sys.argv[2]), *sys.argv[3:]).items():
        print(f"{name:28}{value:12.3f}")
