"""Whether the earthquake service's memory grows with the length of a catch-up.

    python -m benchmarks.earthquake_catch_up [HOURS ...]

100 simulated stations send a backlog as fast as the service stores it, and ten of them at half the others' speed.
There is an earthquake every five minutes, and each station gives 20 false triggers an hour. Each length runs in a
process of its own, whose peak memory is compared with the first's.
"""

import asyncio
import multiprocessing
import resource
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
import psutil

from tests.support.simulated_live import Daemon, assignment, data_s, readings, sensor_of
from tests.support.simulation import START, Network, trigger

SPAN_S = 300  # of data, with one earthquake
NETWORK = Network.scattered(100, radius_km=150)
SLOW = set(list(NETWORK.places)[::10])


def span(number, is_slow):
    """The evidence is made as it is sent, so that it takes no memory of its own."""
    random, first_s = np.random.default_rng(number), number * SPAN_S
    quakes = [NETWORK.quake(first_s + 100, *random.uniform(-90, 90, 2), reach_km=100)]
    noise = [
        trigger(one, first_s + at_s) for one in NETWORK.places for at_s in random.uniform(0, 299, random.poisson(1.7))
    ]
    pieces = [*NETWORK.triggers(quakes, seed=number), *noise, *readings(NETWORK, quakes, first_s + SPAN_S, first_s)]
    return sorted((piece for piece in pieces if (sensor_of(piece) in SLOW) == is_slow), key=data_s)


async def when_idle(service):
    """The report, once 20 s have passed without a revision."""
    while True:
        before = dict(service.report()["revisions"])
        await asyncio.sleep(20)
        report = service.report()
        if report["revisions"] == before and not report["queue_bytes"]:
            return report


async def catch_up(folder, spans):
    daemon = await Daemon(
        assignment(folder, NETWORK.epochs(), sensors={"stale_s": 5}, earthquakes={"wait_s": 5}), deque(maxlen=0)
    ).start()
    began_s, before_bytes = time.monotonic(), psutil.Process().memory_info().rss
    for turn in range(2 * spans):
        daemon.take((span(turn, False) if turn < spans else []) + (span(turn // 2, True) if turn % 2 else []))
        await daemon.service.secure()
    report = await when_idle(daemon.service)
    finals = [one for one in daemon.catalogue if one["status"] == "final" and one["magnitude"]]
    found = {round((START.fromisoformat(one["time"]) - START).total_seconds() / 4) * 4 for one in finals}
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    await daemon.stop()
    print(
        f"{spans * SPAN_S / 3600:g} h: {len(found & set(range(100, spans * SPAN_S, SPAN_S)))} of {spans} earthquakes, "
        f"{len(finals)} in all, {sum(report['dropped'].values())} pieces dropped, "
        f"in {time.monotonic() - began_s:.0f} s; "
        f"{before_bytes / 1e6:.0f} MB at the start, {peak_bytes / 1e6:.0f} MB at most, "
        f"{(folder / 'state/evidence.sqlite').stat().st_size / 1e6:.0f} MB of evidence on disk",
        flush=True,
    )
    return peak_bytes


def peak_bytes_of(hours):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(catch_up(Path(folder), round(hours * 3600 / SPAN_S)))


if __name__ == "__main__":
    lengths_h = [float(hours) for hours in sys.argv[1:]] or [1.5, 6, 12]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = pool.map(peak_bytes_of, lengths_h, chunksize=1)
    print("Peak memory against the first:", ", ".join(f"{peak / peaks[0]:.2f}" for peak in peaks[1:]))
