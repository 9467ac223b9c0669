"""A week of data at full speed, with 1,000 broken connections and visits to the pages. Do resources stay level?

python -m benchmarks.soak
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from tests.support import quakes
from tests.support.relay import Relay
from tests.support.rig import Rig, wait_for

WEEK_S, LOOP_S, RECONNECTIONS = 7 * 86_400, 3600, 1000
PAGES = ("/", "/metrics", "/readyz", "/api/stations", "/api/triggers", "/api/events")


def usage(daemon):
    processes = [psutil.Process(daemon.process.pid), *daemon.workers()]
    return {
        "connections": daemon.metric("rtpol_source_connections_total"),
        "triggers": daemon.metric("rtpol_triggers_total"),
        "gaps": daemon.metric("rtpol_gaps_total"),
        "service_mb": processes[0].memory_info().rss / 1e6,
        "worker_mb": processes[1].memory_info().rss / 1e6,
        "worker_tasks": daemon.metric("rtpol_worker_tasks"),
        "open_files": sum(process.num_fds() for process in processes),
    }


def reached_s(daemon):
    for page in PAGES:
        daemon.get(page)
    time.sleep(0.5)
    ends_s = [station["last_sample_s"] or 0 for station in daemon.stations().values()]
    return min(ends_s, default=0) - quakes.START.timestamp


def main():
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        stream = quakes.network(stations=2, duration_s=LOOP_S, onsets_s=(1000, 2500), rate_hz=40.0)
        path = quakes.save(stream, rig.folder / "hour.mseed")
        relay = rig.add(Relay(rig.replay([path], "--speed", "0", "--loop").port))
        relay.cut_after_bytes = round(path.stat().st_size * WEEK_S / LOOP_S / RECONNECTIONS)
        daemon = rig.daemon(relay, rig.mosquitto(), {"http": {"history_mb": 4}}).start()
        for day in range(1, 8):
            wait_for(lambda day=day: reached_s(daemon) >= day * 86_400, daemon.log, timeout_s=1800)
            print(f"day {day}:", ", ".join(f"{name} {value:.0f}" for name, value in usage(daemon).items()), flush=True)


if __name__ == "__main__":
    main()
