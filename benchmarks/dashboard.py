"""What the dashboard costs: the trace cache's pushes, and open pages and scrapes on a large network.

    python -m benchmarks.dashboard [SENSORS] [SECONDS]

One daemon runs under the standard load with earthquakes. Stretches without viewers alternate with stretches in which
ten viewers ask for what a home page asks for, so that both meet the same machine. Last, Chromium opens the home page.
"""

import itertools
import json
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from benchmarks import load
from benchmarks.feed import Feed
from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.sensors.record import SensorId
from rtpol._web.traces.cache import TraceCache
from tests.support.rig import Rig

VIEWERS, STRETCH_S, SCRAPE_S = 10, 4, 1
LEAD_S = 60  # arms the trigger
BROWSE_S = 10
QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
WATCH_TASKS = """window.tasks = [0];
const note = (list) => tasks.push(...list.getEntries().map((entry) => entry.duration));
new PerformanceObserver(note).observe({type: "longtask"})"""


def push_us(cache, sensors=200, seconds=120):
    """CPU time for one second of one trace at 100 Hz, of a raw trace and four filters, in a cache that is full."""
    samples, names = np.random.default_rng(0).normal(size=(3, 100)), (RAW, "a", "b", "c", "d")
    traces = [(SensorId("XX", f"S{n}", "", "HH"), name) for n in range(sensors) for name in names]
    pushes = [Waveform(*trace, "ZNE", at_s * 10**9, 100.0, samples) for at_s in range(2 * seconds) for trace in traces]
    for half in (pushes[: len(pushes) // 2], pushes[len(pushes) // 2 :]):
        began_s = time.process_time()
        for waveform in half:
            cache.add(waveform)
    return 1e6 * (time.process_time() - began_s) / len(half)


def view(daemon, number, sensors, watching, done):
    """As the home page does, and each viewer on other sensors."""
    names = ",".join(f"XX.S{(16 * number + n) % sensors:04}.00.HH" for n in range(16))
    for second in itertools.count():
        if done.wait(1):
            return
        if watching.is_set():
            paths = [f"lanes?sensors={names}&filter=covariance&points=900", f"triggers?sensors={names}&limit=500"]
            paths += ["status", "stations", "earthquakes/latest"] * (second % (1 + sensors // 500) == 0)
            assert all(daemon.get(f"/api/{path}")[0] == 200 for path in paths)


def browse(daemon):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        (page := browser.new_page(viewport={"width": 1440, "height": 900})).add_init_script(WATCH_TASKS)
        began_s = time.monotonic()
        page.goto(f"http://127.0.0.1:{daemon.port}/")
        page.locator(".map .station").first.wait_for()
        shown_s = time.monotonic() - began_s
        (session := page.context.new_cdp_session(page)).send("Performance.enable", {"timeDomain": "threadTicks"})
        page.evaluate("tasks = [0]")
        page.wait_for_timeout(1000 * BROWSE_S)
        metrics = session.send("Performance.getMetrics")["metrics"]
        (busy_s,) = (one["value"] for one in metrics if one["name"] == "TaskDuration")
        found = {"page_shown_s": shown_s, "page_busy_share": busy_s / BROWSE_S}
        return found | {"page_longest_task_ms": max(page.evaluate("tasks"))}


def measure(sensors=1000, seconds=96):
    found = {"cache_push_us": push_us(TraceCache(24 * 2**20))}
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        feed = Feed(sensors, quake_s=LEAD_S + load.SETTLE_S)
        broker, server = rig.mosquitto(), load.start_feed(rig, feed, LEAD_S)
        feed.network.inventory().write(inventory := f"{folder}/stations.xml", format="STATIONXML")
        source = {"streams": [f"{sensor}?" for sensor in feed.sensors], "inventory": inventory}
        tables = load.STANDARD | {"source": source}
        listener, daemon = load.Listener(rig, broker), rig.daemon(server, broker, tables).start()
        load.start_clock(daemon, server, listener, sensors, LEAD_S)
        assert len(json.loads(daemon.get("/api/stations")[1])) == sensors

        watching, done = threading.Event(), threading.Event()
        stretches = {False: [], True: []}
        with ThreadPoolExecutor(VIEWERS) as pool:
            viewers = [pool.submit(view, daemon, number, sensors, watching, done) for number in range(VIEWERS)]
            for number in range(seconds // STRETCH_S):
                watching.set() if number % 2 else watching.clear()
                stretches[watching.is_set()].append(_stretch(daemon))
            done.set()
        assert not any(viewer.exception() for viewer in viewers)
        found["scrape_cpu_ms"] = _scrape_cpu_ms(daemon)
        for watched, name in ((False, "alone"), (True, "viewed")):
            spans, cores, scrapes_s = zip(*stretches[watched], strict=True)
            delays_s = [delay_s for span in spans for delay_s in listener.delays_s(feed, *span)]
            found |= {f"{name}_daemon_cores": np.mean(cores), f"{name}_scrape_longest_ms": 1000 * np.max(scrapes_s)}
            found |= {f"{name}_triggers": len(delays_s)}
            found |= {f"{name}_trigger_{share}%_ms": 1000 * np.percentile(delays_s, share) for share in (50, 99)}
        return found | browse(daemon)


def _scrape_cpu_ms(daemon, count=10):
    """The service's CPU time for one scrape, with whatever else it does meanwhile. A busy machine changes it little."""
    service, used_s = psutil.Process(daemon.process.pid), 0.0
    for _ in range(count):
        time.sleep(0.6)  # past the time for which an answer is shared
        before_s = sum(service.cpu_times()[:2])
        assert daemon.get("/metrics")[0] == 200
        used_s += sum(service.cpu_times()[:2]) - before_s
    return 1000 * used_s / count


def _stretch(daemon):
    """Its start and end, the daemon's share of a core, and its longest scrape."""
    began_s, cpu_s, scrapes_s = time.time(), load.cpu_s(daemon), []
    while time.time() - began_s < STRETCH_S:
        time.sleep(SCRAPE_S)
        start_s = time.monotonic()
        assert daemon.get("/metrics")[0] == 200
        scrapes_s.append(time.monotonic() - start_s)
    return (began_s, time.time()), (load.cpu_s(daemon) - cpu_s) / (time.time() - began_s), max(scrapes_s)


if __name__ == "__main__":
    for name, value in measure(*map(int, sys.argv[1:])).items():
        print(f"{name:32}{value:12.3f}")
